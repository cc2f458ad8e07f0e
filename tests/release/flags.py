"""The command lines of `symalloc`, of the compiler wrappers and of the scripts."""

import os
import re
from pathlib import Path

from tests.install.harness import Word, attempt, run
from trees import Tree, scratch

FLAG = r"(?<![\w-])--?[a-zA-Z][\w+-]*"


def described_flags(help_text: str) -> set[str]:
    """FLAG or "FLAG VALUE", from the usage and the list of options. A mention does not count."""
    usage = "".join(re.findall(r"^usage:.*\n(?:.+\n)*", help_text, re.MULTILINE | re.IGNORECASE))
    options = re.findall(r"^ {1,8}(-\S+(?: \S+)*)", help_text, re.MULTILINE)
    forms = set()
    for option in options + re.findall(rf"{FLAG}(?:[ =][A-Z]+)?", usage):
        value = re.search(rf"{FLAG}([ =]|\[=| \[)[A-Z{{<]", option)
        for flag in re.findall(FLAG, option):
            if value:
                forms.add(f"{flag} VALUE")
            if not value or "[" in value[1]:
                forms.add(flag)
    return forms


def subcommand_flags(tree: Tree, words: list[str]) -> set[str]:
    help_text = run(tree.command, *words, "--help", cwd=tree.folder)
    name = " ".join(["symalloc", *words])
    facts = {f"{name} takes {flag}" for flag in described_flags(help_text)}
    listed = re.split("subcommands:", help_text, flags=re.IGNORECASE)[1:]
    for word in re.findall(r"^  ([a-z][\w-]*)(?:  |$)", "".join(listed), re.MULTILINE):
        facts |= {f"{name} has the subcommand {word}"} | subcommand_flags(tree, [*words, word])
    return facts


def command_flags(tree: Tree, release: Tree) -> set[str]:
    return subcommand_flags(tree, [])


def scripts(tree: Tree) -> list[Path]:
    """Without the stages of CI, which are nobody's interface."""
    return [path.relative_to(tree.source) for path in tree.source.glob("tools/*")
            if path.is_file() and os.access(path, os.X_OK) and not path.name.startswith("check-")]


def script_flags(tree: Tree, release: Tree) -> set[str]:
    facts = set()
    for script in set(scripts(release)) & set(scripts(tree)):
        facts.add(f"{script} exists")
        path = tree.source / script
        with scratch() as folder:
            help_text = run(path, "--help", cwd=folder)
            flags = described_flags(help_text)
            flags &= described_flags(run(release.source / script, "--help", cwd=folder))
            # Where the help is a comment, it can outlive the code that took the flag.
            if help_text.partition("\n")[0] in path.read_text():
                flags = {flag for flag in flags
                         if attempt(path, *flag.split(), "--help", cwd=folder).returncode == 0}
        facts |= {f"{script} takes {flag}" for flag in flags}
    return facts


def wrapper_flags(tree: Tree, release: Tree) -> set[str]:
    """Tries each word that the release's wrappers mention, on a source file that does not exist."""
    wrappers = sorted(release.prefix.glob("bin/symalloc-osh*"))
    text = "".join(wrapper.read_text() for wrapper in wrappers)
    flags = {flag for flag in re.findall(FLAG, text) if not flag.startswith("--symalloc-")}
    facts = set()
    with scratch() as folder:
        def printed(wrapper: Path, *arguments: str, **variables: Word) -> list[str]:
            result = attempt(wrapper, *arguments, "absent.c", cwd=folder, **variables)
            return result.stdout.split() if result.returncode == 0 else []

        for name in (wrapper.name for wrapper in wrappers):
            wrapper = tree.prefix / "bin" / name
            if not wrapper.exists():
                continue
            facts |= {f"{name} passes {flag} to the compiler" for flag in printed(wrapper, "--show")
                      if flag.startswith("-f")}
            for flag in flags:
                if "-lsymalloc_shmem" in printed(wrapper, flag):
                    facts.add(f"{name} {flag} prints the command")
                shown = printed(wrapper, "--show", flag)
                if shown and "-lsymalloc_shmem" not in shown:
                    facts.add(f"{name} {flag} links nothing")
            facts |= {f"{name} takes its compiler from {variable}"
                      for variable in set(re.findall(r"\bMPI[A-Z]+", text))
                      if "absent.c" in printed(wrapper, **{variable: "echo"})}
    return facts
