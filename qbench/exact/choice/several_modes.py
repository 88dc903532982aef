"""The solvers of the methods `fock` and `qutip` for more than one mode. Their error control is in `control.modes`."""

from collections.abc import Callable
from functools import partial

from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.choice.solver import Plan, Result, Solver, unestimated
from qbench.exact.control.band import time_evolution, time_integration
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.modes import steady_state
from qbench.exact.control.modes.time_integration import MultimodeProblem
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.solvers import bands_state
from qbench.model.equation import Equation
from qbench.theories import FOKKER_PLANCK, LAMB_DICKE, theories_for


def _advised(run: Callable[[], Result], problem: Problem, case: str, theories: list[str]) -> Result:
    """Run a plan. If it is too large or does not converge, advise those of the `theories` that take the model."""
    try:
        return run()
    except (TooLargeError, UnconvergedError) as refusal:
        names = " or ".join(name for name in theories_for(problem.given) if name in theories)
        raise refusal.advising(f"For {case}, use {names}." if names else "") from None


class SeveralModes(Solver):
    """An adaptive set of diagonals of ρ in the number basis, within a cutoff for each mode."""

    name = "fock"
    options: tuple[str, ...] = ("cutoff", "band", "initial_state", "e_ops")
    is_fallback = True
    has_modes = True

    def why_unsupported(self, equation: Equation) -> str:
        return "" if len(equation.modes) > 1 else "This solver is for several modes."

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        run = partial(steady_state.steady_answer, problem, partial(bands_state.solve_steady, self.name))
        return Plan(unestimated, partial(_advised, run, problem, "hot modes", [FOKKER_PLANCK, LAMB_DICKE]))

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        run = partial(time_evolution.converged_curve, problem, self.name, time_integration.integrate, MultimodeProblem)
        theories = [LAMB_DICKE] if problem.request.start is None else []  # it starts only from a thermal state
        return Plan(unestimated, partial(_advised, run, problem, "hot modes or long times", theories))


class QutipSeveralModes(SeveralModes):
    """QuTiP's operators and solvers on the whole truncated space."""

    name = "qutip"
    options = ("cutoff", "initial_state", "e_ops")
    competes = False

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        from qbench.exact.reference import several_modes

        run = partial(steady_state.steady_answer, problem, partial(several_modes.solve_steady, problem), is_whole=True)
        return Plan(unestimated, run)

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        from qbench.exact.reference import several_modes

        integrate = partial(time_integration.on_fixed_spaces, partial(several_modes.states, problem))
        return Plan(
            unestimated, partial(time_evolution.converged_curve, problem, self.name, integrate, MultimodeProblem)
        )
