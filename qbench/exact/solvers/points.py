"""The phase-space equation of `wigner` by finite differences in r, as an operator on the points of a `MarchingSpace`.

The generator is a sum of seven Kronecker products,

    L = Σ_t R_t ⊗ C_t,

where the sparse R_t acts on the points (k, r), and the small C_t on the components. The terms are the bath, the levels'
Liouvillian, the rotation ik, and the commutator and anticommutator with the coupling from each of the harmonics k ± 1.
The radial terms of harmonic 0 are written as the divergence of a flux, so that probability is conserved exactly.
`marching_space` and `marching_resolvent` apply L without forming the sum.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.finite_differences import Radii
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.superoperators import Couplings, Superoperators
from qbench.model.terms import LOWERING, RAISING

_TERMS = 7  # the bath, the levels, the rotation, and the shift and the force from either neighbouring harmonic
_POINTS_AT_ONCE = 3000  # few enough that their terms stay in the processor's cache


def interleaved(matrix: Array) -> Array:
    """Return the real matrix that applies a complex one, from the right, to rows of (real, imaginary) pairs."""
    return np.kron(matrix.real.T, np.eye(2)) + np.kron(matrix.imag.T, [[0, 1], [-1, 0]])


class _Part(NamedTuple):
    """A block of rows of the radial factors, restricted to the columns of the points that those rows read."""

    rows: slice
    read: slice
    matrix: Matrix

    def in_place(self, point_count: int) -> Matrix:
        """Return these rows with their columns numbered among all the points."""
        matrix = self.matrix
        columns = matrix.indices + _TERMS * self.read.start
        return Matrix((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], _TERMS * point_count))


class Points:
    """The pairs (k, r) with k ≤ harmonics[r], ordered by k and then by r, and the generator on them.

    A field is an array [side, point, component], as described in `marching_space`.
    """

    def __init__(self, maps: Superoperators, grid: Radii, harmonics: Array) -> None:
        self.maps = maps
        self.grid = grid
        self.thermal = maps.equation.damping * (maps.equation.n_th + 0.5)
        self.firsts = np.searchsorted(harmonics, np.arange(harmonics[-1] + 1))
        """For each harmonic, the index of its first radius."""
        self.starts = np.cumsum(np.r_[0, grid.count - self.firsts])
        self.k = np.repeat(np.arange(len(self.firsts)), np.diff(self.starts))
        self.place = np.arange(len(self.k)) - (self.starts[:-1] - self.firsts)[self.k]
        """For each point, the index of its radius."""
        self.radii = grid.radii[self.place]
        self.last = self.starts[harmonics] + np.arange(grid.count) - self.firsts[harmonics]
        """For each radius, the point of its last harmonic."""

    def of_harmonic(self, k: int) -> slice:
        return slice(self.starts[k], self.starts[k + 1])

    def _along_r(self, step: int, even: Matrix, odd: Matrix, first: Matrix | None) -> Matrix:
        """Return the matrix by which each harmonic k reads harmonic k + step through a radial stencil.

        The stencil is `even` or `odd`, by the parity of the harmonic that is read. Harmonic 0 uses `first` instead, or
        reads nothing if that is None. Points that are not kept count as zero.
        """
        count = self.grid.count
        by_kind = sparse.vstack([even, odd, Matrix((count, count)) if first is None else first], "csr")
        read = self.k + step
        rows = by_kind[self.place + count * np.where(self.k == 0, 2, read % 2)]
        read = np.repeat(read, np.diff(rows.indptr))
        known = np.clip(read, 0, len(self.firsts) - 1)
        exists = (read == known) & (rows.indices >= self.firsts[known])
        columns = np.where(exists, rows.indices + (self.starts[:-1] - self.firsts)[known], 0)
        matrix = Matrix((rows.data * exists, columns, rows.indptr), shape=(len(self.k),) * 2)
        matrix.eliminate_zeros()
        return matrix

    def neighbour(self, step: int) -> Matrix:
        """Return the matrix by which harmonic k reads harmonic k + step at the same radius."""
        one = sparse.eye_array(self.grid.count, format="csr")
        return self._along_r(step, one, one, one if step > 0 else None)

    def _laplacian(self) -> Matrix:
        """Return ∂_r² + ∂_r/r − k²/r².

        Harmonic 0 counts half, here and wherever it reads itself, since `add_conjugate_harmonic` adds its conjugate.
        """
        grid = self.grid
        even, odd = (grid.curvature(sign) + sparse.diags_array(1 / grid.radii) @ grid.slope(sign) for sign in (1, -1))
        return self._along_r(0, even, odd, grid.laplacian / 2) - sparse.diags_array((self.k / self.radii) ** 2)

    def _force_derivative(self, step: int) -> Matrix:
        """Return ∂_r + (1 ± k)/r acting on harmonic k ± 1, where ± is the step. It multiplies the anticommutator."""
        grid = self.grid
        radial = self._along_r(step, grid.slope(1), grid.slope(-1), grid.divergence if step > 0 else None)
        angular = np.where(self.k > 0, step * (self.k + step) / self.radii, 0)
        return radial + sparse.diags_array(angular) @ self.neighbour(step)

    def radial(self, rows: slice) -> Matrix:
        """Return these rows of the radial factors, in the layout of `_radial_factors`."""
        parts = [part for part in self._parts if part.rows.start < rows.stop and rows.start < part.rows.stop]
        whole = sparse.vstack([part.in_place(len(self.k)) for part in parts], "csr")
        return whole[rows.start - parts[0].rows.start : rows.stop - parts[0].rows.start]

    @cached_property
    def _parts(self) -> list[_Part]:
        whole = self._radial_factors()
        parts = []
        for start in range(0, len(self.k), _POINTS_AT_ONCE):
            rows = whole[start : start + _POINTS_AT_ONCE]
            read = slice(rows.indices.min() // _TERMS, rows.indices.max() // _TERMS + 1)
            parts.append(
                _Part(slice(start, start + rows.shape[0]), read, rows[:, _TERMS * read.start : _TERMS * read.stop])
            )
        return parts

    def _radial_factors(self) -> Matrix:
        """Return all the R_t as one matrix with the columns [point, term], so that one product applies them all."""
        grid = self.grid
        r = sparse.diags_array(grid.radii)
        even, odd = (2 * sparse.eye_array(grid.count) + r @ grid.slope(sign) for sign in (1, -1))
        friction = self._along_r(0, even, odd, grid.divergence @ r / 2)
        bath = self.maps.equation.damping / 2 * friction + self.thermal / 4 * self._laplacian()
        own = [bath, sparse.diags_array(np.where(self.k > 0, 1, 0.5)), sparse.diags_array(1.0 * self.k)]
        shifts = [sparse.diags_array(self.radii) @ self.neighbour(step) for step in (1, -1)]
        parts = [*own, *shifts, self._force_derivative(1), self._force_derivative(-1)]
        joined = sparse.hstack(parts, "csr")
        term, point = np.divmod(joined.indices, len(self.k))
        return Matrix((joined.data, point * _TERMS + term, joined.indptr), shape=joined.shape)

    def _of_couplings(self, couplings: Couplings) -> list[Array]:
        raising = couplings[RAISING]
        lowering = couplings[LOWERING]
        return [raising.shift, lowering.shift, 0.25j * raising.force, -0.25j * lowering.force]

    def on_components(self, shift: complex) -> list[Array]:
        """Return the factors C_t of L − shift."""
        one = np.eye(self.maps.components)
        return [one, self.maps.free - shift * one, 1j * one, *self._of_couplings(self.maps.couplings)]

    def add_conjugate_harmonic(self, half: Array) -> Array:
        """Complete harmonic 0 in place, by adding the conjugate from the other side, which stands for harmonic −1."""
        first = half[:, : self.grid.count]
        first += first[::-1].conj()
        return half

    def applied(self, field: Array, matrices: list[Array]) -> Array:
        """Return Σ_t (R_t ⊗ C_t) times a field. For each side, `matrices` holds the `interleaved` C_t in one row."""
        result = np.empty_like(field)
        width = 2 * field.shape[-1]
        for side, matrix in enumerate(matrices):
            for rows, read, radial in self._parts:
                result[side, rows] = (radial @ (field[side, read].view(float) @ matrix).reshape(-1, width)).view(
                    complex
                )
        return self.add_conjugate_harmonic(result)

    def matrices(self, shift: complex, sides: int) -> list[Array]:
        """Return the factors of L − shift as `applied` takes them. The second side has the conjugate shift."""
        return [np.hstack(list(map(interleaved, self.on_components(one)))) for one in (shift, np.conj(shift))[:sides]]

    def generated(self, field: Array, shift: complex) -> Array:
        """Return (L − shift) times a field."""
        return self.applied(field, self.matrices(shift, len(field)))

    def coupled(self, field: Array, couplings: Couplings) -> Array:
        """Return the terms of these couplings alone, applied to a Hermitian field."""
        zeros = [np.zeros((self.maps.components,) * 2)] * 3
        return self.applied(field, [np.hstack(list(map(interleaved, zeros + self._of_couplings(couplings))))])

    def heated(self, field: Array) -> Array:
        """Return ∇²/4 times a Hermitian field, which is the term of unit heating."""
        return self.add_conjugate_harmonic((self._laplacian() @ field[0])[None] / 4)
