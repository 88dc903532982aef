"""The drive that cools best, by a global search: multi-phonon sidebands make several optima."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from qbench.aliases import Array, Progress, silent
from qbench.errors import InvalidInputError, NotApplicableError, QbenchError
from qbench.model.few_level import Model
from qbench.model.parameters import require_system
from qbench.model.system import AnySystem, System, working
from qbench.values.checks import known, one_of
from semiclassical.fokker_planck import rough_values
from semiclassical.methods import steady_state

OBJECTIVES = ("n_f", "rate")
Bounds = Mapping[str, tuple[float, float]]
_VARIABLES = ("detuning", "rabi", "tls_decay")
_STARTS, _FEW_STARTS = 6, 2
_NO_RATE = 1e-30  # in ω_r; any rate that matters is far above it
_WIDE = 20  # a model's bounds that span this factor are searched on a logarithmic axis
_MODEL_SEEDS = {"lamb-dicke": 7, "fokker-planck": 4}  # times 2 for each parameter, as powers of 2
_BORROWED_SEEDS = 8
_SEED_RTOL = 1e-2
_BROAD = 5  # in ω_r
_RIVAL = 2  # the factor within which another optimum may be the true best


def search_bounds(system: AnySystem, given: Mapping[str, Any] | None) -> dict[str, tuple[float, float]]:
    """Of a `System`, δ and Ω are always varied, by default over the first sidebands or the Doppler width, and Γ⊥ on
    request. Of a model, just the parameters that are given bounds."""
    require_system(system)
    bounds = {}
    if isinstance(system, System):
        scale = max(system.omega_r, system.decoherence_rate)
        bounds = {"detuning": (-5 * scale, -0.02 * scale), "rabi": (0.01 * scale, 3 * scale)}
    elif not given:
        raise InvalidInputError(
            "A model has no default bounds. Name what to vary, like --bounds 'detuning=-2:-0.5' (in Python, bounds=). "
            f"Its parameters are {', '.join(system.parameters())}."
        )
    for name, ends in (given or {}).items():
        kind = system.kind_of(
            known("bounded parameter", name, _VARIABLES if isinstance(system, System) else system.parameters())
        )
        values = system.read_array(name, ends, kind)
        if values.shape != (2,):
            raise InvalidInputError(f"The bounds {ends!r} of {name} are not allowed: give two, as (low, high).")
        low, high = bounds[name] = tuple(values.tolist())
        only_positive = isinstance(system, System) and name != "detuning"
        if low > high or (low < 0 and only_positive):
            raise InvalidInputError(
                f"The bounds {system.show(low, kind)} to {system.show(high, kind)} of {name} are not allowed: give the "
                f"lower first{', and only the detuning may be negative' * only_positive}."
            )
        if name == "tls_decay" and low == 0:
            raise InvalidInputError("The lower bound 0 of tls_decay is not allowed: it must be positive.")
        for end in (low, high) if isinstance(system, Model) else ():
            system.replace(**{name: end})  # refuses a bound that makes a rate negative
    return bounds


def loss_of(system: AnySystem, n_f: float, cooling_rate: float, objective: str) -> float:
    """What the search minimises. A difference in it is a relative difference in the objective."""
    return (
        math.log(n_f + 1e-12) if objective == "n_f" else -math.asinh(cooling_rate / _NO_RATE / working(system).omega_r)
    )


def best_drive(
    system: AnySystem,
    objective: str = "n_f",
    bounds: Bounds | None = None,
    method: str = "fokker-planck",
    progress: Progress = silent,
) -> AnySystem:
    """The system with the drive that minimises `n_f`, or maximises the response `rate`, within the bounds."""
    return local_optima(system, objective, bounds, method, progress)[0]


def local_optima(
    system: AnySystem, objective: str, bounds: Bounds | None, method: str, progress: Progress
) -> list[AnySystem]:
    """The best drive, then the other local optima that the theory's own error could put ahead of it."""
    from scipy.optimize import minimize

    one_of("objective", objective, OBJECTIVES)
    box = search_bounds(system, bounds)

    def at(point: Array) -> AnySystem:
        """The search runs in the unit cube; Γ⊥ spans decades, so its axis is logarithmic."""
        values = {}
        for (name, (low, high)), share in zip(box.items(), np.clip(point, 0, 1), strict=True):
            is_wide = name == "tls_decay" if isinstance(system, System) else 0 < _WIDE * low < high
            values[name] = low * (high / low) ** share if is_wide else low + (high - low) * share
        return system.replace(**values)

    def loss(rtol: float, method: str = method) -> Callable[[Array], float]:
        def value(point: Array) -> float:
            try:
                if method == "fokker-planck" and rtol == _SEED_RTOL:
                    return loss_of(system, *rough_values(at(point)), objective)
                state = steady_state(at(point), method, rtol)
                return loss_of(system, state.n_f, state.cooling_rate, objective)
            except QbenchError:
                return 1e300

        return value

    if not at(np.full(len(box), 0.4)).eta:
        raise NotApplicableError("With coupling = 0 no drive cools. Give coupling a value.")
    is_costly, rough = isinstance(system, Model) and method != "lamb-dicke", loss(_SEED_RTOL)
    seeds = _seeds(system, box) if isinstance(system, System) else _even_seeds(len(box), "lamb-dicke")
    if is_costly:
        # The linear theory is cheap enough to find narrow resonances.
        seeds = np.r_[
            sorted(seeds, key=loss(_SEED_RTOL, "lamb-dicke"))[:_BORROWED_SEEDS], _even_seeds(len(box), "fokker-planck")
        ]
    losses = np.empty(len(seeds))
    for index, seed in enumerate(seeds):
        progress(f"searching by {method}", index / len(seeds))
        losses[index] = rough(seed)
    if losses.min() == 1e300:
        raise NotApplicableError(f"{method} has no steady state within the bounds. Widen them, or set damping > 0.")

    def descend(start: Array, rtol: float, size: float, precision: float) -> tuple[float, Array]:
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, size, -size))])
        options = {"initial_simplex": simplex, "xatol": precision, "fatol": rtol, "maxfev": 300 * len(start)}
        # Mirroring at the walls, unlike clipping, never collapses the simplex onto one.
        result = minimize(lambda x: loss(rtol)(_mirrored(x)), start, method="Nelder-Mead", options=options)
        return result.fun, _mirrored(result.x)

    starts: list[Array] = []
    for index in np.argsort(losses)[: np.count_nonzero(losses < 1e300)]:
        if len(starts) < (_FEW_STARTS if is_costly or _is_smooth(system, box) else _STARTS) and all(
            np.abs(seeds[index] - start).max() > 0.09 for start in starts
        ):
            starts.append(seeds[index])
    found = []
    for index, start in enumerate(starts):
        progress(f"refining by {method}", index / (len(starts) + 1))
        found.append(descend(start, 1e-3, 0.02, 1e-3))
    found.sort(key=lambda result: result[0])
    # The theories err by a share of n + ½, not of n.
    levels = [np.logaddexp(value, math.log(0.5)) if objective == "n_f" else value for value, _ in found]
    optima = [descend(found[0][1], 1e-5, 0.003, 2e-5)[1]]
    for level, (_, point) in zip(levels[1:], found[1:], strict=True):
        if level < levels[0] + math.log(_RIVAL) and all(np.abs(point - other).max() > 0.01 for other in optima):
            optima.append(point)
    return [at(np.where(np.minimum(point, 1 - point) < 5e-5, np.round(point), point)) for point in optima]


