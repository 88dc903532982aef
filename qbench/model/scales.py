"""The few numbers that say how large a problem is, and how they are read off its matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.values.matrices import spread


@dataclass(frozen=True, kw_only=True)
class Scales:
    """In units of ω_r."""

    eta: float
    damping: float
    n_th: float
    level_count: int
    splitting: float
    relaxation_rate: float
    decoherence_rate: float
    heating: float = 0.0
    """In quanta per unit time, where there is no damping. Beside one, it is part of `n_th`."""

    @property
    def bath_diffusion(self) -> float:
        """The bath's share of D."""
        return self.damping * (self.n_th + 0.5) + self.heating


def coupling_strength(coupling: Array) -> float:
    """λ, for any V: half the larger spread of the eigenvalues of V + V† and of i(V − V†)."""
    adjoint = coupling.conj().T
    return max(spread(coupling + adjoint), spread(1j * (coupling - adjoint))) / 2


def outflow(jumps: Sequence[Array], level_count: int) -> Array:
    """The rate at which the jumps empty each level."""
    rates = np.abs(np.reshape(jumps, (-1, level_count, level_count))) ** 2
    return np.sum(rates * (1 - np.eye(level_count)), axis=(0, 1))


def relaxation_rate(jumps: Sequence[Array], level_count: int) -> float:
    """The mean rate of the jumps between levels, which for two levels is 1/T1."""
    return float(outflow(jumps, level_count).sum() / max(level_count - 1, 1))


def decoherence_rate(jumps: Sequence[Array], level_count: int) -> float:
    """The least rate at which the jumps destroy a coherence, which for two levels is 1/T2."""
    leaving = outflow(jumps, level_count)
    rates = np.add.outer(leaving, leaving) / 2
    for jump in jumps:
        rates += np.abs(np.subtract.outer(jump.diagonal(), jump.diagonal())) ** 2 / 2
    return float(min(rates[np.triu_indices(level_count, 1)], default=0.0))
