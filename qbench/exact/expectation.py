"""Expectation values in a steady state. Each is compared between two solutions, as n_f was."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.errors import QbenchError
from qbench.exact.control.band.following import beyond_the_cutoffs
from qbench.exact.solvers.bands_state import ReducedState
from qbench.exact.solvers.joint import JointState, lab_matrix
from qbench.exact.solvers.truncated import on_the_mode
from qbench.model import algebra
from qbench.model.subsystems import Subsystems
from qbench.model.terms import IDENTITY, NUMBER, Operator, Term

_FINER = 30  # the tolerance of the solution that is made to check the first
_MARGIN = 2  # on the difference between two solutions
_UNSEEN = 0.03  # of rtol: no value is credited with more accuracy
_FAINT = 1e-4  # of an operator's own size: a smaller value is held only to rtol times this
_ROUNDING = 1e-12  # of that size


class Solved(NamedTuple):
    joint: JointState
    origin: complex
    level_count: int

    def expect(self, terms: Operator) -> complex:
        return self.joint.expect(self._about_the_origin(terms))

    def unknown(self, terms: Operator) -> float:
        return self.joint.unknown(self._about_the_origin(terms))

    def _about_the_origin(self, terms: Operator) -> Operator:
        return algebra.displaced(terms, complex(self.origin)) if self.origin else terms

    def clipped(self, terms: Operator, cutoffs: tuple[int, ...]) -> complex:
        """The value of an operator that is not recognised."""
        return self.joint.expect(terms) if cutoffs[1:] else self.within(terms, *cutoffs)[0]

    def past(self, cutoffs: tuple[int, ...], highest: int) -> Array:
        """What `beyond` gives, summed over the modes."""
        if isinstance(self.joint, ReducedState):
            bands = self.joint.bands
            reduced = (bands.reduced(self.joint.whole, index) for index in range(len(cutoffs)))
            return beyond_the_cutoffs([band.populations(state)[None] for band, state in reduced], cutoffs)[:, 0]
        return self.beyond(self.within((), *cutoffs)[1], highest)

    def within(self, terms: Operator, cutoff: int) -> tuple[complex, Array]:
        """The value within a cutoff, and P(n) there."""
        rho = lab_matrix(self.joint, self.origin, self.level_count, cutoff)
        blocks = rho.reshape(self.level_count, cutoff, self.level_count, cutoff)
        modes = (on_the_mode(term.factors[0], cutoff).toarray() for term in terms)
        value = sum(
            np.einsum("ji,nm,imjn->", term.matrix, mode, blocks) for term, mode in zip(terms, modes, strict=True)
        )
        return complex(value), np.einsum("imim->m", blocks).real

    def beyond(self, inside: Array, highest: int) -> Array:
        """Σ P(n) (n/(cutoff − 1))^power past the cutoff, for each power, from the moments and from P(n) inside."""
        sums = []
        weights: algebra.Weights = {IDENTITY: 1}
        n = np.arange(len(inside))
        for power in range(highest + 1):
            moment = self.expect(
                tuple(Term(one * np.eye(self.level_count), (factor,)) for factor, one in weights.items())
            )
            sums.append(abs(moment.real - inside @ n**power) / max(n[-1], 1) ** power)
            weights = algebra.times(weights, {NUMBER: 1})
        return np.array(sums)


@dataclass(eq=False)
class Expectations:
    """It solves again, at a finer tolerance, only when an observable needs that."""

    subsystems: Subsystems
    rtol: float
    quanta: float
    solve: Callable[[float], Solved]
    """From another rtol."""
    own: Solved
    rival: Solved | None
    """A coarser solution, if the solver kept one."""
    least_error: float
    """Relative: that of n_f, where it missed the tolerance."""
    _finer: list[Solved] = field(default_factory=list)

    def _second_pair(self) -> tuple[Solved, Solved]:
        """The better solution first."""
        if not self._finer:
            try:
                self._finer = [self.solve(self.rtol / _FINER), self.own]
            except QbenchError:
                self._finer = [self.own, self.rival or self.solve(min(self.rtol * _FINER, 0.1))]
        return self._finer[0], self._finer[1]

    def of(self, operator: Any) -> tuple[float | complex, float]:
        """The value, and its error."""
        from qbench.script.observables import read_observable

        observable = read_observable("The operator", operator, self.subsystems)
        terms = observable.terms
        clipping = observable.clipping

        def value_in(solved: Solved) -> complex:
            return solved.clipped(terms, clipping.cutoffs) if clipping else solved.expect(terms)

        size = clipping.norm if clipping else algebra.typical_size(terms, self.quanta)

        def compared(better: Solved, other: Solved) -> tuple[complex, float]:
            value = value_in(better)
            scale = max(abs(value), _FAINT * size)
            floor = _UNSEEN * self.rtol * scale + _ROUNDING * size + self.least_error * max(scale, size)
            floor += 0.0 if clipping else better.unknown(terms)
            return value, _MARGIN * abs(value - value_in(other)) + floor

        value, error = compared(self.own, self.rival) if self.rival else (0j, np.inf)
        if not error <= (_MARGIN * self.rtol + self.least_error / _FAINT) * max(abs(value), _FAINT * size):
            value, error = compared(*self._second_pair())
        if clipping:
            error += float(clipping.error(self.own.past(clipping.cutoffs, clipping.power))) * (1 + self.rtol)
        return value.real if observable.is_hermitian else value, float(error)
