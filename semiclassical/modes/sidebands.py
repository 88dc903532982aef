"""Thermal modes as a blur of the TLS's line.

A mode with x = η²(2n + 1) multiplies the TLS's coherence by exp(−x(1 − cos ωτ)). So the line splits into sidebands at
the multiples jω, with the weights exp(−x) I_j(x). That is exact at weak drive.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ive

from qbench.aliases import Array
from qbench.model.limits import Cost, spend

_FAINTEST = 1e-11  # weight of a line
_MERGED = 2e-3  # of the linewidth, within which two lines count as one. The error is of second order in it
_WIDTHS = 7  # of √x, past which a mode has no sidebands


class Lines(NamedTuple):
    frequencies: Array
    weights: Array

    @classmethod
    def of(cls, modes: Iterable[tuple[float, float]], linewidth: float) -> "Lines":
        """From each mode's ω and x."""
        frequencies = np.zeros(1)
        weights: Array = np.ones(1)
        for omega, x in modes:
            reach = int(_WIDTHS * np.sqrt(x)) + 8
            count = (2 * reach + 1) * len(weights)
            spend(Cost(2e-7, 1e-7).times(count, count), "The sidebands of the other modes")
            orders = np.arange(-reach, reach + 1)
            frequencies = np.add.outer(frequencies, omega * orders).ravel()
            weights = np.outer(weights, ive(orders, x)).ravel()
            kept = weights > _FAINTEST
            which = np.unique(np.round(frequencies[kept] / (_MERGED * linewidth)), return_inverse=True)[1]
            moments = np.bincount(which, (weights * frequencies)[kept])
            weights = np.bincount(which, weights[kept])
            frequencies = moments / weights
        return cls(frequencies, weights)

    def blurred(self, denominators: Array) -> Array:
        """Σ weight/(denominator + i × frequency)."""
        spend(Cost(1e-8 * denominators.size * len(self.weights), 1e-7 * denominators.size), "The blurred line")
        flat = denominators.ravel()
        parts = np.array_split(flat, min(1 + flat.size * len(self.weights) // 10**6, flat.size))
        sums = [(1 / (part[:, None] + 1j * self.frequencies)) @ self.weights for part in parts]
        return np.concatenate(sums).reshape(denominators.shape)
