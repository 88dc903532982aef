"""(shift − L)⁻¹ on a `MarchingSpace`, by GMRES.

Only one function of r is slow: the trace's harmonic that turns at the shift's own frequency. All else follows it,
nearly as on circles without radial derivatives. Eliminating that leaves a banded Fokker-Planck equation. Both together
are the preconditioner.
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


def _a_step(points: float, components: int, harmonics: float) -> float:
    return 3e-4 + 1.5e-5 * harmonics + points * components * (1.2e-7 + 5e-9 * components)


class Resolvent:
    """Of L − diag(sinks), where the sinks act on the density. Errors are measured with `weights` for each radius."""

    @staticmethod
    def setting_up(points: float, components: int) -> Cost:
        gigabytes = 1e-9 * (900 + 50 * components**2 + 16 * components * (_USUAL_STEPS + 16))
        return Cost(1e-6 + 1e-7 * components**2, gigabytes).times(points, points) + Cost(0.01, 0)

    @staticmethod
    def usual_seconds(points: float, components: int, harmonics: float) -> float:
        return _USUAL_STEPS * _a_step(points, components, harmonics)

    def __init__(self, points: Points, shift: complex, sinks: Array, weights: Array) -> None:
        maps = points.maps
        sides = 2 if isinstance(shift, complex) else 1
        self._points = points
        self._sinks = sinks
        self._matrices = points.matrices(shift, sides)
        self._step = Cost(sides * _a_step(len(points.k), maps.components, len(points.firsts)), 0)
        spend(self.setting_up(sides * len(points.k), maps.components), _WORK)
        self._weights = np.repeat(weights[points.place, None], 2 * maps.components, axis=1)
        self._unweights = 1 / self._weights
        self._harmonic = min(round(abs(shift.imag)), len(points.firsts) - 1)
        self._side = int(shift.imag < 0 and self._harmonic > 0)
        self._slow = points.of_harmonic(self._harmonic)

        shifts = np.array([shift, np.conj(shift)][:sides])
        turning = 1j * points.k - points.thermal / 4 * (points.k / points.radii) ** 2 - shifts[:, None]
        self._sweeps = HarmonicTridiagonal(maps, points.radii, points.starts, turning)
        is_slow = self._slow_field(1.0)[..., 0] != 0
        self._per_trace = np.where(is_slow, 0, 1 / np.where(is_slow, 1, turning))
        self._neighbours = [sparse.diags_array(points.radii) @ points.neighbour(step) for step in (1, -1)]
        self._rows = points.radial(self._slow)
        self._first_rows = [np.array(points.on_components(one))[:, 0] for one in shifts]
        self._set_up_the_slow_part()

    def _slow_field(self, values: Array | float) -> Array:
        field = np.zeros((len(self._matrices), len(self._points.k), self._points.maps.components), complex)
        field[self._side if self._harmonic else slice(None), self._slow, 0] = values
        return field

    def _driven_by(self, trace: Array) -> Array:
        """What the trace's harmonics do to the other components on their own circle, as [side, component, point]."""
        maps = self._points.maps
        driven = maps.free[1:, :1] * trace[:, None]
        driven[..., : self._points.grid.count] /= 2
        for matrix, action in zip(self._neighbours, (maps.raising, maps.lowering), strict=True):
            if action.shift[1:, 0].any():
                driven += action.shift[1:, :1] * np.array([matrix @ side for side in trace])[:, None]
        self._points.with_mirror_image(driven.swapaxes(1, 2))
        return driven

    def _on_circles(self, rhs: Array, slow: Array | float = 0.0) -> Array:
        """The inverse of L − shift without its radial derivatives, with the slow function held at `slow`."""
        result = np.empty_like(rhs)
        trace = rhs[..., 0] * self._per_trace + slow
        result[..., 0] = trace
        rest = self._driven_by(trace)
        np.subtract(rhs[..., 1:].swapaxes(1, 2), rest, out=rest)
        result[..., 1:] = self._sweeps.solve_in_place(rest).swapaxes(1, 2)
        return result

    def _set_up_the_slow_part(self) -> None:
        """The fast part that follows f(r) is about u₀ f + u₁ f′."""
        points = self._points
        maps = points.maps
        grid = points.grid
        unit = self._slow_field(1.0)
        per_value = self._on_circles(0 * unit, unit[..., 0])
        pushed = np.zeros_like(unit)
        for step, matrix in zip((1, -1), points.on_components(0)[-2:], strict=True):
            pushed += np.array([points.neighbour(step) @ side for side in per_value]) @ matrix.T
        friction = maps.equation.damping / 2 * points.radii[:, None] * per_value
        per_slope = -self._on_circles(points.with_mirror_image(pushed) + friction)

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
            self._on_the_slow_part = factorised(sparse.csr_array(schur))
        except SingularError:
            raise StalledError("marching has met a singular radial equation.") from None

    def _terms(self, field: Array) -> list[Array]:
        """What the slow function's equation reads from a field: from one side, or for harmonic 0 from both."""
        sides = [self._side] if self._harmonic else [0, -1]
        return [(field[side, self._read] @ self._first_rows[side].T).ravel() for side in sides]

    def _preconditioned(self, rhs: Array) -> Array:
        points = self._points
        result = self._on_circles(rhs)
        own, *mirror = (self._rows @ terms for terms in self._terms(result))
        slow = self._on_the_slow_part(rhs[self._side, self._slow, 0] - own - np.conj(sum(mirror)))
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
        # With two sides the equation is linear over the complex numbers, once the second is conjugated back.
        number = complex if len(rhs) == 2 else float

        def flat(field: Array) -> Array:
            np.multiply(field.view(float), self._weights, out=field.view(float))
            np.conjugate(field[1:], out=field[1:])
            return field.view(number).ravel()

        def field_of(vector: Array) -> Array:
            field = (vector.view(float).reshape(len(rhs), *self._weights.shape) * self._unweights).view(complex)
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
