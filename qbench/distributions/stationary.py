"""The stationary density of a radial drift and diffusion, on adaptive panels with a fitted far tail."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qbench.aliases import Array, Progress, silent
from qbench.distributions.radial import ORDER, RESIDUAL_DAMPING, Density, last_octave, panel_nodes, panel_weights
from qbench.distributions.rings import rise_beyond
from qbench.errors import NoSteadyStateError, NotApplicableError
from qbench.model.scales import Scales

_ESCAPE = 1e4  # with γ = 0, weight beyond this ηr has escaped
_STEEPEST = 12.0  # e-folds of W that one panel integrates to rounding
_DEPTH = 70.0  # e-folds below the peak of r³W that are resolved
_PANEL = 1.5  # in ηr: about one period of the response
_THERMAL_E_FOLDS = 24
_LEAST_REACH = 8.0  # in ηr, as are the next two; later octaves are added as they are needed
_THERMAL_REACH = 24.0
_RESONANT_REACH = 64.0
_MAX_ROUNDS = 40
_MAX_WORK = 6e5  # Σ (1 + ηr) over the panels of one round: a few seconds


@dataclass(frozen=True)
class Coefficients:
    """Rows that depend on the radius: the rate, the diffusion, then any that are to be averaged."""

    evaluate: Callable[[Array], Array]
    limits: tuple[float, ...]
    """Each row's value at infinity, or NaN to have it fitted."""
    powers: tuple[int, ...] = (3, 1)
    """Of 1/r, by which each row approaches its limit. The last holds for all further rows."""
    cost: float = 1.0
    """Of one evaluation, beside that for two levels."""
    width: float = 1.0
    """The ηr over which they change, which a broad line makes large."""
    corrections: tuple[tuple[int, ...], ...] = ()
    """The powers of further terms, for each row likewise. They are fitted only on request."""
    fades: bool = False
    """Blend the last quarter into the fit. A sudden change would leave part of an oscillation uncancelled."""


def first_reach(scales: Scales, evaluate: Callable[[Array], Array], width: float = 1.0) -> float:
    """The ηr out to which coefficients must be computed before their far law can be fitted."""
    eta = max(scales.eta, 1e-12)
    resonance = scales.splitting + scales.decoherence_rate
    thermal = eta * np.sqrt(_THERMAL_E_FOLDS * scales.n_th) if scales.damping else 0.0
    reach = max(_LEAST_REACH * width, min(2 * resonance, _RESONANT_REACH * width), min(thermal, _THERMAL_REACH * width))
    far_detuned = 2 * resonance > reach and scales.damping > 0
    if far_detuned and (scales.level_count > 2 or evaluate(np.array([0.01 / eta]))[0, 0] < 0):
        # A far blue detuning pumps only at amplitudes that bring it into resonance.
        pumped = eta * np.sqrt(resonance * scales.relaxation_rate / scales.damping)
        reach = max(reach, min(2 * resonance, 2 * pumped))
    return reach


def first_edges(eta: float, reach: float, width: float = 1.0) -> Array:
    """Panels that double from the zero-point amplitude up to ηr = `width`, and are even from there to the reach."""
    inner = np.geomspace(min(eta, width / 2), width, max(2, int(np.log2(width / eta)) + 1))
    return np.r_[0, inner, np.linspace(width, reach, int(reach / _PANEL / width) + 2)[1:]] / eta


def stationary_density(
    scales: Scales,
    coefficients: Coefficients,
    rtol: float,
    farthest: float,
    cover: float = 0.0,
    progress: Progress = silent,
    least_reach: float = 0.0,
) -> tuple[Density, float]:
    """The density, and the estimated absolute error of its ⟨r²⟩.

    Coefficients are computed as far out as they matter, at least to r = `cover` and `least_reach`, and at
    most to ηr = `farthest` times their width. All panels within `cover` are resolved, whatever their weight.
    """
    eta = max(scales.eta, 1e-12)
    width = coefficients.width
    farthest *= width
    reach = min(max(first_reach(scales, coefficients.evaluate, width), eta * cover, eta * least_reach), farthest)
    table = Table(scales, coefficients, first_edges(eta, reach, width))
    for done in range(_MAX_ROUNDS):
        density = table.density()
        target = rtol * max(density.mean_square - 0.5, 1e-3)
        if table.split(pieces_for(density, target, cover, _MAX_WORK * width / coefficients.cost)):
            progress("drift and diffusion", done / _MAX_ROUNDS)
            continue
        rival = table.density(table.known / 2)
        far_error = np.inf if rise_beyond(density) else abs(rival.mean_square - density.mean_square)
        if far_error <= target / 2 or eta * table.known * 2 > farthest:
            error = far_error + float(density.panel_errors.sum()) + 1e-13 * density.mean_square
            return replace(density, rivals=(rival,)), error
        progress("far amplitudes", eta * table.known / farthest)
        table.extend()
    return density, np.inf


