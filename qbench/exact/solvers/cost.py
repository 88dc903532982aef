"""Time and memory, estimated before they are spent."""

from dataclasses import dataclass

import numpy as np

from qbench.model import Limits
from qbench.results import Array, TooLargeError


@dataclass(frozen=True)
class Cost:
    """An estimate from sizes alone, so that a refusal is the same on every machine."""

    seconds: float
    gigabytes: float

    def times(self, seconds: float, gigabytes: float = 1.0) -> "Cost":
        return Cost(self.seconds * seconds, self.gigabytes * gigabytes)

    def require(self, limits: Limits, work: str) -> None:
        if self.seconds > limits.max_seconds or self.gigabytes > limits.max_memory:
            raise TooLargeError(
                f"{work} would take about {_plain(self.gigabytes)} GB of memory and {_plain(self.seconds)} s, past "
                f"the limits of {limits.max_memory:g} GB and {limits.max_seconds:g} s (--max-memory, "
                "--max-seconds).",
                past_limits=True,
            )


def _plain(estimate: float) -> str:
    return f"{float(f'{estimate:.2g}'):,.9g}"


def dense_seconds(flops: Array, calls: float) -> float:
    """Time for so much dense algebra in so many block steps, on one core."""
    return float(np.sum(flops)) / 5e10 + 6e-5 * calls


def qutip_cost(cutoff: int, levels: int) -> Cost:
    """Of a steady state with its checks, fitted to sparse LU factorisations between cutoffs 100 and 400."""
    return Cost(4.0 * (cutoff / 100) ** 3.2 * (levels / 2) ** 5, 0.4 * (cutoff / 100) ** 2.5 * (levels / 2) ** 4)
