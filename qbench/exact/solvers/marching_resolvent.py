"""The resolvent (shift − L)⁻¹ of a `MarchingSpace`, by GMRES with a Schur-complement preconditioner.

For a given shift only one function f(r) is slow: the harmonic of Tr W that rotates at the frequency nearest to
Im(shift). The other unknowns follow it adiabatically, as about

    u₀(r) f + u₁(r) f′,

where u₀ and u₁ come from the equations on circles, without radial derivatives. Inserting this into the equation of f
gives an approximate Schur complement, which is a banded Fokker-Planck operator. The preconditioner combines a solve on
the circles with a solve of that operator.
"""

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.banded_lu import SingularError, factorised
from qbench.exact.linalg.gmres import StalledError, gmres
from qbench.exact.solvers.harmonic_tridiagonal import HarmonicTridiagonal
from qbench.exact.solvers.points import Points
from qbench.model.limits import Cost, spend

_MOST_STEPS = 25
_RESTARTS = 5
_USUAL_STEPS = 7
_WORK = "marching"


def _step_seconds(points: float, components: int, harmonics: float) -> float:
    return 3e-4 + 1.5e-5 * harmonics + points * components * (1.2e-7 + 5e-9 * components)


class Resolvent:
    """The resolvent of L − diag(sinks) at one shift, where the sinks act on the density.

    Residuals are measured with one of the `weights` for each radius. A complex shift needs fields with two sides.
    """

    @staticmethod
    def setting_up(points: float, components: int) -> Cost:
        gigabytes = 1e-9 * (900 + 50 * components**2 + 16 * components * (_USUAL_STEPS + 16))
        return Cost(1e-6 + 1e-7 * components**2, gigabytes).times(points, points) + Cost(0.01, 0)

    @staticmethod
    def usual_seconds(points: float, components: int, harmonics: float) -> float:
        return _USUAL_STEPS * _step_seconds(points, components, harmonics)

    def __init__(self, points: Points, shift: complex, sinks: Array, weights: Array) -> None:
        maps = points.maps
        sides = 2 if isinstance(shift, complex) else 1
        self._points = points
        self._sinks = sinks
        self._matrices = points.matrices(shift, sides)
        self._step = Cost(sides * _step_seconds(len(points.k), maps.components, len(points.firsts)), 0)
        spend(self.setting_up(sides * len(points.k), maps.components), _WORK)
        self._weights = np.repeat(weights[points.place, None], 2 * maps.components, axis=1)
        self._inverse_weights = 1 / self._weights
        self._harmonic = min(round(abs(shift.imag)), len(points.firsts) - 1)
        self._side = int(shift.imag < 0 and self._harmonic > 0)
        self._slow = points.of_harmonic(self._harmonic)

        shifts = np.array([shift, np.conj(shift)][:sides])
        diagonal = 1j * points.k - points.thermal / 4 * (points.k / points.radii) ** 2 - shifts[:, None]
        self._circle_lu = HarmonicTridiagonal(maps, points.radii, points.starts, diagonal)
        is_slow = self._slow_field(1.0)[..., 0] != 0
        self._per_trace = np.where(is_slow, 0, 1 / np.where(is_slow, 1, diagonal))
        self._neighbours = [sparse.diags_array(points.radii) @ points.neighbour(step) for step in (1, -1)]
        self._rows = points.radial(self._slow)
        self._first_rows = [np.array(points.on_components(one))[:, 0] for one in shifts]
        self._factorise_schur_complement()

    def _slow_field(self, values: Array | float) -> Array:
        """Return the field that holds these values of the slow function, and is zero otherwise."""
        field = np.zeros((len(self._matrices), len(self._points.k), self._points.maps.components), complex)
        field[self._side if self._harmonic else slice(None), self._slow, 0] = values
        return field

    def _driven_by(self, trace: Array) -> Array:
        """Return the source that the trace gives the other components on each circle, as [side, component, point]."""
        maps = self._points.maps
        driven = maps.free[1:, :1] * trace[:, None]
        driven[..., : self._points.grid.count] /= 2
        for matrix, action in zip(self._neighbours, (maps.raising, maps.lowering), strict=True):
            if action.shift[1:, 0].any():
                driven += action.shift[1:, :1] * np.array([matrix @ side for side in trace])[:, None]
        self._points.add_conjugate_harmonic(driven.swapaxes(1, 2))
        return driven

    def _on_circles(self, rhs: Array, slow: Array | float = 0.0) -> Array:
        """Invert L − shift without its radial derivatives, with the slow function held at `slow`."""
        result = np.empty_like(rhs)
        trace = rhs[..., 0] * self._per_trace + slow
        result[..., 0] = trace
        rest = self._driven_by(trace)
        np.subtract(rhs[..., 1:].swapaxes(1, 2), rest, out=rest)
        result[..., 1:] = self._circle_lu.solve_in_place(rest).swapaxes(1, 2)
        return result

    def _factorise_schur_complement(self) -> None:
        """Build the prolongation f → u₀ f + u₁ f′, and factorise the slow function's equation applied to it.

        u₀ solves the equations on circles with f = 1. u₁ is their response to the terms with a first derivative, which
        are the levels' force and the damping, acting on u₀.
        """
        points = self._points
        maps = points.maps
        grid = points.grid
        unit = self._slow_field(1.0)
        per_value = self._on_circles(0 * unit, unit[..., 0])
        forced = np.zeros_like(unit)
        for step, matrix in zip((1, -1), points.on_components(0)[-2:], strict=True):
            forced += np.array([points.neighbour(step) @ side for side in per_value]) @ matrix.T
        friction = maps.equation.damping / 2 * points.radii[:, None] * per_value
        per_slope = -self._on_circles(points.add_conjugate_harmonic(forced) + friction)

        columns = np.add.outer(np.repeat(points.place, maps.components), [0, grid.count]).ravel()
        self._prolongations = [
            sparse.csr_array((np.stack(pair, axis=-1).ravel(), columns, np.arange(0, len(columns) + 1, 2)))
            for pair in zip(per_value, per_slope, strict=True)
        ]
        first = points.firsts[self._harmonic]
        self._slope = grid.slope((-1) ** self._harmonic)[:, first:]
        embedding = sparse.eye_array(grid.count, format="csr")[:, first:]
        term_count = len(self._first_rows[0])
        self._read = np.unique(self._rows.indices // term_count)
        self._rows = self._rows[:, (term_count * self._read[:, None] + np.arange(term_count)).ravel()]
        places = np.repeat(points.place[self._read], term_count)
        schur = 0
        for field, radial in ((per_value, embedding), (per_slope, self._slope)):
            for side, terms in enumerate(self._terms(field)):
                part = self._rows @ sparse.diags_array(terms) @ radial[places]
                schur = schur + (part.conj() if side else part)
        schur = schur - sparse.diags_array(self._sinks[first:])
        try:
            self._solve_schur = factorised(sparse.csr_array(schur))
        except SingularError:
            raise StalledError("marching has met a singular radial equation.") from None

    def _terms(self, field: Array) -> list[Array]:
        """Apply the factors on the components to the points of a field that the slow function's equation reads.

        That equation reads one side, or both if the slow function is harmonic 0.
        """
        sides = [self._side] if self._harmonic else [0, -1]
        return [(field[side, self._read] @ self._first_rows[side].T).ravel() for side in sides]

    def _preconditioned(self, rhs: Array) -> Array:
        """Apply the approximate inverse of L − shift − diag(sinks).

        First the fast unknowns are solved for on the circles, with f = 0. The residual that this leaves in the equation
        of f is then solved for with the Schur complement, and the prolongation of that f is added.
        """
        points = self._points
        result = self._on_circles(rhs)
        own, *mirror = (self._rows @ terms for terms in self._terms(result))
        slow = self._solve_schur(rhs[self._side, self._slow, 0] - own - np.conj(sum(mirror)))
        values = np.pad(slow, (points.grid.count - len(slow), 0))
        slopes = self._slope @ slow
        for side, part in enumerate(result):
            both = np.r_[values, slopes]
            part += (self._prolongations[side] @ (both if side == self._side else both.conj())).reshape(part.shape)
        return result

    def _applied(self, field: Array) -> Array:
        spend(self._step, _WORK)
        result = self._points.applied(field, self._matrices)
        count = len(self._sinks)
        result[:, :count, 0] -= self._sinks * field[:, :count, 0]
        return result

    def solve(self, rhs: Array, rtol: float) -> Array:
        """Return (shift + diag(sinks) − L)⁻¹ rhs, by restarted GMRES with the preconditioner on the left.

        `StalledError` is raised if the weighted, preconditioned residual does not fall by the factor `rtol`.
        """
        # With two sides the equation is linear over the complex numbers, once the second is conjugated back.
        number = complex if len(rhs) == 2 else float

        def flat(field: Array) -> Array:
            np.multiply(field.view(float), self._weights, out=field.view(float))
            np.conjugate(field[1:], out=field[1:])
            return field.view(number).ravel()

        def field_of(vector: Array) -> Array:
            field = (vector.view(float).reshape(len(rhs), *self._weights.shape) * self._inverse_weights).view(complex)
            np.conjugate(field[1:], out=field[1:])
            return field

        def applied(vector: Array) -> Array:
            return flat(self._preconditioned(self._applied(field_of(vector))))

        first = flat(self._preconditioned(-rhs))
        solution, residual = gmres(applied, None, first, rtol, _MOST_STEPS)
        for _ in range(_RESTARTS):
            if residual <= rtol:
                break
            change, gain = gmres(applied, None, first - applied(solution), rtol / residual, _MOST_STEPS)
            solution += change
            residual *= gain
        if not residual <= rtol:
            raise StalledError("marching stalls: the state is too cold, or the coupling too strong.")
        return field_of(solution)
