"""A study in TOML: fixed values, and axes whose grid is the set of points."""

import itertools
import math
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from comparisons import methods
from comparisons.files import text as files
from comparisons.files.points import Point, Points, Reading, require_within_limit
from comparisons.report.formats import check_version
from qbench import InvalidInputError
from qbench.model import modes
from qbench.readers.catalogue import family_of
from qbench.readers.laboratory import PAPER, Family, with_modes_among
from qbench.values.checks import at_least, one_of, tolerance

_KEYS = ("format_version", "title", "model", "methods", "rtol", "fixed", "axes", "other_modes")
_RANGE_KEYS = ("start", "stop", "points", "spacing")


def read_study(path: Path, reading: Reading) -> Points:
    text, notes = files.decode(files.read_bytes(path), path, reading.encoding)
    try:
        study = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        shown = f" It reads {text.split(chr(10))[int(line[1]) - 1][:80]!r}." if line else ""
        raise InvalidInputError(
            f"{path} is not valid TOML: {error}.{shown} Put values with units in straight quotes, and use "
            "decimal points."
        ) from None
    except (RecursionError, ValueError):
        raise InvalidInputError(
            f"{path} nests its brackets too deep, or has a number of thousands of digits. A study needs neither."
        ) from None
    check_version(study.get("format_version", 1), path)
    try:
        return _points(study, replace(reading, family=_family(study, path, reading.family)), notes)
    except InvalidInputError as error:
        raise InvalidInputError(f"{path}: {error}") from None


def _family(study: dict[str, Any], path: Path, given: Family) -> Family:
    """A model file is found from the study's own folder."""
    if "model" not in study:
        return given
    stated = family_of(study["model"], path.parent)
    if given is not PAPER and given.fingerprint != stated.fingerprint:
        raise InvalidInputError(f"It names the model {stated.name}, and {given.name} is given too. Drop one.")
    return stated


def _points(study: dict[str, Any], reading: Reading, notes: tuple[str, ...]) -> Points:
    for key in study:
        one_of("key", key, _KEYS)
    fixed = study.get("fixed", {})
    axes = study.get("axes", {})
    named = study.get("methods", [])
    if not (isinstance(fixed, dict) and isinstance(axes, dict) and isinstance(named, list)):
        raise InvalidInputError("fixed and axes must be tables, like [fixed], and methods a list.")
    fixed = _with_numbered_modes(fixed, study.get("other_modes"))
    reading = replace(reading, family=with_modes_among(reading.family, [*fixed, *axes]))
    if both := sorted(fixed.keys() & axes.keys()):
        raise InvalidInputError(f"{both[0]} is both fixed and an axis. Drop one.")
    reading.check_names([*fixed, *axes])
    family = reading.family
    fixed = fixed | dict(reading.settings)
    count = math.prod(_length(name, axis) for name, axis in axes.items())
    require_within_limit(count)
    values = [_values(family, name, axis) for name, axis in axes.items()]
    for name, value in fixed.items():
        _parse_one(family, name, value)

    def each() -> Iterator[Point]:
        return (Point(fixed | dict(zip(axes, point, strict=True)), family) for point in itertools.product(*values))

    rtol = tolerance("rtol", study["rtol"]) if "rtol" in study else None
    return Points(
        count,
        each,
        family,
        tuple(methods.checked(name, "solve") for name in named),
        rtol,
        notes + reading.defaults_note([*fixed, *axes]),
    )


def _with_numbered_modes(fixed: dict[str, Any], listed: Any) -> dict[str, Any]:
    """`[[other_modes]]` may stand at the top or under `fixed`, and may leave some values to the axes."""
    fixed = dict(fixed)
    if listed is not None and "other_modes" in fixed:
        raise InvalidInputError("other_modes is given twice, at the top and under [fixed]. Drop one.")
    listed = fixed.pop("other_modes", listed or [])
    if not isinstance(listed, list) or not all(isinstance(mode, dict) for mode in listed):
        raise InvalidInputError("other_modes must be a list of tables: write [[other_modes]] above each.")
    for number, mode in enumerate(listed, modes.FIRST):
        for field, value in mode.items():
            name = f"{one_of('key of a mode', field, modes.KINDS)}_{number}"
            if name in fixed:
                raise InvalidInputError(f"{name} is given twice, under [fixed] and in [[other_modes]]. Drop one.")
            fixed[name] = value
    return fixed


def _parse_one(family: Family, name: str, value: Any) -> None:
    if isinstance(value, list | dict):
        raise InvalidInputError(f"{name} has a list or a table where one value belongs. Lists go under [axes].")
    family.parse(name, value)


def _length(name: str, axis: Any) -> int:
    if isinstance(axis, list) and axis:
        return len(axis)
    if not isinstance(axis, dict) or not axis.keys() >= set(_RANGE_KEYS[:3]):
        raise InvalidInputError(
            f"The axis {name} = {axis!r} must be a list of values, or like "
            '{ start = 1, stop = 100, points = 5, spacing = "log" }.'
        )
    for key in axis:
        one_of(f"key of the axis {name}", key, _RANGE_KEYS)
    return at_least(f"points of {name}", axis["points"], 1)


def _values(family: Family, name: str, axis: Any) -> Sequence[Any]:
    if isinstance(axis, list):
        for value in axis:
            _parse_one(family, name, value)
        return axis
    (start, start_unit), (stop, stop_unit) = (family.parse(name, axis[end]) for end in ("start", "stop"))
    kinds = {family.kind(name, axis[end]) for end, unit in (("start", start_unit), ("stop", stop_unit)) if unit}
    if len(kinds) > 1:
        raise InvalidInputError(f"The axis {name} has two kinds of unit at its ends. Give both the same.")
    if start and stop and start_unit != stop_unit:
        raise InvalidInputError(f"The axis {name} has a unit at one end only. Give both a unit, or neither.")
    logarithmic = one_of(f"spacing of {name}", axis.get("spacing", "linear"), ("linear", "log")) == "log"
    if logarithmic and start * stop <= 0:
        raise InvalidInputError(
            f"The log axis {name} runs from {axis['start']} to {axis['stop']}. Both must have one sign, and not be 0."
        )
    values = (np.geomspace if logarithmic else np.linspace)(start, stop, int(axis["points"])).tolist()
    return [f"{value:.15g} {kind}" for kind in kinds for value in values] or values
