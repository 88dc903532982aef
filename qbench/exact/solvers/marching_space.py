"""The phase-space equation of `wigner` by finite differences in r, for the curves and spectra of hot states.

The unknown is the Wigner function itself, with dW/dt = L W. `points` applies L, and `marching_resolvent` applies
(s − L)⁻¹ by iteration, at a cost in proportion to the number of unknowns. `qbench.exact.control.spacings` chooses the
radii and the harmonics.

Each harmonic k is kept from some radius outward. A *point* is one harmonic at one radius, and points are ordered by k.
A field is a complex array [side, point, component]. A Hermitian state has one side, which holds W^k. Any other has a
second, which holds the adjoint of W^−k and so obeys the same equations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline

from qbench.aliases import Array, Progress, RadialFunction
from qbench.exact.linalg.finite_differences import Radii
from qbench.exact.solvers.joint import PhaseSpaceState
from qbench.exact.solvers.marching import Sampled
from qbench.exact.solvers.marching_resolvent import Resolvent
from qbench.exact.solvers.points import Points
from qbench.exact.solvers.space import DENSITY_FLOOR, Stationary, truncation_drift
from qbench.exact.superoperators import Superoperators
from qbench.model.limits import Cost
from qbench.values.quantities import radii_of

_DEGREE = 7  # of the interpolation
_ENVELOPE_FLOOR = 1e-12  # relative to the peak; where W is smaller, the iteration's error is absolute


@dataclass(frozen=True, eq=False)
class _Interpolated:
    """W(r), and zero past the last radius."""

    radii: Array
    values: Array

    def __call__(self, radius: Array) -> Array:
        radius = radii_of(radius)
        nodes = np.r_[-self.radii[::-1], self.radii]
        spline = make_interp_spline(nodes, np.r_[self.values[::-1], self.values], _DEGREE, check_finite=False)
        return np.where(radius <= self.radii[-1], spline(np.minimum(radius, self.radii[-1])), 0.0)


class MarchingSpace:
    """The `Resolvents` of the finite-difference equation. M is the identity.

    A state is an array [point, imaginary or real part, component], flattened. `harmonics` gives the last harmonic at
    each radius, and must not decrease outward. `envelope` is about the largest W that each radius will see. Solves
    reach the relative error `rtol`, in a norm that weighs each radius by √(area/envelope).
    """

    name = "marching"
    is_iterative = True

    def __init__(self, maps: Superoperators, spacings: Array, harmonics: Array, envelope: Array, rtol: float) -> None:
        self.maps = maps
        self._spacings = spacings
        self._harmonics = harmonics
        self._envelope = np.maximum(envelope, _ENVELOPE_FLOOR * envelope.max())
        self.iteration_rtol = rtol

    @cached_property
    def _grid(self) -> Radii:
        return Radii(self._spacings)

    @cached_property
    def _points(self) -> Points:
        return Points(self.maps, self._grid, self._harmonics)

    @property
    def sizes(self) -> dict[str, float]:
        return {"radii": len(self._spacings), "harmonics": int(self._harmonics[-1])}

    @property
    def length(self) -> int:
        return int(np.sum(self._harmonics + 1)) * self.maps.block

    @property
    def cost(self) -> Cost:
        """The estimated cost of setting up the resolvent at a real shift, without its solves."""
        return Resolvent.setting_up(self.length / self.maps.block, self.maps.components)

    @property
    def solve_seconds(self) -> float:
        return Resolvent.usual_seconds(self.length / self.maps.block, self.maps.components, self._harmonics[-1])

    def _parts(self, state: Array) -> Array:
        return state.reshape(-1, 2, self.maps.components)

    def _field(self, state: Array, sides: int) -> Array:
        """Convert a state to a field with so many sides. `_state` is the inverse."""
        imaginary, real = self._parts(state).swapaxes(0, 1)
        return np.array([real + 1j * imaginary, real.conj() + 1j * imaginary.conj()][:sides])

    def _state(self, field: Array) -> Array:
        if len(field) == 1:
            return np.stack([field[0].imag, field[0].real], axis=1).ravel()
        mirror = field[1].conj()
        return np.stack([(field[0] - mirror) * -0.5j, (field[0] + mirror) * 0.5], axis=1).ravel()

    def _density(self, state: Array) -> Array:
        return self._parts(state)[: self._grid.count, 1, 0]

    def _with_density(self, density: Array) -> Array:
        state = np.zeros(self.length)
        self._density(state)[:] = density
        return state

    @cached_property
    def observables(self) -> Array:
        grid = self._grid
        rows = np.zeros((4, self.length // self.maps.block, 2, self.maps.components))
        rows[:2, : grid.count, 1, 0] = grid.areas, grid.areas * (grid.radii**2 - 0.5)
        rows[2, self._points.of_harmonic(1), 1, 0] = grid.areas * grid.radii
        rows[3, self._points.of_harmonic(1), 0, 0] = -grid.areas * grid.radii
        return rows.reshape(4, -1)

    def components(self, state: Array) -> Array:
        return self._grid.areas @ self._parts(state)[: self._grid.count, 1]

    def _resolvent(self, shift: complex, sinks: Array) -> Callable[..., Array]:
        sides = 2 if isinstance(shift, complex) else 1
        resolvent = Resolvent(self._points, shift, sinks, np.sqrt(self._grid.areas / self._envelope))
        return lambda rhs, slack=1.0: self._state(resolvent.solve(self._field(rhs, sides), slack * self.iteration_rtol))

    def resolvent(self, shift: complex) -> Callable[..., Array]:
        """Return the map from b to (shift − L)⁻¹ b. Its second argument multiplies the tolerance."""
        return self._resolvent(shift, np.zeros(self._grid.count))

    def stationary(self, progress: Progress, row_scale: float = 1.0) -> Stationary:
        """Solve L x = 0, with the density at the likeliest radius pinned to 1.

        Let e select that density, and let f be a rate. A sink and an equal source there give the regular system (f e
        eᵀ − L) x = f e. Since L conserves probability, its solution is the steady state. One step of iterative
        refinement follows, and the change that it makes in ⟨a†a⟩ is reported as the rounding error.
        """
        grid = self._grid
        progress(f"marching, {grid.count} radii", 0.0)
        pin = np.zeros(grid.count)
        peak = np.argmax(self._envelope * grid.areas)
        pin[peak] = abs(grid.laplacian[peak, peak]) * (self.maps.equation.eta**2 + self._points.thermal)
        solve = self._resolvent(0.0, pin)
        state = solve(self._with_density(pin))
        residual = self.generator(state) + self._with_density(pin * (1 - self._density(state)))
        correction = solve(residual, self.iteration_rtol**-0.5)
        trace, number = self.observables[:2] @ state
        change = self.observables[:2] @ correction
        state = state + correction

        def per_heating() -> Array:
            return solve(self._state(self._points.heated(self._field(state, 1))), self.iteration_rtol**-0.5)

        def by_truncation() -> Array:
            return solve(self.truncation_source(state), self.iteration_rtol**-0.5)

        return Stationary(state, per_heating, by_truncation, abs(change[1] - change[0] * number / trace) / trace)

    def _truncation_drift(self, state: Array) -> Array:
        last = self._parts(state)[self._points.last].reshape(self._grid.count, -1)
        return truncation_drift(self.maps.equation.eta, self._grid.radii, self._density(state), last)

    def truncation_source(self, state: Array) -> Array:
        return self._with_density(-(self._grid.divergence @ self._truncation_drift(state)))

    def level_truncation(self, state: Array) -> float:
        return float(self._grid.areas @ self._truncation_drift(state)) / self.maps.equation.eta

    def generator(self, state: Array) -> Array:
        return self._state(self._points.generated(self._field(state, 1), 0.0))

    def mass(self, state: Array) -> Array:
        return state

    def displaced(self, state: Array) -> Array:
        field = self._field(state, 1)
        real, imaginary = (self._state(self._points.coupled(field, part)) for part in self.maps.position)
        return real + 1j * imaginary

    def norm_weights(self, state: Array) -> Array:
        sizes = np.maximum(np.abs(self._density(state)), np.maximum(DENSITY_FLOOR, 1e-3 * self._envelope))
        return np.repeat(np.sqrt(self._grid.areas / sizes)[self._points.place], self.maps.block)

    def thermal(self, occupation: float) -> Array:
        return self._with_density(np.exp(-(self._grid.radii**2) / (occupation + 0.5)))

    def boundaries(self, state: Array) -> list[tuple[float, float, bool]]:
        return [(self._grid.end, np.pi * float(np.abs(self._density(state)[-_DEGREE:]).min()), True)]

    def joint(self, state: Array) -> PhaseSpaceState:
        """Return the state with only the harmonics 0, 1 and 2, which the moments of the second order need."""
        field = self._field(state, 1)[0]
        harmonics = np.array([field[self._points.of_harmonic(k)] for k in range(3)])
        radii = self._grid.radii
        return PhaseSpaceState(self.maps.basis, Sampled(radii, harmonics, True), np.r_[0, radii[::-4][::-1]])

    def wigner(self, state: Array) -> RadialFunction:
        return _Interpolated(self._grid.radii, self._density(state).copy())

    def populations(self, state: Array) -> None:
        return None
