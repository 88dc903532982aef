"""The phase-space equations on a stretch of evenly spaced radii, solved by iteration.

Write W = w(r) u(r, φ) with Tr u⁰ = 1, and s = w′/w. Both u and s are smooth on the scale 1/η, and all but the density
couple only weakly along r. So the circles, which have no radial derivative, nearly invert the equations for u, and the
condition that no flux crosses a circle fixes s. Arrays are [radius, k, component], so that one sparse product along r
serves all harmonics and components.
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
_DEPTH = 6  # of Anderson's acceleration
_PATIENCE = 8  # passes without a gain, after which the iteration has stalled
_NEEDS_SMOOTHING = 0.5  # the growth in one pass of the roughest mode, under the lagged thermal diffusion

Residual = Callable[[Array, Array], tuple[Array, Array]]
"""From u and s, what is left of the equations for u, and of the flux."""


@dataclass(frozen=True, eq=False)
class Iterate:
    u: Array
    """[radius, k, component]."""
    s: Array
    s_error: Array
    """What the residual of the full equations would still change in s."""
    u_error: Array
    """And in u⁰."""
    relative_error: float


class SubdomainIteration:
    def __init__(self, maps: Superoperators, points: range, spacing: float, top: int) -> None:
        """Point j lies at r = (j + ½) × spacing, so that a window from the origin can be mirrored there."""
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
        turning = 1j * k - self._thermal / 4 * (k / r) ** 2
        # Products with whole arrays are several times faster than broadcasts over a few components.
        self._turning = np.repeat(turning[..., None], maps.components, axis=2)
        self._r = np.repeat(r, 2 * (top + 1) * maps.components, axis=1).reshape(len(r), top + 1, -1)
        self._k_over_r = k[:, None] / self._r
        self._per_trace = np.r_[np.zeros((1, len(r))), 1 / turning.T[1:]]
        pushes = 0.25j * maps.raising.force, -0.25j * maps.lowering.force
        self._free, *self._pushes = map(interleaved, (maps.free, *pushes))
        self._shifts = interleaved(maps.raising.shift), interleaved(maps.lowering.shift)
        # Where the stencil does not fit, derivatives are 0, and the window's edge is not to be used.
        fits = np.ones((len(r), 1))
        fits[: 0 if self._at_origin else REACH] = fits[-REACH:] = 0
        self._first = fits * finite_differences.weights(1) / spacing
        self._second = fits * finite_differences.weights(2) / spacing**2
        starts = len(r) * np.arange(top + 2)
        self._sweeps = HarmonicTridiagonal(maps, np.tile(self.radii, top + 1), starts, turning.T.reshape(1, -1))

        self._start = self._local(np.zeros(self._shape, complex), density=1)
        # ∂u/∂s, less the part that only carries the mean flux along.
        pushed = self._push(self._start, self._start)
        self._per_slope = -self._local(pushed - pushed[:, :1, :1] * self._start)
        self.diffusion = np.maximum(4 * self._drift(self._per_slope), 0)
        """What the few-level system adds to D, to first order."""

    def _times(self, u: Array, matrix: Array) -> Array:
        return (u.view(float).reshape(-1, len(matrix)) @ matrix).view(complex).reshape(u.shape)

    def _add_neighbours(self, total: Array, above: Array, below: Array) -> Array:
        """Adds above[k + 1] + below[k − 1]. Harmonic −1 is the conjugate of harmonic 1, and doubles its real part."""
        above[:, 1] = 2 * above[:, 1].real
        total[:, :-1] += above[:, 1:]
        total[:, 1:] += below[:, :-1]
        return total

    def _push(self, above: Array, below: Array) -> Array:
        return self._add_neighbours(np.zeros_like(above), *map(self._times, (above, below), self._pushes))

    def _drift(self, u: Array) -> Array:
        """The few-level system's share of the inward flux."""
        return -(u[:, 1] @ self.maps.raising.force[0]).imag / 2

    def _along_r(self, stencil: Array) -> Callable[[Array], Array]:
        """From the weights [radius, offset]."""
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
        padded = np.r_[-s[REACH - 1 :: -1], s, np.zeros(REACH)]
        return np.sum(self._first * np.lib.stride_tricks.sliding_window_view(padded, 2 * REACH + 1), axis=1)

    def _radial(self, s: Array) -> tuple[Array, Array]:
        """The stencils of W′/w, and of the radial part of ∇²W/w."""
        first = self._first.copy()
        first[:, REACH] += s
        laplacian = self._second + (2 * s + 1 / self.radii)[:, None] * self._first
        laplacian[:, REACH] += s**2 + self._slope_of(s) + s / self.radii
        return first, laplacian

    def _equations(self, s: Array) -> Callable[[Array], Array]:
        """The full equations on W = w u, over w."""
        first, laplacian = self._radial(s)
        bath = self._thermal / 4 * laplacian + self._damping / 2 * self.radii[:, None] * first
        bath[:, REACH] += self._damping
        by_the_bath = self._along_r(bath)
        slope_of = self._along_r(first)

        def applied(u: Array) -> Array:
            result = by_the_bath(u)
            result += self._turning * u
            result += self._times(u, self._free)
            moved = (self._r * u.view(float)).view(complex)
            above, below = (self._times(moved, shift) for shift in self._shifts)
            slope = slope_of(u)
            angular = (self._k_over_r * u.view(float)).view(complex)
            above += self._times(slope + angular, self._pushes[0])
            slope -= angular
            below += self._times(slope, self._pushes[1])
            return self._add_neighbours(result, above, below)

        return applied

    def _local(self, rhs: Array, density: float = 0) -> Array:
        """The inverse of the equations on circles. The trace's harmonics only turn, and drive the other components."""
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
        self._sweeps.solve_in_place(parts[1:].reshape(1, len(parts) - 1, -1))
        return np.ascontiguousarray(parts.T)

    @cached_property
    def _smoothing(self) -> Array | None:
        """Of each cosine mode along r: the inverse of 1 − (D T/4) ∂², with T the slowest time of relaxation."""
        count = next_fast_len(len(self.radii), real=True)
        roughness = (np.pi * np.arange(count) / count / self.spacing) ** 2
        growth = self._thermal / 4 / self.maps.gap * roughness
        return 1 / (1 + growth[:, None]) if growth[-1] > _NEEDS_SMOOTHING else None

    def _correction(self, residual: Array, flux: Array) -> tuple[Array, Array]:
        """One local solve for u, and a Newton step on the flux for s."""
        excess = self._local(residual)
        if self._smoothing is not None:
            modes = dct(excess.view(float).reshape(len(excess), -1), n=len(self._smoothing), axis=0)
            modes *= self._smoothing
            excess = idct(modes, axis=0, overwrite_x=True)[: len(excess)].view(complex).reshape(self._shape)
        step = -4 * (flux - self._drift(excess)) / (self._thermal + self.diffusion)
        change = self._by_radius(step, self._per_slope)
        change -= excess
        return change, step

    def _by_radius(self, factors: Array, u: Array) -> Array:
        return (factors[:, None] * u.view(float).reshape(len(u), -1)).view(complex).reshape(u.shape)

    def _iterate(self, residual: Residual, u: Array, s: Array, scale: Array, rtol: Array, kept: slice) -> Iterate:
        """Until the `kept` points change by less than rtol × `scale` in s, and rtol in u, or the iteration stalls."""
        weight = np.abs(u[:, 1]).max() / scale  # puts a change in s on the footing of one in u
        mixing = _Anderson()
        best = None
        least = np.inf
        waited = 0
        for _ in range(MAX_PASSES):
            change, step = self._correction(*residual(u, s))
            in_u = np.abs(change[:, :2]).max(axis=(1, 2)) / (np.abs(u[:, 0]).max() or 1.0)
            sizes = np.maximum(np.abs(step / scale), in_u)[kept]
            excess = (sizes / rtol[kept]).max()
            if not np.isfinite(excess):
                break
            waited += 1
            if excess < least:
                best = Iterate(u, s, np.abs(step), np.abs(change[:, 0]).max(axis=1), sizes.max())
                least = excess
                waited = 0
            if excess <= 1 or waited > _PATIENCE:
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
        """Of s: its own size nearby, so that a zero of it asks for no more accuracy."""
        return np.maximum(maximum_filter1d(np.abs(s), 6 * REACH), 1e-3 / self.radii[-1])

    def solve(self, rtol: Array, kept: slice) -> Iterate:
        """To a tolerance for each radius."""
        s = -4 * self._flux(self._start, 0 * self.radii) / (self._thermal + self.diffusion)
        u = self._start + self._by_radius(s, self._per_slope)
        return self._iterate(lambda u, s: (self._equations(s)(u), self._flux(u, s)), u, s, self._scale(s), rtol, kept)

    def per_heating(self, state: Iterate, rtol: Array, kept: slice) -> Iterate:
        """The derivatives of u and s by the heating h, which adds to D."""
        u = state.u
        s = state.s
        thermal = self._thermal
        first, laplacian = self._radial(s)
        heated = self._along_r(laplacian / 4)(u) - (self._k_over_r**2 / 4 * u.view(float)).view(complex)
        stencil = thermal / 2 * first
        stencil[:, REACH] += self._damping * self.radii / 2 + thermal / 4 / self.radii
        by_slope = self._along_r(stencil)(u) + self._push(u, u)
        equations = self._equations(s)

        def residual(du: Array, ds: Array) -> tuple[Array, Array]:
            rest = equations(du)
            rest += heated
            rest += self._by_radius(ds, by_slope)
            rest += self._by_radius(thermal / 4 * self._slope_of(ds), u)
            return rest, self._drift(du) + (thermal * ds + s) / 4

        total = thermal + self.diffusion
        ds = -s / total
        return self._iterate(residual, self._by_radius(ds, self._per_slope), ds, self._scale(s) / total, rtol, kept)

    def truncation_drift(self, state: Iterate) -> Array:
        """The most that the dropped harmonics could add to the flux."""
        return truncation_drift(self.maps.equation.eta, self.radii, np.ones(1), state.u[:, -1])


class _Anderson:
    """Anderson's acceleration: the next iterate combines the last few, so that their corrections nearly cancel.

    See Walker and Ni, "Anderson acceleration for fixed-point iterations".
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
