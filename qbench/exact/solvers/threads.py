"""The BLAS threads of a solve."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the thread pools are listed)
from threadpoolctl import ThreadpoolController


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
