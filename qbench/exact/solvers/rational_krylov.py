"""The solution of M dx/dt = L x on a rational Krylov space. Its cost depends on the decades that t spans, not on ω_r t.

`control.propagation` picks the shifts, and extends the space until the curve stops changing. L itself is projected, so
the resolvents must be exact to rounding. Where they are iterative, `clusters` serves instead.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dtrsv

from qbench.aliases import Array
from qbench.exact.solvers.space import Space

MAX_VECTORS = 480


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of a reduced model."""

    # Thresholds of rounding.
    max_decay: float = 60.0
    """A mode is left out after this many e-folds."""
    breakdown: float = 1e-12
    """A vector is dropped if orthogonalisation leaves less than this share of it."""
    # A bound on memory.
    times_at_once: int = 2000


_SETTINGS = _Settings()


@dataclass(frozen=True, eq=False)
class Modes:
    """Some real functions of time, each the real part of Σ shape × exp(rate × t)."""

    rates: Array
    shapes: Array
    """[function, mode]."""

    def combined(self, rows: Array, constants: Array) -> "Modes":
        """Return the functions constants + rows @ f, where f are these functions."""
        return Modes(np.r_[0, self.rates], np.c_[constants, rows @ self.shapes])

    def at(self, times: Array) -> Array:
        """Return the values, as [function, time]."""
        values = np.empty((len(self.shapes), len(times)))
        for start in range(0, len(times), _SETTINGS.times_at_once):
            part = slice(start, start + _SETTINGS.times_at_once)
            alive = np.abs(self.rates.real) * times[part].min() < _SETTINGS.max_decay
            exponents = np.outer(self.rates[alive], times[part])
            # The true modes all decay. A growing one is an artefact, and is mirrored once it would matter.
            growing = exponents.real > 1
            exponents[growing] = 2 - exponents[growing].conj()
            values[:, part] = (self.shapes[:, alive] @ np.exp(exponents)).real
        return values


class ReducedModel:
    """The decaying part of a state, x(t) − x(∞), projected on a rational Krylov space.

    The basis V spans the initial value and its images under products of (σM − L)⁻¹M, for several shifts σ. With the
    weighted test vectors W, the Petrov–Galerkin projection is WᵀMV dy/dt = WᵀLV y, and x(t) − x(∞) ≈ V y (Güttel,
    "Rational Krylov approximation of matrix functions: numerical methods and optimal pole selection", 2013).
    """

    def __init__(self, space: Space, initial: Array, final: Array) -> None:
        self._space = space
        self._final = final
        self._resolvents: dict[complex, Callable[[Array], Array]] = {}
        # Errors far out weigh on ⟨a†a⟩ with n, so the projection is tested with weighted vectors.
        self.basis = np.empty((0, len(initial)))
        self._vectors, self._test_vectors, self._images = np.empty((3, MAX_VECTORS + 2, len(initial)))
        self._projected = np.zeros((2, MAX_VECTORS + 2, MAX_VECTORS + 2))
        self._projected_size = 0
        self._norm = self._append(initial - final)

    def _append(self, vector: Array) -> float:
        """Make WᵀM v zero by two passes of Gram–Schmidt, add v to the basis if any is left, and return its norm."""
        space = self._space
        size = len(self.basis)
        initial_size = np.abs(vector).max()
        # In phase space the weighting is not quite symmetric, which leaves the projected mass triangular.
        triangle = np.asfortranarray(self._projected[0, :size, :size])
        for _ in range(2):
            overlaps = self._test_vectors[:size] @ space.mass(vector)
            vector = vector - (dtrsv(triangle, overlaps, lower=True) if size else overlaps) @ self.basis
            # A small shift magnifies any rounding along the steady state, which has no place here.
            vector -= (space.observables[0] @ vector) * self._final
            space.enforce_continuity(vector)
        test = space.weighted(vector)
        mass = space.mass(vector)
        norm = float(np.sqrt(abs(test @ mass)))
        if np.abs(vector).max() > _SETTINGS.breakdown * initial_size and size < len(self._vectors):
            self._vectors[size] = vector / norm
            self._test_vectors[size] = test / norm
            self._images[size] = space.generator(self._vectors[size])
            self._projected[0, : size + 1, size] = self._test_vectors[: size + 1] @ mass / norm
            self._projected[0, size, :size] = self.basis @ space.mass(self._test_vectors[size])
            self.basis = self._vectors[: size + 1]
        return norm

    def resolvent(self, shift: complex) -> Callable[[Array], Array]:
        if shift not in self._resolvents:
            self._resolvents[shift] = self._space.resolvent(shift)
        return self._resolvents[shift]

    def extend(self, shift: complex, solves: int) -> None:
        """Apply (σM − L)⁻¹M to the newest vector, `solves` times. A complex result adds two real vectors."""
        if not len(self.basis):
            return
        for _ in range(solves):
            vector = self.resolvent(shift)(self._space.mass(self.basis[-1]))
            self._append(vector.real)
            if np.iscomplexobj(vector):
                self._append(vector.imag)

    def modes(self) -> Modes:
        """Solve the projected equation by diagonalising (WᵀMV)⁻¹WᵀLV, and return y(t), the coefficients of `basis`."""
        old = self._projected_size
        size = len(self.basis)
        if not size:
            return Modes(np.zeros(0), np.zeros((0, 0)))
        self._projected[1, old:size, :size] = self._test_vectors[old:size] @ self._images[:size].T
        self._projected[1, :old, old:size] = self._test_vectors[:old] @ self._images[old:size].T
        self._projected_size = size
        rates, modes = np.linalg.eig(np.linalg.solve(*self._projected[:, :size, :size]))
        amplitudes = np.linalg.solve(modes, np.r_[self._norm, np.zeros(size - 1)])
        shapes = (modes * amplitudes).astype(complex)
        # LAPACK lists a conjugate pair together, and the real part of one term can stand for both.
        upper = np.flatnonzero(rates.imag > 0)
        shapes[:, upper] += shapes[:, upper + 1].conj()
        return Modes(rates[rates.imag >= 0], shapes[:, rates.imag >= 0])
