"""Block-tridiagonal elimination from the last block to the first."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import get_lapack_funcs

from qbench.results import Array, UnconvergedError

Blocks = Callable[[int], tuple[Array, Array, Array]]
"""The blocks A[n, n−1], A[n, n] and A[n, n+1] of row n. The two that do not exist are never read."""


class Chain:
    """The factors of a block-tridiagonal matrix. It keeps one inverse a row, and asks for the other
    blocks again when it needs them."""

    def __init__(self, length: int, blocks: Blocks, tick: Callable[[int], None] | None = None) -> None:
        self._blocks = blocks
        self._inverses: list[Array] = []
        lower_above = None
        for n in range(length - 1, -1, -1):
            lower, diagonal, upper = blocks(n)
            if lower_above is None:
                factorise, invert = get_lapack_funcs(("getrf", "getri"), (diagonal,))
                schur = diagonal.copy()
            else:
                schur = diagonal - upper @ (self._inverses[-1] @ lower_above)
            # LAPACK works in place on the transpose. That pivots along rows, whose scale then does not matter.
            factors, pivots, singular = factorise(schur.T, overwrite_a=True)
            if singular:
                raise UnconvergedError(
                    "The equations are singular to rounding: some rate is too small beside the others. "
                    "Raise damping or tls_decay."
                )
            self._inverses.append(invert(factors, pivots, lwork=64 * len(schur), overwrite_lu=True)[0].T)
            lower_above = lower
            if tick:
                tick(length - n)
        self._inverses.reverse()

    def solve(self, loads: Sequence[Array], growth: Array | None = None) -> list[Array]:
        """Solve for one or many columns. Loads past the end of the list are zero.

        With `growth`, row n's load and solution are in units growth[n] times those of row n − 1.
        """
        inverses, blocks = self._inverses, self._blocks
        parts = [inverses[len(loads) - 1] @ loads[-1]]
        for n in range(len(loads) - 2, -1, -1):
            above = parts[-1] if growth is None else parts[-1] * growth[n + 1]
            parts.append(inverses[n] @ (loads[n] - blocks(n)[2] @ above))
        parts.reverse()
        for n in range(1, len(inverses)):
            below = parts[n - 1] if growth is None else parts[n - 1] / growth[n]
            lower = blocks(n)[0]
            wide = below.ndim == 2 and below.shape[1] > len(lower)
            change = (inverses[n] @ lower) @ below if wide else inverses[n] @ (lower @ below)
            if n < len(loads):
                parts[n] -= change
            else:
                parts.append(-change)
        return parts

    def first_column(self) -> tuple[list[Array], Array]:
        """The solution for a unit load on the first equation, as parts of order 1 and their growth.

        A distribution can span more decades than a float, so each part keeps its own scale.
        """
        parts, growth = [self._inverses[0][:, 0]], np.ones(len(self._inverses))
        for n in range(1, len(self._inverses)):
            part = self._inverses[n] @ (self._blocks(n)[0] @ parts[-1])
            growth[n] = max(np.sqrt(part @ part), 1e-100)
            parts.append(part / -growth[n])
        return parts, growth


def scales(growth: Array) -> Array:
    """The scale of each part, with the largest at 1."""
    logs = np.cumsum(np.log(growth))
    return np.exp(logs - logs.max())
