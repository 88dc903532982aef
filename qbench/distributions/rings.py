"""Whether another limit cycle could take a density's probability, given how well its barriers are known."""

import numpy as np

from qbench.aliases import Array
from qbench.distributions.radial import ORDER, RESIDUAL_DAMPING, Density

_SKEW = 0.8  # against marching, a fall and a rise of ln W together have erred by up to 0.45 ηR' of their size
_MOST_MISJUDGED = 1.5  # of a rise; at λ = 1.3 Γ⊥, a ring has been seen to rise 1.5 times as far as predicted
_NO_RIVAL = 40.0  # e-folds below the peak, at which even a wide ring adds nothing to the mean
_PACE_MARGIN = 1.5  # the pace falls outward in theory, but is read from few rings


def has_several_peaks(density: Density) -> bool:
    """Whether W rises again after it has fallen."""
    slope = density.slope.ravel()
    return bool(np.any((slope[:-1] > 0) & (slope[1:] < 0)))


def peak_node(density: Density) -> int:
    """The flat index of the most probable radius."""
    return int(np.argmax(density.log_density + np.log(density.radii)))


def risen(density: Density, shares: Array | float) -> Array:
    """At each node, the sum of these shares of all that ln W rises on the way there from the peak."""
    logs = density.log_density.ravel()
    peak = peak_node(density)
    steps = np.diff(logs, prepend=logs[0])
    rises = np.where(np.arange(len(steps)) > peak, steps, -steps).clip(0).reshape(-1, ORDER)
    total = np.cumsum(rises * np.minimum(shares, _MOST_MISJUDGED))
    return np.abs(total - total[peak]).reshape(-1, ORDER)


def skew(density: Density) -> Array:
    """The share of a rise by which drift and diffusion may misjudge it, however small η is.

    Where W changes within the length η, the noise is not Gaussian. Thermal diffusion dilutes that.
    """
    return _SKEW * density.scales.eta * np.abs(density.slope * density.rows[1] / density.diffusion)


def has_a_rival(density: Density, shares: Array | float) -> bool:
    """Whether another peak could matter, if every rise were higher by these shares."""
    if not has_several_peaks(density):
        return False
    allowance = risen(density, shares)
    is_near = allowance.max(axis=1) > np.maximum(density.depth - _NO_RIVAL, 1)
    return bool(is_near.any() or rise_beyond(density, allowance))


def rise_beyond(density: Density, allowance: Array | float = 0.0) -> float:
    """The e-folds that rings past `known` may gain on the last one, or 0 if that leaves them negligible.

    The fitted tail has no rings. If the last ones, with this allowance, still gain on each other, the next may do
    so at the same pace in ln r, out to where the damping outweighs the rate's oscillation.
    """
    radii = density.radii.ravel()
    slope = density.slope.ravel()
    heights = (density.log_density + allowance).ravel()
    last_octave = (radii > density.known / 2) & (radii < density.known)
    rings = np.flatnonzero((slope[:-1] < 0) & (slope[1:] > 0) & last_octave[1:])
    if len(rings) < 2:
        return 0.0
    first, last = rings[[0, -1]]
    pace = (heights[last] - heights[first]) / np.log(radii[last] / radii[first])
    swing = np.abs(density.rows[0].ravel() * radii**3)[last_octave].max()
    end = np.cbrt(swing / (density.scales.damping or RESIDUAL_DAMPING))
    gain = _PACE_MARGIN * pace * np.log(end / radii[last])
    return float(gain) if gain > max(density.log_density.max() - heights[last] - _NO_RIVAL, 0) else 0.0
