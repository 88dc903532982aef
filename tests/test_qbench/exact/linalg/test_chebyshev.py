"""The series that stands in for a slow coefficient."""

import numpy as np
import pytest

from qbench.exact.linalg.chebyshev import as_a_series


def test_a_smooth_function_is_repeated_to_rounding_and_called_only_inside():
    called = []

    def weights(time):
        called.append(time)
        return [1.0, np.cos(2 * time), 0.0, 1e-9 * np.exp(time)]

    series = as_a_series(weights, 3, 5)
    found = np.array([series(time) for time in np.linspace(3, 5, 50)])
    assert len(called) < 30
    assert 3 < min(called) < max(called) < 5
    assert found[:, 1] == pytest.approx(np.cos(2 * np.linspace(3, 5, 50)), abs=1e-13)
    assert found[:, 3] == pytest.approx(1e-9 * np.exp(np.linspace(3, 5, 50)), rel=1e-12)


@pytest.mark.parametrize("function", [abs, lambda time: np.cos(40 * time)])
def test_a_function_that_the_series_would_miss_is_kept(function):
    assert as_a_series(lambda time: [function(time)], -1, 1)(0.01) == [function(0.01)]
