"""The stationary density of a radial drift and diffusion, by adaptive quadrature.

W(r) ∝ exp(−R) with R' = 2r (γ + rate)/(γ(N_th + ½) + diffusion). The caller supplies the rate and the
diffusion, so there is no physics of the TLS here. Everything is in units of ω_r.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from qbench.model import AnySystem
from qbench.quantities import radii_of
from qbench.results import Array, NoSteadyStateError, NotApplicableError, Progress, silent

ORDER = 16
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, ORDER - 1)).T
_TO_INTEGRAL_SERIES = legendre.legint(_TO_SERIES, lbnd=-1, axis=1)
_TO_INTEGRAL = _TO_INTEGRAL_SERIES @ legendre.legvander(_NODES, ORDER).T

RESIDUAL_DAMPING = 1e-30
"""Stands in for γ = 0 far out, so that a state counts as steady if this little damping holds it."""
_ESCAPE = 1e4  # with γ = 0, weight beyond this ηr has escaped
_STEEPEST = 12.0  # e-folds of W that one panel integrates to rounding
_DEPTH = 70.0  # e-folds below the peak of r³W that are resolved
_MAX_ROUNDS = 40
_MAX_WORK = 6e5  # Σ (1 + ηr) over the panels of one round: a few seconds


@dataclass(frozen=True)
class ThermalMixture:
    """W(r) of a weighted sum of thermal states."""

    occupations: tuple[float, ...]
    weights: tuple[float, ...] = (1.0,)

    def __call__(self, radius: Array) -> Array:
        widths = np.array(self.occupations) + 0.5
        return np.exp(-np.square(radii_of(radius))[..., None] / widths) @ (np.array(self.weights) / (np.pi * widths))


@dataclass(frozen=True)
class Coefficients:
    """Rows that depend on the radius: the rate, the diffusion, then any that are to be averaged."""

    evaluate: Callable[[Array], Array]
    limits: tuple[float, ...]
    """Each row's value at infinity, or NaN to have it fitted."""
    powers: tuple[int, int] = (3, 1)
    """Of 1/r, by which the rate and the other rows approach their limits."""
    cost: float = 1.0
    """Of one evaluation, beside that for two levels."""


@dataclass(frozen=True, eq=False)
class Density:
    """W(r) on Gauss-Legendre panels. Rows are computed out to `known`, and extrapolated beyond."""

    system: AnySystem
    edges: Array
    rows: Array
    known: float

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
        return self.system.damping * (self.system.n_th + 0.5) + self.rows[1]

    @cached_property
    def slope(self) -> Array:
        """R' at the nodes."""
        damping = self.system.damping or RESIDUAL_DAMPING * (self.radii > self.known)
        return 2 * self.radii * (damping + self.rows[0]) / self.diffusion

    @cached_property
    def _peak(self) -> int:
        return int(np.argmin(np.cumsum(np.r_[0, (self.slope * self.weights).sum(axis=1)])))

    def _from_peak(self, integrand: Array) -> tuple[Array, Array]:
        """The integral at the edges and nodes. It starts at the peak, where it must be most precise."""
        steps, peak = (integrand * self.weights).sum(axis=1), self._peak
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

    def heating_response(self) -> float:
        """∂⟨r²⟩/∂h, where h is added to the diffusion."""
        change = self._from_peak(self.slope / self.diffusion)[1]
        return self.average((self.radii**2 - self.mean_square) * (change - self.average(change)))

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
        radii, slope = self.radii.ravel(), self.slope.ravel()
        weight = self.log_density.ravel() + np.log(radii**2 * (1 + radii**2))
        top = weight.max()
        # A peak may hide between two nodes where the slope changes sign.
        hidden = np.where((slope[:-1] < 0) & (slope[1:] > 0), np.diff(slope) * np.diff(radii), 0)
        weight = weight + np.maximum(np.r_[hidden, 0], np.r_[0, hidden])
        best = weight.reshape(-1, ORDER).max(axis=1)
        best[1:] = np.maximum(best[1:], weight[ORDER - 1 : -1 : ORDER])
        best[:-1] = np.maximum(best[:-1], weight[ORDER::ORDER])
        return np.maximum(top - best, 0)

    @cached_property
    def panel_errors(self) -> Array:
        """The error that each panel's quadrature of R' leaves in ⟨r²⟩."""
        excess = self.probability * (self.radii**2 - self.mean_square)
        # A step in R changes ⟨r²⟩ by the covariance of r² with the side that it shifts.
        inner, outer = np.cumsum(excess.ravel()), np.cumsum(excess.ravel()[::-1])[::-1]
        side = np.where(self.radii.ravel() ** 2 < self.mean_square, -inner, outer)
        # Gauss quadrature gains the roughness squared; the power 1.5 leaves a margin.
        return np.abs(side).reshape(-1, ORDER).max(axis=1) * self.variation * self.roughness**1.5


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


