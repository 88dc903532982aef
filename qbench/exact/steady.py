"""The exact steady state: the choice of solver, and error control by refinement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qbench.checks import at_least, one_of, tolerance
from qbench.exact.control import sizing
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.sizing import Resolution
from qbench.exact.solvers.cost import qutip_cost
from qbench.exact.solvers.solution import Solution, solve_space
from qbench.exact.solvers.space import Space
from qbench.exact.solvers.threads import one_thread
from qbench.model import DEFAULT_LIMITS, Limits, System
from qbench.radial import RESIDUAL_DAMPING
from qbench.results import (
    InvalidInputError,
    Progress,
    Status,
    SteadyState,
    TooLargeError,
    UnconvergedError,
    response_scale,
    silent,
)
from qbench.uniqueness import require_unique_state

METHODS = ("exact", "fock", "wigner", "qutip")
ABSOLUTE_TOLERANCE = 1e-12
"""Added to rtol × n_f, so that n_f = 0 can be reached."""
_MAX_REFINEMENTS = 6
_MAX_GAIN = 10  # the most by which one refinement is believed to shrink the change
_MESH_MARGIN = 10  # meshes have been seen to miss the accuracy that they were sized for by 1.4 times
_TAIL_MARGIN = 0.05

Sizer = Callable[[Resolution], Space]


def steady_state(
    system: System,
    method: str = "exact",
    rtol: float = 1e-6,
    *,
    cutoff: int | None = None,
    band: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> SteadyState:
    """The steady state of the Lindblad equation, with n_f converged to `rtol`.

    `method` is `exact`, which picks the cheaper of `fock` and `wigner`, one of those two, or `qutip`.
    `cutoff` fixes the number of Fock levels and `band` the diagonals of ρ that are kept; the value then
    comes back even if it is not converged, with that status. Every other failure raises a `QbenchError`.
    """
    one_of("method", method, METHODS)
    rtol = tolerance("rtol", rtol)
    cutoff = None if cutoff is None else at_least("cutoff", cutoff, 2)
    band = None if band is None else at_least("band", band, 1)
    for name, value, without in (("cutoff", cutoff, ("wigner",)), ("band", band, ("wigner", "qutip"))):
        if value and method in without:
            raise InvalidInputError(f"{name} = {value} does not apply to {method}. Drop it, or use fock.")
    require_unique_state(system)
    with one_thread():
        search = _Search(Estimate(system.scaled(), progress=progress), rtol, limits, progress)
        if method == "qutip":
            answer = search.by_qutip(cutoff)
        elif cutoff or band:
            answer = search.with_fixed_size(cutoff, band)
        else:
            answer = search.by_cheapest(("fock", "wigner") if method == "exact" else (method,))
    return search.report(system, method, answer)


@dataclass(frozen=True)
class _Answer:
    solution: Solution
    discretisation_error: float
    tail_error: float

    @property
    def error(self) -> float:
        return self.discretisation_error + self.tail_error


class _Search:
    def __init__(self, estimate: Estimate, rtol: float, limits: Limits, progress: Progress) -> None:
        self.estimate, self.rtol, self.limits, self.progress = estimate, rtol, limits, progress
        # Below four digits, two coarse answers could agree by chance.
        digits = float(np.clip(-np.log10(rtol), 4, 12))
        self.first = Resolution(digits, _TAIL_MARGIN * 10**-digits)

    def allowed(self, solution: Solution) -> float:
        return self.rtol * abs(solution.n_f) + ABSOLUTE_TOLERANCE

    def tail_error(self, solution: Solution) -> float:
        return sum(self.estimate.missing(*boundary) for boundary in solution.boundaries)

    def solve(self, space: Space, step: int) -> Solution:
        # Each step rounds differently, so rounding shows in the difference between steps.
        return solve_space(space, self.progress, row_scale=1 + step / 7)

    def by_cheapest(self, solvers: tuple[str, ...]) -> _Answer:
        plans, refusals = [], []
        for solver in solvers:
            sizer = partial(sizing.space, solver, self.estimate)
            try:
                plans.append((self.affordable(sizer(self.first.finer())), sizer))
            except TooLargeError as refusal:
                refusals.append(str(refusal))
        failures = []
        for _, sizer in sorted(plans, key=lambda plan: plan[0].cost.seconds):
            try:
                return self.refine(sizer, self.first)
            except UnconvergedError as failure:
                failures.append(str(failure))
        if failures:
            raise UnconvergedError(" ".join([*failures, *refusals, "Raise rtol, or use fokker-planck."]))
        remedy = "Use fokker-planck" if len(solvers) > 1 else "Use exact, or fokker-planck"
        if self.estimate.system.damping == 0:
            remedy = "With damping = 0 the state has a very long tail. Set damping > 0, or use fokker-planck"
        raise TooLargeError(" ".join([*refusals, f"{remedy} for the semiclassical answer."]))

    def affordable(self, space: Space) -> Space:
        space.cost.times(1.7).require(self.limits, sizing.describe(space.name, space.sizes))
        return space

    def is_truncated(self, solution: Solution) -> bool:
        """Whether the solution's own last harmonics say that too many were dropped."""
        return solution.truncation_error > self.allowed(solution) / 2 or solution.level_truncation_error > self.rtol

    def refine(self, sizer: Sizer, resolution: Resolution, tail_is_fixed: bool = False) -> _Answer:
        """Refine every dimension until two answers agree, and what was cut off is accounted for."""
        coarse = self.solve(sizer(resolution), 0)
        reached = "stopped"
        # Sharp resonances make a mesh converge erratically, so that one agreement may be luck.
        earlier = np.inf if coarse.solver == "wigner" and sizing.has_sharp_resonances(self.estimate) else 0.0
        for step in range(1, _MAX_REFINEMENTS + 1):
            # If a finer space still drops too much, the estimate was wrong about where the TLS matters.
            misled = step > 1 and self.is_truncated(coarse)
            resolution = resolution.finer(self.tail_error(coarse) / (self.allowed(coarse) / 4), everywhere=misled)
            try:
                fine = self.solve(self.affordable(sizer(resolution)), step)
            except TooLargeError as refusal:
                raise UnconvergedError(f"{coarse.solver} {reached}: the next step, {refusal}") from None
            # A refinement is never credited with more digits than it was sized for.
            change = fine.distance(coarse)
            sized_for = max(10**-resolution.digits, 3e-14) * abs(fine.n_f)
            # Two meshes can also be equally wrong, so their agreement is believed only down to a margin.
            by_chance = max(earlier / _MAX_GAIN, _MESH_MARGIN * sized_for * (fine.solver == "wigner"))
            error = max(change, by_chance) + sized_for + fine.truncation_error + 1e-14
            answer = _Answer(fine, error, self.tail_error(fine))
            if (error if tail_is_fixed else answer.error) <= self.allowed(fine) and not self.is_truncated(fine):
                return answer
            coarse, earlier = fine, change
            relative = (change + fine.truncation_error + answer.tail_error) / abs(fine.n_f or 1)
            reached = f"reached a relative error near {max(relative, fine.level_truncation_error):.1e}"
        raise UnconvergedError(f"{coarse.solver} {reached}, not rtol = {self.rtol:g}.")

    def with_fixed_size(self, cutoff: int | None, band: int | None) -> _Answer:
        def sizer(resolution: Resolution, band: int | None = band) -> Space:
            levels = cutoff or sizing.needed_cutoff(self.estimate, resolution)
            return sizing.fock_space(self.estimate, resolution, levels, band)

        try:
            space = self.affordable(sizer(self.first.finer()))
            wider = self.affordable(sizer(self.first.finer(), band + 2)) if band else space
        except TooLargeError as refusal:
            raise TooLargeError(f"{refusal} Leave cutoff and band to the method exact.") from None
        if band is None:
            # Where it is cheap the band is converged to rounding, so that only the cutoff is left to compare.
            digits = max(self.first.digits, 10) if space.cost.seconds < 0.5 else self.first.digits
            return self.refine(sizer, replace(self.first, digits=digits), tail_is_fixed=True)
        solution, check = self.solve(space, 0), self.solve(wider, 1)
        error = 2 * solution.distance(check) + check.truncation_error + 1e-13 * abs(solution.n_f)
        return _Answer(solution, error, self.tail_error(solution))

    def by_qutip(self, cutoff: int | None) -> _Answer:
        resolution = self.first
        for _ in range(_MAX_REFINEMENTS):
            levels = cutoff or sizing.needed_cutoff(self.estimate, resolution)
            try:
                qutip_cost(levels).require(self.limits, f"qutip at cutoff {levels:,}")
            except TooLargeError as refusal:
                raise TooLargeError(f"{refusal} Use the method exact, or fock.") from None
            from qbench.exact.reference import lindblad  # only now: importing QuTiP takes longer than a refusal

            self.progress(f"qutip, {levels} levels", 0.0)
            solution, rounding = lindblad.steady_solution(self.estimate.system, levels)
            answer = _Answer(solution, rounding, self.tail_error(solution))
            if cutoff or answer.error <= self.allowed(solution):
                return answer
            if rounding > self.allowed(solution):
                break
            resolution = resolution.finer(answer.tail_error / self.allowed(solution))
        raise UnconvergedError(
            f"qutip is left with an error of {answer.error:.1e}, above rtol = {self.rtol:g}. Use exact."
        )

    def report(self, system: System, method: str, answer: _Answer) -> SteadyState:
        solution, allowed = answer.solution, self.allowed(answer.solution)
        notes = [f"By {sizing.describe(solution.solver, solution.sizes)}."]
        if answer.tail_error > allowed / 2 and answer.error > allowed:
            needed = sizing.needed_cutoff(self.estimate, self.first.finer())
            needed = max(needed, int(1.5 * solution.sizes["cutoff"]))
            notes.append(f"The cutoff clips the state: it would need about {needed:,} levels.")
        if answer.discretisation_error > allowed / 2 and answer.error > allowed:
            notes.append("Rounding limits it: use fock." if method == "qutip" else "The band is too narrow.")
        if system.damping == 0:
            notes.append(f"With damping = 0, this is the state that holds down to {RESIDUAL_DAMPING:g} omega_r.")
        total_rate = system.omega_r / solution.response
        # Heating mostly widens a narrow ring. The shift of its mean is what is left of a cancellation.
        sensitivity = min(response_scale(solution.n_f), self.estimate.number_spread)
        return SteadyState(
            method=method,
            solver=solution.solver,
            status=Status.OK if answer.error <= allowed else Status.UNCONVERGED,
            n_f=max(solution.n_f, 0.0),
            n_f_error=float(answer.error),
            n_lab=max(solution.n_lab, 0.0),
            sigma_z=solution.sigma_z,
            cooling_rate=total_rate - system.damping,
            cooling_rate_error=float(abs(total_rate) * answer.error / sensitivity),
            message=" ".join(notes),
            sizes=solution.sizes,
            populations=solution.populations,
            wigner=solution.wigner,
        )
