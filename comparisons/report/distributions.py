"""W(r) as rows, on radii that show a cold peak, a hot tail and a narrow ring alike."""

from collections.abc import Mapping

import numpy as np

from comparisons.workers import Row
from qbench import CoolingCurve, SteadyState
from qbench.model import AnySystem
from qbench.results import Array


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
