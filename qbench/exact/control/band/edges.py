"""The thickness of a band's edges, and the rules by which a band grows.

A band has two edges: the last levels below the cutoff, and the outermost diagonals. A negligible edge shows that the
truncation is harmless only if no term can step over it. So an edge is as thick as the most quanta that one term moves.
Steady states, curves and spectra all use these rules.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import gammaln

from qbench.aliases import Array
from qbench.exact.solvers.band import Size
from qbench.model.algebra import normal_order
from qbench.model.equation import Equation
from qbench.model.terms import Factor, FiniteMatrix, Term

REFINEMENT = 1.15
"""The factor by which cutoff and width grow from a solution to the one that checks it."""
KICK_DROP_TOLERANCE = 1e-2
"""The share of a solve's tolerance below which the diagonals of a kick exp(iηX) are dropped."""
_KICK_REACH = 2  # a small kick fills every diagonal, so a thin edge shows it
_LEAST_CUTOFF_FOR_TWO = 5  # levels. With fewer, an edge of two would be half of them
_PROBE = 12  # the cutoff at which a factor's matrix is looked at
_STRONG = 0.1  # of a factor's largest off-diagonal entry: weaker diagonals do not count as steps
_MAIN_SIDEBANDS = 0.3  # of a kick's strongest sideband: the weaker ones follow those to the edge
_DRIVEN_SIDEBANDS = 1e-3  # the same for a kick with a coefficient, whose frequency may pick out any one
_RESONANT_SIDEBANDS = 1e-8  # the same for one that is resonant, and has all the time that it needs


def reach(terms: Iterable[Term]) -> int:
    """Return the most quanta that one term moves. An edge must be this thick, as a term may skip the levels between."""
    kinds = {(term.factors[0], term.recoil.eta if term.recoil else 0.0, bool(term.coefficient)) for term in terms}
    return max([1, *(_steps(*kind) for kind in kinds)])


def _last_sideband(eta: float, share: float) -> int:
    """Return the last k at which |⟨k|exp(iηX)|0⟩| ∝ ηᵏ/√k! exceeds this share of its peak."""
    k = np.arange(int(eta**2 + 12 * eta) + 20)
    logarithms = k * math.log(eta) - gammaln(k + 1) / 2
    return int(np.flatnonzero(logarithms > logarithms.max() + math.log(share))[-1])


def _steps(factor: Factor, recoil: float, varies: bool) -> int:
    """Return the most quanta that one factor moves with appreciable weight.

    That is the bandwidth of a finite matrix, and |p − q| for a†ᵖaᵠ, plus the sidebands of any kick or recoil. Any other
    factor is measured on a small matrix. `varies` says that the term has a time-dependent coefficient.
    """
    if isinstance(factor, FiniteMatrix):
        entries = factor.matrix
        return int(np.abs(entries.row - entries.col).max(initial=0))
    if order := normal_order(factor):
        raisings, eta, lowerings = order
        size = abs(eta) + abs(recoil)
        share = _DRIVEN_SIDEBANDS if varies else _MAIN_SIDEBANDS
        return abs(raisings - lowerings) + (max(_last_sideband(size, share), _KICK_REACH) if size else 0)
    sizes = {abs(step): np.abs(values).max() for step, values in factor.diagonals(_PROBE).items() if step}
    return max((step for step, size in sizes.items() if size > _STRONG * max(sizes.values())), default=0)


def thickness(equation: Equation) -> int:
    """Return the thickness of the resonator's edges: the terms' reach, or a kick's resonant sideband if that is larger.

    The sideband k is resonant if kω is nearest to the energy between two levels that the kick connects.
    """
    steps = [reach(equation.terms)]
    energies = equation.level_hamiltonian.diagonal().real
    frequency = abs(equation.resonator.frequency)
    for term in equation.hamiltonian if frequency else ():
        if (order := normal_order(term.factors[0])) and order[1]:
            rows, columns = np.nonzero(term.matrix)
            resonant = np.round(np.abs(energies[rows] - energies[columns]) / frequency)
            steps.append(int(resonant[resonant <= _last_sideband(abs(order[1]), _RESONANT_SIDEBANDS)].max(initial=0)))
    return max(steps)


def extent(terms: Iterable[Term], mode: int = 0) -> int:
    """Return the number of levels that the finite matrices among one mode's factors act on."""
    factors = (term.among(mode + 1).factors[mode] for term in terms)
    return max((factor.size for factor in factors if isinstance(factor, FiniteMatrix)), default=0)


def depth(cutoff: int, thickness: int) -> int:
    """Return the number of levels in the edge of a cutoff that cannot grow.

    A dense operator reaches every level, but is wrong mostly near its end. So its thickness counts only up to a quarter
    of the cutoff.
    """
    return max(min(thickness, cutoff // 4), 1 if thickness == 1 and cutoff < _LEAST_CUTOFF_FOR_TWO else 2)


def refined(size: Size, thickness: int) -> Size:
    """Return the size that checks this one: larger in both cutoff and width, by at least the thickness of an edge."""
    cutoff = max(int(REFINEMENT * size.cutoff), size.cutoff + max(thickness, 2))
    return Size(cutoff, max(int(REFINEMENT * size.width), size.width + thickness))


def widened(width: int, sizes: Array, target: float, thickness: int) -> int:
    """Return the width at which the diagonals, whose `sizes` are known so far, would have fallen to the target.

    Their decay is extrapolated geometrically from the last two groups of `thickness` diagonals. The width grows by at
    least one thickness, and by at most half of itself more.
    """
    outer = sizes[-thickness:].max()
    inner = sizes[-2 * thickness : -thickness].max(initial=0)
    further = thickness * math.log(outer / target) / math.log(inner / outer) if inner > outer > 0 else math.inf
    return width + max(math.ceil(min(further, width / 2 + thickness)), thickness)
