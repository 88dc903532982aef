"""Cooling curves by QuTiP's `mesolve`, which are the reference on small spaces.

The master equation dρ/dt = Lρ is integrated on the full truncated space by Verner's explicit Runge-Kutta method of
order 7. The cost grows with ω_r t. `qbench.exact.choice.plain_qutip` calls `integrate`, and `qbench.exact.rates` calls
`states` to measure the cooling rate at an amplitude.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from qbench.aliases import Array, Progress
from qbench.errors import TooLargeError
from qbench.exact.control import sizing
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.reference import operators
from qbench.exact.reference.lindblad import few_level_state, resonator_populations
from qbench.exact.reference.paper import for_the_reference
from qbench.exact.solvers.fock import FockWigner, top_population
from qbench.exact.solvers.space import occupation
from qbench.exact.superoperators import Superoperators
from qbench.model.equation import Equation
from qbench.model.limits import Cost


def integration_cost(size: int, fastest: float, duration: float) -> Cost:
    """Estimate the cost of integrating a ρ of size × size.

    An explicit integrator takes steps of about 1/(the fastest rate), however slow the cooling is.
    """
    return Cost(duration * fastest * (2e-5 + 4e-8 * size**2), 1.25e-6 * size**2)


def product_state(equation: Equation, resonator: qutip.Qobj) -> qutip.Qobj:
    """Return the product of this state of the resonator with the few-level system's initial level."""
    return qutip.tensor(qutip.fock_dm(equation.level_count, equation.initial_level), resonator)


def states(
    generator: Any,
    initial: qutip.Qobj,
    times: Array,
    accuracy: float,
    stage: str,
    progress: Progress,
    size: float = 1.0,
) -> Iterator[qutip.Qobj]:
    """Yield the state at each of the sorted times, starting from t = 0.

    `accuracy` is the integrator's relative tolerance. `size` is the magnitude of the entries that matter, which scales
    its absolute tolerance.
    """
    options = {
        "method": "vern7",
        "rtol": accuracy,
        "atol": accuracy / 100 * size,
        "nsteps": 2**31 - 1,
        "normalize_output": False,
    }
    solver = qutip.MESolver(generator, options=options)
    solver.start(initial, 0.0)
    stops = np.union1d(times, np.linspace(0, times[-1], 41))
    for time, wanted in zip(stops, np.isin(stops, times), strict=True):
        state = solver.step(time) if time else initial
        progress(stage, time / (times[-1] or 1))
        if wanted:
            yield state


def _require_affordable(problem: CurveProblem, equation: Equation, cutoff: int) -> None:
    fastest = cutoff * (abs(equation.resonator.frequency) + 2 * equation.damping * (equation.n_th + 1))
    fastest += Superoperators.of(equation).fastest_rate + np.sqrt(cutoff) * np.abs(equation.coupling).max()
    size = equation.level_count * cutoff
    a_time = Cost(2e-4 + 1e-7 * size**2, 1e-6 + 3e-8 * (cutoff + 2 * equation.level_count**2))
    count = len(problem.times)
    cost = integration_cost(size, fastest, 2 * problem.times[-1]) + a_time.times(count, count)
    try:
        cost.require(problem.limits, f"mesolve at cutoff {cutoff:,} up to ω_r t = {problem.times[-1]:g}")
    except TooLargeError as refusal:
        raise refusal.advising("Use the method exact, whose cost does not grow with time.") from None


def integrate(problem: CurveProblem) -> Trajectory:
    """Compute a cooling curve at one cutoff, with an error estimate for n.

    The error adds the difference between runs at two tolerances, the part of a thermal start that the cutoff removes,
    and cutoff² times the largest population that has reached the cutoff so far.
    """
    equation = for_the_reference(problem.given, problem.equation)
    times = problem.times
    if problem.initial_state is None:
        resolution = sizing.Resolution(1, problem.rtol / 50)
        cutoff = problem.cutoff or sizing.needed_cutoff(problem.estimate, resolution, problem.start)
        clipped = problem.clipped_start(cutoff)
        _require_affordable(problem, equation, cutoff)
        initial = product_state(equation, qutip.thermal_dm(cutoff, problem.start))
    else:
        cutoff = len(problem.initial_state) // equation.level_count
        clipped = 0.0
        _require_affordable(problem, equation, cutoff)
        initial = qutip.Qobj(problem.initial_state, dims=[[equation.level_count, cutoff]] * 2)

    # The cutoff is monitored between the requested times too, since a state can reach it and come back.
    monitored = np.union1d(times, np.linspace(0, times[-1], 41))
    wanted = np.isin(monitored, times)
    generator = operators.as_superoperator(operators.generator(equation, cutoff), cutoff)
    measured = sparse.csr_array([operator.full().T.ravel() for operator in operators.observables(equation, cutoff)])
    runs = []
    for accuracy in (max(problem.rtol * 1e-3, 1e-12), max(problem.rtol * 3e-5, 1e-13)):
        stage = f"mesolve, {cutoff} levels, tolerance {accuracy:.0e}"
        readings = []
        for state in states(generator, initial, monitored, accuracy, stage, problem.progress):
            rho = state.full()
            readings.append(
                ((measured @ rho.ravel()).real, resonator_populations(rho, cutoff), few_level_state(rho, cutoff))
            )
        moments, populations, few_level = map(np.array, zip(*readings, strict=True))
        runs.append(moments.T[:, wanted])
    loose, tight = runs
    # The cutoff reflects the flux that would cross it. A thermal start's own tail is already counted in `clipped`.
    tops = np.array([top_population(row) for row in populations])
    gained = np.maximum.accumulate(tops - (tops[0] if problem.initial_state is None else 0))[wanted]
    error = np.abs(occupation(tight) - occupation(loose)) + clipped + gained * cutoff**2 + 1e-12
    wigner = tuple(map(FockWigner, populations[wanted]))
    level_populations = np.einsum("tii->it", few_level).real
    return Trajectory(f"qutip (cutoff {cutoff})", tight, few_level[wanted], error, wigner, level_populations)
