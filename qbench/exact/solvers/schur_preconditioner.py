"""Iterative solves for a band that is too thick to factorise, as with many levels or several modes.

The populations P(n), summed over the levels, change slowly. All else follows them quickly, and is relaxed by iteration,
with the levels' own equations as the preconditioner. What that leaves is a rate equation for P, the Schur complement,
which is small enough to factorise. Both together precondition Saad's flexible GMRES on the whole equation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qbench.aliases import Array
from qbench.exact.linalg.banded_lu import SingularError, factorised, half_widths, lu_cost
from qbench.exact.linalg.gmres import StalledError, gmres
from qbench.exact.linalg.matrix import Matrix
from qbench.model.limits import Cost, spend

_REACH = 2  # of the rate equation, in quanta of each mode. Longer jumps are left to the outer iteration
_RESONANT_REACH = 1  # the same with slow coherences, whose further coordinates each multiply the probes
_PROBE_RTOL = 1e-3
_FAST_RTOL = 1e-2
_FAST_STEPS = 60
_OUTER_STEPS = 40
_AN_ENTRY = Cost(2e-6, 3e-7)  # of the generator, to split it and to factorise its blocks


class Lattice(NamedTuple):
    blocks: Array
    """For each unknown, a label that it shares with those that differ only in their levels."""
    populations: Array
    """Their indices, as [point, level]."""
    quanta: Array
    """The Fock numbers, as [point, mode]. Any coherences follow, and all points then have further coordinates."""
    coherences: Array | None = None
    """The indices of those that are as slow as the populations, as [point, level]."""
    homes: Array | None = None
    """For each of these, the nearest population's point."""
    has_long_blocks: bool = False
    """Whether a whole mode counts among the levels."""


def level_sums(populations: Array, size: int) -> Matrix:
    """It moves the entries of all other levels to that of the first. The indices are given as [point, level]."""
    others = populations[:, 1:]
    places = np.repeat(populations[:, 0], others.shape[1]), others.ravel()
    return sparse.csr_array((np.ones(others.size), places), shape=(size, size))


