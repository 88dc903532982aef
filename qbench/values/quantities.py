"""The one entry point for values: numbers, texts and quantities become floats here, and floats become text again.

Whatever carries a unit is converted or refused. pint is loaded only when a value has one.
"""

import math
import re
from datetime import timedelta
from decimal import Decimal
from functools import cache, lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, TooLargeError
from qbench.values.user_warnings import warn

RULE = (
    "Hz and its multiples always mean ω/2π, for rates too; rad/s and 1/s are taken as they stand; "
    "'2pi*2 MHz' means the same as '2 MHz'."
)
HBAR = 6.62607015e-34 / (2 * math.pi)
FREQUENCY = "rad/s"
TIME = "s"
TEMPERATURE = "K"
ANGLE = "rad"
RATE = "1/s"  # of events, which unlike a frequency has no 2π
MASS = "kg"
LENGTH = "m"
NUMBER = ""
"""The kinds of value, each by its SI unit."""
EXAMPLES = {
    FREQUENCY: "'2 MHz' or '1e6 rad/s'",
    TIME: "'5 us'",
    TEMPERATURE: "'4 K' or '20 mK'",
    ANGLE: "'1 rad' or '60 deg'",
    RATE: "'10 /s' or '0.5 /ms'",
    MASS: "'40 u'",
    LENGTH: "'729 nm'",
    NUMBER: "a bare number",
}
_TWO_PI = r"\(?2\s*[*×·x]?\s*(?:pi|π)\)?"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<before>{_TWO_PI}\s*[*×·x]?\s*)?"
    rf"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?P<unit>.*?)(?P<after>\s*[*×·x]\s*{_TWO_PI})?",
    re.IGNORECASE,
)
_SHARE_OF_PI = re.compile(
    r"(?P<sign>[-+]?)\s*(?:(?P<times>\d+\.?\d*)\s*\*?\s*)?(?:pi|π)\s*(?:/\s*(?P<over>[1-9]\d*))?\s*(?P<unit>rad)?"
)
_DEGREES = re.compile(r"(?<=[\d. ])\s*(°|º|deg|degrees?)$", re.IGNORECASE)
_QUANTA = re.compile(r"^(quanta|quantum|phonons?)\s*(?=/)")
_UNIT = re.compile(r"(?:1\s*/|/)?\s*°?[^\W\d]+(?:\s*/\s*[^\W\d]+|(?:\^|\*\*)?-1|⁻¹)?")
# pint takes these for plain numbers or for 1/s, so it would not say whether they count cycles or radians.
_COUNTS = re.compile(r"count|becquerel|curie|rutherford|baud|bit|byte|percent|permille|ppm|^pi$|particle|steradian")
_LOGARITHMIC = re.compile(r"decibel|neper|octave|decade")
_CYCLIC = re.compile(r"hertz|radian|turn|revolution|cycle|degree")
_LONGEST_TEXT = 200
MAX_VALUES = 5_000_000
"""Of the times of a curve, or the frequencies of a spectrum. Their results alone take over 1 GB."""
_PREFIXES = dict(zip(range(-15, 15, 3), ["f", "p", "n", "u", "m", "", "k", "M", "G", "T"], strict=True))


class Conversion(NamedTuple):
    """To the SI unit."""

    factor: float = 1.0
    offset: float = 0.0
    in_hertz: bool = False


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@lru_cache(maxsize=256)
def _parsed(unit: str) -> Any:
    """pint's unit, or None if the text is none."""
    if not _UNIT.fullmatch(unit):
        return None
    unit = re.sub(r"(?<=[^\W\d])-1$", "^-1", re.sub(r"^/", "1/", unit)).replace("μ", "µ")
    try:
        return _registry().parse_units(unit)
    except Exception:  # pint's parser raises many kinds of error on stray text
        return None


def _names_in(unit: str) -> list[str]:
    parsed = _parsed(unit)
    return [] if parsed is None else [name for name, _ in _registry().Quantity(1.0, parsed).unit_items()]


