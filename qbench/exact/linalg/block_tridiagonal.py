"""The LU factorisation of a block-tridiagonal matrix, by elimination from the last block to the first.

The direct solvers for a linear coupling have one block for each Fock level or radial element, and factorise here.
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
    """The product of a dense and a sparse matrix. It is left as its factors, so it takes no memory of its own."""

    dense: Array
    sparse: Any

    def dot(self, columns: Array) -> Array:
        return self.dense.dot(self.sparse.dot(columns))


class BlockTridiagonalLU:
    """The factors of a block-tridiagonal matrix, whose rows arrive last first and need not be held at once.

    With the lower, diagonal and upper blocks Lₙ, Dₙ and Uₙ, the Schur complements are Sₙ = Dₙ − Uₙ Tₙ₊₁, where the
    transfer matrices are Tₙ = Sₙ⁻¹ Lₙ. This is the matrix continued fraction of Risken, "The Fokker-Planck Equation:
    Methods of Solution and Applications". It pivots only within a block. The upper blocks are kept as they are given.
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

    def solve(self, rhs: Sequence[Array], growth: Array | None = None) -> list[Array]:
        """Solve A x = b for one or many columns. The blocks of b past the end of `rhs` are zero.

        A backward sweep gives yₙ = Sₙ⁻¹(bₙ − Uₙ yₙ₊₁), and a forward sweep gives xₙ = yₙ − Tₙ xₙ₋₁. With `growth`,
        bₙ and xₙ are in units growth[n] times those of block n − 1.
        """
        part = self._inverses[len(rhs) - 1].dot(rhs[-1])
        parts = [part]
        for n in range(len(rhs) - 2, -1, -1):
            part = self._inverses[n].dot(rhs[n] - self._uppers[n].dot(part if growth is None else part * growth[n + 1]))
            parts.append(part)
        parts.reverse()
        for n in range(1, len(self._inverses)):
            change = self._transfers[n].dot(parts[n - 1] if growth is None else parts[n - 1] / growth[n])
            if n < len(rhs):
                parts[n] -= change
            else:
                parts.append(np.negative(change, out=change))
        return parts

    def first_column(self) -> tuple[list[Array], Array]:
        """Solve A x = e₁ by xₙ = −Tₙ xₙ₋₁, and return blocks of order 1 with the `growth` of their units.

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
    """Return the unit of each block, scaled so that the largest is 1."""
    logs = np.cumsum(np.log(growth))
    return np.exp(logs - logs.max())
