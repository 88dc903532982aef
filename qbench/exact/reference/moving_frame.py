"""The generator of b = a − α exp(−it), in units of ω_r. That is exact, and makes the terms depend on time."""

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

Wave = tuple[int, float]
"""k and η, for exp(ikt + 2iηα(cos t − 1))."""


def _pieces(terms: Operator, alpha: float, cutoff: int) -> list[tuple[Wave, Matrix]]:
    pieces = []
    for term in terms:
        raisings, eta, lowerings = algebra.ordered(term.factors[0])
        for moved in algebra.displaced([term], alpha):
            kept_raisings, _, kept_lowerings = algebra.ordered(moved.factors[0])
            turns = (raisings - kept_raisings) - (lowerings - kept_lowerings)
            pieces.append(((turns, eta.real), operators.of_terms([moved], cutoff)))
    return pieces


def _coefficient(wave: Wave, alpha: float) -> Callable[[float], complex]:
    turns, eta = wave
    return lambda t: cmath.exp(1j * (turns * t + 2 * eta * alpha * (math.cos(t) - 1)))


def generator(equation: Equation, alpha: float, cutoff: int) -> qutip.QobjEvo:
    """For an equation without a bath, whose terms are constant polynomials and real kicks."""
    parts: dict[Wave, list[Matrix]] = defaultdict(list)
    parts[0, 0].append(operators.commutator(operators.of_terms([equation.on_the_resonator(NUMBER)], cutoff)))
    for wave, matrix in _pieces(equation.hamiltonian, alpha, cutoff):
        parts[wave].append(operators.commutator(matrix))
    for jump in algebra.in_each_direction(equation.jumps, cutoff):
        for (wave, first), (other, second) in product(_pieces(jump, alpha, cutoff), repeat=2):
            parts[wave[0] - other[0], round(wave[1] - other[1], 14)].append(operators.dissipator(first, second))
    summed = {wave: operators.as_superoperator(operators.total(part), cutoff) for wave, part in parts.items()}
    constant = summed.pop((0, 0))
    return qutip.QobjEvo([constant, *([part, _coefficient(wave, alpha)] for wave, part in summed.items())])
