"""The calibration's seeded random models: complex matrices of 2 to 5 levels, some with a structure that people type."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from comparisons.validation.calibration import draws
from comparisons.validation.calibration.draws import Dice, Draw
from qbench import Model, QbenchError
from qbench.aliases import Array

_LEVELS = (2, 3, 4, 3, 5)
_HOT_LEVELS = (2, 3, 2, 3, 4)
_MOST_SATURATED = 30  # the η²N_th of two hot levels; with more, the reference would take too long
Operators = tuple[Array, list[Array], Array]
"""H_s, the jumps and V, each of order 1."""


def _hermitian(matrix: Array) -> Array:
    return (matrix + matrix.conj().T) / 2


def _generic(dice: Dice, size: int) -> Operators:
    jumps = [np.eye(size, k=1) + dice.matrix(size) / 3, dice.matrix(size) * dice.between(0.05, 1)]
    return np.diag(np.arange(size)) * dice.between(0.5, 1.5) + _hermitian(dice.matrix(size)), jumps, dice.matrix(size)


def _hermitian_coupling(dice: Dice, size: int) -> Operators:
    hamiltonian, jumps, coupling = _generic(dice, size)
    return hamiltonian, jumps, _hermitian(coupling) * np.exp(1j * dice.or_zero(dice.between(0.1, 6), 0.5))


def _degenerate(dice: Dice, size: int) -> Operators:
    """Levels share their energy, at 0 or at ω_r exactly, and their coupling, in a scrambled basis."""
    _, jumps, _ = _generic(dice, size)
    first, second = (np.linalg.qr(dice.matrix(size))[0] for _ in range(2))
    steps = np.diag(np.arange(size) >= size // 2).astype(float)
    return first @ steps @ first.conj().T, jumps, second @ steps @ second.conj().T


def _symmetric(dice: Dice, size: int) -> Operators:
    """Reversing the levels and the displacement together changes nothing, as in a spin 1 without a field."""
    hamiltonian, jumps, coupling = _generic(dice, size)
    mirrored = [jump[::-1, ::-1] for jump in jumps]
    return hamiltonian + hamiltonian[::-1, ::-1], jumps + mirrored, coupling - coupling[::-1, ::-1]


def _conserving(dice: Dice, size: int) -> Operators:
    """A pumped ladder that trades quanta with the resonator, on resonance or beside it."""
    lowering = np.eye(size, k=1) * dice.matrix(size) * size**0.5
    energies = np.arange(size) * (1 + dice.or_zero(dice.between(0.01, 0.3), 0.5))
    return (
        np.diag(energies),
        [np.eye(size, k=1), np.eye(size, k=-1) * dice.or_zero(dice.between(0.1, 2), 0.7)],
        lowering,
    )


def _with_a_force(dice: Dice, size: int) -> Operators:
    hamiltonian, jumps, coupling = _generic(dice, size)
    return hamiltonian, jumps, coupling + np.eye(size) * dice.between(1, 8) * np.exp(1j * dice.between(0.1, 6))


STATIC_FORCE = "a static force"
KINDS: dict[str, Callable[[Dice, int], Operators]] = {
    "": _generic,
    "a Hermitian coupling": _hermitian_coupling,
    "degenerate": _degenerate,
    "symmetric": _symmetric,
    "conserves excitations": _conserving,
    STATIC_FORCE: _with_a_force,
}


def draw(seed: int, index: int) -> Draw:
    dice = Dice(seed, index, 2)
    kind = list(KINDS)[index % len(KINDS)]
    size = _LEVELS[index % len(_LEVELS)]
    while True:
        hamiltonian, jumps, coupling = KINDS[kind](dice, size)
        strength = dice.between(0.005, 0.5)
        decay = dice.between(0.05, 5)
        model = Model(
            hamiltonian=hamiltonian,
            jumps=[math.sqrt(decay) * jump for jump in jumps],
            coupling=strength * coupling,
            damping=dice.between(0.003, 3) * strength**2,
            n_th=dice.or_zero(dice.between(0.05, 60), 0.85),
            initial_level="0",
        )
        try:
            model._require_unique_state()
        except QbenchError:
            continue
        if draws.is_affordable(model):
            return Draw("model", model, kind)


def hot_draw(seed: int, index: int) -> Draw:
    """Up to room temperature, and from unsaturated to past the crossover."""
    dice = Dice(seed, index, 6)
    kind = list(KINDS)[index % len(KINDS)]
    size = _HOT_LEVELS[index % len(_HOT_LEVELS)]
    while True:
        hamiltonian, jumps, coupling = KINDS[kind](dice, size)
        n_th = dice.between(100, 1e7)
        saturation = dice.between(0.1, _MOST_SATURATED / (size - 1) ** 2)
        strength = min(math.sqrt(saturation / n_th), 0.1)
        model = Model(
            hamiltonian=hamiltonian,
            jumps=[math.sqrt(dice.between(0.3, 3)) * jump for jump in jumps],
            coupling=strength * coupling,
            damping=dice.between(0.003, 1) * strength**2,
            n_th=n_th,
            initial_level="0",
        )
        with suppress(QbenchError):
            model._require_unique_state()
            return Draw("hot model", model, kind)
