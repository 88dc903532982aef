"""Any master equation of one mode, on the entries ⟨i, m|ρ|j, n⟩ with m, n < cutoff and |m − n| ≤ width.

Here i and j are levels of the few-level system, and m and n are Fock numbers. The unknowns are the real numbers X = Re
ρ + Im ρ. Since ρ is Hermitian, they give it back as

    ρ = ((1 + i) X + (1 − i) Xᵀ)/2,

and the master equation becomes dX/dt = L X with a real, sparse L. The unknowns are ordered by m + n, then by |m − n|,
then by the levels, so that every term lies near the diagonal of L and a banded LU factorisation applies.

This is the method `fock` for terms that are not linear. `band_state` finds the steady state, and
`qbench.exact.control.band` chooses the size and computes curves and spectra.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.schur_preconditioner import Lattice
from qbench.exact.solvers.truncated import Generator, Piece, Truncation, merged
from qbench.model.equation import Equation
from qbench.model.limits import Cost, spend
from qbench.model.terms import Operator

AN_ENTRY = Cost(1.5e-7, 9e-8)  # the cost of assembling one entry of the generator
_ENTRIES_A_TERM = 2e4  # the overhead of one term, as a number of entries


class Size(NamedTuple):
    cutoff: int
    width: int

    def __str__(self) -> str:
        return f"cutoff {self.cutoff:,}, band {self.width}"


def unknowns(level_count: int, size: Size) -> float:
    width = min(size.width, size.cutoff - 1)
    return level_count**2 * (float(size.cutoff) * (2 * width + 1) - width * (width + 1))


class Band:
    """The index set of the band, with the assembly of generators and the reading of states on it.

    A state is a flat array X, which is real if ρ is Hermitian. Several states are the rows of a matrix. A *pair* is one
    (m, n) of the band, and has d² unknowns for d levels. The arrays `m` and `n` list the pairs in order.
    """

    def __init__(self, level_count: int, size: Size) -> None:
        count = unknowns(level_count, size)
        spend(AN_ENTRY.times(count, count), f"fock ({size})")
        self.level_count = level_count
        self.cutoff = size.cutoff
        self.width = min(size.width, size.cutoff - 1)
        m, offset = np.divmod(np.arange(self.cutoff * (2 * self.width + 1)), 2 * self.width + 1)
        n = m + offset - self.width
        inside = np.flatnonzero((n >= 0) & (n < self.cutoff))
        order = inside[np.lexsort((np.abs(m - n)[inside], (m + n)[inside]))]
        self.m = m[order]
        self.n = n[order]
        self._places = np.full(len(m), -1)
        self._places[order] = np.arange(len(order))
        self.length = len(order) * level_count**2

    @property
    def size(self) -> Size:
        return Size(self.cutoff, self.width)

    def holds(self, m: Array, n: Array) -> Array:
        return (np.minimum(m, n) >= 0) & (np.maximum(m, n) < self.cutoff) & self._are_near(m, n)

    def _are_near(self, m: Array, n: Array) -> Array:
        return np.abs(m - n) <= self.width

    def _pair(self, m: Array, n: Array) -> Array:
        return self._places[m * (2 * self.width + 1) + n - m + self.width]

    def index(self, i: Array, m: Array, j: Array, n: Array) -> Array:
        """Return the index of the unknown ⟨i, m|X|j, n⟩."""
        return (self._pair(m, n) * self.level_count + i) * self.level_count + j

    @cached_property
    def transposed(self) -> Array:
        """For each unknown, the index of the transposed entry."""
        levels = np.arange(self.level_count)
        return self.index(levels, self.n[:, None, None], levels[:, None], self.m[:, None, None]).ravel()

    @cached_property
    def diagonal(self) -> Array:
        """The indices of the populations, as [n, level]."""
        n = np.arange(self.cutoff)[:, None]
        levels = np.arange(self.level_count)
        return self.index(levels, n, levels, n)

    def lattice(self, kept: Array) -> Lattice:
        """Describe the unknowns `kept`, which must include every population, for the `SchurPreconditioner`."""
        pairs = np.maximum(self.m, self.n) * self.cutoff + np.minimum(self.m, self.n)
        quanta = np.arange(self.cutoff)[:, None]
        return Lattice(self.for_each_unknown(pairs)[kept], np.searchsorted(kept, self.diagonal), quanta)

    def for_each_unknown(self, by_pair: Array) -> Array:
        return np.repeat(by_pair, self.level_count**2)

    def entries(self, states: Array) -> Array:
        """Convert X to the entries of ρ itself. `from_entries` is the inverse."""
        return (0.5 + 0.5j) * states + (0.5 - 0.5j) * states[..., self.transposed]

    def from_entries(self, entries: Array) -> Array:
        return (0.5 - 0.5j) * entries + (0.5 + 0.5j) * entries[..., self.transposed]

    def from_matrix(self, matrix: Matrix) -> Array:
        """Return the state of a matrix on levels ⊗ mode, without its entries outside the band."""
        given = sparse.coo_array(matrix)
        i, m = np.divmod(given.row, matrix.shape[0] // self.level_count)
        j, n = np.divmod(given.col, matrix.shape[0] // self.level_count)
        held = self.holds(m, n)
        entries = np.zeros(self.length, complex)
        entries[self.index(i[held], m[held], j[held], n[held])] = given.data[held]
        return self.from_entries(entries)

    def adopted(self, other: "Band", state: Array) -> Array:
        """Return a state of another band, padded with zeros or truncated to this one."""
        held = self.holds(other.m, other.n)
        blocks = np.zeros((len(self.m), self.level_count**2), state.dtype)
        blocks[self._pair(other.m[held], other.n[held])] = state.reshape(len(other.m), -1)[held]
        return blocks.ravel()

    def matrices(self, states: Array, cutoff: int) -> Array:
        """Return ρ within a cutoff, as [state, level, n, level, n]."""
        d = self.level_count
        held = np.maximum(self.m, self.n) < cutoff
        matrices = np.zeros((len(states), cutoff, cutoff, d, d), complex)
        matrices[:, self.m[held], self.n[held]] = self.entries(states).reshape(len(states), -1, d, d)[:, held]
        return matrices.transpose(0, 3, 1, 4, 2)

    def populations(self, states: Array) -> Array:
        """Return P(n), as [..., n]."""
        return states[..., self.diagonal].sum(axis=-1).real

    def few_level(self, states: Array) -> Array:
        """Return the reduced density matrix of the levels, as [..., row, column]."""
        blocks = states.reshape(*states.shape[:-1], -1, self.level_count, self.level_count)
        reduced = blocks[..., self.m == self.n, :, :].sum(axis=-3)
        return (0.5 + 0.5j) * reduced + (0.5 - 0.5j) * np.swapaxes(reduced, -1, -2)

    def observable(self, operator: Operator) -> Array:
        """Return the row whose product with a state is Tr(Oρ)."""
        row = np.zeros((len(self.m), self.level_count**2), complex)
        for term in operator:
            for step, values in term.factors[0].diagonals(self.cutoff).items():
                if abs(step) <= self.width:
                    m = np.arange(len(values)) + max(-step, 0)
                    row[self._pair(m, m + step)] += np.outer(values, term.matrix.T)
        return self.entries(row.ravel())

    def reader(self, operators: Iterable[Operator]) -> Callable[[Array], Array]:
        """Return the map from states [time, unknown] to their expectation values [operator, time]."""
        rows = sparse.vstack([sparse.csr_array(self.observable(operator)[None]) for operator in operators], "csr")
        return lambda states: rows @ states.T

    def _two_sided_product(self, left: Matrix, right: Matrix) -> Matrix:
        """Return the matrix on the pairs of ρ → FρG†, for F = `left` and G = `right` on the mode alone.

        Entries that would leave the band are dropped.
        """
        right_steps, right_values = _by_source(right)
        on_the_right = right_values[:, self.n].conj()
        n = self.n + right_steps[:, None]
        triplets = [(np.zeros(0, complex), np.zeros(0, int), np.zeros(0, int))]
        for step, values in zip(*_by_source(left), strict=True):
            weights = values[self.m] * on_the_right
            which, source = np.nonzero((weights != 0) & self._are_near(self.m + step, n))
            triplets.append((weights[which, source], self._pair(self.m[source] + step, n[which, source]), source))
        data, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
        return sparse.csr_array((data, (rows, columns)), shape=(len(self.m),) * 2)

    def _superoperator(self, left: Iterable[Piece], jump_pairs: Iterable[tuple[Piece, Piece]]) -> Matrix:
        """Return the complex matrix of Sρ = Σ Gρ + ½ Σ cρc′† on the entries of ρ.

        G runs over `left`, and (c, c′) over `jump_pairs`. The Lindblad generator is Sρ + (Sρ)†.
        """
        one = Piece(np.eye(self.level_count), sparse.eye_array(self.cutoff, format="csr"))
        pairs = [(1.0, piece, one) for piece in merged(left)] + [(0.5, *pair) for pair in jump_pairs]
        entry_count = sum(self._entry_count(first, second) for _, first, second in pairs)
        spend(AN_ENTRY.times(entry_count + _ENTRIES_A_TERM * len(pairs), entry_count), f"fock ({self.size})")
        pieces = (
            Piece(share * np.kron(first.levels, second.levels.conj()), self._two_sided_product(first.mode, second.mode))
            for share, first, second in pairs
        )
        parts = [sparse.kron(piece.mode, sparse.coo_array(piece.levels), "coo") for piece in merged(pieces)]
        if not parts:
            return sparse.csr_array((self.length, self.length), dtype=complex)
        data, rows, columns = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col")
        )
        return sparse.csr_array((data, (rows, columns)), shape=(self.length, self.length))

    def _entry_count(self, first: Piece, second: Piece) -> float:
        steps = first.mode.nnz / self.cutoff * min(second.mode.nnz / self.cutoff, 2 * self.width + 1)
        return len(self.m) * steps * np.count_nonzero(first.levels) * np.count_nonzero(second.levels)

    def _plus_adjoint(self, half: Matrix) -> Matrix:
        """Return the real matrix of ρ → Sρ + (Sρ)† on X, given the matrix S on the entries of ρ.

        With T the permutation that transposes X, it is (Re S + T Re S T) + (Im S T − T Im S). In this order, a
        frequency cancels exactly on the populations before any rate is added to it.
        """
        transposed_index = self.transposed
        real = half.real.copy()
        imaginary = half.imag.copy()
        real.eliminate_zeros()
        imaginary.eliminate_zeros()
        whole = (real + real[transposed_index][:, transposed_index]) + (
            imaginary[:, transposed_index] - imaginary[transposed_index]
        )
        # Products with this matrix are limited by memory bandwidth, so 32-bit indices make them faster.
        return Matrix((whole.data, whole.indices.astype(np.int32), whole.indptr.astype(np.int32)), shape=whole.shape)

    def generator(self, truncation: Truncation) -> Generator:
        """Assemble dX/dt = L(t) X. A complex coefficient c(t) of a term S gives Re c times S, and Im c times iS."""
        constant = self._plus_adjoint(self._superoperator(*truncation.constant))
        varying = []
        for coefficient, left, jump_pairs in truncation.varying:
            half = self._superoperator(left, jump_pairs)
            varying.append((coefficient, self._plus_adjoint(half), self._plus_adjoint(1j * half)))
        return Generator(constant, varying)

    def constant_generator(self, equation: Equation, drop_tolerance: float = 0.0) -> Matrix:
        return self.generator(Truncation.of(equation, self.cutoff, drop_tolerance)).constant

    def times_from_the_left(self, pieces: Iterable[Piece], state: Array) -> Array:
        """Return the state of Oρ, where O is the sum of the pieces. It is complex, since Oρ is not Hermitian."""
        return self.from_entries(self._superoperator(pieces, []) @ self.entries(state))


def _by_source(matrix: Matrix) -> tuple[Array, Array]:
    """Return the offsets k of a matrix's diagonals, and their entries ⟨n + k|·|n⟩ as [k, n]."""
    entries = sparse.coo_array(matrix)
    steps, which = np.unique(entries.row.astype(int) - entries.col, return_inverse=True)
    values = np.zeros((len(steps), matrix.shape[0]), complex)
    values[which, entries.col] = entries.data
    return steps, values
