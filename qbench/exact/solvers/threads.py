"""The threads of a solve."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the thread pools are listed)
from threadpoolctl import ThreadpoolController

SIDE_BY_SIDE = 2
"""Threads for independent parts of one solve. More would mostly wait for the interpreter."""
_Result = TypeVar("_Result")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _SharedLimit:
    """BLAS has one thread count for the whole process. So the first solve to start lowers it, and the last to end
    restores it; if each restored what it found, overlapping solves would leave it lowered."""

    def __init__(self) -> None:
        self._lock, self._solves, self._undo = threading.Lock(), 0, ExitStack()

    def acquire(self) -> None:
        with self._lock:
            if not self._solves:
                self._undo.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._solves += 1

    def release(self) -> None:
        with self._lock:
            self._solves -= 1
            if not self._solves:
                self._undo.close()


_LIMIT = _SharedLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """NumPy and SciPy each bring a BLAS, and on small blocks their idle threads fight for the cores."""
    _LIMIT.acquire()
    try:
        yield
    finally:
        _LIMIT.release()


def side_by_side(calls: Sequence[Callable[[], _Result]]) -> Generator[_Result, None, None]:
    """Their results in order, from two threads. NumPy lets go of the interpreter for most of a large array's work."""
    with ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        # The context carries NumPy's error state.
        futures = [pool.submit(copy_context().run, call) for call in calls]
        try:
            yield from (future.result() for future in futures)
        finally:
            pool.shutdown(cancel_futures=True)
