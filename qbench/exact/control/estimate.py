"""A cheap estimate of the steady Wigner function W(r), which sizes the exact solvers and bounds what they cut off.

`FloquetSolver` gives the cooling rate Γ(r) and the diffusion D(r) that the levels cause on a circle of amplitude r. The
estimate is the stationary solution of the radial Fokker-Planck equation with these coefficients (Risken):

    W ∝ exp(−R),    R′ = 2r (γ + Γ(r)) / (γ (N_th + ½) + D(r)).

Each `Problem` holds one. It never certifies an answer: that takes the agreement of two exact solves.
"""

import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, Progress, silent
from qbench.distributions import rings
from qbench.distributions.radial import Density
from qbench.distributions.stationary import Coefficients, stationary_density
from qbench.exact.control import barriers
from qbench.exact.control.harmonics import Harmonics
from qbench.exact.solvers.floquet import FloquetSolver, at_infinity, block_seconds
from qbench.exact.superoperators import Superoperators
from qbench.model.equation import Equation
from qbench.values.matrices import eigenspaces, traceless

_RTOL = 0.03  # of the estimate's own quadrature
_CIRCLE_RTOL = 1e-9  # far out, the drift is what is left of a cancellation
_FARTHEST = 130.0  # the ηr past which drift and diffusion are extrapolated
_SECONDS = 6.0  # for many levels, they are extrapolated from as far as this time reaches
_RADII_PER_UNIT = 11  # of ηr
_BATCH_RADII = 96  # a batch shares its number of harmonics
_BATCH_ENTRIES = 4e6  # a batch is held in memory at once
_TWO_LEVEL_SECONDS = 4e-6  # `block_seconds` for two levels
_RECOIL_WIDTH = 1 / 50  # times η²: no line is narrower than the recoil makes it
_NARROWEST = 1e-7  # a sharper line would only slow the estimate
_RING_MARGIN = 8  # a further ring rises from a narrow resonance, which is known far less well than a falling tail
_MEASURABLE = 0.5  # that margin, past which no barrier is worth measuring at leading order in η
_MAX_UNCERTAINTY = 0.1
_LEAST_OCCUPATION = 1e-3  # errors are relative to the mean, or to this
_UNRESOLVED_AT = 8.0  # the ηr, in linewidths, past which too few harmonics give more drift than the true one
_INNER_CUT = 10.0  # a hole in the domain must be this wide to be worth cutting
_LEAST_RADIUS = 2.5  # of the domain, which must hold the ground state


def _with_polaron_shift(equation: Equation) -> Equation:
    """Add the polaron shift −V†V to the levels' Hamiltonian, if V is Hermitian.

    Each eigenstate of V displaces the resonator and so lowers its energy, which motion on a fixed circle does not
    include.
    """
    shift = traceless(equation.coupling.conj().T @ equation.coupling)
    return equation.plus(-shift) if shift.any() and eigenspaces(equation.coupling) else equation


