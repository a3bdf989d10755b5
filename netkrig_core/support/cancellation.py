"""Lets the inner loops, which know nothing of progress, stop when the user cancels."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Callable

_check: ContextVar[Callable[[], None]] = ContextVar("netkrig_check", default=lambda: None)


@contextmanager
def watching(check: Callable[[], None]) -> Iterator[None]:
    """Within this thread, every checkpoint calls `check`, which may raise."""
    token = _check.set(check)
    try:
        yield
    finally:
        _check.reset(token)


def checkpoint() -> None:
    """Raises `CancelledError` if the run that is being watched was cancelled."""
    _check.get()()
