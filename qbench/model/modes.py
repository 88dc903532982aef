"""The modes beside the resonator. Among a system's parameters they are numbered from 2, as in `omega_2`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qbench.errors import InvalidInputError
from qbench.model.equation import Oscillator
from qbench.values.quantities import FREQUENCY, NUMBER, RATE

FIRST = 2
"""The number of the first of them. The resonator is mode 1."""
MOST_MODES = 64
NUMBERS = range(FIRST, MOST_MODES + 1)
KINDS = {
    "omega": FREQUENCY,
    "coupling": FREQUENCY,
    "damping": FREQUENCY,
    "n_th": NUMBER,
    "heating_rate": RATE,
    "quality": NUMBER,
}
"""The SI unit of each field."""
_NUMBERED = re.compile(rf"({'|'.join(KINDS)})_([2-9]|[1-9]\d)")


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One more mode b, for `other_modes`. It adds to the equation (eq:HMM)::

        ω b†b + V b† + V† b    in H,    and    γ(N_th + 1) 𝒟[b]ρ + γ N_th 𝒟[b†]ρ + h (𝒟[b] + 𝒟[b†])ρ

    Its numbers are in the unit of the system that holds it. `system_from` and `load_model` also take texts such as
    "12 MHz".

    Parameters
    ----------
    omega : float
        ω, its frequency.
    coupling : float, array or Qobj
        For a `System` it is λ, with V = λσz/2. For a `Model` it is V.
    damping : float, default 0
        γ, its energy damping rate.
    n_th : float, optional
        N_th, the occupation of its bath. By default it follows from the system's `temperature`, and is 0 without one.
    heating_rate : float, default 0
        h, the quanta that noise adds per unit time.
    quality : float, optional
        ω/γ, in place of `damping`.

    Raises
    ------
    InvalidInputError
        When a system takes it, if a value is not allowed.

    Examples
    --------
    >>> mode = qbench.Mode(omega=6.27, coupling=0.01, quality=1e4, n_th=300)
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.01, tls_decay=0.15, other_modes=[mode])
    >>> print(f"{system.other_modes[0].damping:g}", system.replace(n_th_2=10).other_modes[0].n_th)
    0.000627 10.0
    """

    omega: Any
    coupling: Any
    damping: Any = 0.0
    n_th: Any = None
    heating_rate: Any = 0.0
    quality: Any = None

    @property
    def _oscillator(self) -> Oscillator:
        return Oscillator.heated(self.omega, self.damping, self.n_th, self.heating_rate)

    def _in_units_of(self, frequency: float) -> "Mode":
        rates = {name: getattr(self, name) / frequency for name, kind in KINDS.items() if kind != NUMBER}
        return replace(self, **rates)


def is_a_matrix(given: Any) -> bool:
    return isinstance(given, list | tuple) or len(getattr(given, "shape", ())) > 0


def field_of(name: str) -> tuple[str, int] | None:
    """The field and the mode's number, for a name such as `n_th_2`."""
    match = _NUMBERED.fullmatch(name)
    return (match[1], int(match[2])) if match and int(match[2]) <= MOST_MODES else None


def listed_modes(given: Any) -> list[Mode]:
    """A dict stands for the `Mode` with these fields."""
    if not isinstance(given, list | tuple) or not all(isinstance(one, Mode | Mapping) for one in given):
        raise InvalidInputError(f"other_modes = {given!r:.60} is not allowed: give a list of qbench.Mode.")
    if len(given) >= MOST_MODES:
        raise InvalidInputError(f"other_modes has {len(given):,} modes, past the limit of {MOST_MODES - 1}.")
    return [one if isinstance(one, Mode) else _mode_from(one, number) for number, one in enumerate(given, FIRST)]


def _mode_from(fields: Mapping[str, Any], number: int) -> Mode:
    if unknown := [name for name in fields if name not in KINDS]:
        raise InvalidInputError(f"Mode {number} has no field {unknown[0]!r:.40}. Use {', '.join(KINDS)}.")
    if missing := [name for name in ("omega", "coupling") if name not in fields]:
        raise InvalidInputError(f"Missing {missing[0]}_{number}: mode {number} needs its {missing[0]}.")
    return Mode(**fields)


def numbered_fields(modes: Sequence[Mode]) -> dict[str, Any]:
    """Those that are given, without a heating rate of 0."""
    return {
        f"{name}_{number}": value
        for number, mode in enumerate(modes, FIRST)
        for name in KINDS
        if (value := getattr(mode, name)) is not None and (name != "heating_rate" or value)
    }


def with_fields(modes: Sequence[Mode], fields: Mapping[str, Any]) -> list[Mode]:
    """With these numbered fields changed. Those of further numbers make new modes."""
    changes: dict[int, dict[str, Any]] = {}
    for name, value in fields.items():
        field, number = field_of(name) or ("", 0)
        changes.setdefault(number, {})[field] = value
    changed = []
    for number in range(FIRST, max([len(modes) + 1, *changes]) + 1):
        own = changes.get(number, {})
        if number - FIRST < len(modes):
            changed.append(replace(modes[number - FIRST], **{"damping": 0.0} | own if "quality" in own else own))
        else:
            changed.append(_mode_from(own, number))
    return changed
