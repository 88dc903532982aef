"""Steps under a constant generator: strides through the transient, and leaps wherever they pay."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.exact.linalg.expmv import KrylovPropagator
from qbench.exact.linalg.matrix import Matrix
from qbench.exact.linalg.shift_invert import ErrorNorm, ModeExpansion, ShiftInvertPropagator
from qbench.model.limits import Cost, foresee

_SAMPLES_A_STEP = 4
_WINDOW = 12  # states that a leap must repeat
_GAIN = 2  # a leap is tried if the strides that it would save take this much longer
_PATIENCE = 8  # times a leap's cost, for which the levels are given time to settle
_LONGER_STRIDES = 3  # than the present one, at the most, once the transient has died
_ROUNDING = 2e-15  # for each radian. The squarings of an exponential lose about ten units in the last place
_WORK = "The curve by fock"


class Step(NamedTuple):
    end: float
    samples: Array
    """States on the way, the last of them at the end."""
    at: Callable[[Array], Array]
    """The states at sorted times from the step's start. It holds only until the next step is taken."""
    rounding: float = 0.0
    """The share of the state that rounding could change. It grows with the radians that one step passes over."""


@dataclass(frozen=True)
class ShiftInvertOptions:
    """What a leap needs to know of the question."""

    error_norm: ErrorNorm
    frequencies: Sequence[float]
    transient: float
    """The time in which the levels settle."""
    dropped: Callable[[Array, Array], None]
    """Is told the states that a leap repeated, and by how much it missed them."""


def _later(expansion: ModeExpansion, offset: float, times: Array) -> Array:
    return expansion.at(offset + times)


class Propagator:
    """From `time` to `end`."""

    def __init__(
        self, generator: Matrix, tolerance: float, time: float, end: float, shift_invert: ShiftInvertOptions | None
    ) -> None:
        self._krylov = KrylovPropagator.of(generator, tolerance, _WORK)
        self._generator = generator
        self._shift_invert = shift_invert
        self._shift_inverter = (
            ShiftInvertPropagator(generator, shift_invert.frequencies, shift_invert.error_norm, _WORK)
            if shift_invert
            else None
        )
        self._start = time
        self._time = time
        self._end = end
        self._worked = 0.0
        self._next_try = 0.0
        self._length = math.inf
        self._origins: deque[tuple[float, Array]] = deque(maxlen=3)
        """Earlier states, each half as far again from the start as the one before."""

    def steps(self, state: Array) -> Iterator[Step]:
        window: deque[tuple[float, Array]] = deque(maxlen=_WINDOW)
        while self._time < self._end:
            krylov = self._krylov.step(state, self._end - self._time)
            self._length = krylov.length
            self._worked += self._krylov.seconds
            samples = krylov.samples(_SAMPLES_A_STEP)
            state = samples[-1]
            is_last = krylov.length == self._end - self._time
            yield self._step(self._time + krylov.length, is_last, samples, krylov.at, krylov.fastest_rate)
            window.append((self._time, state))
            if len(window) == _WINDOW and self._shift_inverter and not self._shift_inverter.is_affordable:
                foresee(Cost(self._saving / _LONGER_STRIDES, 0), _WORK)
            if not self._origins or self._time - self._start > 1.5 * (self._origins[-1][0] - self._start):
                self._origins.append((self._time, state))
            if len(window) == _WINDOW and window[0][0] > self._origins[0][0] and self._is_worth_a_try():
                for step in self._shift_invert_steps(*self._origins[0], *map(np.array, zip(*window, strict=True))):
                    state = step.samples[-1]
                    window.clear()
                    self._origins.clear()
                    yield step

    def _step(self, end: float, is_last: bool, samples: Array, at: Callable[[Array], Array], rate: float) -> Step:
        rounding = _ROUNDING * rate * (end - self._time)
        self._time = self._end if is_last else end
        return Step(self._time, samples, at, rounding)

    @property
    def _saving(self) -> float:
        """The seconds that strides to the end would take."""
        return self._krylov.seconds * (self._end - self._time) / self._length

    def _is_worth_a_try(self) -> bool:
        if not (self._shift_inverter and self._shift_invert):
            return False
        cost = self._shift_inverter.seconds
        has_settled = self._time - self._start > self._shift_invert.transient or self._worked > _PATIENCE * cost
        return has_settled and self._worked >= self._next_try and self._saving > _GAIN * cost

    def _shift_invert_steps(self, origin_time: float, origin: Array, times: Array, states: Array) -> Iterator[Step]:
        """One after another, each checked against the last."""
        assert self._shift_inverter and self._shift_invert
        while self._time < self._end:
            longest = self._end - origin_time
            expansion = self._shift_inverter.expansion(origin, times - origin_time, states, longest, self._saving)
            if expansion is None:
                self._next_try = 1.5 * self._worked + self._shift_inverter.spent
                self._shift_inverter.spent = 0.0
                return
            self._shift_invert.dropped(states, expansion.at(times - origin_time) - states)
            offset = self._time - origin_time
            while offset < expansion.end:
                stop = min(2 * offset, expansion.end)
                samples = expansion.at(np.linspace(offset, stop, _SAMPLES_A_STEP + 1)[1:])
                # Only what still rings has a phase to lose.
                rate = float(np.linalg.norm(self._generator @ samples[0]) / (np.linalg.norm(samples[0]) or 1))
                yield self._step(origin_time + stop, stop == longest, samples, partial(_later, expansion, offset), rate)
                offset = stop
            # Irregular, so that no period can hide between them.
            lags = expansion.end * np.geomspace(0.9, 1, _WINDOW)
            origin, states = expansion.at(np.array([expansion.end / 2]))[0], expansion.at(lags)
            times = origin_time + lags
            origin_time += expansion.end / 2
