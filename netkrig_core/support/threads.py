"""Threads: for independent pieces of numerical work, and for BLAS.

One BLAS thread for small matrices, where waking the others costs more than they save.
"""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, Callable, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
WORTH_THREADS = 200_000  # cells of an array
_MOST_THREADS = 4  # each holds its own temporary arrays
_is_inside: ContextVar[bool] = ContextVar("netkrig_in_parallel", default=False)
SMALL = 600  # rows
_LINKED_TO_BLAS = ("numpy.linalg._umath_linalg", "scipy.linalg._flapack")
_lock = threading.Lock()
_usual_threads: list[list[int]] = []  # one entry for each run that has asked for a single thread


def in_parallel(
    work: Callable[[_Item], _Result], items: Sequence[_Item], *, if_worth_it: bool = True
) -> list[_Result]:
    """The same results as a loop. It gains where `work` is mostly large array operations or sparse
    factors, which let other threads run. Checkpoints still see Cancel.
    """
    count = min(len(items), thread_count())
    if count < 2 or not if_worth_it or _is_inside.get():
        return list(map(work, items))

    def inside(item: _Item) -> _Result:
        _is_inside.set(True)
        return work(item)

    pool = ThreadPoolExecutor(count)
    try:
        started = [pool.submit(copy_context().run, inside, item) for item in items]
        return [job.result() for job in started]
    finally:
        pool.shutdown(cancel_futures=True)


def thread_count() -> int:
    """Someone who limits the threads of linear algebra means to limit these too."""
    limits = [os.environ.get(name, "") for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")]
    return min(_MOST_THREADS, os.cpu_count() or 1, *(int(n) or 1 for n in limits if n.isdecimal()))


@cache
def _controls() -> list[tuple[Any, Any]]:
    """OpenBLAS's thread getter and setter under numpy and scipy; none with another BLAS."""
    return _controls_in(_linked_modules()) or _controls_in(_library_files())


def _linked_modules() -> Iterator[str]:
    """Except on Windows, a module leads to the very libraries that it uses. These are private."""
    for name in _LINKED_TO_BLAS:
        with suppress(ImportError):
            yield str(import_module(name).__file__)


def _library_files() -> Iterator[str]:
    """Those that wheels bring with them, and the usual names of one that is installed apart."""
    for package in ("numpy", "scipy"):
        folder = Path(str(import_module(package).__file__)).parent
        for own in (folder.with_name(f"{package}.libs"), folder / ".libs", folder / ".dylibs"):
            yield from map(str, own.glob("*openblas*"))
    yield from ("libopenblas.dll", "openblas.dll", "libopenblas.so.0")


def _controls_in(files: Iterable[str]) -> list[tuple[Any, Any]]:
    found = []
    for file in files:
        with suppress(OSError):
            library = ctypes.CDLL(file)
            for prefix, suffix in product(("", "scipy_"), ("", "64_")):
                get, put = (f"{prefix}openblas_{own}_num_threads{suffix}" for own in ("get", "set"))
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
