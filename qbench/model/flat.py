"""Several modes as one, whose Fock number counts through all of theirs. What takes one mode then takes them all."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.model.algebra import in_each_direction
from qbench.model.equation import Equation, Oscillator
from qbench.model.terms import IDENTITY, Diagonals, Factor, Operator, Term

Cutoffs = tuple[int, ...]


@dataclass(frozen=True)
class Product:
    """A factor on each mode, at fixed cutoffs."""

    factors: tuple[Factor, ...]
    cutoffs: Cutoffs

    def diagonals(self, cutoff: int) -> Diagonals:
        matrix = sparse.coo_array(reduce(sparse.kron, map(_matrix, self.factors, self.cutoffs)))
        matrix.eliminate_zeros()
        steps = np.unique(matrix.row - matrix.col).tolist()
        return {step: matrix.diagonal(-step) for step in steps}

    def adjoint(self) -> "Product":
        return Product(tuple(factor.adjoint() for factor in self.factors), self.cutoffs)


def _matrix(factor: Factor, cutoff: int) -> sparse.csr_array:
    diagonals = factor.diagonals(cutoff) or {0: np.zeros(cutoff)}
    offsets = [-step for step in diagonals]
    return sparse.diags_array(list(diagonals.values()), offsets=offsets, shape=(cutoff, cutoff), format="csr")


def flat_terms(terms: Iterable[Term], cutoffs: Cutoffs) -> Operator:
    def factor(term: Term) -> Factor:
        return IDENTITY if term.leaves_the_modes_alone else Product(term.among(len(cutoffs)).factors, cutoffs)

    return tuple(replace(term, factors=(factor(term),)) for term in terms)


def flat_equation(equation: Equation, cutoffs: Cutoffs) -> Equation:
    """For the cutoff that is the product of these. The modes' frequencies and baths are among its terms."""
    if len(cutoffs) == 1:
        return equation
    jumps = tuple(flat_terms(jump, cutoffs) for jump in in_each_direction(equation.all_jumps, cutoffs[0]))
    hamiltonian = flat_terms(equation.whole_hamiltonian, cutoffs)
    return replace(equation, modes=(Oscillator(0, 0, 0),), hamiltonian=hamiltonian, jumps=jumps)


def quanta_of(cutoffs: Cutoffs) -> Array:
    """[flat number, mode]."""
    return np.indices(cutoffs).reshape(len(cutoffs), math.prod(cutoffs)).T


def flat_numbers(quanta: Array, cutoffs: Iterable[int]) -> Array:
    """From [point, mode]. Quanta past a cutoff are taken as its last."""
    return np.asarray(np.ravel_multi_index(quanta.T, tuple(cutoffs), mode="clip"))


def renumbered(old: Cutoffs, new: Cutoffs) -> Array:
    """For each flat number under the old cutoffs, that under the new ones, or −1 if they do not hold it."""
    quanta = quanta_of(old)
    return np.where(np.all(quanta < new, axis=1), flat_numbers(quanta, new), -1)
