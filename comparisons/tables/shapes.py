"""How far apart two distributions of the amplitude are."""

import math

import numpy as np

from qbench import SteadyState
from qbench.aliases import Array, RadialFunction
from qbench.distributions.radial import panel_nodes, panel_weights


def _rings(edges: Array) -> tuple[Array, Array]:
    """Radii, and the areas that they stand for."""
    radii = panel_nodes(edges[:-1], edges[1:])
    return radii, 2 * np.pi * radii * panel_weights(edges[:-1], edges[1:])


def distribution_distance(first: RadialFunction, second: RadialFunction, n_f: float, n_th: float) -> float:
    """½ ∫ |W₁ − W₂| d²α: 0 for equal distributions, and 1 for disjoint ones."""
    radii, areas = _rings(np.r_[0, np.geomspace(0.3, math.sqrt(30 * (max(n_f, n_th) + 1)), 150)])
    return float(np.sum(areas * np.abs(first(radii) - second(radii))) / 2)


def distance_from_thermal(state: SteadyState) -> float:
    """That distance, to the thermal state with the same n_f and displacement."""
    # The exact W is centred on α = 0, and the theories' on the displaced equilibrium.
    width = state.n_f + 0.5
    shift = math.sqrt(max(state.n_lab - state.n_f, 0)) if state.solver else 0.0
    radii, areas = _rings(np.unique(np.maximum(shift + math.sqrt(width) * np.linspace(-4, 4, 17), 0)))
    thermal = np.exp(-((radii - shift) ** 2) / width) / (np.pi * width)
    if shift:
        from scipy.special import i0e

        thermal *= i0e(2 * radii * shift / width)
    # What the thermal state has in excess lies within its own range, however far out or narrow the other is.
    return float(np.sum(areas * np.maximum(thermal - state.wigner(radii), 0)))
