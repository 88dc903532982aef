"""The heights of the barriers between limit cycles, by large-deviation theory. They decide which ring holds the state.

A barrier is of order 1/η² e-folds of W, and a Fokker-Planck equation gets it wrong by tens of percent however small η
is. Locally P(n) ∝ exp(−βn), where β is the value at which the tilted generator neither grows nor decays
(`solvers.large_deviation`; Garrahan and Lesanovsky, 2010). A barrier's height is ∫ β dn. `Estimate` uses the result to
correct its density.
"""

from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.distributions.radial import Density
from qbench.exact.control.harmonics import bessel_bound
from qbench.exact.solvers.large_deviation import decays
from qbench.exact.superoperators import Superoperators

ACCURACY = 0.025
"""The error of a fall and a rise of ln W together, as a share of the rise. Against marching, each is good to 1%."""
_SAMPLES = 16  # on each flank, at equal steps of ln W
_FIRST_TRIAL = 0.85  # of β, over the β that drift and diffusion give
_GROWTH = 1.3  # of a trial, until β is bracketed
_BISECTED = 0.004  # the width of the last bracket, on the same scale
_STEEPEST = 10.0  # ηr sinh(β/2), past which the harmonics cancel too many digits
_HARMONICS_RTOL = 1e-6
_LEAST_FACTOR = 0.1


@dataclass(frozen=True, eq=False)
class Flanks:
    """The intervals between the turning points of W, and how much steeper each is than the Fokker-Planck slope."""

    turning_points: Array
    excess: Array

    def steepening(self, radii: Array) -> Array:
        """Return the factor on the slope at each radius. It is 1 at the turning points, where the noise is Gaussian."""
        flank, bump = _bumps(self.turning_points, radii)
        return np.maximum(1 + self.excess[flank] * bump, _LEAST_FACTOR)


def _bumps(ends: Array, radii: Array) -> tuple[Array, Array]:
    """Return the flank that each radius lies on, and a bump sin⁴ across that flank, which is 0 past the last."""
    flank = np.clip(np.searchsorted(ends, radii) - 1, 0, len(ends) - 2)
    return flank, np.sin(np.pi * np.minimum((radii - ends[flank]) / np.diff(ends)[flank], 1)) ** 4


def measure_flanks(maps: Superoperators, density: Density) -> Flanks:
    """Measure the true height of each flank of a Fokker-Planck density.

    The ratio of the true β to the Fokker-Planck one, R′/2r, is sampled at equal steps of ln W, so its mean is the ratio
    of the heights. Each flank's bump is scaled to give that height.
    """
    radii = density.radii.ravel()
    slope = density.slope.ravel()
    turns = np.flatnonzero((slope[:-1] * slope[1:] < 0) & (radii[1:] < density.known))
    ends = np.r_[0, radii[turns] - slope[turns] * np.diff(radii)[turns] / np.diff(slope)[turns]]
    e_folds = np.abs(slope) * density.weights.ravel()
    bumps = _bumps(ends, radii)[1]
    excess = []
    for first, last in zip(np.r_[0, turns[:-1] + 1], turns + 1, strict=True):
        steps = e_folds[first:last]
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        samples = np.interp(shares * steps.sum(), np.cumsum(steps) - steps / 2, radii[first:last])
        ratios = _true_over_gaussian(maps, samples, density.interpolate(density.slope, samples) / (2 * samples))
        excess.append((ratios.mean() - 1) * steps.sum() / (steps @ bumps[first:last]))
    return Flanks(ends, np.array(excess))


def _true_over_gaussian(maps: Superoperators, radii: Array, gaussian: Array) -> Array:
    """Return the true β over the Fokker-Planck one, `gaussian`, at each radius, by bracketing and bisection.

    The tilted evolution decays for β between 0 and the true value, and grows beyond it.
    """
    equation = maps.equation
    most = 2 * np.arcsinh(_STEEPEST / (equation.eta * radii)) / np.abs(gaussian)
    low = np.zeros_like(radii)
    high = most.copy()
    trial = np.minimum(_FIRST_TRIAL, most / 2)
    while (open_ := np.flatnonzero(high - low > _BISECTED * np.maximum(low, _LEAST_FACTOR))).size:
        beta = (trial * gaussian)[open_]
        top = bessel_bound(equation, radii[open_] * np.exp(np.abs(beta) / 2), _HARMONICS_RTOL).max()
        is_inside = decays(maps, radii[open_], beta, int(top))
        low[open_[is_inside]] = trial[open_[is_inside]]
        high[open_[~is_inside]] = trial[open_[~is_inside]]
        trial = np.minimum((low + high) / 2, np.where(low > 0, _GROWTH * low, np.inf))
    return (low + high) / 2
