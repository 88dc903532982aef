"""An iterative solver for a generator that is too costly to factorise, as with many levels or several modes.

The populations P(n), summed over the levels, are slow unknowns s. All others are fast unknowns f, which follow them
adiabatically. Eliminating the fast ones from a matrix A leaves the Schur complement

    S = A_ss − A_sf A_ff⁻¹ A_fs,

which is a rate equation for P(n), and is small enough to factorise. A_ff is inverted approximately by an inner GMRES,
with the levels' own equations as a block-Jacobi preconditioner. This block elimination preconditions an outer GMRES on
the whole equation. It varies from step to step, so the outer iteration is the flexible one of Saad, "A flexible
inner-outer preconditioned GMRES algorithm" (1993). `null_vector` uses this in place of a factorisation.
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

_PROBED_RANGE = 2  # the longest jump of the rate equation, in quanta. Longer ones are left to the outer iteration
_RESONANT_PROBED_RANGE = 1  # the same with slow coherences, whose further coordinates each multiply the probes
_PROBE_RTOL = 1e-3
_FAST_RTOL = 1e-2
_FAST_STEPS = 60
_OUTER_STEPS = 40
_ENTRY_COST = Cost(2e-6, 3e-7)  # of one entry of the generator, to split it and to factorise its blocks


class Lattice(NamedTuple):
    """A partition of the unknowns into slow and fast ones.

    Each slow unknown is a sum over the levels, and is a point on a lattice whose coordinates are Fock numbers.
    """

    blocks: Array
    """For each unknown, the label of its diagonal block: the pairs (m, n) and (n, m), with all their levels."""
    populations: Array
    """The indices of the populations, as [point, level]."""
    quanta: Array
    """The Fock numbers, as [point, mode]. Any coherences follow, and all points then have further coordinates."""
    coherences: Array | None = None
    """The indices of the coherences that are as slow as the populations, as [point, level]."""
    nearest_populations: Array | None = None
    """For each slow coherence, the point of the nearest population."""
    has_long_blocks: bool = False
    """Whether a whole mode is treated as part of the few-level system, which makes each block a large band."""


def level_sums(populations: Array, size: int) -> Matrix:
    """Return the matrix that sums, at each point, the entries of all other levels into that of the first.

    The indices are given as [point, level].
    """
    others = populations[:, 1:]
    places = np.repeat(populations[:, 0], others.shape[1]), others.ravel()
    return sparse.csr_array((np.ones(others.size), places), shape=(size, size))


class SchurPreconditioner:
    """Solve (L − diag(sinks)) x = b by flexible GMRES, preconditioned by block elimination of the fast unknowns.

    It raises `StalledError` if the iteration stalls, or once its estimated work exceeds `patience` seconds.
    """

    def __init__(self, generator: Matrix, sinks: Array, lattice: Lattice, work: str, patience: float) -> None:
        size = generator.shape[0]
        blocks, populations, quanta, coherences, nearest_populations, has_long_blocks = lattice
        self._population_count = len(populations)
        self._homes = np.arange(len(populations))
        self._probed_range = _PROBED_RANGE
        if coherences is not None:
            populations = np.r_[populations, coherences]
            self._homes = np.r_[self._homes, nearest_populations]
            self._probed_range = _RESONANT_PROBED_RANGE
        self._work = work
        self._seconds_left = patience
        self._slow = populations[:, 0]
        self._fast = np.setdiff1d(np.arange(size), self._slow)
        summing = level_sums(populations, size)
        # P replaces the first level's population, and the sum of the levels' equations replaces its equation.
        self._summed = sparse.eye_array(size) + summing
        self._unsummed = sparse.eye_array(size) - summing
        flows = sparse.csr_array(self._summed @ generator @ self._unsummed)
        losses = sparse.csr_array(self._summed @ sparse.diags_array(sinks) @ self._unsummed)
        self._matrix = sparse.csr_array(flows - losses)
        spend(_ENTRY_COST.times(self._matrix.nnz, self._matrix.nnz), work)
        self._to_slow = self._matrix[self._slow][:, self._fast]
        self._to_fast = self._matrix[self._fast][:, self._slow]
        self._among_fast = self._matrix[self._fast][:, self._fast]
        if has_long_blocks:
            self._on_blocks, stored = _long_block_inverse(
                generator - sparse.diags_array(sinks), lattice, self._fast, work
            )
        else:
            self._on_blocks, stored = _block_inverse(self._among_fast, blocks[self._fast])
        self._step_cost = Cost(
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

    def _solve_fast(self, rhs: Array, rtol: float) -> Array:
        """Return about A_ff⁻¹ rhs, by GMRES with the block-Jacobi preconditioner."""

        def step(vector: Array) -> Array:
            spend(self._step_cost, self._work)
            self._seconds_left -= self._step_cost.seconds
            if self._seconds_left < 0:
                raise StalledError(f"{self._work} converges too slowly.")
            return self._on_blocks(vector)

        return gmres(self._among_fast.dot, step, rhs, rtol, _FAST_STEPS)[0]

    def _fast_response(self, slow: Array, rtol: float) -> Array:
        """Return −A_ff⁻¹ A_fs slow, the fast unknowns that are stationary at these values of the slow ones."""
        rhs = -(self._to_fast @ slow)
        # The response within the blocks is far larger than the part that drives P, so it must not set the tolerance.
        first_guess = self._on_blocks(rhs)
        return first_guess + self._solve_fast(rhs - self._among_fast @ first_guess, rtol)

    def _rate_equation(self, flows: Matrix, losses: Matrix, quanta: Array) -> Matrix:
        """Approximate the Schur complement by probing, as a sparse Jacobian is found by colouring its columns.

        S is assumed to couple only points within the probed range. Points whose coordinates agree modulo twice that
        range plus one then affect different rows, so one product with S gives all their columns.
        """
        period = 2 * self._probed_range + 1
        shape = tuple(quanta.max(axis=0) + 1)
        point_at = np.full(shape, -1)
        point_at[tuple(quanta.T)] = np.arange(len(quanta))
        parts = []
        for colour in np.unique(quanta % period, axis=0):
            state = np.zeros(self._matrix.shape[0])
            state[self._slow] = np.all(quanta % period == colour, axis=1)
            state[self._fast] = self._fast_response(state[self._slow], _PROBE_RTOL)
            sources = quanta + (colour - quanta + self._probed_range) % period - self._probed_range
            rows = np.flatnonzero(np.all((sources >= 0) & (sources < shape), axis=1))
            rows = rows[point_at[tuple(sources[rows].T)] >= 0]
            parts.append(((flows @ state)[rows], (losses @ state)[rows], rows, point_at[tuple(sources[rows].T)]))
        flow, loss, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        rates = sparse.csr_array((flow - loss, (rows, columns)), shape=(len(quanta),) * 2)
        # Jumps beyond the probed range must not leak probability, so each column is corrected to conserve it.
        leaks = np.bincount(columns, flow * (rows < self._population_count), len(quanta))
        return rates - sparse.csr_array((leaks, (self._homes, np.arange(len(quanta)))), shape=rates.shape)

    def _preconditioned(self, rhs: Array) -> Array:
        """Apply approximate block elimination: s = S⁻¹(b_s − A_sf A_ff⁻¹ b_f), and then f = A_ff⁻¹(b_f − A_fs s)."""
        rhs = rhs / self._scale
        change = np.empty_like(rhs)
        fast = self._solve_fast(rhs[self._fast], _FAST_RTOL)
        change[self._slow] = self._on_slow(rhs[self._slow] - self._to_slow @ fast)
        change[self._fast] = fast + self._fast_response(change[self._slow], _FAST_RTOL)
        return change

    def __call__(self, rhs: Array, rtol: float) -> Array:
        """Solve to the relative residual `rtol`, with the slow rows scaled up to the size of the fast ones.

        A residual of up to √rtol is still accepted once the steps have run out.
        """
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
    """Factorise the diagonal blocks when each holds a whole mode, and return their solve and its stored entries.

    Each block is banded. Taking P as the slow unknown in place of the first level's population adds a dense term of
    rank one to a block. The Sherman-Morrison formula accounts for it, so that only the bands are factorised.
    """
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
    column_response = factors(rows[:, lattice.populations[:, 0]].sum(axis=1)[order])[back]
    denominators = 1 - np.bincount(labels, column_response * in_the_sum)

    def solve(rhs: Array) -> Array:
        first = factors(rhs[order])[back]
        return first + column_response * (np.bincount(labels, first * in_the_sum) / denominators)[labels]

    return solve, banded.shape[0] * 2 * max(half_widths(banded))


def _block_inverse(matrix: Matrix, blocks: Array) -> tuple[Callable[[Array], Array], int]:
    """Factorise the diagonal blocks by sparse LU, and return their solve and the number of stored entries."""
    diagonal = sparse.csc_array(_within_blocks(matrix, blocks))
    try:
        factors = splu(diagonal, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
    except RuntimeError:
        raise StalledError("The levels do not relax by themselves.") from None
    return factors.solve, factors.nnz
