"""The rows of a torus at any amplitudes: a stand-in everywhere, plus what that misses, interpolated near the origin."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from qbench.aliases import Array
from qbench.model.limits import Cost
from semiclassical.modes.torus import Torus

_FIRST_REACH = 6.0  # the index of modulation, over the width of the response, that the first table covers
_REACH_GROWTH = 1.8
_NODE_GROWTH = 1.3
_FADING = 0.6  # of its reach, from which on the correction fades


class Table:
    """Each `level` reaches further than the last, and has more nodes. The rows are even, and so polynomials in r²."""

    def __init__(self, torus: Torus, ends: Sequence[float], level: int) -> None:
        self.torus = torus
        self._ends = ends
        has_a_stand_in = torus.far_rows(np.ones(1), np.ones(1)) is not None
        self._reaches = [1.0, 1.0]
        self._nodes = [np.zeros(1), np.zeros(1)]
        for index, member in enumerate(torus.members):
            width = member.response.width
            covered = 2 * member.eta * ends[index] / width
            reach = min(_FIRST_REACH * _REACH_GROWTH**level, covered) if has_a_stand_in else covered
            self._reaches[index] = ends[index] * reach / covered if reach < covered else ends[index]
            self._nodes[index] = chebyshev.chebpts1(int((reach + 3 * np.cbrt(reach) + 2) * _NODE_GROWTH**level))

    @property
    def _radii(self) -> list[Array]:
        return [reach * np.sqrt((nodes + 1) / 2) for reach, nodes in zip(self._reaches, self._nodes, strict=True)]

    @property
    def cost(self) -> Cost:
        return self.torus.cost(*self._radii)

    @cached_property
    def _correction(self) -> Array:
        rough = self.torus.far_rows(*self._radii)
        return self.torus.rows(*self._radii) - (0 if rough is None else rough)

    def _weights(self, radii: Array, index: int) -> Array:
        """[radius, node]."""
        nodes = self._nodes[index]
        shares = np.minimum(radii / self._reaches[index], 1)
        degree = len(nodes) - 1
        weights = chebyshev.chebvander(2 * shares**2 - 1, degree) @ np.linalg.inv(chebyshev.chebvander(nodes, degree))
        if index < len(self._ends) and self._reaches[index] < self._ends[index]:
            weights *= np.cos(np.pi / 2 * np.maximum(shares - _FADING, 0) / (1 - _FADING))[:, None] ** 2
        return weights

    def rows(self, first: Array, second: Array) -> Array:
        rough = self.torus.far_rows(first, second)
        return self._weights(first, 0) @ self._correction @ self._weights(second, 1).T + (0 if rough is None else rough)
