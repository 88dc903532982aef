"""The operators of an equation of one mode, truncated to a Fock cutoff, as sparse matrices.

Any Lindblad equation can be written as

    dρ/dt = Sρ + (Sρ)†,        Sρ = Gρ + ½ Σ cρc†,        G = −iH − ½ Σ c†c,

and without jumps a ket obeys dψ/dt = Gψ. `Truncation` holds G and the jumps c as sums of Kronecker products, grouped by
their dependence on time. From it, `Band` and `Kets` each assemble a `Generator` on their own unknowns.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.matrix import Matrix
from qbench.model.algebra import in_each_direction
from qbench.model.equation import Equation
from qbench.model.terms import Factor, FiniteMatrix, Kick, Term

Coefficient = Callable[[float], complex]
HEATING_TOLERANCE = 0.2
"""The share of a jump's heating that may be neglected, in units of the drop tolerance.

Half is allowed to the quadrature over a photon's directions, and half to the dropped diagonals of its kick."""
_LONGEST_RESONANT_STEP = 4  # in quanta; a step this short may be resonant, so it is kept however weak it is


class Piece(NamedTuple):
    """The Kronecker product of a dense matrix on the levels and a sparse one on the mode."""

    levels: Array
    mode: Matrix


def on_the_mode(factor: Factor, cutoff: int, drop_tolerance: float = 0.0) -> Matrix:
    """Return a factor as a sparse matrix at this cutoff, without its negligible diagonals.

    A kick loses the diagonals that lie wholly below `drop_tolerance`. Any other factor loses only distant diagonals
    that are below `drop_tolerance` times its largest off-diagonal entry. A finite matrix loses none.
    """
    if isinstance(factor, FiniteMatrix):
        return Matrix(factor.corner(cutoff))
    diagonals = factor.diagonals(cutoff)
    if isinstance(factor, Kick):
        diagonals = {step: values for step, values in diagonals.items() if np.abs(values).max() > drop_tolerance}
    elif len(diagonals) > 1:
        sizes = {step: np.abs(values).max() for step, values in diagonals.items() if step}
        dropped = [
            step
            for step, size in sizes.items()
            if abs(step) > _LONGEST_RESONANT_STEP and size < drop_tolerance * max(sizes.values())
        ]
        diagonals = {step: values for step, values in diagonals.items() if step not in dropped}
    return _as_matrix(diagonals, cutoff)


def _as_matrix(diagonals: dict[int, Array], cutoff: int) -> Matrix:
    if not diagonals:
        return Matrix((cutoff, cutoff), dtype=complex)
    offsets = [-step for step in diagonals]
    values = list(diagonals.values())
    return sparse.diags_array(values, offsets=offsets, shape=(cutoff, cutoff), format="csr", dtype=complex)


def _truncated_kick(kick: Kick, cutoff: int, heating_tolerance: float) -> Matrix:
    """Return the kick of a jump operator, without the diagonals that add little to its heating.

    A kick spreads level n with the variance Σ_k k² |⟨n + k|kick|n⟩|² = η²(2n + 1). The diagonals ±k are dropped if at
    every n their share of that sum is below `heating_tolerance`.
    """
    diagonals = {}
    for step, values in kick.diagonals(cutoff).items():
        spread = step**2 * np.abs(values) ** 2 / (2 * np.arange(len(values)) + 1)
        if step == 0 or 2 * spread.max() > heating_tolerance * abs(kick.eta) ** 2:
            diagonals[step] = values
    return _as_matrix(diagonals, cutoff)


def merged(pieces: Iterable[Piece]) -> list[Piece]:
    """Sum the pieces whose matrices on the levels are proportional, as those of a photon's recoil are."""
    sums: dict[bytes, Piece] = {}
    for levels, mode in pieces:
        largest = levels.flat[np.argmax(np.abs(levels))]
        if largest:
            shape = levels / largest + 0j
            key = shape.tobytes()
            sums[key] = Piece(shape, sums[key].mode + largest * mode if key in sums else largest * mode)
    return list(sums.values())


