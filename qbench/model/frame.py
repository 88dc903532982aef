"""The conserved number of excitations, which lets a model change its rotating frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.values.matrices import spread

_CONSERVED_WITHIN = 1e-11
_FASTER = 10  # the working frequency over every rate, at the least


@dataclass(frozen=True, eq=False)
class Frame:
    """The frame in which H gains shift × (a†a + Q). No occupation or rate changes, and the resonator turns fast."""

    frequency: float
    """The resonator's, in this frame."""
    shift: float
    excitations: Array
    """Q."""

    def turned_back(self, states: Array, times: Array) -> Array:
        """Few-level density matrices [time, row, column] of this frame, in the user's."""
        numbers, vectors = np.linalg.eigh(self.excitations)
        phases = np.exp(1j * self.shift * np.multiply.outer(times, np.subtract.outer(numbers, numbers)))
        return vectors @ (phases * (vectors.conj().T @ states @ vectors)) @ vectors.conj().T


def working_frame(
    hamiltonian: Array, jumps: Sequence[Array], coupling: Array, frequency: float, damping: float
) -> Frame | None:
    """For a resonator that turns no faster than it is coupled, if the model conserves excitations. Else None.

    The sizing and the theories average over the resonator's turns, and η must be small for them.
    """
    strength = float(np.abs(coupling).max())
    excitations = excitation_number(hamiltonian, jumps, coupling) if frequency <= strength else None
    if excitations is None:
        return None
    rates = (np.abs(jump).max() ** 2 for jump in jumps)
    fastest = max(strength, spread(hamiltonian), abs(frequency), damping, *rates)
    working = 10.0 ** math.ceil(math.log10(_FASTER * fastest or 1))
    return Frame(working, working - frequency, excitations)


def excitation_number(hamiltonian: Array, jumps: Sequence[Array], coupling: Array) -> Array | None:
    """A Hermitian Q such that a†a + Q commutes with H, and each jump changes it by a fixed amount. Else None.

    The conditions [Q, H_s] = 0, [Q, V] = −V and [Q, c] = q c are linear in Q and the q.
    """
    size = len(hamiltonian)
    one = np.eye(size)
    operators = [operator / (np.abs(operator).max() or 1) for operator in (coupling, hamiltonian, *jumps)]
    # Q = S + iA for the symmetric and antisymmetric parts of a real matrix, whose entries are the unknowns.
    units = np.eye(size**2).reshape(-1, size, size)
    basis = ((1 + 1j) * units + (1 - 1j) * units.swapaxes(1, 2)) / 2
    conditions = []
    for index, operator in enumerate(operators):
        commutators = (basis @ operator - operator @ basis).reshape(size**2, -1).T
        if index > 1 and operator.any():
            # Whatever q is, the commutator has no part beside c.
            along = operator.ravel() / np.linalg.norm(operator)
            commutators = commutators - np.outer(along, along.conj() @ commutators)
        conditions += [commutators.real, commutators.imag]
    matrix = np.vstack(conditions)
    load = np.zeros(2 * size**2 * len(operators))
    load[: 2 * size**2] = -np.r_[operators[0].real.ravel(), operators[0].imag.ravel()]
    solution = np.linalg.lstsq(matrix, load, rcond=1e-13)[0]
    if np.abs(matrix @ solution - load).max() > _CONSERVED_WITHIN:
        return None
    number = np.tensordot(solution, basis, 1)
    number = number - np.linalg.eigvalsh(number)[0] * one
    # Whole numbers are made exact, so that a resonance stays one.
    return np.where(np.abs(number - number.round()) < _CONSERVED_WITHIN, number.round(), number)
