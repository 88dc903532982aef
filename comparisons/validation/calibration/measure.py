"""How an answer is measured against a reference."""

from collections.abc import Callable

import numpy as np

from comparisons.report.formats import rounded_to
from qbench.aliases import Array

GROWTH = 1.35
"""Of the reference's cutoff, from one try to the next."""
SHARP = 0.1
"""The share of an error bar to which its reference must have settled."""
ROUNDING = 1e-11
"""Of the references, beside a value of order 1."""
_MAX_TRIES = 12


def ratio(value: Array | float, reference: Array | float, error: Array | float) -> float:
    """The true error over the estimated one, at its worst."""
    return rounded_to(float(np.max(np.abs(np.asarray(value) - reference) / error)), 0.01) or 0.0


def settled(solve: Callable[[int, int], Array], cutoff: int, errors: Array, tries: int = _MAX_TRIES) -> Array | None:
    """A reference that a larger space no longer moves, beside these error bars."""
    before = solve(cutoff, 0)
    for attempt in range(1, tries):
        after = solve(int(cutoff * GROWTH**attempt), attempt)
        if np.all(np.abs(after - before) <= SHARP * errors):
            return after
        before = after
    return None
