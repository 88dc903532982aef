"""The stationary state of a sparse generator, and how it responds to a load."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.errors import NotUniqueError
from qbench.exact.linalg.banded_lu import SingularError, factorised, lu_cost
from qbench.exact.linalg.gmres import StalledError
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.solvers.schur_preconditioner import Lattice, SchurPreconditioner
from qbench.model.limits import Cost, affordable, foresee, spend

Solve = Callable[[Array, float], Array]
"""From a load, and the relative residual that an iteration may leave."""
Solver = Callable[[Array], Solve]
"""From the sinks that are taken from the generator's diagonal."""
EPSILON = float(np.finfo(float).eps)
INVERSE_ITERATIONS = 4
SHARP = 1e-7
"""The residual of a solve that is refined once, and so reaches rounding."""
ROUGH = 1e-3
"""That of a solve for an estimate."""
_FIRST_LOOK = 1e-10  # of the fastest rate: the shift of an inverse iteration that finds a likely population
_LEAST_PIN = 1e-3  # of the largest population
_WORTH_ITERATING = 2.0  # seconds of a factorisation
_MANY_LEVELS = 6  # with fewer, it is the band's width that costs, and iterations are slow on a wide band


def not_unique() -> NotUniqueError:
    return NotUniqueError(
        "There is more than one steady state, or the way to it is too slow to be told from rounding. Something is "
        "conserved, such as parity, a dark state or the number of quanta, so the model remembers its start. Add a jump "
        "that breaks it, or use mesolve."
    )


def spend_if_allowed(cost: Cost, work: str) -> None:
    """A step that is refused is not charged, so that a smaller problem can still be tried in its place."""
    foresee(cost, work)
    spend(cost, work)


def random_signs(count: int, seed: int = 0) -> Array:
    """The same on every run."""
    return 2.0 * np.random.default_rng(seed).integers(2, size=count) - 1


@dataclass(frozen=True, eq=False)
class NullVector:
    state: Array
    per_heating: Array
    doubt: Array
    """What rounding, and the residual of an iteration, could add to it."""
    escape_rate: float
    relaxation_time: float
    """Roughly that of the slowest mode that decays. Between two wells, it is the time of switching."""
    condition: float
    """That time, multiplied by the fastest rate."""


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
    jump_rates: Array
    """The diagonal of Σ c†c, as [point, level]."""
    initial_level: int
    guess: Array | None
    work: str
    splittings: Sequence[Lattice] = ()
    """For several modes: the ways to part the slow from the fast, in the order in which to try them."""

    @cached_property
    def trace(self) -> Array:
        return np.bincount(self.lattice.populations.ravel(), minlength=len(self.absorption)).astype(float)

    @cached_property
    def fastest(self) -> float:
        return float(np.abs(self.generator.data).max(initial=0))

    @cached_property
    def probe(self) -> Array:
        """A load with a share in every mode, even in one that only coherences show, as between the wells ±α."""
        return np.where(self.trace, 1.0, random_signs(len(self.trace)))

    def solved(self) -> NullVector:
        cost = lu_cost(self.generator)
        has_many_levels = self.lattice.populations.shape[1] >= _MANY_LEVELS
        splittings = self.splittings or ([self.lattice] if has_many_levels else [])
        for lattice in splittings if cost.seconds > _WORTH_ITERATING else ():
            can_factorise = affordable(cost)
            patience = cost.seconds if can_factorise else math.inf
            try:
                return self._by(
                    partial(SchurPreconditioner, self.generator, lattice=lattice, work=self.work, patience=patience),
                    SHARP,
                )
            except StalledError:
                if lattice is splittings[-1] and not can_factorise:
                    raise
        return self._by(self._factorised, 0.0)

    def _factorised(self, sinks: Array) -> Solve:
        spend_if_allowed(lu_cost(self.generator), self.work)
        try:
            solve = factorised(sparse.csr_array(self.generator - sparse.diags_array(sinks)))
        except SingularError:
            raise not_unique() from None
        return lambda rhs, rtol: solve(rhs)

    def _likely(self, solver: Solver) -> Array:
        if self.guess is not None:
            return self.guess
        look = solver(self.absorption + _FIRST_LOOK * self.fastest)
        start = np.zeros(len(self.absorption))
        start[self.lattice.populations[0, self.initial_level]] = 1
        return look(look(start, ROUGH), ROUGH)

    def _escape_rate(self, state: Array) -> float:
        return float(abs(self.absorption * self.trace @ state / (self.trace @ state)))

    def _gross_flow(self, state: Array) -> Array:
        """The sum of the sizes of the terms in each row of Lx.

        A dephasing cancels on the populations, and so does not show in L. It rounds the rates beside it all the same.
        """
        flow = abs(self.generator) @ np.abs(state)
        flow[self.lattice.populations] += self.jump_rates * np.abs(state[self.lattice.populations])
        return flow

    def _relaxation_time(self, response: Callable[[Array], Array], state: Array) -> float:
        """By two steps of inverse iteration, among the modes without a trace."""
        mode = response(self.probe - (self.trace @ self.probe) * state)
        return float(np.abs(response(mode / (np.abs(mode).max() or 1))).max())

    def _by(self, solver: Solver, rtol: float) -> NullVector:
        generator = self.generator
        trace = self.trace
        fastest = self.fastest
        state = self._likely(solver)
        for _ in range(2):
            pin = np.zeros(len(trace))
            pin[np.argmax(np.abs(state) * trace)] = 1
            solve = solver(self.absorption + fastest * pin)
            state = solve(-fastest * pin, SHARP)
            if state @ pin > _LEAST_PIN * np.abs(state * trace).max():
                break

        def residual(state: Array, escape_rate: float) -> Array:
            # The pin's source is 1 for each unit of its population, so it cancels the sink.
            return generator @ state + (escape_rate - self.absorption) * state + fastest * pin * (1 - state @ pin)

        escape_rate = 0.0
        for _ in range(INVERSE_ITERATIONS if self.absorption.any() else 1):
            state = state - solve(residual(state, escape_rate), SHARP)
            escape_rate = self._escape_rate(state)
        total = trace @ state

        def response(rhs: Array, rtol: float = ROUGH) -> Array:
            change = solve(-rhs / total, rtol)
            return change - (trace @ change) * state / total

        # Each sum in L rounds. At worst that leaks probability at the same rate everywhere.
        leaks = EPSILON * self._gross_flow(state)
        doubt = np.abs(response(trace * leaks))
        if rtol:
            doubt += np.abs(response(residual(state, escape_rate)))
            # An iteration's solves are dear, so one must do: the mean time to reach the pin from any population.
            time = float(abs(trace @ solve(trace, ROUGH)) / trace.sum())
        else:
            doubt += np.abs(response((self.probe - trace) * leaks))
            time = self._relaxation_time(lambda rhs: response(total * rhs), state / total)
        return NullVector(
            state / total, response(self.heating @ state, SHARP), doubt, escape_rate, time, time * fastest
        )
