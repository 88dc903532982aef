"""What a steady state says of the few-level system, for the paper's TLS or for a model."""

import math
from typing import Any

import numpy as np

from qbench.aliases import Array
from qbench.distributions import phonons
from qbench.distributions.phonons import Displaced, Statistics
from qbench.model.system import AnySystem, System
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


def displacement(system: AnySystem, averages: Array) -> float:
    """|⟨a⟩|. The mean force displaces the resonator by −⟨V⟩."""
    if isinstance(system, System):
        return abs(system.eta * float(averages[0]) / 2)
    return abs(free_system(system).origin - complex(*averages[:2]))


def state_fields(
    system: AnySystem, n_f: float, n_f_error: float, averages: Array, statistics: tuple[Statistics, Statistics]
) -> dict[str, Any]:
    """Those of a `SteadyState` that follow from the averages, and from the statistics with their errors."""
    (values, errors), distance = statistics, displacement(system, averages)
    fields = {"n_f": n_f, "n_f_error": n_f_error, "n_lab": n_f + distance**2}
    fields |= phonons.state_fields(values, errors, n_f, n_f_error)
    fields |= Displaced.symmetric(values.pairs, n_f, distance).fields(errors.pairs, n_f, n_f_error)
    if isinstance(system, System):
        return fields | {"sigma_z": float(averages[0])}
    return fields | {"sigma_z": math.nan, "levels": np.clip(averages[2:], 0, 1)}
