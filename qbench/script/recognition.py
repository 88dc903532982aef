"""An operator on a script's whole space, as terms: matrices on the levels, times monomials and kicks."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.model.algebra import Weights, gathered
from qbench.model.subsystems import Subsystems
from qbench.model.terms import Factor, Kick, Operator, Term
from qbench.script import kicks
from qbench.script.polynomials import HIGHEST_ORDER, as_polynomial

ROUNDING = 1e-13
"""Of an operator's largest entry: what the user's own arithmetic leaves."""
SINGLE_ROUNDING = 5e-7
"""The same in single precision, of each entry."""
_EXPONENTIAL_ROUNDING = 3e-12  # the same after `expm`
_TIDIED = 3e-14  # QuTiP drops smaller entries, whatever the unit
_MOST_TIDIED = 1e-7  # of the largest entry; a kick that has lost more is not recognised
_SIMPLE_ORDER = 2


def is_single_precision(matrix: sparse.csr_array) -> bool:
    """Whether it was stored so. Whole numbers and short binary fractions, which are exact, do not count."""
    with np.errstate(over="ignore"):
        if not np.array_equal(matrix.data, matrix.data.astype(np.complex64)):
            return False
    mantissas = np.frexp(np.r_[matrix.data.real, matrix.data.imag])[0]
    return bool(np.any(mantissas * 2**20 % 1))


def blocks(matrix: sparse.csr_array, level_count: int) -> Iterator[tuple[int, int, sparse.coo_array]]:
    """The matrix on the mode for each pair of levels that has one. The order is [levels, cutoff]."""
    cutoff = matrix.shape[0] // level_count
    entries = sparse.coo_array(matrix)
    pairs = entries.row // cutoff * level_count + entries.col // cutoff
    for pair in np.unique(pairs[entries.data != 0]).tolist():
        inside = pairs == pair
        places = entries.row[inside] % cutoff, entries.col[inside] % cutoff
        yield *divmod(pair, level_count), sparse.coo_array((entries.data[inside], places), shape=(cutoff, cutoff))


def levels_first(matrix: sparse.csr_array, subsystems: Subsystems, cutoffs: Sequence[int] = ()) -> sparse.csr_array:
    """The `cutoffs` are needed only for several modes."""
    rows = np.argsort(subsystems.from_levels_first(*cutoffs or [matrix.shape[0] // subsystems.level_count]))
    return matrix[rows][:, rows]


@dataclass
class Recogniser:
    """For the operators of one script. It remembers their kicks, which tend to come again."""

    subsystems: Subsystems
    cutoffs: Sequence[int] = ()
    """Needed only for several modes."""
    _known_kicks: list[tuple[list[complex], int]] = field(default_factory=list)

    def terms(self, matrix: sparse.csr_array, *, is_single: bool = False) -> Operator | None:
        """Of a matrix in the script's order, or None if it is not recognised."""
        largest = float(np.abs(matrix.data).max(initial=0))
        is_single = is_single or is_single_precision(matrix)
        rests: dict[tuple[Factor, ...], sparse.csr_array] = {(): levels_first(matrix, self.subsystems, self.cutoffs)}
        # One mode after another, from the last, with all that lies before it as the levels.
        for cutoff in reversed(self.cutoffs or [matrix.shape[0] // self.subsystems.level_count]):
            peeled = {later: self._peeled(rest, cutoff, largest, is_single) for later, rest in rests.items()}
            if any(parts is None for parts in peeled.values()):
                return None
            rests = {
                (factor, *later): rest for later, parts in peeled.items() for factor, rest in (parts or {}).items()
            }
        return gathered(Term(rest.toarray(), factors) for factors, rest in rests.items())

    def _peeled(
        self, matrix: sparse.csr_array, cutoff: int, largest: float, is_single: bool
    ) -> dict[Factor, sparse.csr_array] | None:
        """What multiplies each factor of the last mode."""
        size = matrix.shape[0] // cutoff
        rests: dict[Factor, sparse.dok_array] = defaultdict(lambda: sparse.dok_array((size, size), dtype=complex))
        for row, column, block in blocks(matrix, size):
            weights = self._block(block, largest, is_single)
            if weights is None:
                return None
            for factor, weight in weights.items():
                rests[factor][row, column] = weight
        return {factor: rest.tocsr() for factor, rest in rests.items()}

    def _block(self, block: sparse.coo_array, largest: float, is_single: bool) -> Weights | None:
        """The simplest reading: a weak kick is also a polynomial, to rounding."""
        weights = _polynomial(block, _SIMPLE_ORDER, ROUNDING * largest, is_single)
        if weights is not None:
            return weights
        tolerance = _EXPONENTIAL_ROUNDING * largest + min(_TIDIED, _MOST_TIDIED * largest)
        if is_single:
            tolerance = 10 * SINGLE_ROUNDING * largest
        is_wide = np.abs(block.row - block.col).max() > _SIMPLE_ORDER or block.shape[0] <= _SIMPLE_ORDER + 1
        if is_wide and (weights := self._kicks(block.toarray(), [(1, -1)], tolerance)):
            return weights
        weights = _polynomial(block, HIGHEST_ORDER, ROUNDING * largest, is_single)
        if weights is not None or not is_wide:
            return weights
        # Each is a number of kicks, and the order of the polynomial beside them.
        orders = -1, _SIMPLE_ORDER, HIGHEST_ORDER
        readings = [(count, order) for count in range(1, kicks.MOST_KICKS + 1) for order in orders]
        return self._kicks(block.toarray(), readings[1:], tolerance)

    def _kicks(self, block: Array, readings: Sequence[tuple[int, int]], tolerance: float) -> Weights | None:
        for etas, order in self._known_kicks:
            if (len(etas), order) in readings and (weights := _with_kicks(block, etas, order, tolerance)):
                return weights
        for count, order in readings:
            with np.errstate(all="ignore"):
                fitted = kicks.fitted_etas(block, count, order)
            if fitted and (weights := _with_kicks(block, fitted, order, tolerance)):
                self._known_kicks += [(fitted, order), ([-eta for eta in fitted], order)]
                return weights
        return None


def _polynomial(block: sparse.coo_array, order: int, tolerance: float, is_single: bool) -> Weights | None:
    steps = block.row - block.col
    if np.any(np.abs(block.data[np.abs(steps) > order]) > tolerance):
        return None
    diagonals = {step: block.diagonal(-step) for step in np.unique(steps[np.abs(steps) <= order]).tolist()}
    tolerances = {step: np.full(len(entries), tolerance) for step, entries in diagonals.items()}
    for step, entries in diagonals.items() if is_single else ():
        # A product is rounded by its own size, and a sum on the diagonal by that of its terms.
        tolerances[step] += SINGLE_ROUNDING * (np.abs(entries) if step else tolerance / ROUNDING)
    return as_polynomial(diagonals, tolerances, order)


def _with_kicks(block: Array, etas: list[complex], order: int, tolerance: float) -> Weights | None:
    cutoff = len(block)
    strengths, misfit = kicks.weights_of(block, etas, order, cutoff)
    if np.abs(misfit).max() > tolerance:
        return None
    rest = block - sum(
        one * kicks.truncated_kick(eta, cutoff, cutoff) for one, eta in zip(strengths, etas, strict=True)
    )
    rest[np.abs(rest) <= tolerance] = 0
    weights = _polynomial(sparse.coo_array(rest), order, 2 * tolerance, is_single=False) if rest.any() else {}
    if weights is None:
        return None
    return weights | {Kick(eta): strength for eta, strength in zip(etas, strengths.tolist(), strict=True)}
