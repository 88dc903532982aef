"""Refusals for the systems that cannot have exactly one steady state."""

from collections.abc import Iterable

import numpy as np

from qbench.aliases import Array
from qbench.errors import NoSteadyStateError, NotUniqueError
from qbench.model.few_level import Model
from qbench.model.system import AnySystem, System
from qbench.values.matrices import traceless

_SINGULAR = 1e-13  # a singular value below this is rounding, once every term is scaled to order 1


def require_unique_state(system: AnySystem) -> None:
    """Refuse the systems whose parameters alone rule out a unique steady state."""
    if isinstance(system, System):
        _check_two_levels(system)
    else:
        _check_model(system)


def _unit(operator: Array) -> Array:
    return operator / (np.abs(operator).max() or 1)


def _generator(hamiltonian: Array, jumps: Iterable[Array]) -> Array:
    """A Liouvillian with every term scaled to order 1. How many states it leaves alone does not depend on the rates."""
    one, effective = np.eye(len(hamiltonian)), -1j * _unit(traceless(hamiltonian))
    generator = np.zeros((one.size, one.size), complex)
    for jump in map(_unit, jumps):
        effective = effective - jump.conj().T @ jump / 2
        generator += np.kron(jump, jump.conj())
    return generator + np.kron(effective, one) + np.kron(one, effective.conj())


def _kernel_size(matrix: Array) -> int:
    return int(np.sum(np.linalg.svd(matrix, compute_uv=False) < _SINGULAR))


def relaxes_alone(model: Model) -> bool:
    """Whether the few-level system has one steady state, without the resonator's help."""
    return _kernel_size(_generator(model.hamiltonian, model.jumps)) < 2


def _check_model(model: Model) -> None:
    coupling, one = _unit(traceless(model.coupling)), np.eye(len(model.levels))
    # Through a damped resonator, V and V† act as two more jumps.
    jumps = [*model.jumps, *((coupling, coupling.conj().T) if model.damping else ())]
    free = _generator(model.hamiltonian, model.jumps)
    count = _kernel_size(_generator(model.hamiltonian, jumps))
    if model.n_th == 0:
        # Beside the vacuum, every free steady state that cannot emit is dark.
        emission = _unit(model.coupling)
        count = max(count, _kernel_size(np.vstack([free, np.kron(emission, one), np.kron(one, emission.conj())])))
    if count > 1:
        raise NotUniqueError(f"{_trap(model, jumps)}, so the model remembers its initial state. Add a jump out of it.")
    if model.damping == 0 and not _fluctuates(model, coupling):
        raise NotUniqueError(
            "The coupling does not fluctuate in the few-level system's steady state, and with damping = 0 nothing "
            "else exchanges energy with the resonator, so every occupation is stationary. Set damping > 0, or "
            "couple to a level that is driven."
        )


def _trap(model: Model, jumps: list[Array]) -> str:
    leaving = sum(np.abs(operator) for operator in (model.hamiltonian, *jumps)) * (1 - np.eye(len(model.levels)))
    dark = [name for name, column in zip(model.levels, np.transpose(leaving), strict=True) if not column.any()]
    if dark:
        return f"There is more than one steady state: nothing empties the dark level {', nor '.join(dark)}"
    return "There is more than one steady state: a dark superposition of levels, or a subspace, is never left"


def _fluctuates(model: Model, coupling: Array) -> bool:
    """Whether V and V† fail to act as numbers on the levels that the free steady state fills."""
    scale = np.abs(model.hamiltonian).max() + sum(np.abs(jump).max() ** 2 for jump in model.jumps)
    operators = model.hamiltonian, *model.jumps, coupling, coupling.conj().T
    # Only a pure state that no term moves can be quiet. It is found exactly, so that a weak drive still counts.
    for state in np.linalg.eigh(coupling + coupling.conj().T + np.pi * model.hamiltonian / (scale or 1))[1].T:
        images = [_unit(operator) @ state for operator in operators]
        if all(np.abs(image - (state.conj() @ image) * state).max() < _SINGULAR for image in images):
            return False
    return bool(coupling.any())


def _check_two_levels(system: System) -> None:
    s = system
    if s.tls_decay == 0 and (s.rabi == 0 or (s.tls_dephasing == 0 and s.coupling * s.damping == 0)):
        raise NotUniqueError(
            "With tls_decay = 0 nothing relaxes the TLS, so it remembers its initial state. Set tls_decay > 0."
        )
    if s.damping > 0:
        return
    if s.coupling == 0 or (s.rabi == 0 and s.n_tls == 0):
        name = "coupling" if s.coupling == 0 else "rabi"
        raise NotUniqueError(
            f"With {name} = 0 and damping = 0 nothing exchanges energy with the resonator, so every "
            f"occupation is stationary. Set damping > 0, or give {name} a value."
        )
    if s.rabi == 0 or s.tls_decay == 0 or s.detuning >= 0:
        raise NoSteadyStateError(
            "The TLS heats the resonator, and with damping = 0 nothing stops it drifting outward. "
            "Set damping > 0, or cool it: detuning < 0, with rabi and tls_decay above 0."
        )
