"""A cheap estimate of the steady distribution, which sizes the exact solvers and bounds what they cut off.

At a fixed radius, the phase-space equations are Bloch equations around a circle. Their mean force gives a
radial drift and its fluctuations a diffusion. The estimate never certifies an answer.
"""

import copy

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import zgbtrf, zgbtrs

from qbench.exact.equations import SHIFT, bloch
from qbench.model import System
from qbench.radial import Coefficients, stationary_density
from qbench.results import Array, Progress, check_lapack, silent

_FARTHEST = 130.0  # ηr past which drift and diffusion are extrapolated
_BATCH = 64


class Estimate:
    """The estimate on a grid of radii, for a system in units of ω_r."""

    def __init__(self, system: System, cover: float = 0.0, progress: Progress = silent) -> None:
        self.system = system
        # A line is never narrower than the recoil makes it, and sharper ones would only slow the estimate.
        floor = max(min(system.eta**2, 1) / 50, 1e-7)
        local = system.replace(tls_decay=max(system.tls_decay, floor))
        flips, spread = (
            local.relaxation_rate,
            4 * local.n_tls * (local.n_tls + 1) / (2 * local.n_tls + 1) ** 2,
        )
        far_diffusion = local.eta**2 / 2 * spread * flips / (1 + flips**2)
        coefficients = Coefficients(lambda radii: _drift_and_diffusion(local, radii), (0.0, far_diffusion, 0.0))
        self.density, _ = stationary_density(local, coefficients, 0.03, _FARTHEST, cover, progress)
        density = self.density
        self.radii, self.slope = density.radii.ravel(), density.slope.ravel()
        self.log_density = density.log_density.ravel()
        self.occupation = max(density.mean_square - 0.5, 1e-3)
        self.number_spread = np.sqrt(density.average((density.radii**2 - density.mean_square) ** 2))
        self._log_areas = np.log(2 * self.radii * density.weights.ravel())
        self._log_weight = np.log1p(self.radii**2 / self.occupation)

        # The estimate is doubted by this share of every e-fold that the TLS causes.
        doubt = min(0.1, 0.5 * system.eta**2 * (1 + 1 / local.tls_decay) + 1e-7)
        by_tls = np.abs(2 * density.radii * density.rows[0] / density.diffusion * density.weights).ravel()
        climbed = np.cumsum(by_tls)
        self._peak = int(np.argmax(self.log_density + np.log(self.radii)))
        self._log_doubt = doubt * np.abs(climbed - climbed[self._peak])
        self._log_per_n = self.log_density + np.log(np.pi) + self._log_doubt
        shares = self._log_per_n + self._log_areas + self._log_weight
        # With γ = 0 the grid runs on to where a residual damping acts, and doubt would outgrow any barrier.
        shares[(system.damping == 0) & (self.radii > 4 * density.known)] = -np.inf
        self._log_inside = np.logaddexp.accumulate(shares)
        self._log_outside = np.logaddexp.accumulate(shares[::-1])[::-1]
        if system.damping:
            # Whatever the estimate says, the rest may be as wide as the bare thermal state.
            width = system.n_th + 1
            thermal = np.log(width * (1 + (width + self.radii**2) / self.occupation))
            self._log_outside = np.maximum(self._log_outside, self._log_per_n + thermal)
        exposed = np.exp(np.minimum(self._log_outside, 0))
        # Far out, the true drift is what is left of a cancellation, which an unresolved TLS does not make.
        uncancelled = 1 + (system.eta * self.radii / max(1, local.decoherence_rate) / 8) ** 2
        # The TLS acts through its diffusion too, which is all that it does at δ = 0.
        by_diffusion = np.abs(density.slope * density.rows[1] / density.diffusion * density.weights).ravel()
        on_mean = exposed * (by_tls * uncancelled + by_diffusion)
        on_levels = np.abs(density.probability * density.rows[2]).ravel()
        self._tls_influence = np.cumsum((on_mean + on_levels)[::-1])[::-1]

    def sizing(self, system: System) -> "Estimate":
        """This estimate, standing in for that of another system."""
        stand_in = copy.copy(self)
        stand_in.system = system
        return stand_in

    def domain(self, share: float) -> tuple[float, float]:
        """The radii inside and outside of which less than this share of the mean lies."""
        inner = np.flatnonzero(self._log_inside < np.log(share))
        outer = np.flatnonzero(self._log_outside > np.log(share))[-1] + 1
        start = self.radii[inner[-1]] if len(inner) else 0.0
        end = self.radii[min(outer, len(self.radii) - 1)]
        return (start if start > 10 else 0.0), max(end, 2.5)

    def spread(self, start: float, share: float) -> float:
        """The radius past which a thermal start with this occupation never carries this share of n + ½.

        What starts beyond a radius spreads no further than the steady state's own tail beyond it.
        """
        masses = np.where(np.isfinite(self._log_outside), self.log_density + self._log_areas + np.log(np.pi), -np.inf)
        weight = np.log1p(self.radii**2 / (self.occupation + 0.5))
        mass, mean = (np.logaddexp.accumulate(logs[::-1])[::-1] for logs in (masses, masses + weight))
        known = np.isfinite(mass)
        excess = np.maximum.accumulate(-(self.radii[known] ** 2) / (start + 0.5) - mass[known])
        return float(self.radii[known][mean[known] + excess > np.log(share)].max(initial=0))

    def tls_matters_until(self, share: float) -> float:
        """The radius past which the TLS changes the mean, and a level's population, by less than this share."""
        return float(self.radii[min(int(np.sum(self._tls_influence > share)), len(self.radii) - 1)])

    def tls_influence(self, radius: ArrayLike) -> Array:
        """The share of the mean that the TLS may change, by what it does past this radius."""
        return np.interp(np.asarray(radius), self.radii, self._tls_influence)

    def missing(self, radius: float, probability: float, outward: bool) -> float:
        """A bound on what a cut at this radius takes from the mean, given the probability per unit n there."""
        beyond = self._log_outside if outward else self._log_inside
        log_ratio = np.interp(radius, self.radii, np.maximum(beyond - self._log_per_n, 0))
        if probability == 0:
            # The solution underflowed, and says only that it is as faint as the estimate can be.
            return self.occupation * np.exp(min(np.interp(radius, self.radii, np.maximum(beyond, -800)), 0))
        return self.occupation * np.exp(min(np.log(abs(probability)) + log_ratio, 300))


