"""The phase-space equations on a stretch of evenly spaced radii, solved by iteration.

Write W = w(r) u(r, φ) with Tr u⁰ = 1, and s = w′/w. Both u and s are smooth on the scale 1/η, and all but the density
couple only weakly along r. So `Circles`, which have no radial derivative, nearly invert the equations for u, and the
condition that no flux crosses a circle fixes s. Arrays are [k, radius, component].
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import correlate1d, maximum_filter1d
from scipy.special import comb

from qbench.aliases import Array
from qbench.exact.solvers.circles import Circles
from qbench.exact.solvers.space import truncation_drift
from qbench.exact.superoperators import Superoperators
from qbench.model.limits import check_clock

REACH = 5
"""Of the differences, which are of order 10, in points to each side."""
MAX_PASSES = 40
_DEPTH = 6  # of Anderson's acceleration
_PATIENCE = 8  # passes without a gain, after which the iteration has stalled
_NEEDS_SMOOTHING = 0.5  # the growth in one pass of the roughest mode, under the lagged thermal diffusion

_STEPS = np.arange(1, REACH + 1)
_WEIGHTS = (-1.0) ** (_STEPS + 1) * comb(2 * REACH, REACH + _STEPS) / comb(2 * REACH, REACH)
_FIRST = np.r_[-(_WEIGHTS / _STEPS)[::-1], 0, _WEIGHTS / _STEPS]
_SECOND = 2 * np.r_[(_WEIGHTS / _STEPS**2)[::-1], -2 * np.sum(_WEIGHTS / _STEPS**2), _WEIGHTS / _STEPS**2]

Residual = Callable[[Array, Array], tuple[Array, Array]]
"""From u and s, what is left of the equations for u, and of the flux."""


@dataclass(frozen=True, eq=False)
class Iterate:
    u: Array
    s: Array
    s_error: Array
    """What the residual of the full equations would still change in s."""
    u_error: float
    """And in u⁰."""
    relative_error: float


class Window:
    def __init__(self, maps: Superoperators, points: range, spacing: float, top: int) -> None:
        """Point j lies at r = (j + ½) × spacing, so that a window from the origin can be mirrored there."""
        self.maps = maps
        self.spacing = spacing
        self._at_origin = points.start == 0
        self.radii = (np.array(points) + 0.5) * spacing
        self._r = self.radii[:, None]
        self._k = np.arange(top + 1.0)[:, None, None]
        self._damping = maps.equation.damping
        self._thermal = self._damping * (maps.equation.n_th + 0.5)
        self._circles = Circles(maps, self.radii, top, self._thermal)
        self._start = np.concatenate([np.zeros((top + 1, len(points), 1)), self._circles.state], axis=2)
        self._start[0, :, 0] = 1
        # ∂u/∂s, less the part that only carries the mean flux along.
        pushed = self._push(self._start, self._start)
        self._per_slope = -self._local(pushed - pushed[0, :, :1] * self._start)
        self.diffusion = np.maximum(4 * self._drift(self._per_slope), 0)
        """What the few-level system adds to D, to first order."""

    def _neighbours(self, above: Array, below: Array) -> Array:
        """above[k + 1] + below[k − 1]. Harmonic −1 is the conjugate of harmonic 1, and doubles its real part."""
        total = np.empty_like(above)
        total[:-1] = above[1:]
        total[-1] = 0
        total[0] = 2 * total[0].real
        total[1:] += below[:-1]
        return total

    def _times(self, matrix: Array, u: Array) -> Array:
        return (u.reshape(-1, u.shape[-1]) @ matrix.T).reshape(u.shape)

    def _push(self, above: Array, below: Array) -> Array:
        from_above = self._times(0.25j * self.maps.raising.force, above)
        return self._neighbours(from_above, self._times(-0.25j * self.maps.lowering.force, below))

    def _drift(self, u: Array) -> Array:
        """The few-level system's share of the inward flux."""
        return -(u[1] @ self.maps.raising.force[0]).imag / 2

    def _derivative(self, values: Array, weights: Array, parity: Array | float) -> Array:
        """Along the middle axis. Where the stencil does not fit it is 0, and the window's edge is not to be used."""
        ghosts = REACH * self._at_origin
        padded = np.concatenate([parity * values[:, :ghosts][:, ::-1], values], axis=1) if ghosts else values
        result = correlate1d(padded.view(float), weights, axis=1).view(values.dtype)
        result[:, :REACH] = result[:, -REACH:] = 0
        return result[:, ghosts:]

    def _slope_of(self, s: Array) -> Array:
        return self._derivative(s[None, :, None], _FIRST / self.spacing, -1)[0]

    def _radial(self, u: Array, s: Array) -> tuple[Array, Array]:
        """W′/w and ∇²W/w."""
        parity = (-1) ** self._k
        s_column = s[:, None]
        first = self._derivative(u, _FIRST / self.spacing, parity)
        laplacian = self._derivative(u, _SECOND / self.spacing**2, parity)
        laplacian += (2 * s_column + 1 / self._r) * first
        laplacian += (s_column**2 + self._slope_of(s) + s_column / self._r - (self._k / self._r) ** 2) * u
        first += s_column * u
        return first, laplacian

    def _apply(self, u: Array, s: Array) -> Array:
        """The full equations on W = w u, over w."""
        maps = self.maps
        (first, result) = self._radial(u, s)
        result *= self._thermal / 4
        result += (1j * self._k + self._damping) * u + self._times(maps.free, u)
        result += self._damping / 2 * self._r * first
        result += self._r * self._neighbours(self._times(maps.raising.shift, u), self._times(maps.lowering.shift, u))
        angular = self._k / self._r * u
        return result + self._push(first + angular, first - angular)

    def _local(self, load: Array) -> Array:
        """The inverse of the equations on circles. The trace's harmonics only turn, and drive the other components."""
        maps = self.maps
        trace = np.zeros_like(load[..., :1])
        trace[1:] = load[1:, :, :1] / self._circles.turning[1:, :, None]
        shifted = self._neighbours(trace * maps.raising.shift[1:, 0], trace * maps.lowering.shift[1:, 0])
        rest = self._circles.solve(load[..., 1:] - trace * maps.free[1:, 0] - self._r * shifted)
        return np.concatenate([trace, rest], axis=2)

    @cached_property
    def _smoothing(self) -> Array | None:
        """Of each cosine mode along r: the inverse of 1 − (D T/4) ∂², with T the slowest time of relaxation."""
        roughness = (np.pi * np.arange(len(self.radii)) / len(self.radii) / self.spacing) ** 2
        growth = self._thermal / 4 / self.maps.gap * roughness
        return 1 / (1 + growth[:, None]) if growth[-1] > _NEEDS_SMOOTHING else None

    def _correction(self, residual: Array, flux: Array) -> tuple[Array, Array]:
        """One local solve for u, and a Newton step on the flux for s."""
        change = -self._local(residual)
        if self._smoothing is not None:
            change = idct(self._smoothing * dct(change, axis=1), axis=1)
        step = -4 * (flux + self._drift(change)) / (self._thermal + self.diffusion)
        return change + step[:, None] * self._per_slope, step

    def _iterate(self, residual: Residual, u: Array, s: Array, scale: Array, rtol: float, kept: slice) -> Iterate:
        """Until the `kept` points change by less than rtol × `scale` in s, and rtol in u, or the iteration stalls."""
        mixing = _Anderson()
        best = None
        least = np.inf
        waited = 0
        weight = np.abs(u[1]).max() / scale  # puts a change in s on the footing of one in u
        for _ in range(MAX_PASSES):
            check_clock()
            change, step = self._correction(*residual(u, s))
            size = max(np.abs(step / scale)[kept].max(), np.abs(change[:2, kept]).max() / np.abs(u[0]).max())
            if not np.isfinite(size):
                break
            waited += 1
            if size < least:
                best = Iterate(u, s, np.abs(step), np.abs(change[0, kept]).max(), size)
                least = size
                waited = 0
            if size <= rtol or waited > _PATIENCE:
                break
            mixed = mixing.next(
                np.r_[u.view(float).ravel(), s * weight], np.r_[change.view(float).ravel(), step * weight]
            )
            u = mixed[: -len(s)].view(complex).reshape(u.shape)
            s = mixed[-len(s) :] / weight
        return best or Iterate(u, s, np.full_like(s, np.inf), np.inf, np.inf)

    def _flux(self, u: Array, s: Array) -> Array:
        return self._drift(u) + self._damping * self.radii / 2 + self._thermal * s / 4

    def _scale(self, s: Array) -> Array:
        """Of s: its own size nearby, so that a zero of it asks for no more accuracy."""
        return np.maximum(maximum_filter1d(np.abs(s), 6 * REACH), 1e-3 / self.radii[-1])

    def solve(self, rtol: float, kept: slice) -> Iterate:
        s = -4 * self._flux(self._start, 0 * self.radii) / (self._thermal + self.diffusion)
        u = self._start + s[:, None] * self._per_slope
        return self._iterate(lambda u, s: (self._apply(u, s), self._flux(u, s)), u, s, self._scale(s), rtol, kept)

    def per_heating(self, state: Iterate, rtol: float, kept: slice) -> Iterate:
        """The derivatives of u and s by the heating h, which adds to D."""
        u = state.u
        s = state.s
        thermal = self._thermal
        first, laplacian = self._radial(u, s)
        by_slope = self._damping * self._r / 2 * u + thermal / 4 * (2 * first + u / self._r) + self._push(u, u)

        def residual(du: Array, ds: Array) -> tuple[Array, Array]:
            rest = self._apply(du, s) + ds[:, None] * by_slope + (thermal * self._slope_of(ds) * u + laplacian) / 4
            return rest, self._drift(du) + (thermal * ds + s) / 4

        total = thermal + self.diffusion
        du = -(s / total)[:, None] * self._per_slope
        ds = -s / total
        return self._iterate(residual, du, ds, self._scale(s) / total, rtol, kept)

    def truncation_drift(self, state: Iterate) -> Array:
        """The most that the dropped harmonics could add to the flux."""
        return truncation_drift(self.maps.equation.eta, self.radii, np.ones(1), state.u[-1])


