"""The transfer function T(s) = c·(s − L)⁻¹b of a banded L, at many points s = −iω of the imaginary axis.

By the quantum regression theorem a spectrum is 2 Re T, and the solvers in the Fock basis find theirs here. One banded
LU factorisation and one Krylov space serve all the frequencies near a shift. Shifts are added until all are served.
"""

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


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of a transfer function."""

    # Safety factors.
    check_vectors: int = 4
    """A projection is checked against one with this many fewer vectors."""
    residual_share: float = 0.01
    """A residual counts as this much relative error, so that a narrow line cannot escape both projections."""
    rounding: float = 1e-13
    """The least relative error of T."""
    # First guesses, which change the work but not the accuracy.
    dimension: int = 48
    single_frequency_dimension: int = 12
    shift_offset: float = 0.1
    """A shift lies this many line widths from the imaginary axis. On the axis, ω = 0 would be singular."""
    # Machine timings.
    solves_per_step: float = 3
    """A complex Arnoldi step takes as long as this many real solves."""
    gigabytes_per_basis_entry: float = 2e-8
    per_frequency: Cost = Cost(1e-5, 2e-6)  # noqa: RUF009


_SETTINGS = _Settings()


def _coefficients(projection: Array, distances: Array) -> Array:
    """Solve (1 + d H) y = e₁ for each distance d, by back substitution in the Schur form of H. y is a column."""
    triangle, vectors = schur(projection, "complex")
    solved = np.zeros((len(triangle), len(distances)), complex)
    for row in reversed(range(len(triangle))):
        known = triangle[row, row + 1 :] @ solved[row + 1 :]
        solved[row] = (vectors[0, row].conj() - distances * known) / (1 + distances * triangle[row, row])
    return vectors @ solved


@dataclass(frozen=True, eq=False)
class _Projection:
    """A reduced model of T about one shift σ.

    With B = (σ − L)⁻¹, the resolvent is (1 + (s − σ)B)⁻¹B. Arnoldi's iteration on B from the vector Bb gives V and H,
    and then T(s) ≈ ‖Bb‖ c·V (1 + (s − σ)H)⁻¹e₁. `projection` is H, and `outputs` is ‖Bb‖ c·V.
    """

    shift: complex
    projection: Array
    outputs: Array
    residual_norm: float

    def at(self, omega: Array) -> tuple[Array, Array]:
        """Return T(−iω) and its error, which is estimated from a smaller projection and from the residual."""
        distances = -1j * omega - self.shift
        coefficients = _coefficients(self.projection, distances)
        values = self.outputs @ coefficients
        residual = self.residual_norm * np.abs(distances * coefficients[-1])
        fewer = len(self.outputs) - _SETTINGS.check_vectors
        check = (
            self.outputs[:fewer] @ _coefficients(self.projection[:fewer, :fewer], distances)
            if self.residual_norm
            else values
        )
        return values, np.abs(values - check) + (_SETTINGS.residual_share * residual + _SETTINGS.rounding) * np.abs(
            values
        )


class TransferFunction:
    """T(s) = row @ (s − generator)⁻¹ rhs. Its reduced models are kept for later calls.

    `deflated` removes a vector's part along the steady state. `width` is that of the narrowest line expected, and
    `work` names the task in a refusal.
    """

    def __init__(
        self, generator: Matrix, rhs: Array, row: Array, deflated: Callable[[Array], Array], width: float, work: str
    ) -> None:
        self._generator = generator
        self._rhs = rhs
        self._row = row
        self._deflated = deflated
        self._width = width
        self._work = work
        self._projections: list[_Projection] = []

    def _project(self, omega: float, vectors: int) -> _Projection:
        generator = self._generator
        solving = Cost(
            vectors * _SETTINGS.solves_per_step * solve_seconds(generator),
            _SETTINGS.gigabytes_per_basis_entry * vectors * len(self._rhs),
        )
        spend(lu_cost(generator, is_complex=True) + solving, self._work)
        shift = _SETTINGS.shift_offset * self._width - 1j * omega
        try:
            solve = factorised(sparse.csr_array(shift * sparse.eye_array(len(self._rhs)) - generator))
        except SingularError:
            raise UnconvergedError("The spectrum has a line with no width.") from None
        start = self._deflated(solve(self._rhs))
        norm = float(np.linalg.norm(start))
        basis, projection, _, residual_norm, _ = arnoldi(
            lambda vector: self._deflated(solve(vector)), start / norm, vectors, repeated_gram_schmidt
        )
        is_invariant = len(basis) < vectors
        return _Projection(shift, projection, norm * (basis @ self._row), 0.0 if is_invariant else residual_norm)

    def at(self, omega: Array, rtol: float, atol: float) -> tuple[Array, Array]:
        """Return 2 Re T(−iω) and its error.

        The reduced models at hand are tried first. Each new shift is then put at the median of the frequencies that
        have not converged. That frequency keeps its value even if its error is past the tolerance.
        """
        spend(_SETTINGS.per_frequency.times(len(omega), len(omega)), self._work)
        values = np.zeros(len(omega))
        errors = np.full(len(omega), np.inf if self._rhs.any() else 0.0)
        is_unconverged = errors > 0
        known = iter(list(self._projections))
        while is_unconverged.any():
            wanted = np.flatnonzero(is_unconverged)
            projection = next(known, None)
            if projection is None:
                middle = wanted[np.argsort(omega[wanted])[len(wanted) // 2]]
                is_single = len(wanted) == 1
                projection = self._project(
                    omega[middle], _SETTINGS.single_frequency_dimension if is_single else _SETTINGS.dimension
                )
                self._projections.append(projection)
                # No other shift could serve this frequency better.
                is_unconverged[middle] = False
            found, error = projection.at(omega[wanted])
            is_better = 2 * error < errors[wanted]
            values[wanted[is_better]] = 2 * found.real[is_better]
            errors[wanted[is_better]] = 2 * error[is_better]
            is_unconverged &= errors > rtol * np.abs(values) + atol
        return values, errors
