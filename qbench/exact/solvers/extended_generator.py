"""The generator on a band, assembled from the operators in double-double arithmetic.

Rounding the entries of H and of the jumps still leaves a Lindblad equation. Rounding those of L does not: probability
then leaks at 1e-16 of the fastest rate, which competes with any rate that is as slow. So here

    Lρ = Sρ + (Sρ)†,        Sρ = −iHρ − ½ Σ c†cρ + ½ Σ cρc†

is assembled with every product of two operators kept to 32 digits, c†c among them. `refined_null_vector` forms its
residuals with the result.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.double_double import DoubleDouble, DoubleDoubleMatrix, complex_product
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.band import Band
from qbench.exact.solvers.truncated import Piece, Truncation
from qbench.model.limits import Cost, spend

_PRODUCT_COST = Cost(6e-7, 3e-7)  # of multiplying two entries and adding the product to the generator


def _in_columns(starts: Array, columns: Array) -> tuple[Array, Array]:
    """List the entries in these columns of a compressed matrix, whose index pointer is `starts`.

    For each entry, the result gives the position of its column in `columns`, and its own position in the data.
    """
    counts = np.diff(starts)[columns]
    owners = np.repeat(np.arange(len(columns)), counts)
    return owners, np.arange(len(owners)) + (starts[columns] - np.cumsum(counts) + counts)[owners]


def _halved(values: DoubleDouble) -> DoubleDouble:
    return DoubleDouble(values.high / 2, values.low / 2)


@dataclass(frozen=True, eq=False)
class _Assembly:
    """Assembles each term Sρ + (Sρ)† of a generator on the unknowns `kept` of a band.

    An unknown is ⟨ket|ρ|bra⟩, where the ket and the bra are indices of the space levels ⊗ mode.
    """

    band: Band
    kept: Array

    @cached_property
    def kets_and_bras(self) -> tuple[Array, Array]:
        band = self.band
        pair, i, j = np.unravel_index(self.kept, (len(band.m), band.level_count, band.level_count))
        return i * band.cutoff + band.m[pair], j * band.cutoff + band.n[pair]

    def _spend(self, products: float) -> None:
        spend(_PRODUCT_COST.times(products, products), f"fock ({self.band.size}) in extended precision")

    def _holds(self, kets: Array, bras: Array) -> Array:
        return self.band.holds(kets % self.band.cutoff, bras % self.band.cutoff)

    def _plus_adjoint(self, values: DoubleDouble, kets: Array, bras: Array, sources: Array) -> DoubleDoubleMatrix:
        """Return Sρ + (Sρ)† as a real matrix on X = Re ρ + Im ρ.

        The `values` are the entries of S that lead from the unknowns `sources` to ⟨ket|ρ|bra⟩. With T the permutation
        that transposes X, the matrix is Re S + T Re S T + Im S T − T Im S.
        """
        band = self.band
        transposed_index = band.transposed
        rows = band.index(*np.divmod(kets, band.cutoff), *np.divmod(bras, band.cutoff))
        columns = self.kept[sources]
        places = np.full(band.length, -1)
        places[self.kept] = np.arange(len(self.kept))
        entries = DoubleDouble.joined([values.real, values.real, values.imag, -values.imag])
        all_rows = places[np.r_[rows, transposed_index[rows], rows, transposed_index[rows]]]
        all_columns = places[np.r_[columns, transposed_index[columns], transposed_index[columns], columns]]
        is_kept = (entries.high != 0) & (all_rows >= 0) & (all_columns >= 0)
        return DoubleDoubleMatrix(entries[is_kept], all_rows[is_kept], all_columns[is_kept], len(self.kept))

    def from_the_left(self, values: DoubleDouble, rows: Array, columns: Array) -> DoubleDoubleMatrix:
        """Assemble the term with Sρ = Gρ, from the entries of G, which must be sorted by column."""
        kets, bras = self.kets_and_bras
        starts = np.searchsorted(columns, np.arange(self.band.level_count * self.band.cutoff + 1))
        self._spend(np.diff(starts)[kets].sum())
        sources, places = _in_columns(starts, kets)
        is_held = self._holds(rows[places], bras[sources])
        sources = sources[is_held]
        places = places[is_held]
        return self._plus_adjoint(values[places], rows[places], bras[sources], sources)

    def commutator(self, hamiltonian: Matrix) -> DoubleDoubleMatrix:
        """Assemble the term with Sρ = −iHρ. H is first made exactly Hermitian, or it would not conserve probability."""
        entries = sparse.csc_array((hamiltonian + hamiltonian.conj().T) / 2).tocoo()
        return self.from_the_left(DoubleDouble.of(-1j * entries.data), entries.row, entries.col)

    def loss(self, jump: Matrix, other: Matrix) -> DoubleDoubleMatrix:
        """Assemble the term with Sρ = −½ c′†c ρ, for two terms c and c′ of one jump."""
        adjoint = other.tocoo()
        self._spend(np.diff(jump.indptr)[adjoint.row].sum())
        first, second = _in_columns(jump.indptr, adjoint.row)
        products = -_halved(complex_product(adjoint.data[first].conj(), jump.data[second]))
        size = jump.shape[0]
        places, groups = np.unique(
            jump.indices[second].astype(np.int64) * size + adjoint.col[first], return_inverse=True
        )
        real = products.real.summed(groups, len(places))
        imaginary = products.imag.summed(groups, len(places))
        values = DoubleDouble(real.high + 1j * imaginary.high, real.low + 1j * imaginary.low)
        return self.from_the_left(values, places % size, places // size)

    def jump_term(self, jump: Matrix, other: Matrix) -> DoubleDoubleMatrix:
        """Assemble the term with Sρ = ½ cρc′†, for two terms c and c′ of one jump."""
        kets, bras = self.kets_and_bras
        on_kets = sparse.csc_array(jump)
        on_bras = sparse.csc_array(other)
        self._spend(np.diff(on_kets.indptr)[kets].astype(float) @ np.diff(on_bras.indptr)[bras])
        sources, left = _in_columns(on_kets.indptr, kets)
        which, right = _in_columns(on_bras.indptr, bras[sources])
        is_held = self._holds(on_kets.indices[left[which]], on_bras.indices[right])
        which = which[is_held]
        left = left[which]
        right = right[is_held]
        values = _halved(complex_product(on_kets.data[left], on_bras.data[right].conj()))
        return self._plus_adjoint(values, on_kets.indices[left], on_bras.indices[right], sources[which])


def _as_matrix(piece: Piece) -> Matrix:
    return Matrix(sparse.kron(sparse.coo_array(piece.levels), piece.mode, "csr"), dtype=complex)


def extended_generator(band: Band, kept: Array, truncation: Truncation) -> DoubleDoubleMatrix:
    """Return the rows and columns `kept` of the constant part of `Band.generator`, to 32 digits."""
    # The transpose of an unknown that is left out may be kept, and needs the same entries of S.
    assembly = _Assembly(band, np.union1d(kept, band.transposed[kept]))
    left, jump_pairs = truncation.constant
    # The pieces of −iH come first. Those of c†c, one for each pair, are already rounded, and so are formed again.
    zero = Matrix((band.level_count * band.cutoff,) * 2, dtype=complex)
    hamiltonian = 1j * sum(map(_as_matrix, left[: len(left) - len(jump_pairs)]), zero)
    whole = DoubleDoubleMatrix.sum_of([assembly.commutator(hamiltonian)])
    for pieces in jump_pairs:
        jump, other = map(_as_matrix, pieces)
        whole = DoubleDoubleMatrix.sum_of([whole, assembly.loss(jump, other), assembly.jump_term(jump, other)])
    is_kept = np.isin(assembly.kept, kept)
    places = np.cumsum(is_kept) - 1
    inside = is_kept[whole.rows] & is_kept[whole.columns]
    return DoubleDoubleMatrix(
        whole.values[inside], places[whole.rows[inside]], places[whole.columns[inside]], len(kept)
    )
