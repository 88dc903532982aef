"""The state from which a curve starts, which is padded with zeros to whatever cutoff it needs."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.model.equation import Equation
from qbench.model.limits import Cost, foresee

Matrix: TypeAlias = sparse.csr_array
_THERMAL_E_FOLDS = 36  # past which a thermal state is rounding


@dataclass(frozen=True, eq=False)
class Start:
    level_count: int
    given: Any
    """A ket as [level, n], or a sparse density matrix in the order [levels, cutoff]."""
    other_cutoffs: tuple[int, ...] = ()
    """Of any other modes. Then n is the flat number of all the modes, and `of_mode` tells of each."""

    @classmethod
    def thermal(cls, equation: Equation, *occupations: float) -> "Start":
        """With one occupation for each mode, and the few-level system in its initial level."""
        cutoffs = [int(_THERMAL_E_FOLDS / math.log1p(1 / n)) + 2 if n else 2 for n in occupations]
        count = math.prod(cutoffs)
        foresee(Cost(1e-5, 2e-6).times(count, count), f"A thermal start of {count:,} levels")
        populations = np.eye(equation.level_count)[equation.initial_level]
        for n, cutoff in zip(occupations, cutoffs, strict=True):
            populations = np.kron(populations, (n / (n + 1)) ** np.arange(cutoff) / (n + 1))
        return cls(equation.level_count, sparse.diags_array(populations, format="csr"), tuple(cutoffs[1:]))

    @property
    def cutoffs(self) -> tuple[int, ...]:
        return self.cutoff // math.prod(self.other_cutoffs), *self.other_cutoffs

    def of_mode(self, index: int) -> "Start":
        """With all other modes counted among the levels."""
        if not self.other_cutoffs:
            return self
        rows = np.arange(self.level_count * self.cutoff).reshape(self.level_count, *self.cutoffs)
        rows = np.moveaxis(rows, 1 + index, -1).reshape(-1, self.cutoffs[index])
        moved = self.given.ravel()[rows] if self.is_ket else self.given[rows.ravel()][:, rows.ravel()]
        return Start(len(rows), moved)

    @property
    def is_ket(self) -> bool:
        return isinstance(self.given, np.ndarray)

    @cached_property
    def matrix(self) -> Matrix:
        if not self.is_ket:
            return self.given
        column = Matrix(self.given.reshape(-1, 1))
        return Matrix(column @ column.conj().T)

    @property
    def cutoff(self) -> int:
        return self.given.shape[1] if self.is_ket else self.given.shape[0] // self.level_count

    @cached_property
    def is_hermitian(self) -> bool:
        """A correlation function starts from Oρ, which is not."""
        return self.is_ket or abs(self.matrix - self.matrix.conj().T).max() <= 1e-13 * abs(self.matrix).max()

    @cached_property
    def populations(self) -> Array:
        """P(n)."""
        if self.is_ket:
            return np.sum(np.abs(self.given) ** 2, axis=0)
        return self.matrix.diagonal().real.reshape(self.level_count, -1).sum(axis=0)

    @cached_property
    def norm(self) -> float:
        """1 for a state."""
        return float(np.abs(self.populations).sum() if self.is_hermitian else abs(self.matrix).sum())

    @cached_property
    def _profiles(self) -> tuple[Array, Array]:
        """The size of its entries, by the higher of their two Fock levels, and by their diagonal."""
        if self.is_ket:
            amplitudes = np.sqrt(self.populations)
            return amplitudes * np.cumsum(amplitudes), np.correlate(amplitudes, amplitudes, "full")[self.cutoff - 1 :]
        entries = sparse.coo_array(self.matrix)
        m = entries.row % self.cutoff
        n = entries.col % self.cutoff
        return np.bincount(np.maximum(m, n), np.abs(entries.data)), np.bincount(np.abs(m - n), np.abs(entries.data))

    def size(self, by_level: float, by_diagonal: float, power: float) -> tuple[int, int]:
        """The least cutoff and band that leave out no more than these shares. A level weighs (1 + n)^power."""
        levels, diagonals = self._profiles
        levels = levels * (1 + np.arange(len(levels))) ** power
        cutoff = np.count_nonzero(np.cumsum(levels[::-1]) > by_level * levels.sum())
        return int(cutoff), int(np.flatnonzero(diagonals >= by_diagonal * diagonals.max())[-1])
