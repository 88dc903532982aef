"""Which of a script's subsystems are oscillators. Only their operators can tell."""

from collections.abc import Sequence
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
_HIGHEST_POWER = 4  # of n, in a polynomial of the eighth order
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
    may_be_cut_off: bool = False
    """Whether it is a ladder of levels that could go on, so that an answer must say if its last one fills."""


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


def _diagonals(matrix: sparse.csr_array, dims: list[int], index: int) -> Array:
    """As [state of the other subsystems, level of this one]."""
    return np.moveaxis(matrix.diagonal().reshape(dims), index, -1).reshape(-1, dims[index])


def _counts_from_the_middle(diagonals: Array) -> bool:
    """Whether one is a polynomial that vanishes at the middle level, as those in Jz do, and not at the first."""
    size = diagonals.shape[1]
    middle = np.polynomial.polynomial.polyfit(np.linspace(-1, 1, size), diagonals.T, min(size - 1, _HIGHEST_POWER))[0]
    return bool(np.any(np.abs(middle) < _EQUAL_WITHIN * np.abs(diagonals[:, 0])))


def _is_corrected(reading: Recognised, diagonals: Array) -> bool:
    """Whether the reading has changed a last entry."""
    size = diagonals.shape[1]
    parts = (
        np.outer(term.matrix.diagonal(), term.factors[0].diagonals(size).get(0, np.zeros(size)))
        for term in reading.terms
    )
    return bool(np.abs(sum(parts) - diagonals).max() > _EQUAL_WITHIN * np.abs(diagonals).max())


def _moves(matrix: sparse.csr_array, dims: list[int], index: int) -> dict[int, Array]:
    """For each number of levels by which it moves this subsystem, its strength from each lower level."""
    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    rows, columns = (np.unravel_index(one, dims)[index] for one in (entries.row, entries.col))
    steps = np.abs(rows - columns)
    lower = np.minimum(rows, columns)
    return {
        step: np.bincount(lower[steps == step], np.abs(entries.data[steps == step]), dims[index] - step)
        for step in np.unique(steps[steps > 0]).tolist()
    }


def _turns_a_spin(moves: dict[int, Array]) -> bool:
    return any(len(sizes) > 3 and sizes.all() and _is_a_spins(sizes, step) for step, sizes in moves.items())


def _is_a_ladder(matrices: list[sparse.csr_array], dims: list[int], index: int) -> bool:
    """Whether the operators move it only between near levels, through all of them, and not as they would a spin."""
    crossed = np.zeros(dims[index] - 1, bool)
    for moves in (_moves(matrix, dims, index) for matrix in matrices):
        if max(moves, default=0) > 2 or _turns_a_spin(moves):
            return False
        for step, sizes in moves.items():
            crossed |= np.convolve(sizes, np.ones(step)) > 0
    return bool(crossed.all())


def verdict_on(
    index: int, dims: list[int], matrices: list[sparse.csr_array], observables: Sequence[sparse.csr_array]
) -> Verdict:
    """From all the operators of the equation. If those cannot tell, an observable such as Jx shows a spin."""
    if dims[index] < LEAST_CUTOFF:
        return Verdict(Evidence.NONE, True)
    seen = [size if place == index else min(size, _OTHERS_LEVELS) for place, size in enumerate(dims)]
    rows = np.arange(np.prod(dims)).reshape(dims)[tuple(map(slice, seen))].ravel()
    recogniser = Recogniser(Subsystems.of(seen, index))
    parts = [matrix[rows][:, rows] for matrix in matrices]
    readings = list(map(recogniser.read, parts))
    evidence = _evidence(readings, dims[index])
    is_small = dims[index] < SHOWS_ITS_FORM
    if evidence == Evidence.NUMBER:
        diagonals = [_diagonals(part, seen, index) for part in parts]
        # Nothing moves its quanta, so nothing is lost if it stays as written.
        is_a_spin = any(map(_counts_from_the_middle, diagonals))
        is_a_spin = is_a_spin or any(_turns_a_spin(_moves(one, dims, index)) for one in observables)
        if is_a_spin or (is_small and any(map(_is_corrected, readings, diagonals))):
            evidence = Evidence.NONE
    is_finite = evidence == Evidence.NONE or (is_small and any(reading.has_remainder for reading in readings))
    may_be_cut_off = evidence >= Evidence.SMOOTH_LADDER or (not is_small and _is_a_ladder(parts, seen, index))
    return Verdict(evidence, is_finite, may_be_cut_off)
