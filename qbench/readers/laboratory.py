"""Laboratory quantities to a system."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from qbench.errors import InvalidInputError
from qbench.model import modes
from qbench.model.alternatives import ALTERNATIVES, BOLTZMANN, given_twice, resolved
from qbench.model.parameters import FREQUENCIES, HEATING, PARAMETERS, REQUIRED
from qbench.model.system import AnySystem, System
from qbench.values import quantities
from qbench.values.checks import known, non_negative
from qbench.values.quantities import EXAMPLES, FREQUENCY, HBAR, NUMBER, RATE, TEMPERATURE, TIME

SI_UNITS = (
    dict.fromkeys((*FREQUENCIES, "cooling_rate"), FREQUENCY)
    | dict.fromkeys(("t1", "t2", "time"), TIME)
    | {"temperature": TEMPERATURE, HEATING: RATE}
    | {f"{field}_{number}": kind for number in modes.NUMBERS for field, kind in modes.KINDS.items() if kind != NUMBER}
)


def temperature_at(system: AnySystem, occupation: float) -> float:
    """The temperature in K at which the resonator of a system with units has this thermal occupation."""
    occupation = non_negative("occupation", occupation)
    return HBAR * system.omega_r / (BOLTZMANN * math.log1p(1 / occupation)) if occupation else 0.0


@dataclass(frozen=True, kw_only=True)
class LabSystem(System):
    """A system whose frequencies and rates are in rad/s, so that results can be given in kelvin and seconds."""

    has_units = True

    def temperature_at(self, occupation: float) -> float:
        """The temperature in K at which the resonator has this thermal occupation."""
        return temperature_at(self, occupation)


def parse(name: str, given: Any) -> tuple[float, bool]:
    """The value of a parameter as a float, in SI if it had a unit, and whether it had one."""
    return quantities.read(name, given, SI_UNITS.get(name, NUMBER))


class Family:
    """Systems that differ only in named parameters. This one is the paper's; each model file makes another."""

    name = ""
    fingerprint = ""
    """Changes whenever the same parameters would give another system."""

    @property
    def defaults(self) -> Mapping[str, Any]:
        """Every parameter, with None for those that must be given."""
        return {name: None if name in REQUIRED else getattr(System, name) for name in (*PARAMETERS, HEATING)}

    @property
    def alternatives(self) -> Mapping[str, str]:
        return ALTERNATIVES

    @property
    def varied(self) -> tuple[str, ...]:
        """The parameters that `optimize` varies by default."""
        return ("detuning", "rabi")

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.defaults, *self.alternatives)

    def kind(self, name: str, given: Any) -> str:
        """The SI unit of a value of this parameter."""
        return SI_UNITS.get(name, NUMBER)

    def parse(self, name: str, given: Any) -> tuple[Any, bool]:
        return quantities.read(name, given, self.kind(name, given))

    def missing(self, given: Collection[str]) -> list[str]:
        """The parameters that these inputs do not set."""
        set_otherwise = [self.alternatives[name] for name in given if name in self.alternatives]
        return [name for name in self.defaults if name not in given and name not in set_otherwise]

    def check_names(self, names: Collection[str]) -> None:
        """Refuse unknown names, and the lack of a required one."""
        for name in names:
            known("parameter", name, self.inputs)
        if missing := [name for name in self.missing(names) if self.defaults[name] is None]:
            raise InvalidInputError(f"Missing {', '.join(missing)}: give {'each' if missing[1:] else 'it'} a value.")

    def build(self, inputs: Mapping[str, Any]) -> AnySystem:
        return system_from(**inputs)


PAPER = Family()


@dataclass(frozen=True)
class PaperWithModes(Family):
    """The paper's model with other modes, whose parameters have their number after their name."""

    mode_count: int

    @property
    def _numbers(self) -> range:
        return range(modes.FIRST, self.mode_count + 1)

    @property
    def defaults(self) -> Mapping[str, Any]:
        own = {"omega": None, "coupling": None, "damping": 0.0, "n_th": 0.0, HEATING: 0.0}
        return dict(PAPER.defaults) | {f"{name}_{number}": own[name] for number in self._numbers for name in own}

    @property
    def alternatives(self) -> Mapping[str, str]:
        return ALTERNATIVES | {f"quality_{number}": f"damping_{number}" for number in self._numbers}

    def missing(self, given: Collection[str]) -> list[str]:
        shared = [f"n_th_{number}" for number in self._numbers] if "temperature" in given else []
        return super().missing([*given, *shared])