class Estimate:
    """The estimated W on a grid of radii, with bounds on its tails, for a model in units of ω_r.

    "The mean" is the mean of n throughout. The grid reaches at least to the radius `cover`, and the coefficients are
    extrapolated past ηr = `farthest`. `slope` is R′, and `log_density` is ln W.
    """

    def __init__(
        self, equation: Equation, cover: float = 0.0, progress: Progress = silent, farthest: float = _FARTHEST
    ) -> None:
        self.maps = Superoperators.of(equation)
        floor = max(_RECOIL_WIDTH * min(equation.eta**2, 1), _NARROWEST)
        self.slowest_rate = max(min(self.maps.gap, equation.scales.relaxation_rate), floor)
        renormalised = Superoperators.of(_with_polaron_shift(equation))
        self._local = renormalised.relaxing_at(floor / 2)
        self._far = at_infinity(renormalised)
        seconds = block_seconds(self.maps)
        farthest = float(np.clip(np.sqrt(_SECONDS / seconds / _RADII_PER_UNIT), 2, farthest))
        self.harmonics = Harmonics(self._local, farthest)
        limits, powers = ((0.0, self._far[0], 0.0), (3, 1)) if self._far else ((0.0, np.nan, 1.0), (2, 2))
        coefficients = Coefficients(self._coefficients, limits, powers, max(seconds / _TWO_LEVEL_SECONDS, 1))
        self._order = equation.eta**2 / 2 * (1 + 1 / self.slowest_rate)  # the drift's relative error
        self.density, self._rise_errors = self._density(coefficients, farthest, cover, progress)

        density = self.density
        self.radii = density.radii.ravel()
        self.slope = density.slope.ravel()
        self.log_density = density.log_density.ravel()
        self.occupation = max(density.mean_square - 0.5, _LEAST_OCCUPATION)
        self.number_spread = density.number_spread
        self._log_areas = np.log(2 * self.radii * density.weights.ravel())
        # By how many e-folds the few-level system's drift changes W across each node.
        by_drift = np.abs(2 * density.radii * density.rows[0] / density.diffusion * density.weights).ravel()
        self._log_per_n = self.log_density + np.log(np.pi) + self._log_uncertainty(by_drift)
        self._log_inside, self._log_outside = self._log_tails()
        self._influence = self._few_level_influence(by_drift)

    @property
    def equation(self) -> Equation:
        return self.maps.equation

    @cached_property
    def displacement(self) -> float:
        """How far the few-level system pushes the resonator: by η, unless the levels that push hardest are empty."""
        if self.equation.level_count == 2:
            return self.equation.eta
        squared = self.equation.coupling.conj().T @ self.equation.coupling
        state = self.maps.basis.density_matrix(self.maps.free_state)
        second, fourth = (abs(np.trace(power @ state)) for power in (squared, squared @ squared))
        return min(self.equation.eta, 1.5 * np.sqrt(fourth / second)) if second else self.equation.eta

    def _coefficients(self, radii: Array) -> Array:
        """Return Γ(r), D(r), and the distance of the levels' populations from those at infinity, as three rows."""
        tops = self.harmonics.needed(radii, _CIRCLE_RTOL)
        parts = []
        start = 0
        while start < len(radii):
            top = int(tops[start : start + _BATCH_RADII].max())
            count = int(np.clip(_BATCH_ENTRIES / top / self.maps.components**2, 1, _BATCH_RADII))
            circles = FloquetSolver(self._local, radii[start : start + count], top)
            rate = circles.cooling_rate()
            excess = (
                np.abs(circles.populations() - self.maps.basis.populations(self._far[1])).max(axis=1)
                if self._far
                else np.ones_like(rate)
            )
            parts.append([rate, circles.diffusion(), excess])
            start += count
        return np.concatenate(parts, axis=1)

    def _density(
        self, coefficients: Coefficients, farthest: float, cover: float, progress: Progress
    ) -> tuple[Density, Array]:
        """Return the stationary density, and the relative error that each rise of ln W may have.

        If those errors leave open which limit cycle holds the state, and η is small enough, the barriers are measured
        by `barriers.measure_flanks`. The density is then solved again with their true heights.
        """

        def solve(coefficients: Coefficients, reach: float) -> Density:
            return stationary_density(self.equation.scales, coefficients, _RTOL, farthest, cover, progress, reach)[0]

        gaussian = solve(coefficients, 0.0)
        margin = _RING_MARGIN * self._order
        shares = rings.skew(gaussian) + margin
        if margin > _MEASURABLE or not rings.has_a_rival(gaussian, shares):
            return gaussian, shares
        while True:
            progress("barriers between limit cycles", self.equation.eta * gaussian.known / farthest)
            steepened = partial(self._steepened, barriers.measure_flanks(self._local, gaussian))
            measured = solve(replace(coefficients, evaluate=steepened), gaussian.known)
            if measured.known < 1.5 * gaussian.known:  # it has not added an octave
                return measured, np.minimum(rings.skew(measured), barriers.ACCURACY) + margin
            gaussian = solve(coefficients, measured.known)

    def _steepened(self, flanks: barriers.Flanks, radii: Array) -> Array:
        """Return the coefficients, with the diffusion rescaled so that each flank has its measured height."""
        rows = self._coefficients(radii)
        thermal = self.equation.damping * (self.equation.n_th + 0.5)
        rows[1] = (thermal + rows[1]) / flanks.steepening(radii) - thermal
        return rows

    def _log_uncertainty(self, by_drift: Array) -> Array:
        """Return the number of e-folds by which the true W may exceed the estimate, at each node.

        The drift has a relative error of order η², which accumulates with the distance from the peak. To that are added
        the errors of the rises towards other rings, and what rings past the computed range could gain.
        """
        peak = rings.peak_node(self.density)
        climbed = np.cumsum(by_drift)
        by_tail = min(_MAX_UNCERTAINTY, self._order + _NARROWEST) * np.abs(climbed - climbed[peak])
        by_rings = rings.risen(self.density, self._rise_errors).ravel()
        return by_tail + by_rings + np.where(self.radii > self.density.known, rings.rise_beyond(self.density), 0)

    @cached_property
    def _log_parts(self) -> Array:
        """The logarithm of the largest fraction of the mean that each node can hold."""
        parts = self._log_per_n + self._log_areas + np.log1p(self.radii**2 / self.occupation)
        # With γ = 0 the grid runs on to where a residual damping acts, and the uncertainty would outgrow any barrier.
        parts[(self.equation.damping == 0) & (self.radii > 4 * self.density.known)] = -np.inf
        return parts

    def _log_tails(self) -> tuple[Array, Array]:
        """Return the logarithms of the most of the mean that can lie inside each radius, and outside it."""
        equation = self.equation
        parts = self._log_parts
        inside = np.logaddexp.accumulate(parts)
        outside = np.logaddexp.accumulate(parts[::-1])[::-1]
        if equation.damping:
            # Whatever the estimate says, the rest may be as wide as the bare thermal state.
            width = equation.n_th + 1
            thermal = np.log(width * (1 + (width + self.radii**2) / self.occupation))
            outside = np.maximum(outside, self._log_per_n + thermal)
        return inside, outside

    def _few_level_influence(self, by_drift: Array) -> Array:
        """Return, for each radius, the relative effect of all that the levels do past it.

        At each node, the e-folds by which their drift and diffusion change W are weighted with the fraction of the mean
        that lies further out. The node's effect on the levels' own populations is added, and the nodes are summed from
        the outside.
        """
        density = self.density
        equation = self.equation
        uncancelled = 1 + (equation.eta * self.radii / max(1, equation.scales.decoherence_rate) / _UNRESOLVED_AT) ** 2
        # It acts through its diffusion too, which is all that a TLS does at δ = 0.
        by_diffusion = np.abs(density.slope * density.rows[1] / density.diffusion * density.weights).ravel()
        on_mean = np.exp(np.minimum(self._log_outside, 0)) * (by_drift * uncancelled + by_diffusion)
        on_levels = np.abs(density.probability * density.rows[2]).ravel()
        return np.cumsum((on_mean + on_levels)[::-1])[::-1]

    def sizing(self, equation: Equation) -> "Estimate":
        """Return a copy that sizes spaces for `equation`, which has the same few-level system and another bath."""
        stand_in = copy.copy(self)
        stand_in.maps = Superoperators.of(equation)
        return stand_in

    def in_frame_of(self, equation: Equation) -> "Estimate":
        """Return a copy that sizes spaces for `equation`, which is the same model in another frame."""
        stand_in = copy.copy(self)
        stand_in.maps = replace(Superoperators.of(equation), equation=self.equation)
        return stand_in

    def domain(self, fraction: float) -> tuple[float, float]:
        """Return the radii inside and outside of which less than this fraction of the mean lies."""
        inner = np.flatnonzero(self._log_inside < np.log(fraction))
        outer = np.flatnonzero(self._log_outside > np.log(fraction))[-1] + 1
        start = self.radii[inner[-1]] if len(inner) else 0.0
        end = self.radii[min(outer, len(self.radii) - 1)]
        return (start if start > _INNER_CUT else 0.0), max(end, _LEAST_RADIUS)

    def spread(self, start: float, fraction: float) -> float:
        """Return the radius past which a thermal start of occupation `start` never carries this fraction of n + ½.

        What starts beyond a radius is taken to spread no further than the steady state's own tail beyond it.
        """
        masses = np.where(np.isfinite(self._log_outside), self.log_density + self._log_areas + np.log(np.pi), -np.inf)
        weight = np.log1p(self.radii**2 / (self.occupation + 0.5))
        mass, mean = (np.logaddexp.accumulate(logs[::-1])[::-1] for logs in (masses, masses + weight))
        known = np.isfinite(mass)
        excess = np.maximum.accumulate(-(self.radii[known] ** 2) / (start + 0.5) - mass[known])
        return float(self.radii[known][mean[known] + excess > np.log(fraction)].max(initial=0))

    def levels_matter_until(self, rtol: float) -> float:
        """Return the radius past which the levels change the mean, and their own populations, by less than `rtol`."""
        return float(self.radii[min(int(np.sum(self._influence > rtol)), len(self.radii) - 1)])

    def influence(self, radius: ArrayLike) -> Array:
        """Return the fraction of the mean that the levels may change, by what they do past this radius."""
        return np.interp(np.asarray(radius), self.radii, self._influence)

    def missing(self, radius: float, probability: float, outward: bool) -> float:
        """Bound what a cut at this radius takes from the mean, in quanta.

        `probability` is the exact solution's probability per unit n at the cut. It sets the height of the tail, and the
        estimate supplies only its shape. `outward` says on which side of the cut the tail lies.
        """
        beyond = self._log_outside if outward else self._log_inside
        log_ratio = np.interp(radius, self.radii, np.maximum(beyond - self._log_per_n, 0))
        if probability == 0:
            # The solution underflowed, and says only that the tail is no larger than the estimate's own bound.
            return self.occupation * np.exp(min(np.interp(radius, self.radii, np.maximum(beyond, -800)), 0))
        return self.occupation * np.exp(min(np.log(abs(probability)) + log_ratio, 300))

    def occupation_beyond(self, radius: float) -> float:
        """Return the typical n of the part of the mean that lies past this radius."""
        beyond = (self.radii > radius) & np.isfinite(self._log_parts)
        if not beyond.any():
            return radius**2 + self.equation.n_th + 1
        parts = np.exp(self._log_parts[beyond] - self._log_parts[beyond].max())
        return float(np.average(self.radii[beyond] ** 2, weights=parts))
