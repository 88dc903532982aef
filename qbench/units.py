"""Laboratory quantities to a System. pint is loaded only when a value has a unit."""

import difflib
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from qbench.model import FREQUENCIES, PARAMETERS, REQUIRED, System, finite, non_negative, positive
from qbench.results import InvalidInputError

RULE = (
    "Hz and its multiples always mean ω/2π, for rates too; rad/s and 1/s are taken as they stand; "
    "'2pi*2 MHz' means the same as '2 MHz'."
)
ALTERNATIVES = {"temperature": "n_th", "quality": "damping", "t1": "tls_decay", "t2": "tls_dephasing"}
"""Laboratory quantities, and the parameter that each stands in for."""
INPUTS = (*PARAMETERS, *ALTERNATIVES)
HBAR = 6.62607015e-34 / (2 * math.pi)
BOLTZMANN = 1.380649e-23

SI_UNITS = (
    dict.fromkeys((*FREQUENCIES, "cooling_rate"), "rad/s")
    | dict.fromkeys(("t1", "t2", "time"), "s")
    | {"temperature": "K"}
)
_EXAMPLES = {"rad/s": "'2 MHz' or '1e6 rad/s'", "s": "'5 us'", "K": "'4 K' or '20 mK'", "": "a bare number"}
_TWO_PI = r"\(?2\s*[*×·x]?\s*(?:pi|π)\)?"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<before>{_TWO_PI}\s*[*×·x]?\s*)?"
    rf"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?P<unit>.*?)(?P<after>\s*[*×·x]\s*{_TWO_PI})?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(?:1\s*/|/)?\s*°?[^\W\d]+(?:\s*/\s*[^\W\d]+|(?:\^|\*\*)?-1|⁻¹)?")


@dataclass(frozen=True, kw_only=True)
class LabSystem(System):
    """A system whose frequencies and rates are in rad/s, so that results can be given in kelvin and seconds."""

    def temperature_at(self, occupation: float) -> float:
        """The temperature in K at which the resonator has this thermal occupation."""
        return HBAR * self.omega_r / (BOLTZMANN * math.log1p(1 / occupation)) if occupation else 0.0


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def _conversion(unit: str, target: str) -> tuple[float, float, bool] | None:
    """The factor and offset to the SI unit, and whether the unit counts cycles. None if it does not fit."""
    if not target or not _UNIT.fullmatch(unit):
        return None
    registry = _registry()
    unit = re.sub(r"(?<=[^\W\d])-1$", "^-1", re.sub(r"^/", "1/", unit)).replace("μ", "µ")
    try:
        parsed = registry.parse_units(unit)
    except Exception:  # pint's parser raises many kinds of error on stray text
        return None
    one, zero = registry.Quantity(1.0, parsed), registry.Quantity(0.0, parsed)
    if target == "rad/s" and one.check("[energy]"):
        return one.m_as("J") / HBAR, 0.0, False
    if not one.is_compatible_with(target):
        return None
    in_hertz = "hertz" in str(parsed)
    offset = zero.m_as(target)
    return (one.m_as(target) - offset) * (2 * math.pi if in_hertz else 1), offset, in_hertz


def parse(name: str, given: Any) -> tuple[float, bool]:
    """A number, text or pint quantity as a float, in SI if it had a unit, and whether it had one."""
    if hasattr(given, "magnitude") and hasattr(given, "units"):
        given = f"{finite(name, given.magnitude)!r} {given.units:D}"
    if not isinstance(given, str):
        return finite(name, given), False
    target = SI_UNITS.get(name, "")
    match = _QUANTITY.fullmatch(re.sub("[−–]", "-", given).strip()) if len(given) < 200 else None
    if match is None:
        also = f", bare or like {_EXAMPLES[target]}" if target else ""
        raise InvalidInputError(f"{name} = {given[:60]!r} is not allowed: it must be a finite number{also}.")
    value = float(match["number"]) * (-1 if match["sign"] == "-" else 1)
    conversion = _conversion(match["unit"], target) if match["unit"] else (1.0, 0.0, False)
    if conversion is None:
        raise InvalidInputError(
            f"{name} = {given!r} is not allowed: {match['unit']!r} is no unit for it. Write it like "
            f"{_EXAMPLES[target]}, with a decimal point; letter case matters."
        )
    factor, offset, in_hertz = conversion
    if (match["before"] or match["after"]) and not in_hertz:
        factor *= 2 * math.pi
    return finite(name, value * factor + offset), bool(match["unit"])


