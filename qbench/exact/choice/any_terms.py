"""The fallback solver of the method `fock`, for one mode with any terms and any initial state.

It needs no linear coupling, no thermal start, and no estimate to size it: its band of ρ grows from the edges of the
solution (`control.band`). So it cannot predict its cost.
"""

from functools import partial

from qbench.errors import NoSteadyStateError, QbenchError, TooLargeError
from qbench.exact.choice.solver import Plan, Solver, unestimated
from qbench.exact.control import sizing
from qbench.exact.control.band import spectra, steady_state, time_evolution, time_integration
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.control.sizing import Resolution
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.exact.solvers import band_state
from qbench.exact.solvers.band import Size
from qbench.exact.solvers.band_state import BandState, SteadySolution
from qbench.model.equation import Equation

_MANY_LEVELS = 6  # from here on, the other solvers' estimate alone takes longer than a cold state does on the band
_SLOW_MODE = 3.0  # the η past which the mode does not turn fast enough for that estimate
_PLAIN_QUTIP_REACHES = 1000  # rows of ρ


class AnyTerms(Solver):
    """A band of ρ in the number basis, whose cutoff and width adapt to the solution."""

    name = "fock"
    options: tuple[str, ...] = ("cutoff", "band", "initial_state", "e_ops", "operator")
    is_fallback = True

    def why_unsupported(self, equation: Equation) -> str:
        return "fock takes one mode, and not a second." if len(equation.modes) > 1 else ""

    def is_plainly_cheapest(self, problem: Problem) -> bool:
        """Whether the state is cold, and the others' estimate would be slow (many levels) or invalid (a large η)."""
        equation = problem.equation
        is_cold = equation.level_count * equation.n_th < _PLAIN_QUTIP_REACHES / 50
        is_slow = equation.eta > _SLOW_MODE and equation.damping > 0
        return is_cold and (equation.level_count >= _MANY_LEVELS or is_slow)

    def may_answer_after(self, problem: Problem, refusal: QbenchError) -> bool:
        """Whether to look for a metastable state, or to try a problem that is small enough for a band.

        That is never done at a cutoff that the user has fixed.
        """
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

    def _solve_steady(
        self, equation: Equation, size: Size, drop_tolerance: float, hint: BandState | None, absorbs: bool
    ) -> SteadySolution:
        return band_state.solve_steady(self.name, equation, size, drop_tolerance, hint, absorbs)

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        return Plan(unestimated, partial(steady_state.steady_answer, problem, self._solve_steady))

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        return Plan(
            unestimated, partial(time_evolution.converged_curve, problem, self.name, time_integration.integrate)
        )

    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]:
        return Plan(unestimated, partial(spectra.lines, problem, self._solve_steady, spectra.correlate))
