"""A model file's text as checked data. docs/models.md describes the format."""

import keyword
import re
import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from qbench.errors import InvalidInputError
from qbench.model.parameters import HEATING, RESONATOR
from qbench.model.recoil import PATTERNS
from qbench.readers import photons
from qbench.readers.mode_entries import KICK, OPERATORS
from qbench.values import expressions
from qbench.values.checks import known
from qbench.values.matrices import require_few_levels
from qbench.values.quantities import unit_of

FORMAT_VERSION = 2
"""The latest. It adds the mode's operators, the key `all`, recoil, and a parameter's `photon` and `bounds`."""
EVERY_LEVEL = (-1, -1)
"""The row and the column of the key `all`."""
_KEYS = (
    "format_version",
    "title",
    "levels",
    "initial_level",
    "last_level",
    "parameters",
    "hamiltonian",
    "coupling",
    "jumps",
)
# The resonator's inputs, and the columns that stand beside a model's parameters in a table.
_TAKEN = (
    *(*RESONATOR, "temperature", "quality", "model", "point", "case", "method", "status", "message", "deviation"),
    *("n_f", "n_f_error", "n_lab", "sigma_z", "cooling_rate", "cooling_rate_error", "rate_unit", "format_version"),
    *("n", "n_error", "time", "time_error", "alpha", "optimum_of", "final_temperature_K", "cooling_time_s"),
    *(
        "quantity",
        "value",
        "reference",
        "tolerance",
        "verdict",
        "against",
        "g2",
        "g2_error",
        "p_ground",
        "p_ground_error",
    ),
    *("omega", "spectrum", "spectrum_error", "peak"),
)
Entries = Mapping[tuple[int, int], str]
"""An operator: for a row and a column, an expression."""


@dataclass(frozen=True)
class Parameter:
    help: str
    default: float | str | None
    photon: str = ""
    """The one whose η it is, if a mass and a wavelength may stand in for it."""
    bounds: tuple[str, ...] = ()
    """Two expressions, between which `optimize` varies it by default."""


@dataclass(frozen=True, kw_only=True)
class ModelFile:
    title: str
    levels: tuple[str, ...]
    initial_level: str
    last_level: str
    """The top of a ladder that was cut off, if any."""
    parameters: Mapping[str, Parameter]
    hamiltonian: Entries
    coupling: Entries
    jumps: tuple[tuple[str, Entries], ...]
    """Each is a rate and an operator."""
    version: int = 1
    recoils: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    """By a jump's number, from 1: the expression for η, and the pattern or the parameter that names it."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An earlier release pickled no recoils."""
        self.__dict__.update({"recoils": {}} | state)

    @property
    def patterns(self) -> list[str]:
        """The parameters that hold the name of a pattern, and not a number."""
        return [pattern for _, pattern in self.recoils.values() if pattern in self.parameters]

    @property
    def followers(self) -> list[str]:
        """The parameters whose default is an expression in the others."""
        texts = {name: one.default for name, one in self.parameters.items() if isinstance(one.default, str)}
        formulas = [name for name, text in texts.items() if self._is_a_formula(text) and name not in self.patterns]
        return formulas if self.version > 1 else []

    def _is_a_formula(self, text: str) -> bool:
        """'2 * eta' is one, and '2 / us' is a number with a unit."""
        unit = unit_of(text)
        if unit is None:
            return True
        names = set(re.findall(r"[A-Za-z_]\w*", unit))
        return unit.startswith(tuple("*/+-")) and not names.isdisjoint([*self.parameters, *RESONATOR])

    @property
    def photons(self) -> dict[str, str]:
        """The parameter that is the η of each."""
        return {one.photon: name for name, one in self.parameters.items() if one.photon}