def parse_for(system: System, name: str, given: Any) -> float:
    """A further frequency or time, which must have a unit just when the system has."""
    value, has_unit = parse(name, given)
    if value and has_unit != isinstance(system, LabSystem):
        raise InvalidInputError(
            f"{name} = {given!r} has {'a' if has_unit else 'no'} unit, unlike the system's frequencies. Give "
            "units to all, or to none."
        )
    return value


def check_names(names: Collection[str]) -> None:
    """Refuse unknown names, and the lack of a required one."""
    for name in names:
        if name not in INPUTS:
            close = difflib.get_close_matches(name.lower(), INPUTS, 1)
            remedy = f"Did you mean {close[0]}?" if close else f"The parameters are {', '.join(INPUTS)}."
            raise InvalidInputError(f"{name!r} is not a parameter. {remedy}")
    missing = [name for name in REQUIRED if name not in names and (name != "tls_decay" or "t1" not in names)]
    if missing:
        raise InvalidInputError(f"Missing {', '.join(missing)}: give {'each' if missing[1:] else 'it'} a value.")


def system_from(**inputs: Any) -> System:
    """A System from numbers, texts such as "2 MHz", or pint quantities.

    Beside System's own fields it takes `temperature` for n_th, `quality` for damping, and `t1` and `t2` for
    the TLS's rates. Hz and its multiples always mean ω/2π. With units, the system is in rad/s.
    """
    inputs = {name: given for name, given in inputs.items() if given is not None}
    check_names(inputs)
    for alternative, name in ALTERNATIVES.items():
        if alternative in inputs and name in inputs:
            raise InvalidInputError(
                f"Both {name} = {inputs[name]} and {alternative} = {inputs[alternative]} are given, and one "
                "sets the other. Drop one."
            )
    parsed = {name: parse(name, given) for name, given in inputs.items()}
    with_unit = [name for name, (_, has_unit) in parsed.items() if has_unit]
    bare = [name for name, (value, has_unit) in parsed.items() if name in SI_UNITS and value and not has_unit]
    if "temperature" in bare:
        raise InvalidInputError(f"temperature = {inputs['temperature']} needs a unit, like {_EXAMPLES['K']}.")
    if with_unit and bare:
        raise InvalidInputError(
            f"{bare[0]} = {inputs[bare[0]]} is a bare number, but {with_unit[0]} = {inputs[with_unit[0]]} has "
            "a unit. Give units to all frequencies, rates and times, or to none."
        )
    if with_unit and "omega_r" not in inputs:
        raise InvalidInputError(f"With units, omega_r has no default. Give it, like {_EXAMPLES['rad/s']}.")
    values = _resolve({name: value for name, (value, _) in parsed.items()})
    return (LabSystem if with_unit else System)(**values)


def _resolve(values: dict[str, float]) -> dict[str, float]:
    """Replace the laboratory quantities by the parameters that they stand in for."""
    omega_r = positive("omega_r", values.get("omega_r", 1.0))
    flips = 2 * non_negative("n_tls", values.get("n_tls", 0.0)) + 1
    if "temperature" in values:
        thermal = BOLTZMANN * non_negative("temperature", values.pop("temperature")) / (HBAR * omega_r)
        values["n_th"] = 1 / math.expm1(1 / thermal) if thermal > 1 / 700 else 0.0
    if "quality" in values:
        values["damping"] = omega_r / positive("quality", values.pop("quality"))
    if "t1" in values:
        values["tls_decay"] = 1 / (positive("t1", values.pop("t1")) * flips)
    if "t2" in values:
        t2, relaxation = positive("t2", values.pop("t2")), values["tls_decay"] * flips
        excess = 1 - t2 * relaxation / 2
        if excess < -1e-12:
            raise InvalidInputError(
                f"t2 = {t2:g} exceeds 2 T1 = {2 / relaxation:g}, which no TLS can do. Lower t2, or raise t1."
            )
        values["tls_dephasing"] = excess / t2 if excess > 1e-12 else 0.0
    return values
