"""The half of `fock` that needs no linear coupling, no thermal start, and no theory to size it."""

from functools import partial

from qbench.errors import NoSteadyStateError, QbenchError, TooLargeError
from qbench.exact.choice.solver import Plan, Solver, unestimated
from qbench.exact.control import sizing
from qbench.exact.control.band import following, lines, settling, tracing
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.control.sizing import Resolution
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.exact.solvers import band_state
from qbench.exact.solvers.band import Size
from qbench.exact.solvers.band_state import BandState, Settled
from qbench.model.equation import Equation

_MANY_LEVELS = 6  # from here on, the other solvers' estimate alone takes longer than a cold state does on the band
_SLOW_MODE = 3.0  # the η past which the mode does not turn fast enough for that estimate
_PLAIN_QUTIP_REACHES = 1000  # rows of ρ


class AnyTerms(Solver):
    name = "fock"
    options: tuple[str, ...] = ("cutoff", "band", "initial_state", "e_ops", "operator")
    stands_by = True

    def objection(self, equation: Equation) -> str:
        return "fock takes one mode, and not a second." if len(equation.modes) > 1 else ""

    def is_plainly_cheapest(self, problem: Problem) -> bool:
        equation = problem.equation
        is_cold = equation.level_count * equation.n_th < _PLAIN_QUTIP_REACHES / 50
        is_slow = equation.eta > _SLOW_MODE and equation.damping > 0
        return is_cold and (equation.level_count >= _MANY_LEVELS or is_slow)

    def may_rescue(self, problem: Problem, refusal: QbenchError) -> bool:
        if problem.cutoff:
            return False
        if isinstance(refusal, NoSteadyStateError):
            return True
        try:
            cutoff = sizing.needed_cutoff(
                problem.estimate, Resolution.first(problem.rtol), getattr(problem, "start", None)
            )
        except QbenchError as unsized:
            return not isinstance(unsized, TooLargeError)
        return problem.equation.level_count * cutoff < _PLAIN_QUTIP_REACHES

    def _settle(
        self, equation: Equation, size: Size, faintest: float, hint: BandState | None, absorbs: bool
    ) -> Settled:
        return band_state.settle(self.name, equation, size, faintest, hint, absorbs)

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        return Plan(unestimated, partial(settling.steady_answer, problem, self._settle))

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        return Plan(unestimated, partial(tracing.traced, problem, self.name, following.follow))

    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]:
        return Plan(unestimated, partial(lines.lines, problem, self._settle, lines.correlate))
