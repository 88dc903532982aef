"""A function that returns whole operators, H(t), as a few fixed operators times functions of time.

Each value of the function is reduced to a few random linear combinations of its entries, which is called a sketch. With
probability 1 the sketches obey the same linear relations as the operators, so all the algebra is done on them.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import qutip
from qutip.core.cy.coefficient import coefficient_function_parameters
from scipy.linalg import qr

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError, random_function
from qbench.model.limits import Cost, spend

_MOST_OPERATORS = 32
_SKETCH = 40  # numbers. Those beyond the most operators are what checks a later value
_INDEPENDENT = 1e-11  # of the largest sample: a smaller new direction is rounding
_MISFIT = 1e-8  # of the largest sample, by which a later value may lie outside the span
_REMEMBERED = 100_000  # times, between the samples, whose weights are kept for the other operators and the next run
_A_SAMPLE = Cost(3e-5, 2e-6)
_AN_ENTRY = 5e-9  # seconds, for each entry of each sample


class OperatorFunction:
    """It is only ever called at the times that it is asked for."""

    def __init__(self, name: str, given: Any, args: Mapping[str, Any]) -> None:
        self.name = name
        self._function = qutip.QobjEvo(given, args=dict(args)) if isinstance(given, qutip.QobjEvo) else None
        if self._function is None:
            is_pythonic, names = coefficient_function_parameters(given)
            own = {key: value for key, value in args.items() if names is None or key in names}
            self._function = partial(given, **own) if is_pythonic else lambda time: given(time, own)
        self._dims: Any = None

    def at(self, time: float) -> qutip.Qobj:
        try:
            value = self._function(time)  # type: ignore[misc]
        except MemoryError:
            raise
        except Exception as error:
            raise InvalidInputError(
                f"The function {self.name} fails at t = {time:g}: {type(error).__name__}: {error}. Check it there, and "
                "that args has all that it needs."
            ) from None
        if not isinstance(value, qutip.Qobj) or value.shape != (self._dims or value.shape):
            raise InvalidInputError(
                f"The function {self.name} must return a Qobj of one shape, and at t = {time:g} does not."
            )
        self._dims = value.shape
        return value

    @cached_property
    def _probes(self) -> tuple[Any, Array]:
        """Random matrices, which multiply an operator from the right, and then the flattened product."""
        rows, columns = self._dims
        count = min(math.ceil(_SKETCH / rows) + 1, columns)
        random = np.random.default_rng(0)
        right = qutip.data.Dense(np.asfortranarray(random.normal(size=(columns, count)) + 0j))
        return right, random.normal(size=(_SKETCH, rows * count)) + 0j

    def sketch(self, time: float) -> Array:
        data = self.at(time).data
        right, left = self._probes
        return left @ qutip.data.matmul(data, right, dtype=qutip.data.Dense).as_ndarray().ravel("F")


def _weight(weights: Callable[[float], list[complex]], index: int, time: float) -> complex:
    return weights(time)[index]


def span_of(function: OperatorFunction, times: Array) -> list[tuple[qutip.Qobj, Callable[[float], complex]]]:
    """Its own values at a few of these times, which span all the others. Each later value is checked against them."""
    first = function.at(float(times[0]))
    entries = math.prod(first.shape) if isinstance(first.data, qutip.data.Dense) else first.shape[0]
    cost = (_A_SAMPLE + Cost(_AN_ENTRY * entries, 0)).times(len(times), len(times))
    spend(cost, f"Sampling the function {function.name} {len(times):,} times")
    if not np.array_equal(function.sketch(float(times[-1])), function.sketch(float(times[-1])), equal_nan=True):
        raise random_function(f"The function {function.name}", times[-1])
    sketches = np.array([function.sketch(time) for time in times.tolist()])
    if not np.all(is_finite := np.isfinite(sketches).all(axis=1)):
        raise InvalidInputError(
            f"{function.name} is not finite at t = {times[np.argmin(is_finite)]:g}. Check it there."
        )
    triangle, order = qr(sketches.T, mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    chosen = order[: max(np.count_nonzero(sizes > _INDEPENDENT * sizes[0]), 1)]
    refusal = NotApplicableError(
        f"{function.name}(t) is not a sum of at most {_MOST_OPERATORS} fixed operators, each times a function of time. "
        "Write it as [H0, [H1, f]], or go to a frame in which it is. For a very brief term, give breakpoints."
    )
    if len(chosen) > _MOST_OPERATORS:
        raise refusal
    basis = sketches[chosen].T
    inverse = np.linalg.pinv(basis)
    known = dict(zip(times.tolist(), (sketches @ inverse.T).tolist(), strict=True))

    @lru_cache(maxsize=_REMEMBERED)
    def between_the_samples(time: float) -> list[complex]:
        sketch = function.sketch(time)
        found = inverse @ sketch
        if np.linalg.norm(sketch - basis @ found) > _MISFIT * sizes[0]:
            raise refusal
        return found.tolist()

    def weights(time: float) -> list[complex]:
        return known.get(time) or between_the_samples(time)

    return [(function.at(float(times[index])), partial(_weight, weights, place)) for place, index in enumerate(chosen)]
