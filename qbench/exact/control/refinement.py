"""Error control of the steady state by a direct solver: refinement of its space until two answers agree.

Each space is sized from the `Estimate`, for an error about 30 times smaller than the last. An answer is accepted when

    change between the last two solves + dropped harmonics + tail + floor ≤ rtol × n_f + 10⁻¹²,

where the floor is the error that the space was sized for. docs/methods/error-control.md explains each term. The solvers
in `choice.direct` use `Refinement`, and every steady-state solver returns an `Answer`.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from qbench.aliases import Progress
from qbench.distributions.phonons import Statistics
from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.sizing import COARSEST_RTOL, MAX_GAIN, Convergence, Resolution, Sizer
from qbench.exact.solvers.solution import Solution, solve_space
from qbench.exact.solvers.space import Space
from qbench.model.limits import Limits

ABSOLUTE_TOLERANCE = 1e-12
"""Added to rtol × n_f, so that n_f = 0 can be reached. No first space is sized for a finer rtol either."""
MAX_REFINEMENTS = 6
BOTH_SOLVES = 1.7
"""The time of a coarse and a fine solve, over that of the fine one."""
_STATISTICS_MARGIN = 3  # refinement is not steered by g2 and p_ground
_ROUNDING = 3e-14  # relative, in n_f
_CHEAP_SECONDS = 0.5  # within which a band is converged to `_CHEAP_RTOL`, whatever was asked for
_CHEAP_RTOL = 1e-10


@dataclass(frozen=True)
class Answer:
    """A steady state with its errors. Those of the discretisation and the tail are errors of n_f, in quanta."""

    solution: Solution
    discretisation_error: float
    tail_error: float
    number_spread: float
    """The standard deviation of n, roughly."""
    statistics_errors: Statistics = field(default=Statistics(0.0, 0.0))
    """The errors of the phonon statistics, from the discretisation and the tail."""
    response_error: float = 0.0
    """The relative error of the response to heating, where the error of n_f does not cover it."""
    advice: str = ""
    """A note on a size that the user fixed too small, or on what kind of state it is."""
    allowance: float = 0.0
    """An error of n_f that is tolerated whatever the rtol."""
    rounding: float = 0.0
    """The relative error that rounding could give any observable. Two solutions may share it."""
    lifetime: float = math.inf
    """The lifetime of a metastable state, in the user's unit."""
    origin: complex = 0
    """The amplitude about which the solver chose to work."""
    rival: Solution | None = None
    """A coarser solution, whose distance bounds the error of any observable."""
    other_modes: tuple["Answer", ...] = ()

    @property
    def error(self) -> float:
        return self.discretisation_error + self.tail_error

    @property
    def is_metastable(self) -> bool:
        return self.lifetime < math.inf


def allowed_error(solution: Solution, rtol: float) -> float:
    return rtol * abs(solution.n_f) + ABSOLUTE_TOLERANCE


