"""Pure states at a Fock cutoff, for an equation without jumps.

The Schrödinger equation dψ/dt = −iH(t)ψ needs only dN unknowns for d levels and a cutoff N. `Kets` offers the same
methods as `Band`, so the time integration in `qbench.exact.control.band` works on either.
"""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.band import Size
from qbench.exact.solvers.truncated import Generator, Piece, Truncation, on_the_mode
from qbench.model.terms import Operator


class Kets:
    """The space of kets below a cutoff. A state is ψ[n, level], flattened, and several are the rows of a matrix."""

    def __init__(self, level_count: int, cutoff: int) -> None:
        self.level_count = level_count
        self.cutoff = cutoff
        self.length = level_count * cutoff

    @property
    def size(self) -> Size:
        return Size(self.cutoff, self.cutoff - 1)

    def _as_matrix(self, pieces: Iterable[Piece]) -> Matrix:
        zero = Matrix((self.length, self.length), dtype=complex)
        return sum((Matrix(sparse.kron(piece.mode, sparse.coo_array(piece.levels))) for piece in pieces), zero)

    def generator(self, truncation: Truncation) -> Generator:
        varying = [(coefficient, self._as_matrix(left)) for coefficient, left, _ in truncation.varying]
        return Generator(
            self._as_matrix(truncation.constant[0]), [(one, matrix, 1j * matrix) for one, matrix in varying]
        )

    def from_ket(self, ket: Array) -> Array:
        """Return the state of a ket [level, n], padded with zeros or truncated to this cutoff."""
        held = ket.T[: self.cutoff].ravel()
        return np.pad(held, (0, self.length - len(held))).astype(complex)

    def adopted(self, other: "Kets", state: Array) -> Array:
        return self.from_ket(state.reshape(-1, self.level_count).T)

    def _split(self, states: Array) -> Array:
        return states.reshape(*states.shape[:-1], self.cutoff, self.level_count)

    def matrices(self, states: Array, cutoff: int) -> Array:
        """Return ψ within a cutoff, as [state, level, n]."""
        held = self._split(states)[:, :cutoff].transpose(0, 2, 1)
        return np.pad(held, [(0, 0), (0, 0), (0, cutoff - held.shape[2])])

    def populations(self, states: Array) -> Array:
        return np.sum(np.abs(self._split(states)) ** 2, axis=-1)

    def few_level(self, states: Array) -> Array:
        return np.einsum("...ni,...nj->...ij", self._split(states), self._split(states).conj())

    def reader(self, operators: Iterable[Operator]) -> Callable[[Array], Array]:
        """Return the map from states [time, unknown] to their expectation values ⟨ψ|O|ψ⟩, as [operator, time]."""
        matrices = [
            self._as_matrix(Piece(term.matrix, on_the_mode(term.factors[0], self.cutoff)) for term in operator)
            for operator in operators
        ]
        return lambda states: np.array([np.sum(states.T.conj() * (matrix @ states.T), axis=0) for matrix in matrices])
