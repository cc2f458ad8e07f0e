"""The names by which other builds find us: files, pkg-config modules, CMake targets and labels."""

import os
import re

from tests.install.harness import files_under, run
from trees import HERE, Tree, scratch


def installed_files(tree: Tree, release: Tree) -> set[str]:
    facts = set()
    for name in files_under(tree.prefix):
        path = tree.prefix / name
        # Programs name the soname. The file behind it is renamed in every release.
        name = re.sub(r"(\.so\.\d+)\.\d+\.\d+$", r"\1.MINOR.PATCH", name)
        if path.exists():
            facts.add(f"{name} is installed")
        if path.parent.name == "bin" and os.access(path, os.X_OK):
            facts.add(f"{name} is executable")
    return facts


def pkg_config_modules(tree: Tree, release: Tree) -> set[str]:
    facts = set()
    for module in (file.stem for file in tree.prefix.glob("lib/pkgconfig/*.pc")):
        flags = " ".join(tree.flags("--cflags", "--libs", f"{module} >= {release.name}"))
        facts |= {f"pkg-config {module} links {library}"
                  for library in re.findall(r"(?:-l:?(?:lib)?|/lib)(symalloc\w*)", flags)}
        for flag in tree.flags("--cflags-only-I", module):
            folder = os.path.relpath(flag.removeprefix("-I"), tree.prefix)
            facts.add(f"pkg-config {module} searches {folder}")
    return facts


def cmake_targets(tree: Tree, release: Tree) -> set[str]:
    files = release.prefix.glob("lib/cmake/**/*.cmake")
    names = set(re.findall(r"symalloc::(\w+)", "".join(file.read_text() for file in files)))
    with scratch() as folder:
        output = run("cmake", HERE / "find_package", f"-DPREFIX={tree.prefix}",
                     f"-DVERSION={release.name}", f"-DNAMES={';'.join(names)}", cwd=folder)
    return set(re.findall(r"^-- (CMake finds .*)", output, re.MULTILINE))


def bazel_labels(tree: Tree, release: Tree) -> set[str]:
    """Rules, their outputs and the headers. Other source files are exported for our own tests."""
    lines = tree.labels.read_text().splitlines()
    return {f"{line.split()[-1]} is public" for line in lines
            if not re.match(r"source file (?!//include:symalloc/|//:LICENSE)", line)}
