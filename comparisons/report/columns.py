"""The columns that describe a system. With units, they are in rad/s, and its frequencies are repeated in Hz."""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from qbench.aliases import Array
from qbench.model.few_level import Model
from qbench.model.modes import FIRST, field_of
from qbench.model.parameters import FREQUENCIES, HEATING, with_heating
from qbench.model.system import AnySystem
from qbench.readers.laboratory import SI_UNITS
from qbench.values.quantities import ANGLE, FREQUENCY, TIME

SUFFIX = "_Hz"
UNIT = "_unit"
PREFIX = "qbench_"
POPULATION = "population_"
_RATES = ("cooling_rate", "cooling_rate_error")
_LINES = ("omega", "peak_centre", "peak_centre_error", "peak_shift", "peak_width", "peak_width_error")
IN_HERTZ = (*FREQUENCIES, *_RATES)


class _Extras(NamedTuple):
    """What a model's row has beyond the fixed columns of the paper's."""

    name: dict[str, str]
    parameters: dict[str, float]
    levels: tuple[str, ...]


def _extras(system: AnySystem) -> _Extras:
    if isinstance(system, Model):
        return _Extras({"model": system.name}, system.parameters(), system.levels)
    return _Extras({}, {}, ())


def parameter_columns(system: AnySystem) -> dict[str, Any]:
    """A model's name comes first. Its times keep their unit, since nothing else would tell a reader of it."""
    values = with_heating(system.parameters())
    return _extras(system).name | {
        name: f"{value!r} s" if system.kind_of(name) == TIME else value for name, value in values.items()
    }


def beside_parameters(system: AnySystem, columns: dict[str, Any]) -> dict[str, Any]:
    """A model file may be older than a column, and have a parameter of its name. The column then gains a prefix."""
    taken = system.parameters()
    return {PREFIX + name if name in taken else name: value for name, value in columns.items()}


def model_columns(row: dict[str, Any]) -> list[str]:
    """The names that `parameter_columns` gave a model's row."""
    names = list(row)
    return names[names.index("model") : names.index("n_th") + 1] if is_of_a_model(row) else []


def is_of_a_model(row: dict[str, Any]) -> bool:
    """A sweep of the paper's model may carry a user's own column of that name."""
    return "model" in row and "n_th" in row and "sigma_z" not in row


def population_columns(system: AnySystem, populations: Array | None) -> dict[str, float | None]:
    """The paper's model has none, since its ⟨σz⟩ says as much."""
    levels = enumerate(_extras(system).levels)
    return {POPULATION + name: None if populations is None else float(populations[index]) for index, name in levels}


def unit_column(system: AnySystem) -> dict[str, Any]:
    """Only a model knows which of its own parameters are frequencies, so their copies in Hz are made here."""
    own = _extras(system).parameters.items()
    angles = beside_parameters(system, {name + UNIT: ANGLE for name, _ in own if system.kind_of(name) == ANGLE})
    if not system.has_units:
        return angles
    copies = {name + SUFFIX: _hertz(value) for name, value in own if system.kind_of(name) == FREQUENCY}
    return {"rate_unit": "rad/s"} | copies | angles


def frequency_columns(row: dict[str, Any]) -> list[str]:
    """Those of a row with units that hold a frequency. In a verdict, that depends on its quantity."""
    judged = ("value", "reference") if row.get("quantity") == "cooling_rate" else ()
    own = [name for name in model_columns(row) if name + SUFFIX in row]
    lines = () if "n_f_error" in row else _LINES  # a sweep may carry a user's own columns of these names
    of_modes = [name for name in row if is_of_another_mode(name, row) and SI_UNITS.get(name) == FREQUENCY]
    names = (*(own or FREQUENCIES), *of_modes, *_RATES, *judged, *lines) if row.get("rate_unit") else ()
    return [name for name in names if name in row]


def _hertz(value: Any) -> float | None:
    # Fifteen digits give back the 2 MHz that was typed, and not 1999999.9999999998.
    return float(f"{value / math.tau:.15g}") if isinstance(value, float) else None


def with_hertz(row: dict[str, Any]) -> dict[str, Any]:
    """As it is written out."""
    whole = row | {name + SUFFIX: _hertz(row[name]) for name in frequency_columns(row)}
    return {name: whole[name] for name in with_late_parameters_last(list(whole))}


def is_of_another_mode(name: str, names: Collection[str]) -> bool:
    """Whether it is a parameter of one, in a row that has these columns."""
    field = field_of(name)
    return bool(field and f"n_th_{field[1]}" in names)


def mode_columns(system: AnySystem, quantity: str, values: Sequence[tuple[float, float]] | None) -> dict[str, Any]:
    """Such as `n_f_2` and `n_f_2_error`, from the value and the error of each other mode."""
    columns: dict[str, Any] = {}
    for index in range(len(system.other_modes)):
        pair = [None if math.isnan(one) else float(one) for one in values[index]] if values else [None, None]
        name = f"{quantity}_{index + FIRST}"
        columns |= dict(zip((name, f"{name}_error"), pair, strict=True))
    return beside_parameters(system, columns)


def with_late_parameters_last(names: list[str]) -> list[str]:
    """Those that follow `n_th` among a system's parameters, so that every released column keeps its place."""
    after = names[names.index("n_th") :] if "n_th" in names else []
    late = [name for name in after if name == HEATING or is_of_another_mode(name, names)]
    return [name for name in names if name not in late] + late
