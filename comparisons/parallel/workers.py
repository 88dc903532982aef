"""Worker processes, and tables whose rows they compute."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from comparisons.rows import Row
from qbench import TooLargeError
from qbench.aliases import Progress, silent

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_SAFE_PATH = "PYTHONSAFEPATH"  # keeps a user's random.py, in the working folder, from hiding Python's own
_ENVIRONMENT = dict.fromkeys(_THREAD_LIMITS, "1") | {
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e15",  # loky would take a large solve for a leak, and restart the worker
    "MPLBACKEND": "agg",
    _SAFE_PATH: "1",
}
_ENVIRONMENT_LOCK = threading.Lock()
_WATCH_SECONDS = 0.3  # between a worker's looks at its parent


def cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _follow(parent: int) -> None:
    """End this worker when its parent has been killed, and could not end it."""

    def watch() -> None:
        _wait_for(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for(parent: int, adopts_orphans: bool = os.name == "posix") -> None:
    if adopts_orphans:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        return
    # On Windows an orphan keeps its dead parent's number, and a launcher may stand between the two.
    import psutil

    with suppress(psutil.NoSuchProcess):
        psutil.Process(parent).wait()


def _start_trackers() -> None:
    """These two helper processes take no environment of their own, so ours holds the setting while they start."""
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as loky_tracker

    with _ENVIRONMENT_LOCK:
        is_ours = _SAFE_PATH not in os.environ
        os.environ.setdefault(_SAFE_PATH, "1")
        try:
            loky_tracker.ensure_running()
            if os.name == "posix":
                resource_tracker.ensure_running()
        finally:
            if is_ours:
                del os.environ[_SAFE_PATH]


@contextmanager
def pool(workers: int) -> Iterator[Executor]:
    """Fresh processes with one BLAS thread each. Unlike multiprocessing's, they need no main guard.

    A worker of someone else's pool may have no children, and does the work itself.
    """
    if multiprocessing.current_process().daemon:
        with ThreadPoolExecutor(1) as executor:
            yield executor
        return
    from loky import ProcessPoolExecutor

    _start_trackers()
    executor = ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),), env=_ENVIRONMENT)
    interrupted = True
    try:
        yield executor
        interrupted = False
    finally:
        executor.shutdown(kill_workers=interrupted)


def require_working_workers() -> None:
    """After a worker has died: if even an idle one does, no point and no lack of memory is to blame."""
    try:
        with pool(1) as executor:
            executor.submit(cores).result()
    except BrokenExecutor:
        raise OSError(
            "Worker processes cannot start; their own error is above. Check that no file in the working folder or on "
            "PYTHONPATH has the name of a Python module. Finished points are kept."
        ) from None


@dataclass(frozen=True)
class Job:
    """Some rows of a table. Any one job can be run again alone, to check a stored table."""

    function: Callable[..., list[Row]]
    arguments: tuple[Any, ...] = ()
    seconds: float = 0.1
    """Roughly; long jobs start first."""

    def __call__(self) -> list[Row]:
        return self.function(*self.arguments)


def run_jobs(jobs: Sequence[Job], stage: str, progress: Progress = silent) -> list[list[Row]]:
    """The rows of each job, in the order given."""
    progress(stage, 0.0)
    if len(jobs) < 2:
        return [job() for job in jobs]
    longest_first = sorted(range(len(jobs)), key=lambda index: -jobs[index].seconds)
    results = {}
    done = 0.0
    total = sum(job.seconds for job in jobs)
    try:
        with pool(min(cores(), len(jobs), 8)) as executor:
            futures = {executor.submit(jobs[index]): index for index in longest_first}
            for future in as_completed(futures):
                results[futures[future]] = future.result()
                done += jobs[futures[future]].seconds
                progress(stage, done / total)
    except BrokenExecutor:
        require_working_workers()
        raise TooLargeError(
            "A worker process died, most likely for want of memory. Run fewer at once by setting the "
            "environment variable LOKY_MAX_CPU_COUNT."
        ) from None
    return [results[index] for index in range(len(jobs))]


def all_rows(jobs: Sequence[Job], stage: str, progress: Progress = silent) -> list[Row]:
    return [row for rows in run_jobs(jobs, stage, progress) for row in rows]
