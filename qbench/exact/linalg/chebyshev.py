"""Smooth functions of time as Chebyshev series.

A user's own coefficient may be slow to call, so the Runge–Kutta steps of `solvers.stepping` call its series instead.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

Weights = Callable[[float], ArrayLike]
"""From a time to the values of several functions."""


@dataclass(frozen=True)
class _Settings:
    """The safety factors of a series."""

    nodes: int = 28
    """On a panel, a function is a polynomial of degree 12 to 1e-7, so this many terms reach rounding."""
    last_terms: int = 4
    """This many terms at the end must be negligible."""
    negligible: float = 1e-12
    """That is, they must be below this share of the function's largest term."""


_SETTINGS = _Settings()


def as_a_series(weights: Weights, start: float, end: float) -> Weights:
    """Interpolate f(t) = Σ c_k T_k(x) on this interval, where x runs from −1 to 1 and T_k(cos θ) = cos kθ.

    The c_k are the discrete cosine transform of f at the zeros of the first T_k that is left out. If the last of them
    have not fallen to rounding, the series is not trusted, and the functions come back as they are.
    """
    middle, half = (end + start) / 2, (end - start) / 2
    orders = np.arange(_SETTINGS.nodes)
    angles = np.pi * (orders + 0.5) / _SETTINGS.nodes
    values = np.array([weights(time) for time in (middle + half * np.cos(angles)).tolist()])
    series = np.cos(np.outer(orders, angles)) @ values * (2 / _SETTINGS.nodes)
    series[0] /= 2
    if np.any(np.abs(series[-_SETTINGS.last_terms :]) > _SETTINGS.negligible * np.abs(series).max(axis=0)):
        return weights
    return lambda time: np.cos(orders * math.acos(min(max((time - middle) / half, -1), 1))) @ series
