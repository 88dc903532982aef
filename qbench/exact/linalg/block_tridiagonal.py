"""Block-tridiagonal elimination from the last block to the first.

This is the matrix continued fraction of Risken, "The Fokker-Planck Equation: Methods of Solution and Applications".
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs

from qbench.aliases import Array
from qbench.errors import check_lapack

BlockRow = tuple[Any, Array, Any]
"""A[n, n−1], A[n, n] and A[n, n+1]. The outer two may be sparse, and the two that do not exist are never read."""


@dataclass(frozen=True, eq=False)
class _Product:
    """Of a dense and a sparse matrix. Left as its factors, it takes no memory of its own."""

    dense: Array
    sparse: Any

    def dot(self, columns: Array) -> Array:
        return self.dense.dot(self.sparse.dot(columns))


class BlockTridiagonalLU:
    """The factors of a block-tridiagonal matrix, whose rows arrive last first and need not be held at once.

    The upper blocks are kept as they are given.
    """

    def __init__(self, rows: Iterable[BlockRow]) -> None:
        self._inverses: list[Array] = []
        self._transfers: list[Array | _Product] = []
        self._uppers: list[Any] = []
        transfer = None
        for lower, diagonal, upper in rows:
            if transfer is not None:
                schur = upper.dot(transfer)
                np.subtract(diagonal, schur, out=schur)
            else:
                factorise, invert = get_lapack_funcs(("getrf", "getri"), (diagonal,))
                schur = diagonal.copy()
            # LAPACK works in place on the transpose. That pivots along rows, whose scale then does not matter.
            factors, pivots, info = factorise(schur.T, 1)
            check_lapack("getrf", info)
            transposed, info = invert(factors, pivots, 64 * len(schur), 1)
            check_lapack("getri", info)
            inverse = transposed.T
            self._inverses.append(inverse)
            transfer = inverse @ lower
            self._transfers.append(transfer if isinstance(lower, np.ndarray) else _Product(inverse, lower))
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
        parts = [self._inverses[0][:, 0]]
        growth = [1.0]
        for transfer in self._transfers[1:]:
            part = transfer.dot(parts[-1])
            growth.append(max(part.dot(part) ** 0.5, 1e-100))
            parts.append(part / -growth[-1])
        return parts, np.array(growth)


def scales(growth: Array) -> Array:
    """The scale of each part, with the largest at 1."""
    logs = np.cumsum(np.log(growth))
    return np.exp(logs - logs.max())
