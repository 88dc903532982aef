"""The stationary state of a sparse generator, its response to heating, and an estimate of its rounding error.

L conserves probability, so it is singular. Let e select one large population, and let f be the fastest rate. Then

    (L − f e eᵀ) x = −f e

is regular, and its solution obeys L x = 0 with eᵀx = 1. This *pin* keeps L banded, which a dense row for the trace
would not. The system is solved by LU factorisation, or by the iteration in `schur_preconditioner`. `band_state` and
`bands_state` pose the problem, and `refined_null_vector` takes over where double precision is not enough.
"""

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
"""A linear solve. It takes a right-hand side, and the relative residual that an iteration may leave."""
Solver = Callable[[Array], Solve]
"""A map from a vector of sinks to the `Solve` of L − diag(sinks)."""
EPSILON = float(np.finfo(float).eps)
INVERSE_ITERATIONS = 4
TIGHT_RTOL = 1e-7
"""The relative residual of an accurate solve. After one step of refinement, the residual is near rounding."""
LOOSE_RTOL = 1e-3
"""The relative residual of a solve that serves only for an estimate."""
_GUESS_SHIFT = 1e-10  # relative to the fastest rate: the shift of the inverse iteration that finds a large population
_LEAST_PIN = 1e-3  # relative to the largest population; a smaller pinned population is replaced
_WORTH_ITERATING = 2.0  # the seconds of a factorisation above which an iteration is tried first
_MANY_LEVELS = 6  # with fewer, the cost comes from the band's width, and iterations are slow on a wide band


def not_unique() -> NotUniqueError:
    return NotUniqueError(
        "There is more than one steady state, or the way to it is too slow to be told from rounding. Something is "
        "conserved, such as parity, a dark state or the number of quanta, so the model remembers its start. Add a jump "
        "that breaks it, or use mesolve."
    )


def spend_if_allowed(cost: Cost, work: str) -> None:
    """Charge a step's cost only if it is within the limits, so that after a refusal a smaller one can be tried."""
    foresee(cost, work)
    spend(cost, work)


def random_signs(count: int, seed: int = 0) -> Array:
    """Return pseudo-random values ±1, which are the same on every run."""
    return 2.0 * np.random.default_rng(seed).integers(2, size=count) - 1


