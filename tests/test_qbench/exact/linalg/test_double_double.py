"""Double-double arithmetic, against exact fractions."""

from fractions import Fraction

import numpy as np

from qbench.exact.linalg.double_double import DoubleDouble, DoubleDoubleMatrix, complex_product, two_product, two_sum
from tests.test_qbench.exact.linalg.problems import random_array


def exact(numbers):
    if isinstance(numbers, DoubleDouble):
        return exact(numbers.high) + exact(numbers.low)
    return np.array([Fraction(number) for number in numbers.tolist()])


def doubles(seed):
    """They span about twelve decades."""
    return random_array(60, seed=seed) * 1e3 ** random_array(60, seed=seed + 100)


def double_doubles(seed):
    return two_product(doubles(seed), doubles(seed + 50))


def agrees(found, expected, scale):
    return np.all(np.abs(exact(found) - expected) <= scale * Fraction(1, 10**29))


def test_the_sum_and_the_product_of_doubles_are_exact():
    a, b = doubles(1), doubles(2)
    assert np.all(exact(two_sum(a, b)) == exact(a) + exact(b))
    assert np.all(exact(two_product(a, b)) == exact(a) * exact(b))


def test_sums_and_multiples_keep_twenty_nine_digits():
    x, y, factor = double_doubles(1), double_doubles(2), doubles(3)
    scale = abs(exact(x)) + abs(exact(y))
    assert agrees(x + y, exact(x) + exact(y), scale)
    assert agrees(x - y, exact(x) - exact(y), scale)
    assert agrees(x.times(factor), exact(x) * exact(factor), abs(exact(x) * exact(factor)))


def test_a_complex_product():
    first, second = random_array((2, 60), complex)
    a, b, c, d = map(exact, (first.real, first.imag, second.real, second.imag))
    product = complex_product(first, second)
    assert agrees(product.real, a * c - b * d, 1)
    assert agrees(product.imag, a * d + b * c, 1)


def test_sums_by_group_with_one_group_empty():
    x = double_doubles(1)
    groups = np.arange(60) % 4
    members = (groups == np.arange(5)[:, None]).astype(object)
    assert agrees(x.summed(groups, 5), members @ exact(x), members @ abs(exact(x)))


def test_a_matrix_adds_its_entries_at_one_place_and_multiplies_a_vector():
    values, vector = double_doubles(1), double_doubles(2)[:6]
    rows, columns = np.random.default_rng(0).integers(6, size=(2, 60))
    dense = np.zeros((6, 6), object)
    np.add.at(dense, (rows, columns), exact(values))
    matrix = DoubleDoubleMatrix.sum_of([DoubleDoubleMatrix(values, rows, columns, 6)])
    assert len(matrix.rows) == np.count_nonzero(dense)
    assert np.array_equal(matrix.rounded().toarray(), dense.astype(float))
    assert agrees(matrix @ vector, dense @ exact(vector), abs(dense) @ abs(exact(vector)))


def test_entries_that_cancel_are_dropped():
    place = np.zeros(1, int)
    parts = [DoubleDoubleMatrix(DoubleDouble.of(np.array([value])), place, place, 1) for value in (0.1, -0.1)]
    assert len(DoubleDoubleMatrix.sum_of(parts).rows) == 0
