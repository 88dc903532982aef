"""The levels' equations on circles, which are block tridiagonal in the harmonics, solved for all radii at once.

Without radial derivatives, the phase-space equation at each radius r is

    (𝓛 + c_k(r)) u^k − ir [V, u^(k+1)] − ir [V†, u^(k−1)] = b^k,

where the scalar c_k(r) holds the rotation ik, the angular diffusion and any shift. Its solution is the preconditioner
of `subdomain_iteration` and of `marching_resolvent`. Unlike in `floquet`, the radius is the last axis, and the number
of harmonics may grow with it.
"""

from itertools import pairwise

import numpy as np

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.superoperators import Superoperators

_CYCLE = np.array([1, 2, 0, 1])


def inverses(matrices: Array) -> Array:
    """Invert the matrices [side, row, column, radius].

    Two levels give 3 × 3 matrices, for which Cramer's rule is ten times faster than LAPACK.
    """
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
    """The block LU factors of the equations on circles, eliminated from the highest harmonic down.

    A point is one harmonic at one radius. Points are ordered by harmonic, and `starts` holds the first of each. A
    higher harmonic may lack the innermost radii. `diagonal` is c_k(r), as [side, point]. Right-hand sides and solutions
    are [side, component, point], without the trace.

    A Hermitian field has one side, which holds k ≥ 0. Any other has a second, which holds the conjugates of k ≤ 0. The
    two sides are coupled only through harmonic 0.
    """

    def __init__(self, maps: Superoperators, radii: Array, starts: Array, diagonal: Array) -> None:
        free = maps.free[1:, 1:, None]
        one = np.eye(len(free))[..., None]
        raising = maps.raising.shift[1:, 1:]
        lowering = maps.lowering.shift[1:, 1:]
        self._own = [slice(*ends) for ends in pairwise(starts.tolist())]
        self._raising = raising
        self._own_radii = [radii[own].astype(complex) for own in self._own]
        self._inverses: list[Array] = []
        self._from_below: list[Array] = []
        from_above = np.zeros((len(diagonal), len(free), len(free), 0))
        for own, own_radii in zip(self._own[::-1], self._own_radii[::-1], strict=True):
            matrices = free + one * diagonal[:, None, None, own]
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
            from_above = (raising @ from_below.reshape(len(diagonal), len(free), -1)).reshape(inverse.shape)
            from_above *= own_radii
            self._inverses.append(np.ascontiguousarray(inverse))
            self._from_below.append(from_below)
        self._inverses.reverse()
        self._from_below.reverse()

    def solve_in_place(self, solution: Array) -> Array:
        """Overwrite a right-hand side with its solution, by elimination downward in k and then back substitution."""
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
