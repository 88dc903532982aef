"""The direct solvers `fock` and `wigner`, which factorise the whole discretised equation of one linearly coupled mode.

They differ only in their space. The same error control serves both: `control.refinement` for steady states,
`control.propagation` for curves, and `control.resolvents` for spectra. docs/methods/direct-solvers.md has their
equations.
"""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial

from qbench.aliases import Array
from qbench.exact.choice.solver import Plan, Solver, unestimated
from qbench.exact.control import mesh, propagation, resolvents, shift_invert_curve, sizing
from qbench.exact.control.band import time_evolution, time_integration
from qbench.exact.control.band.time_integration import InitialValueProblem
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer, Refinement
from qbench.exact.control.sizing import Convergence, Resolution
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.exact.solvers import wigner_start
from qbench.exact.solvers.band import Band, Size
from qbench.exact.solvers.space import Space

_WARM = 15  # quanta at the start


class Direct(Solver):
    """A solver that answers every question on a `Space` that is sized from the estimate."""

    advises_a_theory = True

    @abstractmethod
    def space(
        self, estimate: Estimate, resolution: Resolution, start: float | None = None, cutoff: int | None = None
    ) -> Space:
        """Build the space for the steady state, or for the way there from a thermal state of occupation `start`."""

    def convergence(self, estimate: Estimate) -> Convergence:
        return Convergence()

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        search = Refinement(problem.estimate, problem.rtol, problem.limits, problem.progress)
        sizer = partial(self.space, problem.estimate)
        convergence = self.convergence(problem.estimate)
        return Plan(partial(search.seconds, sizer, convergence), partial(search.converged, sizer, convergence))

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        sizer = partial(self.space, problem.estimate, start=problem.start, cutoff=problem.cutoff)
        return Plan(partial(propagation.seconds, problem, sizer), partial(propagation.converged, problem, sizer))

    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]:
        def sizer(resolution: Resolution) -> Space:
            return self.space(problem.estimate, resolution, cutoff=problem.cutoff_at(resolution))

        arguments = problem, sizer, self.convergence(problem.estimate)
        return Plan(partial(resolvents.seconds, *arguments), partial(resolvents.converged, *arguments))


class Fock(Direct):
    """A band of the density matrix in the number basis."""

    name = "fock"
    options = ("cutoff", "band")

    def space(
        self, estimate: Estimate, resolution: Resolution, start: float | None = None, cutoff: int | None = None
    ) -> Space:
        cutoff = cutoff or sizing.needed_cutoff(estimate, resolution, start)
        return sizing.fock_space(estimate, resolution, cutoff, start=start)

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        plan = super().plan_steady_state(problem)
        if not (problem.cutoff or problem.band):
            return plan
        search = Refinement(problem.estimate, problem.rtol, problem.limits, problem.progress)
        return Plan(plan.seconds, partial(search.with_fixed_size, problem.cutoff, problem.band))


class WignerFromAnyStart(Solver):
    """`wigner` for any start and any observable. The band does the same faster, so it runs only by name."""

    name = "wigner"
    options = ("initial_state", "e_ops")
    competes = False
    is_fallback = True

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        return Wigner().plan_steady_state(problem)

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        def states_on(ivp: InitialValueProblem, size: Size, tolerance: float) -> tuple[Band, Iterator[Array]]:
            band = Band(ivp.equation.level_count, size)
            start = band.from_matrix(ivp.start.matrix).real
            return band, wigner_start.states(ivp.equation, band, start, ivp.times, tolerance)

        integrate = partial(time_integration.on_fixed_spaces, states_on)
        return Plan(unestimated, partial(time_evolution.converged_curve, problem, self.name, integrate))


class Wigner(Direct):
    """The Wigner function, in Fourier harmonics of the phase and finite elements in the amplitude."""

    name = "wigner"

    def space(
        self, estimate: Estimate, resolution: Resolution, start: float | None = None, cutoff: int | None = None
    ) -> Space:
        return mesh.wigner_space(estimate, resolution, start)

    def convergence(self, estimate: Estimate) -> Convergence:
        return mesh.convergence(estimate)

    def plans_of_curves(self, problem: CurveProblem) -> list[Plan[Trajectory]]:
        """Offer rational Krylov projection and, for a warm start, shift-and-invert Arnoldi too."""
        sizer = partial(self.space, problem.estimate, start=problem.start)
        by_shift_invert = Plan(
            partial(shift_invert_curve.seconds, problem, sizer), partial(shift_invert_curve.converged, problem, sizer)
        )
        # A small curve is quick either way, and the projection of L is more accurate for the levels.
        return [self.plan_curve(problem), *([by_shift_invert] if problem.start > _WARM else [])]
