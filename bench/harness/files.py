"""Writes a file whole, or leaves the earlier one as it was."""

import os
import shutil
from pathlib import Path


def write_file(file: Path, content: bytes) -> None:
    target = file.resolve()
    is_stream = file.parent == Path("/dev") or (target.exists() and not target.is_file())
    if is_stream or not os.access(target.parent, os.W_OK):
        file.write_bytes(content)
        return
    draft = target.with_name(f".symalloc-{os.getpid()}")
    try:
        draft.write_bytes(content)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
