"""Measures commands through `symalloc compare`, which interleaves and checks the allocators."""

import json
import os
import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Json = dict[str, Any]

TIMEOUT_SECONDS = 120


@dataclass
class Runner:
    binaries: Path  # Bazel's output tree.
    folder: Path  # Where commands run.
    options: list[str]  # --peer and --only.
    repetitions: int
    # Fixed, since a locale, a git configuration or a preload would change what is measured.
    environment: dict[str, str] = field(init=False)

    def __post_init__(self) -> None:
        settings = {name: value for name, value in os.environ.items()
                    if name.startswith(("SYMALLOC_", "TBB_MALLOC_"))}
        self.environment = {"PATH": "/usr/bin:/bin:" + os.environ.get("PATH", ""), "LC_ALL": "C",
                            "PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0", "PERL_HASH_SEED": "0",
                            "GIT_CONFIG_NOSYSTEM": "1", **settings}

    def compare(self, command: list[str], *flags: str, repetitions: int = 0) -> dict[str, Json]:
        """Returns each allocator's result, in the form that the man page describes."""
        report = self.folder / "compare.json"
        report.unlink(missing_ok=True)
        subprocess.run(
            [str(self.binaries / "src/cli/symalloc"), "compare", "--quiet", "--no-warm-up",
             f"--json={report}", f"--timeout={TIMEOUT_SECONDS}",
             f"--repetitions={repetitions or self.repetitions}", *self.options, *flags, "--",
             *command],
            cwd=self.folder, env=self.environment, stdin=subprocess.DEVNULL, check=False)
        if not report.exists():
            raise SystemExit(2)  # The command has said why.
        return {result.pop("allocator"): result
                for result in json.loads(report.read_text(encoding="utf-8"))["results"]}

    def probe(self, name: str) -> str:
        return str(self.binaries / "bench/probes" / name)
