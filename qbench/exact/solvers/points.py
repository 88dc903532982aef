"""The phase-space equation on the points of a `MarchingSpace`, as radial matrices times matrices on the components."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.finite_differences import Radii
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.superoperators import Couplings, Superoperators
from qbench.model.terms import LOWERING, RAISING

_TERMS = 7  # the bath, the levels, the turning, and the shift and the push from either neighbour
_POINTS_AT_ONCE = 3000  # whose terms stay in the processor's cache


def interleaved(matrix: Array) -> Array:
    """Applies a complex matrix to rows of complex numbers that are viewed as real ones."""
    return np.kron(matrix.real.T, np.eye(2)) + np.kron(matrix.imag.T, [[0, 1], [-1, 0]])


class _Part(NamedTuple):
    """Some rows of the radial factors, and the points that they read."""

    rows: slice
    read: slice
    matrix: Matrix

    def in_place(self, point_count: int) -> Matrix:
        matrix = self.matrix
        columns = matrix.indices + _TERMS * self.read.start
        return Matrix((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], _TERMS * point_count))


class Points:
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
        """Each harmonic k reads k + step, by the matrix for the parity of that. Harmonic 0 reads by `first`."""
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
        one = sparse.eye_array(self.grid.count, format="csr")
        return self._along_r(step, one, one, one if step > 0 else None)

    def _laplacian(self) -> Matrix:
        """Harmonic 0 counts half, here and wherever it reads itself, since its mirror image is added to it."""
        grid = self.grid
        even, odd = (grid.curvature(sign) + sparse.diags_array(1 / grid.radii) @ grid.slope(sign) for sign in (1, -1))
        return self._along_r(0, even, odd, grid.laplacian / 2) - sparse.diags_array((self.k / self.radii) ** 2)

    def _push(self, step: int) -> Matrix:
        grid = self.grid
        radial = self._along_r(step, grid.slope(1), grid.slope(-1), grid.divergence if step > 0 else None)
        angular = np.where(self.k > 0, step * (self.k + step) / self.radii, 0)
        return radial + sparse.diags_array(angular) @ self.neighbour(step)

    def radial(self, rows: slice) -> Matrix:
        """The radial factor of every term, interleaved so that one product applies them all."""
        parts = [part for part in self._parts if part.rows.start < rows.stop and rows.start < part.rows.stop]
        whole = sparse.vstack([part.in_place(len(self.k)) for part in parts], "csr")
        return whole[rows.start - parts[0].rows.start : rows.stop - parts[0].rows.start]

    @cached_property
    def _parts(self) -> list[_Part]:
        whole = self._whole()
        parts = []
        for start in range(0, len(self.k), _POINTS_AT_ONCE):
            rows = whole[start : start + _POINTS_AT_ONCE]
            read = slice(rows.indices.min() // _TERMS, rows.indices.max() // _TERMS + 1)
            parts.append(
                _Part(slice(start, start + rows.shape[0]), read, rows[:, _TERMS * read.start : _TERMS * read.stop])
            )
        return parts

    def _whole(self) -> Matrix:
        grid = self.grid
        r = sparse.diags_array(grid.radii)
        even, odd = (2 * sparse.eye_array(grid.count) + r @ grid.slope(sign) for sign in (1, -1))
        friction = self._along_r(0, even, odd, grid.divergence @ r / 2)
        bath = self.maps.equation.damping / 2 * friction + self.thermal / 4 * self._laplacian()
        own = [bath, sparse.diags_array(np.where(self.k > 0, 1, 0.5)), sparse.diags_array(1.0 * self.k)]
        shifts = [sparse.diags_array(self.radii) @ self.neighbour(step) for step in (1, -1)]
        parts = [*own, *shifts, self._push(1), self._push(-1)]
        joined = sparse.hstack(parts, "csr")
        term, point = np.divmod(joined.indices, len(self.k))
        return Matrix((joined.data, point * _TERMS + term, joined.indptr), shape=joined.shape)

    def _of_couplings(self, couplings: Couplings) -> list[Array]:
        raising = couplings[RAISING]
        lowering = couplings[LOWERING]
        return [raising.shift, lowering.shift, 0.25j * raising.force, -0.25j * lowering.force]

    def on_components(self, shift: complex) -> list[Array]:
        """The other factor of each term of L − shift."""
        one = np.eye(self.maps.components)
        return [one, self.maps.free - shift * one, 1j * one, *self._of_couplings(self.maps.couplings)]

    def with_mirror_image(self, half: Array) -> Array:
        """Harmonic 0 also reads harmonic −1."""
        first = half[:, : self.grid.count]
        first += first[::-1].conj()
        return half

    def applied(self, field: Array, matrices: list[Array]) -> Array:
        """`matrices` holds, for each side, the `interleaved` factors on the components, side by side."""
        result = np.empty_like(field)
        width = 2 * field.shape[-1]
        for side, matrix in enumerate(matrices):
            for rows, read, radial in self._parts:
                result[side, rows] = (radial @ (field[side, read].view(float) @ matrix).reshape(-1, width)).view(
                    complex
                )
        return self.with_mirror_image(result)

    def matrices(self, shift: complex, sides: int) -> list[Array]:
        return [np.hstack(list(map(interleaved, self.on_components(one)))) for one in (shift, np.conj(shift))[:sides]]

    def generated(self, field: Array, shift: complex) -> Array:
        """(L − shift) times it."""
        return self.applied(field, self.matrices(shift, len(field)))

    def coupled(self, field: Array, couplings: Couplings) -> Array:
        zeros = [np.zeros((self.maps.components,) * 2)] * 3
        return self.applied(field, [np.hstack(list(map(interleaved, zeros + self._of_couplings(couplings))))])

    def heated(self, field: Array) -> Array:
        """∇²/4 times a Hermitian field."""
        return self.with_mirror_image((self._laplacian() @ field[0])[None] / 4)
