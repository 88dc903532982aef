"""Error control of the steady state by marching: how far to go, which subdomain to refine, and when to solve the core.

Marching gives the slope s = W′/W on a series of radial subdomains (`subdomains`), and a fitted law continues it to
infinity (`tail`). An error δs at one radius shifts ln W everywhere beyond it. So to first order its effect on an
average ⟨f⟩ is

    δ⟨f⟩ = ∫ δs(r) Cov(f, 1[r′ > r]) dr.

This goal-oriented estimate weighs each subdomain's errors, and the largest are refined until their sum meets rtol.
`choice.marching` calls `March`, and docs/methods/marching.md describes the method.
"""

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
_WORST = 1 / 4  # subdomains within this factor of the worst are refined with it


class March:
    """The adaptive marching solve of one steady state, for an equation that `subdomains.why_unsupported` accepts."""

    def __init__(self, equation: Equation, rtol: float, limits: Limits, progress: Progress) -> None:
        self.equation = equation
        self.rtol = rtol
        self._subdomains = Subdomains(equation, min(rtol, COARSEST_RTOL), limits, progress)
        self.maps = self._subdomains.maps

        self._pairs: list[Pair] = []

    @cached_property
    def _laws(self) -> Coefficients:
        return far_laws(self.maps, self._rows)

    def on_circles(self, radii: Array) -> Array:
        """Return the cooling rate and the diffusion at small amplitudes, by Floquet theory with three harmonics."""
        circles = FloquetSolver(self.maps, radii, 3)
        return np.array([circles.cooling_rate(), circles.diffusion()])

    @cached_property
    def _first_reach(self) -> float:
        return first_reach(self.equation.scales, self.on_circles, self._subdomains.width) / self.equation.eta

    def seconds(self, extent: float) -> float:
        """Estimate the time for a state that extends to this radius."""
        return self._subdomains.seconds(max(self._first_reach, extent))

    @property
    def core(self) -> float:
        """The outer radius of the innermost subdomain."""
        return CORE * self._subdomains.unit

    def answer(self) -> Answer:
        """March outward, and then extend or refine until the sum of all errors meets the tolerance.

        A narrow ring may get one more refinement, which measures the error of its response to heating.
        """
        earlier: Solution | None = None
        with np.errstate(all="ignore"):
            self._pairs = self._subdomains.marched(0, self.core)
            self._extend(self._first_reach)
            for _ in range(_MAX_ROUNDS):
                table = self._table()
                density = table.resolved(_QUADRATURE * self._subdomains.rtol)
                tail = best_tail(self.maps, table, density, self.rtol)
                answer, excess, is_stalled = self._with_errors(tail)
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
        """Return the relative error of the response to heating, from an earlier mesh and from other fits of the tail.

        The tail weighs more on the response than on n_f.
        """
        by_tail = max(abs(self._solution(rival).response - solution.response) for rival in density.rivals)
        return 2 * (abs((earlier or solution).response - solution.response) + by_tail) / abs(solution.response)

    def _may_miss_the_response(self, answer: Answer, density: Density, excess: Array) -> bool:
        """Whether the meshes' error could be a larger share of the response to heating than the error bar implies.

        A mesh's error in n_f changes with the diffusion D by about its own size. Heating hardly moves a narrow ring, so
        there that can be much of D ∂n_f/∂h. The first mesh has no response to compare with.
        """
        by_meshes = excess[:-2].sum() * allowed_error(answer.solution, self.rtol) / MAX_GAIN
        moved = abs(density.average(density.diffusion) * answer.solution.response)
        is_narrow = density.number_spread < _NARROW * density.mean_square
        return bool(is_narrow and by_meshes / moved > answer.error / density.number_spread)

    def _refine_under(self, density: Density) -> None:
        """Refine every subdomain that holds more than rtol of the probability."""
        owners = self._owners(density.radii)
        self._refine([index for index in range(len(self._pairs)) if density.average(owners == index) > self.rtol])

    def _refine(self, indices: list[int]) -> None:
        for index, pair in zip(indices, self._subdomains.refined([self._pairs[i] for i in indices]), strict=True):
            self._pairs[index] = pair

    def _extend(self, reach: float) -> None:
        """Add subdomains out to `reach`, and solve the core directly if the iteration diverges in or beside it.

        At least one marched subdomain lies past the core, so that a direct solve of the core has an overlap to check.
        """
        while (last := self._pairs[-1]).fine.has_diverged or last.outer < reach or last.edges is not None:
            reach = max(reach, _GROWTH * self._pairs[0].outer)
            if not last.fine.has_diverged:
                self._pairs += self._subdomains.marched(last.outer, reach)
            elif not self._solve_core_directly(len(self._pairs) - 1):
                raise UnconvergedError("marching diverges: the state is too cold, or the coupling too strong.")

    def _solve_core_directly(self, failed: int) -> bool:
        """Replace a subdomain whose iteration failed by a direct solve, and return whether that was possible.

        It is possible for the core, and for the subdomain beside it, which a wider core then takes in.
        """
        core = self._pairs[0]
        wide = WIDE_CORE * self._subdomains.unit
        if failed == 0 and core.edges is None:
            self._pairs[0] = self._subdomains.direct_core(core.outer)
        elif failed == 1 and core.outer < wide:
            self._pairs = [self._subdomains.direct_core(wide)]
        else:
            return False
        return True

    def _improve(self, excess: Array, is_stalled: Array, density: Density) -> bool:
        """Extend the march if the tail's error dominates, and else refine the worst subdomains.

        `excess` holds errors over what is allowed: of each subdomain, of the tail, and of the floor, which nothing can
        lower. The result is False if nothing can help.
        """
        *of_subdomains, of_tail, floor = excess
        reach = self._pairs[-1].outer
        if not np.all(np.isfinite(excess)) or floor > 1:
            return False
        if of_tail > sum(of_subdomains):
            extent = max(self._extent(density), _LEAST_GROWTH * reach)
            self._extend(extent if extent < _LAST_GROWTH * reach else _GROWTH * reach)
            return True
        worst = np.flatnonzero(np.array(of_subdomains) >= _WORST * max(of_subdomains)).tolist()
        refinable = list(takewhile(lambda i: self._may_refine(i, is_stalled[i]), worst))
        self._refine(refinable)
        failed = [index for index in refinable if self._pairs[index].fine.has_diverged] + worst[len(refinable) :][:1]
        # A wider core takes the place of every subdomain.
        if not all(index >= len(self._pairs) or self._solve_core_directly(index) for index in failed):
            return False
        if failed:
            self._extend(reach)
        return not self._pairs[0].fine.has_diverged

    def _may_refine(self, index: int, is_stalled: bool) -> bool:
        """Whether a finer mesh can help: not at the last level, nor after a stall at the full tolerance."""
        pair = self._pairs[index]
        return pair.level < _MAX_LEVEL and (not is_stalled or self._subdomains.was_rough(pair))

    def _extent(self, density: Density) -> float:
        """Return the radius past which too little of the mean lies for any law of the tail to matter."""
        beyond = np.cumsum((density.probability * density.radii**2).ravel()[::-1])[::-1]
        return float(density.radii.ravel()[beyond > _ERROR_FLOOR * self.rtol * density.mean_square].max(initial=0))

    def _owners(self, radii: Array) -> Array:
        """Return the index of the subdomain that each radius lies in, or one past the last."""
        return np.searchsorted([pair.outer for pair in self._pairs], radii)

    def _rows(self, radii: Array) -> Array:
        owners = self._owners(radii)
        rows = np.zeros((COMPONENTS.start + self.maps.components - 1, len(radii)))
        for index in np.unique(owners):
            rows[:, owners == index] = self._pairs[index].fine.rows(radii[owners == index])
        return rows

    def _table(self) -> Table:
        core = self._pairs[0]
        edges = first_edges(self.equation.eta, self.equation.eta * self._pairs[-1].outer, self._subdomains.width)
        if core.edges is not None:  # its slope has kinks between elements
            edges = np.r_[core.edges[core.edges < core.outer], core.outer, edges[edges > core.outer]]
        return Table(self.equation.scales, self._laws, edges)

    def _with_errors(self, tail: Tail) -> tuple[Answer, Array, Array]:
        """Return the answer, each source's error over what is allowed, and whether each subdomain's iteration stalled.

        The sources are the subdomains, the tail and the floor. Each counts by its effect on n_f or on the levels'
        populations, whichever is worse.
        """
        density = tail.density
        solution = self._solution(tail.density)
        by_mesh, by_residual, on_levels = self._errors(density, density.radii**2)
        floor = (
            _ERROR_FLOOR * self._subdomains.rtol * abs(solution.n_f)
            + density.panel_errors.sum()
            + 1e-13 * density.mean_square
        )
        errors = np.r_[by_mesh + by_residual, tail.on_mean, floor]
        on_levels = np.r_[on_levels, tail.on_levels, 0] / (_LEVEL_SLACK * self.rtol)
        excess = np.maximum(errors / allowed_error(solution, self.rtol), on_levels)
        answer = Answer(solution, float(errors.sum() - tail.on_mean), tail.on_mean, density.number_spread)
        return answer, excess, by_residual > np.maximum(by_mesh / 10, allowed_error(solution, self.rtol) / 2)

    def _statistics_errors(self, density: Density, answer: Answer) -> Statistics:
        """Return the errors of the phonon statistics, weighted by their Wigner symbols as that of n_f is by r²."""
        by_subdomains = [self._errors(density, symbol)[:2].sum() for symbol in phonons.symbols(density.radii)]
        # The tail has no harmonics, so there the state is not displaced as it should be.
        shift = np.hypot(*answer.solution.moments[2:])
        beyond = density.radii > density.known
        spread = density.average(beyond * density.radii**3 * np.abs(density.slope))
        undisplaced = 2 * shift * (shift + self.equation.eta) * spread
        return Statistics(
            *(np.add(by_subdomains, phonons.of_density(density)[1]) + np.array([undisplaced, 0])).tolist()
        )

    def _errors(self, density: Density, values: Array) -> Array:
        """Return what each subdomain may change in the average of `values`, by the sensitivity integral of this module.

        The three rows are the errors from its mesh, from its iteration, and in a level's population. With several
        peaks, the weights also allow for a minor ring that the accumulated error of ln W could make dominant.
        """
        weights = density.sensitivity(values) * density.weights
        indices = range(len(self._pairs))
        if has_several_peaks(density):
            steps = np.sum([self._errors_of(index, density, density.weights)[:2] for index in indices], axis=(0, 1))
            weights += np.copysign(density.rival_sensitivity(values, steps)[:, None] * density.weights, weights)
        return np.transpose([self._errors_of(index, density, weights).sum(axis=1) for index in indices])

    def _errors_of(self, index: int, density: Density, weights: Array) -> Array:
        """Return the three errors of one subdomain, on each panel of the quadrature.

        The mesh's error is the difference in s between the two resolutions, plus the dropped harmonics. A core that was
        solved directly adds its difference from marching where the two overlap.
        """
        pair = self._pairs[index]

        def by_panel(errors: Array, where: Array, weights: Array) -> Array:
            whole = np.zeros_like(weights)
            whole[where] = errors
            return np.abs((weights * whole).sum(axis=1))

        def between(rows: Array, others: Array, where: Array) -> Array:
            """Weigh the difference of two slopes. It may cancel within a panel, as in W, but not between panels."""
            radii = density.radii[where]
            return by_panel(slope_of(self.maps, radii, rows) - slope_of(self.maps, radii, others), where, weights)

        here = self._owners(density.radii) == index
        radii = density.radii[here]
        probability = density.probability[here]
        coarse = pair.coarse.rows(radii)
        fine = pair.fine.rows(radii)
        by_mesh = between(coarse, fine, here) + by_panel(pair.fine.truncation_error(radii), here, np.abs(weights))
        if pair.edges is not None:
            overlap = ~here & (density.radii < pair.outer + OVERLAP * self._subdomains.unit)
            by_mesh += between(pair.fine.rows(density.radii[overlap]), self._rows(density.radii[overlap]), overlap)
        on_levels = np.abs((coarse - fine)[COMPONENTS] @ probability).max() + pair.fine.level_error(radii) @ probability
        by_residual = by_panel(pair.fine.residual_error(radii), here, np.abs(weights))
        return np.array([by_mesh, by_residual, np.full(len(by_mesh), on_levels / len(by_mesh))])

    def _solution(self, density: Density) -> Solution:
        """Form the moments and their responses to heating. The mean force fixes ⟨a⟩ = −⟨V⟩/(1 − iγ/2)."""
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
