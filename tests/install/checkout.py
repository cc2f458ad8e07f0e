"""The checkout as a git repository that other projects can name."""

import atexit
import functools
import shutil
import tempfile
from pathlib import Path

from harness import ROOT, run

PLACEHOLDER = "/path/to/symalloc"


@functools.cache
def snapshot() -> Path:
    """Commits the files as they are now, so that the tests also see work in progress."""
    repository = Path(tempfile.mkdtemp(prefix="symalloc.", suffix=".git"))
    atexit.register(shutil.rmtree, repository)
    run("git", "init", "--quiet", "--bare", "--initial-branch=main", repository, cwd=ROOT)
    git = ["git", f"--git-dir={repository}", f"--work-tree={ROOT}", "-c", "commit.gpgSign=false",
           "-c", "user.name=Test", "-c", "user.email=test@example.org"]
    run(*git, "add", "--all", cwd=ROOT)
    run(*git, "commit", "--quiet", "--no-verify", "--message=Snapshot", cwd=ROOT)
    return repository


def point_at_snapshot(file: Path) -> None:
    """Fills in what the manual leaves to its reader."""
    commit = run("git", "rev-parse", "main", cwd=snapshot()).strip()
    file.write_text(
        file.read_text().replace(PLACEHOLDER, str(snapshot())).replace("COMMIT", commit))