class Refinement:
    """The refinement loop for one steady state. A `Sizer` gives it the solver's space at each resolution."""

    def __init__(self, estimate: Estimate, rtol: float, limits: Limits, progress: Progress) -> None:
        self.estimate = estimate
        self.rtol = rtol
        self.limits = limits
        self.progress = progress
        self.first = Resolution.first(max(min(rtol, COARSEST_RTOL), ABSOLUTE_TOLERANCE))

    def allowed(self, solution: Solution) -> float:
        return allowed_error(solution, self.rtol)

    def answer(self, solution: Solution, discretisation_error: float, other: Solution | None = None) -> Answer:
        """Add the errors of the tail and the statistics to a solution, which was compared with `other`."""
        tail = self.tail_error(solution)
        change = solution.statistics.distance((other or solution).statistics)
        # What is cut off weighs on a†²a² by its own n once more.
        errors = Statistics(
            _STATISTICS_MARGIN * (change.pairs + tail * self.estimate.occupation_beyond(solution.boundaries[0][0])),
            _STATISTICS_MARGIN * (change.p_ground + tail / max(solution.n_f, 1)),
        )
        return Answer(solution, discretisation_error, tail, self.estimate.number_spread, errors)

    def tail_error(self, solution: Solution) -> float:
        """Bound what lies past the solution's boundaries, as an error of n_f."""
        return sum(self.estimate.missing(*boundary) for boundary in solution.boundaries)

    def with_advice(self, answer: Answer, on_the_discretisation: str) -> Answer:
        """If the error is too large, add a note on whether the cutoff or the discretisation is the cause."""
        allowed = self.allowed(answer.solution)
        if answer.error <= allowed:
            return answer
        notes = []
        if answer.tail_error > allowed / 2:
            needed = sizing.needed_cutoff(self.estimate, self.first.finer())
            needed = max(needed, int(1.5 * answer.solution.sizes["cutoff"]))
            notes.append(f"The cutoff clips the state: it would need about {needed:,} levels.")
        if answer.discretisation_error > allowed / 2:
            notes.append(on_the_discretisation)
        return replace(answer, advice=" ".join(notes))

    def _solve(self, space: Space, step: int) -> Solution:
        # Each step rounds differently, so rounding shows in the difference between steps.
        return solve_space(space, self.progress, row_scale=1 + step / 7)

    def _affordable(self, space: Space) -> Space:
        space.cost.times(BOTH_SOLVES).require(self.limits, sizing.describe(space.name, space.sizes))
        return space

    def _is_truncated(self, solution: Solution) -> bool:
        """Whether the solution's own last harmonics say that too many were dropped."""
        return solution.truncation_error > self.allowed(solution) / 2 or solution.level_truncation_error > self.rtol

    def seconds(self, sizer: Sizer, convergence: Convergence) -> float:
        """Estimate the time of all the solves that are likely to be needed."""
        return BOTH_SOLVES * convergence.slowdown * sizer(self.first.finer()).cost.seconds

    def converged(self, sizer: Sizer, convergence: Convergence) -> Answer:
        """Return the converged answer, after checking that the first two solves are within the limits."""
        self._affordable(sizer(self.first.finer()))
        return self._refine(sizer, convergence, self.first)

    def _refine(
        self, sizer: Sizer, convergence: Convergence, resolution: Resolution, tail_is_fixed: bool = False
    ) -> Answer:
        """Refine every dimension of the space until the module's error estimate meets the tolerance.

        Two answers may agree by chance. So their change counts as at least the previous change over `MAX_GAIN`, and at
        least the solver's `chance_margin` times the floor. The levels' state must converge too. With `tail_is_fixed`,
        the tail's error is reported but does not decide.
        """
        coarse = self._solve(sizer(resolution), 0)
        reached = "stopped"
        earlier_change = np.inf if convergence.is_erratic else 0.0
        for step in range(1, MAX_REFINEMENTS + 1):
            # If a finer space still drops too much, the estimate was wrong about where the levels matter.
            is_misled = step > 1 and self._is_truncated(coarse)
            resolution = resolution.finer(self.tail_error(coarse) / (self.allowed(coarse) / 4), everywhere=is_misled)
            try:
                fine = self._solve(self._affordable(sizer(resolution)), step)
            except TooLargeError as refusal:
                text = f"{coarse.solver} {reached}: the next step, {refusal}"
                raise UnconvergedError(text, past_limits=refusal.past_limits) from None
            change = fine.distance(coarse)
            level_change = np.abs(fine.levels - coarse.levels).max() / MAX_GAIN
            # A refinement is never credited with more accuracy than it was sized for.
            sized_for = max(resolution.rtol, _ROUNDING) * abs(fine.n_f)
            by_chance = max(earlier_change / MAX_GAIN, convergence.chance_margin * sized_for)
            answer = self.answer(fine, max(change, by_chance) + sized_for + fine.truncation_error + 1e-14, coarse)
            error = answer.discretisation_error if tail_is_fixed else answer.error
            if error <= self.allowed(fine) and level_change <= self.rtol and not self._is_truncated(fine):
                return answer
            coarse = fine
            earlier_change = change
            relative = (change + fine.truncation_error + answer.tail_error) / abs(fine.n_f or 1)
            reached = f"reached a relative error near {max(relative, level_change, fine.level_truncation_error):.1e}"
        raise UnconvergedError(f"{coarse.solver} {reached}, not rtol = {self.rtol:g}.")

    def with_fixed_size(self, cutoff: int | None, band: int | None) -> Answer:
        """Solve in Fock space with the user's cutoff or band, and return the answer even if its error is too large.

        A fixed band is checked against one that has two more diagonals. With only the cutoff fixed, the band is refined
        as usual.
        """

        def sizer(resolution: Resolution, band: int | None = band) -> Space:
            return sizing.fock_space(
                self.estimate, resolution, cutoff or sizing.needed_cutoff(self.estimate, resolution), band
            )

        try:
            space = self._affordable(sizer(self.first.finer()))
            wider = self._affordable(sizer(self.first.finer(), band + 2)) if band else space
        except TooLargeError as refusal:
            raise refusal.advising("Leave cutoff and band to the method exact.") from None
        if band is None:
            # Where it is cheap the band is converged to rounding, so that only the cutoff is left to compare.
            rtol = min(self.first.rtol, _CHEAP_RTOL) if space.cost.seconds < _CHEAP_SECONDS else self.first.rtol
            answer = self._refine(sizer, Convergence(), replace(self.first, rtol=rtol), tail_is_fixed=True)
        else:
            solution = self._solve(space, 0)
            check = self._solve(wider, 1)
            error = 2 * solution.distance(check) + check.truncation_error + 3 * _ROUNDING * abs(solution.n_f)
            answer = self.answer(solution, error, check)
        return self.with_advice(answer, "The band is too narrow.")