def _product(first: Coefficient | None, second: Coefficient | None, time: float) -> complex:
    return (first(time) if first else 1.0) * (second(time) if second else 1.0).conjugate()


@dataclass(frozen=True, eq=False)
class Truncation:
    """The operator G = −iH − ½ Σ c†c and the jumps c at one cutoff, as lists of `Piece`.

    c†c is the product of the truncated operators, as in QuTiP, so that the cutoff loses no probability.
    """

    constant: tuple[list[Piece], list[tuple[Piece, Piece]]]
    """The pieces of G, and the pairs of pieces of each jump."""
    varying: list[tuple[Coefficient, list[Piece], list[tuple[Piece, Piece]]]]
    """The same for each function of time."""

    @classmethod
    def of(cls, equation: Equation, cutoff: int, drop_tolerance: float = 0.0) -> "Truncation":
        """Truncate an equation.

        A jump Σ f_i(t) c_i contributes each pair of its terms, c_i ρ c_j† and −½ c_j† c_i, with the coefficient f_i
        f_j*. In the constant part of G, the pieces of −iH come first, and then one piece for each pair.
        """
        heating_tolerance = HEATING_TOLERANCE * drop_tolerance / 2
        in_hamiltonian = cache(partial(on_the_mode, cutoff=cutoff, drop_tolerance=drop_tolerance))
        in_jumps = cache(partial(_truncated_kick, cutoff=cutoff, heating_tolerance=heating_tolerance))

        def piece(term: Term) -> Piece:
            factor = term.factors[0]
            return Piece(term.matrix, in_jumps(factor) if isinstance(factor, Kick) else in_hamiltonian(factor))

        Key: TypeAlias = tuple[Coefficient | None, Coefficient | None]
        parts: dict[Key, tuple[list[Piece], list[tuple[Piece, Piece]]]] = defaultdict(lambda: ([], []))
        for term in equation.whole_hamiltonian:
            parts[term.coefficient, None][0].append(Piece(-1j * term.matrix, in_hamiltonian(term.factors[0])))
        for jump in in_each_direction(equation.all_jumps, cutoff, heating_tolerance):
            for first in jump:
                for second in jump:
                    left, jump_pairs = parts[first.coefficient, second.coefficient]
                    loss = Matrix(piece(second).mode.conj().T @ piece(first).mode)
                    left.append(Piece(-0.5 * second.matrix.conj().T @ first.matrix, loss))
                    jump_pairs.append((piece(first), piece(second)))
        constant = parts.pop((None, None), ([], []))
        varying = [(partial(_product, *key) if key[1] else key[0], *part) for key, part in parts.items()]
        return cls(constant, varying)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Generator:
    """The linear equation dx/dt = (constant + Σ (Re c(t) × first + Im c(t) × second)) x.

    The sum runs over the triples (c, first, second) in `varying`.
    """

    constant: Matrix
    varying: list[tuple[Coefficient, Matrix, Matrix]]

    @property
    def matrices(self) -> list[Matrix]:
        return [self.constant, *(matrix for _, *pair in self.varying for matrix in pair)]

    def weights(self, time: float) -> list[float]:
        """Return the real coefficient of each of the `matrices` at this time."""
        weights = [1.0]
        for coefficient, _, _ in self.varying:
            value = coefficient(time)
            weights += [value.real, value.imag]
        return weights

    def at(self, time: float) -> Matrix:
        weighted = zip(self.weights(time)[1:], self.matrices[1:], strict=True)
        return sum((weight * matrix for weight, matrix in weighted if weight), self.constant)

    def restricted(self, kept: Array) -> "Generator":
        if len(kept) == self.constant.shape[0]:
            return self
        varying = [(function, first[kept][:, kept], second[kept][:, kept]) for function, first, second in self.varying]
        return Generator(self.constant[kept][:, kept], varying)
