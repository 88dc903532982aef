"""The order of a script's subsystems, beside qbench's own, which is [levels, cutoff]."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.values.checks import one_of

SCRIPT, LEVELS_FIRST = ORDERS = ("script", "levels-first")


@dataclass(frozen=True)
class Subsystems:
    sizes: tuple[int, ...]
    """Of those that make up the few-level system."""
    place: int
    """The resonator's index among all of them."""

    @classmethod
    def levels_first(cls, level_count: int) -> "Subsystems":
        """An oscillator by itself has no subsystem beside it."""
        return cls((level_count,), 1) if level_count > 1 else cls((), 0)

    @property
    def level_count(self) -> int:
        return math.prod(self.sizes)

    @property
    def has_resonator_last(self) -> bool:
        return self.place == len(self.sizes)

    def dims(self, cutoff: int) -> list[int]:
        return [*self.sizes[: self.place], cutoff, *self.sizes[self.place :]]

    def fits(self, dims: Sequence[int]) -> bool:
        return len(dims) > self.place and list(dims) == self.dims(dims[self.place])

    def from_levels_first(self, cutoff: int) -> Array:
        """For each row of an operator in this order, its row in [levels, cutoff]."""
        return np.moveaxis(np.arange(self.level_count * cutoff).reshape(*self.sizes, cutoff), -1, self.place).ravel()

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
        return Subsystems.levels_first(self.level_count)
