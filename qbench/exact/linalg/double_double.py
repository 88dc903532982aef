"""Double-double arithmetic on arrays: about 32 digits, from ordinary doubles alone.

NumPy's `longdouble` is plain double on Windows and on Apple's processors, so it cannot serve. A number is here the
unevaluated sum of two doubles, and the rounding error of each operation is recovered by an error-free transformation.
The iterative refinement of a steady state forms its residuals so, where slow rates would be lost beside fast ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from qbench.aliases import Array
from qbench.exact.linalg.matrix import Matrix

_SPLITTER = 2.0**27 + 1  # cuts 53 bits into halves whose products are exact


@dataclass(frozen=True, eq=False)
class DoubleDouble:
    """The numbers high + low, real or complex, of which `high` is the nearest double."""

    high: Array
    low: Array

    @classmethod
    def of(cls, values: Array) -> "DoubleDouble":
        return cls(values, np.zeros_like(values))

    @classmethod
    def joined(cls, parts: Sequence["DoubleDouble"]) -> "DoubleDouble":
        return cls(np.concatenate([part.high for part in parts]), np.concatenate([part.low for part in parts]))

    @property
    def real(self) -> "DoubleDouble":
        return DoubleDouble(self.high.real, self.low.real)

    @property
    def imag(self) -> "DoubleDouble":
        return DoubleDouble(self.high.imag, self.low.imag)

    def __getitem__(self, index: Any) -> "DoubleDouble":
        return DoubleDouble(self.high[index], self.low[index])

    def __neg__(self) -> "DoubleDouble":
        return DoubleDouble(-self.high, -self.low)

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        leading = two_sum(self.high, other.high)
        return two_sum(leading.high, leading.low + (self.low + other.low))

    def __sub__(self, other: "DoubleDouble") -> "DoubleDouble":
        return self + -other

    def times(self, factor: Array | float) -> "DoubleDouble":
        """Multiply by real doubles."""
        leading = two_product(self.high, factor)
        return two_sum(leading.high, leading.low + self.low * factor)

    def summed(self, groups: Array, count: int) -> "DoubleDouble":
        """Sum the real numbers that share a label in `groups`, as `np.bincount` does.

        With σ a power of two above twice a group's Σ|x|, each q = (σ + x) − σ is a multiple of one unit, and so the q
        add up without rounding. Only the remainders x − q round, and they are already 16 digits smaller.
        """
        exponents = np.frexp(np.bincount(groups, np.abs(self.high), count))[1]
        sigma = np.ldexp(2.0, exponents)[groups]
        leading = (sigma + self.high) - sigma
        remainders = (self.high - leading) + self.low
        return two_sum(np.bincount(groups, leading, count), np.bincount(groups, remainders, count))


def two_sum(first: Array, second: Array) -> DoubleDouble:
    """Return a + b exactly, as the rounded sum and its rounding error, by Knuth's algorithm."""
    total = first + second
    share = total - first
    return DoubleDouble(total, (first - (total - share)) + (second - share))


def _split(values: Any) -> tuple[Array, Array]:
    """Split doubles into two parts of at most 26 bits each."""
    scaled = _SPLITTER * values
    upper = scaled - (scaled - values)
    return upper, values - upper


def two_product(first: Array, second: Array | float) -> DoubleDouble:
    """Return the product exactly, as the rounded product and its rounding error, by Dekker's algorithm.

    With the factors split as a + b and c + d, the four products in (a + b)(c + d) are exact. Only the first factor may
    be complex.
    """
    product = first * second
    a, b = _split(first)
    c, d = _split(second)
    return DoubleDouble(product, ((a * c - product) + a * d + b * c) + b * d)


def complex_product(first: Array, second: Array) -> DoubleDouble:
    return two_product(first, second.real) + two_product(1j * first, second.imag)


@dataclass(frozen=True, eq=False)
class DoubleDoubleMatrix:
    """A real, square, sparse matrix in coordinate form. Entries at one place add up."""

    values: DoubleDouble
    rows: Array
    columns: Array
    size: int

    @classmethod
    def sum_of(cls, parts: Sequence["DoubleDoubleMatrix"]) -> "DoubleDoubleMatrix":
        """Add matrices. The sum has at most one entry for each place, and none that is zero."""
        size = parts[0].size
        keys = np.concatenate([part.rows.astype(np.int64) * size + part.columns for part in parts])
        places, groups = np.unique(keys, return_inverse=True)
        values = DoubleDouble.joined([part.values for part in parts]).summed(groups, len(places))
        is_filled = values.high != 0
        rows, columns = np.divmod(places[is_filled], size)
        return cls(values[is_filled], rows, columns, size)

    def rounded(self) -> Matrix:
        return sparse.csr_array((self.values.high, (self.rows, self.columns)), shape=(self.size, self.size))

    def __matmul__(self, vector: DoubleDouble) -> DoubleDouble:
        factors = vector[self.columns]
        leading = two_product(self.values.high, factors.high)
        low = leading.low + (self.values.high * factors.low + self.values.low * factors.high)
        return DoubleDouble(leading.high, low).summed(self.rows, self.size)
