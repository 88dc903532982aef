"""Finite differences of order 10 in the radius, on points whose spacing changes smoothly.

The marching solver discretises the Wigner equation with these operators. Point j lies at r(ξ = j + ½) for an odd
function r, and derivatives are taken in ξ. An angular harmonic is even or odd in r, so it is mirrored at the origin.
"""

from functools import cache, cached_property

import numpy as np
from scipy import sparse
from scipy.special import factorial

from qbench.aliases import Array
from qbench.exact.linalg.matrix import Matrix

REACH = 5
"""The half width of a stencil, in points."""
_NEAR_THE_ORIGIN = 40  # points, past which the quadrature is the midpoint rule to rounding


@cache
def weights(derivative: int, is_staggered: bool = False) -> Array:
    """Return the central stencil of a derivative, at a point of a unit grid or halfway between two of them.

    Weight j is that derivative, at 0, of the Lagrange polynomial Π (x − xₖ)/(xⱼ − xₖ) over k ≠ j.
    """
    offsets = np.arange(-REACH, REACH) + 0.5 if is_staggered else np.arange(-REACH, REACH + 1.0)
    found = np.empty(len(offsets))
    for index, offset in enumerate(offsets):
        others = np.delete(offsets, index)
        found[index] = np.poly(others)[-1 - derivative] / np.prod(offset - others)
    return found * factorial(derivative)


def mirrored(stencil: Array, rows: int, count: int, at_origin: int, outside: int) -> Matrix:
    """Return the matrix of a stencil, from `count` points to the same points or to the count + 1 staggered ones.

    Past each end, values are those inside times a sign. A sign of 0 leaves them out.
    """
    row = np.repeat(np.arange(rows), len(stencil))
    column = row + np.tile(np.arange(len(stencil)) - REACH, rows)
    signs = np.where(column < 0, at_origin, np.where(column >= count, outside, 1))
    column = np.where(column < 0, -1 - column, np.where(column >= count, 2 * count - 1 - column, column))
    return Matrix((signs * np.tile(stencil, rows), (row, column)), shape=(rows, count))


class Radii:
    """A radial grid and its operators, from the widths of its cells, which must change smoothly.

    The Jacobian r′ = dr/dξ is found by the same differences. `parity` is 1 for an even function and −1 for an odd one.
    """

    def __init__(self, spacings: Array) -> None:
        self.count = len(spacings)
        self.radii = np.cumsum(spacings) - spacings / 2
        self.end = float(spacings.sum())
        from_the_end = self.radii - self.end
        is_outer = np.arange(self.count + 1) > self.count / 2

        def map_derivative(derivative: int, is_staggered: bool) -> Array:
            """Differentiate r(ξ), which is odd about the origin, as r − end is about the end."""
            stencil = mirrored(weights(derivative, is_staggered), self.count + is_staggered, self.count, -1, -1)
            outer = stencil @ from_the_end + (0.0 if derivative else self.end)
            return np.where(is_outer[: len(outer)], outer, stencil @ self.radii)

        self._jacobian = map_derivative(1, False)
        self._jacobian_slope = map_derivative(2, False)
        self._staggered_radii = map_derivative(0, True)
        self._staggered_jacobian = map_derivative(1, True)

    @cache  # noqa: B019
    def slope(self, parity: int) -> Matrix:
        """Return ∂/∂r = (1/r′) ∂/∂ξ."""
        return sparse.diags_array(1 / self._jacobian) @ mirrored(weights(1), self.count, self.count, parity, 0)

    def curvature(self, parity: int) -> Matrix:
        """Return ∂²/∂r² = (∂²/∂ξ² − r″ ∂/∂r)/r′²."""
        second = mirrored(weights(2), self.count, self.count, parity, 0)
        return sparse.diags_array(self._jacobian**-2) @ (
            second - sparse.diags_array(self._jacobian_slope) @ self.slope(parity)
        )

    @cached_property
    def _differences(self) -> Matrix:
        """∂/∂ξ of r times a flux, from between the points. That is even at the origin, and odd at the closed end."""
        stencil = weights(1, True)
        row = np.repeat(np.arange(self.count), len(stencil))
        column = row + np.tile(np.arange(len(stencil)) - REACH + 1, self.count)
        signs = np.sign(self.count - column) * (column != 0)
        column = self.count - np.abs(self.count - np.abs(column))
        return Matrix((signs * np.tile(stencil, self.count), (row, column)), shape=(self.count, self.count + 1))

    @cached_property
    def _divergence(self) -> Matrix:
        scale = sparse.diags_array(1 / (self.radii * self._jacobian))
        return scale @ self._differences @ sparse.diags_array(self._staggered_radii)

    @cached_property
    def divergence(self) -> Matrix:
        """(1/r) ∂/∂r r of a radial flux on the points. It conserves the sum with `areas` exactly."""
        return self._divergence @ mirrored(weights(0, True), self.count + 1, self.count, -1, -1)

    @cached_property
    def laplacian(self) -> Matrix:
        """(1/r) ∂/∂r r ∂/∂r of an even function. It conserves the same sum."""
        slope = mirrored(weights(1, True), self.count + 1, self.count, 1, 1)
        return self._divergence @ sparse.diags_array(1 / self._staggered_jacobian) @ slope

    @cached_property
    def areas(self) -> Array:
        """The quadrature weights of ∫ 2πr dr for an even function.

        They are those of the midpoint rule, 2πr r′, corrected near the origin by least squares so that the sum of any
        flux's divergence is zero.
        """
        near = min(_NEAR_THE_ORIGIN, self.count - 2 * REACH)
        differences = self._differences[:, 1 : near + REACH + 1]
        excess = np.linalg.lstsq(differences[:near].toarray().T, -differences.sum(axis=0), rcond=None)[0]
        return 2 * np.pi * self.radii * self._jacobian * (1 + np.pad(excess, (0, self.count - near)))
