"""Time and memory, estimated before they are spent."""

import numpy as np

from qbench.aliases import Array
from qbench.model.limits import Cost


def dense_seconds(flops: Array, calls: float) -> float:
    """Time for so much dense algebra in so many block steps, on one core."""
    return float(np.sum(flops)) / 5e10 + 6e-5 * calls


def qutip_cost(cutoff: int, level_count: int) -> Cost:
    """Of a steady state with its checks, fitted to sparse LU factorisations between cutoffs 100 and 400."""
    return Cost(
        4.0 * (cutoff / 100) ** 3.2 * (level_count / 2) ** 5, 0.4 * (cutoff / 100) ** 2.5 * (level_count / 2) ** 4
    )


def solve_seconds(factors: Cost, blocks: float) -> float:
    """Of one solve with factors, which is bound by memory and by the calls for each block."""
    return 0.1 * factors.gigabytes + 7e-6 * float(blocks)
