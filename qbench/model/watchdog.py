"""A thread that stops another one when it has taken too much time or memory.

Estimates refuse most work before it starts. This is for the rest: an iteration that needs more passes than it should,
or a user's function that is slow. No loop has to look at the clock, because the exception arrives as Ctrl-C does,
between any two steps of the interpreter. A single call into compiled code runs to its end, so it needs an estimate.
"""

import ctypes
import sys
import threading
from time import monotonic
from types import FrameType

_POLL_SECONDS = 0.02  # in which NumPy can fill about 50 MB
_POLLS_BETWEEN_INTERRUPTS = 25  # time for the first to unwind the stack. A second is for code that swallowed it
_MEMORY_MARGIN = 1.15  # over the limit, so that work whose estimate was just within it can finish
_BYTES_PER_GB = 1e9
_RUNNING: set["Watchdog"] = set()


class Overrun(BaseException):
    """Like `KeyboardInterrupt`, it passes through every `except Exception`."""


def resident_gigabytes() -> float:
    """0 where psutil cannot be loaded. Memory is then held by the estimates alone."""
    try:
        import psutil
    except ImportError:
        return 0.0
    return float(psutil.Process().memory_info().rss) / _BYTES_PER_GB


def _raise_in(thread: int, exception: type[BaseException] | None) -> None:
    """None withdraws an exception that has not yet arrived."""
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), exception and ctypes.py_object(exception))


class Watchdog(threading.Thread):
    """It watches the thread that makes it, for as long as that runs the function whose frame is `caller`."""

    def __init__(self, seconds: float, gigabytes: float, caller: FrameType) -> None:
        super().__init__(name="qbench limits", daemon=True)
        self.exceeded = ""
        """The name of the limit, once it has stopped the work."""
        self._deadline = monotonic() + seconds
        self._gigabytes = gigabytes
        self._resident_at_start = resident_gigabytes()
        self._watched = threading.get_ident()
        self._caller = caller
        self._is_dismissed = threading.Event()

    def _limit_exceeded(self) -> str:
        if monotonic() > self._deadline:
            return "max_seconds"
        # The process has one memory, which solves on other threads share.
        allowed = sum(watchdog._gigabytes for watchdog in _RUNNING.copy())
        return "max_memory" if resident_gigabytes() - self._resident_at_start > _MEMORY_MARGIN * allowed else ""

    def _may_interrupt(self) -> bool:
        """Not in an import, which would leave half a module behind, nor while the watch is being ended."""
        frame = sys._current_frames().get(self._watched)
        while frame is not None and frame is not self._caller:
            is_ending = frame.f_back is self._caller and frame.f_code.co_name in ("__enter__", "__exit__")
            if is_ending or frame.f_code.co_name == "_find_and_load":
                return False
            frame = frame.f_back
        return frame is not None

    def run(self) -> None:
        _RUNNING.add(self)
        pause = _POLL_SECONDS
        while not self._is_dismissed.wait(pause):
            limit = self.exceeded or self._limit_exceeded()
            if limit and self._may_interrupt():
                self.exceeded = limit
                _raise_in(self._watched, Overrun)
                pause = _POLLS_BETWEEN_INTERRUPTS * _POLL_SECONDS
        _RUNNING.discard(self)

    def dismiss(self) -> None:
        self._is_dismissed.set()
        self.join()
        if self.exceeded:
            _raise_in(self._watched, None)
