"""Which of a script's subsystems are oscillators. Only their operators can tell."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.model.reading import SHOWS_ITS_FORM
from qbench.model.subsystems import Subsystems
from qbench.model.terms import IDENTITY, FiniteMatrix, Monomial
from qbench.script.recognition import Recognised, Recogniser

LEAST_CUTOFF = 3
"""With two levels, an oscillator cannot be told from a qubit."""
_OTHERS_LEVELS = 4  # that are looked at of every other subsystem. They show all its low powers
_SMOOTH_ENTRIES = 5  # the first of a diagonal. One random diagonal in sixty is monotonic that far
_EQUAL_WITHIN = 1e-9


class Evidence(IntEnum):
    """What the operators show of an oscillator, the weakest first."""

    NONE = 0
    IDLE = 1
    """Nothing acts on the subsystem."""
    NUMBER = 2
    """Polynomials in a†a act on it, as they do on a spin that nothing turns."""
    SMOOTH_LADDER = 3
    """Its quanta are moved by a smooth function of n that is no spin's, such as f(a†a) a."""
    BOSON_LADDER = 4
    """They are moved by a polynomial in a and a†, or by a kick."""


class Verdict(NamedTuple):
    evidence: Evidence
    is_finite: bool
    """Whether it is kept as written, whatever the evidence: it is too small to show a form, and fits no polynomial."""


def _is_a_spins(entries: Array, step: int) -> bool:
    """Whether they are those of a power of J₊, times a quadratic in Jz."""
    size = len(entries) + abs(step)
    m = np.arange(len(entries))[:, None] + np.arange(1, abs(step) + 1)
    ratios = entries / np.sqrt(m * (size - m)).prod(axis=1)
    return bool(np.abs(np.diff(ratios, 3)).max() <= _EQUAL_WITHIN * np.abs(ratios).max())


def _is_a_smooth_ladder(entries: Array, step: int) -> bool:
    """A spin and a chain look the same from both ends, and an atom's couplings are not smooth."""
    sizes = np.abs(entries)
    first = sizes[:_SMOOTH_ENTRIES]
    slopes = np.diff(first)
    is_smooth = (slopes.min() > 0 or slopes.max() < 0) and np.all(np.abs(np.diff(slopes)) < first[1:-1] / 2)
    is_symmetric = np.abs(sizes - sizes[::-1]).max() <= _EQUAL_WITHIN * sizes.max()
    return bool(is_smooth and not is_symmetric and not _is_a_spins(entries, step))


def _evidence(readings: list[Recognised], size: int) -> Evidence:
    factors = {term.factors[0] for reading in readings for term in reading.terms}
    remainders = {factor for factor in factors if isinstance(factor, FiniteMatrix)}
    if any(not isinstance(factor, Monomial) or factor.step for factor in factors - remainders):
        return Evidence.BOSON_LADDER
    if not any(reading.open_modes for reading in readings):
        return Evidence.NUMBER if factors - remainders - {IDENTITY} else Evidence.NONE if remainders else Evidence.IDLE
    ladders = [
        (entries, step)
        for factor in remainders
        for step, entries in factor.diagonals(size).items()
        if 1 <= abs(step) <= 2 and size >= SHOWS_ITS_FORM
    ]
    return Evidence.SMOOTH_LADDER if any(_is_a_smooth_ladder(*ladder) for ladder in ladders) else Evidence.NONE


def verdict_on(index: int, dims: list[int], matrices: list[sparse.csr_array]) -> Verdict:
    """From all the operators of the equation."""
    if dims[index] < LEAST_CUTOFF:
        return Verdict(Evidence.NONE, True)
    seen = [size if place == index else min(size, _OTHERS_LEVELS) for place, size in enumerate(dims)]
    rows = np.arange(np.prod(dims)).reshape(dims)[tuple(map(slice, seen))].ravel()
    recogniser = Recogniser(Subsystems.of(seen, index))
    readings = [recogniser.read(matrix[rows][:, rows]) for matrix in matrices]
    evidence = _evidence(readings, dims[index])
    is_too_small = dims[index] < SHOWS_ITS_FORM and any(reading.has_remainder for reading in readings)
    return Verdict(evidence, is_too_small or evidence == Evidence.NONE)
