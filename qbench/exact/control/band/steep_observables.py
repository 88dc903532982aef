"""Weights for the error of a step in time, where an observable such as exp(n) magnifies the far tail of P(n).

A step is normally held to a share of the whole state. Populations far below that share are then not computed at all,
in a run and in its check alike. A steep observable can owe much of its value to them.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from qbench.aliases import Array
from qbench.exact.solvers.band import Band
from qbench.exact.solvers.kets import Kets
from qbench.model.terms import FiniteMatrix, Operator

_STEEP = 1e6  # growth within the levels below, past which the error of a step could show in the observable
_LEVELS = 30  # about as far as one Krylov step carries the state


def _growth(observables: Sequence[Operator], mode: int, cutoff: int) -> Array:
    """Return, for each level of one mode, the most by which a steep observable has grown since its first entry."""
    growth = np.ones(cutoff)
    for factor in (term.among(mode + 1).factors[mode] for operator in observables for term in operator):
        if isinstance(factor, FiniteMatrix):
            sizes = np.zeros(max(cutoff, factor.size))
            np.maximum.at(sizes, np.maximum(factor.matrix.row, factor.matrix.col), np.abs(factor.matrix.data))
            rising = np.maximum(np.maximum.accumulate(sizes) / sizes[np.flatnonzero(sizes)[0]], 1)
            if np.max(rising / np.r_[np.ones(_LEVELS), rising][: len(rising)]) > _STEEP:
                growth = np.maximum(growth, rising[:cutoff])
    return growth


def error_weights(observables: Sequence[Operator], space: Band | Kets) -> Array | None:
    """Return the weight √(g_m g_n) of each unknown ρ_mn, or √g_n for a ket, where g is the observables' growth.

    It is None if no observable is steep.
    """
    cutoffs = getattr(space, "cutoffs", (space.cutoff,))
    each_mode = [_growth(observables, mode, cutoff) for mode, cutoff in enumerate(cutoffs)]
    roots = np.sqrt(reduce(np.multiply.outer, each_mode)).ravel()
    if roots.max() == 1:
        return None
    if isinstance(space, Kets):
        return np.repeat(roots, space.level_count)
    return space.for_each_unknown(roots[space.m] * roots[space.n])
