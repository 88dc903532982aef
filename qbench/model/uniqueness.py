"""Refusals for the linear equations that cannot have exactly one steady state."""

from collections.abc import Iterable

import numpy as np

from qbench.aliases import Array
from qbench.errors import NotUniqueError
from qbench.model.equation import Equation
from qbench.values.matrices import traceless

_SINGULAR = 1e-13  # a singular value below this is rounding, once every term is scaled to order 1


def require_unique_state(equation: Equation) -> None:
    hamiltonian = equation.level_hamiltonian
    coupling = _of_order_one(traceless(equation.coupling))
    jumps = list(equation.level_jumps)
    if equation.damping:
        # Through a damped resonator, V and V† act as two more jumps.
        jumps += [coupling, coupling.conj().T]
    count = _kernel_size(_liouvillian(hamiltonian, jumps))
    if equation.n_th == 0:
        # Beside the vacuum, every free steady state that cannot emit is dark.
        emission = _of_order_one(equation.coupling)
        one = np.eye(equation.level_count)
        free = _liouvillian(hamiltonian, equation.level_jumps)
        count = max(count, _kernel_size(np.vstack([free, np.kron(emission, one), np.kron(one, emission.conj())])))
    if count > 1:
        raise NotUniqueError(
            f"{_trap(equation, jumps)}, so the model remembers its initial state. Add a jump out of it."
        )
    if equation.damping == 0 and not _fluctuates(equation, coupling):
        raise NotUniqueError(
            "The coupling does not fluctuate in the few-level system's steady state, and with damping = 0 nothing "
            "else exchanges energy with the resonator, so every occupation is stationary. Set damping > 0, or "
            "couple to a level that is driven."
        )


def relaxes_alone(equation: Equation) -> bool:
    """Whether the few-level system has one steady state, without the resonator's help."""
    return _kernel_size(_liouvillian(equation.level_hamiltonian, equation.level_jumps)) < 2


def _of_order_one(operator: Array) -> Array:
    return operator / (np.abs(operator).max() or 1)


def _liouvillian(hamiltonian: Array, jumps: Iterable[Array]) -> Array:
    """With every term scaled to order 1. How many states it leaves alone does not depend on the rates."""
    one = np.eye(len(hamiltonian))
    effective = -1j * _of_order_one(traceless(hamiltonian))
    refill = np.zeros((one.size, one.size), complex)
    for jump in map(_of_order_one, jumps):
        effective = effective - jump.conj().T @ jump / 2
        refill += np.kron(jump, jump.conj())
    return refill + np.kron(effective, one) + np.kron(one, effective.conj())


def _kernel_size(matrix: Array) -> int:
    return int(np.sum(np.linalg.svd(matrix, compute_uv=False) < _SINGULAR))


def _trap(equation: Equation, jumps: list[Array]) -> str:
    between_levels = 1 - np.eye(equation.level_count)
    leaving = sum(np.abs(operator) for operator in (equation.level_hamiltonian, *jumps)) * between_levels
    dark = [name for name, column in zip(equation.level_names, np.transpose(leaving), strict=True) if not column.any()]
    if dark:
        return f"There is more than one steady state: nothing empties the dark level {', nor '.join(dark)}"
    return "There is more than one steady state: a dark superposition of levels, or a subspace, is never left"


def _fluctuates(equation: Equation, coupling: Array) -> bool:
    """Whether V and V† fail to act as numbers on the levels that the free steady state fills."""
    hamiltonian = equation.level_hamiltonian
    scale = np.abs(hamiltonian).max() + sum(np.abs(jump).max() ** 2 for jump in equation.level_jumps)
    operators = hamiltonian, *equation.level_jumps, coupling, coupling.conj().T
    # Only a pure state that no term moves can be quiet. It is found exactly, so that a weak drive still counts.
    for state in np.linalg.eigh(coupling + coupling.conj().T + np.pi * hamiltonian / (scale or 1))[1].T:
        images = [_of_order_one(operator) @ state for operator in operators]
        if all(np.abs(image - (state.conj() @ image) * state).max() < _SINGULAR for image in images):
            return False
    return bool(coupling.any())
