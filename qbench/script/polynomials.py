"""A matrix on one mode as a polynomial in a and a†, plus a remainder that is kept as it is.

At a cutoff of N, every matrix is a polynomial of order below 2N. So the order is capped, and a polynomial counts only
if more entries agree with it than it has weights. Each diagonal is read by itself: divided by its lowest monomial, it
is an ordinary polynomial in n.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.model.algebra import Weights
from qbench.script.spellings import Context, columns, lowest_weight_as_spelled, monomials

HIGHEST_ORDER = 8
ROUNDING = 1e-13
"""Of the neighbouring entries: what the user's own arithmetic leaves."""
_AS_TYPED = 1e-2  # of the tolerance: weights from the first entries are kept if all others agree this well
_HIDDEN_TERM = 30  # tolerances. A fit absorbs most of the first term that it leaves out
_LEAST_SHARE = 1 / 3  # of a diagonal, that a polynomial must hold. Any smooth function is one on a short range


@dataclass
class Block:
    """The reading of one matrix on the mode."""

    weights: Weights = field(default_factory=dict)
    remainder: dict[int, Array] = field(default_factory=dict)
    """By its diagonals."""

    @property
    def reaches_the_edge(self) -> bool:
        return not all(map(ends_before_the_edge, self.remainder.values()))


def _is_two_valued(entries: Array) -> bool:
    scaled = entries / (np.abs(entries).max() or 1)
    others = scaled[np.abs(scaled - scaled[0]) > ROUNDING]
    return bool(np.all(np.abs(others - others[:1]) <= ROUNDING))


