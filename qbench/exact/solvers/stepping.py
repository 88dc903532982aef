"""Steps in time on one space: long strides where the generator is constant, and Runge and Kutta's where it is not."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import DOP853, DenseOutput

from qbench.aliases import Array
from qbench.errors import UnconvergedError
from qbench.exact.linalg.chebyshev import Weights, as_a_series
from qbench.exact.linalg.propagator import Propagator, ShiftInvertOptions, Step
from qbench.exact.solvers.truncated import Generator
from qbench.model.limits import Cost, foresee, spend

_LONG_PAUSE = 100  # radians at the fastest rate, past which a constant stretch is worth its own strides
_STEPS_TO_JUDGE = 1000  # after which the cost of the remaining ones can be told
_STEPS_FOR_A_SERIES = 5  # in one panel. They call the coefficients twice as often as a Chebyshev series does
_FINEST = 1e-14
_STAGES = 12
_AN_INSTANT = 32  # units in the last place of a time, within which no integrator can step
_WORK = "The time-dependent curve by fock"


class Panel(NamedTuple):
    """A stretch of time on which every coefficient is smooth."""

    end: float
    is_constant: bool


def _interpolated(interpolant: Callable[[], DenseOutput], start: float, times: Array) -> Array:
    return interpolant()(start + times).T


def _no_change(time: float, end: float, state: Array) -> Iterator[Step]:
    yield Step(end, state[None], lambda times: np.tile(state, (len(times), 1)))


class Stepper:
    """`tolerance` is that of one step. `unit` is the generator's unit of frequency, for a refusal."""

    def __init__(
        self,
        generator: Generator,
        tolerance: float,
        max_step: float,
        unit: float,
        shift_invert: ShiftInvertOptions | None,
    ) -> None:
        self._shift_invert = shift_invert
        self._generator = generator
        self._tolerance = max(tolerance, _FINEST)
        self._max_step = max_step
        self._unit = unit
        self._stacked = sparse.vstack(generator.matrices, "csr") if generator.varying else generator.constant
        size = generator.constant.shape[0]
        self._a_step = Cost(_STAGES * (2e-5 + 1e-9 * self._stacked.nnz + 1e-8 * size), 4e-7 * size)
        self._last_length = math.inf
        self._weights: Weights = generator.weights

    def _rate(self, time: float, state: Array) -> Array:
        return np.dot(self._weights(time), (self._stacked @ state).reshape(-1, len(state)))

    def _constant_steps(self, time: float, end: float, state: Array) -> Iterator[Step]:
        generator = self._generator.at((time + end) / 2)
        return Propagator(generator, self._tolerance, time, end, self._shift_invert).steps(state)

    def _runge_kutta_steps(self, time: float, end: float, state: Array) -> Iterator[Step]:
        """By the eighth-order method of Dormand and Prince."""
        self._weights = self._generator.weights
        if end - time > _STEPS_FOR_A_SERIES * self._last_length:
            self._weights = as_a_series(self._weights, time, end)
        integrator = DOP853(
            self._rate,
            time,
            state,
            end,
            first_step=min(self._last_length, end - time) if self._last_length < math.inf else None,
            max_step=self._max_step,
            rtol=max(self._tolerance, 3 * _FINEST),
            atol=self._tolerance * (float(np.linalg.norm(state)) or 1.0) / math.sqrt(len(state)) / 10,
        )
        count = 0
        while integrator.status == "running":
            spend(self._a_step, _WORK)
            if integrator.step():
                raise UnconvergedError(
                    f"The steps in time shrink to nothing at t = {integrator.t / self._unit:g}. Check the coefficients."
                )
            self._last_length = integrator.h_abs
            count += 1
            if count % _STEPS_TO_JUDGE == 0:
                foresee(self._a_step.times(count * (end - integrator.t) / (integrator.t - time) / 2), _WORK)
            between = partial(_interpolated, cache(integrator.dense_output), integrator.t_old)
            yield Step(integrator.t, integrator.y[None], between)

    def steps(self, panels: Sequence[Panel], time: float, state: Array) -> Iterator[Step]:
        """From this time to the end of the last panel. No step crosses the end of one."""
        fastest = float(np.abs(self._stacked.data).max(initial=0))
        for end, is_constant in panels:
            if end <= time:
                continue
            is_a_pause = is_constant and fastest * (end - time) > _LONG_PAUSE and self._max_step == math.inf
            method: Callable[[float, float, Array], Iterator[Step]]
            method = self._constant_steps if is_a_pause or not self._generator.varying else self._runge_kutta_steps
            if end - time < _AN_INSTANT * math.ulp(end):
                method = _no_change
            for step in method(time, end, state):
                yield step
            time = end
            state = step.samples[-1]
