"""An operator on a script's whole space, as terms: matrices on the levels, times monomials, kicks and finite matrices.

Nothing is dropped. What is neither a polynomial nor a kick is kept as a finite matrix, so that the terms give the
user's matrix back at its own cutoff.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.model.algebra import gathered
from qbench.model.subsystems import Subsystems
from qbench.model.terms import Factor, FiniteMatrix, Kick, Operator, Term
from qbench.script import kicks
from qbench.script.polynomials import HIGHEST_ORDER, ROUNDING, Block, read_block
from qbench.script.spellings import Context

SINGLE_ROUNDING = 5e-7
"""Of each entry, in single precision."""
_LEAST_ROUNDING = 1e-15  # of the largest entry, which a dense product spreads over all the others
_NEIGHBOURHOOD = 4  # levels above an entry, whose sizes enter its rounding
_EXPONENTIAL_ROUNDING = 3e-12  # of the largest entry, after `expm`
_TIDIED = 1.5e-12  # `tidyup` drops smaller real and imaginary parts, whatever the unit
_MOST_TIDIED = 1e-7  # of the largest entry; a kick that has lost more is a finite matrix
_SQUARE_OVER_SQUEEZING = 6  # the weight of X² is believed up to this, since other terms may cancel part of its a²
_SIMPLE_ORDER = 2
_QUARTIC = 4
_SHARP_BAND = 1e4  # roundings. A kick's diagonals fade into rounding, and a polynomial's last one stands above it


def is_single_precision(matrix: sparse.csr_array) -> bool:
    """Whether it was stored so. Whole numbers and short binary fractions, which are exact, do not count."""
    entries = sparse.coo_array(matrix)
    with np.errstate(over="ignore"):
        if not np.array_equal(entries.data, entries.data.astype(np.complex64)):
            return False
    parts = np.r_[entries.data.real, entries.data.imag]
    fills_the_mantissa = np.frexp(parts)[0] * 2**20 % 1 != 0
    # Past 2²⁴ every single-precision number is whole. Only a square root, off the diagonal, can then tell.
    could_be_typed = (parts * 2**10 % 1 == 0) & (np.tile(entries.row == entries.col, 2) | (np.abs(parts) < 2**24))
    return bool(np.any(fills_the_mantissa & ~could_be_typed))


def blocks(matrix: sparse.csr_array, level_count: int) -> Iterator[tuple[int, int, sparse.coo_array]]:
    """The matrix on the mode for each pair of levels that has one. The order is [levels, cutoff]."""
    cutoff = matrix.shape[0] // level_count
    entries = sparse.coo_array(matrix)
    entries.eliminate_zeros()
    pairs = entries.row.astype(int) // cutoff * level_count + entries.col // cutoff
    order = np.argsort(pairs, kind="stable")
    for first, last in pairwise([*np.unique(pairs[order], return_index=True)[1].tolist(), len(order)]):
        inside = order[first:last]
        places = entries.row[inside] % cutoff, entries.col[inside] % cutoff
        block = sparse.coo_array((entries.data[inside], places), shape=(cutoff, cutoff))
        yield *divmod(int(pairs[inside[0]]), level_count), block


def levels_first(matrix: sparse.csr_array, subsystems: Subsystems, cutoffs: Sequence[int] = ()) -> sparse.csr_array:
    """The `cutoffs` are needed only for several modes."""
    rows = np.argsort(subsystems.from_levels_first(*cutoffs or [matrix.shape[0] // subsystems.level_count]))
    return matrix[rows][:, rows]


def diagonals_of(block: sparse.coo_array) -> dict[int, Array]:
    """For each step k that has an entry, ⟨n + k|·|n⟩."""
    steps, which = np.unique(block.row.astype(int) - block.col, return_inverse=True)
    table = np.zeros((len(steps), block.shape[0]), complex)
    table[which, np.minimum(block.row, block.col)] = block.data
    return {step: row[: len(row) - abs(step)] for step, row in zip(steps.tolist(), table, strict=True)}


def sizes_by_level(ordered: sparse.csr_array, cutoffs: Sequence[int]) -> list[Array]:
    """For each mode, the largest entry in a row or a column of each of its levels. The order is [levels, *cutoffs]."""
    sizes = abs(ordered).maximum(abs(ordered).T).max(axis=1).toarray().reshape(-1, *cutoffs)
    return [np.moveaxis(sizes, 1 + axis, 0).reshape(cutoff, -1).max(axis=1) for axis, cutoff in enumerate(cutoffs)]


class Recognised(NamedTuple):
    terms: Operator
    open_modes: frozenset[int]
    """The indices of the modes on which its remainder reaches the edge, so that it cannot be continued."""

    @property
    def has_remainder(self) -> bool:
        return any(isinstance(factor, FiniteMatrix) for term in self.terms for factor in term.factors)


@dataclass(frozen=True)
class _Rounding:
    """Of one operator, along one mode."""

    sizes: Array
    """The largest entry at each level."""
    is_single: bool

    @property
    def of_a_kick(self) -> float:
        largest = float(self.sizes.max())
        if self.is_single:
            return 10 * SINGLE_ROUNDING * largest
        return _EXPONENTIAL_ROUNDING * largest + min(_TIDIED, _MOST_TIDIED * largest)

    def of_diagonals(self, diagonals: dict[int, Array]) -> dict[int, Array]:
        """An entry is rounded by the size of its neighbours, since a polynomial may grow by many decades."""
        nearby = np.maximum.accumulate(np.pad(self.sizes, (0, _NEIGHBOURHOOD)))[_NEIGHBOURHOOD:]
        is_dense = len(diagonals) > min(len(self.sizes), 2 * HIGHEST_ORDER + 1)
        by_level = np.maximum(ROUNDING * nearby, is_dense * _LEAST_ROUNDING * nearby[-1] + np.finfo(float).tiny)
        tolerances = {step: by_level[abs(step) :] for step in diagonals}
        for step, entries in diagonals.items() if self.is_single else ():
            # A product is rounded by its own size, and a sum on the diagonal by that of its terms.
            tolerances[step] = tolerances[step] + SINGLE_ROUNDING * (np.abs(entries) if step else nearby[-1])
        return tolerances


@dataclass
class Recogniser:
    """For the operators of one script. It remembers their kicks, which tend to come again."""

    subsystems: Subsystems
    cutoffs: Sequence[int] = ()
    """Needed only for several modes."""
    _known_kicks: list[tuple[list[complex], int]] = field(default_factory=list)

    def read(self, matrix: sparse.csr_array) -> Recognised:
        """Of a matrix in the script's order."""
        found = self._read(matrix, is_single=False)
        if found.has_remainder and is_single_precision(matrix):
            return self._read(matrix, is_single=True)
        return found

    def with_any_square(self, matrix: sparse.csr_array) -> Recognised:
        """The reading in which the last entry is that of some X², beside other terms in a² and a†².

        Such a sum has the same matrix as a shift of the last level, so this reading is a likely one, and no more.
        """
        return self._read(matrix, is_single=False, allows_any_square=True)

    def fits_in_single_precision(self, matrix: sparse.csr_array) -> bool:
        return not self._read(matrix, is_single=True).has_remainder

    def _read(self, matrix: sparse.csr_array, is_single: bool, allows_any_square: bool = False) -> Recognised:
        cutoffs = self.cutoffs or [matrix.shape[0] // self.subsystems.level_count]
        ordered = levels_first(matrix, self.subsystems, self.cutoffs)
        rests: dict[tuple[Factor, ...], sparse.csr_array] = {(): ordered}
        open_modes = set()
        # One mode after another, from the last, with all that lies before it as the levels.
        for index, sizes in reversed(list(enumerate(sizes_by_level(ordered, cutoffs)))):
            factored: dict[tuple[Factor, ...], sparse.csr_array] = {}
            for later, rest in rests.items():
                parts, reaches_the_edge = self._factored(rest, _Rounding(sizes, is_single), allows_any_square)
                factored |= {(factor, *later): part for factor, part in parts.items()}
                open_modes |= {index} if reaches_the_edge else set()
            rests = factored
        terms = gathered(Term(rest.toarray(), factors) for factors, rest in rests.items())
        return Recognised(terms, frozenset(open_modes))

    def _factored(
        self, matrix: sparse.csr_array, rounding: _Rounding, allows_any_square: bool
    ) -> tuple[dict[Factor, sparse.csr_array], bool]:
        """What multiplies each factor of the last mode, and whether a remainder reaches its edge."""
        cutoff = len(rounding.sizes)
        size = matrix.shape[0] // cutoff
        constants, first = matrix.diagonal().reshape(size, cutoff).T[:2]
        frequencies, constants = (np.unique(np.r_[values, values.mean()]) for values in (first - constants, constants))
        context = Context({}, frequencies, constants)
        if allows_any_square:
            squeezing = max(abs(matrix[2::cutoff, ::cutoff]).max(), abs(matrix[::cutoff, 2::cutoff]).max())
            context = context._replace(any_square=_SQUARE_OVER_SQUEEZING * squeezing)
        read = {(row, column): self._block(block, rounding, context) for row, column, block in blocks(matrix, size)}
        weights: dict[Factor, dict[tuple[int, int], complex]] = defaultdict(dict)
        for pair, block in read.items():
            for factor, weight in block.weights.items():
                weights[factor][pair] = weight
        weights |= _shared_remainders({pair: block.remainder for pair, block in read.items() if block.remainder})
        parts = {
            factor: sparse.csr_array((list(own.values()), tuple(zip(*own, strict=True))), (size, size), complex)
            for factor, own in weights.items()
        }
        return parts, any(block.reaches_the_edge for block in read.values())

    def _block(self, block: sparse.coo_array, rounding: _Rounding, context: Context) -> Block:
        """The simplest reading. A weak kick is also a polynomial, to rounding, so one kick comes before a cubic."""
        diagonals = diagonals_of(block)
        tolerances = rounding.of_diagonals(diagonals)

        def polynomial(order: int, allows_remainder: bool = False) -> Block | None:
            return read_block(diagonals, tolerances, context, order, allows_remainder)

        def with_kicks(counts: Sequence[int], orders: Sequence[int]) -> Block | None:
            readings = [(count, order) for count in counts for order in orders]
            return self._kicks(block.toarray(), readings, rounding.of_a_kick, context) if may_kick else None

        width = max(map(abs, diagonals))
        outermost = max(np.abs(entries).max() for step, entries in diagonals.items() if abs(step) == width)
        is_banded = width < block.shape[0] - 2 and outermost > _SHARP_BAND * rounding.of_a_kick
        may_kick = not is_banded and (width > _SIMPLE_ORDER or block.shape[0] <= _SIMPLE_ORDER + 1)
        any_count = range(1, kicks.MOST_KICKS + 1)
        found = (
            polynomial(_SIMPLE_ORDER)
            or with_kicks([1], [-1])
            or polynomial(_QUARTIC)
            or with_kicks(any_count, [-1, _SIMPLE_ORDER, _QUARTIC])
            or with_kicks(any_count, [kicks.ANY_BAND])
            or polynomial(HIGHEST_ORDER, allows_remainder=True)
        )
        assert found is not None
        return found

    def _kicks(
        self, block: Array, readings: Sequence[tuple[int, int]], tolerance: float, context: Context
    ) -> Block | None:
        """Each reading is a number of kicks, and the order of the polynomial beside them."""
        for etas, order in self._known_kicks:
            if (len(etas), order) in readings and (found := _with_kicks(block, etas, order, tolerance, context)):
                return found
        for count, order in readings:
            with np.errstate(all="ignore"):
                fitted = kicks.fitted_etas(block, count, order)
            if fitted and (found := _with_kicks(block, fitted, order, tolerance, context)):
                self._known_kicks += [(fitted, order), ([-eta for eta in fitted], order)]
                return found
        return None


def _with_kicks(block: Array, etas: list[complex], order: int, tolerance: float, context: Context) -> Block | None:
    cutoff = len(block)
    strengths, misfit = kicks.weights_of(block, etas, order, cutoff)
    if np.abs(misfit).max() > tolerance:
        return None
    rest = block - sum(
        one * kicks.truncated_kick(eta, cutoff, cutoff) for one, eta in zip(strengths, etas, strict=True)
    )
    rest[np.abs(rest) <= tolerance] = 0
    diagonals = diagonals_of(sparse.coo_array(rest))
    diagonals = {step: entries for step, entries in diagonals.items() if np.abs(entries).max() > 2 * tolerance}
    tolerances = {step: np.full(len(entries), 2 * tolerance) for step, entries in diagonals.items()}
    has_any_band = order == kicks.ANY_BAND
    found = read_block(diagonals, tolerances, context, _QUARTIC if has_any_band else order, has_any_band)
    if found is None or found.reaches_the_edge:
        return None
    found.weights |= {Kick(eta): strength for eta, strength in zip(etas, strengths.tolist(), strict=True)}
    return found


def _shared_remainders(
    remainders: dict[tuple[int, int], dict[int, Array]],
) -> dict[Factor, dict[tuple[int, int], complex]]:
    """As few finite matrices as span the remainders of all the pairs of levels, each with its weight in each pair.

    Gaussian elimination with complete pivoting writes the table [pair, entry] as a sum of outer products. Each weight
    is then a fixed combination of a pair's entries, so that a polynomial in another mode stays one.
    """
    if not remainders:
        return {}
    steps = sorted({step for remainder in remainders.values() for step in remainder})
    cutoff = next(len(entries) + abs(step) for remainder in remainders.values() for step, entries in remainder.items())
    table = np.zeros((len(remainders), len(steps), cutoff), complex)
    for own, remainder in zip(table, remainders.values(), strict=True):
        for step, entries in remainder.items():
            own[steps.index(step), : len(entries)] = entries
    which, lower = np.nonzero(table.any(axis=0))
    table = table[:, which, lower]
    offsets = np.array(steps)[which]
    places = lower + np.maximum(offsets, 0), lower + np.maximum(-offsets, 0)
    rounding = ROUNDING * np.abs(table)
    shared: dict[Factor, dict[tuple[int, int], complex]] = {}
    while table.any():
        pair, entry = np.unravel_index(np.argmax(np.abs(table)), table.shape)
        shape = table[pair] / abs(table[pair, entry])
        weights = table[:, entry] / shape[entry]
        factor = FiniteMatrix.of(sparse.coo_array((shape, places), shape=(cutoff, cutoff)))
        shared[factor] = {key: weight for key, weight in zip(remainders, weights.tolist(), strict=True) if weight}
        taken = np.outer(weights, shape)
        rounding += ROUNDING * np.abs(taken)
        table = table - taken
        table[np.abs(table) <= rounding] = 0
    return shared


def as_finite(matrix: sparse.csr_array) -> Operator:
    """The whole of it as one term, for a space without an oscillator."""
    largest = float(np.abs(matrix.data).max(initial=0))
    if not largest:
        return ()
    # A power of two scales without rounding.
    scale = 2.0 ** math.ceil(math.log2(largest))
    return (Term(np.full((1, 1), scale, complex), (FiniteMatrix.of(matrix / scale),)),)
