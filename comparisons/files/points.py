"""What a study or a table gives to a sweep."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from qbench import InvalidInputError, System
from qbench.model import PARAMETERS
from qbench.units import ALTERNATIVES, system_from

MAX_POINTS = 10_000_000
AGREEMENT = 1e-6
"""Within which two columns that state one value are taken to agree, after a spreadsheet has rounded them."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the user says of a file, and what the command wants from it."""

    encoding: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Headers, each with the parameter that it holds."""
    carry: Collection[str] = ()
    """Headers that are no parameters, whatever they look like."""
    results: Collection[str] = ()
    """Further numeric columns, which are carried under these names."""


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
        # A sweep's own table has both the temperature and the n_th that came of it. They must still agree.
        twice = [name for name, parameter in ALTERNATIVES.items() if {name, parameter} <= self.inputs.keys()]
        system = self._without(twice)
        if twice:
            by_alternatives = self._without([ALTERNATIVES[name] for name in twice]).parameters()
            for name in twice:
                parameter = ALTERNATIVES[name]
                if not math.isclose(by_alternatives[parameter], system.parameters()[parameter], rel_tol=AGREEMENT):
                    raise InvalidInputError(
                        f"Both {parameter} = {self.inputs[parameter]} and {name} = {self.inputs[name]} are given, "
                        "and they disagree. One sets the other: drop one."
                    )
        return system

    def _without(self, names: Collection[str]) -> System:
        return system_from(**{name: value for name, value in self.inputs.items() if name not in names})


@dataclass(frozen=True)
class Points:
    """Points that can be gone through many times, without all being held at once."""

    count: int
    each: Callable[[], Iterator[Point]]
    methods: tuple[str, ...] = ()
    rtol: float | None = None
    notes: tuple[str, ...] = ()
    """What was read, carried, skipped, assumed and left to its default."""


def require_within_limit(count: int) -> None:
    if count > MAX_POINTS:
        raise InvalidInputError(
            f"{count:,} points are past the limit of {MAX_POINTS:,} for one sweep. Thin the axes, or split it."
        )


def missing_parameters(given: Collection[str]) -> list[str]:
    set_otherwise = [ALTERNATIVES[name] for name in given if name in ALTERNATIVES]
    return [name for name in PARAMETERS if name not in given and name not in set_otherwise]


def defaults_note(given: Collection[str]) -> tuple[str, ...]:
    defaults = [f"{name} = {getattr(System, name):g}" for name in missing_parameters(given)]
    return (f"Left to their defaults: {', '.join(defaults)}.",) if defaults else ()
