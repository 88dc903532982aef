"""The solver `marching`, which solves the phase-space equation by iteration, and so reaches any temperature.

Its cost is proportional to its number of unknowns. Steady states come from `control.march`. Curves and spectra use
iterative resolvents on the spaces of `control.spacings`. docs/methods/marching.md has the equations.
"""

from functools import partial

import numpy as np

from qbench.exact.choice.solver import Plan, Solver
from qbench.exact.control import resolvents, shift_invert_curve, spacings, subdomains
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.march import March
from qbench.exact.control.problem import Problem
from qbench.exact.control.refinement import Answer
from qbench.exact.control.sizing import Convergence
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.model.equation import Equation
from qbench.values.matrices import eigenspaces

_HOT_SATURATION = 3.0  # the η²N_th past which marching wins, unless the state stays in its cold peak
_ESCAPING_PEAK = 0.02  # the η²n of a cold peak whose barrier is too low to make the hot tail negligible
_STEEP_CORE = 1.0  # the η|s| in the core past which marching needs many passes and meshes
_USUAL_OVERRUN = 1.5  # it often needs a third mesh, or a longer reach


class Marching(Solver):
    """The iterative solver for hot states. Its cost estimates allow for the slower convergence where W is steep."""

    name = "marching"
    patience = 2

    def why_unsupported(self, equation: Equation) -> str:
        return super().why_unsupported(equation) or subdomains.why_unsupported(equation)

    def is_plainly_cheapest(self, problem: Problem) -> bool:
        """Whether the bath is hot, V is Hermitian, and the cold peak's barrier is too low to confine the state.

        The direct solvers' estimate alone would then take about as long as marching does.
        """
        equation = problem.equation
        # A V that is not Hermitian may conserve excitations, and then the direct solvers are cheap however hot it is.
        if not (
            equation.damping and equation.eta**2 * equation.n_th > _HOT_SATURATION and eigenspaces(equation.coupling)
        ):
            return False
        rate, diffusion = _march(problem).on_circles(np.array([0.01 / equation.eta]))[:, 0]
        heating = equation.damping * equation.n_th + diffusion
        return bool(equation.eta**2 * heating > _ESCAPING_PEAK * (equation.damping + rate))

    def plan_steady_state(self, problem: Problem) -> Plan[Answer]:
        march = _march(problem)

        def seconds() -> float:
            estimate = problem.estimate
            steepness = problem.equation.eta * np.abs(estimate.slope[estimate.radii < march.core]).max(initial=0)
            extent = estimate.domain(problem.rtol)[1]
            return _USUAL_OVERRUN * max(steepness / _STEEP_CORE, 1) ** 2 * march.seconds(extent)

        return Plan(seconds, march.answer)

    def plan_curve(self, problem: CurveProblem) -> Plan[Trajectory]:
        sizer = partial(spacings.marching_space, problem.estimate, start=problem.start)

        def seconds() -> float:
            return spacings.slowdown(problem.estimate, problem.start) * shift_invert_curve.seconds(problem, sizer)

        return Plan(seconds, partial(shift_invert_curve.converged, problem, sizer))

    def plan_spectrum(self, problem: SpectrumProblem) -> Plan[Lines]:
        arguments = problem, partial(spacings.space_for_spectra, problem), Convergence()

        def seconds() -> float:
            return spacings.slowdown(problem.estimate) * resolvents.seconds(*arguments)

        return Plan(seconds, partial(resolvents.converged, *arguments))


def _march(problem: Problem) -> March:
    return March(problem.equation, problem.rtol, problem.limits, problem.progress)
