"""Error control for marching: how far to go, which stretch to refine, and when to solve the core directly."""

from dataclasses import replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from qbench.aliases import Array, Progress
from qbench.distributions import phonons
from qbench.distributions.phonons import Statistics
from qbench.distributions.radial import Density
from qbench.distributions.rings import has_several_peaks
from qbench.distributions.stationary import Coefficients, Table, first_edges, first_reach
from qbench.errors import UnconvergedError
from qbench.exact.control.refinement import Answer, allowed_error
from qbench.exact.control.sizing import COARSEST_RTOL, MAX_GAIN
from qbench.exact.control.subdomains import CORE, OVERLAP, WIDE_CORE, Pair, Subdomains
from qbench.exact.control.tail import Tail, best_tail, far_laws, mean_components
from qbench.exact.solvers.floquet import FloquetSolver
from qbench.exact.solvers.marched_state import MarchedField, MarchedState
from qbench.exact.solvers.marching import COMPONENTS, COUPLING_PER_HEATING, RATE_PER_HEATING, slope_of
from qbench.exact.solvers.solution import Solution
from qbench.model.equation import Equation
from qbench.model.limits import Limits

_LEAST_GROWTH = 1.15  # of the reach, in one step
_GROWTH = 1.5  # the usual one
_LAST_GROWTH = 2.0  # the most, for a step that then covers all of the state
_MAX_LEVEL = 5
_MAX_ROUNDS = 40

_ERROR_FLOOR = 1 / 10  # of rtol: no mesh is credited with more accuracy than this
_QUADRATURE = 1 / 100  # of rtol
_LEVEL_SLACK = 3  # times rtol, for the coarser mesh and the nearer tail, which are several times worse than those used

_NARROW = 0.2  # the spread of n over its mean, below which a state is a ring
_WORST = 1 / 4  # stretches within this factor of the worst are refined with it


