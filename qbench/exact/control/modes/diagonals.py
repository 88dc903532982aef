"""Which diagonals of ρ to keep. They spread from those that matter, by the steps that the terms can take."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qbench.aliases import Array
from qbench.exact.control.band import edges
from qbench.exact.solvers.bands import Bands, Offset
from qbench.model.equation import Equation
from qbench.model.terms import Monomial, Term

_HIGHEST_RESONANCE = 5  # quanta exchanged. A higher one lies among the diagonals that spread by themselves, or is faint
_SLOW_GROWTH = 1.3  # of the series of slow coherences, past the last that is not faint
_NEAR = 0.1  # of the lower frequency: a coherence that turns more slowly than this is treated as slow


def steps_of(term: Term) -> set[Offset]:
    """The quanta that it may add to each mode."""
    each = []
    for index, factor in enumerate(term.factors):
        recoil = term.recoil if index == 0 else None
        reach = edges.reach([Term(term.matrix, (factor,), recoil=recoil)])
        each.append([factor.step] if isinstance(factor, Monomial) and not recoil else range(-reach, reach + 1))
    return set(itertools.product(*each))


def _sums(first: Iterable[Offset], second: Iterable[Offset]) -> set[Offset]:
    """With their negatives."""
    pairs = np.array(list(first))[:, None] + np.array(list(second))
    listed = pairs.reshape(-1, pairs.shape[-1])
    return set(map(tuple, np.unique(np.r_[listed, -listed], axis=0).tolist()))


def lowest_resonance(frequencies: Iterable[float]) -> Offset | None:
    """The simplest exchange between two modes that nearly conserves the energy."""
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
class Spreading:
    moves: frozenset[Offset]
    """What one term of the Liouvillian can add to an offset, with 0."""
    resonance: Offset | None

    @classmethod
    def of(cls, equation: Equation) -> "Spreading":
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
        """Whether it is a multiple of the resonance."""
        if self.resonance is None:
            return False
        minors = np.outer(offset, self.resonance)
        return np.array_equal(minors, minors.T)

    def around(self, offsets: Iterable[Offset]) -> frozenset[Offset]:
        """With their neighbours. A slow coherence may be large though the way to it is faint, so that way is kept."""
        given = {self.zero, *offsets}
        near = _sums(given, self.moves)
        if self.resonance:
            slow = list(filter(self.is_slow, given))
            way = list(itertools.product(*(range(min(step, 0), max(step, 0) + 1) for step in self.resonance)))
            near |= _sums(slow, way)
        return frozenset(near)

    def wanted(self, bands: Bands, sizes: Array, faint: float, least_scale: float) -> frozenset[Offset]:
        """The neighbours of the diagonals whose `sizes`, beside that of the populations, are not `faint`.

        A weakly coupled mode has only small coherences, and yet they set its rates. So each is measured beside the
        largest of that mode's, down to `least_scale`. A slow coherence acts on the populations in first order, and
        cutting their series short makes the tail of P(n) negative. So it is followed much further.
        """
        moves_mode = bands.offsets != 0
        scales = np.clip((sizes[:, None] * moves_mode).max(axis=0), least_scale, 1)
        matter = sizes > faint * np.where(moves_mode, scales, 1).min(axis=1)
        wanted = self.around(map(tuple, bands.offsets[matter].tolist()))
        slow = [offset for offset in map(tuple, bands.offsets[sizes > faint**2].tolist()) if self.is_slow(offset)]
        if not (self.resonance and slow):
            return wanted
        farthest = int(_SLOW_GROWTH * np.abs(slow).max() / np.abs(self.resonance).max())
        return wanted | self.around(map(tuple, np.outer(range(farthest + 1), self.resonance).tolist()))
