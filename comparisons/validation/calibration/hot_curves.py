"""Curves and spectra by marching, and curves in windows, against the direct solvers' projection of L itself."""

from functools import partial

import numpy as np

import qbench
import semiclassical
from comparisons.rows import Row
from comparisons.validation.calibration import draws, models
from comparisons.validation.calibration.draws import Dice
from comparisons.validation.calibration.measure import ratio
from qbench import QbenchError
from qbench.aliases import Array, silent
from qbench.exact.control import mesh, propagation
from qbench.exact.control.curve_problem import CurveProblem
from qbench.exact.linalg.threads import one_thread
from qbench.exact.superoperators import centred
from qbench.model.limits import EstimatedLimits
from qbench.model.parameters import equation_of
from qbench.model.system import AnySystem

_STREAM = 22
_LIMITS = EstimatedLimits(max_seconds=1000)
_FINER = 1e-5
_MOST_SATURATED = 4  # η²N_th, up to which the reference takes under a minute


def _drawn(dice: Dice, index: int) -> AnySystem:
    """Two levels that cool or lase, and every fourth time three levels."""
    n_th = dice.between(100, 1e6)
    coupling = min((dice.between(0.1, _MOST_SATURATED) / n_th) ** 0.5, 0.1)
    if index % 4 == 3:
        hamiltonian, jumps, matrix = dice.one_of(list(models.KINDS.values())[:2])(dice, 3)
        system: AnySystem = qbench.Model(hamiltonian=hamiltonian, jumps=jumps, coupling=coupling * matrix / 2)
    else:
        system = draws.two_levels(dice, dice.between(0.2, 5), coupling, red=0.7)
    return system.replace(n_th=n_th, damping=abs(semiclassical.lamb_dicke_rate(system)) * dice.between(0.05, 2))


def by_projecting_the_generator(system: AnySystem, times: Array, start: float, rtol: float) -> tuple[Array, Array]:
    """n and its error by `wigner`, without windows."""
    equation = centred(equation_of(system))[0]
    problem = CurveProblem(
        equation=equation, given=system, times=times, start=start, rtol=rtol, limits=_LIMITS, progress=silent
    )
    with one_thread():
        path = propagation.converged(problem, partial(mesh.wigner_space, problem.estimate, start=start))
    return path.n, path.error


def hot_curve_row(seed: int, index: int) -> Row:
    dice = Dice(seed, index, _STREAM)
    system = _drawn(dice, index)
    method = "marching" if index % 3 else "wigner"
    start = system.n_th * dice.one_of((1, 1, 0.2, 2))
    times = np.r_[dice.between(0.5, 30), np.geomspace(dice.between(40, 400), dice.between(0.3, 10) / system.damping, 5)]
    times.sort()
    row: Row = {"seed": seed, "index": index, "family": "hot curve", "special": "", "levels": len(system.levels)}
    row |= system.parameters() | {"solver": method, "n_initial": start, "last_time": times[-1]}
    try:
        curve = qbench.evolve(system, times, method, n_initial=start, limits=_LIMITS)
    except QbenchError as refusal:
        return row | {"curve_status": str(refusal.status)}
    expected = by_projecting_the_generator(system, times, start, _FINER)[0]
    return row | {"curve_status": "ok", "curve_true_over_estimated": ratio(curve.n, expected, curve.n_error)}
