"""Cooling curves by QuTiP's `mesolve`: the reference on small spaces."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import qutip
from scipy import sparse

from qbench.aliases import Array, Progress
from qbench.errors import TooLargeError
from qbench.exact.control import sizing
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.equations import Equations
from qbench.exact.reference import operators
from qbench.exact.reference.lindblad import few_level_state, resonator_populations
from qbench.exact.solvers.fock import FockWigner, top_population
from qbench.exact.solvers.space import occupation
from qbench.model.few_level import Model
from qbench.model.limits import Cost


def integration_cost(size: int, fastest: float, duration: float) -> Cost:
    """For ρ of size × size. An explicit integrator steps by about 1/(the fastest rate), however slow the cooling."""
    return Cost(duration * fastest * (2e-5 + 4e-8 * size**2), 1.25e-6 * size**2)


def product_state(model: Model, resonator: qutip.Qobj) -> qutip.Qobj:
    """With the few-level system in its initial level."""
    return qutip.tensor(qutip.fock_dm(len(model.levels), model.levels.index(model.initial_level)), resonator)


def states(
    generator: Any,
    initial: qutip.Qobj,
    times: Array,
    accuracy: float,
    stage: str,
    progress: Progress,
    size: float = 1.0,
) -> Iterator[qutip.Qobj]:
    """The state at each of the sorted times. `size` is that of the entries that matter."""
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


def integrate(problem: CurveProblem, cutoff: int | None, start: Array | None) -> Trajectory:
    """From the density matrix `start`, if there is one."""
    model, times = problem.own_frame or problem.model, problem.times
    given = (
        None if start is None else qutip.Qobj(start, dims=[[len(model.levels), len(start) // len(model.levels)]] * 2)
    )
    if given is None:
        levels = cutoff or sizing.needed_cutoff(
            problem.estimate, sizing.Resolution(1, problem.rtol / 50), problem.start
        )
        clipped = problem.clipped_start(levels)
    else:
        levels, clipped = given.dims[0][1], 0.0
    fastest = levels * (abs(model.omega_r) + 2 * model.damping * (model.n_th + 1)) + Equations.of(model).fastest_rate
    fastest += np.sqrt(levels) * np.abs(model.coupling).max()
    try:
        cost = integration_cost(len(model.levels) * levels, fastest, 2 * times[-1])
        a_time = Cost(
            2e-4 + 1e-7 * (len(model.levels) * levels) ** 2, 1e-6 + 3e-8 * (levels + 2 * len(model.levels) ** 2)
        )
        cost += a_time.times(len(times), len(times))
        cost.require(problem.limits, f"mesolve at cutoff {levels:,} up to ω_r t = {times[-1]:g}")
    except TooLargeError as refusal:
        raise refusal.advising("Use the method exact, whose cost does not grow with time.") from None
    initial = given if given is not None else product_state(model, qutip.thermal_dm(levels, problem.start))

    # The boundary is watched between the times asked for, too: a state can touch it and come back.
    watched = np.union1d(times, np.linspace(0, times[-1], 41))
    wanted, runs = np.isin(watched, times), []
    generator = operators.liouvillian(model, levels)
    measured = sparse.csr_array([operator.full().T.ravel() for operator in operators.observables(model, levels)])
    for accuracy in (max(problem.rtol * 1e-3, 1e-12), max(problem.rtol * 3e-5, 1e-13)):
        stage = f"mesolve, {levels} levels, tolerance {accuracy:.0e}"
        run = []
        for state in states(generator, initial, watched, accuracy, stage, problem.progress):
            rho = state.full()
            run.append(
                (
                    (measured @ rho.ravel()).real,
                    resonator_populations(rho, levels),
                    few_level_state(rho, levels),
                )
            )
        moments, populations, few_level = map(np.array, zip(*run, strict=True))
        runs.append(moments.T[:, wanted])
    loose, tight = runs
    # A boundary reflects the flux that would cross it; the initial state's own tail is counted apart.
    tops = np.array([top_population(row) for row in populations])
    gained = np.maximum.accumulate(tops - (tops[0] if given is None else 0))[wanted]
    error = np.abs(occupation(tight) - occupation(loose)) + clipped + gained * levels**2 + 1e-12
    wigner = tuple(map(FockWigner, populations[wanted]))
    return Trajectory(
        f"qutip (cutoff {levels})", tight, few_level[wanted], error, wigner, np.einsum("tii->it", few_level).real
    )