class _Anderson:
    """Anderson's acceleration: the next iterate combines the last few, so that their corrections nearly cancel.

    See Walker and Ni, "Anderson acceleration for fixed-point iterations".
    """

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None
        self._images: list[Array] = []
        self._changes: list[Array] = []
        self._gram = np.empty((0, 0))

    def next(self, iterate: Array, correction: Array) -> Array:
        image = iterate + correction
        last = self._last
        self._last = (image, correction)
        if last is None:
            return image
        change = correction - last[1]
        norm = float(np.linalg.norm(change)) or 1.0
        self._images = [*self._images[1 - _DEPTH :], (image - last[0]) / norm]
        self._changes = [*self._changes[1 - _DEPTH :], change / norm]
        overlaps = [one @ self._changes[-1] for one in self._changes]
        self._gram = np.pad(self._gram[1 - _DEPTH :, 1 - _DEPTH :], (0, 1))
        self._gram[-1] = self._gram[:, -1] = overlaps
        projections = np.array([one @ correction for one in self._changes])
        if not np.isfinite(self._gram.sum() + projections.sum()):  # it has diverged, as the caller will see
            return image
        weights = np.linalg.lstsq(self._gram, projections, rcond=1e-13)[0]
        mixed = image.copy()
        for weight, one in zip(weights, self._images, strict=True):
            mixed -= weight * one
        return mixed
