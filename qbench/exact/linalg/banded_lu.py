"""Direct solves with a sparse matrix whose entries lie near its diagonal, and estimates of their cost.

Steady states, shift-and-invert expansions and transfer functions all factorise their generator here. `reachable` finds
the unknowns that can be left out beforehand.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import breadth_first_order

from qbench.aliases import Array
from qbench.model.limits import Cost

Solve = Callable[[Array], Array]


@dataclass(frozen=True)
class _Settings:
    """Machine timings of LAPACK's banded LU on one core. They enter only the estimates of cost."""

    flops_per_second: float = 2e10
    complex_work: float = 3
    """A complex factorisation takes this many times as long as a real one."""
    lu_overhead_seconds: float = 2e-4
    lu_seconds_per_entry: float = 6e-9
    solve_overhead_seconds: float = 1e-5
    solve_seconds_per_entry: float = 8e-10
    solve_seconds_per_row: float = 3e-8


_SETTINGS = _Settings()


class SingularError(ArithmeticError):
    """A pivot is exactly zero."""


def half_widths(matrix: sparse.csr_array) -> tuple[int, int]:
    """Return the lower and the upper bandwidth."""
    offsets = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)) - matrix.indices
    return int(offsets.max(initial=0)), int(-offsets.min(initial=0))


def lu_cost(matrix: sparse.csr_array, is_complex: bool = False) -> Cost:
    """Estimate the cost of `factorised`. Pivoting widens the upper band by the width of the lower one."""
    below, above = half_widths(matrix)
    stored = float(matrix.shape[0]) * (2 * below + above + 1)
    flops = 3.0 * matrix.shape[0] * below * above
    seconds = flops / _SETTINGS.flops_per_second + _SETTINGS.lu_seconds_per_entry * stored
    cost = Cost(seconds + _SETTINGS.lu_overhead_seconds, 8e-9 * stored)
    return cost.times(_SETTINGS.complex_work, 2) if is_complex else cost


def solve_seconds(matrix: sparse.csr_array) -> float:
    """Estimate the time of one solve with the factors, which is bound by memory."""
    below, above = half_widths(matrix)
    per_row = _SETTINGS.solve_seconds_per_entry * (2 * below + above) + _SETTINGS.solve_seconds_per_row
    return matrix.shape[0] * per_row + _SETTINGS.solve_overhead_seconds


def factorised(matrix: sparse.csr_array) -> Solve:
    """Factorise A = P L U by LAPACK's banded LU with partial pivoting, and return the map from b to A⁻¹b.

    The matrix must not store two entries at one place. Real factors also take a complex vector b.
    """
    below, above = half_widths(matrix)
    entries = sparse.coo_array(matrix)
    packed = np.zeros((2 * below + above + 1, matrix.shape[0]), matrix.dtype, order="F")
    packed[below + above + entries.row - entries.col, entries.col] = entries.data
    factorise, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (packed,))
    factors, pivots, info = factorise(packed, below, above, overwrite_ab=True)
    if info:
        raise SingularError

    def solve(rhs: Array) -> Array:
        if np.iscomplexobj(rhs) and not np.iscomplexobj(factors):
            parts = substitute(factors, below, above, np.c_[rhs.real, rhs.imag], pivots)[0]
            return parts[:, 0] + 1j * parts[:, 1]
        return substitute(factors, below, above, rhs, pivots)[0]

    return solve


def reachable(matrix: sparse.csr_array, sources: Array) -> Array:
    """Return, in order, the unknowns of dx/dt = matrix @ x that can become nonzero if only the `sources` start so.

    They are found by a breadth-first search of the matrix's graph. Symmetries keep the others at zero.
    """
    size = matrix.shape[0]
    outgoing = sparse.csc_array(matrix)
    # One more node, which leads to every source.
    targets = np.r_[outgoing.indices, sources]
    starts = np.r_[outgoing.indptr, len(targets)]
    graph = sparse.csr_matrix((np.ones(len(targets)), targets, starts), shape=(size + 1, size + 1))
    return np.sort(breadth_first_order(graph, size, return_predecessors=False))[:-1]
