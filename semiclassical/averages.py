"""The fields of a steady state that follow from the theories' averages."""

from typing import Any

from qbench.aliases import Array
from qbench.distributions import phonons
from qbench.distributions.phonons import Displaced, Statistics
from semiclassical.response import Response


def state_fields(
    response: Response, n_f: float, n_f_error: float, averages: Array, statistics: tuple[Statistics, Statistics]
) -> dict[str, Any]:
    """`statistics` holds the values and their errors."""
    values, errors = statistics
    distance = response.displacement(averages)
    fields = {"n_f": n_f, "n_f_error": n_f_error, "n_lab": n_f + distance**2}
    fields |= phonons.state_fields(values, errors, n_f, n_f_error)
    fields |= Displaced.symmetric(values.pairs, n_f, distance).fields(errors.pairs, n_f, n_f_error)
    return fields | response.level_fields(averages)