def with_modes_among(family: Family, names: Collection[str]) -> Family:
    """For the paper's model, the family that has the other modes which these names speak of."""
    numbers = [field[1] for field in map(modes.field_of, names) if field]
    return PaperWithModes(max(numbers)) if numbers and not family.name else family


def spread_modes(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """With numbered names in place of `other_modes`, and without what is None."""
    given = {name: value for name, value in inputs.items() if value is not None}
    numbered = modes.numbered_fields(modes.listed_modes(given.pop("other_modes", ())))
    numbered = {name: value for name, value in numbered.items() if not (name.startswith("damping") and value == 0)}
    if twice := sorted(numbered.keys() & given.keys()):
        raise InvalidInputError(f"{twice[0]} is given twice: by its name, and among the other modes. Drop one.")
    return given | numbered


def system_from(**inputs: Any) -> System:
    """A `System` from a laboratory's numbers.

    Parameters
    ----------
    **inputs
        The fields of `System`, each a number, text such as "2 MHz", or a quantity. `temperature` may stand for `n_th`,
        `quality` for `damping`, and `t1` and `t2` for the TLS's rates. Hz and its multiples always mean ω/2π, so
        `heating_rate` is written like "10 /s". If one frequency has a unit, all need one. `other_modes` is a list of
        `Mode`s or of dicts, whose values may be texts too. They share the `temperature`, unless they have an `n_th`.

    Returns
    -------
    System
        With units, it is in rad/s, and tables also give its results in Hz, seconds and kelvin. Its `replace` takes
        all these names.

    Raises
    ------
    InvalidInputError
        If a parameter is missing, unknown or given twice over, or its unit does not fit.

    Examples
    --------
    >>> system = qbench.system_from(
    ...     omega_r="2 MHz", detuning="-2 MHz", rabi="1 MHz", coupling="50 kHz", t1="1 us", temperature="0.1 K"
    ... )
    >>> print(f"{system.omega_r:.4g} {system.n_th:.0f}")
    1.257e+07 1041
    """
    inputs = spread_modes(inputs)
    with_modes_among(PAPER, inputs).check_names(inputs)
    values, has_units = laboratory_values(inputs)
    of_modes = {name: values.pop(name) for name in list(values) if modes.field_of(name)}
    system = (LabSystem if has_units else System)(**values, other_modes=modes.with_fields((), of_modes))
    return system._made_from(inputs)


def laboratory_values(
    inputs: Mapping[str, Any], others: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], bool]:
    """Fields of a `System` from its inputs, and whether they are in SI. `others` are further inputs with a unit."""
    for alternative, name in with_modes_among(PAPER, inputs).alternatives.items():
        if alternative in inputs and name in inputs:
            raise given_twice(name, alternative, inputs)
    # A model's other modes have matrices, which are in its own unit.
    matrices = {name: given for name, given in inputs.items() if modes.field_of(name) and modes.is_a_matrix(given)}
    parsed = {name: parse(name, given) for name, given in inputs.items() if name not in matrices}
    with_unit = {name: inputs[name] for name, (_, has_unit) in parsed.items() if has_unit} | dict(others or {})
    bare = [name for name, (value, has_unit) in parsed.items() if name in SI_UNITS and value and not has_unit]
    if "temperature" in bare:
        raise InvalidInputError(f"temperature = {inputs['temperature']} needs a unit, like {EXAMPLES['K']}.")
    if with_unit and bare:
        name, given = next(iter(with_unit.items()))
        raise InvalidInputError(
            f"{bare[0]} = {inputs[bare[0]]} is a bare number, but {name} = {given} has "
            "a unit. Give units to all frequencies, rates and times, or to none."
        )
    if with_unit and "omega_r" not in inputs:
        raise InvalidInputError(f"With units, omega_r has no default. Give it, like {EXAMPLES['rad/s']}.")
    values = resolved({name: value for name, (value, _) in parsed.items()}, TIME if with_unit else NUMBER)
    return values | matrices, bool(with_unit)
