"""W(r) and P(n) as rows, at places that show a cold peak, a hot tail and a narrow ring alike."""

from collections.abc import Mapping

import numpy as np

from comparisons.rows import Row
from qbench import CoolingCurve, SteadyState
from qbench.aliases import Array
from qbench.model.system import AnySystem

MAX_LEVELS = 200_000  # for each of a few methods, which a spreadsheet still opens
_LEAST_LEVELS = 10
_LEFT_OUT = 1e-8  # the share of ⟨r²⟩ past the last level


def _radii(system: AnySystem, occupations: list[float]) -> Array:
    hottest = max(*occupations, system.n_th if system.damping else 0)
    around_ring = np.sqrt(occupations[0] + 0.5) * (1 + np.sinh(np.linspace(-9, 9, 101)) / np.sinh(9) / 2)
    return np.unique(np.r_[np.geomspace(0.05, np.sqrt(16 * (hottest + 0.5)), 300), around_ring])


def _rows(labels: Row, radii: Array, values: Array) -> list[Row]:
    return [
        labels | {"radius": radius, "wigner": value}
        for radius, value in zip(radii.tolist(), values.tolist(), strict=True)
    ]


def of_steady_states(system: AnySystem, states: Mapping[str, SteadyState]) -> list[Row]:
    radii = _radii(system, [state.n_f for state in states.values()])
    return [row for name, state in states.items() for row in _rows({"method": name}, radii, state.wigner(radii))]


def of_curves(system: AnySystem, curves: Mapping[str, CoolingCurve]) -> list[Row]:
    radii = _radii(system, [float(next(iter(curves.values())).n.max())])
    return [
        row
        for name, curve in curves.items()
        for time, wigner in dict(zip(curve.times.tolist(), curve.wigner, strict=True)).items()
        for row in _rows({"method": name, "time": time}, radii, wigner(radii))
    ]


def _levels(system: AnySystem, states: Mapping[str, SteadyState]) -> tuple[Array, Array]:
    """The levels that hold the states, and how many each stands for: all, or a sample of too many."""
    radii = _radii(system, [state.n_f for state in states.values()])
    ends = [_LEAST_LEVELS]
    radii = np.r_[radii, radii[-1] * np.geomspace(1, 4, 60)[1:]]
    for state in states.values():
        moment = np.abs(state.wigner(radii)) * radii**3 * np.gradient(radii)
        beyond = np.cumsum(moment[::-1])[::-1] > _LEFT_OUT * moment.sum()
        ends.append(int((radii[min(beyond.sum(), len(radii) - 1)] + 1) ** 2))
    end = max(ends)
    if end <= MAX_LEVELS:
        return np.arange(end), np.ones(end)
    levels = np.unique(np.round(np.r_[0, np.geomspace(1, end, MAX_LEVELS)])).astype(int)
    return levels, np.gradient(levels)


def number_rows(system: AnySystem, states: Mapping[str, SteadyState]) -> list[Row]:
    """P(n). Σ weight × probability is 1."""
    levels, weights = _levels(system, states)
    return [
        {"method": name, "n": n, "probability": probability, "weight": weight}
        for name, state in states.items()
        for n, probability, weight in zip(
            levels.tolist(), state.number_distribution(levels).tolist(), weights.tolist(), strict=True
        )
    ]
