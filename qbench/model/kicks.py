"""What can be read off the equation of an atom, whose photons kick it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from qbench.aliases import Array
from qbench.model.equation import Equation
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, RAISING, Kick, Monomial, Term


def kick_of(term: Term) -> float | None:
    """η, if the term is a constant matrix times exp(iη(a + a†)), which it is with η = 0 if it has no factor."""
    factor = term.factors[0]
    if term.coefficient or any(other != IDENTITY for other in term.factors[1:]):
        return None
    if factor == IDENTITY:
        return 0.0
    return factor.eta.real if isinstance(factor, Kick) and not factor.eta.imag else None


def kicks_in(terms: Iterable[Term]) -> list[tuple[float, Array]]:
    """η and the matrix of those terms that are kicks, or leave the mode alone."""
    return [(eta, term.matrix) for term in terms if (eta := kick_of(term)) is not None]


def has_kicks(equation: Equation) -> bool:
    return any(kick_of(term) or term.recoil for term in equation.terms)


def strongest_kick(terms: Iterable[Term]) -> float:
    """Without any recoil."""
    return max((abs(eta) for eta, _ in kicks_in(terms)), default=0.0)


def _is_linear(term: Term) -> bool:
    return term.factors in ((RAISING,), (LOWERING,)) and not term.coefficient


def is_covered(term: Term) -> bool:
    """Whether it is a kick, or leaves the mode alone."""
    return kick_of(term) is not None


def is_quadratic(term: Term) -> bool:
    """As a trap frequency that depends on the level is."""
    return term.factors in ((Monomial(2, 0),), (NUMBER,), (Monomial(0, 2),)) and not term.coefficient


def beyond_kicks(equation: Equation, takes_quadratic: bool = False) -> str:
    """Names the first term that is neither a kick nor linear coupling, or is empty."""
    rest = [term for term in equation.hamiltonian if not (takes_quadratic and is_quadratic(term))]
    others = [f"{term} in H" for term in rest if not (is_covered(term) or _is_linear(term))]
    others += [f"{term} in a jump" for jump in equation.jumps for term in jump if not is_covered(term)]
    return "".join(others[:1])


def at_the_centre(equation: Equation) -> Equation:
    """The linear equation with 1 in place of every kick, and without any other term or heating."""

    def summed(terms: Iterable[Term]) -> Term:
        zero = np.zeros((equation.level_count,) * 2, complex)
        return Term(sum((matrix for _, matrix in kicks_in(terms)), zero), (IDENTITY,))

    centred = replace(
        equation,
        hamiltonian=(summed(equation.hamiltonian), *filter(_is_linear, equation.hamiltonian)),
        jumps=tuple((summed(jump),) for jump in equation.jumps),
    )
    return centred.with_bath(equation.damping, equation.n_th)


def scattering_rates(equation: Equation) -> Array | None:
    """The rate at which each level emits photons, which are the jumps between levels.

    None without kicks, or if the rate also depends on a coherence or on the motion.
    """
    emitting = [jump for jump in equation.jumps if any(_between_levels(term.matrix).any() for term in jump)]
    if not has_kicks(equation) or any(len(jump) > 1 or kick_of(jump[0]) is None for jump in emitting):
        return None
    rates = np.zeros((equation.level_count,) * 2, complex)
    for (term,) in emitting:
        rates += _between_levels(term.matrix).conj().T @ _between_levels(term.matrix)
    is_diagonal = np.abs(_between_levels(rates)).max() <= 1e-14 * np.abs(rates).max()
    return rates.diagonal().real if is_diagonal else None


def _between_levels(matrix: Array) -> Array:
    return matrix - np.diag(matrix.diagonal())
