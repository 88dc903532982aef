"""What a study or a table gives to a sweep."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from qbench import InvalidInputError, System
from qbench.units import system_from

MAX_POINTS = 10_000_000


@dataclass(frozen=True)
class Point:
    inputs: dict[str, Any]
    """The arguments of `system_from`."""
    carried: dict[str, Any] = field(default_factory=dict)
    """The user's other columns."""
    place: str = ""
    fault: str = ""
    """What the reader already knows to be wrong with it."""

    def system(self) -> System:
        if self.fault:
            raise InvalidInputError(self.fault)
        return system_from(**self.inputs)


@dataclass(frozen=True)
class Points:
    """Points that can be gone through many times, without all being held at once."""

    count: int
    each: Callable[[], Iterator[Point]]
    methods: tuple[str, ...] = ()
    rtol: float | None = None
    notes: tuple[str, ...] = ()
    """What the reader had to assume."""


def require_within_limit(count: int) -> None:
    if count > MAX_POINTS:
        raise InvalidInputError(
            f"{count:,} points are past the limit of {MAX_POINTS:,} for one sweep. Thin the axes, or split it."
        )