def pieces_for(density: Density, target: float, cover: float, max_work: float) -> Array:
    """Into how many pieces each panel should be cut."""
    pieces = np.where(density.depth < _DEPTH, np.ceil(density.variation / _STEEPEST).clip(1, 8), 0)
    errors = density.panel_errors
    rough = (errors > target / 4 / len(errors)) & (errors.sum() > target / 4)
    rough |= density.variation * density.roughness > 0.02 * (1 + density.depth)
    rough |= (density.edges[:-1] < cover) & (density.roughness > 1e-4)
    rough &= density.roughness > 1e-11
    pieces = np.maximum(pieces, 1 + rough).astype(int)
    pieces[np.diff(density.edges) < 1e-12 * density.edges[1:]] = 1
    computed = (density.edges[:-1] < density.known) & (pieces > 1)
    if np.sum(computed * pieces * (1 + density.scales.eta * density.edges[1:])) > max_work:
        pieces[computed] = 1
    return pieces


def require_diffusion(density: Density) -> None:
    if not np.all(density.diffusion > 0):
        raise NotApplicableError(
            "The diffusion of the amplitude is not positive everywhere, so it defines no "
            "distribution. Check damping and n_th, or use the method exact."
        )


class Table:
    """The panels, with the coefficients on those that have been computed."""

    def __init__(self, scales: Scales, coefficients: Coefficients, edges: Array) -> None:
        self.scales = scales
        self.coefficients = coefficients
        self.edges = edges
        self.known = float(edges[-1])
        self.rows = self._evaluate(edges[:-1], edges[1:])
        damping = scales.damping or RESIDUAL_DAMPING
        radii = panel_nodes(edges[:-1], edges[1:])
        width = scales.n_th + 1 + np.abs(self.rows[1]).max() / damping
        power = coefficients.powers[0]
        ring = (np.abs(self.rows[0] * radii**power).max() / damping) ** (1 / power)
        end = 20 * np.sqrt(width) + 4 * ring + 4 * self.known
        self.edges = np.r_[edges, np.geomspace(self.known, end, int(2 * np.log2(end / self.known)) + 1)[1:]]

    def _evaluate(self, left: Array, right: Array) -> Array:
        radii = panel_nodes(left, right)
        if not radii.size:
            return np.empty((len(self.coefficients.limits), 0, ORDER))
        return self.coefficients.evaluate(radii.ravel()).reshape(-1, *radii.shape)

    def resolved(self, rtol: float, cover: float = 0.0) -> Density:
        """The density, once the panels have been cut until their quadrature meets `rtol`."""
        for _ in range(_MAX_ROUNDS):
            density = self.density()
            if not self.split(pieces_for(density, rtol * max(density.mean_square - 0.5, 1e-3), cover, np.inf)):
                break
        return density

    def density(self, trusted: float = np.inf, fades: bool = True, corrected: bool = False) -> Density:
        """The density, with the rows extrapolated past the last panel that starts below `trusted`."""
        count = min(self.rows.shape[1], int(np.searchsorted(self.edges, trusted)))
        known = float(self.edges[count])
        radii = panel_nodes(self.edges[:-1], self.edges[1:])
        rows = self._fitted(count, radii, corrected)
        computed = (
            np.cos(np.pi / 2 * np.clip(4 * radii[:count] / known - 3, 0, 1)) ** 2
            if fades and self.coefficients.fades
            else 1
        )
        rows[:, :count] = computed * self.rows[:, :count] + (1 - computed) * rows[:, :count]
        density = Density(self.scales, self.edges, rows, known)
        require_diffusion(density)
        escaped = self.scales.eta * density.radii > _ESCAPE
        if self.scales.damping == 0 and density.average(escaped * density.radii**2) > 1e-9:
            raise NoSteadyStateError(
                "With damping = 0 the drive cannot hold the resonator: its cooling fades at large amplitude, "
                "and the state drifts outward. Set damping > 0."
            )
        return density

    def _fitted(self, count: int, radii: Array, corrected: bool) -> Array:
        """The rows as limit + Σ amplitude/r^power, with the true means over the last octaves of `count` panels."""
        near = radii[:count]
        known = float(self.edges[count])
        coefficients = self.coefficients
        weights = panel_weights(self.edges[:count], self.edges[1 : count + 1])
        far = np.empty((len(self.rows), *radii.shape))
        for index, limit in enumerate(coefficients.limits):
            leading = coefficients.powers[min(index, len(coefficients.powers) - 1)]
            further = coefficients.corrections[min(index, len(coefficients.corrections) - 1)] if corrected else ()
            powers = np.array([leading, *further, *[0] * int(np.isnan(limit))])[:, None, None]
            ends = known * np.geomspace(1, 1 / 2, len(powers))
            windows = np.array([last_octave(near, weights, end) for end in ends]) * (near / known) ** leading
            laws = (known / radii) ** powers
            offset = np.nan_to_num(limit)
            means = np.einsum("wpn,tpn->wt", windows, np.concatenate([laws[:, :count], self.rows[None, index, :count]]))
            amplitudes = np.linalg.solve(means[:, :-1], means[:, -1] - offset * windows.sum(axis=(1, 2)))
            far[index] = offset + np.tensordot(amplitudes, laws, 1)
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

    def extend(self) -> None:
        """Compute the coefficients over one more octave."""
        panels = int(max(self.scales.eta, 1e-12) * self.known / _PANEL / self.coefficients.width) + 1
        new = np.linspace(self.known, 2 * self.known, panels + 1)
        self.rows = np.concatenate([self.rows, self._evaluate(new[:-1], new[1:])], axis=1)
        beyond = np.r_[self.edges[self.edges > new[-1]], 2 * self.edges[-1]]
        self.edges = np.r_[self.edges[self.edges < self.known], new, beyond]
        self.known = float(new[-1])
