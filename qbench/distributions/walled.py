"""A radial density inside a wall, for a state that need not have a final one."""

import math
from typing import NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.distributions.radial import ORDER, Density
from qbench.distributions.stationary import Coefficients, Table, require_diffusion
from qbench.errors import NoSteadyStateError
from qbench.model.scales import Scales

_FIRST_EDGES = np.array([0, 1, 2, 4.0])
_DEEP = 45.0  # e-folds below the peak, past which nothing is looked for
_RISEN = 3.0  # e-folds by which the weight must rise again to show a barrier
_LEAST_DEPTH = 7.0  # of a barrier, for the state inside to have an occupation of its own
_BLUR = 3  # times the weight on the barrier: the share of ⟨r²⟩ that depends on where the state is said to end


class WalledTable(Table):
    """Nothing lies past its last edge."""

    def __init__(self, scales: Scales, coefficients: Coefficients, edges: Array = _FIRST_EDGES) -> None:
        self.scales = scales
        self.coefficients = coefficients
        self.edges = edges
        self.known = float(edges[-1])
        self.rows = self._evaluate(edges[:-1], edges[1:])

    def density(self, trusted: float = np.inf, fades: bool = True, corrected: bool = False) -> Density:
        density = Density(self.scales, self.edges, self.rows, self.known)
        require_diffusion(density)
        return density

    def extend(self) -> None:
        super().extend()
        self.edges = self.edges[:-1]


class Basin(NamedTuple):
    density: Density
    error: float
    """Of ⟨r²⟩."""
    lifetime: float
    """The mean time to reach `end`."""
    end: float
    has_a_barrier: bool


def _weights(density: Density) -> Array:
    """The logarithm of what each octave adds to the norm and to ⟨r²⟩."""
    radii = density.radii.ravel()
    return density.log_density.ravel() + np.log(radii**2 * (1 + radii**2))


def innermost_basin(scales: Scales, coefficients: Coefficients, rtol: float, farthest: float) -> Basin:
    """The state that lies inside the first barrier, looked for out to ηr = `farthest` times the coefficients' width."""
    table = WalledTable(scales, coefficients)
    while True:
        density = table.resolved(rtol)
        weights = _weights(density)
        depths = np.maximum.accumulate(weights) - weights
        has_risen = np.maximum.accumulate(depths) - depths > _RISEN
        ends = np.flatnonzero(has_risen | (depths > _DEEP))
        if len(ends) or 2 * max(scales.eta, 1e-6) * table.known > farthest * coefficients.width:
            break
        table.extend()
    end = int(ends[0]) if len(ends) else len(weights) - 1
    barrier = int(np.argmax(depths[: end + 1]))
    if depths[barrier] < _LEAST_DEPTH:
        raise NoSteadyStateError(
            "With damping = 0 the drive cannot hold the resonator: the state drifts outward, and no cold one lasts. "
            "Set damping > 0, cool harder, or follow it in time with evolve."
        )
    panels = barrier // ORDER + 1
    # Inside, the state may be far fainter than what lies outside, and so has not been resolved yet.
    inside = WalledTable(scales, coefficients, table.edges[: panels + 1]).resolved(rtol) if has_risen[end] else density
    blur = _BLUR * math.exp(max(-depths[barrier], _weights(inside)[-1] - _weights(inside).max()))
    error = float(inside.panel_errors.sum()) + (blur + 1e-13) * inside.mean_square
    log_density = density.log_density + (inside.log(np.ones(1)) - density.log(np.ones(1)))
    lifetime = _passage_time(density, log_density, end)
    return Basin(inside, error, lifetime, float(density.radii.ravel()[end]), bool(has_risen[end]))


def _passage_time(density: Density, log_density: Array, end: int) -> float:
    """Kramers's ∫ dr P(inside r)/(2πr W D_r), with D_r a quarter of the diffusion."""
    radii, weights, diffusion, logs = (
        one.ravel()[: end + 1] for one in (density.radii, density.weights, density.diffusion, log_density)
    )
    per_radius = 2 * np.pi * radii * np.exp(np.maximum(logs, -600))
    return float(np.sum(weights * np.minimum(np.cumsum(weights * per_radius), 1) / (per_radius * diffusion / 4)))
