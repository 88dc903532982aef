"""The solution of dx/dt = L x for a constant L, step by step, by whichever of two methods is cheaper.

Krylov steps (`expmv`) pass through the transient. After it, a shift-and-invert expansion (`shift_invert`) is tried
whenever it would save time. It is accepted only if it reproduces the latest states; otherwise the Krylov steps go on.
"""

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


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of the choice between Krylov steps and expansions."""

    # Safety factors.
    samples_per_step: int = 4
    checked_states: int = 12
    """An expansion must reproduce this many known states."""
    checked_from: float = 0.9
    """When one expansion follows another, those states lie between this share of the earlier one and its end."""
    rounding_per_radian: float = 2e-15
    """The squarings of an exponential lose about ten units in the last place."""
    # First guesses, which change the work but not the accuracy.
    min_speedup: float = 2
    """An expansion is tried if the Krylov steps that it would save take this many times longer."""
    patience: float = 8
    """It is tried even within the transient once the Krylov steps have cost this many times as much."""
    retry_factor: float = 1.5
    """After a failure, the work on Krylov steps must grow by this factor before the next try."""
    origin_ratio: float = 1.5
    """Each state that is kept as an origin lies this many times further from the start than the one before."""
    kept_origins: int = 3
    max_step_growth: float = 3
    """A forecast of the cost allows for Krylov steps to lengthen by this factor once the transient has died."""


_SETTINGS = _Settings()
_WORK = "The curve by fock"


class Step(NamedTuple):
    """One step of any method of time integration, which ends at the time `end`."""

    end: float
    samples: Array
    """States on the way, the last of them at the end."""
    at: Callable[[Array], Array]
    """The states at sorted times from the step's start. It holds only until the next step is taken."""
    rounding: float = 0.0
    """The share of the state that rounding could change. It grows with the radians that one step passes over."""


@dataclass(frozen=True)
class ShiftInvertOptions:
    """What a shift-and-invert expansion needs to know of the question."""

    error_norm: ErrorNorm
    frequencies: Sequence[float]
    transient: float
    """The time in which the fast modes die."""
    dropped: Callable[[Array, Array], None]
    """It is called with the known states that an accepted expansion reproduced, and with its errors in them."""


def _at_offset(expansion: ModeExpansion, offset: float, times: Array) -> Array:
    return expansion.at(offset + times)


class Propagator:
    """Solves from `time` to `end`, once. Without `shift_invert`, it takes Krylov steps alone."""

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
        self._krylov_seconds = 0.0
        self._next_try = 0.0
        self._last_length = math.inf
        self._origins: deque[tuple[float, Array]] = deque(maxlen=_SETTINGS.kept_origins)
        """Earlier times and states, from the oldest of which an expansion starts."""

    def steps(self, state: Array) -> Iterator[Step]:
        """Yield the steps from this state to the end. The latest Krylov steps serve to check an expansion."""
        recent: deque[tuple[float, Array]] = deque(maxlen=_SETTINGS.checked_states)
        while self._time < self._end:
            krylov = self._krylov.step(state, self._end - self._time)
            self._last_length = krylov.length
            self._krylov_seconds += self._krylov.seconds
            samples = krylov.samples(_SETTINGS.samples_per_step)
            state = samples[-1]
            is_last = krylov.length == self._end - self._time
            yield self._step(self._time + krylov.length, is_last, samples, krylov.at, krylov.fastest_rate)
            recent.append((self._time, state))
            if (
                len(recent) == _SETTINGS.checked_states
                and self._shift_inverter
                and not self._shift_inverter.is_affordable
            ):
                foresee(Cost(self._remaining_seconds / _SETTINGS.max_step_growth, 0), _WORK)
            if not self._origins or self._time - self._start > _SETTINGS.origin_ratio * (
                self._origins[-1][0] - self._start
            ):
                self._origins.append((self._time, state))
            if (
                len(recent) == _SETTINGS.checked_states
                and recent[0][0] > self._origins[0][0]
                and self._should_try_expansion()
            ):
                for step in self._shift_invert_steps(*self._origins[0], *map(np.array, zip(*recent, strict=True))):
                    state = step.samples[-1]
                    recent.clear()
                    self._origins.clear()
                    yield step

    def _step(self, end: float, is_last: bool, samples: Array, at: Callable[[Array], Array], rate: float) -> Step:
        rounding = _SETTINGS.rounding_per_radian * rate * (end - self._time)
        self._time = self._end if is_last else end
        return Step(self._time, samples, at, rounding)

    @property
    def _remaining_seconds(self) -> float:
        """The estimated time that Krylov steps would take to reach the end."""
        return self._krylov.seconds * (self._end - self._time) / self._last_length

    def _should_try_expansion(self) -> bool:
        if not (self._shift_inverter and self._shift_invert):
            return False
        cost = self._shift_inverter.seconds
        has_settled = (
            self._time - self._start > self._shift_invert.transient or self._krylov_seconds > _SETTINGS.patience * cost
        )
        return (
            has_settled
            and self._krylov_seconds >= self._next_try
            and self._remaining_seconds > _SETTINGS.min_speedup * cost
        )

    def _shift_invert_steps(self, origin_time: float, origin: Array, times: Array, states: Array) -> Iterator[Step]:
        """Yield steps from successive expansions, until the end is reached or one of them fails.

        The first must reproduce the given `states` at their `times`. Each later one starts from the middle of the one
        before, and must reproduce its last part. Within an expansion, each step doubles the time since the origin.
        """
        assert self._shift_inverter and self._shift_invert
        while self._time < self._end:
            max_length = self._end - origin_time
            expansion = self._shift_inverter.expansion(
                origin, times - origin_time, states, max_length, self._remaining_seconds
            )
            if expansion is None:
                self._next_try = _SETTINGS.retry_factor * self._krylov_seconds + self._shift_inverter.spent
                self._shift_inverter.spent = 0.0
                return
            self._shift_invert.dropped(states, expansion.at(times - origin_time) - states)
            offset = self._time - origin_time
            while offset < expansion.end:
                stop = min(2 * offset, expansion.end)
                samples = expansion.at(np.linspace(offset, stop, _SETTINGS.samples_per_step + 1)[1:])
                # Only what still oscillates has a phase to lose.
                rate = float(np.linalg.norm(self._generator @ samples[0]) / (np.linalg.norm(samples[0]) or 1))
                yield self._step(
                    origin_time + stop, stop == max_length, samples, partial(_at_offset, expansion, offset), rate
                )
                offset = stop
            # The times are unevenly spaced, so that no oscillation is aliased away.
            lags = expansion.end * np.geomspace(_SETTINGS.checked_from, 1, _SETTINGS.checked_states)
            origin, states = expansion.at(np.array([expansion.end / 2]))[0], expansion.at(lags)
            times = origin_time + lags
            origin_time += expansion.end / 2
