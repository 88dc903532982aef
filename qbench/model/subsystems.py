"""The order of a script's subsystems, beside qbench's own: the levels, the resonator, and then any other modes."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.values.checks import one_of

SCRIPT, LEVELS_FIRST = ORDERS = ("script", "levels-first")


def state_names(sizes: Sequence[int]) -> tuple[str, ...]:
    """Of a product of subsystems, by their indices, such as 0_1."""
    return tuple("_".join(map(str, state)) or "0" for state in np.ndindex(*sizes))


@dataclass(frozen=True)
class Subsystems:
    sizes: tuple[int, ...]
    """Of those that make up the few-level system."""
    place: int
    """The resonator's index among all of them."""
    other_places: tuple[int, ...] = ()
    """Those of any other modes."""

    @classmethod
    def levels_first(cls, level_count: int, mode_count: int = 1) -> "Subsystems":
        """An oscillator by itself has no subsystem beside it."""
        return cls.modes_last((level_count,) if level_count > 1 else (), mode_count)

    @classmethod
    def modes_last(cls, sizes: tuple[int, ...], mode_count: int) -> "Subsystems":
        return cls(sizes, len(sizes), tuple(range(len(sizes) + 1, len(sizes) + mode_count)))

    @classmethod
    def of(cls, dims: Sequence[int], *places: int) -> "Subsystems":
        """With the modes at these indices."""
        return cls(tuple(size for index, size in enumerate(dims) if index not in places), places[0], places[1:])

    @property
    def places(self) -> tuple[int, ...]:
        return self.place, *self.other_places

    @property
    def orders(self) -> tuple["Subsystems", ...]:
        """Those in which a user's operators and states may be: this one, and then qbench's own."""
        count = len(self.places)
        return self, Subsystems.modes_last(self.sizes, count), Subsystems.levels_first(self.level_count, count)

    def cutoffs(self, dims: Sequence[int]) -> tuple[int, ...]:
        return tuple(dims[place] for place in self.places)

    @property
    def without_other_modes(self) -> "Subsystems":
        return Subsystems(self.sizes, self.place - sum(other < self.place for other in self.other_places))

    @property
    def level_count(self) -> int:
        return math.prod(self.sizes)

    @property
    def has_resonator_last(self) -> bool:
        return self == self.orders[1]

    def dims(self, cutoff: int, *others: int) -> list[int]:
        """Without `others`, all modes have the same cutoff."""
        cutoffs = dict(zip(self.places, (cutoff, *others) if others else repeat(cutoff), strict=False))
        sizes = iter(self.sizes)
        return [cutoffs[index] if index in cutoffs else next(sizes) for index in range(len(self.sizes) + len(cutoffs))]

    def fixed_cutoff(self, cutoff: int) -> int:
        """The one at which to hand a matrix back, for a user who asks for this one."""
        return cutoff

    def fits(self, dims: Sequence[int]) -> bool:
        return len(dims) > max(self.places) and list(dims) == self.dims(*self.cutoffs(dims))

    def from_levels_first(self, cutoff: int, *others: int) -> Array:
        """For each row of an operator in this order, its row in [levels, cutoff]."""
        cutoffs = self.cutoffs(self.dims(cutoff, *others))
        rows = np.arange(self.level_count * math.prod(cutoffs)).reshape(*self.sizes, *cutoffs)
        return np.moveaxis(rows, range(-len(cutoffs), 0), self.places).ravel()

    def to_levels_first(self, matrix: Array) -> Array:
        rows = np.argsort(self.from_levels_first(len(matrix) // self.level_count))
        return matrix[rows][:, rows]

    def chosen(self, order: Any, cutoff: int, stacklevel: int = 3) -> "Subsystems":
        """For what qbench hands back."""
        if order is not None and one_of("order", order, ORDERS) == SCRIPT:
            return self
        if order is None and not self.has_resonator_last and self.dims(cutoff) == [self.level_count, cutoff]:
            warnings.warn(
                f"The dims {self.dims(cutoff)} are in the order [levels, cutoff], and not in your script's. Give "
                f"order={SCRIPT!r} for that, or order={LEVELS_FIRST!r} to keep this.",
                stacklevel=stacklevel,
            )
        return self.orders[-1]


@dataclass(frozen=True)
class WithoutOscillator(Subsystems):
    """A finite space. The solvers see one level and one mode, whose Fock number counts through all its states."""

    whole: tuple[int, ...] = ()
    """The script's dims."""

    @classmethod
    def of(cls, dims: Sequence[int], *places: int) -> "WithoutOscillator":
        return cls((), 0, (), tuple(dims))

    @property
    def orders(self) -> tuple[Subsystems, ...]:
        return (self,)

    def cutoffs(self, dims: Sequence[int]) -> tuple[int, ...]:
        return (math.prod(self.whole),)

    @property
    def without_other_modes(self) -> Subsystems:
        return self

    @property
    def has_resonator_last(self) -> bool:
        return True

    def dims(self, cutoff: int, *others: int) -> list[int]:
        return list(self.whole)

    def fixed_cutoff(self, cutoff: int) -> int:
        return math.prod(self.whole)
