"""Block-tridiagonal elimination from the last block to the first."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from qbench.results import Array, UnconvergedError

BlockRow = tuple[Array, Array, Any]
"""A[n, n−1], A[n, n] and A[n, n+1], which may be sparse. The two that do not exist are never read."""


class Chain:
    """The factors of a block-tridiagonal matrix, whose rows arrive last first and need not be held at once.

    The upper blocks are kept as they are given.
    """

    def __init__(self, rows: Iterable[BlockRow]) -> None:
        self._inverses: list[Array] = []
        self._transfers: list[Array] = []
        self._uppers: list[Any] = []
        for lower, diagonal, upper in rows:
            if self._inverses:
                schur = upper.dot(self._transfers[-1])
                np.subtract(diagonal, schur, out=schur)
            else:
                factorise, invert = get_lapack_funcs(("getrf", "getri"), (diagonal,))
                schur = diagonal.copy()
            # LAPACK works in place on the transpose. That pivots along rows, whose scale then does not matter.
            factors, pivots, singular = factorise(schur.T, 1)
            if singular:
                raise UnconvergedError(
                    "The equations are singular to rounding: some rate is too small beside the others. "
                    "Raise damping or tls_decay."
                )
            inverse = invert(factors, pivots, 64 * len(schur), 1)[0].T
            self._inverses.append(inverse)
            self._transfers.append(inverse @ lower)
            self._uppers.append(upper)
        for factor in (self._inverses, self._transfers, self._uppers):
            factor.reverse()

    def solve(self, loads: Sequence[Array], growth: Array | None = None) -> list[Array]:
        """Solve for one or many columns. Loads past the end of the list are zero.

        With `growth`, row n's load and solution are in units growth[n] times those of row n − 1.
        """
        part = self._inverses[len(loads) - 1].dot(loads[-1])
        parts = [part]
        for n in range(len(loads) - 2, -1, -1):
            part = self._inverses[n].dot(
                loads[n] - self._uppers[n].dot(part if growth is None else part * growth[n + 1])
            )
            parts.append(part)
        parts.reverse()
        for n in range(1, len(self._inverses)):
            change = self._transfers[n].dot(parts[n - 1] if growth is None else parts[n - 1] / growth[n])
            if n < len(loads):
                parts[n] -= change
            else:
                parts.append(np.negative(change, out=change))
        return parts

    def first_column(self) -> tuple[list[Array], Array]:
        """The solution for a unit load on the first equation, as parts of order 1 and their growth.

        A distribution can span more decades than a float, so each part keeps its own scale.
        """
        parts, growth = [self._inverses[0][:, 0]], [1.0]
        for transfer in self._transfers[1:]:
            part = transfer.dot(parts[-1])
            growth.append(max(part.dot(part) ** 0.5, 1e-100))
            parts.append(part / -growth[-1])
        return parts, np.array(growth)


def scales(growth: Array) -> Array:
    """The scale of each part, with the largest at 1."""
    logs = np.cumsum(np.log(growth))
    return np.exp(logs - logs.max())