def harmonics_needed(system: System, radius: Array, digits: Array | float) -> Array:
    """How many harmonics in φ, or diagonals of ρ, hold the state at this radius to about so many digits."""
    index = 2 * system.eta * radius
    # Bessel functions die off past their argument; a detuned TLS rings faster than that by its splitting.
    splitting = np.minimum(np.hypot(system.detuning, system.rabi), index)
    ringing = index + splitting + 0.8 * digits ** (2 / 3) * np.cbrt(index)
    # A broad line does not ring, and its harmonics fall geometrically.
    smooth = 1.3 * digits * index / max(system.decoherence_rate, 1e-30) + 0.8 * digits ** (2 / 3) * np.cbrt(index)
    return np.ceil(np.minimum(ringing, smooth) + digits / 4).astype(int)


def _drift_and_diffusion(system: System, radii: Array) -> Array:
    batches = np.array_split(radii, len(radii) // _BATCH + 1)
    return np.concatenate([_around_circles(system, batch) for batch in batches], axis=1)


def _around_circles(system: System, radii: Array) -> Array:
    """Solve for the harmonics of (σx, σy, σ₊σ₋) at all radii, as one banded system.

    The rows are the cooling rate, the diffusion, and what the drive adds to the excited population.
    """
    top = int(harmonics_needed(system, radii.max(), 8)) + 1
    k = np.arange(-top, top + 1)
    free, shift = bloch(system), system.eta * SHIFT[1:, 1:]
    width = 4
    band = np.zeros((len(radii), len(k), 3, 3 * width + 1), complex)
    for row, column in np.ndindex(3, 3):
        place = 2 * width + row - column
        band[:, :, column, place] += free[1 + row, 1 + column] + 1j * k * (row == column)
        if shift[row, column]:
            band[:, 1:, column, place - 3] += shift[row, column] * radii[:, None]
            band[:, :-1, column, place + 3] += shift[row, column] * radii[:, None]
    factors, pivots, info = zgbtrf(band.reshape(-1, 3 * width + 1).T, width, width, overwrite_ab=True)
    check_lapack("zgbtrf", info)

    def solve(load: Array) -> Array:
        solution, info = zgbtrs(factors, width, width, load.ravel(), pivots)
        check_lapack("zgbtrs", info)
        return solution.reshape(load.shape)

    load = np.zeros(band.shape[:3], complex)
    load[:, top] = -free[1:, 0]
    mean = solve(load)
    # Green-Kubo: the radial force is λ sin φ σ₊σ₋, and this is its covariance with each component.
    values = np.fft.ifft(np.fft.ifftshift(mean, axes=1), axis=1, norm="forward").real
    excited = values[..., 2:]
    covariance = values * (np.array([0.5, 0.5, 1]) - excited)
    sine = np.sin(2 * np.pi * np.arange(len(k)) / len(k))[:, None]
    noise = solve(-np.fft.fftshift(np.fft.fft(sine * covariance, axis=1, norm="forward"), axes=1))
    undriven = system.n_tls / (2 * system.n_tls + 1)
    rate = -2 * system.eta * mean[:, top + 1, 2].imag / radii
    return np.array([rate, np.abs(4 * system.eta**2 * noise[:, top + 1, 2].imag), mean[:, top, 2].real - undriven])