def _is_smooth(system: AnySystem, box: Bounds) -> bool:
    """Whether one line covers several sidebands, and a good part of the bounds."""
    if not isinstance(system, System) or "tls_decay" in box:
        return False
    return system.decoherence_rate > max(_BROAD * system.omega_r, *((high - low) / 10 for low, high in box.values()))


def _mirrored(point: Array) -> Array:
    return np.abs((point + 1) % 2 - 1)


def _even_seeds(dimensions: int, method: str) -> Array:
    """Spread evenly over the cube, and the same each time."""
    from scipy.stats import qmc

    power = _MODEL_SEEDS[method] + min(dimensions, 4)
    return qmc.Sobol(dimensions, scramble=False).random_base2(power) + 0.5 / 2**power


def _seeds(system: System, box: Bounds) -> Array:
    """A grid, and points on the sidebands, which can be narrower than its mesh."""
    (low, high), (weakest, strongest) = box["detuning"], box["rabi"]
    detunings, drives, sidebands = (11, 6, 0) if _is_smooth(system, box) else (21, 12, 6)
    points = list(itertools.product(np.linspace(0, 1, detunings), np.linspace(0, 1, drives + 1)[1:] ** 1.5))
    for phonons in range(1, sidebands + 1):
        splitting = phonons * system.omega_r
        for rabi in np.r_[splitting * np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95]), weakest, strongest]:
            # The resonance moves from the dressed splitting to the bare one as the amplitude grows.
            for detuning in (-splitting, -math.sqrt(max(splitting**2 - rabi**2, 0))):
                if low <= detuning <= high and weakest <= rabi <= strongest:
                    points.append(((detuning - low) / (high - low or 1), (rabi - weakest) / (strongest - weakest or 1)))
    decays = [(share,) for share in (0.0, 0.35, 0.7, 1.0)] if "tls_decay" in box else [()]
    return np.array([(*point, *decay) for point in points for decay in decays])
