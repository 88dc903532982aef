"""An equation as sparse operators on the space few-level system ⊗ resonator, term by term.

The reference solvers and `qbench.exact.export` build their matrices here. The Liouvillian is

    Lρ = −i[H, ρ] + Σ (cρc† − ½{c†c, ρ}).

As in QuTiP, it acts on the stacked columns of ρ, so that AρB becomes Bᵀ ⊗ A. For a `System`, `basis(2, 0)` is the
excited state.

QuTiP's arithmetic drops entries below 1e-14, such as a small γ, and the switch for that is shared by all threads. So
all sums and products here are SciPy's, and only finished matrices become `Qobj`s. When you work on with those, set
`qutip.CoreOptions(auto_tidyup=False)`.
"""

from collections.abc import Iterable
from functools import reduce
from operator import add

import numpy as np
import qutip
from numpy.typing import ArrayLike
from scipy import sparse

from qbench.exact.linalg.matrix import Matrix
from qbench.model.algebra import in_each_direction
from qbench.model.equation import Equation
from qbench.model.terms import LOWERING, Factor, Term


def _kron(first: ArrayLike, second: ArrayLike) -> Matrix:
    return Matrix(sparse.kron(Matrix(first), Matrix(second), format="csr"), dtype=complex)


def total(terms: Iterable[Matrix]) -> Matrix:
    return reduce(add, terms)


def as_operator(matrix: Matrix, cutoff: int) -> qutip.Qobj:
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[[matrix.shape[0] // cutoff, cutoff]] * 2)


def as_superoperator(matrix: Matrix, cutoff: int) -> qutip.Qobj:
    dims = [round(matrix.shape[0] ** 0.5) // cutoff, cutoff]
    return qutip.Qobj(sparse.csr_matrix(matrix), dims=[[dims] * 2] * 2, superrep="super")


def commutator(operator: Matrix) -> Matrix:
    """Return the matrix of ρ → −i[H, ρ]."""
    one = sparse.eye_array(operator.shape[0])
    return -1j * (_kron(one, operator) - _kron(operator.T, one))


def dissipator(jump: Matrix, other: Matrix | None = None) -> Matrix:
    """Return the matrix of ρ → cρc′† − ½{c′†c, ρ}, where c′ is `other` for a cross term, and otherwise c itself."""
    other = jump if other is None else other
    one = sparse.eye_array(jump.shape[0])
    loss = other.conj().T @ jump
    return _kron(other.conj(), jump) - (_kron(one, loss) + _kron(loss.T, one)) / 2


def on_the_mode(factor: Factor, cutoff: int) -> Matrix:
    diagonals = factor.diagonals(cutoff)
    if not diagonals:
        return Matrix((cutoff, cutoff))
    offsets = [-step for step in diagonals]
    return sparse.diags_array(list(diagonals.values()), offsets=offsets, shape=(cutoff, cutoff), format="csr")


def of_terms(terms: Iterable[Term], cutoff: int) -> Matrix:
    """Return the sum of constant terms of one mode, as a matrix."""
    return total(_kron(term.matrix, on_the_mode(term.factors[0], cutoff)) for term in terms)


def annihilation(equation: Equation, cutoff: int) -> Matrix:
    return _kron(np.eye(equation.level_count), on_the_mode(LOWERING, cutoff))


def on_levels(operator: ArrayLike, cutoff: int) -> Matrix:
    return _kron(operator, sparse.eye_array(cutoff))


def observables(equation: Equation, cutoff: int) -> list[qutip.Qobj]:
    """Return the operators of `Space.observables`: 1, a†a, (a + a†)/2 and (a − a†)/2i."""
    a = annihilation(equation, cutoff)
    one = on_levels(np.eye(equation.level_count), cutoff)
    return [as_operator(matrix, cutoff) for matrix in (one, a.T @ a, (a + a.T) / 2, (a - a.T) / 2j)]


def resonator_hamiltonians(equation: Equation, cutoff: int) -> list[Matrix]:
    """Return ω_r a†a, and the sum of the other terms of H that act on the resonator, if there are any."""
    a = annihilation(equation, cutoff)
    coupling = [term for term in equation.hamiltonian if not term.leaves_the_modes_alone]
    return [equation.resonator.frequency * a.T @ a, *([of_terms(coupling, cutoff)] if coupling else [])]


def resonator_jumps(equation: Equation, cutoff: int) -> list[Matrix]:
    """Return the jump operators that act on the resonator. Those of its thermal bath come last."""
    others = [jump for jump in equation.jumps if not all(term.leaves_the_modes_alone for term in jump)]
    a = annihilation(equation, cutoff)
    heating = equation.resonator.heating
    bath = [(equation.damping * (equation.n_th + 1) + heating, a), (equation.damping * equation.n_th + heating, a.T)]
    jumps = [of_terms(jump, cutoff) for jump in in_each_direction(others, cutoff)]
    return jumps + [np.sqrt(rate) * operator for rate, operator in bath if rate]


def few_level_terms(equation: Equation, cutoff: int) -> list[Matrix]:
    """Return the terms of the Liouvillian that act on the levels alone."""
    jumps = [on_levels(jump, cutoff) for jump in equation.level_jumps]
    return [commutator(on_levels(equation.level_hamiltonian, cutoff)), *map(dissipator, jumps)]


def resonator_terms(equation: Equation, cutoff: int) -> list[Matrix]:
    """Return the terms of the Liouvillian that act on the resonator."""
    hamiltonians = resonator_hamiltonians(equation, cutoff)
    return [*map(commutator, hamiltonians), *map(dissipator, resonator_jumps(equation, cutoff))]


def generator(equation: Equation, cutoff: int) -> Matrix:
    """Return the whole Liouvillian."""
    return total([*few_level_terms(equation, cutoff), *resonator_terms(equation, cutoff)])
