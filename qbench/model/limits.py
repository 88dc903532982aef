"""What an answer may cost, and what it is expected to cost."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic
from typing import ClassVar

from qbench.aliases import Progress, silent
from qbench.errors import InvalidInputError, TooLargeError
from qbench.values import quantities
from qbench.values.checks import positive
from qbench.values.quantities import TIME


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that one answer may cost.

    Work is estimated first, and refused with a `TooLargeError` if it would cost more. Work that outruns its estimate is
    stopped by the clock.

    Parameters
    ----------
    max_memory : float, default 8
        In GB.
    max_seconds : float or str, default 400
        In seconds, or text such as "5 min".

    Raises
    ------
    InvalidInputError
        If either is not positive.

    Examples
    --------
    >>> qbench.Limits(max_seconds="1 h")
    Limits(max_memory=8.0, max_seconds=3600.0)
    """

    max_memory: float = 8.0
    max_seconds: float = 400.0

    is_timed: ClassVar[bool] = True
    """Whether work that outruns its estimate is stopped by the clock."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_memory", positive("max_memory", self.max_memory))
        seconds = quantities.read("max_seconds", self.max_seconds, TIME)[0]
        object.__setattr__(self, "max_seconds", positive("max_seconds", seconds))


class EstimatedLimits(Limits):
    """For qbench's own searches and stored tables, whose outcome must not depend on the machine's load."""

    is_timed = False


DEFAULT_LIMITS = Limits()


@dataclass(frozen=True)
class Cost:
    """An estimate from sizes alone, so that a refusal is the same on every machine."""

    seconds: float
    gigabytes: float

    def __add__(self, other: Cost) -> Cost:
        return Cost(self.seconds + other.seconds, self.gigabytes + other.gigabytes)

    def times(self, seconds: float, gigabytes: float = 1.0) -> Cost:
        return Cost(self.seconds * seconds, self.gigabytes * gigabytes)

    def require(self, limits: Limits, work: str) -> None:
        if self.seconds > limits.max_seconds or self.gigabytes > limits.max_memory:
            raise TooLargeError(
                f"{work} would take about {_plain(self.gigabytes)} GB of memory and {_plain(self.seconds)} s, past "
                f"the limits of {limits.max_memory:g} GB and {limits.max_seconds:g} s (--max-memory, "
                "--max-seconds).",
                past_limits=True,
            )


def _plain(estimate: float) -> str:
    return f"{float(f'{estimate:.2g}'):,.9g}"


@dataclass
class _Account:
    """Of the answer that is being worked on."""

    limits: Limits
    started: float
    estimated_seconds: float = 0.0


_ACCOUNT: ContextVar[_Account | None] = ContextVar("account", default=None)


@contextmanager
def within(limits: Limits, progress: Progress = silent) -> Iterator[Progress]:
    """Work on one answer. Inside, `spend` and `check_clock` hold it to the limits, as does the callback given back."""
    if not isinstance(limits, Limits):
        raise InvalidInputError(f"limits = {limits!r:.60} is not allowed: give qbench.Limits(max_seconds=...).")

    def timed(stage: str, fraction: float) -> None:
        check_clock()
        progress(stage, fraction)

    token = _ACCOUNT.set(_Account(limits, monotonic()))
    try:
        yield timed
    finally:
        _ACCOUNT.reset(token)


def check_clock() -> None:
    """How many passes an iteration needs shows only on the way, so no estimate can replace this."""
    account = _ACCOUNT.get()
    if account and account.limits.is_timed and monotonic() - account.started > account.limits.max_seconds:
        raise TooLargeError(
            f"The work was stopped at the limit of {account.limits.max_seconds:g} s (--max-seconds).", past_limits=True
        )


def spend(cost: Cost, work: str) -> None:
    """Before one of many steps: refuse it if the steps so far and this one are past the limits."""
    if account := _ACCOUNT.get():
        account.estimated_seconds += cost.seconds
        Cost(account.estimated_seconds, cost.gigabytes).require(account.limits, work)
        check_clock()


def affordable(cost: Cost) -> bool:
    """Whether `spend` would allow a step that is not needed, but might help."""
    account = _ACCOUNT.get()
    if account is None:
        return True
    seconds_left = account.limits.max_seconds - account.estimated_seconds
    return cost.seconds < seconds_left / 2 and cost.gigabytes < account.limits.max_memory


def foresee(cost: Cost, work: str) -> None:
    """Refuse now what the steps to come would cost, without spending it."""
    if account := _ACCOUNT.get():
        Cost(account.estimated_seconds + cost.seconds, cost.gigabytes).require(account.limits, work)
