"""The response of any few-level system, from its equation."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.errors import NotApplicableError
from qbench.model.equation import Equation
from qbench.model.kicks import beyond_kicks
from qbench.model.system import AnySystem
from qbench.values.matrices import eigenspaces
from semiclassical.few_level.driven import DrivenModel
from semiclassical.few_level.free import FreeSystem, free_system, sidebands
from semiclassical.response import Response

_AS_MATRICES = 4  # two levels take so much longer as matrices than as a Bloch vector


class FewLevelResponse(Response):
    """Its averages are Re⟨V⟩, Im⟨V⟩ and each level's population."""

    relaxation_name = "the slowest relaxation"
    cooling_advice = "Tune it to the cooling side."

    def __init__(self, equation: Equation, given: AnySystem) -> None:
        self._equation = equation
        self.given = given
        self.unit = equation.unit
        self.scales = equation.scales
        entries = equation.level_count**2
        self.cost = 0.5 + entries**2 / 32 + entries**3 / 4000
        self.slowdown = _AS_MATRICES * self.cost

    @cached_property
    def _free(self) -> FreeSystem:
        if other := beyond_kicks(self._equation):
            raise NotApplicableError(f"The theories cover one mode with linear coupling or kicks, and not {other}.")
        return free_system(self._equation.with_bath(self._equation.damping, self._equation.n_th))

    @cached_property
    def _far(self) -> FreeSystem | None:
        return self._free.at_infinity()

    @property
    def relaxation(self) -> float:
        return 2 * max(self._free.gap, 1e-30)

    @property
    def linewidth(self) -> float:
        return self._free.gap

    @cached_property
    def is_hermitian(self) -> bool:
        return eigenspaces(self._equation.coupling) is not None

    def sidebands(self) -> tuple[float, float, float, float]:
        return sidebands(self._free)

    def noise(self, omega: Array) -> Array:
        return self._free.noise(omega)

    def driven(self, alpha: Array, harmonics: int) -> DrivenModel:
        return DrivenModel(self._free, alpha, harmonics)

    def nudged(self, change: float) -> "FewLevelResponse":
        return type(self)(self._equation.in_units_of(1 + change), self.given)

    def at_rest(self) -> Array:
        return _averages(self._free)

    def at_infinity(self) -> Array:
        return _averages(self._far) if self._far else np.full(self.scales.level_count + 2, np.nan)

    def far_diffusion(self) -> float:
        return max(float(self._far.noise(np.ones(()))), 0.0) if self._far else math.nan

    def displacement(self, averages: Array) -> float:
        return abs(self._free.origin - complex(*averages[:2]))

    def level_fields(self, averages: Array) -> dict[str, Any]:
        return {"sigma_z": math.nan, "levels": np.clip(averages[2:], 0, 1)}


def _averages(free: FreeSystem) -> Array:
    return np.r_[free.mean_coupling.real, free.mean_coupling.imag, free.populations]
