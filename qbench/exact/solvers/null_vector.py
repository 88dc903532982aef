"""The stationary state of a sparse generator, and how it responds to a load."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import NotUniqueError
from qbench.exact.solvers.banded_lu import SingularError, factorised, lu_cost
from qbench.exact.solvers.gmres import StalledError
from qbench.exact.solvers.slow_and_fast import Lattice, SlowAndFast
from qbench.exact.solvers.truncated import Matrix
from qbench.model.limits import affordable, spend

Solve = Callable[[Array, float], Array]
"""From a load, and the relative residual that an iteration may leave."""
_ROUNDING = float(np.finfo(float).eps)
_SLOWEST = 1e-14  # of the fastest rate: a slower relaxation cannot be told from none
_FIRST_LOOK = 1e-10  # of the fastest rate: the shift of an inverse iteration that finds a likely population
_LEAST_PIN = 1e-3  # of the largest population
_INVERSE_ITERATIONS = 4
_SHARP = 1e-7  # the residual of a solve that is refined once, and so reaches rounding
_ROUGH = 1e-3  # that of a solve for an estimate
_WORTH_ITERATING = 2.0  # seconds of a factorisation
_MANY_LEVELS = 6  # with fewer, it is the band's width that costs, and iterations are slow on a wide band


def not_unique() -> NotUniqueError:
    return NotUniqueError(
        "There is more than one steady state, or the way to it is too slow to be told from rounding. Something is "
        "conserved, such as parity, a dark state or the number of quanta, so the model remembers its start. Add a jump "
        "that breaks it, or use mesolve."
    )


@dataclass(frozen=True, eq=False)
class NullVector:
    state: Array
    per_heating: Array
    doubt: Array
    """What rounding, and the residual of an iteration, could add to it."""
    escape_rate: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Stationary:
    """Lx = 0, with one likely population held at 1.

    A sink and an equal source on that population make L regular and keep its band. With `absorption`, the answer is the
    slowest mode, by inverse iteration.
    """

    generator: Matrix
    heating: Matrix
    lattice: Lattice
    absorption: Array
    initial_level: int
    guess: Array | None
    work: str
    splittings: Sequence[Lattice] = ()
    """For several modes: the ways to part the slow from the fast, in the order in which to try them."""

    def solved(self) -> NullVector:
        cost = lu_cost(self.generator)
        has_many_levels = self.lattice.populations.shape[1] >= _MANY_LEVELS
        splittings = self.splittings or ([self.lattice] if has_many_levels else [])
        for lattice in splittings if cost.seconds > _WORTH_ITERATING else ():
            can_factorise = affordable(cost)
            patience = cost.seconds if can_factorise else math.inf
            try:
                return self._by(
                    partial(SlowAndFast, self.generator, lattice=lattice, work=self.work, patience=patience), _SHARP
                )
            except StalledError:
                if lattice is splittings[-1] and not can_factorise:
                    raise
        return self._by(self._factorised, 0.0)

    def _factorised(self, sinks: Array) -> Solve:
        spend(lu_cost(self.generator), self.work)
        try:
            solve = factorised(sparse.csr_array(self.generator - sparse.diags_array(sinks)))
        except SingularError:
            raise not_unique() from None
        return lambda load, rtol: solve(load)

    def _likely(self, solver: Callable[[Array], Solve], fastest: float) -> Array:
        if self.guess is not None:
            return self.guess
        look = solver(self.absorption + _FIRST_LOOK * fastest)
        start = np.zeros(len(self.absorption))
        start[self.lattice.populations[0, self.initial_level]] = 1
        return look(look(start, _ROUGH), _ROUGH)

    def _by(self, solver: Callable[[Array], Solve], rtol: float) -> NullVector:
        generator = self.generator
        trace = np.bincount(self.lattice.populations.ravel(), minlength=len(self.absorption)).astype(float)
        fastest = float(np.abs(generator.data).max(initial=0))
        state = self._likely(solver, fastest)
        for _ in range(2):
            pin = np.zeros(len(trace))
            pin[np.argmax(np.abs(state) * trace)] = 1
            solve = solver(self.absorption + fastest * pin)
            state = solve(-fastest * pin, _SHARP)
            if state @ pin > _LEAST_PIN * np.abs(state * trace).max():
                break
        # From any population, the mean time to reach the pin. It is endless if another state is stationary.
        if not abs(trace @ solve(trace, _ROUGH)) / trace.sum() * fastest * _SLOWEST < 1:
            raise not_unique()

        def residual(state: Array, escape_rate: float) -> Array:
            # The pin's source is 1 for each unit of its population, so it cancels the sink.
            return generator @ state + (escape_rate - self.absorption) * state + fastest * pin * (1 - state @ pin)

        escape_rate = 0.0
        for _ in range(_INVERSE_ITERATIONS if self.absorption.any() else 1):
            state = state - solve(residual(state, escape_rate), _SHARP)
            escape_rate = abs(self.absorption * trace @ state / (trace @ state))
        total = trace @ state

        def response(load: Array, rtol: float) -> Array:
            change = solve(-load / total, rtol)
            return change - (trace @ change) * state / total

        # Each sum in L rounds. At worst that leaks probability at the same rate everywhere.
        doubt = np.abs(response(_ROUNDING * trace * (abs(generator) @ np.abs(state)), _ROUGH))
        if rtol:
            doubt += np.abs(response(residual(state, escape_rate), _ROUGH))
        return NullVector(state / total, response(self.heating @ state, _SHARP), doubt, escape_rate)
