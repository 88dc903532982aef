"""Worker processes, and tables whose rows they compute."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from dataclasses import dataclass
from typing import Any

from qbench import TooLargeError
from qbench.results import Progress, silent

Row = dict[str, Any]
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# loky would take a large solve for a leak, and restart the worker with a warning.
_ENVIRONMENT = dict.fromkeys(_THREAD_LIMITS, "1") | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


def cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def _follow(parent: int) -> None:
    """End this worker when its parent has been killed, and could not end it."""

    def watch() -> None:
        while os.getppid() == first_parent:
            time.sleep(0.3)
        os._exit(1)

    # On Windows a launcher may stand between the two.
    first_parent = parent if os.name == "posix" else os.getppid()
    threading.Thread(target=watch, daemon=True).start()


def pool(workers: int) -> Any:
    """Fresh processes with one BLAS thread each. Unlike multiprocessing's, they need no main guard."""
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(workers, initializer=_follow, initargs=(os.getpid(),), env=_ENVIRONMENT)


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
    executor = pool(min(cores(), len(jobs), 8))
    try:
        longest_first = sorted(range(len(jobs)), key=lambda index: -jobs[index].seconds)
        futures = {executor.submit(jobs[index]): index for index in longest_first}
        results, done, total = {}, 0.0, sum(job.seconds for job in jobs)
        for future in as_completed(futures):
            results[futures[future]] = future.result()
            done += jobs[futures[future]].seconds
            progress(stage, done / total)
    except BrokenExecutor:
        raise TooLargeError(
            "A worker process died, most likely for want of memory. Run fewer at once by setting the "
            "environment variable LOKY_MAX_CPU_COUNT."
        ) from None
    finally:
        executor.shutdown(kill_workers=True)
    return [results[index] for index in range(len(jobs))]


def all_rows(jobs: Sequence[Job], stage: str, progress: Progress = silent) -> list[Row]:
    return [row for rows in run_jobs(jobs, stage, progress) for row in rows]
