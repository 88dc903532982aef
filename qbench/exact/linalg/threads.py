"""Holds BLAS at one thread for the length of a solve.

The exact solvers run inside `one_thread`. Solves may overlap, in threads of the caller's own.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the thread pools are listed)
from threadpoolctl import ThreadpoolController


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _limited_to_one() -> AbstractContextManager[object]:
    return _thread_pools().limit(limits=1, user_api="blas")


class _LimitHolder(threading.Thread):
    """Holds BLAS at one thread until it is dismissed. threadpoolctl lets only the thread that lowered the count
    restore it, and the solve that starts first need not end last."""

    def __init__(self) -> None:
        super().__init__(name="qbench BLAS limit", daemon=True)
        self.has_started = threading.Event()
        self.is_dismissed = threading.Event()

    def run(self) -> None:
        try:
            with _limited_to_one():
                self.has_started.set()
                self.is_dismissed.wait()
        finally:
            self.has_started.set()


class _SharedLimit:
    """OpenBLAS has one thread count for the whole process. So it is lowered when the first solve starts, and restored
    when the last one ends; if each restored what it found, overlapping solves would leave it lowered."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = 0
        self._holder = _LimitHolder()

    def __enter__(self) -> None:
        with self._lock:
            if not self._solves:
                self._holder = _LimitHolder()
                self._holder.start()
                self._holder.has_started.wait()
            self._solves += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._solves -= 1
            if not self._solves:
                self._holder.is_dismissed.set()
                self._holder.join()


_SHARED_LIMIT = _SharedLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """NumPy and SciPy each bring a BLAS, and on small blocks their idle threads fight for the cores."""
    # The inner limit serves where the holder's cannot: MKL counts for each thread, and a caller may hold a limit.
    with _SHARED_LIMIT, _limited_to_one():
        yield
