"""The levels' Liouvillian at the position X = a + a†, as a sum of maps ρ → exp(iη₁X) A(ρ) exp(iη₂X)."""

from typing import NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.model.equation import Equation
from qbench.model.kicks import kicks_in


class Sandwich(NamedTuple):
    left: float
    """η₁."""
    right: float
    """η₂."""
    matrix: Array
    """A, on ρ flattened by rows."""
    recoil: float = 0.0
    """The mean square of a further kick, which has no mean and comes on both sides."""


def from_the_left(operator: Array) -> Array:
    return np.kron(operator, np.eye(len(operator)))


def from_the_right(operator: Array) -> Array:
    return np.kron(np.eye(len(operator)), operator.T)


def sandwiches(equation: Equation) -> list[Sandwich]:
    """All but the linear coupling."""
    listed = []
    for eta, matrix in kicks_in(equation.hamiltonian):
        listed += [Sandwich(eta, 0, -1j * from_the_left(matrix)), Sandwich(0, eta, 1j * from_the_right(matrix))]
    for jump in filter(None, equation.jumps):
        recoil = jump[0].recoil.mean_square if jump[0].recoil else 0.0
        for eta, first in kicks_in(jump):
            for other, second in kicks_in(jump):
                loss = second.conj().T @ first / 2
                listed.append(Sandwich(eta, -other, np.kron(first, second.conj()), recoil))
                listed += [
                    Sandwich(eta - other, 0, -from_the_left(loss)),
                    Sandwich(0, eta - other, -from_the_right(loss)),
                ]
    return listed


def momenta(equation: Equation) -> Array:
    """A κ for each level, such that κ_i − κ_j is the η of the entry (i, j) of H, wherever that can be.

    In the frame exp(iκX) those kicks become Doppler shifts. A standing wave or a closed loop of beams leaves some over.
    """
    entries = [
        (abs(matrix[row, column]), row, column, eta)
        for eta, matrix in kicks_in(equation.hamiltonian)
        for row, column in np.argwhere(matrix)
    ]
    kappa = np.zeros(equation.level_count)
    group = np.arange(equation.level_count)
    for _, row, column, eta in sorted(entries, reverse=True):
        if group[row] != group[column]:
            moved = group == group[row]
            kappa[moved] += eta + kappa[column] - kappa[row]
            group[moved] = group[column]
    return kappa
