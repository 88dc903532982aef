"""The stationary phase-space equation on one radial subdomain, by finite differences and a preconditioned iteration.

Write the Wigner function as W = w(r) u(r, φ) with Tr u⁰ = 1, and let s = w′/w. Then ∂_r W = w (∂_r + s) u, and the
density w drops out of the equation of `wigner`. Its own equation is replaced by the condition that no flux crosses a
circle:

    −Im Tr(V u¹) + γr/2 + Ds/4 = 0,        D = γ(N_th + ½).

Both u and s are smooth on the scale 1/η, and neighbouring radii are coupled only weakly. So the equations on circles,
which have no radial derivative, are a good approximate inverse for u, and the flux condition fixes s. `marching` calls
this for each subdomain. Arrays are [radius, k, component], so that one sparse product along r serves all harmonics and
components.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct, next_fast_len
from scipy.ndimage import maximum_filter1d

from qbench.aliases import Array
from qbench.exact.linalg import finite_differences
from qbench.exact.linalg.finite_differences import REACH
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.harmonic_tridiagonal import HarmonicTridiagonal
from qbench.exact.solvers.points import interleaved
from qbench.exact.solvers.space import truncation_drift
from qbench.exact.superoperators import Superoperators

MAX_PASSES = 40
_DEPTH = 6  # the number of earlier iterates that Anderson's acceleration combines
_STALLED_PASSES = 8  # passes without a gain, after which the iteration has stalled
_NEEDS_SMOOTHING = 0.5  # the amplification of the roughest radial mode in one pass, above which it is smoothed

Residual = Callable[[Array, Array], tuple[Array, Array]]
"""A map from u and s to the residuals of the equations for u and of the flux condition."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """An approximate solution, with the size of the correction that it still needs."""

    u: Array
    """The shape W/w, as [radius, k, component]."""
    s: Array
    s_error: Array
    """The size of the next correction to s, which comes from the residual of the full equations."""
    u_error: Array
    """The same for u⁰."""
    relative_error: float


class SubdomainIteration:
    """The equations for u and s on evenly spaced radii, with the harmonics 0 … `top`, and their iterative solution."""

    def __init__(self, maps: Superoperators, points: range, spacing: float, top: int) -> None:
        """Point j lies at r = (j + ½) × spacing, so that a subdomain at the origin can be mirrored there."""
        self.maps = maps
        self.spacing = spacing
        self._at_origin = points.start == 0
        self.radii = (np.array(points) + 0.5) * spacing
        self._damping = maps.equation.damping
        self._thermal = self._damping * (maps.equation.n_th + 0.5)
        self._shape = len(points), top + 1, maps.components
        k = np.arange(top + 1.0)
        r = self.radii[:, None]
        self._parity = (-1.0) ** k[:, None]
        diagonal = 1j * k - self._thermal / 4 * (k / r) ** 2
        # Products with whole arrays are several times faster than broadcasts over a few components.
        self._diagonal = np.repeat(diagonal[..., None], maps.components, axis=2)
        self._r = np.repeat(r, 2 * (top + 1) * maps.components, axis=1).reshape(len(r), top + 1, -1)
        self._k_over_r = k[:, None] / self._r
        self._per_trace = np.r_[np.zeros((1, len(r))), 1 / diagonal.T[1:]]
        forces = 0.25j * maps.raising.force, -0.25j * maps.lowering.force
        self._free, *self._forces = map(interleaved, (maps.free, *forces))
        self._shifts = interleaved(maps.raising.shift), interleaved(maps.lowering.shift)
        # Where the stencil does not fit, derivatives are 0, so the solution near the ends is not to be used.
        fits = np.ones((len(r), 1))
        fits[: 0 if self._at_origin else REACH] = fits[-REACH:] = 0
        self._first = fits * finite_differences.weights(1) / spacing
        self._second = fits * finite_differences.weights(2) / spacing**2
        starts = len(r) * np.arange(top + 2)
        self._circle_lu = HarmonicTridiagonal(maps, np.tile(self.radii, top + 1), starts, diagonal.T.reshape(1, -1))

        self._on_circles = self._solve_on_circles(np.zeros(self._shape, complex), density=1)
        # This is ∂u/∂s, without the part that only advects u with the mean flux.
        forced = self._force_terms(self._on_circles, self._on_circles)
        self._per_slope = -self._solve_on_circles(forced - forced[:, :1, :1] * self._on_circles)
        self.diffusion = np.maximum(4 * self._drift(self._per_slope), 0)
        """What the few-level system adds to D, to first order."""

    def _times(self, u: Array, matrix: Array) -> Array:
        return (u.view(float).reshape(-1, len(matrix)) @ matrix).view(complex).reshape(u.shape)

    def _add_neighbours(self, total: Array, above: Array, below: Array) -> Array:
        """Add above[k + 1] + below[k − 1] to total[k].

        Harmonic −1 is the conjugate of harmonic 1, so harmonic 0 receives twice the real part of above[1].
        """
        above[:, 1] = 2 * above[:, 1].real
        total[:, :-1] += above[:, 1:]
        total[:, 1:] += below[:, :-1]
        return total

    def _force_terms(self, above: Array, below: Array) -> Array:
        """Return (i/4) {V, above[k + 1]} − (i/4) {V†, below[k − 1]}."""
        return self._add_neighbours(np.zeros_like(above), *map(self._times, (above, below), self._forces))

    def _drift(self, u: Array) -> Array:
        """Return −Im Tr(V u¹), the few-level system's share of the inward flux."""
        return -(u[:, 1] @ self.maps.raising.force[0]).imag / 2

    def _along_r(self, stencil: Array) -> Callable[[Array], Array]:
        """Return the map that applies a finite-difference stencil along r, given its weights [radius, offset]."""
        count, width = stencil.shape
        columns = np.add.outer(np.arange(count), np.arange(width) - REACH)
        starts = width * np.arange(count + 1)
        inside = Matrix(
            ((stencil * (columns >= 0)).ravel(), columns.clip(0, count - 1).ravel(), starts), (count, count)
        )
        # Near the origin, point j also reads the mirror image of point i.
        offsets = REACH - 1 - np.add.outer(np.arange(REACH), np.arange(REACH))
        mirrored = np.take_along_axis(stencil[:REACH], offsets.clip(0), axis=1) * (offsets >= 0)

        def applied(u: Array) -> Array:
            result = (inside @ u.view(float).reshape(count, -1)).view(complex).reshape(u.shape)
            if self._at_origin:
                result[:REACH] += np.tensordot(mirrored, self._parity * u[:REACH], 1)
            return result

        return applied

    def _slope_of(self, s: Array) -> Array:
        """Return ds/dr. Across the origin, s is continued as an odd function."""
        padded = np.r_[-s[REACH - 1 :: -1], s, np.zeros(REACH)]
        return np.sum(self._first * np.lib.stride_tricks.sliding_window_view(padded, 2 * REACH + 1), axis=1)

    def _radial(self, s: Array) -> tuple[Array, Array]:
        """Return the stencils that give W′/w and the radial part of ∇²W/w from u.

        They are ∂_r + s and (∂_r + s)² + (∂_r + s)/r.
        """
        first = self._first.copy()
        first[:, REACH] += s
        laplacian = self._second + (2 * s + 1 / self.radii)[:, None] * self._first
        laplacian[:, REACH] += s**2 + self._slope_of(s) + s / self.radii
        return first, laplacian

    def _equations(self, s: Array) -> Callable[[Array], Array]:
        """Return the map u → L(w u)/w at this s, which is the full equation with its radial derivatives."""
        first, laplacian = self._radial(s)
        bath = self._thermal / 4 * laplacian + self._damping / 2 * self.radii[:, None] * first
        bath[:, REACH] += self._damping
        by_the_bath = self._along_r(bath)
        slope_of = self._along_r(first)

        def applied(u: Array) -> Array:
            result = by_the_bath(u)
            result += self._diagonal * u
            result += self._times(u, self._free)
            moved = (self._r * u.view(float)).view(complex)
            above, below = (self._times(moved, shift) for shift in self._shifts)
            slope = slope_of(u)
            angular = (self._k_over_r * u.view(float)).view(complex)
            above += self._times(slope + angular, self._forces[0])
            slope -= angular
            below += self._times(slope, self._forces[1])
            return self._add_neighbours(result, above, below)

        return applied

    def _solve_on_circles(self, rhs: Array, density: float = 0) -> Array:
        """Solve the equations without their radial derivatives, with Tr u⁰ held at `density`.

        The equations for the other harmonics of the trace are then diagonal. They are solved first, and become sources
        for the remaining components.
        """
        maps = self.maps
        parts = np.ascontiguousarray(rhs.T)
        trace = parts[0]
        trace *= self._per_trace
        trace[0] = density
        moved = self.radii * trace
        for part, free, raising, lowering in zip(
            parts[1:], maps.free[1:, 0], maps.raising.shift[1:, 0], maps.lowering.shift[1:, 0], strict=True
        ):
            if free:
                part -= free * trace
            if raising or lowering:
                part[0] -= 2 * (raising * moved[1]).real
                part[1:-1] -= raising * moved[2:]
                part[1:] -= lowering * moved[:-1]
        self._circle_lu.solve_in_place(parts[1:].reshape(1, len(parts) - 1, -1))
        return np.ascontiguousarray(parts.T)

    @cached_property
    def _smoothing(self) -> Array | None:
        """The factor on each cosine mode of a correction, or None if no smoothing is needed.

        The circles leave out the radial diffusion, which can make rough modes grow from pass to pass. These factors
        invert 1 − (D T/4) ∂_r², where T is the levels' slowest time of relaxation.
        """
        count = next_fast_len(len(self.radii), real=True)
        roughness = (np.pi * np.arange(count) / count / self.spacing) ** 2
        growth = self._thermal / 4 / self.maps.gap * roughness
        return 1 / (1 + growth[:, None]) if growth[-1] > _NEEDS_SMOOTHING else None

    def _correction(self, residual: Array, flux: Array) -> tuple[Array, Array]:
        """Return the corrections to u and s: one solve on the circles for u, and a Newton step on the flux for s.

        With e the smoothed solution on the circles for the residual, they are

            δs = −4 (flux − drift(e))/(D + diffusion),        δu = δs ∂u/∂s − e.
        """
        local_error = self._solve_on_circles(residual)
        if self._smoothing is not None:
            modes = dct(local_error.view(float).reshape(len(local_error), -1), n=len(self._smoothing), axis=0)
            modes *= self._smoothing
            local_error = idct(modes, axis=0, overwrite_x=True)[: len(local_error)].view(complex).reshape(self._shape)
        step = -4 * (flux - self._drift(local_error)) / (self._thermal + self.diffusion)
        change = self._by_radius(step, self._per_slope)
        change -= local_error
        return change, step

    def _by_radius(self, factors: Array, u: Array) -> Array:
        return (factors[:, None] * u.view(float).reshape(len(u), -1)).view(complex).reshape(u.shape)

    def _iterate(self, residual: Residual, u: Array, s: Array, scale: Array, rtol: Array, kept: slice) -> Iterate:
        """Iterate (u, s) ← (u, s) + correction with Anderson's acceleration, and return the best iterate.

        The iteration has converged when, at the `kept` points, the correction is below rtol × `scale` in s and below
        rtol relative to u. It also ends if it stalls, diverges or reaches `MAX_PASSES`, which shows in the errors of
        the result.
        """
        weight = np.abs(u[:, 1]).max() / scale  # makes a change in s comparable with one in u
        mixing = _Anderson()
        best = None
        least = np.inf
        passes_without_gain = 0
        for _ in range(MAX_PASSES):
            change, step = self._correction(*residual(u, s))
            in_u = np.abs(change[:, :2]).max(axis=(1, 2)) / (np.abs(u[:, 0]).max() or 1.0)
            sizes = np.maximum(np.abs(step / scale), in_u)[kept]
            error_ratio = (sizes / rtol[kept]).max()
            if not np.isfinite(error_ratio):
                break
            passes_without_gain += 1
            if error_ratio < least:
                best = Iterate(u, s, np.abs(step), np.abs(change[:, 0]).max(axis=1), sizes.max())
                least = error_ratio
                passes_without_gain = 0
            if error_ratio <= 1 or passes_without_gain > _STALLED_PASSES:
                break
            mixed = mixing.next(
                np.concatenate([u.view(float).ravel(), s * weight]),
                np.concatenate([change.view(float).ravel(), step * weight]),
            )
            u = mixed[: -len(s)].view(complex).reshape(u.shape)
            s = mixed[-len(s) :] / weight
        return best or Iterate(u, s, np.full_like(s, np.inf), np.full_like(s, np.inf), np.inf)

    def _flux(self, u: Array, s: Array) -> Array:
        return self._drift(u) + self._damping * self.radii / 2 + self._thermal * s / 4

    def _scale(self, s: Array) -> Array:
        """Return the scale for errors in s: the largest |s| nearby, so that a zero of s needs no extra accuracy."""
        return np.maximum(maximum_filter1d(np.abs(s), 6 * REACH), 1e-3 / self.radii[-1])

    def solve(self, rtol: Array, kept: slice) -> Iterate:
        """Solve for u and s, to a tolerance for each radius, starting from the drift and diffusion on the circles."""
        s = -4 * self._flux(self._on_circles, 0 * self.radii) / (self._thermal + self.diffusion)
        u = self._on_circles + self._by_radius(s, self._per_slope)
        return self._iterate(lambda u, s: (self._equations(s)(u), self._flux(u, s)), u, s, self._scale(s), rtol, kept)

    def per_heating(self, state: Iterate, rtol: Array, kept: slice) -> Iterate:
        """Solve for the derivatives of u and s by the heating rate h, which adds to D.

        They obey the equations linearised about `state`, with the source ∇²W/(4w) for u and s/4 for the flux. The same
        iteration solves these.
        """
        u = state.u
        s = state.s
        thermal = self._thermal
        first, laplacian = self._radial(s)
        heating_term = self._along_r(laplacian / 4)(u) - (self._k_over_r**2 / 4 * u.view(float)).view(complex)
        stencil = thermal / 2 * first
        stencil[:, REACH] += self._damping * self.radii / 2 + thermal / 4 / self.radii
        by_slope = self._along_r(stencil)(u) + self._force_terms(u, u)
        equations = self._equations(s)

        def residual(du: Array, ds: Array) -> tuple[Array, Array]:
            rest = equations(du)
            rest += heating_term
            rest += self._by_radius(ds, by_slope)
            rest += self._by_radius(thermal / 4 * self._slope_of(ds), u)
            return rest, self._drift(du) + (thermal * ds + s) / 4

        total = thermal + self.diffusion
        ds = -s / total
        return self._iterate(residual, self._by_radius(ds, self._per_slope), ds, self._scale(s) / total, rtol, kept)

    def truncation_drift(self, state: Iterate) -> Array:
        """Estimate the most that the dropped harmonics could add to the flux, relative to the density."""
        return truncation_drift(self.maps.equation.eta, self.radii, np.ones(1), state.u[:, -1])


