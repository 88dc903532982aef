"""The initial-value problem and the truncation monitor for several modes.

The integration itself is that of `band.time_integration`, and its error control that of `band.time_evolution`. This
module replaces their space. Each mode has its own cutoff, and a set of diagonals that grows during the run
(`diagonals.DiagonalGraph`) takes the place of the band's width.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.control.band import edges, time_integration
from qbench.exact.control.band.time_integration import InitialValueProblem
from qbench.exact.control.modes.diagonals import DiagonalGraph, steps_of
from qbench.exact.solvers.bands import Bands, Extent, Offset, ProductKets
from qbench.exact.solvers.truncated import Truncation
from qbench.model.flat import flat_equation, quanta_of
from qbench.model.terms import Operator

Space = Bands | ProductKets
_LEAST_SCALE = 0.03  # of a mode's coherences, which start from nothing


def _of_mode(terms: Operator, index: int) -> Operator:
    """Return the terms with only their factors on one mode."""
    return tuple(replace(term, factors=(term.among(index + 1).factors[index],)) for term in terms)


@dataclass(frozen=True, kw_only=True, eq=False)
class MultimodeProblem(InitialValueProblem):
    """An initial-value problem for several modes, whose sizes are `Extent`s: the cutoffs and a set of offsets."""

    @cached_property
    def spreading(self) -> DiagonalGraph:
        return DiagonalGraph.of(self.equation)

    @cached_property
    def each_mode(self) -> list[InitialValueProblem]:
        """For each mode, the one-mode problem that chooses its cutoff and the thickness of its edge."""
        return [self._alone(index) for index in range(len(self.equation.modes))]

    def _alone(self, index: int) -> InitialValueProblem:
        equation = replace(
            self.equation,
            modes=(self.equation.modes[index],),
            hamiltonian=_of_mode(self.equation.hamiltonian, index),
            jumps=tuple(_of_mode(jump, index) for jump in self.equation.jumps),
        )
        fields = {name: getattr(self, name) for name in InitialValueProblem.__dataclass_fields__}
        observables = [_of_mode(operator, index) for operator in self.observables]
        return replace(
            InitialValueProblem(**fields), equation=equation, start=self.start.of_mode(index), observables=observables
        )

    def _offsets_of_the_start(self, drop_tolerance: float) -> set[Offset]:
        """Return the offsets of the initial state's diagonals, down to this share of the largest."""
        entries = sparse.coo_array(self.start.matrix)
        quanta = quanta_of(self.start.cutoffs)
        steps = quanta[entries.row % len(quanta)] - quanta[entries.col % len(quanta)]
        offsets, which = np.unique(steps, axis=0, return_inverse=True)
        sizes = np.bincount(which.ravel(), np.abs(entries.data))
        return set(map(tuple, offsets[sizes >= drop_tolerance * sizes.max()].tolist()))

    def first_size(self, tolerance: float) -> Any:
        """Return each mode's first cutoff, and the diagonals around those of the start, terms and observables."""
        cutoffs = tuple(own.first_size(tolerance).cutoff for own in self.each_mode)
        if self.is_pure:
            return Extent(cutoffs, frozenset())
        count = len(cutoffs)
        read = (steps_of(term.among(count)) for operator in self.observables for term in operator)
        given = self._offsets_of_the_start(self.diagonal_tolerance(tolerance) / 10)
        return Extent(cutoffs, self.spreading.around(given.union(self.spreading.moves, *read)))

    def finer_size(self, size: Any, tolerance: float) -> Any:
        least = self.first_size(tolerance)
        larger = [
            own.fixed_cutoff or max(int(edges.REFINEMENT * cutoff), cutoff + own.thickness + 1, lowest)
            for cutoff, own, lowest in zip(size.cutoffs, self.each_mode, least.cutoffs, strict=True)
        ]
        return Extent(tuple(larger), least.offsets and least.offsets | self.spreading.around(size.offsets))

    def describe(self, size: Any) -> str:
        return str(size)

    def space(self, size: Any) -> Space:
        level_count = self.equation.level_count
        return ProductKets(level_count, size.cutoffs) if self.is_pure else Bands(level_count, size)

    def first_state(self, space: Any) -> Array:
        return space.from_start(self.start.given if self.is_pure else self.start.matrix, self.start.cutoffs)

    def truncation(self, space: Any, drop_tolerance: float) -> Truncation:
        return Truncation.of(flat_equation(self.equation, space.cutoffs), space.cutoff, drop_tolerance)

    def monitor(self, space: Any, tolerance: float, kept: Array) -> Any:
        return _TruncationMonitor(self, space, tolerance, kept)

    def populations(self, space: Any, states: Array) -> list[Array]:
        joint = space.populations(states).reshape(len(states), *space.cutoffs)
        axes = range(1, joint.ndim)
        return [joint.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes]

    def stored(self, space: Any, states: Array) -> Array:
        return space.within(states, self.users_cutoffs)