def _is_logarithmic(unit: str) -> bool:
    return unit.startswith(("dB", "dex")) or any(map(_LOGARITHMIC.search, _names_in(unit)))


def _is_cyclic(unit: str) -> bool:
    return any(map(_CYCLIC.search, _names_in(unit)))


@lru_cache(maxsize=256)
def conversion(unit: str, kind: str) -> Conversion | None:
    """None if the unit does not fit that kind of value."""
    if kind == RATE:
        unit = _QUANTA.sub("", unit)
        if _is_cyclic(unit):
            return None
    if not kind or _parsed(unit) is None or _is_logarithmic(unit) or any(map(_COUNTS.search, _names_in(unit))):
        return None
    one, zero = (_registry().Quantity(magnitude, _parsed(unit)) for magnitude in (1.0, 0.0))
    # To pint, any pure number is an angle.
    if kind == ANGLE and dict(one.to_root_units().unit_items()) != {"radian": 1}:
        return None
    if kind == FREQUENCY and one.check("[energy]"):
        return Conversion(one.m_as("J") / HBAR)
    if not one.is_compatible_with(kind):
        return None
    # pint's hertz is 1/s, and ours is 2π times that, in a denominator too.
    hertz = sum(power for name, power in one.unit_items() if name.endswith("hertz"))
    offset = zero.m_as(kind)
    return Conversion((one.m_as(kind) - offset) * math.tau**hertz, offset, hertz > 0)


def unit_of(text: str) -> str | None:
    """What follows the number in a text, or None if it does not begin with one."""
    match = _match(text)
    return match["unit"] if match else None


def _match(text: str) -> re.Match[str] | None:
    if len(text) >= _LONGEST_TEXT:
        return None
    text = _DEGREES.sub(" deg", re.sub("[−–]", "-", text).strip())
    if angle := _SHARE_OF_PI.fullmatch(text):
        value = float(angle["times"] or 1) * math.pi / int(angle["over"] or 1)
        text = f"{angle['sign']}{value!r} {angle['unit'] or ''}".strip()
    return _QUANTITY.fullmatch(text)


def _split(given: Any) -> tuple[Any, str]:
    """The magnitude and the unit of a quantity of pint, astropy, unyt or xarray."""
    if isinstance(given, timedelta):
        return given.total_seconds() + 1e-9 * getattr(given, "nanoseconds", 0), TIME
    if getattr(getattr(given, "dtype", None), "kind", "") == "m":
        return np.asarray(given) / np.timedelta64(1, "s"), TIME
    unit = getattr(given, "units", getattr(given, "unit", None))
    magnitude = next((getattr(given, name) for name in ("magnitude", "value", "values") if hasattr(given, name)), None)
    if unit is None or magnitude is None:
        return given, ""
    text = f"{unit:D}" if type(unit).__module__.startswith("pint") else str(unit)
    return magnitude, "" if text == "dimensionless" else text


def _flattened(name: str, given: Any) -> tuple[list[Any], tuple[int, ...]]:
    """The single values, with their units as text, and their shape. NumPy's own conversion would strip the units."""
    if isinstance(given, np.ma.MaskedArray) and np.ma.is_masked(given):
        raise InvalidInputError(f"{name} has masked values. Drop them, or fill them in.")
    magnitude, unit = _split(given)
    if unit:
        items, shape = _flattened(name, magnitude)
        return [f"{item} {unit}" for item in items], shape
    if isinstance(magnitude, np.ndarray | np.generic) and not magnitude.ndim:
        return [magnitude.item()], ()
    if isinstance(magnitude, str | bytes | dict) or not hasattr(magnitude, "__iter__"):
        return [magnitude], ()
    parts = [_flattened(name, part) for part in (magnitude.to_numpy() if hasattr(magnitude, "columns") else magnitude)]
    shapes = {shape for _, shape in parts}
    if len(shapes) > 1:
        raise InvalidInputError(f"{name} has rows of different lengths. Give one flat list.")
    return [item for items, _ in parts for item in items], (len(parts), *next(iter(shapes), ()))


