"""Environment variables: the values that each accepts, and the effects that a program can see."""

import functools
import re

from programs import probe
from tests.install.harness import Word, attempt
from trees import MPIRUN, Tree, scratch

# Tried on every setting, with the values in the release's manual. The release says which are good.
SPELLINGS = ["2", " 1 ", "ON", "Off", "AUTO", "None", "text", "JSON", ".5k", "1b", "1 bytes", "1KB",
             "1ki", "1T", "1mfoo", "1sec", "1m"]
SYMMETRIC = re.compile(r"SHMEM|^SMA_|_PES_")


@functools.cache
def listing(tree: Tree, **variables: str) -> str:
    result = attempt(tree.command, "settings", cwd=tree.folder, **variables)
    return result.stdout + result.stderr


def names(release: Tree) -> list[str]:
    return sorted(set(re.findall(r"\b[A-Z]+_[A-Z_]+\b", listing(release))))


def accepts(tree: Tree, name: str, value: str) -> bool:
    """The listing shows the value, and has no more to say with "not" than it usually does."""
    usual, changed = listing(tree), listing(tree, **{name: value})
    return changed != usual and changed.count("not ") <= usual.count("not ")


def accepted_values(tree: Tree, release: Tree) -> set[str]:
    manual = (release.source / "docs/settings.md").read_text()
    values = {*SPELLINGS, *re.findall(r"`(\d[\w. ]*|[a-z]{2,5})`", manual)}
    return {f'{name} accepts "{value}"' for name in names(release) for value in values
            if accepts(release, name, value) and accepts(tree, name, value)}


def observed(command: list[Word], settings: list[str]) -> set[str]:
    with scratch() as folder:
        result = attempt(*command, cwd=folder, **dict.fromkeys(settings, "1"))
        seen = set(result.stdout.splitlines())
        if any(folder.iterdir()):
            seen.add("writes a file")
    if result.returncode == 0:
        seen.add("lets the program succeed")
    if "symalloc: " in result.stderr:
        seen.add("prints a report")
    return seen


def effects(tree: Tree, release: Tree) -> set[str]:
    """The listing is the command's. This shows that the libraries still obey."""
    alone = probe(tree, release)
    job = [*MPIRUN, *alone, "symmetric"]
    cases = [[name] for name in names(release) if not name.startswith("NVSHMEM_")]
    cases.append([name for name in names(release) if name.startswith("NVSHMEM_")])  # Act together.
    return {f"{' '.join(f'{name}=1' for name in case)} {effect}" for case in cases
            for effect in observed(job if SYMMETRIC.search(case[0]) else alone, case)}
