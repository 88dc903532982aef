"""The density that a radial drift and diffusion give, on Gauss-Legendre panels.

W(r) ∝ exp(−R) with R' = 2r (γ + rate)/(γ(N_th + ½) + diffusion). The caller supplies the rate and the
diffusion, so there is no physics of the TLS here. Everything is in units of ω_r.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from qbench.aliases import Array
from qbench.model.scales import Scales
from qbench.values.quantities import radii_of

ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, ORDER - 1)).T
_TO_INTEGRAL_SERIES = legendre.legint(_TO_SERIES, lbnd=-1, axis=1)
_TO_INTEGRAL = _TO_INTEGRAL_SERIES @ legendre.legvander(_NODES, ORDER).T

RESIDUAL_DAMPING = 1e-30
"""Stands in for γ = 0 far out, so that a state counts as steady if this little damping holds it."""


@dataclass(frozen=True)
class ThermalMixture:
    """W(r) of a weighted sum of thermal states."""

    occupations: tuple[float, ...]
    weights: tuple[float, ...] = (1.0,)

    def __call__(self, radius: Array) -> Array:
        widths = np.array(self.occupations) + 0.5
        return np.exp(-np.square(radii_of(radius))[..., None] / widths) @ (np.array(self.weights) / (np.pi * widths))


@dataclass(frozen=True, eq=False)
class Density:
    """W(r) on Gauss-Legendre panels. Rows are computed out to `known`, and extrapolated beyond."""

    scales: Scales
    edges: Array
    rows: Array
    known: float
    rivals: tuple["Density", ...] = ()
    """The same with the extrapolation done otherwise, which shows what it can get wrong."""

    @cached_property
    def half_widths(self) -> Array:
        return np.diff(self.edges)[:, None] / 2

    @cached_property
    def radii(self) -> Array:
        return panel_nodes(self.edges[:-1], self.edges[1:])

    @cached_property
    def weights(self) -> Array:
        return panel_weights(self.edges[:-1], self.edges[1:])

    @cached_property
    def diffusion(self) -> Array:
        return self.scales.bath_diffusion + self.rows[1]

    @cached_property
    def slope(self) -> Array:
        """R' at the nodes."""
        damping = self.scales.damping or np.where(self.radii > self.known, RESIDUAL_DAMPING, 0)
        return 2 * self.radii * (damping + self.rows[0]) / self.diffusion

    @cached_property
    def _peak(self) -> int:
        return int(np.argmin(np.cumsum(np.r_[0, (self.slope * self.weights).sum(axis=1)])))

    def _from_peak(self, integrand: Array) -> tuple[Array, Array]:
        """The integral at the edges and nodes. It starts at the peak, where it must be most precise."""
        steps = (integrand * self.weights).sum(axis=1)
        peak = self._peak
        at_edges = np.r_[-np.cumsum(steps[:peak][::-1])[::-1], 0, np.cumsum(steps[peak:])]
        return at_edges, at_edges[:-1, None] + self.half_widths * (integrand @ _TO_INTEGRAL)

    @cached_property
    def _log_values(self) -> tuple[Array, Array]:
        at_edges, at_nodes = self._from_peak(-self.slope)
        top = at_nodes.max()
        norm = top + np.log(2 * np.pi * np.sum(self.radii * self.weights * np.exp(at_nodes - top)))
        return at_edges - norm, at_nodes - norm

    @property
    def log_density(self) -> Array:
        """ln W at the nodes."""
        return self._log_values[1]

    @cached_property
    def probability(self) -> Array:
        return 2 * np.pi * self.radii * self.weights * np.exp(self.log_density)

    def average(self, values: Array) -> float:
        return float(np.sum(self.probability * values))

    @cached_property
    def mean_square(self) -> float:
        return self.average(self.radii**2)

    @property
    def number_spread(self) -> float:
        """The standard deviation of r²."""
        return float(np.sqrt(self.average((self.radii**2 - self.mean_square) ** 2)))

    def response(self, values: Array, slope_change: Array) -> float:
        """The change in the average of these values, to first order, when R' changes by so much."""
        change = self._from_peak(-slope_change)[1]
        return self.average((values - self.average(values)) * (change - self.average(change)))

    def heating_response(self) -> float:
        """∂⟨r²⟩/∂h, where h is added to the diffusion."""
        return self.response(self.radii**2, -self.slope / self.diffusion)

    def _series(self, radius: Array, values: Array, transform: Array) -> tuple[Array, Array]:
        panel = np.clip(np.searchsorted(self.edges, radius, side="right") - 1, 0, len(self.edges) - 2)
        local = np.minimum((radius - self.edges[panel]) / self.half_widths[panel, 0] - 1, 1)
        return panel, legendre.legval(local, np.moveaxis((values @ transform)[panel], -1, 0), tensor=False)

    def interpolate(self, values: Array, radius: Array) -> Array:
        """A quantity that is given at the nodes, at any radius."""
        return self._series(radius, values, _TO_SERIES)[1]

    def log(self, radius: Array) -> Array:
        """ln W at any radius."""
        panel, rise = self._series(radius, self.slope * self.half_widths, _TO_INTEGRAL_SERIES)
        return self._log_values[0][panel] - rise

    def __call__(self, radius: Array) -> Array:
        return np.exp(self.log(radii_of(radius)))

    @cached_property
    def roughness(self) -> Array:
        return roughness(self.slope)

    @cached_property
    def variation(self) -> Array:
        """For each panel, the e-folds by which W rises and falls."""
        return (np.abs(self.slope) * self.weights).sum(axis=1)

    @cached_property
    def depth(self) -> Array:
        """For each panel, by how many e-folds its weight at least lies below the greatest."""
        radii = self.radii.ravel()
        slope = self.slope.ravel()
        weight = self.log_density.ravel() + np.log(radii**2 * (1 + radii**2))
        top = weight.max()
        # A peak may hide between two nodes where the slope changes sign.
        hidden = np.where((slope[:-1] < 0) & (slope[1:] > 0), np.diff(slope) * np.diff(radii), 0)
        weight = weight + np.maximum(np.r_[hidden, 0], np.r_[0, hidden])
        best = weight.reshape(-1, ORDER).max(axis=1)
        best[1:] = np.maximum(best[1:], weight[ORDER - 1 : -1 : ORDER])
        best[:-1] = np.maximum(best[:-1], weight[ORDER::ORDER])
        return np.maximum(top - best, 0)

    def rival_sensitivity(self, values: Array, steps: Array) -> Array:
        """What `sensitivity` misses, for each panel, if R may be off by these steps across the panels.

        A ring too faint to count at first order may win once the steps on the way to it add up to its depth.
        """
        peak = int(np.argmin(self.depth))
        at_edges = np.r_[0, np.cumsum(steps)]
        way = np.maximum(at_edges[1:] - at_edges[peak], at_edges[peak + 1] - at_edges[:-1])
        if way.max() < 1:
            return np.zeros(len(steps))
        gain = np.exp(np.minimum(way - self.depth, 0)) * np.abs(values - self.average(values)).max(axis=1)
        per_step = np.where(way >= 1, gain / np.maximum(way, 1), 0)
        inward = np.maximum.accumulate(per_step)
        outward = np.maximum.accumulate(per_step[::-1])[::-1]
        return np.r_[inward[:peak], per_step.max(), outward[peak + 1 :]]

    def sensitivity(self, values: Array) -> Array:
        """By how much the average of these values falls for a unit step in R at each node.

        That is their covariance with the side that is shifted. It is summed from the end where rounding is less.
        """
        excess = (self.probability * (values - self.average(values))).ravel()
        inner = np.cumsum(excess)
        outer = np.cumsum(excess[::-1])[::-1]
        size = np.cumsum(np.abs(excess))
        return np.where(size < size[-1] / 2, -inner, outer).reshape(-1, ORDER)

    def quadrature_errors(self, values: Array) -> Array:
        """The error that each panel's quadrature of R' leaves in the average of these values."""
        # Gauss quadrature gains the roughness squared; the power 1.5 leaves a margin.
        steps = self.variation * self.roughness**1.5
        return (np.abs(self.sensitivity(values)).max(axis=1) + self.rival_sensitivity(values, steps)) * steps

    @cached_property
    def panel_errors(self) -> Array:
        """Those of ⟨r²⟩."""
        return self.quadrature_errors(self.radii**2)


def panel_nodes(left: Array, right: Array) -> Array:
    return left[:, None] + (right - left)[:, None] * (_NODES + 1) / 2


def panel_weights(left: Array, right: Array) -> Array:
    return (right - left)[:, None] * _WEIGHTS / 2


def roughness(values: Array) -> Array:
    """For each panel, the last Legendre coefficients of the values over the largest."""
    series = np.abs(values @ _TO_SERIES)
    return series[:, -2:].max(axis=1) / np.maximum(series.max(axis=1), 1e-300)


def last_octave(radii: Array, weights: Array, end: float) -> Array:
    """Weights of a smooth average over end/2 < r < end, in which oscillations cancel."""
    window = weights * np.sin(np.pi * np.clip(2 * radii / end - 1, 0, 1)) ** 4
    return window / window.sum()
