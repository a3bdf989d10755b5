"""Writing files whole or not at all."""

from __future__ import annotations

import contextlib
import os
import uuid
from pathlib import Path

from .errors import NetKrigError


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """A failure, even a full disk, leaves no part of a file and keeps any older one."""
    target = Path(path)
    draft = target.parent / f".netkrig-{uuid.uuid4().hex}.tmp"
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise NetKrigError(
            f"Could not write '{target}': {error.strerror}. "
            "Choose a folder that exists, that you may write to and that has room."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