def read_model(text: str) -> ModelFile:
    try:
        data = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InvalidInputError(f'It is not valid TOML: {error}. Write entries like "g,e" = "rabi/2".') from None
    except (RecursionError, ValueError):
        raise InvalidInputError("It nests its brackets too deep, or has a number of thousands of digits.") from None
    version = next((one for one in range(1, FORMAT_VERSION + 1) if data.get("format_version", 1) in (one, str(one))), 0)
    if not version:
        raise InvalidInputError(
            f"It has format_version = {data['format_version']!r:.20}, and this qbench reads 1 to {FORMAT_VERSION}. "
            "Upgrade qbench."
        )
    _table("The file", data, _KEYS, required=("levels", "coupling") if version == 1 else ())
    levels = _levels(data.get("levels", ["0"]))
    parameters = {
        name: _parameter(name, entry, version)
        for name, entry in _table("[parameters]", data.get("parameters", {})).items()
    }
    reader = _Reader(levels, parameters, version)
    model = ModelFile(
        title=str(data.get("title", "")),
        levels=levels,
        initial_level=known("level", str(data["initial_level"]), levels) if "initial_level" in data else "",
        last_level=known("level", str(data["last_level"]), levels) if "last_level" in data else "",
        parameters=parameters,
        hamiltonian=reader.hamiltonian(data.get("hamiltonian", {})),
        coupling=reader.entries("[coupling]", data.get("coupling", {})),
        version=version,
        jumps=reader.jumps(data.get("jumps", [])),
        recoils=reader.recoils(data.get("jumps", [])),
    )
    _check_parameters(model, reader)
    if unused := [name for name in parameters if name not in (*reader.in_expressions, *model.patterns)]:
        raise InvalidInputError(
            f"No entry uses the parameter {unused[0]}, so its value would be dropped. Use it, or remove it."
        )
    return model


def _check_parameters(model: ModelFile, reader: "_Reader") -> None:
    """What they say of each other."""
    numbers = [name for name in (*model.parameters, *RESONATOR) if name not in model.patterns]
    if misused := [name for name in model.patterns if name in reader.in_expressions]:
        raise InvalidInputError(f"The parameter {misused[0]} names a pattern, and so cannot be part of an expression.")
    for name, parameter in model.parameters.items():
        formulas = {f"The bound {text!r:.60} of {name}": (text, numbers) for text in parameter.bounds}
        if name in model.followers:
            leaders = [other for other in numbers if other not in model.followers]
            formulas[f"The default {parameter.default!r:.60} of {name}"] = str(parameter.default), leaders
        for place, (text, names) in formulas.items():
            try:
                expressions.checked_names(text, names)
            except InvalidInputError as error:
                raise InvalidInputError(f"{place}: {error}") from None
    marked = [one.photon for one in model.parameters.values() if one.photon]
    if marked and ("absorbed" not in marked or len(marked) > len(model.photons)):
        raise InvalidInputError('One parameter must have photon = "absorbed", and at most one photon = "emitted".')
    if marked and (taken := [name for name in photons.KINDS if name in model.parameters]):
        raise InvalidInputError(f"Beside a photon, a parameter cannot be called {taken[0]!r}, which sets η. Rename it.")


