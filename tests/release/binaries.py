"""The libraries' binary interface: sonames, symbols, and the types behind them."""

import re
from pathlib import Path

from tests.install.harness import attempt, run
from trees import HERE, Tree


def shared_libraries(tree: Tree) -> list[Path]:
    """By their sonames, and relative to the prefix."""
    return sorted(path.relative_to(tree.prefix) for path in tree.prefix.glob("lib/**/*.so.*")
                  if re.search(r"\.so\.\d+$", path.name) and path.exists())


def sonames(tree: Tree, release: Tree) -> set[str]:
    links = [path.relative_to(tree.prefix) for path in tree.prefix.glob("lib/**/*.so")]
    return {f"{library} has the soname {soname}" for library in shared_libraries(tree) + links
            for soname in re.findall(r"\(SONAME\).*\[(.*)\]",
                                     attempt("readelf", "-d", library, cwd=tree.prefix).stdout)}


def defined_symbols(tree: Tree, library: Path, *options: str) -> set[str]:
    """NAME, or NAME@VERSION and also NAME if that is the version that a new program gets."""
    table = run("nm", "--defined-only", "--extern-only", "--demangle", *options, library,
                cwd=tree.prefix)
    symbols = set()
    for symbol in re.findall(r"^\w+ [^A] (.*)", table, re.MULTILINE):
        if "@SYMALLOC_PRIVATE" not in symbol:
            symbols |= {symbol.replace("@@", "@"), symbol.partition("@@")[0]}
    return symbols


def exported_symbols(tree: Tree, release: Tree) -> set[str]:
    return {f"{library} exports {symbol}" for library in shared_libraries(tree)
            for symbol in defined_symbols(tree, library, "--dynamic")}


def archived_symbols(tree: Tree, release: Tree) -> set[str]:
    """An archive hides nothing, so its public symbols are those that a shared library exports."""
    public = {symbol for library in shared_libraries(release)
              for symbol in defined_symbols(release, library, "--dynamic")}
    return {f"lib/{archive.name} defines {symbol}" for archive in tree.prefix.glob("lib/*.a")
            for symbol in defined_symbols(tree, archive) & public}


def abi_changes(library: Path, tree: Tree, release: Tree) -> str:
    """libabigail's report, which is empty if the release's programs would see no change."""
    result = attempt(
        "abidiff", "--no-added-syms", "--fail-no-debug-info", "--no-default-suppression",
        "--suppressions", HERE / "private.abignore",
        "--headers-dir1", release.prefix / "include", "--headers-dir2", tree.prefix / "include",
        release.prefix / library, tree.prefix / library, cwd=tree.folder)
    if result.returncode == 0:
        return ""
    return f"abidiff ended with status {result.returncode}\n{result.stdout}{result.stderr}"
