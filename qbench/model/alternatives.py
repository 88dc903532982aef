"""Laboratory quantities that stand in for parameters, such as a temperature for n_th, and a system's record of them."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from qbench.errors import InvalidInputError
from qbench.model import modes
from qbench.values import quantities
from qbench.values.checks import non_negative, positive
from qbench.values.quantities import HBAR, NUMBER, TEMPERATURE, TIME

RESONATOR_ALTERNATIVES = {"temperature": "n_th", "quality": "damping"}
ALTERNATIVES = RESONATOR_ALTERNATIVES | {"t1": "tls_decay", "t2": "tls_dephasing"}
"""Laboratory quantities, and the parameter that each stands in for."""
KINDS = {"temperature": TEMPERATURE, "quality": NUMBER, "t1": TIME, "t2": TIME}
"""The SI unit of each."""
BOLTZMANN = 1.380649e-23
_READS = {"temperature": ("omega_r",), "quality": ("omega_r",), "t1": ("n_tls",), "t2": ("tls_decay", "n_tls")}


class Formula(NamedTuple):
    """The names from which one parameter may be worked out."""

    quantities: tuple[str, ...]
    parameters: tuple[str, ...]


class Inputs(NamedTuple):
    """How a system was made, so that `replace` can make it again with one quantity changed."""

    quantities: Mapping[str, float]
    """The laboratory quantities that were given, in SI if the system has units."""
    derived: frozenset[str]
    """The parameters that were not given, and so follow any quantity that sets them."""

    def outdated(self, formulas: Mapping[str, Formula], changes: Collection[str]) -> list[str]:
        """The parameters that follow a quantity, and whose formula reads something that has changed."""
        found: list[str] = []
        for name, formula in formulas.items():
            follows = name in self.derived and any(one in self.quantities for one in formula.quantities)
            if follows and any(one in changes or one in found for one in formula.quantities + formula.parameters):
                found.append(name)
        return found


NO_INPUTS = Inputs({}, frozenset())


def formulas(alternatives: Mapping[str, str], mode_count: int) -> dict[str, Formula]:
    """Each parameter that one of these quantities, or a mode's quality, may set. It follows those that it reads."""
    found = {name: Formula((quantity,), _READS[quantity]) for quantity, name in alternatives.items()}
    for number in range(modes.FIRST, mode_count + 1):
        found[f"n_th_{number}"] = Formula(("temperature",), (f"omega_{number}",))
        found[f"damping_{number}"] = Formula((f"quality_{number}",), (f"omega_{number}",))
    return found


def require_independence_of_inputs(
    formulas: Mapping[str, Formula], changes: Collection[str], values: Mapping[str, Any]
) -> None:
    """For a system whose inputs were not pickled, refuse changes whose effect depends on how it was made."""
    changed = set(changes)
    for name, formula in formulas.items():
        if name in changes or changed.isdisjoint(formula.quantities + formula.parameters):
            continue
        missing = [one for one in formula.quantities if one not in changes]
        # A value of 0 is the default, which no quantity has set.
        if len(missing) == len(formula.quantities) and not values[name]:
            continue
        # Another mode may have had a bath of its own.
        if not missing and modes.field_of(name) and "temperature" in formula.quantities:
            missing = [name]
        if missing:
            raise InvalidInputError(
                f"This system was pickled without its inputs, so it is not known what {name} follows from. Give "
                f"{' and '.join(missing)} too, or make the system again."
            )
        changed.add(name)


def value_of(name: str, values: dict[str, float], time_unit: str) -> float:
    """That of one parameter, from the values that its formula reads."""
    field, number = modes.field_of(name) or ("", 0)
    if field == "damping":
        return positive(f"omega_{number}", values[f"omega_{number}"]) / values[f"quality_{number}"]
    return resolved(values, time_unit)[name]


def given_twice(name: str, alternative: str, inputs: Mapping[str, object]) -> InvalidInputError:
    return InvalidInputError(
        f"Both {name} = {inputs[name]} and {alternative} = {inputs[alternative]} are given, and one sets the other. "
        "Drop one."
    )


def _bose(temperature: float, omega: float) -> float:
    thermal = BOLTZMANN * temperature / (HBAR * omega)
    return 1 / math.expm1(1 / thermal) if thermal > 1 / 700 else 0.0


def resolved(values: dict[str, float], time_unit: str) -> dict[str, float]:
    """Replace the laboratory quantities by the parameters that they stand in for."""
    omega_r = values.get("omega_r", 1.0)
    if values.keys() & {"temperature", "quality"}:
        positive("omega_r", omega_r)
    flips = 2 * non_negative("n_tls", values.get("n_tls", 0.0)) + 1
    if "temperature" in values:
        temperature = non_negative("temperature", values.pop("temperature"))
        values["n_th"] = _bose(temperature, omega_r)
        for number in (number for number in modes.NUMBERS if f"omega_{number}" in values):
            omega = positive(f"omega_{number}", values[f"omega_{number}"])
            values.setdefault(f"n_th_{number}", _bose(temperature, omega))
    if "quality" in values:
        values["damping"] = omega_r / positive("quality", values.pop("quality"))
    if "t1" in values:
        values["tls_decay"] = 1 / (positive("t1", values.pop("t1")) * flips)
    if "t2" in values:
        t2 = positive("t2", values.pop("t2"))
        relaxation = values["tls_decay"] * flips
        excess = 1 - t2 * relaxation / 2
        if excess < -1e-12:
            raise InvalidInputError(
                f"t2 = {quantities.show(t2, time_unit)} exceeds 2 T1 = {quantities.show(2 / relaxation, time_unit)}, "
                "which no TLS can do. Lower t2, or raise t1."
            )
        values["tls_dephasing"] = excess / t2 if excess > 1e-12 else 0.0
    return values