def stationary_density(
    system: AnySystem,
    coefficients: Coefficients,
    rtol: float,
    farthest: float,
    cover: float = 0.0,
    progress: Progress = silent,
) -> tuple[Density, float]:
    """The density, and the estimated absolute error of its ⟨r²⟩.

    Coefficients are computed as far out as they matter, at least to r = `cover` and at most to
    ηr = `farthest`. All panels within `cover` are resolved, whatever their weight.
    """
    eta = max(system.eta, 1e-12)
    resonance = system.splitting + system.decoherence_rate
    thermal = eta * np.sqrt(24 * system.n_th) if system.damping else 0.0
    reach = max(8.0, min(2 * resonance, 64.0), min(thermal, 24.0), eta * cover)
    far_detuned = 2 * resonance > reach and system.damping > 0
    if far_detuned and (len(system.levels) > 2 or coefficients.evaluate(np.array([0.01 / eta]))[0, 0] < 0):
        # A far blue detuning pumps only at amplitudes that bring it into resonance.
        pumped = eta * np.sqrt(resonance * system.relaxation_rate / system.damping)
        reach = max(reach, min(2 * resonance, 2 * pumped))
    reach = min(reach, farthest)
    inner = np.geomspace(min(eta, 0.5), 1, max(2, int(np.log2(1 / eta)) + 1))
    edges = np.r_[0, inner, np.linspace(1, reach, int(reach / 1.5) + 2)[1:]] / eta
    table = _Table(system, coefficients, edges)
    for done in range(_MAX_ROUNDS):
        density = table.density()
        target = rtol * max(density.mean_square - 0.5, 1e-3)
        if table.split(_pieces(density, target, cover, _MAX_WORK / coefficients.cost)):
            progress("drift and diffusion", done / _MAX_ROUNDS)
            continue
        far_error = abs(table.density(table.known / 2).mean_square - density.mean_square)
        if far_error <= target / 2 or eta * table.known * 2 > farthest:
            return density, far_error + float(density.panel_errors.sum()) + 1e-13 * density.mean_square
        progress("far amplitudes", eta * table.known / farthest)
        table.extend(int(eta * table.known / 1.5) + 1)
    return density, np.inf


def _pieces(density: Density, target: float, cover: float, max_work: float) -> Array:
    """Into how many pieces each panel should be cut."""
    pieces = np.ceil(density.variation / _STEEPEST).clip(1, 8) * (density.depth < _DEPTH)
    errors = density.panel_errors
    rough = (errors > target / 4 / len(errors)) & (errors.sum() > target / 4)
    rough |= density.variation * density.roughness > 0.02 * (1 + density.depth)
    rough |= (density.edges[:-1] < cover) & (density.roughness > 1e-4)
    rough &= density.roughness > 1e-11
    pieces = np.maximum(pieces, 1 + rough).astype(int)
    pieces[np.diff(density.edges) < 1e-12 * density.edges[1:]] = 1
    computed = (density.edges[:-1] < density.known) & (pieces > 1)
    if np.sum(computed * pieces * (1 + density.system.eta * density.edges[1:])) > max_work:
        pieces[computed] = 1
    return pieces


