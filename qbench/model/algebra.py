"""Products and displacements of the mode's operators, brought to the normal order a†^p exp(i(η a† + η* a)) a^q."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from qbench.model.terms import Factor, FiniteMatrix, FlankedKick, Kick, Monomial, Operator, Term

Weights = dict[Factor, complex]
"""A sum of factors."""
_ROUNDING = 1e-14
_NEARBY = 6  # levels above a state's mean, whose entries count towards an operator's size


def normal_order(factor: Factor) -> tuple[int, complex, int] | None:
    """p, η and q, or None for a factor that is known only by its matrices."""
    match factor:
        case Monomial(raisings, lowerings):
            return raisings, 0.0, lowerings
        case Kick(eta):
            return 0, eta, 0
        case FlankedKick(raisings, eta, lowerings):
            return raisings, eta, lowerings
    return None


def simplest_factor(raisings: int, eta: complex, lowerings: int) -> Factor:
    if not eta:
        return Monomial(raisings, lowerings)
    return FlankedKick(raisings, eta, lowerings) if raisings or lowerings else Kick(eta)


def ordered(factor: Factor) -> tuple[int, complex, int]:
    order = normal_order(factor)
    if order is None:
        raise TypeError(f"{factor} has no normal order.")
    return order


def _binomial(shift: complex, power: int) -> Iterator[tuple[int, complex]]:
    """(x + shift)^power, as the powers of x and their weights."""
    for kept in range(0 if shift else power, power + 1):
        yield kept, math.comb(power, kept) * shift ** (power - kept)


def product(first: Factor, second: Factor) -> Weights:
    """By Wick's theorem, with K(η) a† = (a† + iη*) K(η) and a K(η) = K(η)(a + iη) for a kick K."""
    p, eta, q = ordered(first)
    r, zeta, s = ordered(second)
    phase = cmath.exp(1j * (eta * zeta.conjugate()).imag)
    weights: Weights = defaultdict(complex)
    for pairs in range(min(q, r) + 1):
        ways = math.factorial(pairs) * math.comb(q, pairs) * math.comb(r, pairs)
        for raisings, left in _binomial(1j * eta.conjugate(), r - pairs):
            for lowerings, right in _binomial(1j * zeta, q - pairs):
                weights[simplest_factor(p + raisings, eta + zeta, lowerings + s)] += phase * ways * left * right
    return dict(weights)


def times(first: Weights, second: Weights) -> Weights:
    weights: Weights = defaultdict(complex)
    for left, left_weight in first.items():
        for right, right_weight in second.items():
            for factor, weight in product(left, right).items():
                weights[factor] += left_weight * right_weight * weight
    return dict(weights)


def typical_size(terms: Iterable[Term], quanta: float) -> float:
    """That of the largest entries near this n."""
    sizes = [0.0]
    for term in terms:
        size = math.prod(_size_of(factor, quanta) for factor in term.factors)
        sizes.append(float(size * abs(term.matrix).max()))
    return max(sizes)


def _size_of(factor: Factor, quanta: float) -> float:
    if order := normal_order(factor):
        return (quanta + 1) ** ((order[0] + order[2]) / 2)
    if isinstance(factor, FiniteMatrix):
        # A projector has the size 1, however far it lies from the state.
        entries = factor.matrix
        levels = entries.row.clip(max=entries.col)
        return float(abs(entries.data[levels < max(quanta, levels.min()) + _NEARBY]).max())
    return max((abs(values).max() for values in factor.diagonals(int(quanta) + _NEARBY).values()), default=0)


def weyl_symbol(raisings: int, eta: complex, lowerings: int) -> dict[tuple[int, int], complex]:
    """That of a†^p K(η) a^q, as the weights of α*^p α^q, all times exp(i(ηα* + η*α)).

    From the left, a† acts on a symbol as α* − ½∂/∂α. From the right, a acts as α − ½∂/∂α*.
    """
    symbol: dict[tuple[int, int], complex] = defaultdict(complex)
    for q, right in _binomial(-0.5j * eta, lowerings):
        for derivatives in range(min(raisings, q) + 1):
            ways = math.comb(raisings, derivatives) * math.perm(q, derivatives) * (-0.5) ** derivatives
            for p, left in _binomial(-0.5j * eta.conjugate(), raisings - derivatives):
                symbol[p, q - derivatives] += right * ways * left
    return dict(symbol)


def displaced(terms: Iterable[Term], origin: complex) -> Operator:
    """With a + origin in place of a."""
    moved = []
    for term in terms:
        p, eta, q = ordered(term.factors[0])
        phase = cmath.exp(2j * (eta * origin.conjugate()).real)
        for raisings, left in _binomial(origin.conjugate(), p):
            for lowerings, right in _binomial(origin, q):
                factor = simplest_factor(raisings, eta, lowerings)
                moved.append(replace(term, matrix=phase * left * right * term.matrix, factors=(factor,)))
    return gathered(moved)


def gathered(terms: Iterable[Term]) -> Operator:
    """With one term for each factor and coefficient, and none that is zero."""
    sums: dict[tuple[object, int], Term] = {}
    for term in terms:
        key = term.factors, id(term.coefficient)
        sums[key] = replace(term, matrix=sums[key].matrix + term.matrix) if key in sums else term
    return tuple(term for term in sums.values() if term.matrix.any())


def in_each_direction(jumps: Iterable[Operator], cutoff: int, rtol: float = 0.0) -> list[Operator]:
    """With a jump for each direction in which a photon may leave, and enough of them for this cutoff."""
    listed = []
    for jump in jumps:
        recoil = jump[0].recoil if jump else None
        if recoil is None:
            listed.append(jump)
            continue
        nodes, probabilities = recoil.directions(recoil.enough_directions(cutoff, max(rtol, _ROUNDING)))
        for node, probability in zip(nodes.tolist(), probabilities.tolist(), strict=True):
            kick = simplest_factor(0, -recoil.eta * node, 0)
            listed.append(
                tuple(
                    Term(math.sqrt(probability) * weight * term.matrix, (factor, *term.factors[1:]), term.coefficient)
                    for term in jump
                    for factor, weight in product(kick, term.factors[0]).items()
                )
            )
    return listed
