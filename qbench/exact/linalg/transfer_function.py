"""row @ (s − L)⁻¹ load along the imaginary axis, from Krylov spaces about a few shifts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import schur

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.linalg.arnoldi import arnoldi, repeated_gram_schmidt
from qbench.exact.linalg.banded_lu import SingularError, factorised, lu_cost, solve_seconds
from qbench.exact.linalg.matrix import Matrix
from qbench.model.limits import Cost, spend

_VECTORS = 48
_FEW_VECTORS = 12  # for a frequency by itself
_FEWER = 4  # vectors, in the projection that checks one
_RESIDUAL_SHARE = 0.01  # a residual counts as this much error, so that no narrow line is missed by both projections
_ROUNDING = 1e-13
_OFFSET = 0.1  # of a shift from the imaginary axis, in line widths. On it, ω = 0 would be singular


def _coefficients(projection: Array, distances: Array) -> Array:
    """(1 + distance × projection)⁻¹ e₁, as [vector, distance], by back substitution in its Schur form."""
    triangle, vectors = schur(projection, "complex")
    solved = np.zeros((len(triangle), len(distances)), complex)
    for row in reversed(range(len(triangle))):
        known = triangle[row, row + 1 :] @ solved[row + 1 :]
        solved[row] = (vectors[0, row].conj() - distances * known) / (1 + distances * triangle[row, row])
    return vectors @ solved


@dataclass(frozen=True, eq=False)
class _Projection:
    """With B = (shift − L)⁻¹, the resolvent is (1 + (s − shift)B)⁻¹B."""

    shift: complex
    projection: Array
    outputs: Array
    rest: float

    def at(self, omega: Array) -> tuple[Array, Array]:
        distances = -1j * omega - self.shift
        coefficients = _coefficients(self.projection, distances)
        values = self.outputs @ coefficients
        residual = self.rest * np.abs(distances * coefficients[-1])
        fewer = len(self.outputs) - _FEWER
        check = (
            self.outputs[:fewer] @ _coefficients(self.projection[:fewer, :fewer], distances) if self.rest else values
        )
        return values, np.abs(values - check) + (_RESIDUAL_SHARE * residual + _ROUNDING) * np.abs(values)


class TransferFunction:
    """`deflated` removes a vector's part along the steady state. `width` is that of the narrowest line expected."""

    def __init__(
        self, generator: Matrix, rhs: Array, row: Array, deflated: Callable[[Array], Array], width: float, work: str
    ) -> None:
        self._generator = generator
        self._load = rhs
        self._row = row
        self._deflated = deflated
        self._width = width
        self._work = work
        self._projections: list[_Projection] = []

    def _project(self, omega: float, vectors: int) -> _Projection:
        generator = self._generator
        solving = Cost(vectors * 3 * solve_seconds(generator), 2e-8 * vectors * len(self._load))
        spend(lu_cost(generator, is_complex=True) + solving, self._work)
        shift = _OFFSET * self._width - 1j * omega
        try:
            solve = factorised(sparse.csr_array(shift * sparse.eye_array(len(self._load)) - generator))
        except SingularError:
            raise UnconvergedError("The spectrum has a line with no width.") from None
        start = self._deflated(solve(self._load))
        norm = float(np.linalg.norm(start))
        basis, projection, rest, *_ = arnoldi(
            lambda vector: self._deflated(solve(vector)), start / norm, vectors, repeated_gram_schmidt
        )
        is_invariant = len(basis) < vectors
        outside = 0.0 if is_invariant else float(np.linalg.norm(rest))
        return _Projection(shift, projection, norm * (basis @ self._row), outside)

    def at(self, omega: Array, rtol: float, atol: float) -> tuple[Array, Array]:
        """Twice its real part at s = −iω, and the error of that."""
        spend(Cost(1e-5, 2e-6).times(len(omega), len(omega)), self._work)
        values = np.zeros(len(omega))
        errors = np.full(len(omega), np.inf if self._load.any() else 0.0)
        is_open = errors > 0
        known = iter(list(self._projections))
        while is_open.any():
            wanted = np.flatnonzero(is_open)
            projection = next(known, None)
            if projection is None:
                middle = wanted[np.argsort(omega[wanted])[len(wanted) // 2]]
                is_alone = len(wanted) == 1
                projection = self._project(omega[middle], _FEW_VECTORS if is_alone else _VECTORS)
                self._projections.append(projection)
                # No other shift could serve this frequency better.
                is_open[middle] = False
            found, error = projection.at(omega[wanted])
            is_better = 2 * error < errors[wanted]
            values[wanted[is_better]] = 2 * found.real[is_better]
            errors[wanted[is_better]] = 2 * error[is_better]
            is_open &= errors > rtol * np.abs(values) + atol
        return values, errors
