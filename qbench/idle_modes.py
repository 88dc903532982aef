"""A mode that nothing couples to is solved by itself, so that it costs nothing and changes no other answer."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from qbench.aliases import Array
from qbench.model.modes import FIRST, Mode
from qbench.model.parameters import Parameterised
from qbench.results import CoolingCurve, ModeCurve, ModeState, SteadyState

_Result = TypeVar("_Result", SteadyState, CoolingCurve)
_ROUNDING = 1e-15


def _state(mode: Mode) -> ModeState:
    n = mode._oscillator.n_th if mode.damping else math.nan
    return ModeState(n_f=n, n_f_error=_ROUNDING * n, n_lab=n)


def _curve(mode: Mode, times: Array) -> ModeCurve:
    memory = -np.expm1(-mode.damping * times) / mode.damping if mode.damping else times
    n = mode.n_th + mode.heating_rate * memory
    return ModeCurve(n=n, n_error=_ROUNDING * n, n_lab=n)


def _completed(system: Parameterised, result: _Result, alone: Callable[[Mode], Any], notes: Sequence[str]) -> _Result:
    idle = system._idle_modes
    if not idle:
        return result
    solved = iter(result.other_modes)
    others = tuple(alone(mode) if index in idle else next(solved) for index, mode in enumerate(system.other_modes))
    if result.other_modes:
        notes = [*notes, "Elsewhere in this message, the modes are numbered without those that have no coupling."]
    return replace(result, other_modes=others, message=" ".join([result.message, *notes]).strip())


def completed_state(system: Parameterised, state: SteadyState) -> SteadyState:
    """From that of `system._without_idle_modes`."""
    undamped = [index + FIRST for index in system._idle_modes if not system.other_modes[index].damping]
    notes = [f"Mode {number} has neither coupling nor damping, and so no n_f." for number in undamped]
    return _completed(system, state, _state, notes)


def completed_curve(system: Parameterised, curve: CoolingCurve) -> CoolingCurve:
    """Likewise."""
    return _completed(system, curve, lambda mode: _curve(mode, curve.times), [])
