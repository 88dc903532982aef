"""What a steady state says of the few-level system, for the paper's TLS or for a model."""

import math
from typing import Any

import numpy as np

from qbench.model import AnySystem, System
from qbench.results import Array
from semiclassical.bloch import bloch_steady_state, undriven_sigma_z
from semiclassical.few_level.free import FreeSystem, free_system


def _of_free(free: FreeSystem) -> Array:
    return np.r_[free.mean_coupling.real, free.mean_coupling.imag, free.populations]


def at_rest(system: AnySystem) -> Array:
    """The averages at α = 0: ⟨σz⟩ of a `System`, and of a model Re⟨V⟩, Im⟨V⟩ and each level's population."""
    return bloch_steady_state(system)[2:].real if isinstance(system, System) else _of_free(free_system(system))


def at_infinity(system: AnySystem) -> Array:
    """NaN where they have no closed form."""
    if isinstance(system, System):
        return np.array([undriven_sigma_z(system)])
    far = free_system(system).at_infinity()
    return _of_free(far) if far else np.full(len(system.levels) + 2, np.nan)


def state_fields(system: AnySystem, n_f: float, averages: Array) -> dict[str, Any]:
    """Those of a `SteadyState` that follow from the averages. The mean force displaces the resonator by −⟨V⟩."""
    if isinstance(system, System):
        sigma_z = float(averages[0])
        return {"n_f": n_f, "n_lab": n_f + (system.eta * sigma_z / 2) ** 2, "sigma_z": sigma_z}
    displacement, levels = free_system(system).origin - complex(*averages[:2]), np.clip(averages[2:], 0, 1)
    return {"n_f": n_f, "n_lab": n_f + abs(displacement) ** 2, "sigma_z": math.nan, "levels": levels}
