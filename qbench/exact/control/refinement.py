"""Error control of the steady state: refinement of a direct solver until two answers agree."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from qbench.aliases import Progress
from qbench.distributions.phonons import Statistics
from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.sizing import Resolution
from qbench.exact.solvers.solution import Solution, solve_space
from qbench.exact.solvers.space import Space
from qbench.model.limits import Limits

ABSOLUTE_TOLERANCE = 1e-12
"""Added to rtol × n_f, so that n_f = 0 can be reached."""
MAX_REFINEMENTS = 6
_COARSEST, _FINEST = 1e-4, 1e-12  # of the first space; two coarser answers could agree by chance
_MAX_GAIN = 10  # the most by which one refinement is believed to shrink the change
_MESH_MARGIN = 10  # meshes have been seen to miss the accuracy that they were sized for by 1.4 times
_TAIL_MARGIN = 0.05
_STATISTICS_MARGIN = 3  # refinement is not steered by them
_ROUNDING = 3e-14
BOTH_SOLVES = 1.7  # the time of a coarse and a fine solve, over that of the fine one
_ONE_MORE_SOLVE = 2  # the time with it, over that without
_CHEAP_SECONDS, _CHEAP_RTOL = 0.5, 1e-10

Sizer = Callable[[Resolution], Space]


@dataclass(frozen=True)
class Answer:
    solution: Solution
    discretisation_error: float
    tail_error: float
    number_spread: float
    """The standard deviation of n, roughly."""
    statistics_errors: Statistics = field(default=Statistics(0.0, 0.0))
    """From the discretisation and the tail, as far as they have been seen."""
    response_error: float = 0.0
    """Relative, where the error of n_f does not cover it."""

    @property
    def error(self) -> float:
        return self.discretisation_error + self.tail_error


def allowed_error(solution: Solution, rtol: float) -> float:
    return rtol * abs(solution.n_f) + ABSOLUTE_TOLERANCE


class Refinement:
    def __init__(self, estimate: Estimate, rtol: float, limits: Limits, progress: Progress) -> None:
        self.estimate, self.rtol, self.limits, self.progress = estimate, rtol, limits, progress
        first = float(np.clip(rtol, _FINEST, _COARSEST))
        self.first = Resolution(first, _TAIL_MARGIN * first)

    def allowed(self, solution: Solution) -> float:
        return allowed_error(solution, self.rtol)

    def answer(self, solution: Solution, discretisation_error: float, other: Solution | None = None) -> Answer:
        """`other` is the solution that this one was compared with."""
        tail, change = self.tail_error(solution), solution.statistics.distance((other or solution).statistics)
        # What is cut off weighs on a†²a² by its own n once more.
        errors = Statistics(
            _STATISTICS_MARGIN * (change.pairs + tail * self.estimate.occupation_beyond(solution.boundaries[0][0])),
            _STATISTICS_MARGIN * (change.p_ground + tail / max(solution.n_f, 1)),
        )
        return Answer(solution, discretisation_error, tail, self.estimate.number_spread, errors)

    def tail_error(self, solution: Solution) -> float:
        return sum(self.estimate.missing(*boundary) for boundary in solution.boundaries)

    def _solve(self, space: Space, step: int) -> Solution:
        # Each step rounds differently, so rounding shows in the difference between steps.
        return solve_space(space, self.progress, row_scale=1 + step / 7)

    def _affordable(self, space: Space) -> Space:
        space.cost.times(BOTH_SOLVES).require(self.limits, sizing.describe(space.name, space.sizes))
        return space

    def _is_truncated(self, solution: Solution) -> bool:
        """Whether the solution's own last harmonics say that too many were dropped."""
        return solution.truncation_error > self.allowed(solution) / 2 or solution.level_truncation_error > self.rtol

    def seconds(self, solver: str) -> float:
        """Estimated, with the solves that it is likely to need."""
        further = sizing.further_meshes(self.estimate) if solver == "wigner" else 0
        try:
            fine = sizing.space(solver, self.estimate, self.first.finer())
            return BOTH_SOLVES * _ONE_MORE_SOLVE**further * fine.cost.seconds
        except TooLargeError:
            return np.inf

    def by_solver(self, solver: str) -> Answer:
        sizer = partial(sizing.space, solver, self.estimate)
        self._affordable(sizer(self.first.finer()))
        return self._refine(sizer, self.first)

    def _refine(self, sizer: Sizer, resolution: Resolution, tail_is_fixed: bool = False) -> Answer:
        """Refine every dimension until two answers agree, and what was cut off is accounted for."""
        coarse = self._solve(sizer(resolution), 0)
        reached = "stopped"
        # Sharp resonances make a mesh converge erratically, so that one agreement may be luck.
        earlier = np.inf if coarse.solver == "wigner" and sizing.has_sharp_resonances(self.estimate) else 0.0
        for step in range(1, MAX_REFINEMENTS + 1):
            # If a finer space still drops too much, the estimate was wrong about where the levels matter.
            misled = step > 1 and self._is_truncated(coarse)
            resolution = resolution.finer(self.tail_error(coarse) / (self.allowed(coarse) / 4), everywhere=misled)
            try:
                fine = self._solve(self._affordable(sizer(resolution)), step)
            except TooLargeError as refusal:
                text = f"{coarse.solver} {reached}: the next step, {refusal}"
                raise UnconvergedError(text, past_limits=refusal.past_limits) from None
            change, level_change = fine.distance(coarse), np.abs(fine.levels - coarse.levels).max() / _MAX_GAIN
            answer = self.answer(fine, _discretisation_error(fine, resolution, change, earlier), coarse)
            error = answer.discretisation_error if tail_is_fixed else answer.error
            if error <= self.allowed(fine) and level_change <= self.rtol and not self._is_truncated(fine):
                return answer
            coarse, earlier = fine, change
            relative = (change + fine.truncation_error + answer.tail_error) / abs(fine.n_f or 1)
            reached = f"reached a relative error near {max(relative, level_change, fine.level_truncation_error):.1e}"
        raise UnconvergedError(f"{coarse.solver} {reached}, not rtol = {self.rtol:g}.")

    def with_fixed_size(self, cutoff: int | None, band: int | None) -> Answer:
        def sizer(resolution: Resolution, band: int | None = band) -> Space:
            levels = cutoff or sizing.needed_cutoff(self.estimate, resolution)
            return sizing.fock_space(self.estimate, resolution, levels, band)

        try:
            space = self._affordable(sizer(self.first.finer()))
            wider = self._affordable(sizer(self.first.finer(), band + 2)) if band else space
        except TooLargeError as refusal:
            raise refusal.advising("Leave cutoff and band to the method exact.") from None
        if band is None:
            # Where it is cheap the band is converged to rounding, so that only the cutoff is left to compare.
            rtol = min(self.first.rtol, _CHEAP_RTOL) if space.cost.seconds < _CHEAP_SECONDS else self.first.rtol
            return self._refine(sizer, replace(self.first, rtol=rtol), tail_is_fixed=True)
        solution, check = self._solve(space, 0), self._solve(wider, 1)
        error = 2 * solution.distance(check) + check.truncation_error + 3 * _ROUNDING * abs(solution.n_f)
        return self.answer(solution, error, check)


def _discretisation_error(fine: Solution, resolution: Resolution, change: float, earlier_change: float) -> float:
    # A refinement is never credited with more accuracy than it was sized for.
    sized_for = max(resolution.rtol, _ROUNDING) * abs(fine.n_f)
    # Two meshes can also be equally wrong, so their agreement is believed only down to a margin.
    by_chance = max(earlier_change / _MAX_GAIN, _MESH_MARGIN * sized_for * (fine.solver == "wigner"))
    return max(change, by_chance) + sized_for + fine.truncation_error + 1e-14