def ends_before_the_edge(entries: Array) -> bool:
    """Whether a diagonal ends, or is only cut off.

    A projector that leaves out the last level ends, unless it repeats itself, as parity does. Any other diagonal ends
    if it has more zeros after its last entry than between any two. One zero is not enough for a function of n, since a
    cutoff gives √(a a†) that zero too.
    """
    places = np.flatnonzero(entries)
    if not len(places):
        return True
    zeros = len(entries) - 1 - places[-1]
    if zeros and _is_two_valued(entries):
        is_set = entries != 0
        return not any(np.array_equal(is_set[shift:], is_set[:-shift]) for shift in range(2, len(entries) // 2 + 1))
    if len(places) <= 2:
        return bool(zeros)
    return bool(zeros >= max(np.diff(places).max(), 2))


class _Fit(NamedTuple):
    weights: Array
    remainder: Array
    lowest_weight: complex
    """What is left of it as the diagonal is spelled."""


def _least_squares(basis: Array, entries: Array, tolerance: Array) -> Array:
    count = basis.shape[1]
    # The first entries give the weights as they were typed, to the last digit.
    weights = np.linalg.solve(basis[:count], entries[:count])
    if np.all(np.abs(basis @ weights - entries) <= _AS_TYPED * tolerance):
        return weights
    scaled = basis / tolerance[:, None]
    norms = np.abs(scaled).max(axis=0)
    return np.linalg.lstsq(scaled / norms, entries / tolerance, rcond=None)[0] / norms


@dataclass(frozen=True)
class _Diagonal:
    entries: Array
    step: int
    tolerance: Array
    context: Context

    def _basis(self, count: int) -> Array:
        return columns(self.step, count, len(self.entries) + abs(self.step))

    def _counts(self, highest: int) -> range:
        """Of the monomials that it may have. Zeros and ones are a projector, whatever polynomial fits them."""
        most = min((highest - abs(self.step)) // 2 + 1, len(self.entries) - 1)
        return range(1, min(most, 1) + 1 if not self.step and _is_two_valued(self.entries) else most + 1)

    def _through(self, places: Array | slice, count: int) -> _Fit:
        """The polynomial through these entries. The last ones of the others are excused if a spelling predicts them."""
        basis = self._basis(count)
        weights = _least_squares(basis[places], self.entries[places], self.tolerance[places])
        remainder = self.entries - basis @ weights
        remainder[np.abs(remainder) <= self.tolerance] = 0
        is_last = np.arange(len(remainder)) > len(remainder) - count
        lowest = lowest_weight_as_spelled(self.step, weights, -remainder * is_last, self.tolerance, self.context)
        if lowest is None:
            return _Fit(weights, remainder, weights[0])
        return _Fit(weights, remainder * ~is_last, lowest)

    def as_written(self, fit: _Fit) -> _Fit:
        """With no last entry corrected."""
        remainder = self.entries - self._values(fit)
        return fit._replace(remainder=np.where(np.abs(remainder) > self.tolerance, remainder, 0))

    def whole_remainder(self, fit: _Fit) -> Array:
        """All that the polynomial leaves, even of entries that are tiny beside their neighbours, as those of n! are."""
        if not self.as_written(fit).remainder.any():
            return np.zeros_like(self.entries)
        remainder = self.entries - self._values(fit)
        return np.where(np.abs(remainder) > ROUNDING * np.abs(self.entries), remainder, 0)

    def _values(self, fit: _Fit) -> Array:
        return self._basis(len(fit.weights)) @ fit.weights if len(fit.weights) else np.zeros_like(self.entries)

    def _is_a_series(self, fit: _Fit) -> bool:
        """Whether its terms fall so fast that the next would hide in rounding, as in Taylor's series of 1/√(1 + εn).

        Such a fit holds within the cutoff, and says nothing of what lies far past it.
        """
        if len(fit.weights) - (not self.step) < 3:
            return False
        first, second, last = np.abs(self._basis(len(fit.weights))[-1] * fit.weights)[-3:]
        return bool(first > second > last and last**2 / second < _HIDDEN_TERM * self.tolerance[-1])

    def as_polynomial(self, highest: int) -> _Fit | None:
        """The simplest one that leaves no remainder."""
        for count in self._counts(highest):
            interior = max(len(self.entries) - count + 1, count)
            fit = self._through(slice(interior), count)
            # A few entries are simpler than more weights whose spelling happens to put zeros in the last ones.
            is_simplest = np.count_nonzero(self.entries) >= count or not self.as_written(fit).remainder.any()
            if not fit.remainder.any() and is_simplest and not self._is_a_series(fit):
                return fit
        return None

    def _runs(self, count: int) -> list[slice]:
        """The ranges on which it is a polynomial of `count` monomials, so that its differences of that order vanish."""
        lowest = self._basis(1)[:, 0]
        allowed = np.convolve(self.tolerance / lowest, [math.comb(count, k) for k in range(count + 1)], "valid")
        vanishes = np.abs(np.diff(self.entries / lowest, count)) <= allowed
        changes = np.flatnonzero(np.diff(np.r_[False, vanishes, False]))
        return [slice(first, last + count) for first, last in changes.reshape(-1, 2).tolist()]

    def _candidates(self, highest: int) -> Iterator[_Fit]:
        length = len(self.entries)
        yield _Fit(np.zeros(0), np.where(np.abs(self.entries) > self.tolerance, self.entries, 0), 0)
        for count in self._counts(highest):
            runs = self._runs(count)
            for run in [*runs[-1:], *sorted(runs[:-1], key=lambda run: run.start - run.stop)[:1]]:
                agrees = self._through(run, count).remainder == 0
                agrees[max(run.stop, length - count + 1) :] = False
                agrees[run] = True
                fit = self._through(np.flatnonzero(agrees), count)
                held = np.count_nonzero(fit.remainder == 0)
                # Several short runs are pieces of a function such as n mod 4, whose last piece does not go on.
                is_ample = held > length / 2 or (len(runs) == 1 and held >= max(count + 2, _LEAST_SHARE * length))
                if is_ample and held > count and not self._is_a_series(fit):
                    yield fit

    def with_remainder(self, highest: int) -> _Fit:
        """The reading with the fewest numbers, among those whose remainder ends if there are any."""

        def rank(fit: _Fit) -> tuple[bool, int]:
            return not ends_before_the_edge(fit.remainder), len(fit.weights) + int(np.count_nonzero(fit.remainder))

        return min(self._candidates(highest), key=rank)


def _below_rounding(diagonal: _Diagonal, highest: int) -> _Fit:
    """A diagonal that is all below the rounding of the others is a term only if it has a form at its own scale."""
    entries = diagonal.entries
    own_scale = np.full(len(entries), ROUNDING * np.abs(entries).max())
    fit = _Diagonal(entries, diagonal.step, own_scale, diagonal.context).as_polynomial(min(highest, abs(diagonal.step)))
    is_one_entry = np.count_nonzero(entries) == 1 and np.any(np.abs(entries) > _AS_TYPED * diagonal.tolerance)
    return fit or _Fit(np.zeros(0), entries * is_one_entry, 0)


def read_block(
    diagonals: dict[int, Array], tolerances: dict[int, Array], context: Context, highest: int, allows_remainder: bool
) -> Block | None:
    """The polynomial of at most this order, with its remainder. None if there is one and it is not allowed."""
    block = Block()
    fits = []
    context = context._replace(outermost={})
    for step in sorted(diagonals, key=abs, reverse=True):
        diagonal = _Diagonal(diagonals[step], step, tolerances[step], context)
        if not diagonal.entries.any():
            continue
        if np.all(np.abs(diagonal.entries) <= diagonal.tolerance):
            fit: _Fit | None = _below_rounding(diagonal, HIGHEST_ORDER)
        else:
            fit = diagonal.as_polynomial(highest)
        if fit is None and allows_remainder:
            fit = diagonal.with_remainder(highest)
        if fit is None or (fit.remainder.any() and not allows_remainder):
            return None
        block.weights |= dict(zip(monomials(step, len(fit.weights)), fit.weights.tolist(), strict=True))
        context.outermost[step] = fit.lowest_weight
        if fit.remainder.any():
            block.remainder[step] = fit.remainder
        fits.append((diagonal, fit))
    if block.reaches_the_edge:
        # It will be used as given, in its last entries too.
        remainders = {diagonal.step: diagonal.whole_remainder(fit) for diagonal, fit in fits}
        block.remainder = {step: remainder for step, remainder in remainders.items() if remainder.any()}
    return block
