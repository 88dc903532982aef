"""Phonon statistics: g2 and the ground state's probability, about the displaced equilibrium."""

import math
from typing import Any, NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.distributions.radial import Density, ThermalMixture

_SIGNIFICANT = 10  # error bars by which n_f must lie above 0 for g2 to be defined
_ROUNDING = 1e-14


class Statistics(NamedTuple):
    """Two values, or their errors."""

    pairs: float
    """⟨δa†² δa²⟩."""
    p_ground: float

    def distance(self, other: "Statistics") -> "Statistics":
        return Statistics(*np.abs(np.subtract(self, other)).tolist())


class Displaced(NamedTuple):
    """The state as a detector sees it: about α = 0, and not about its own mean."""

    pairs: float
    """⟨a†²a²⟩."""
    distance: float
    """|⟨a⟩|."""
    distance_error: float = 0.0

    @classmethod
    def symmetric(cls, pairs: float, n_f: float, distance: float) -> "Displaced":
        """From ⟨δa†² δa²⟩, for a state with no phase of its own."""
        return cls(pairs + 4 * distance**2 * n_f + distance**4, distance)

    def fields(self, pairs_error: float, n_f: float, n_f_error: float) -> dict[str, Any]:
        """Those of a `SteadyState`, given the errors about the mean. Mixed moments go by Cauchy and Schwarz."""
        distance = self.distance
        n_lab = n_f + self.distance**2
        n_lab_error = n_f_error + 2 * distance * self.distance_error
        if not n_lab > _SIGNIFICANT * n_lab_error + 1e-150:
            return {}
        by_the_state = pairs_error + 4 * distance * math.sqrt(pairs_error * n_f_error) + 6 * distance**2 * n_f_error
        by_the_mean = 4 * math.sqrt(abs(self.pairs) * n_lab) * self.distance_error
        g2 = self.pairs / n_lab**2
        error = (by_the_state + by_the_mean) / n_lab**2 + abs(g2) * (2 * n_lab_error / n_lab + _ROUNDING)
        return {"g2_lab": float(g2), "g2_lab_error": float(error)}


def state_fields(values: Statistics, errors: Statistics, n_f: float, n_f_error: float) -> dict[str, Any]:
    """Those of a `SteadyState`."""
    fields = {"p_ground": float(np.clip(values.p_ground, 0, 1)), "p_ground_error": float(errors.p_ground + _ROUNDING)}
    if not n_f > _SIGNIFICANT * n_f_error + 1e-150:
        return fields
    g2 = values.pairs / n_f**2
    return fields | {
        "g2": float(g2),
        "g2_error": float(errors.pairs / n_f**2 + abs(g2) * (2 * n_f_error / n_f + _ROUNDING)),
    }


def symbols(radii: Array) -> tuple[Array, Array]:
    """The functions whose averages over W(r) are the `Statistics`."""
    return radii**4 - 2 * radii**2 + 0.5, 2 * np.exp(-2 * radii**2)


def of_density(density: Density) -> tuple[Statistics, Statistics]:
    """The values, and the errors from its quadrature and its tail."""
    values = Statistics(*map(density.average, symbols(density.radii)))
    by_tail = [values.distance(Statistics(*map(rival.average, symbols(rival.radii)))) for rival in density.rivals]
    by_panels = [density.quadrature_errors(symbol).sum() for symbol in symbols(density.radii)]
    rounding = 100 * _ROUNDING * (abs(values.pairs) + 1), 100 * _ROUNDING * values.p_ground
    return values, Statistics(*np.sum([*by_tail, by_panels, rounding], axis=0).tolist())


def of_mixture(mixture: ThermalMixture) -> Statistics:
    parts = list(zip(mixture.weights, mixture.occupations, strict=True))
    return Statistics(
        math.fsum(2 * weight * n**2 for weight, n in parts), math.fsum(weight / (n + 1) for weight, n in parts)
    )