def _table(place: str, table: Any, keys: Collection[str] = (), required: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InvalidInputError(f"{place} = {table!r:.60} is not allowed: it must be a table of keys and values.")
    try:
        for key in table if keys else ():
            known("key", key, keys)
    except InvalidInputError as error:
        raise InvalidInputError(f"{place}: {error}") from None
    if missing := [key for key in required if key not in table]:
        raise InvalidInputError(f"{place} lacks {missing[0]}. Add it; `qbench models eit` shows a whole file.")
    return table


def _levels(given: Any) -> tuple[str, ...]:
    names = tuple(str(name).strip() for name in given) if isinstance(given, list) else ("",)
    if len(set(names)) < len(names) or not all(name and "," not in name and name.isprintable() for name in names):
        raise InvalidInputError(
            f'levels = {given!r:.80} is not allowed: give distinct names without commas, like ["g", "e"].'
        )
    require_few_levels(len(names), "The model")
    return names


def _parameter(name: str, entry: Any, version: int) -> Parameter:
    is_taken = (
        name in (*_TAKEN, *expressions.RESERVED, *((*OPERATORS, KICK, HEATING) if version > 1 else ()))
        or name.startswith(("population_", "peak_", "n_f_"))
        or name.endswith("_Hz")
    )
    if keyword.iskeyword(name):
        raise InvalidInputError(
            f"A parameter cannot be called {name!r}: that is a reserved word of Python, in whose syntax the entries "
            f"are written. Rename it, for example to {name}_."
        )
    if not (name.isidentifier() and name.isascii()) or is_taken:
        why = "qbench uses that name" if is_taken else "use ASCII letters, digits and _"
        raise InvalidInputError(f"A parameter cannot be called {name!r:.60}: {why}. Rename it.")
    keys = ("help", "default", "photon", "bounds") if version > 1 else ("help", "default")
    default = _table(f"The parameter {name}", entry, keys).get("default")
    if default is not None and type(default) not in (int, float, str):
        raise InvalidInputError(f"The default {default!r:.60} of {name} must be a number, or a text like '2 MHz'.")
    photon = known("photon", str(entry["photon"]), photons.PHOTONS) if "photon" in entry else ""
    bounds = entry.get("bounds", [])
    if "bounds" in entry and not (isinstance(bounds, list) and len(bounds) == 2):
        raise InvalidInputError(f'The bounds {bounds!r:.60} of {name} must be two, like ["-2 * omega_r", 0].')
    return Parameter(str(entry.get("help", "")), default, photon, tuple(map(str, bounds)))


class _Reader:
    """Of the operators. It notes which parameters they use."""

    def __init__(self, levels: tuple[str, ...], parameters: Collection[str], version: int) -> None:
        self.version = version
        self.levels = levels
        self.names = (*parameters, *RESONATOR)
        self.parameters = parameters
        self.in_expressions: set[str] = set()

    def expression(self, place: str, given: Any, is_an_entry: bool = False) -> str:
        if type(given) not in (int, float, str):
            raise InvalidInputError(
                f"{place} = {given!r:.60} is not allowed: give a number, or an expression in quotes."
            )
        with_operators = (*self.names, *OPERATORS), (KICK,)
        allowed = with_operators if is_an_entry and self.version > 1 else (self.names, ())
        try:
            self.in_expressions.update(expressions.checked_names(str(given), *allowed))
        except InvalidInputError as error:
            cause = str(error)
            with suppress(InvalidInputError):
                expressions.checked_names(str(given), *with_operators)
                cause = "The mode's operators need format_version = 2." if is_an_entry else "A rate must be a number."
            raise InvalidInputError(f"{place} = {given!r:.60}: {cause}") from None
        return str(given)

    def entries(self, place: str, table: Any) -> Entries:
        entries = {}
        for key, given in _table(place, table).items():
            where = f'{place} "{key:.40}"'
            names = [name.strip() for name in key.split(",")]
            if names == ["all"] and self.version > 1:
                if EVERY_LEVEL in entries:
                    raise InvalidInputError(f"{where} is given twice. Drop one.")
                entries[EVERY_LEVEL] = self.expression(where, given, is_an_entry=True)
                continue
            if len(names) != 2:
                hint = " The key all needs format_version = 2." if names == ["all"] else ""
                example = ",".join((2 * self.levels)[:2])
                raise InvalidInputError(f'{where} must name two levels, like "{example}".{hint}')
            try:
                row, column = (self.levels.index(known("level", name, self.levels)) for name in names)
            except InvalidInputError as error:
                raise InvalidInputError(f"{where}: {error}") from None
            if (row, column) in entries:
                raise InvalidInputError(f"{where} is given twice. Drop one.")
            entries[row, column] = self.expression(where, given, is_an_entry=True)
        return entries

    def hamiltonian(self, table: Any) -> Entries:
        entries = self.entries("[hamiltonian]", table)
        for row, column in entries:
            if row < column and (column, row) in entries:
                one = self.levels[row]
                other = self.levels[column]
                raise InvalidInputError(
                    f'[hamiltonian] has both "{one},{other}" and "{other},{one}". Each implies the other as its '
                    "conjugate, which keeps it Hermitian: drop one."
                )
        return entries

    def jumps(self, listed: Any) -> tuple[tuple[str, Entries], ...]:
        if not isinstance(listed, list):
            raise InvalidInputError("jumps must be a list: begin each with [[jumps]], in double brackets.")
        jumps = []
        for number, jump in enumerate(listed, start=1):
            place = f"[[jumps]] number {number}"
            _table(place, jump, ("rate", "operator", "recoil"), required=("rate", "operator"))
            jumps.append(
                (self.expression(f"{place}, rate", jump["rate"]), self.entries(f"{place}, operator", jump["operator"]))
            )
        return tuple(jumps)

    def recoils(self, jumps: list[dict[str, Any]]) -> dict[int, tuple[str, str]]:
        recoils = {}
        for number, jump in enumerate(jumps, start=1):
            if "recoil" not in jump:
                continue
            place = f"[[jumps]] number {number}, recoil"
            if self.version == 1:
                raise InvalidInputError(f"{place} needs format_version = 2.")
            recoil = _table(place, jump["recoil"], ("eta", "pattern"), required=("eta", "pattern"))
            pattern = str(recoil["pattern"])
            if pattern not in (*self.parameters, *PATTERNS):
                raise InvalidInputError(
                    f"{place}: pattern = {pattern!r:.60} is unknown: it must be one of {', '.join(PATTERNS)}, or a "
                    "parameter that names one."
                )
            recoils[number] = self.expression(f"{place}, eta", recoil["eta"]), pattern
        return recoils
