"""What lies on the edges of a band, and how far to move them."""

import math
from collections.abc import Iterable

import numpy as np

from qbench.aliases import Array
from qbench.exact.solvers.band import Size
from qbench.model.algebra import normal_order
from qbench.model.terms import Factor, Term

REFINEMENT = 1.15
"""Of both sizes, between a solution and the one that checks it."""
FAINT_KICK = 1e-2
"""Of a run's tolerance. A kick's diagonals are kept down to this."""
_KICK_REACH = 2  # a kick fills every diagonal, so a thin edge shows it
_PROBE = 12  # the cutoff at which a factor's matrix is looked at
_STRONG = 0.1  # of its strongest step


def reach(terms: Iterable[Term]) -> int:
    """The most quanta that one term moves. An edge must be this thick, since a term may skip the levels between."""
    kinds = {(term.factors[0], bool(term.recoil)) for term in terms}
    return max([1, *(max(_steps(factor), _KICK_REACH if recoils else 0) for factor, recoils in kinds)])


def _steps(factor: Factor) -> int:
    if order := normal_order(factor):
        raisings, eta, lowerings = order
        return abs(raisings - lowerings) + (_KICK_REACH if eta else 0)
    sizes = {abs(step): np.abs(values).max() for step, values in factor.diagonals(_PROBE).items() if step}
    return max((step for step, size in sizes.items() if size > _STRONG * max(sizes.values())), default=0)


def refined(size: Size, thickness: int) -> Size:
    """Larger in every way, by at least one edge."""
    cutoff = max(int(REFINEMENT * size.cutoff), size.cutoff + max(thickness, 2))
    return Size(cutoff, max(int(REFINEMENT * size.width), size.width + thickness))


def widened(width: int, sizes: Array, target: float, thickness: int) -> int:
    """The width at which the diagonals, whose `sizes` are known so far, would have fallen to the target."""
    outer = sizes[-thickness:].max()
    inner = sizes[-2 * thickness : -thickness].max(initial=0)
    further = thickness * math.log(outer / target) / math.log(inner / outer) if inner > outer > 0 else math.inf
    return width + max(math.ceil(min(further, width / 2 + thickness)), thickness)