def _one_item(name: str, given: Any) -> Any:
    if type(given) in (float, int, str):
        return given
    items, _ = _flattened(name, given)
    if len(items) != 1:
        raise InvalidInputError(f"{name} has {len(items)} values, and takes one. Give them one at a time.")
    return items[0]


def read(name: str, given: Any, kind: str = NUMBER) -> tuple[float, bool]:
    """One value as a float, in SI if it had a unit, and whether it had one."""
    given = _one_item(name, given)
    if not isinstance(given, str):
        return _finite(name, given), False
    match = _match(given)
    if match is None:
        also = f", bare or like {EXAMPLES[kind]}" if kind else ""
        raise InvalidInputError(f"{name} = {given[:60]!r} is not allowed: it must be a finite number{also}.")
    value = float(match["number"]) * (-1 if match["sign"] == "-" else 1)
    to_si = conversion(match["unit"], kind) if match["unit"] else Conversion()
    is_cyclic = _is_cyclic(match["unit"]) or match["before"] or match["after"]
    if kind == RATE and is_cyclic and not _is_logarithmic(match["unit"]):
        raise InvalidInputError(
            f"{name} = {given!r} is ambiguous: it counts quanta per unit time, with no 2π, while Hz always means ω/2π "
            f"here. Write it like {EXAMPLES[RATE]}."
        )
    if to_si is None:
        raise _unreadable(name, given, EXAMPLES[kind])
    turns = math.tau if (match["before"] or match["after"]) and not to_si.in_hertz else 1
    return _finite(name, value * (to_si.factor * turns) + to_si.offset), bool(match["unit"])


def warn_of_degrees(name: str, given: Any, largest: float = math.pi) -> None:
    """Warn if an angle has no unit and exceeds `largest`. One that is written with π is meant in radians."""
    given = _one_item(name, given)
    value, has_unit = read(name, given, ANGLE)
    if abs(value) > largest and not has_unit and not re.search("pi|π", str(given), re.IGNORECASE):
        warn(
            f"{name} = {value:g} has no unit, so it is taken in radians. If it is in degrees, write '{value:g} deg'. "
            f"If not, write '{value:g} rad'."
        )


def kind_by_unit(name: str, given: Any) -> str:
    """The kind of a value that may be any of a bare number, a frequency, a time and an angle."""
    text = _one_item(name, given)
    unit = unit_of(text) if isinstance(text, str) else ""
    if not unit:
        read(name, text)  # refuses what is no number
        return NUMBER
    for kind in (TIME, ANGLE, FREQUENCY):
        if conversion(unit, kind):
            return kind
    raise _unreadable(name, text, "'0.5', '2 MHz', '5 us' or '60 deg'")


def _unreadable(name: str, text: str, examples: str) -> InvalidInputError:
    """For a text that begins with a number, and goes on with something other than a fitting unit."""
    rest = unit_of(text) or ""
    if _is_logarithmic(rest):
        cause = f"{rest!r} is logarithmic, and could stand for a power or an amplitude. Give the linear value"
    elif re.match(r",\d", rest):
        cause = "it has a comma. Write it with a decimal point, and without grouping"
    elif re.match(r"[-+*/^×]+\s*[\d(]", rest):
        cause = "it is a calculation. Give its result"
    else:
        cause = f"{rest!r} is no unit for it. Write it like {examples}; letter case matters"
    return InvalidInputError(f"{name} = {text!r} is not allowed: {cause}.")


def _finite(name: str, value: Any) -> float:
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    try:
        if is_number and math.isfinite(value):
            return float(value)
    except OverflowError:
        value = "more than 1e308"
    raise InvalidInputError(
        f"{name} = {value if is_number else repr(value)} is not allowed: it must be a finite real number."
    )


