"""One BLAS thread for small matrices, where waking the others costs more than they save."""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from itertools import product
from typing import Any

SMALL = 600  # rows

_lock = threading.Lock()
_usual_threads: list[list[int]] = []  # one entry for each run that has asked for a single thread


@cache
def _controls() -> list[tuple[Any, Any]]:
    """OpenBLAS's thread getter and setter under numpy and scipy; none with another BLAS."""
    found = []
    for module in ("numpy.linalg._umath_linalg", "scipy.linalg._flapack"):
        library = ctypes.CDLL(import_module(module).__file__)
        for prefix, suffix in product(("", "scipy_"), ("", "64_")):
            get, put = (f"{prefix}openblas_{verb}_num_threads{suffix}" for verb in ("get", "set"))
            if hasattr(library, get):
                found.append((getattr(library, get), getattr(library, put)))
    return found


@contextmanager
def threads_for(rows: float) -> Iterator[None]:
    """The setting is the whole process's, so the last run to leave restores it."""
    controls = _controls() if rows < SMALL else []
    if not controls:
        yield
        return
    with _lock:
        _usual_threads.append([get() for get, _ in controls])
        for _, put in controls:
            put(1)
    try:
        yield
    finally:
        with _lock:
            for (_, put), count in zip(controls, _usual_threads.pop()):
                put(count)