class March:
    """For an equation that `subdomains.why_unsupported` has nothing against."""

    def __init__(self, equation: Equation, rtol: float, limits: Limits, progress: Progress) -> None:
        self.equation = equation
        self.rtol = rtol
        self._stretches = Subdomains(equation, min(rtol, COARSEST_RTOL), limits, progress)
        self.maps = self._stretches.maps

        self._pairs: list[Pair] = []

    @cached_property
    def _laws(self) -> Coefficients:
        return far_laws(self.maps, self._rows)

    def on_circles(self, radii: Array) -> Array:
        """The cooling rate and the diffusion at small amplitudes."""
        circles = FloquetSolver(self.maps, radii, 3)
        return np.array([circles.cooling_rate(), circles.diffusion()])

    @cached_property
    def _first_reach(self) -> float:
        return first_reach(self.equation.scales, self.on_circles, self._stretches.width) / self.equation.eta

    def seconds(self, extent: float) -> float:
        """Estimated, for a state that extends to this radius."""
        return self._stretches.seconds(max(self._first_reach, extent))

    @property
    def core(self) -> float:
        return CORE * self._stretches.unit

    def answer(self) -> Answer:
        earlier: Solution | None = None
        with np.errstate(all="ignore"):
            self._pairs = self._stretches.marched(0, self.core)
            self._extend(self._first_reach)
            for _ in range(_MAX_ROUNDS):
                table = self._table()
                density = table.resolved(_QUADRATURE * self._stretches.rtol)
                tail = best_tail(self.maps, table, density, self.rtol)
                answer, excess, is_stalled = self._judged(tail)
                if not excess.sum() <= 1:
                    if not self._improve(excess, is_stalled, tail.density):
                        break
                elif earlier is None and self._may_miss_the_response(answer, tail.density, excess):
                    earlier = answer.solution
                    self._refine_under(tail.density)
                else:
                    return replace(
                        answer,
                        statistics_errors=self._statistics_errors(tail.density, answer),
                        response_error=self._response_error(answer.solution, earlier, tail.density),
                    )
        raise UnconvergedError(
            f"marching reached a relative error near {excess.sum() * self.rtol:.1e}, not rtol = {self.rtol:g}."
        )

    def _response_error(self, solution: Solution, earlier: Solution | None, density: Density) -> float:
        """Relative, by an earlier mesh and by the tail, which weighs more on the response than on n_f."""
        by_tail = max(abs(self._solution(rival).response - solution.response) for rival in density.rivals)
        return 2 * (abs((earlier or solution).response - solution.response) + by_tail) / abs(solution.response)

    def _may_miss_the_response(self, answer: Answer, density: Density, excess: Array) -> bool:
        """A mesh's error in n_f changes with the diffusion D by about its own size. Heating hardly moves a narrow
        ring, so there that can be much of D ∂n_f/∂h. The first mesh has no response to compare with."""
        by_meshes = excess[:-2].sum() * allowed_error(answer.solution, self.rtol) / MAX_GAIN
        moved = abs(density.average(density.diffusion) * answer.solution.response)
        is_narrow = density.number_spread < _NARROW * density.mean_square
        return bool(is_narrow and by_meshes / moved > answer.error / density.number_spread)

    def _refine_under(self, density: Density) -> None:
        owners = self._owners(density.radii)
        self._refine([index for index in range(len(self._pairs)) if density.average(owners == index) > self.rtol])

    def _refine(self, indices: list[int]) -> None:
        for index, pair in zip(indices, self._stretches.refined([self._pairs[i] for i in indices]), strict=True):
            self._pairs[index] = pair

    def _extend(self, reach: float) -> None:
        """At least one marched stretch follows the core, so that a direct solve of it has an overlap to check."""
        while (last := self._pairs[-1]).fine.has_diverged or last.outer < reach or last.edges is not None:
            reach = max(reach, _GROWTH * self._pairs[0].outer)
            if not last.fine.has_diverged:
                self._pairs += self._stretches.marched(last.outer, reach)
            elif not self._join(len(self._pairs) - 1):
                raise UnconvergedError("marching diverges: the state is too cold, or the coupling too strong.")

    def _join(self, failed: int) -> bool:
        """Solve the core directly, or a wider one if the stretch beside it failed. False if that is no help."""
        core = self._pairs[0]
        wide = WIDE_CORE * self._stretches.unit
        if failed == 0 and core.edges is None:
            self._pairs[0] = self._stretches.direct_core(core.outer)
        elif failed == 1 and core.outer < wide:
            self._pairs = [self._stretches.direct_core(wide)]
        else:
            return False
        return True

    def _improve(self, excess: Array, is_stalled: Array, density: Density) -> bool:
        """`excess` is the error over what is allowed: of each stretch, of the tail, and what nothing can lower."""
        *of_stretches, of_tail, floor = excess
        reach = self._pairs[-1].outer
        if not np.all(np.isfinite(excess)) or floor > 1:
            return False
        if of_tail > sum(of_stretches):
            extent = max(self._extent(density), _LEAST_GROWTH * reach)
            self._extend(extent if extent < _LAST_GROWTH * reach else _GROWTH * reach)
            return True
        worst = np.flatnonzero(np.array(of_stretches) >= _WORST * max(of_stretches)).tolist()
        refinable = list(takewhile(lambda i: self._may_refine(i, is_stalled[i]), worst))
        self._refine(refinable)
        failed = [index for index in refinable if self._pairs[index].fine.has_diverged] + worst[len(refinable) :][:1]
        # A wider core takes the place of every stretch.
        if not all(index >= len(self._pairs) or self._join(index) for index in failed):
            return False
        if failed:
            self._extend(reach)
        return not self._pairs[0].fine.has_diverged

    def _may_refine(self, index: int, is_stalled: bool) -> bool:
        """An iteration that was only asked for a rough answer has not stalled."""
        pair = self._pairs[index]
        return pair.level < _MAX_LEVEL and (not is_stalled or self._stretches.was_rough(pair))

    def _extent(self, density: Density) -> float:
        """The radius past which too little lies for any law of the tail to matter."""
        beyond = np.cumsum((density.probability * density.radii**2).ravel()[::-1])[::-1]
        return float(density.radii.ravel()[beyond > _ERROR_FLOOR * self.rtol * density.mean_square].max(initial=0))

    def _owners(self, radii: Array) -> Array:
        """The stretch that each radius lies in, or one past the last."""
        return np.searchsorted([pair.outer for pair in self._pairs], radii)

    def _rows(self, radii: Array) -> Array:
        owners = self._owners(radii)
        rows = np.zeros((COMPONENTS.start + self.maps.components - 1, len(radii)))
        for index in np.unique(owners):
            rows[:, owners == index] = self._pairs[index].fine.rows(radii[owners == index])
        return rows

    def _table(self) -> Table:
        core = self._pairs[0]
        edges = first_edges(self.equation.eta, self.equation.eta * self._pairs[-1].outer, self._stretches.width)
        if core.edges is not None:  # its slope has kinks between elements
            edges = np.r_[core.edges[core.edges < core.outer], core.outer, edges[edges > core.outer]]
        return Table(self.equation.scales, self._laws, edges)

    def _judged(self, tail: Tail) -> tuple[Answer, Array, Array]:
        density = tail.density
        solution = self._solution(tail.density)
        by_mesh, by_residual, on_levels = self._errors(density, density.radii**2)
        floor = (
            _ERROR_FLOOR * self._stretches.rtol * abs(solution.n_f)
            + density.panel_errors.sum()
            + 1e-13 * density.mean_square
        )
        errors = np.r_[by_mesh + by_residual, tail.on_mean, floor]
        on_levels = np.r_[on_levels, tail.on_levels, 0] / (_LEVEL_SLACK * self.rtol)
        excess = np.maximum(errors / allowed_error(solution, self.rtol), on_levels)
        answer = Answer(solution, float(errors.sum() - tail.on_mean), tail.on_mean, density.number_spread)
        return answer, excess, by_residual > np.maximum(by_mesh / 10, allowed_error(solution, self.rtol) / 2)

    def _statistics_errors(self, density: Density, answer: Answer) -> Statistics:
        by_stretches = [self._errors(density, symbol)[:2].sum() for symbol in phonons.symbols(density.radii)]
        # The tail has no harmonics, so there the state is not displaced as it should be.
        shift = np.hypot(*answer.solution.moments[2:])
        beyond = density.radii > density.known
        spread = density.average(beyond * density.radii**3 * np.abs(density.slope))
        undisplaced = 2 * shift * (shift + self.equation.eta) * spread
        return Statistics(*(np.add(by_stretches, phonons.of_density(density)[1]) + np.array([undisplaced, 0])).tolist())

    def _errors(self, density: Density, values: Array) -> Array:
        """What each stretch may change in the average of these values, by its mesh and by its iteration, and in a
        level's population, as three rows."""
        weights = density.sensitivity(values) * density.weights
        indices = range(len(self._pairs))
        if has_several_peaks(density):
            steps = np.sum([self._errors_of(index, density, density.weights)[:2] for index in indices], axis=(0, 1))
            weights += np.copysign(density.rival_sensitivity(values, steps)[:, None] * density.weights, weights)
        return np.transpose([self._errors_of(index, density, weights).sum(axis=1) for index in indices])

    def _errors_of(self, index: int, density: Density, weights: Array) -> Array:
        """The three errors of one stretch, for each panel."""
        pair = self._pairs[index]

        def by_panel(errors: Array, where: Array, weights: Array) -> Array:
            whole = np.zeros_like(weights)
            whole[where] = errors
            return np.abs((weights * whole).sum(axis=1))

        def between(rows: Array, others: Array, where: Array) -> Array:
            """Within a panel two meshes' wiggles may cancel, as they do in W. Between panels they may not."""
            radii = density.radii[where]
            return by_panel(slope_of(self.maps, radii, rows) - slope_of(self.maps, radii, others), where, weights)

        here = self._owners(density.radii) == index
        radii = density.radii[here]
        probability = density.probability[here]
        coarse = pair.coarse.rows(radii)
        fine = pair.fine.rows(radii)
        by_mesh = between(coarse, fine, here) + by_panel(pair.fine.truncation_error(radii), here, np.abs(weights))
        if pair.edges is not None:
            overlap = ~here & (density.radii < pair.outer + OVERLAP * self._stretches.unit)
            by_mesh += between(pair.fine.rows(density.radii[overlap]), self._rows(density.radii[overlap]), overlap)
        on_levels = np.abs((coarse - fine)[COMPONENTS] @ probability).max() + pair.fine.level_error(radii) @ probability
        by_residual = by_panel(pair.fine.residual_error(radii), here, np.abs(weights))
        return np.array([by_mesh, by_residual, np.full(len(by_mesh), on_levels / len(by_mesh))])

    def _solution(self, density: Density) -> Solution:
        """The mean force fixes ⟨a⟩ = −⟨V⟩/(1 − iγ/2)."""
        maps = self.maps
        rows = density.rows
        components = mean_components(density)
        slope_change = (2 * density.radii * rows[RATE_PER_HEATING] - density.slope) / density.diffusion
        coupling = np.tensordot(maps.raising.left[0, 1:], rows[COMPONENTS], 1)
        changes = [
            density.response(part, slope_change) + density.average(row)
            for part, row in zip((coupling.real, coupling.imag), rows[COUPLING_PER_HEATING], strict=True)
        ]
        mean, change = -np.array([maps.raising.left[0] @ components, complex(*changes)]) / (
            1 - 0.5j * self.equation.damping
        )
        sizes: dict[str, float] = {}
        for pair in self._pairs:
            for name, size in pair.fine.sizes.items():
                sizes[name] = (max if name == "harmonics" else sum)((size, sizes.get(name, 0)))
        field = MarchedField(density, [pair.outer for pair in self._pairs], [pair.fine.shape for pair in self._pairs])
        return Solution(
            "marching",
            sizes,
            np.array([1, density.mean_square - 0.5, mean.real, mean.imag]),
            np.array([0, density.response(density.radii**2, slope_change), change.real, change.imag]),
            maps.basis.density_matrix(components),
            [],
            None,
            density,
            MarchedState(maps.basis, field, density.edges, complex(mean)),
        )
