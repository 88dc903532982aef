"""What a study or a table gives to a sweep."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from qbench import InvalidInputError
from qbench.model.system import AnySystem
from qbench.readers.laboratory import PAPER, Family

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
    family: Family = PAPER
    settings: Mapping[str, Any] = field(default_factory=dict)
    """Values for every point, from outside the file."""

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.family.inputs, *self.results)

    def missing(self, given: Collection[str]) -> list[str]:
        return self.family.missing([*given, *self.settings])

    def check_names(self, given: Collection[str]) -> None:
        alternatives = self.family.alternatives
        for name in self.settings:
            if any(name in (other, alternatives.get(other)) or other == alternatives.get(name) for other in given):
                raise InvalidInputError(f"--set gives {name}, and so does the file. Drop one.")
        self.family.check_names([*given, *self.settings])

    def defaults_note(self, given: Collection[str]) -> tuple[str, ...]:
        values = {name: self.family.defaults[name] for name in self.missing(given)}
        defaults = [f"{name} = {value if isinstance(value, str) else f'{value:g}'}" for name, value in values.items()]
        return (f"Left to their defaults: {', '.join(defaults)}.",) if defaults else ()


@dataclass(frozen=True)
class Point:
    inputs: dict[str, Any]
    """The arguments of `system_from` or `load_model`."""
    family: Family
    carried: dict[str, Any] = field(default_factory=dict)
    """The user's other columns."""
    place: str = ""
    fault: str = ""
    """What the reader already knows to be wrong with it."""

    def system(self) -> AnySystem:
        if self.fault:
            raise InvalidInputError(self.fault)
        # A sweep's own table has both the temperature and the n_th that came of it. They must still agree.
        alternatives = self.family.alternatives
        twice = [name for name, parameter in alternatives.items() if {name, parameter} <= self.inputs.keys()]
        system = self._without(twice)
        if twice:
            by_alternatives = self._without([alternatives[name] for name in twice]).parameters()
            for name in twice:
                parameter = alternatives[name]
                if not math.isclose(by_alternatives[parameter], system.parameters()[parameter], rel_tol=AGREEMENT):
                    raise InvalidInputError(
                        f"Both {parameter} = {self.inputs[parameter]} and {name} = {self.inputs[name]} are given, "
                        "and they disagree. One sets the other: drop one."
                    )
        return system

    def _without(self, names: Collection[str]) -> AnySystem:
        return self.family.build({name: value for name, value in self.inputs.items() if name not in names})


@dataclass(frozen=True)
class Points:
    """Points that can be gone through many times, without all being held at once."""

    count: int
    each: Callable[[], Iterator[Point]]
    family: Family
    methods: tuple[str, ...] = ()
    rtol: float | None = None
    notes: tuple[str, ...] = ()
    """What was read, carried, skipped, assumed and left to its default."""


def require_within_limit(count: int) -> None:
    if count > MAX_POINTS:
        raise InvalidInputError(
            f"{count:,} points are past the limit of {MAX_POINTS:,} for one sweep. Thin the axes, or split it."
        )
