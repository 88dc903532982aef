"""Reading a matrix on the mode as a sum of kicks exp(iηX), perhaps beside a polynomial.

A script makes a kick as the exponential of a truncated X, so that is what each candidate is compared with. The first
column gives a first guess, since ⟨k|kick|0⟩√k! ∝ (iη)^k is a sum of geometric series, which Prony's method separates.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg import eigh_tridiagonal, hankel

from qbench.aliases import Array
from qbench.script import spellings

MOST_KICKS = 4
"""In one entry of the levels' matrix. Two standing waves have as many."""
ANY_BAND = -2
"""In place of a polynomial's order: anything on the diagonals up to the second, such as a projector."""
_BAND = 2
_NO_FIT = 1e-3  # of a block's largest entry: such a misfit is no rounding, even in single precision
_CORNER = 48  # levels on which η is fitted; the result is then checked on all of them
_NEWTON_STEPS = 12
_NUDGE = 1e-7  # of η, for a derivative
_REAL_WITHIN = 1e-9
_LARGEST_ETA = 30


@lru_cache(maxsize=4)
def _position(cutoff: int) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of the truncated a + a†."""
    return eigh_tridiagonal(np.zeros(cutoff), np.sqrt(np.arange(1.0, cutoff)))


def truncated_kick(eta: complex, cutoff: int, corner: int) -> Array:
    """exp(i(η a† + η* a)) as `expm` gives it at this cutoff, on the first levels."""
    positions, vectors = _position(cutoff)
    rows = vectors[:corner]
    angles = abs(eta) * positions
    along_x = (rows * np.cos(angles)) @ rows.T + 1j * (rows * np.sin(angles)) @ rows.T
    turn = np.exp(1j * np.angle(eta) * np.arange(len(rows)))
    return turn[:, None] * along_x * turn.conj()


def _without_polynomial(matrix: Array, order: int, is_whole: bool) -> Array:
    """What no polynomial of this order accounts for, flattened."""
    rest = matrix.copy()
    size = len(matrix)
    if order == ANY_BAND:
        return (np.triu(rest, _BAND + 1) + np.tril(rest, -_BAND - 1)).ravel()
    for step in range(-min(order, size - 1), min(order, size - 1) + 1):
        n = np.arange(max(-step, 0), size - max(step, 0))
        spoiled = (order - abs(step)) // 2
        interior = max(len(n) - (spoiled if is_whole else 0), 0)
        basis = np.linalg.qr(spellings.columns(step, spoiled + 1, size)[:interior])[0]
        entries = rest[n + step, n][:interior]
        rest[n + step, n] = np.pad(entries - basis @ (basis.T @ entries), (0, len(n) - interior))
    return rest.ravel()


def weights_of(block: Array, etas: Sequence[complex], order: int, corner: int) -> tuple[Array, Array]:
    """Of these kicks, by least squares, and the misfit. An order of −1 allows no polynomial."""
    is_whole = corner >= len(block) - 1
    size = len(block) if is_whole else corner
    target = _without_polynomial(block[:size, :size], order, is_whole)
    kicks = np.transpose([_without_polynomial(truncated_kick(eta, len(block), size), order, is_whole) for eta in etas])
    weights = np.linalg.lstsq(kicks, target, rcond=None)[0]
    return weights, target - kicks @ weights


def _first_guess(block: Array, count: int, order: int) -> Array | None:
    first = _BAND + 1 if order == ANY_BAND else order + 1
    if first + 2 * count > len(block):
        return None
    series = np.array([block[k, 0] * math.sqrt(math.factorial(k)) for k in range(first, first + 2 * count)])
    try:
        recurrence = np.linalg.solve(hankel(series[:count], series[count - 1 : -1]), -series[count:])
        etas = np.roots(np.r_[1, recurrence[::-1]]) / 1j
    except np.linalg.LinAlgError:
        return None
    return etas if np.all((np.abs(etas) > 0) & (np.abs(etas) < _LARGEST_ETA)) else None


def fitted_etas(block: Array, count: int, order: int) -> list[complex] | None:
    """Of the `count` kicks that fit best, by the method of Gauss and Newton. None if they are far from fitting."""
    etas = _first_guess(block, count, order)
    if etas is None:
        return None

    def misfit(etas: Array) -> Array:
        return weights_of(block, etas.tolist(), order, _CORNER)[1].view(float)

    rest = misfit(etas)
    for _ in range(_NEWTON_STEPS):
        nudges = _NUDGE * np.abs(etas).max() * np.r_[np.eye(count), 1j * np.eye(count)]
        slopes = np.transpose([misfit(etas + nudge) - rest for nudge in nudges])
        better = etas - np.linalg.lstsq(slopes, rest, rcond=None)[0] @ nudges
        if not np.all(np.abs(better) < _LARGEST_ETA):
            break
        smaller = misfit(better)
        if not np.linalg.norm(smaller) < 0.9 * np.linalg.norm(rest):
            break
        etas = better
        rest = smaller
    if not np.abs(rest).max() <= _NO_FIT * np.abs(block).max():
        return None
    return [eta.real if abs(eta.imag) < _REAL_WITHIN * abs(eta) else eta for eta in etas.tolist()]
