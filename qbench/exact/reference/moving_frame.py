"""The Liouvillian in a frame that moves with a coherent amplitude α, in units of ω_r.

The substitution a = b + α exp(−it) is exact, and leaves b near its vacuum, so a small cutoff serves at any α. The terms
then depend on time. A power of a or a† gains phases exp(∓it), and a kick exp(iη(a + a†)) gains exp(2iηα cos t).
`qbench.exact.rates` integrates this equation to measure the cooling rate at an amplitude.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable
from itertools import product

import qutip

from qbench.exact.linalg.matrix import Matrix
from qbench.exact.reference import operators
from qbench.model import algebra
from qbench.model.equation import Equation
from qbench.model.terms import NUMBER, Operator

Phase = tuple[int, float]
"""The pair (k, η) that stands for the factor exp(ikt + 2iηα(cos t − 1))."""


def _pieces(terms: Operator, alpha: float, cutoff: int) -> list[tuple[Phase, Matrix]]:
    """Expand the terms in the moving frame, as their matrices at t = 0, each with its factor of time."""
    pieces = []
    for term in terms:
        raisings, eta, lowerings = algebra.ordered(term.factors[0])
        for moved in algebra.displaced([term], alpha):
            kept_raisings, _, kept_lowerings = algebra.ordered(moved.factors[0])
            harmonic = (raisings - kept_raisings) - (lowerings - kept_lowerings)
            pieces.append(((harmonic, eta.real), operators.of_terms([moved], cutoff)))
    return pieces


def _coefficient(phase: Phase, alpha: float) -> Callable[[float], complex]:
    harmonic, eta = phase
    return lambda t: cmath.exp(1j * (harmonic * t + 2 * eta * alpha * (math.cos(t) - 1)))


def generator(equation: Equation, alpha: float, cutoff: int) -> qutip.QobjEvo:
    """Return the time-dependent Liouvillian of b, with the terms grouped by their factor of time.

    The equation must have no bath, and its terms must be constant polynomials and real kicks.
    """
    parts: dict[Phase, list[Matrix]] = defaultdict(list)
    parts[0, 0].append(operators.commutator(operators.of_terms([equation.on_the_resonator(NUMBER)], cutoff)))
    for phase, matrix in _pieces(equation.hamiltonian, alpha, cutoff):
        parts[phase].append(operators.commutator(matrix))
    for jump in algebra.in_each_direction(equation.jumps, cutoff):
        for (phase, first), (other, second) in product(_pieces(jump, alpha, cutoff), repeat=2):
            parts[phase[0] - other[0], round(phase[1] - other[1], 14)].append(operators.dissipator(first, second))
    summed = {phase: operators.as_superoperator(operators.total(part), cutoff) for phase, part in parts.items()}
    constant = summed.pop((0, 0))
    return qutip.QobjEvo([constant, *([part, _coefficient(phase, alpha)] for phase, part in summed.items())])
