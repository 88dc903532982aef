"""The drive that cools best, by a global search: multi-phonon sidebands make several optima."""

import math
from collections.abc import Callable

import numpy as np

from qbench.aliases import Array, Progress, silent
from qbench.errors import NotApplicableError, QbenchError
from qbench.model.system import AnySystem
from qbench.values.checks import one_of
from semiclassical.entry_point import response_of
from semiclassical.fokker_planck import rough_values
from semiclassical.methods import steady_state
from semiclassical.search_space import Bounds, SearchSpace, search_space

OBJECTIVES = ("n_f", "rate", "time")
"""The cooling time is shortest where the rate is greatest."""
_NO_RATE = 1e-30  # in ω_r; any rate that matters is far above it
_NO_ANSWER = 1e300  # the loss where a theory refuses
_SEED_RTOL = 1e-2
_RIVAL = 2  # the factor within which another optimum may be the true best
_ROUGH_VALUES = {"fokker-planck": rough_values}
"""For each costly theory, a quicker way to judge a seed."""


def loss_of(system: AnySystem, n_f: float, cooling_rate: float, objective: str) -> float:
    """What the search minimises. A difference in it is a relative difference in the objective."""
    if objective == "n_f":
        return math.log(n_f + 1e-12)
    return -math.asinh(cooling_rate / _NO_RATE / response_of(system).unit)


def best_drive(
    system: AnySystem,
    objective: str = "n_f",
    bounds: Bounds | None = None,
    method: str = "fokker-planck",
    progress: Progress = silent,
) -> AnySystem:
    """The system with the drive that minimises `n_f`, or maximises the response `rate`, within the bounds."""
    return local_optima(search_space(system, bounds), objective, method, progress)[0]


def _loss(space: SearchSpace, objective: str, method: str, rtol: float) -> Callable[[Array], float]:
    def loss(point: Array) -> float:
        try:
            system = space.for_the_theories(space.at(point))
            if rtol == _SEED_RTOL and method in _ROUGH_VALUES:
                system._require_unique_state()
                return loss_of(space.system, *_ROUGH_VALUES[method](response_of(system)), objective)
            state = steady_state(system, method, rtol)
        except QbenchError:
            return _NO_ANSWER
        return loss_of(space.system, state.n_f, state.cooling_rate, objective)

    return loss


def _starts(space: SearchSpace, objective: str, method: str, progress: Progress) -> list[Array]:
    """The best seeds that lie apart."""
    is_costly = method in _ROUGH_VALUES
    seeds = space.seeds(_loss(space, objective, "lamb-dicke", _SEED_RTOL) if is_costly else None)
    loss = _loss(space, objective, method, _SEED_RTOL)
    losses = np.empty(len(seeds))
    for index, seed in enumerate(seeds):
        progress(f"searching by {method}", index / len(seeds))
        losses[index] = loss(seed)
    if losses.min() == _NO_ANSWER:
        raise NotApplicableError(f"{method} has no steady state within the bounds. Widen them, or set damping > 0.")
    starts: list[Array] = []
    for seed in seeds[np.argsort(losses)[: np.count_nonzero(losses < _NO_ANSWER)]]:
        if len(starts) < space.starts(is_costly) and all(np.abs(seed - start).max() > 0.09 for start in starts):
            starts.append(seed)
    return starts


def local_optima(space: SearchSpace, objective: str, method: str, progress: Progress) -> list[AnySystem]:
    """The best drive, then the other local optima that the theory's own error could put ahead of it."""
    from scipy.optimize import minimize

    one_of("objective", objective, OBJECTIVES)
    if not response_of(space.for_the_theories(space.at(np.full(len(space.box), 0.4)))).scales.eta:
        raise NotApplicableError("With coupling = 0 no drive cools. Give coupling a value.")

    def descend(start: Array, rtol: float, size: float, precision: float) -> tuple[float, Array]:
        loss = _loss(space, objective, method, rtol)
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, size, -size))])
        options = {"initial_simplex": simplex, "xatol": precision, "fatol": rtol, "maxfev": 300 * len(start)}
        # Mirroring at the walls, unlike clipping, never collapses the simplex onto one.
        result = minimize(lambda point: loss(_mirrored(point)), start, method="Nelder-Mead", options=options)
        return result.fun, _mirrored(result.x)

    starts = _starts(space, objective, method, progress)
    found = []
    for index, start in enumerate(starts):
        progress(f"refining by {method}", index / (len(starts) + 1))
        found.append(descend(start, 1e-3, 0.02, 1e-3))
    found.sort(key=lambda result: result[0])
    # The theories err by a share of n + ½, not of n.
    heights = [np.logaddexp(value, math.log(0.5)) if objective == "n_f" else value for value, _ in found]
    optima = [descend(found[0][1], 1e-5, 0.003, 2e-5)[1]]
    for height, (_, point) in zip(heights[1:], found[1:], strict=True):
        if height < heights[0] + math.log(_RIVAL) and all(np.abs(point - other).max() > 0.01 for other in optima):
            optima.append(point)
    return [space.at(np.where(np.minimum(point, 1 - point) < 5e-5, np.round(point), point)) for point in optima]


def _mirrored(point: Array) -> Array:
    return np.abs((point + 1) % 2 - 1)
