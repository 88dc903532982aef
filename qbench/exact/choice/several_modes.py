"""`fock` and `qutip` for more than one mode."""

from collections.abc import Callable
from functools import partial

from qbench.errors import TooLargeError, UnconvergedError
from qbench.exact.choice.solver import Plan, Result, Solver, unestimated
from qbench.exact.control.band import following, tracing
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.modes import settling
from qbench.exact.control.modes.course import ModesCourse
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.solvers import bands_state
from qbench.model.equation import Equation

_FOR_STATES = "For hot modes, use fokker-planck or lamb-dicke."
_FOR_CURVES = "For hot modes or long times, use lamb-dicke."


def _advised(run: Callable[[], Result], advice: str) -> Result:
    try:
        return run()
    except (TooLargeError, UnconvergedError) as refusal:
        raise refusal.advising(advice) from None


class SeveralModes(Solver):
    name = "fock"
    options: tuple[str, ...] = ("cutoff", "band", "initial_state", "e_ops")
    stands_by = True
    has_modes = True

    def objection(self, equation: Equation) -> str:
        return "" if len(equation.modes) > 1 else "This solver is for several modes."

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        run = partial(settling.steady_answer, problem, partial(bands_state.settle, self.name))
        return Plan(unestimated, partial(_advised, run, _FOR_STATES))

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        run = partial(tracing.traced, problem, self.name, following.follow, ModesCourse)
        return Plan(unestimated, partial(_advised, run, _FOR_CURVES))


class QutipSeveralModes(SeveralModes):
    """QuTiP's operators and solvers on the whole truncated space."""

    name = "qutip"
    options = ("cutoff", "initial_state", "e_ops")
    competes = False

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        from qbench.exact.reference import several_modes

        run = partial(settling.steady_answer, problem, partial(several_modes.settle, problem), is_whole=True)
        return Plan(unestimated, run)

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        from qbench.exact.reference import several_modes

        follow = partial(following.on_fixed_spaces, partial(several_modes.states, problem))
        return Plan(unestimated, partial(tracing.traced, problem, self.name, follow, ModesCourse))
