"""Empirical models of time and memory, by which a solver is chosen or refused before it runs."""

import numpy as np

from qbench.aliases import Array
from qbench.model.limits import Cost


def dense_seconds(flops: Array, calls: float) -> float:
    """Estimate the time on one core for dense linear algebra of so many operations, split over so many block steps."""
    return float(np.sum(flops)) / 5e10 + 6e-5 * calls


def qutip_cost(cutoff: int, level_count: int) -> Cost:
    """Estimate the cost of QuTiP's steady state with its checks.

    The power laws are fitted to sparse LU factorisations at cutoffs between 100 and 400.
    """
    return Cost(
        4.0 * (cutoff / 100) ** 3.2 * (level_count / 2) ** 5, 0.4 * (cutoff / 100) ** 2.5 * (level_count / 2) ** 4
    )


def solve_seconds(factors: Cost, blocks: float) -> float:
    """Estimate the time of one solve with stored factors, which is set by their size and by the number of blocks."""
    return 0.1 * factors.gigabytes + 7e-6 * float(blocks)
