"""The terms of an equation, as data: a matrix on the levels, times one factor for each mode.

The design follows TeNPy's, in which a model is a list of terms that each algorithm reads.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from qbench.aliases import Array
from qbench.model.recoil import Recoil

Diagonals = dict[int, Array]
"""A banded operator. For each step k, its entries ⟨n + k|·|n⟩, from the first n for which both levels exist."""
_NEGLIGIBLE = 1e-17  # an entry of a kick, whose norm is 1
_POWERS_OF_I = (1, 1j, -1, -1j)


class Factor(Protocol):
    """An operator on one mode, which stands for its form without a cutoff. Its `str` names it in a refusal."""

    def diagonals(self, cutoff: int) -> Diagonals:
        """The corner of the true operator that lies within `cutoff` levels."""

    def adjoint(self) -> "Factor": ...

    def __hash__(self) -> int: ...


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
    """exp(iη(a + a†)), which is what a photon's recoil does. A complex η stands for exp(i(η a† + η* a))."""

    eta: complex

    def diagonals(self, cutoff: int) -> Diagonals:
        """⟨n + k|·|n⟩ = (iη)^k exp(−η²/2) √(n!/(n + k)!) Lₙᵏ(η²), by the recurrence of the Laguerre polynomials.

        The exponential of a truncated a + a† would be wrong in its last several levels.
        """
        size = abs(self.eta)
        direction = self.eta / size if size else 1.0
        current = math.exp(-(size**2) / 2) * np.cumprod(np.r_[1, size / np.sqrt(np.arange(1, cutoff))])
        current = current[: _farthest_step(size, cutoff) + 1]
        current = np.trim_zeros(current, "b")
        previous = np.zeros_like(current)
        k = np.arange(len(current))
        entries = np.empty((cutoff, len(k)))
        for n in range(cutoff):
            entries[n] = current
            following = (2 * n + 1 + k - size**2) * current - np.sqrt(n * (n + k)) * previous
            previous = current
            current = following / np.sqrt((n + 1) * (n + k + 1))
        diagonals = {}
        for step in k.tolist():
            values = entries[: cutoff - step, step]
            if np.abs(values).max() > _NEGLIGIBLE:
                diagonals[step] = _POWERS_OF_I[step % 4] * direction**step * values
                diagonals[-step] = _POWERS_OF_I[step % 4] * np.conj(direction) ** step * values
        return diagonals

    def adjoint(self) -> "Kick":
        return Kick(-self.eta)

    def __str__(self) -> str:
        if self.eta.imag:
            return f"the displacement D({1j * self.eta:g})"
        return f"exp({self.eta.real:g}i (a + a†))"


def _farthest_step(eta: float, cutoff: int) -> int:
    """Past it, a kick's entries are negligible. They fall like the Bessel function J_k(2η√n)."""
    index = 2 * eta * math.sqrt(cutoff)
    return int(index + 12 * index ** (1 / 3) + 12)


@dataclass(frozen=True)
class FlankedKick:
    """a†^p exp(iη(a + a†)) a^q. Any product of kicks, a and a† is a sum of these."""

    raisings: int
    eta: complex
    lowerings: int

    def diagonals(self, cutoff: int) -> Diagonals:
        diagonals = {}
        for kicked, values in Kick(self.eta).diagonals(cutoff).items():
            step = kicked + self.raisings - self.lowerings
            n = np.arange(max(-step, 0), cutoff - max(step, 0))
            lowered = n - self.lowerings
            place = np.clip(lowered + min(kicked, 0), 0, len(values) - 1)
            raised = Monomial(self.raisings, 0).element(lowered + kicked) * (lowered + kicked >= 0)
            if len(n):
                diagonals[step] = raised * values[place] * Monomial(0, self.lowerings).element(n)
        return diagonals

    def adjoint(self) -> "FlankedKick":
        return FlankedKick(self.lowerings, -self.eta, self.raisings)

    def __str__(self) -> str:
        parts = Monomial(self.raisings, 0), Kick(self.eta), Monomial(0, self.lowerings)
        return " ".join(str(part) for part in parts if part != IDENTITY)


@dataclass(frozen=True)
class Built:
    """Any other operator, as a function that gives its dense or sparse matrix for a cutoff."""

    build: Callable[[int], Any]
    is_adjoint: bool = False

    def diagonals(self, cutoff: int) -> Diagonals:
        matrix = self.build(cutoff)
        return _diagonals_of(matrix.conj().T if self.is_adjoint else matrix)

    def adjoint(self) -> "Built":
        return Built(self.build, not self.is_adjoint)

    def __str__(self) -> str:
        return "a function of the mode"


@dataclass(frozen=True)
class FiniteMatrix:
    """A matrix on the first Fock levels, which is zero on all others, such as a projector.

    Its entries are held as bytes, so that it is immutable and equal to any other with the same entries.
    """

    rows: bytes
    columns: bytes
    values: bytes

    @classmethod
    def of(cls, matrix: Any) -> "FiniteMatrix":
        """From a sparse matrix."""
        entries = matrix.tocsr().tocoo()
        kept = np.flatnonzero(entries.data)
        kept = kept[np.lexsort((entries.col[kept], entries.row[kept]))]
        # Adding 0 turns −0 into 0.
        values = (entries.data[kept] + 0j).astype("<c16")
        return cls(
            entries.row[kept].astype("<i4").tobytes(), entries.col[kept].astype("<i4").tobytes(), values.tobytes()
        )

    @property
    def matrix(self) -> Any:
        """As SciPy's `coo_array`, on just the levels that it acts on."""
        from scipy import sparse

        rows, columns = (np.frombuffer(indices, "<i4") for indices in (self.rows, self.columns))
        size = int(max(rows.max(initial=0), columns.max(initial=0))) + 1
        return sparse.coo_array((np.frombuffer(self.values, "<c16"), (rows, columns)), shape=(size, size), copy=True)

    @property
    def size(self) -> int:
        return int(self.matrix.shape[0])

    def corner(self, cutoff: int) -> Any:
        """As a sparse matrix of this size."""
        matrix = self.matrix.tocsr()
        matrix.resize((cutoff, cutoff))
        return matrix

    def diagonals(self, cutoff: int) -> Diagonals:
        return _diagonals_of(self.corner(cutoff))

    def adjoint(self) -> "FiniteMatrix":
        return FiniteMatrix.of(self.matrix.conj().T)

    def __str__(self) -> str:
        return "a matrix on the Fock levels"


def _diagonals_of(matrix: Any) -> Diagonals:
    rows, columns = matrix.nonzero()
    return {step: matrix.diagonal(-step) for step in np.unique(rows - columns).tolist()}


@dataclass(frozen=True, eq=False)
class Term:
    """coefficient(t) × matrix ⊗ factors[0] ⊗ factors[1] ⊗ …"""

    matrix: Array
    """On the levels."""
    factors: tuple[Factor, ...]
    coefficient: Callable[[float], complex] | None = None
    """None if it is constant."""
    recoil: Recoil | None = None
    """If the terms of a jump have one, it stands for all those that `algebra.in_each_direction` lists."""

    @property
    def leaves_the_modes_alone(self) -> bool:
        return all(factor == IDENTITY for factor in self.factors) and not self.recoil

    def among(self, mode_count: int) -> "Term":
        """With 1 for each mode that it does not yet name."""
        return replace(self, factors=(*self.factors, *[IDENTITY] * (mode_count - len(self.factors))))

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
        if self.recoil:
            return "a photon's recoil"
        return f"a {kind} in {' ⊗ '.join(map(str, self.factors))}"


Operator = tuple[Term, ...]
"""Their sum."""
