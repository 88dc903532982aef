"""A Dask cluster: connecting to it, and noticing when no answer can come from it."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from qbench import InvalidInputError

PATIENCE = 30.0
"""The seconds for which a scheduler may be silent, or have no workers."""
_REMINDER_SECONDS = 60
_RESUME = "Finished points are kept, and the same command resumes."
_LOG = logging.getLogger("qbench")


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InvalidInputError('--scheduler needs Dask. In a clone of qbench, run pip install ".[dask]".') from None
    # Dask logs a traceback for each point that a lost scheduler takes along.
    for name in (
        "distributed",
        "distributed.client",
        "tornado",
        "tornado.application",
        "asyncio",
        "concurrent.futures",
    ):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InvalidInputError(f"No Dask scheduler answers at {address!r} ({error}). Check the address.") from None
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError):
            client.close(timeout=2)


class _Watch:
    def __init__(self, client: Any, patience: float) -> None:
        self.client = client
        self.patience = patience
        self.staffed_at = time.monotonic()
        self.reminded_at = -float("inf")

    def ask(self, question: Callable[..., Any], *arguments: Any) -> Any:
        """A scheduler that is gone fails in many ways, and a frozen one never answers."""
        if self.client.status == "running":
            with suppress(Exception):
                return self.client.sync(lambda: question(*arguments), callback_timeout=self.patience)
        raise OSError(f"The Dask scheduler has died, or does not answer. Restart it. {_RESUME}")

    def __call__(self) -> None:
        now = time.monotonic()
        if self.ask(self.client.nthreads):
            self.staffed_at = now
            return
        # Jobs that a cluster object has put in a batch queue may wait there for hours.
        queued = bool(getattr(self.client.cluster, "plan", None))
        if not queued and now - self.staffed_at > self.patience:
            raise OSError(
                f"The Dask scheduler has had no workers for {self.patience:g} s. Start some, or raise --wait. {_RESUME}"
            )
        if now - self.reminded_at > _REMINDER_SECONDS:
            self.reminded_at = now
            until = "the cluster's jobs to start" if queued else f"up to {self.patience:g} s"
            _LOG.warning("The Dask scheduler has no workers. Waiting for %s.", until)


@contextmanager
def watching(executor: Executor, patience: float) -> Iterator[Callable[[], None]]:
    """A call that raises once this executor can give no more answers. Only Dask's need one."""
    client = getattr(executor, "_client", None)
    if client is None or not type(executor).__module__.startswith("distributed"):
        yield lambda: None
        return
    watch = _Watch(client, patience)
    if not watch.ask(client.run_on_scheduler, find_spec, "comparisons"):
        raise OSError("The Dask scheduler lacks qbench. Install it there as on the workers, and restart the scheduler.")
    try:
        yield watch
    except Exception:
        watch.ask(client.nthreads)  # if the scheduler is gone, that is the cause
        raise
