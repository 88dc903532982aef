"""A function that returns whole operators, H(t), as a few fixed operators times functions of time."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import qutip
from scipy import sparse
from scipy.linalg import qr

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.script.storage import as_sparse

_MOST_OPERATORS = 16
_INDEPENDENT = 1e-11  # of the largest sample: a smaller new direction is rounding
_REMEMBERED = 100_000  # times


class OperatorFunction:
    def __init__(self, name: str, given: Any, args: Mapping[str, Any]) -> None:
        self.name = name
        try:
            self.at = qutip.QobjEvo(given, args=dict(args))
        except Exception as error:
            raise InvalidInputError(
                f"QuTiP cannot evaluate the function {name}: {type(error).__name__}: {error}. It must return a Qobj."
            ) from None

    def entries(self, time: float) -> tuple[Array, Array]:
        """Their places in the flattened matrix, and their values."""
        matrix = as_sparse(self.at(time))
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return rows * matrix.shape[1] + matrix.indices, matrix.data


def _weight(weights: Callable[[float], Array], index: int, time: float) -> complex:
    return complex(weights(time)[index])


def span_of(function: OperatorFunction, times: Array) -> list[tuple[qutip.Qobj, Callable[[float], complex]]]:
    """Its own values at a few of these times, which span all the others. Each later value is checked against them."""
    samples = [function.entries(time) for time in times.tolist()]
    places = np.unique(np.concatenate([[0], *(own for own, _ in samples)]))
    starts = np.cumsum([0, *(len(own) for own, _ in samples)])
    columns = np.searchsorted(places, np.concatenate([own for own, _ in samples]))
    table = sparse.csr_array(
        (np.concatenate([values for _, values in samples]), columns, starts), (len(times), len(places))
    )
    # A random projection keeps the rank, and makes the pivoted QR small.
    sketch = table @ np.random.default_rng(0).normal(size=(len(places), 2 * _MOST_OPERATORS))
    triangle, order = qr(sketch.T, mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    chosen = order[: max(np.count_nonzero(sizes > _INDEPENDENT * sizes[0]), 1)]
    refusal = NotApplicableError(
        f"{function.name}(t) is not a sum of at most {_MOST_OPERATORS} fixed operators, each times a function of time. "
        "Write it as [H0, [H1, f]], or go to a frame in which it is."
    )
    if len(chosen) > _MOST_OPERATORS:
        raise refusal
    basis = table[chosen].toarray().T
    orthonormal, triangle = np.linalg.qr(basis)
    inverse = np.linalg.pinv(triangle)
    known = dict(zip(times.tolist(), samples, strict=True))
    largest = np.abs(basis).max()

    @lru_cache(maxsize=_REMEMBERED)
    def weights(time: float) -> Array:
        own, values = known.get(time) or function.entries(time)
        columns = np.searchsorted(places, own).clip(max=len(places) - 1)
        is_inside = places[columns] == own
        vector = np.zeros(len(places), complex)
        vector[columns[is_inside]] = values[is_inside]
        overlaps = vector @ orthonormal.conj()
        if np.abs(np.r_[vector - orthonormal @ overlaps, values[~is_inside]]).max() > 1e3 * _INDEPENDENT * largest:
            raise refusal
        return inverse @ overlaps

    return [(function.at(times[index]), partial(_weight, weights, place)) for place, index in enumerate(chosen)]