class _Table:
    """The panels, with the coefficients on those that have been computed."""

    def __init__(self, system: AnySystem, coefficients: Coefficients, edges: Array) -> None:
        self.system, self.coefficients = system, coefficients
        self.edges, self.known = edges, float(edges[-1])
        self.rows = self._evaluate(edges[:-1], edges[1:])
        damping = system.damping or RESIDUAL_DAMPING
        radii = panel_nodes(edges[:-1], edges[1:])
        width = system.n_th + 1 + np.abs(self.rows[1]).max() / damping
        power = coefficients.powers[0]
        ring = (np.abs(self.rows[0] * radii**power).max() / damping) ** (1 / power)
        end = 20 * np.sqrt(width) + 4 * ring + 4 * self.known
        self.edges = np.r_[edges, np.geomspace(self.known, end, int(2 * np.log2(end / self.known)) + 1)[1:]]

    def _evaluate(self, left: Array, right: Array) -> Array:
        radii = panel_nodes(left, right)
        if not radii.size:
            return np.empty((len(self.coefficients.limits), 0, ORDER))
        return self.coefficients.evaluate(radii.ravel()).reshape(-1, *radii.shape)

    def density(self, trusted: float = np.inf) -> Density:
        """The density, with the rows extrapolated past the last panel that starts below `trusted`."""
        count = min(self.rows.shape[1], int(np.searchsorted(self.edges, trusted)))
        known = float(self.edges[count])
        radii = panel_nodes(self.edges[:-1], self.edges[1:])
        far = self._extrapolated(count, radii)
        density = Density(self.system, self.edges, np.concatenate([self.rows[:, :count], far], axis=1), known)
        if not np.all(density.diffusion > 0):
            raise NotApplicableError(
                "The diffusion of the amplitude is not positive everywhere, so it defines no "
                "distribution. Check damping and n_th, or use the method exact."
            )
        escaped = self.system.eta * density.radii > _ESCAPE
        if self.system.damping == 0 and density.average(escaped * density.radii**2) > 1e-9:
            raise NoSteadyStateError(
                "With damping = 0 the drive cannot hold the resonator: its cooling fades at large amplitude, "
                "and the state drifts outward. Set damping > 0."
            )
        return density

    def _extrapolated(self, count: int, radii: Array) -> Array:
        """The rows past the first `count` panels, as limit + amplitude/r^power."""
        near, rows, known = radii[:count], self.rows[:, :count], float(self.edges[count])
        weights = panel_weights(self.edges[:count], self.edges[1 : count + 1])
        limits = np.array(self.coefficients.limits)[:, None, None]
        powers = np.repeat(self.coefficients.powers, [1, len(limits) - 1])[:, None, None]
        scales = (near / known) ** powers

        def mean(values: Array, end: float) -> Array:
            return np.sum(values * scales * last_octave(near, weights, end), axis=(1, 2), keepdims=True)

        if np.isnan(limits).any():
            # The amplitude is the same in the last two octaves.
            change, scale = (mean(values, known) - mean(values, known / 2) for values in (rows, np.ones(1)))
            limits = np.where(np.isnan(limits), change / scale, limits)
            limits[1] = np.maximum(limits[1], 0)
        far = limits + mean(rows - limits, known) * (known / radii[count:]) ** powers
        far[1] = np.abs(far[1])
        return far

    def split(self, pieces: Array) -> bool:
        """Cut the panels, and say whether any was cut."""
        if pieces.max() == 1:
            return False
        parent = np.repeat(np.arange(len(pieces)), pieces)
        place = np.arange(len(parent)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        self.edges = np.r_[self.edges[parent] + (np.diff(self.edges) / pieces)[parent] * place, self.edges[-1]]
        parent = parent[parent < self.rows.shape[1]]
        new = np.flatnonzero(pieces[parent] > 1)
        self.rows = self.rows[:, parent]
        self.rows[:, new] = self._evaluate(self.edges[new], self.edges[new + 1])
        return True

    def extend(self, panels: int) -> None:
        """Compute the coefficients over one more octave."""
        new = np.linspace(self.known, 2 * self.known, panels + 1)
        self.rows = np.concatenate([self.rows, self._evaluate(new[:-1], new[1:])], axis=1)
        beyond = np.r_[self.edges[self.edges > new[-1]], 2 * self.edges[-1]]
        self.edges = np.r_[self.edges[self.edges < self.known], new, beyond]
        self.known = float(new[-1])
