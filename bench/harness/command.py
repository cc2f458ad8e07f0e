"""Has `symalloc compare` measure a command."""

import ctypes
import json
import subprocess
from pathlib import Path

from results import Json

PR_SET_THP_DISABLE = 41


def forbid_huge_pages() -> None:
    if ctypes.CDLL(None).prctl(*map(ctypes.c_ulong, (PR_SET_THP_DISABLE, 1, 0, 0, 0))) != 0:
        raise OSError("cannot switch huge pages")


def compare(binaries: Path, folder: Path, flags: list[str], command: list[str],
            huge_pages: bool = True) -> Json:
    """Returns its results."""
    report = folder / "compare.json"
    report.unlink(missing_ok=True)
    process = subprocess.Popen(
        [binaries / "src/cli/symalloc", "compare", "--quiet", f"--json={report}", *flags, "--",
         *command], stdin=subprocess.DEVNULL, preexec_fn=None if huge_pages else forbid_huge_pages)
    try:
        process.wait()
    finally:
        process.terminate()  # Rather than kill it, so that it ends the command's processes.
        process.wait()
    if not report.exists():
        raise SystemExit(2)  # The command has said why.
    results: Json = json.loads(report.read_bytes())
    return results