class _Anderson:
    """Anderson's acceleration of a fixed-point iteration x ← g(x) = x + f(x).

    The columns of ΔF and ΔG hold the last few differences of f and of g. The next iterate is g − ΔG c, where c
    minimises ‖f − ΔF c‖. That least-squares problem is solved by its scaled normal equations. See Walker and Ni,
    "Anderson acceleration for fixed-point iterations".
    """

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None
        self._images = np.empty((0, 0))
        self._changes = np.empty((0, 0))
        self._gram = np.zeros((_DEPTH, _DEPTH))
        self._count = 0

    def next(self, iterate: Array, correction: Array) -> Array:
        image = iterate + correction
        last = self._last
        self._last = (image, correction)
        if last is None:
            self._images, self._changes = np.empty((2, _DEPTH, len(image)))
            return image
        oldest = self._count % _DEPTH
        self._count += 1
        held = min(self._count, _DEPTH)
        np.subtract(image, last[0], out=self._images[oldest])
        np.subtract(correction, last[1], out=self._changes[oldest])
        self._gram[oldest, :held] = self._gram[:held, oldest] = self._changes[:held] @ self._changes[oldest]
        norms = np.sqrt(self._gram.diagonal()[:held]) + 1e-150
        gram = self._gram[:held, :held] / np.outer(norms, norms)
        projections = self._changes[:held] @ correction / norms
        if not np.isfinite(gram.sum() + projections.sum()):  # it has diverged, as the caller will see
            return image
        return image - np.linalg.lstsq(gram, projections, rcond=1e-13)[0] / norms @ self._images[:held]