class _TruncationMonitor:
    """Measures the share of the state on each mode's cutoff and on each diagonal, and says when the space must grow.

    The shares are those of the one-mode `TruncationMonitor`, with the quanta of all modes added in the weight.
    """

    def __init__(self, ivp: MultimodeProblem, space: Space, tolerance: float, kept: Array) -> None:
        self._ivp = ivp
        self._space = space
        self._drop_tolerance = ivp.diagonal_tolerance(tolerance)
        self._limit = time_integration.KET_SHARE * tolerance if ivp.is_pure else tolerance
        if isinstance(space, Bands):
            pairs = kept // space.level_count**2
            m = space.quanta[space.m[pairs]]
            n = space.quanta[space.n[pairs]]
            counted = np.isin(kept, space.diagonal) | (not ivp.start.is_hermitian)
        else:
            m = n = space.quanta[kept // space.level_count]
            counted = np.ones(len(kept), bool)
        depths = [own.edge_depth(cutoff) for own, cutoff in zip(ivp.each_mode, space.cutoffs, strict=True)]
        on_top = np.maximum(m, n) >= np.subtract(space.cutoffs, depths)
        weights = (1.0 + np.minimum(m, n).sum(axis=1)) ** ivp.power
        self._rows = sparse.csr_array(np.vstack([counted, counted & on_top.T]) * weights)
        if isinstance(space, Bands):
            places = space.diagonal_of[pairs], np.arange(len(kept))
            by_diagonal = sparse.csr_array((weights, places), shape=(len(space.offsets), len(kept)))
            self._rows = sparse.vstack([self._rows, by_diagonal], "csr")
        self._harmless = np.zeros(self._rows.shape[0] - 1 - len(space.cutoffs))
        """For each diagonal, the largest share that has been checked already for missing neighbours."""

    def shares(self, states: Array) -> Array:
        """Return the share on each cutoff and then on each diagonal, each at its largest over the states."""
        sums = self._rows @ (np.abs(states.T) ** 2 if self._ivp.is_pure else np.abs(states.T))
        return np.max(sums[1:] / np.maximum(sums[0], 1e-300), axis=1)

    def on_fixed_cutoffs(self, shares: Array) -> float:
        pairs = zip(shares, self._ivp.each_mode, strict=False)
        return max((float(share) for share, own in pairs if own.fixed_cutoff), default=0.0)

    def needed(self, shares: Array) -> Extent:
        """Return the space with each filled cutoff raised, and with the neighbours of every large diagonal."""
        ivp = self._ivp
        cutoffs, offsets = self._space.size
        on_cutoffs, sizes = np.split(shares, [len(cutoffs)])
        grown = [
            math.floor(time_integration.GROWTH * cutoff) + own.thickness
            if share > self._limit and not own.fixed_cutoff
            else cutoff
            for cutoff, share, own in zip(cutoffs, on_cutoffs, ivp.each_mode, strict=True)
        ]
        if isinstance(self._space, Bands) and np.any(sizes > self._harmless):
            self._harmless = np.maximum(self._harmless, sizes)
            wanted = ivp.spreading.wanted(self._space, sizes, self._drop_tolerance, _LEAST_SCALE)
            if len(Extent(tuple(grown), wanted - offsets).held):
                # With a margin, since each new space must be assembled.
                offsets |= ivp.spreading.wanted(self._space, sizes, self._drop_tolerance / 10, _LEAST_SCALE)
        return Extent(tuple(grown), offsets)
