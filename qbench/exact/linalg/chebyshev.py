"""Smooth functions of time as Chebyshev series, since a user's own function may be slow to call."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

Weights = Callable[[float], ArrayLike]
"""From a time to the values of several functions."""

_NODES = 28  # a panel is a polynomial of degree 12 to 1e-7, so this many terms reach rounding
_LAST_TERMS = 4  # that must have died
_NEGLIGIBLE = 1e-12  # of a function's largest term


def as_a_series(weights: Weights, start: float, end: float) -> Weights:
    """Interpolate f(t) = Σ c_k T_k(x) on this interval, where x runs from −1 to 1 and T_k(cos θ) = cos kθ.

    The c_k are the discrete cosine transform of f at the zeros of the first T_k that is left out. If the last of them
    have not fallen to rounding, the series is not trusted, and the functions come back as they are.
    """
    middle, half = (end + start) / 2, (end - start) / 2
    orders = np.arange(_NODES)
    angles = np.pi * (orders + 0.5) / _NODES
    values = np.array([weights(time) for time in (middle + half * np.cos(angles)).tolist()])
    series = np.cos(np.outer(orders, angles)) @ values * (2 / _NODES)
    series[0] /= 2
    if np.any(np.abs(series[-_LAST_TERMS:]) > _NEGLIGIBLE * np.abs(series).max(axis=0)):
        return weights
    return lambda time: np.cos(orders * math.acos(min(max((time - middle) / half, -1), 1))) @ series
