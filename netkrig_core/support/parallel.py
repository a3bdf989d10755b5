"""Independent pieces of numerical work, side by side."""

from __future__ import annotations

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Callable, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
WORTH_THREADS = 200_000  # cells of an array
_MOST_THREADS = 4  # each holds its own temporary arrays
_is_inside: ContextVar[bool] = ContextVar("netkrig_in_parallel", default=False)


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
