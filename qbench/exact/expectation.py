"""Expectation values in a steady state. Each is compared between two solutions, as n_f was."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.errors import QbenchError
from qbench.exact.control.band.edges import extent
from qbench.exact.solvers.band_state import BandState
from qbench.exact.solvers.bands_state import ReducedState
from qbench.exact.solvers.joint import JointState, lab_matrix
from qbench.exact.solvers.truncated import on_the_mode
from qbench.model import algebra
from qbench.model.subsystems import Subsystems
from qbench.model.tails import Tail
from qbench.model.terms import IDENTITY, NUMBER, Factor, FiniteMatrix, Operator, Term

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
        if isinstance(self.joint, ReducedState):
            return self.joint.expect(terms)
        value = self.joint.expect(self._about_the_origin(terms))
        finite = [term for term in terms if not algebra.normal_order(term.factors[0])]
        blocks = self._blocks(extent(finite)) if finite else np.zeros(0)
        for term in finite:
            mode = on_the_mode(term.factors[0], blocks.shape[1]).toarray()
            value += np.einsum("ji,nm,imjn->", term.matrix, mode, blocks)
        return value

    def unknown(self, terms: Operator) -> float:
        """What the parts of the state that were not kept could add."""
        is_finite = [isinstance(factor, FiniteMatrix) for term in terms for factor in term.factors]
        if not any(is_finite):
            return self.joint.unknown(self._about_the_origin(terms))
        ordered = [term for term in terms if all(map(algebra.normal_order, term.factors))]
        return self.unknown(tuple(ordered)) + sum(map(self._past_the_solution, terms))

    def _past_the_solution(self, term: Term) -> float:
        """A steep finite matrix may weigh levels that the solver had no need of. P(n) is extrapolated there."""
        total = 0.0
        for mode, factor in enumerate(term.factors):
            if isinstance(factor, FiniteMatrix):
                populations = np.abs(self.populations(mode, factor.size))
                count = len(np.trim_zeros(populations, "b"))
                decay = min(_decay(populations[:count]), 1)
                continued = populations[max(count - 2, 0) : count].sum() * decay ** np.arange(factor.size - count)
                total += abs(factor.matrix).sum(axis=1)[count:] @ continued
        return _MARGIN * total * float(np.abs(term.matrix).max())

    def _about_the_origin(self, terms: Operator) -> Operator:
        """Those that have a normal order."""
        ordered = tuple(term for term in terms if algebra.normal_order(term.factors[0]))
        return algebra.displaced(ordered, complex(self.origin)) if self.origin else ordered

    def _blocks(self, cutoff: int) -> Array:
        """ρ as [level, n, level, n]."""
        rho = lab_matrix(self.joint, self.origin, self.level_count, cutoff)
        return rho.reshape(self.level_count, cutoff, self.level_count, cutoff)

    def _all_populations(self, mode: int) -> Array | None:
        """P(n), if the solution has it in the user's own basis."""
        if isinstance(self.joint, ReducedState):
            band, state = self.joint.bands.reduced(self.joint.whole, mode)
            return band.populations(state)
        return (
            self.joint.band.populations(self.joint.state)
            if isinstance(self.joint, BandState) and not self.origin
            else None
        )

    def populations(self, mode: int, count: int) -> Array:
        """P(n) on the first levels of one mode."""
        whole = self._all_populations(mode)
        return np.einsum("imim->m", self._blocks(count)).real if whole is None else np.pad(whole, (0, count))[:count]

    def tail(self, tail: Tail) -> float:
        """From P(n) if that is known everywhere, and else from a moment of n less the part of it that lies inside."""
        inside = np.abs(self.populations(tail.mode, tail.last + 1))
        whole = self._all_populations(tail.mode)
        if tail.ratio > 1:
            growth = tail.ratio * _decay(np.trim_zeros(inside, "b"))
            if growth >= 1:
                return math.inf
            flat = self.tail(replace(tail, ratio=1.0))
            return max(
                flat + inside[-2:].sum() * growth / (1 - growth), 0.0 if whole is None else float(tail.of(whole))
            )
        if whole is not None:
            return float(tail.of(whole))
        weights: dict[Factor, complex] = {IDENTITY: 1}
        for _ in range(tail.power):
            weights = algebra.times(weights, {NUMBER: 1})
        moment = self.expect(tuple(Term(one * np.eye(self.level_count), (factor,)) for factor, one in weights.items()))
        beyond = (
            abs(moment.real - inside @ np.arange(len(inside), dtype=float) ** tail.power)
            / max(tail.last, 1) ** tail.power
        )
        return float(tail.of(inside) + beyond)


def _decay(populations: Array) -> float:
    """The ratio of P(n) from one level to the next, at its end. Pairs of levels allow for a state of one parity."""
    below = populations[-4:-2].sum()
    return math.sqrt(populations[-2:].sum() / below) if below > 0 else 0.0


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
        size = algebra.typical_size(terms, self.quanta)

        def compared(better: Solved, other: Solved) -> tuple[complex, float]:
            value = better.expect(terms)
            scale = max(abs(value), _FAINT * size)
            floor = _UNSEEN * self.rtol * scale + _ROUNDING * size + self.least_error * max(scale, size)
            floor += better.unknown(terms)
            return value, _MARGIN * abs(value - other.expect(terms)) + floor

        value, error = compared(self.own, self.rival) if self.rival else (0j, np.inf)
        if not error <= (_MARGIN * self.rtol + self.least_error / _FAINT) * max(abs(value), _FAINT * size):
            value, error = compared(*self._second_pair())
        for clipping in observable.clippings:
            error += clipping.error({tail: self.own.tail(tail) for tail in clipping.tails}) * (1 + self.rtol)
        return value.real if observable.is_hermitian else value, float(error)
