"""The terms of an equation, as data: a matrix on the levels, times one factor for each mode.

The design follows TeNPy's, in which a model is a list of terms that each algorithm reads.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qbench.aliases import Array

Diagonals = dict[int, Array]
"""A banded operator. For each step k, its entries ⟨n + k|·|n⟩, from the first n for which both levels exist."""
_NEGLIGIBLE = 1e-17  # an entry of a kick, whose norm is 1


class Factor(Protocol):
    """An operator on one mode, which stands for its form without a cutoff. Its `str` names it in a refusal."""

    def diagonals(self, cutoff: int) -> Diagonals:
        """The corner of the true operator that lies within `cutoff` levels."""

    def adjoint(self) -> "Factor": ...


@dataclass(frozen=True)
class Monomial:
    """a†^p a^q."""

    raisings: int
    """p."""
    lowerings: int
    """q."""

    @property
    def step(self) -> int:
        """The quanta that it adds."""
        return self.raisings - self.lowerings

    def element(self, n: Array) -> Array:
        """⟨n + step|·|n⟩, which is 0 where either level does not exist."""
        square = np.ones(np.shape(n))
        for taken in range(self.lowerings):
            square *= np.maximum(n - taken, 0)
        for added in range(1, self.raisings + 1):
            square *= np.maximum(n - self.lowerings + added, 0)
        return np.sqrt(square)

    def diagonals(self, cutoff: int) -> Diagonals:
        if abs(self.step) >= cutoff:
            return {}
        return {self.step: self.element(np.arange(max(-self.step, 0), cutoff - max(self.step, 0)))}

    def adjoint(self) -> "Monomial":
        return Monomial(self.lowerings, self.raisings)

    def __str__(self) -> str:
        powers = {"a†": self.raisings, "a": self.lowerings}
        return " ".join(name if power == 1 else f"{name}^{power}" for name, power in powers.items() if power) or "1"


IDENTITY = Monomial(0, 0)
RAISING = Monomial(1, 0)
LOWERING = Monomial(0, 1)
NUMBER = Monomial(1, 1)


@dataclass(frozen=True)
class Kick:
    """exp(iη(a + a†)), which is what a photon's recoil does."""

    eta: float

    def diagonals(self, cutoff: int) -> Diagonals:
        """⟨n + k|·|n⟩ = (iη)^k exp(−η²/2) √(n!/(n + k)!) Lₙᵏ(η²), by the recurrence of the Laguerre polynomials.

        The exponential of a truncated a + a† would be wrong in its last several levels.
        """
        current = math.exp(-(self.eta**2) / 2) * np.cumprod(np.r_[1, self.eta / np.sqrt(np.arange(1, cutoff))])
        current = np.trim_zeros(current, "b")
        previous = np.zeros_like(current)
        k = np.arange(len(current))
        entries = np.empty((cutoff, len(k)))
        for n in range(cutoff):
            entries[n] = current
            following = (2 * n + 1 + k - self.eta**2) * current - np.sqrt(n * (n + k)) * previous
            previous = current
            current = following / np.sqrt((n + 1) * (n + k + 1))
        below = {step: 1j**step * entries[: cutoff - step, step] for step in k.tolist()}
        below = {step: values for step, values in below.items() if np.abs(values).max() > _NEGLIGIBLE}
        return below | {-step: values for step, values in below.items()}

    def adjoint(self) -> "Kick":
        return Kick(-self.eta)

    def __str__(self) -> str:
        return f"exp({self.eta:g}i (a + a†))"


@dataclass(frozen=True)
class Built:
    """Any other operator, as a function that gives its matrix for a cutoff."""

    build: Callable[[int], Array]
    is_adjoint: bool = False

    def diagonals(self, cutoff: int) -> Diagonals:
        matrix = np.asarray(self.build(cutoff))
        if self.is_adjoint:
            matrix = matrix.conj().T
        rows, columns = np.nonzero(matrix)
        return {step: matrix.diagonal(-step) for step in np.unique(rows - columns).tolist()}

    def adjoint(self) -> "Built":
        return Built(self.build, not self.is_adjoint)

    def __str__(self) -> str:
        return "a function of the mode"


@dataclass(frozen=True, eq=False)
class Term:
    """coefficient(t) × matrix ⊗ factors[0] ⊗ factors[1] ⊗ …"""

    matrix: Array
    """On the levels."""
    factors: tuple[Factor, ...]
    coefficient: Callable[[float], complex] | None = None
    """None if it is constant."""

    @property
    def leaves_the_modes_alone(self) -> bool:
        return all(factor == IDENTITY for factor in self.factors)

    def over(self, number: float) -> "Term":
        return replace(self, matrix=self.matrix / number)

    def with_adjoint(self) -> tuple["Term", "Term"]:
        """The two terms of "+ h.c."."""
        factors = tuple(factor.adjoint() for factor in self.factors)
        coefficient = self.coefficient
        conjugate = None if coefficient is None else lambda time: np.conj(coefficient(time))
        return self, Term(self.matrix.conj().T, factors, conjugate)

    def __str__(self) -> str:
        kind = "time-dependent term" if self.coefficient else "term"
        return f"a {kind} in {' ⊗ '.join(map(str, self.factors))}"
