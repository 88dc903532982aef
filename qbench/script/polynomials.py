"""Reading a matrix on the mode as a polynomial in a and a†.

At a cutoff of N, every matrix is a polynomial of order below 2N. So the order is capped, and a reading counts only if
it has fewer unknowns than entries. Each diagonal is read by itself.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np

from qbench.aliases import Array
from qbench.model.algebra import Weights
from qbench.model.terms import Monomial

HIGHEST_ORDER = 4
_EDGE_OVER_INTERIOR = 10  # a cutoff removes parts of a product, and so cannot change it by much more than its size


def monomials(step: int, order: int) -> list[Monomial]:
    """Those on one diagonal, up to this order."""
    return [Monomial(pairs + max(step, 0), pairs + max(-step, 0)) for pairs in range((order - abs(step)) // 2 + 1)]


@lru_cache(maxsize=256)
def columns(step: int, order: int, cutoff: int) -> Array:
    """Their entries on that diagonal, as [entry, monomial]."""
    return np.transpose([monomial.diagonals(cutoff)[step] for monomial in monomials(step, order)])


@lru_cache(maxsize=256)
def spoiled_entries(step: int, order: int) -> int:
    """How many of a diagonal's last entries a product of this many truncated operators can get wrong.

    A product passes through levels above both of its ends, as a a† does, and loses those that the cutoff lacks.
    """
    length = order - (order - abs(step)) % 2
    overshoots = []
    for raisings in combinations(range(length), (length + step) // 2):
        heights = np.cumsum([0, *(1 if place in raisings else -1 for place in range(length))])
        overshoots.append(int(heights.max()) - max(step, 0))
    return max(overshoots)


def _fitted(entries: Array, step: int, order: int, spoiled: int, tolerance: Array) -> Weights | None:
    basis = columns(step, order, len(entries) + abs(step))
    interior = len(entries) - spoiled
    # With one entry to spare and its edge excused, a quartic would fit some sums of projectors.
    spare = 2 if spoiled and order > 2 else 1
    if interior < basis.shape[1] + spare:
        return None
    norms = np.abs(basis[:interior]).max(axis=0)
    # The first entries give the weights as they were typed. Only if those miss is the whole diagonal fitted.
    count = basis.shape[1]
    weights = np.linalg.solve(basis[:count], entries[:count])
    if np.any(np.abs(basis @ weights - entries)[:interior] > tolerance[:interior] / 100):
        weights = np.linalg.lstsq(basis[:interior] / norms, entries[:interior], rcond=None)[0] / norms
    misfit = np.abs(basis @ weights - entries)
    if np.any(misfit[:interior] > tolerance[:interior]):
        return None
    # Without this, the projector on the last level would pass for a a† − a†a − 1, which is 0.
    if spoiled and misfit.max() > _EDGE_OVER_INTERIOR * abs(weights[-1]) * basis[-1, -1] + tolerance.max():
        return None
    return dict(zip(monomials(step, order), weights.tolist(), strict=True))


def _diagonal(entries: Array, step: int, highest: int, tolerance: Array) -> Weights | None:
    """The simplest reading."""
    is_rounding = bool(np.all(np.abs(entries) <= tolerance))
    if not entries.any() or (is_rounding and abs(step) > 1):
        return {}
    for order in range(abs(step), highest + 1, 2):
        for spoiled in range(spoiled_entries(step, order) + 1):
            if (weights := _fitted(entries, step, order, spoiled, tolerance)) is not None:
                return weights
    return None


def as_polynomial(diagonals: dict[int, Array], tolerances: dict[int, Array], highest: int) -> Weights | None:
    """The weights of the monomials, or None if no polynomial of at most this order fits."""
    weights: Weights = {}
    for step in sorted(diagonals, key=abs, reverse=True):
        found = _diagonal(diagonals[step], step, highest, tolerances[step])
        if found is None:
            return None
        weights |= found
    return weights