@dataclass(frozen=True, eq=False)
class NullVector:
    """A stationary state with the trace 1, its derivative by the heating rate, its error and its time scales."""

    state: Array
    per_heating: Array
    rounding_bound: Array
    """For each entry of the state, the error that rounding and the residual of an iteration could cause."""
    escape_rate: float
    relaxation_time: float
    """Roughly the decay time of the slowest mode. Between two wells, it is the time of switching."""
    condition: float
    """That time multiplied by the fastest rate, which estimates the condition number."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Stationary:
    """The problem L x = 0, to be solved with one large population pinned to 1.

    `absorption` holds a rate of loss for each unknown. If any is positive, the answer is the slowest-decaying mode,
    (L − diag(absorption)) x = −κ x, with the escape rate κ. `heating` is ∂L/∂h, `guess` is an approximate state, and
    `work` names the problem in messages.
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
    """For several modes, the partitions into slow and fast unknowns, in the order in which to try them."""

    @cached_property
    def trace(self) -> Array:
        """The row whose product with a state is its trace."""
        return np.bincount(self.lattice.populations.ravel(), minlength=len(self.absorption)).astype(float)

    @cached_property
    def fastest(self) -> float:
        return float(np.abs(self.generator.data).max(initial=0))

    @cached_property
    def probe(self) -> Array:
        """A right-hand side that excites every mode, even one that only coherences show, as between the wells ±α."""
        return np.where(self.trace, 1.0, random_signs(len(self.trace)))

    def solved(self) -> NullVector:
        """Solve by factorisation, or first try the iteration if that would be slow and there are many levels or modes.

        Each partition into slow and fast unknowns may take as long as the factorisation would. If all stall, L is
        factorised after all, provided that the limits allow it.
        """
        cost = lu_cost(self.generator)
        has_many_levels = self.lattice.populations.shape[1] >= _MANY_LEVELS
        splittings = self.splittings or ([self.lattice] if has_many_levels else [])
        for lattice in splittings if cost.seconds > _WORTH_ITERATING else ():
            can_factorise = affordable(cost)
            patience = cost.seconds if can_factorise else math.inf
            try:
                return self._by(
                    partial(SchurPreconditioner, self.generator, lattice=lattice, work=self.work, patience=patience),
                    TIGHT_RTOL,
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

    def _guess(self, solver: Solver) -> Array:
        """Return the given guess, or else take two steps of inverse iteration from the vacuum and the initial level."""
        if self.guess is not None:
            return self.guess
        solve = solver(self.absorption + _GUESS_SHIFT * self.fastest)
        start = np.zeros(len(self.absorption))
        start[self.lattice.populations[0, self.initial_level]] = 1
        return solve(solve(start, LOOSE_RTOL), LOOSE_RTOL)

    def _escape_rate(self, state: Array) -> float:
        return float(abs(self.absorption * self.trace @ state / (self.trace @ state)))

    def _absolute_flow(self, state: Array) -> Array:
        """Return the sum of the absolute values of the terms in each row of L x, to which its rounding is proportional.

        A dephasing cancels on the populations, and so does not show in L. It still rounds the rates that are summed
        with it, so the jump rates are added there.
        """
        flow = abs(self.generator) @ np.abs(state)
        flow[self.lattice.populations] += self.jump_rates * np.abs(state[self.lattice.populations])
        return flow

    def _relaxation_time(self, response: Callable[[Array], Array], state: Array) -> float:
        """Estimate the slowest decay time by two steps of inverse iteration among the modes without a trace."""
        mode = response(self.probe - (self.trace @ self.probe) * state)
        return float(np.abs(response(mode / (np.abs(mode).max() or 1))).max())

    def _by(self, solver: Solver, rtol: float) -> NullVector:
        """Find the null vector with this linear solver. `rtol` is 0 if the solver is direct.

        The largest population of the guess is pinned, and the pin is moved once if that population proves small. One
        step of iterative refinement follows. With absorption there are several steps of inverse iteration instead, each
        of which updates the escape rate.

        The same solver gives the response y to a source b, from L y = −b with Tr y = 0. The source (∂L/∂h) x gives the
        derivative by the heating. A leak of ε |L| |x| gives the rounding error, to which an iterative solver adds the
        response to its residual.
        """
        generator = self.generator
        trace = self.trace
        fastest = self.fastest
        state = self._guess(solver)
        for _ in range(2):
            pin = np.zeros(len(trace))
            pin[np.argmax(np.abs(state) * trace)] = 1
            solve = solver(self.absorption + fastest * pin)
            state = solve(-fastest * pin, TIGHT_RTOL)
            if state @ pin > _LEAST_PIN * np.abs(state * trace).max():
                break

        def residual(state: Array, escape_rate: float) -> Array:
            # The pin's source is 1 for each unit of its population, so it cancels the sink.
            return generator @ state + (escape_rate - self.absorption) * state + fastest * pin * (1 - state @ pin)

        escape_rate = 0.0
        for _ in range(INVERSE_ITERATIONS if self.absorption.any() else 1):
            state = state - solve(residual(state, escape_rate), TIGHT_RTOL)
            escape_rate = self._escape_rate(state)
        total = trace @ state

        def response(rhs: Array, rtol: float = LOOSE_RTOL) -> Array:
            change = solve(-rhs / total, rtol)
            return change - (trace @ change) * state / total

        # Each sum in L rounds. At worst that leaks probability at the same rate everywhere.
        leaks = EPSILON * self._absolute_flow(state)
        rounding_bound = np.abs(response(trace * leaks))
        if rtol:
            rounding_bound += np.abs(response(residual(state, escape_rate)))
            # Iterative solves are costly, so use just one: the mean time to reach the pin from any population.
            time = float(abs(trace @ solve(trace, LOOSE_RTOL)) / trace.sum())
        else:
            rounding_bound += np.abs(response((self.probe - trace) * leaks))
            time = self._relaxation_time(lambda rhs: response(total * rhs), state / total)
        return NullVector(
            state / total, response(self.heating @ state, TIGHT_RTOL), rounding_bound, escape_rate, time, time * fastest
        )
