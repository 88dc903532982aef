"""Sums over the tail of P(n), which bound what a user's cutoff takes from an observable."""

import math
from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array

_LARGEST_EXPONENT = 300  # of a weight, so that its products do not overflow


@dataclass(frozen=True)
class Tail:
    """Σ P(n) w(n) over n ≥ `first` of one mode. Past `last`, w(n) = (n/last)^power × ratio^(n − last), and else 1."""

    mode: int
    first: int
    last: int
    power: int = 0
    ratio: float = 1.0

    def weights(self, count: int) -> Array:
        """For the first `count` levels."""
        n = np.arange(count)
        past = np.maximum(n - self.last, 0)
        exponent = self.power * np.log1p(past / max(self.last, 1)) + past * math.log(self.ratio)
        return (n >= self.first) * np.exp(np.minimum(exponent, _LARGEST_EXPONENT))

    def of(self, populations: Array) -> Array:
        """From P(n) of its mode, as [..., n]."""
        return np.abs(populations) @ self.weights(populations.shape[-1])


def past_the_cutoffs(cutoffs: tuple[int, ...], power: int = 0) -> list[Tail]:
    """One for each mode."""
    return [Tail(mode, cutoff, cutoff - 1, power) for mode, cutoff in enumerate(cutoffs)]
