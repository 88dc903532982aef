"""A goal-oriented norm for an error δρ in the state: its effect on the quantities that a run records.

`time_integration` gives it to the shift-and-invert propagator, which accepts or rejects its steps by it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.solvers.band import Band
from qbench.model.terms import Operator

MOMENTS = 3
"""The observables that every run reads first: 1, a†a and a."""


class ErrorNorm:
    """Bounds the error of each observable O by Σ |Tr(O δρ₍ₘₙ₎)|, a sum over the pairs of Fock levels m ≥ n.

    Here δρ₍ₘₙ₎ is the part of δρ in the blocks (m, n) and (n, m). The terms are summed without their signs, since a
    Kerr term can make them cancel at one time and add up at a later one. The arrays `states` and `deviations` hold ρ
    and δρ as [time, unknown], on the unknowns `kept`.
    """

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

    def errors(self, deviations: Array) -> Array:
        """Return the bound on each observable's error, as [observable, time]."""
        return np.array([np.abs(matrix @ deviations.T).sum(axis=0) for matrix in self._by_pair])

    def of_states(self, states: Array, deviations: Array) -> Array:
        """Return ‖δρ‖/‖ρ‖ at each time, or 0 if the states themselves do not matter."""
        return (
            np.linalg.norm(deviations, axis=1) / np.linalg.norm(states, axis=1) if self._reads_states else np.zeros(1)
        )

    def relative(self, states: Array, deviations: Array, scales: Array) -> Array:
        """Return the largest relative error at each time, among the trace and all that the user reads.

        Each observable's error is divided by its entry in `scales`, or by its largest value in these states if that is
        larger.
        """
        errors = self.errors(deviations)
        values = np.array([np.abs((matrix @ states.T).sum(axis=0)) for matrix in self._by_pair])
        # An observable that began at 0 may not have been recorded since.
        by_observable = errors / np.maximum(scales, values.max(axis=1))[:, None]
        ratios = [by_observable[0], *by_observable[MOMENTS:], self.of_states(states, deviations)]
        if self._reads_occupation:
            number, mean = values[1:MOMENTS]
            # The oscillating part that is left out is an amplitude, and falls only as the root of n.
            ratios.append((errors[1] + errors[2] * (2 * mean + errors[2])) / np.sqrt(number / 2 + 0.25))
        return np.max(np.broadcast_arrays(*ratios), axis=0)
