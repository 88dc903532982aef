"""The adaptive choice of which diagonals of ρ to keep, for several modes.

A diagonal holds the entries with one offset k = m − n, which has a component for each mode. The set that is kept
consists of the diagonals above a drop tolerance, and of their neighbours: those that one term of L reaches from them.
Near a resonance k·ω ≈ 0, the multiples of k turn slowly and may be large, so they are treated apart. `steady_state` and
`time_integration` in this package both use `DiagonalGraph`.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.exact.control.band import edges
from qbench.exact.solvers.bands import Bands, Offset
from qbench.model.equation import Equation
from qbench.model.terms import Monomial, Term

_HIGHEST_RESONANCE = 5  # quanta exchanged. A higher one is among the diagonals that are kept anyway, or is negligible
_SLOW_GROWTH = 1.3  # of the series of slow coherences, past the last that is above the drop tolerance
_NEAR = 0.1  # of the lower frequency: a coherence that turns more slowly than this is treated as slow


def steps_of(term: Term) -> set[Offset]:
    """Return the offsets that a term can cause: the numbers of quanta that it may add to each mode."""
    each = []
    for index, factor in enumerate(term.factors):
        recoil = term.recoil if index == 0 else None
        reach = edges.reach([Term(term.matrix, (factor,), recoil=recoil)])
        each.append([factor.step] if isinstance(factor, Monomial) and not recoil else range(-reach, reach + 1))
    return set(itertools.product(*each))


def _sums(first: Iterable[Offset], second: Iterable[Offset]) -> set[Offset]:
    """Return every sum of an offset from each set, and the negatives of these sums."""
    pairs = np.array(list(first))[:, None] + np.array(list(second))
    listed = pairs.reshape(-1, pairs.shape[-1])
    return set(map(tuple, np.unique(np.r_[listed, -listed], axis=0).tolist()))


def lowest_resonance(frequencies: Iterable[float]) -> Offset | None:
    """Return the offset k of the lowest-order exchange between two modes that has k·ω ≈ 0, or None."""
    omega = np.array(list(frequencies))
    for order in range(2, _HIGHEST_RESONANCE + 1):
        for (first, second), taken in itertools.product(itertools.combinations(range(len(omega)), 2), range(1, order)):
            for given in (taken - order, order - taken):
                if abs(taken * omega[first] + given * omega[second]) < _NEAR * np.abs(omega[[first, second]]).min():
                    offset = np.zeros(len(omega), int)
                    offset[[first, second]] = taken, given
                    return tuple(offset.tolist())
    return None


@dataclass(frozen=True)
class DiagonalGraph:
    """The graph in which the terms of L connect the diagonals of ρ, and the rule by which the kept set grows."""

    moves: frozenset[Offset]
    """What one term of the Liouvillian can add to an offset, with 0."""
    resonance: Offset | None
    """The offset of the lowest near-resonance between two modes, if there is one."""

    @classmethod
    def of(cls, equation: Equation) -> "DiagonalGraph":
        """Collect an equation's moves. H acts on one side of ρ, and c ρ c† adds the difference of two steps of c."""
        zero = {(0,) * len(equation.modes)}
        moves = _sums(zero, zero.union(*map(steps_of, equation.hamiltonian)))
        for jump in filter(None, equation.jumps):
            steps = set().union(*map(steps_of, jump))
            moves |= _sums(steps, (-np.array(list(steps))).tolist())
        return cls(frozenset(moves), lowest_resonance(mode.frequency for mode in equation.modes))

    @property
    def zero(self) -> Offset:
        return (0,) * len(next(iter(self.moves)))

    def is_slow(self, offset: Offset) -> bool:
        """Whether the offset is a multiple of the resonance, so that its coherences turn slowly."""
        if self.resonance is None:
            return False
        minors = np.outer(offset, self.resonance)
        return np.array_equal(minors, minors.T)

    def around(self, offsets: Iterable[Offset]) -> frozenset[Offset]:
        """Return these offsets and 0, with all their neighbours.

        A slow coherence may be large though the diagonals that lead to it are small. So the paths from each slow offset
        to the next are kept too.
        """
        given = {self.zero, *offsets}
        near = _sums(given, self.moves)
        if self.resonance:
            slow = list(filter(self.is_slow, given))
            path = list(itertools.product(*(range(min(step, 0), max(step, 0) + 1) for step in self.resonance)))
            near |= _sums(slow, path)
        return frozenset(near)

    def wanted(self, bands: Bands, sizes: Array, drop_tolerance: float, least_scale: float) -> frozenset[Offset]:
        """Return the diagonals whose relative `sizes` exceed the tolerance, with their neighbours.

        A weakly coupled mode has only small coherences, and yet they set its rates. So each is measured against the
        largest of that mode's, down to `least_scale`. A slow coherence acts on the populations in first order, and
        cutting their series short makes the tail of P(n) negative. So that series is kept down to the square of the
        tolerance, and somewhat further.
        """
        moves_mode = bands.offsets != 0
        scales = np.clip((sizes[:, None] * moves_mode).max(axis=0), least_scale, 1)
        matter = sizes > drop_tolerance * np.where(moves_mode, scales, 1).min(axis=1)
        wanted = self.around(map(tuple, bands.offsets[matter].tolist()))
        slow = [
            offset for offset in map(tuple, bands.offsets[sizes > drop_tolerance**2].tolist()) if self.is_slow(offset)
        ]
        if not (self.resonance and slow):
            return wanted
        farthest = int(_SLOW_GROWTH * np.abs(slow).max() / np.abs(self.resonance).max())
        return wanted | self.around(map(tuple, np.outer(range(farthest + 1), self.resonance).tolist()))