class SchurPreconditioner:
    """Solves (L − diag(sinks)) x = load. It gives up once it has worked for about `patience` seconds."""

    def __init__(self, generator: Matrix, sinks: Array, lattice: Lattice, work: str, patience: float) -> None:
        size = generator.shape[0]
        blocks, populations, quanta, coherences, homes, has_long_blocks = lattice
        self._population_count = len(populations)
        self._homes = np.arange(len(populations))
        self._reach = _REACH
        if coherences is not None:
            populations = np.r_[populations, coherences]
            self._homes = np.r_[self._homes, homes]
            self._reach = _RESONANT_REACH
        self._work = work
        self._patience = patience
        self._slow = populations[:, 0]
        self._fast = np.setdiff1d(np.arange(size), self._slow)
        summing = level_sums(populations, size)
        # P takes the place of the first level's population, and the sum of the equations that of its equation.
        self._summed = sparse.eye_array(size) + summing
        self._unsummed = sparse.eye_array(size) - summing
        flows = sparse.csr_array(self._summed @ generator @ self._unsummed)
        losses = sparse.csr_array(self._summed @ sparse.diags_array(sinks) @ self._unsummed)
        self._matrix = sparse.csr_array(flows - losses)
        spend(_AN_ENTRY.times(self._matrix.nnz, self._matrix.nnz), work)
        self._to_slow = self._matrix[self._slow][:, self._fast]
        self._to_fast = self._matrix[self._fast][:, self._slow]
        self._among_fast = self._matrix[self._fast][:, self._fast]
        if has_long_blocks:
            self._on_blocks, stored = _long_block_inverse(
                generator - sparse.diags_array(sinks), lattice, self._fast, work
            )
        else:
            self._on_blocks, stored = _block_inverse(self._among_fast, blocks[self._fast])
        self._a_step = Cost(
            1e-4 + 1.5e-9 * (stored + self._matrix.nnz) + 2e-8 * size,
            1.2e-8 * (stored + 5 * self._matrix.nnz) + 1.6e-8 * size * (_FAST_STEPS + _OUTER_STEPS),
        )
        rates = self._rate_equation(flows[self._slow], losses[self._slow], quanta)
        self._scale = np.ones(size)
        self._scale[self._slow] = np.abs(self._among_fast.diagonal()).mean() / np.abs(rates.diagonal()[self._homes])
        try:
            self._on_slow = splu(sparse.csc_array(rates)).solve
        except RuntimeError:
            raise StalledError("The rate equation for P(n) is singular.") from None

    def _relaxed(self, rhs: Array, rtol: float) -> Array:
        def step(vector: Array) -> Array:
            spend(self._a_step, self._work)
            self._patience -= self._a_step.seconds
            if self._patience < 0:
                raise StalledError(f"{self._work} converges too slowly.")
            return self._on_blocks(vector)

        return gmres(self._among_fast.dot, step, rhs, rtol, _FAST_STEPS)[0]

    def _following(self, slow: Array, rtol: float) -> Array:
        """The fast unknowns that belong to these populations."""
        rhs = -(self._to_fast @ slow)
        # The levels' own settling is far larger than what drives P, so it must not set the tolerance.
        settled = self._on_blocks(rhs)
        return settled + self._relaxed(rhs - self._among_fast @ settled, rtol)

    def _rate_equation(self, flows: Matrix, losses: Matrix, quanta: Array) -> Matrix:
        """By probing: points that lie far enough apart are filled at once, as for a sparse Jacobian."""
        period = 2 * self._reach + 1
        shape = tuple(quanta.max(axis=0) + 1)
        point_at = np.full(shape, -1)
        point_at[tuple(quanta.T)] = np.arange(len(quanta))
        parts = []
        for colour in np.unique(quanta % period, axis=0):
            state = np.zeros(self._matrix.shape[0])
            state[self._slow] = np.all(quanta % period == colour, axis=1)
            state[self._fast] = self._following(state[self._slow], _PROBE_RTOL)
            sources = quanta + (colour - quanta + self._reach) % period - self._reach
            rows = np.flatnonzero(np.all((sources >= 0) & (sources < shape), axis=1))
            rows = rows[point_at[tuple(sources[rows].T)] >= 0]
            parts.append(((flows @ state)[rows], (losses @ state)[rows], rows, point_at[tuple(sources[rows].T)]))
        flow, loss, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        rates = sparse.csr_array((flow - loss, (rows, columns)), shape=(len(quanta),) * 2)
        # What the probes miss must not leak probability.
        leaks = np.bincount(columns, flow * (rows < self._population_count), len(quanta))
        return rates - sparse.csr_array((leaks, (self._homes, np.arange(len(quanta)))), shape=rates.shape)

    def _preconditioned(self, rhs: Array) -> Array:
        rhs = rhs / self._scale
        change = np.empty_like(rhs)
        fast = self._relaxed(rhs[self._fast], _FAST_RTOL)
        change[self._slow] = self._on_slow(rhs[self._slow] - self._to_slow @ fast)
        change[self._fast] = fast + self._following(change[self._slow], _FAST_RTOL)
        return change

    def __call__(self, rhs: Array, rtol: float) -> Array:
        solution, residual = gmres(
            lambda vector: self._scale * (self._matrix @ vector),
            self._preconditioned,
            self._scale * (self._summed @ rhs),
            rtol,
            _OUTER_STEPS,
        )
        if residual > math.sqrt(rtol):
            raise StalledError(f"{self._work} stalls at a residual of {residual:.1e}.")
        return self._unsummed @ solution


def _within_blocks(matrix: Matrix, blocks: Array) -> Matrix:
    entries = sparse.coo_array(matrix)
    inside = blocks[entries.row] == blocks[entries.col]
    return Matrix((entries.data[inside], (entries.row[inside], entries.col[inside])), shape=matrix.shape)


def _long_block_inverse(
    matrix: Matrix, lattice: Lattice, fast: Array, work: str
) -> tuple[Callable[[Array], Array], int]:
    """Each block is a band. Holding P, and not its first term, adds a dense row: Sherman and Morrison's formula."""
    rows = _within_blocks(matrix, lattice.blocks)[fast]
    labels = np.unique(lattice.blocks[fast], return_inverse=True)[1]
    order = np.argsort(labels, kind="stable")
    banded = Matrix(rows[:, fast][order][:, order])
    spend(lu_cost(banded), work)
    try:
        factors = factorised(banded)
    except SingularError:
        raise StalledError("The levels and a mode do not relax by themselves.") from None
    back = np.argsort(order)
    in_the_sum = np.isin(fast, lattice.populations)
    following = factors(rows[:, lattice.populations[:, 0]].sum(axis=1)[order])[back]
    gains = 1 - np.bincount(labels, following * in_the_sum)

    def solve(rhs: Array) -> Array:
        first = factors(rhs[order])[back]
        return first + following * (np.bincount(labels, first * in_the_sum) / gains)[labels]

    return solve, banded.shape[0] * 2 * max(half_widths(banded))


def _block_inverse(matrix: Matrix, blocks: Array) -> tuple[Callable[[Array], Array], int]:
    """With the number of entries that it stores."""
    diagonal = sparse.csc_array(_within_blocks(matrix, blocks))
    try:
        factors = splu(diagonal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:
        raise StalledError("The levels do not relax by themselves.") from None
    return factors.solve, factors.nnz