def read_in(name: str, given: Any, kind: str, has_units: bool) -> float:
    """A frequency or time for a system that has units, or has none.

    A plain number is in the system's own unit. Text must have a unit just when the system has.
    """
    value, has_unit = read(name, given, kind)
    if kind in (FREQUENCY, TIME, RATE) and value and has_unit != has_units and (has_unit or isinstance(given, str)):
        raise InvalidInputError(
            f"{name} = {given!r} has {'a' if has_unit else 'no'} unit, unlike the system's frequencies. Give "
            "units to all, or to none."
        )
    return value


def _is_plain(given: Any) -> bool:
    return type(given) is np.ndarray and given.dtype.kind in "iuf" and bool(np.all(np.isfinite(given)))


def _as_array(given: Any) -> Any:
    """A list, range or Series of bare numbers as an array, which is read far faster. Anything else stays as it is."""
    if isinstance(given, list | tuple | range) and set(map(type, given)) <= {float, int, np.float64}:
        return np.array(given)
    return given.to_numpy() if hasattr(given, "iloc") else given


def require_few(name: str, given: Any, most: int = MAX_VALUES) -> None:
    count = len(given) if isinstance(given, list | tuple | range) else math.prod(getattr(given, "shape", ()))
    if count > most:
        raise TooLargeError(f"{name} has {count:,} values, past the limit of {most:,}. Ask for fewer, and interpolate.")


def read_array(name: str, given: Any, kind: str = NUMBER, has_units: bool = False) -> Array:
    """`read_in` for any number of values, whose shape it keeps."""
    magnitude, unit = _split(given)
    magnitude = _as_array(magnitude)
    if _is_plain(magnitude):
        if not unit:
            return magnitude.astype(float, copy=False)
        if has_units and (to_si := conversion(unit, kind)):
            return magnitude * to_si.factor + to_si.offset
    items, shape = _flattened(name, given)
    return np.array([read_in(name, item, kind, has_units) for item in items], float).reshape(shape)


def read_amplitudes(name: str, given: Any) -> Array:
    """Amplitudes are in units of the zero-point motion, and may be complex."""
    if _is_plain(given):
        return given
    items, shape = _flattened(name, given)
    values = [
        complex(_finite(name, item.real), _finite(name, item.imag))
        if isinstance(item, complex)
        else read(name, item)[0]
        for item in items
    ]
    return np.array(values).reshape(shape)


def radii_of(given: Any) -> Array:
    """The radii at which a Wigner function that is averaged over phase was asked for."""
    points = read_amplitudes("radius", given)
    if np.iscomplexobj(points):
        warn(
            "wigner is averaged over phase about the centre of the distributions, so it takes only the modulus of a "
            "complex point. For the value at a point, give a density matrix to qutip.wigner."
        )
    return np.abs(points).astype(float)


def display_unit(value: float, kind: str) -> tuple[float, str]:
    """The unit with a fitting prefix in which to show an SI value, as its size in SI and its name."""
    if kind in (RATE, MASS):
        return 1.0, kind.removeprefix("1")
    size, unit = (math.tau, "Hz") if kind == FREQUENCY else (1.0, kind)
    # Rounding first keeps 999.99999996 Hz from being shown as 1000 Hz.
    exponent = (
        3 * math.floor(math.log10(float(f"{abs(value) / size:.7g}")) / 3) if value and math.isfinite(value) else 0
    )
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES) if kind == FREQUENCY else 0)
    return size * 10.0**exponent, _PREFIXES[exponent] + unit


def show(value: float, kind: str, digits: int = 7) -> str:
    """An SI value as text that `read` takes back."""
    size, unit = display_unit(value, kind) if kind else (1.0, "")
    # Rounded first, 530 uHz to two digits is not written as 5.3e+02.
    return f"{float(f'{value / size:.{digits}g}'):.{max(digits, 3)}g} {unit}".strip()
