"""The method `qutip` for one mode: QuTiP's own solvers on the full truncated space, as a reference for small problems.

The numerics are in `qbench.exact.reference`. QuTiP is imported only when it runs, since that takes longer than a
refusal or most answers.
"""

from functools import partial

from qbench.errors import UnconvergedError
from qbench.exact.choice.any_terms import AnyTerms
from qbench.exact.choice.solver import Plan, Solver, unestimated
from qbench.exact.control import sizing
from qbench.exact.control.band import spectra, time_evolution, time_integration
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import MAX_REFINEMENTS, Answer, Refinement
from qbench.exact.control.sizing import Convergence
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.exact.solvers.band import Size
from qbench.exact.solvers.band_state import BandState, SteadySolution
from qbench.exact.solvers.cost import qutip_cost
from qbench.model.equation import Equation


class PlainQutip(Solver):
    """QuTiP for a linear coupling, at a cutoff that the estimate suggests. It runs only when it is named."""

    name = "qutip"
    options = ("cutoff", "initial_state")
    competes = False

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        return Plan(unestimated, partial(_steady_state, problem))

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        from qbench.exact.reference import integration

        return Plan(unestimated, partial(integration.integrate, problem))

    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]:
        from qbench.exact.reference import regression

        return Plan(unestimated, partial(problem.refined, partial(regression.discretised, problem), Convergence()))


class QutipAnyTerms(AnyTerms):
    """QuTiP's operators and solvers on the whole truncated space, at a cutoff that grows as the band's does."""

    name = "qutip"
    options = ("cutoff", "initial_state", "e_ops", "operator")
    competes = False

    def is_plainly_cheapest(self, problem: Problem) -> bool:
        return False

    def _solve_steady(
        self, equation: Equation, size: Size, drop_tolerance: float, hint: BandState | None, absorbs: bool
    ) -> SteadySolution:
        from qbench.exact.reference import whole_space

        return whole_space.solve_steady(equation, size.cutoff, absorbs)

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        from qbench.exact.reference import whole_space

        integrate = partial(time_integration.on_fixed_spaces, partial(whole_space.states, problem))
        return Plan(unestimated, partial(time_evolution.converged_curve, problem, self.name, integrate))

    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]:
        from qbench.exact.reference import whole_space

        return Plan(unestimated, partial(spectra.lines, problem, self._solve_steady, whole_space.correlate))


def _steady_state(problem: Problem) -> Answer:
    """Solve by QuTiP at growing cutoffs, until the estimated tail plus the rounding error meets the tolerance.

    No harmonics are dropped, so there is no other error, and one solve can suffice.
    """
    search = Refinement(problem.estimate, problem.rtol, problem.limits, problem.progress)
    resolution = search.first
    for _ in range(MAX_REFINEMENTS):
        cutoff = problem.cutoff or sizing.needed_cutoff(problem.estimate, resolution)
        qutip_cost(cutoff, problem.equation.level_count).require(problem.limits, f"qutip at cutoff {cutoff:,}")
        from qbench.exact.reference import lindblad, paper

        problem.progress(f"qutip, {cutoff} levels", 0.0)
        solution, rounding = lindblad.steady_solution(paper.for_the_reference(problem.given, problem.equation), cutoff)
        answer = search.answer(solution, rounding)
        allowed = search.allowed(solution)
        if problem.cutoff or answer.error <= allowed:
            return search.with_advice(answer, "Rounding limits it: use fock.")
        if rounding > allowed:
            break
        resolution = resolution.finer(answer.tail_error / allowed)
    raise UnconvergedError(f"qutip is left with an error of {answer.error:.1e}, above rtol = {problem.rtol:g}.")
