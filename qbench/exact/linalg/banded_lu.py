"""Direct solves with a sparse matrix whose entries lie near its diagonal."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import breadth_first_order

from qbench.aliases import Array
from qbench.model.limits import Cost

Solve = Callable[[Array], Array]
_FLOPS = 2e10  # a second, of LAPACK's band LU on one core
_COMPLEX_WORK = 3


class SingularError(ArithmeticError):
    """A pivot is exactly zero."""


def half_widths(matrix: sparse.csr_array) -> tuple[int, int]:
    """How far its entries lie below and above the diagonal."""
    offsets = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)) - matrix.indices
    return int(offsets.max(initial=0)), int(-offsets.min(initial=0))


def lu_cost(matrix: sparse.csr_array, is_complex: bool = False) -> Cost:
    below, above = half_widths(matrix)
    stored = float(matrix.shape[0]) * (2 * below + above + 1)
    flops = 3.0 * matrix.shape[0] * below * above
    cost = Cost(flops / _FLOPS + 6e-9 * stored + 2e-4, 8e-9 * stored)
    return cost.times(_COMPLEX_WORK, 2) if is_complex else cost


def solve_seconds(matrix: sparse.csr_array) -> float:
    """Of one solve with the factors, which is bound by memory."""
    below, above = half_widths(matrix)
    return matrix.shape[0] * (8e-10 * (2 * below + above) + 3e-8) + 1e-5


def factorised(matrix: sparse.csr_array) -> Solve:
    """LAPACK's band LU, with partial pivoting."""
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
    """The unknowns of dx/dt = matrix @ x that these can ever fill, in order. Symmetries leave the others empty."""
    size = matrix.shape[0]
    outgoing = sparse.csc_array(matrix)
    # One more node, which leads to every source.
    targets = np.r_[outgoing.indices, sources]
    starts = np.r_[outgoing.indptr, len(targets)]
    graph = sparse.csr_matrix((np.ones(len(targets)), targets, starts), shape=(size + 1, size + 1))
    return np.sort(breadth_first_order(graph, size, return_predecessors=False))[:-1]
