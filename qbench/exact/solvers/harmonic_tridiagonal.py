"""The levels' equations on circles, which are tridiagonal in the harmonics, solved for all radii at once."""

from itertools import pairwise

import numpy as np

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.superoperators import Superoperators

_CYCLE = np.array([1, 2, 0, 1])


def inverses(matrices: Array) -> Array:
    """Of [side, row, column, radius]. Two levels have three rows, for which cofactors beat LAPACK tenfold."""
    if matrices.shape[1] != 3:
        return np.moveaxis(np.linalg.inv(np.moveaxis(matrices, -1, 1)), 1, -1)
    wrapped = matrices[:, _CYCLE[:, None], _CYCLE]
    cofactors = wrapped[:, :3, :3] * wrapped[:, 1:, 1:]
    cofactors -= wrapped[:, :3, 1:] * wrapped[:, 1:, :3]
    determinants = np.einsum("sjr,sjr->sr", matrices[:, 0], cofactors[:, 0])
    if not determinants.all():
        raise np.linalg.LinAlgError
    return cofactors.swapaxes(1, 2) * (1 / determinants)[:, None, None]


def _times(matrices: Array, vectors: Array) -> Array:
    if matrices.shape[1] > 3:
        return np.einsum("sijr,sjr->sir", matrices, vectors)
    return np.add.reduce(matrices * vectors[:, None], axis=2)


class HarmonicTridiagonal:
    """Points are ordered by harmonic, and `starts` holds the first of each. A higher one may lack the innermost radii.

    `turning` is what each point adds to the levels' own Liouvillian, as [side, point]. Loads and solutions are
    [side, component, point], without the trace. With two sides, each is the other's mirror image in harmonic 0.
    """

    def __init__(self, maps: Superoperators, radii: Array, starts: Array, turning: Array) -> None:
        free = maps.free[1:, 1:, None]
        one = np.eye(len(free))[..., None]
        raising = maps.raising.shift[1:, 1:]
        lowering = maps.lowering.shift[1:, 1:]
        self._own = [slice(*ends) for ends in pairwise(starts.tolist())]
        self._raising = raising
        self._own_radii = [radii[own].astype(complex) for own in self._own]
        self._inverses: list[Array] = []
        self._from_below: list[Array] = []
        from_above = np.zeros((len(turning), len(free), len(free), 0))
        for own, own_radii in zip(self._own[::-1], self._own_radii[::-1], strict=True):
            matrices = free + one * turning[:, None, None, own]
            if not own.start:
                from_above = from_above + from_above[::-1].conj()
            matrices[..., matrices.shape[-1] - from_above.shape[-1] :] -= from_above
            try:
                inverse = inverses(matrices)
            except np.linalg.LinAlgError:
                raise UnconvergedError(
                    "The few-level equations are singular to rounding: some rate is too small beside the others. Raise "
                    "the slowest decay rate."
                ) from None
            from_below = (lowering.T @ inverse) * own_radii
            from_above = (raising @ from_below.reshape(len(turning), len(free), -1)).reshape(inverse.shape)
            from_above *= own_radii
            self._inverses.append(np.ascontiguousarray(inverse))
            self._from_below.append(from_below)
        self._inverses.reverse()
        self._from_below.reverse()

    def solve_in_place(self, solution: Array) -> Array:
        """It is given as the load."""
        parts = []
        from_above = np.zeros((*solution.shape[:2], 0))
        for k in range(len(self._own) - 1, -1, -1):
            rhs = solution[..., self._own[k]]
            if not k:
                from_above = from_above + from_above[::-1].conj()
            if from_above.shape == rhs.shape:
                rhs = np.subtract(rhs, from_above, out=from_above)
            else:
                rhs[..., rhs.shape[-1] - from_above.shape[-1] :] -= from_above
            parts.append(_times(self._inverses[k], rhs))
            from_above = self._raising @ parts[-1]
            from_above *= self._own_radii[k]
        below = solution[..., self._own[0]] = parts.pop()
        for own, matrices in zip(self._own[1:], self._from_below[1:], strict=True):
            part = parts.pop()
            part -= _times(matrices, below[..., -part.shape[-1] :])
            below = solution[..., own] = part
        return solution
