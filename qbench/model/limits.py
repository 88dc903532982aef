"""What an answer may cost, and what it is expected to cost."""

from __future__ import annotations

import math
import sys
from contextvars import ContextVar
from dataclasses import dataclass
from typing import ClassVar

from qbench.errors import InvalidInputError, TooLargeError
from qbench.model.watchdog import Watchdog
from qbench.values import quantities
from qbench.values.checks import positive
from qbench.values.quantities import TIME


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The most that one answer may cost.

    Work is estimated first, and refused with a `TooLargeError` if it would cost more. Work that outruns its estimate,
    your own functions included, is stopped when it reaches either limit.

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
    """Whether work that outruns its estimate is stopped."""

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
        needs = []
        if self.gigabytes > limits.max_memory:
            limit = f"{limits.max_memory:g} GB (--max-memory)"
            needs.append(f"about {_plain(self.gigabytes)} GB of memory, past the limit of {limit}")
        if self.seconds > limits.max_seconds:
            needs.append(f"about {_plain(self.seconds)} s, past the limit of {limits.max_seconds:g} s (--max-seconds)")
        if needs:
            raise TooLargeError(f"{work} would take {', and '.join(needs)}.", past_limits=True)


def _plain(estimate: float) -> str:
    """Rounded up to two digits, so that it never reads as equal to the limit that it exceeds."""
    if not math.isfinite(estimate):
        return str(estimate)
    last_place = 10.0 ** (math.floor(math.log10(estimate)) - 1)
    return f"{math.ceil(estimate / last_place) * last_place:,.9g}"


@dataclass
class _Account:
    """Of the answer that is being worked on."""

    limits: Limits
    estimated_seconds: float = 0.0


_ACCOUNT: ContextVar[_Account | None] = ContextVar("account", default=None)


class within:
    """The context of the work on one answer, which holds all that runs inside it to the limits.

    `spend` refuses a step by its estimate. A watchdog stops whatever outruns the estimates, or has none. Both end in a
    `TooLargeError`, and so does a `MemoryError`.
    """

    def __init__(self, limits: Limits) -> None:
        if not isinstance(limits, Limits):
            raise InvalidInputError(f"limits = {limits!r:.60} is not allowed: give qbench.Limits(max_seconds=...).")
        self._limits = limits

    def __enter__(self) -> None:
        limits = self._limits
        self._watchdog = Watchdog(limits.max_seconds, limits.max_memory, sys._getframe(1)) if limits.is_timed else None
        self._token = _ACCOUNT.set(_Account(limits))
        if self._watchdog:
            self._watchdog.start()

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        _ACCOUNT.reset(self._token)
        if self._watchdog:
            self._watchdog.dismiss()
        exceeded = self._watchdog.exceeded if self._watchdog else ""
        # Compiled code may have turned the interruption into another exception, or into a wrong result.
        if exceeded and kind is not KeyboardInterrupt:
            limit = f"{getattr(self._limits, exceeded):g} {'s' if exceeded == 'max_seconds' else 'GB'}"
            text = f"The work was stopped at the limit of {limit} (--{exceeded.replace('_', '-')})."
            raise TooLargeError(text, past_limits=True) from None
        if kind is not None and issubclass(kind, MemoryError):
            raise TooLargeError(
                f"The machine ran out of memory before the limit of {self._limits.max_memory:g} GB (--max-memory). "
                "Set that to what is free, so that a solver which needs less is picked, or raise rtol."
            ) from None


def seconds_allowed() -> float:
    """For the answer that is being worked on."""
    account = _ACCOUNT.get()
    return account.limits.max_seconds if account else math.inf


def seconds_spent() -> float:
    """By the estimates, on the answer that is being worked on."""
    account = _ACCOUNT.get()
    return account.estimated_seconds if account else 0.0


def spend(cost: Cost, work: str) -> None:
    """Before one of many steps: refuse it if the steps so far and this one are past the limits."""
    if account := _ACCOUNT.get():
        account.estimated_seconds += cost.seconds
        Cost(account.estimated_seconds, cost.gigabytes).require(account.limits, work)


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
