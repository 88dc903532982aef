"""Steady states, spectra and curves for any terms of one mode, by QuTiP on the whole truncated space.

QuTiP solves dρ/dt = Lρ with every entry of ρ below the cutoff. The results are stored on a `Band` of full width, or as
`Kets`, so that `qbench.exact.control.band` reads and refines them like those of `fock`. The Liouvillian is assembled
independently of the band's. `qbench.exact.choice.plain_qutip` selects these functions for the method `qutip`.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import NotApplicableError, TooLargeError
from qbench.exact.control.band.time_integration import InitialValueProblem
from qbench.exact.control.curve_problem import CurveProblem
from qbench.exact.control.spectrum_problem import Discretised
from qbench.exact.reference import lindblad, operators, regression
from qbench.exact.reference.integration import integration_cost
from qbench.exact.reference.paper import for_the_reference
from qbench.exact.solvers.band import Band, Size
from qbench.exact.solvers.band_state import BandState, SteadySolution
from qbench.exact.solvers.cost import qutip_cost
from qbench.exact.solvers.kets import Kets
from qbench.model.algebra import in_each_direction
from qbench.model.coefficients import guarded
from qbench.model.equation import Equation
from qbench.model.limits import Cost, spend
from qbench.model.terms import IDENTITY, Operator

_ACCURACY = 1e-3  # the tolerance of QuTiP's integrator, relative to that of the run
_FREQUENCY_SHARE = 1 / 8  # the time for one frequency, relative to that of a steady state with its checks


def spend_at(cost: Cost, cutoff: int) -> None:
    try:
        spend(cost, f"qutip at cutoff {cutoff:,}")
    except TooLargeError as refusal:
        raise refusal.advising("Use the method exact.") from None


def solve_steady(equation: Equation, cutoff: int, absorbs: bool) -> SteadySolution:
    """Return the steady state of `lindblad.steady_solution` on a band of full width. No boundary can absorb here."""
    if absorbs:
        raise NotApplicableError("The state is only metastable, and qutip finds the final one. Use the method exact.")
    spend_at(qutip_cost(cutoff, max(equation.level_count, 2)), cutoff)
    solution, rounding = lindblad.steady_solution(equation, cutoff)
    band = Band(equation.level_count, Size(cutoff, cutoff))
    rho = solution.joint.matrix(cutoff).reshape(equation.level_count * cutoff, -1)
    return SteadySolution(BandState(band, band.from_matrix(rho).real), solution, rounding / (solution.n_lab() + 1))


def correlate(
    equation: Equation, steady: SteadySolution, operator: Operator, width: float, drop_tolerance: float
) -> Discretised:
    """Return the operator's spectrum by `regression.correlated`, and charge the cost of each frequency as it comes."""
    cutoff = steady.joint.band.cutoff

    def before_each(fraction: float) -> None:
        spend_at(qutip_cost(cutoff, max(equation.level_count, 2)).times(_FREQUENCY_SHARE), cutoff)

    return regression.correlated(equation, steady.solution, operators.of_terms(operator, cutoff), before_each)


def _evolving(terms: Operator, cutoff: int) -> qutip.QobjEvo:
    parts: list[Any] = []
    for term in terms:
        operator = operators.as_operator(operators.of_terms([term], cutoff), cutoff)
        parts.append([operator, qutip.coefficient(_of_time(term.coefficient))] if term.coefficient else operator)
    return qutip.QobjEvo(parts)


def _of_time(coefficient: Any) -> Any:
    """Wrap a coefficient as a function of t alone. QuTiP reads the signature, and would pass `args` to any other."""
    return lambda t: coefficient(t)


def states(
    problem: CurveProblem, ivp: InitialValueProblem, size: Size, tolerance: float
) -> tuple[Band | Kets, Iterator[Array]]:
    """Return the space, and the states on it at the problem's times, as QuTiP's integrators find them."""
    level_count = ivp.equation.level_count
    cutoff = size.cutoff
    return stepped_on(
        for_the_reference(problem.given, problem.equation),
        ivp,
        cutoff,
        lambda: Kets(level_count, cutoff) if ivp.is_pure else Band(level_count, Size(cutoff, cutoff)),
        tolerance,
    )


def stepped_on(
    equation: Equation, ivp: InitialValueProblem, cutoff: int, whole_space: Callable[[], Band | Kets], tolerance: float
) -> tuple[Band | Kets, Iterator[Array]]:
    """Integrate an equation of one mode, or a flattened one of several, by QuTiP's `SESolver` or `MESolver`.

    The integrator is the eighth-order Runge-Kutta method of Dormand and Prince, and is asked for the state at the end
    of every panel as well as at the output times. `whole_space` makes the space on which the states are returned. It is
    called only once the work is known to be within the limits.
    """
    level_count = equation.level_count
    equation = guarded(equation, ivp.times[0], ivp.times[-1])
    zero = equation.on_the_resonator(IDENTITY, 0)
    hamiltonian = _evolving((zero, *equation.whole_hamiltonian), cutoff)
    jumps = [_evolving(jump, cutoff) for jump in in_each_direction(equation.all_jumps, cutoff)]
    times = ivp.times
    fastest = hamiltonian(times[0]).norm("one") + sum(jump(times[0]).norm("one") ** 2 for jump in jumps)
    rows = int((level_count * cutoff) ** 0.5) if ivp.is_pure else level_count * cutoff
    spend_at(integration_cost(rows, fastest, times[-1] - times[0]) + Cost(1e-7 * rows**2 * len(times), 0), cutoff)
    accuracy = max(_ACCURACY * tolerance, 1e-13)
    options = {"method": "dop853", "rtol": accuracy, "atol": accuracy / 100, "nsteps": 2**31 - 1}
    options |= {"normalize_output": False, "max_step": min(ivp.max_step, times[-1] - times[0])}
    space = whole_space()
    first = ivp.first_state(space)[None]
    if isinstance(space, Kets):
        solver = qutip.SESolver(hamiltonian, options=options)
        start = qutip.Qobj(space.matrices(first, cutoff).ravel(), dims=[[level_count, cutoff], [1, 1]])
    else:
        solver = qutip.MESolver(hamiltonian, jumps, options=options)
        matrix = space.matrices(first, cutoff).reshape(level_count * cutoff, -1)
        start = qutip.Qobj(matrix, dims=[[level_count, cutoff]] * 2)

    def stepped() -> Iterator[Array]:
        solver.start(start, times[0])
        stops = np.union1d(times, [panel.end for panel in ivp.panels])
        for time, is_wanted in zip(stops, np.isin(stops, times), strict=True):
            state = (solver.step(time) if time > times[0] else start).full()
            ivp.progress(f"mesolve, {cutoff} levels", (time - times[0]) / (times[-1] - times[0] or 1))
            if is_wanted and isinstance(space, Kets):
                yield space.from_ket(state.reshape(level_count, cutoff))
            elif is_wanted and isinstance(space, Band):
                yield space.from_matrix(sparse.csr_array(state))

    return space, stepped()
