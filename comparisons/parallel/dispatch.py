"""Handing points to workers, so that a point that fails or a worker that dies costs no other point."""

import logging
import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from comparisons.methods import Options
from comparisons.parallel.cluster import watching
from comparisons.parallel.workers import pool, require_working_workers
from comparisons.rows import Row
from comparisons.tables.deviations import with_deviations
from comparisons.tables.steady import attempt, outcome_row
from qbench import QbenchError, Status, TooLargeError
from qbench.model.system import AnySystem

Record = Callable[[str, list[Row], bool], None]
"""Takes a point's key, its rows, and whether they are final."""
_WATCH_SECONDS = 1
_EXTERNAL_WINDOW = 2000  # points handed to someone else's executor at once


class _InternalError(QbenchError):
    status = Status.INTERNAL_ERROR


class _Solved(NamedTuple):
    rows: list[Row]
    past_limits: bool


@dataclass(frozen=True)
class Task:
    key: str
    system: AnySystem
    methods: tuple[str, ...]
    options: Options

    def failed(self, error: BaseException) -> list[Row]:
        if isinstance(error, BrokenExecutor | MemoryError) or type(error).__name__ == "KilledWorker":
            refusal: QbenchError = TooLargeError("Its worker died, most likely for want of memory. Run again to retry.")
        else:
            refusal = _InternalError(
                f"qbench failed with {error!r}. That is a fault in qbench, and not in this point: please report it."
            )
            logging.getLogger("qbench").error("%s\n%s", refusal, "".join(traceback.format_exception(error)))
        return [outcome_row(self.system, method, refusal) for method in self.methods]


def _run(task: Task) -> _Solved:
    outcomes = [attempt(task.system, method, task.options) for method in task.methods]
    rows = [outcome_row(task.system, *pair) for pair in zip(task.methods, outcomes, strict=True)]
    past_limits = any(isinstance(outcome, QbenchError) and outcome.past_limits for outcome in outcomes)
    return _Solved(with_deviations(rows), past_limits)


def _drain(
    executor: Executor,
    tasks: Iterator[Task],
    window: int,
    done: Callable[[Task, _Solved | BaseException], None],
    watch: Callable[[], None] = lambda: None,
) -> bool:
    """Keep `window` tasks in flight until none is left. False if the executor broke first.

    `watch` is called whenever no answer comes, and raises if none ever will.
    """
    flying: dict[Future[_Solved], Task] = {}
    intact = True
    while True:
        while intact and len(flying) < window and (task := next(tasks, None)):
            try:
                flying[executor.submit(_run, task)] = task
            except BrokenExecutor as error:
                intact = False
                done(task, error)
        if not flying:
            return intact
        finished = wait(flying, _WATCH_SECONDS, FIRST_COMPLETED).done
        if not finished:
            watch()
        for future in finished:
            failure = BrokenExecutor() if future.cancelled() else future.exception()
            if isinstance(failure, ImportError):
                raise OSError(f"A worker lacks a module ({failure}). Install the same qbench there, and run again.")
            intact = intact and not isinstance(failure, BrokenExecutor)
            done(flying.pop(future), failure or future.result())


def _last_try(record: Record, task: Task, outcome: _Solved | BaseException) -> None:
    if isinstance(outcome, BaseException):
        record(task.key, task.failed(outcome), False)
    else:
        # The limits may be higher next time.
        record(task.key, outcome.rows, not outcome.past_limits)


def on_executor(executor: Executor, tasks: Iterable[Task], record: Record, patience: float) -> None:
    with watching(executor, patience) as watch:
        if not _drain(executor, iter(tasks), _EXTERNAL_WINDOW, partial(_last_try, record), watch):
            raise OSError("The executor broke down. Finished points are kept: run again to resume.")


def on_this_machine(workers: int, tasks: Iterable[Task], record: Record) -> None:
    """Workers share the memory limit. A point that needs more than its share, or that was in flight when a
    worker died, is run again alone."""
    originals: dict[str, Task] = {}
    alone: list[Task] = []

    def shared(task: Task) -> Task:
        originals[task.key] = task
        limits = replace(task.options.limits, max_memory=task.options.limits.max_memory / workers)
        return replace(task, options=replace(task.options, limits=limits))

    def first_try(task: Task, outcome: _Solved | BaseException) -> None:
        original = originals.pop(task.key, None)
        if isinstance(outcome, _Solved) and not (workers > 1 and outcome.past_limits):
            _last_try(record, task, outcome)
        elif original:
            alone.append(original)

    _until_done(workers, map(shared, tasks), 2 * workers, first_try)
    _until_done(1, iter(alone), 1, partial(_last_try, record))


def _until_done(
    workers: int, tasks: Iterator[Task], window: int, done: Callable[[Task, _Solved | BaseException], None]
) -> None:
    finished = False
    while not finished:
        with pool(workers) as executor:
            finished = _drain(executor, tasks, window, done)
        if not finished:
            require_working_workers()
