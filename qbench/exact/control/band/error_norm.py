"""How much an error in the state matters to what a run reads from it."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.solvers.band import Band
from qbench.model.terms import Operator

MOMENTS = 3
"""The observables that every run reads first: 1, a†a and a."""


class ErrorNorm:
    """Errors are summed over the Fock levels without their signs, since a Kerr term can hide one and then revive it."""

    def __init__(
        self, band: Band, kept: Array, observables: Sequence[Operator], reads_states: bool, reads_occupation: bool
    ) -> None:
        self._reads_occupation = reads_occupation
        self._reads_states = reads_states
        pairs = band.for_each_unknown(np.maximum(band.m, band.n) * band.cutoff + np.minimum(band.m, band.n))[kept]
        self._by_pair = []
        for operator in observables:
            row = band.observable(operator)[kept]
            read = np.flatnonzero(row)
            places = np.unique(pairs[read], return_inverse=True)[1], read
            self._by_pair.append(sparse.csr_array((row[read], places), shape=(len(read) + 1, len(kept))))

    def errors(self, misses: Array) -> Array:
        """Of each observable, as [observable, time]."""
        return np.array([np.abs(matrix @ misses.T).sum(axis=0) for matrix in self._by_pair])

    def of_states(self, states: Array, misses: Array) -> Array:
        """Relative, or 0 if the states themselves do not matter."""
        return np.linalg.norm(misses, axis=1) / np.linalg.norm(states, axis=1) if self._reads_states else np.zeros(1)

    def relative(self, states: Array, misses: Array, scales: Array) -> Array:
        """The largest error at each time. `scales` are the values beside which those of the observables count."""
        errors = self.errors(misses)
        values = np.array([np.abs((matrix @ states.T).sum(axis=0)) for matrix in self._by_pair])
        # An observable that began at 0 may not have been recorded since.
        by_observable = errors / np.maximum(scales, values.max(axis=1))[:, None]
        ratios = [by_observable[0], *by_observable[MOMENTS:], self.of_states(states, misses)]
        if self._reads_occupation:
            number, mean = values[1:MOMENTS]
            # What rings is an amplitude, and falls only as the root of n.
            ratios.append((errors[1] + errors[2] * (2 * mean + errors[2])) / np.sqrt(number / 2 + 0.25))
        return np.max(np.broadcast_arrays(*ratios), axis=0)
