"""Time integration of dx/dt = Σ cₖ(t) Lₖ x on one truncated space.

Time is cut into panels on which every coefficient is smooth. Where they are all constant, `linalg.propagator` takes
the steps, and elsewhere a Runge–Kutta method does. The caller watches the steps, and enlarges the space if need be.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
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


@dataclass(frozen=True)
class _Settings:
    """The tuning numbers of the time integration."""

    # Safety factors and thresholds of rounding.
    min_tolerance: float = 1e-14
    min_runge_kutta_rtol: float = 3e-14
    atol_margin: float = 10
    """The absolute tolerance is this many times below the relative one of a typical entry."""
    min_panel_ulps: int = 32
    """No integrator can step within this many units in the last place of a time."""
    # First guesses, which change the work but not the accuracy.
    min_constant_phase: float = 100
    """A constant panel goes to the propagator if it spans more than this many radians at the fastest rate."""
    steps_between_forecasts: int = 1000
    """After this many steps, the cost of the remaining ones can be foreseen."""
    min_steps_for_series: int = 5
    """This many steps in a panel call the coefficients twice as often as making a Chebyshev series does."""
    # Machine timings, of one Runge–Kutta stage.
    overhead_seconds: float = 2e-5
    seconds_per_nonzero: float = 1e-9
    seconds_per_unknown: float = 1e-8
    gigabytes_per_unknown: float = 4e-7


_SETTINGS = _Settings()
_WORK = "The time-dependent curve by fock"


class Panel(NamedTuple):
    """An interval of time on which every coefficient is smooth."""

    end: float
    is_constant: bool


def _interpolated(interpolant: Callable[[], DenseOutput], start: float, times: Array) -> Array:
    return interpolant()(start + times).T


def _no_change(time: float, end: float, state: Array) -> Iterator[Step]:
    yield Step(end, state[None], lambda times: np.tile(state, (len(times), 1)))


class Stepper:
    """Integrates one generator in time, by the method that suits each panel.

    `tolerance` is the relative error allowed in one step. `unit` is the generator's unit of frequency, so that a
    refusal can give a time in the user's units. `error_weights` make the tolerance finer for some unknowns. Only the
    Runge-Kutta method can heed them, so it then takes every panel.
    """

    def __init__(
        self,
        generator: Generator,
        tolerance: float,
        max_step: float,
        unit: float,
        shift_invert: ShiftInvertOptions | None,
        error_weights: Array | None = None,
    ) -> None:
        self._error_weights = error_weights
        self._shift_invert = shift_invert
        self._generator = generator
        self._tolerance = max(tolerance, _SETTINGS.min_tolerance)
        self._max_step = max_step
        self._unit = unit
        self._stacked = sparse.vstack(generator.matrices, "csr") if generator.varying else generator.constant
        size = generator.constant.shape[0]
        stage_seconds = _SETTINGS.overhead_seconds + _SETTINGS.seconds_per_nonzero * self._stacked.nnz
        stage_seconds += _SETTINGS.seconds_per_unknown * size
        self._step_cost = Cost(DOP853.n_stages * stage_seconds, _SETTINGS.gigabytes_per_unknown * size)
        self._last_length = math.inf
        self._weights: Weights = generator.weights

    def _derivative(self, time: float, state: Array) -> Array:
        return np.dot(self._weights(time), (self._stacked @ state).reshape(-1, len(state)))

    def _constant_steps(self, time: float, end: float, state: Array) -> Iterator[Step]:
        generator = self._generator.at((time + end) / 2)
        return Propagator(generator, self._tolerance, time, end, self._shift_invert).steps(state)

    def _runge_kutta_steps(self, time: float, end: float, state: Array) -> Iterator[Step]:
        """Yield the steps through one panel by the adaptive eighth-order method of Dormand and Prince."""
        self._weights = self._generator.weights
        if end - time > _SETTINGS.min_steps_for_series * self._last_length:
            self._weights = as_a_series(self._weights, time, end)
        integrator = DOP853(
            self._derivative,
            time,
            state,
            end,
            first_step=min(self._last_length, end - time) if self._last_length < math.inf else None,
            max_step=self._max_step,
            rtol=max(self._tolerance, _SETTINGS.min_runge_kutta_rtol),
            atol=self._tolerance
            * (float(np.linalg.norm(state)) or 1.0)
            / math.sqrt(len(state))
            / _SETTINGS.atol_margin
            / (1.0 if self._error_weights is None else self._error_weights),
        )
        count = 0
        while integrator.status == "running":
            spend(self._step_cost, _WORK)
            if integrator.step():
                raise UnconvergedError(
                    f"The steps in time shrink to nothing at t = {integrator.t / self._unit:g}. Check the coefficients."
                )
            self._last_length = integrator.h_abs
            count += 1
            if count % _SETTINGS.steps_between_forecasts == 0:
                foresee(self._step_cost.times(count * (end - integrator.t) / (integrator.t - time) / 2), _WORK)
            between = partial(_interpolated, cache(integrator.dense_output), integrator.t_old)
            yield Step(integrator.t, integrator.y[None], between)

    def steps(self, panels: Sequence[Panel], time: float, state: Array) -> Iterator[Step]:
        """Yield the steps from this time to the end of the last panel. No step crosses the end of a panel."""
        fastest = float(np.abs(self._stacked.data).max(initial=0))
        for end, is_constant in panels:
            if end <= time:
                continue
            is_long_and_constant = (
                is_constant and fastest * (end - time) > _SETTINGS.min_constant_phase and self._max_step == math.inf
            )
            method: Callable[[float, float, Array], Iterator[Step]]
            is_for_krylov = (is_long_and_constant or not self._generator.varying) and self._error_weights is None
            method = self._constant_steps if is_for_krylov else self._runge_kutta_steps
            if end - time < _SETTINGS.min_panel_ulps * math.ulp(end):
                method = _no_change
            for step in method(time, end, state):
                yield step
            time = end
            state = step.samples[-1]
