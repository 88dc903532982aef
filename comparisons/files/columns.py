"""What each column of a table is: a parameter, a result, or the user's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from comparisons.files import headers
from comparisons.files.numerals import looks_like_a_number
from comparisons.files.points import Reading
from comparisons.report.columns import IN_HERTZ, SUFFIX
from qbench import InvalidInputError
from qbench.model import modes
from qbench.model.parameters import HEATING
from qbench.readers.laboratory import PAPER, SI_UNITS
from qbench.values.checks import one_of
from qbench.values.quantities import conversion, unit_of


@dataclass(frozen=True)
class Column:
    header: str
    name: str | None = None
    unit: str = ""
    chosen: bool = False
    """Whether the user has said what it is."""
    copy_of: str | None = None
    """qbench's own tables repeat each frequency in Hz."""

    def __str__(self) -> str:
        shown = f"{self.name} [{self.unit}]" if self.unit else str(self.name)
        return f"{self.header} as {shown}" if self.chosen else shown


def column_of(header: str, reading: Reading) -> Column:
    names = reading.names
    own_unit = headers.split(header)[1]
    if any(_is_meant(header, label) for label in reading.carry):
        return Column(header, unit=own_unit, chosen=True)
    for label, target in reading.columns.items():
        if _is_meant(header, label):
            name, unit = headers.recognise(target, names)
            column = Column(header, name or one_of("parameter", target, names), unit, chosen=True)
            return with_unit(column, own_unit, f"The column {header!r}")
    name = header.removesuffix(SUFFIX)
    if name != header and name in names and (name in IN_HERTZ or name not in PAPER.inputs):
        return Column(header, name, "Hz")
    return Column(header, *headers.recognise(header, names))


def _is_meant(header: str, label: str) -> bool:
    """A label may leave out the header's unit."""
    return header == label.strip() or (bool(header) and not headers.split(label)[1] and headers.same(header, label))


def same_unit(name: str | None, first: str, second: str) -> bool:
    kind = SI_UNITS.get(name or "") or headers.kind_of(first) or ""
    one, other = (conversion(unit, kind) for unit in (first, second))
    if one is None or other is None:
        return first == second
    return math.isclose(one.factor, other.factor) and one.offset == other.offset


def with_unit(column: Column, stated: str, place: str) -> Column:
    """The column with a unit that is stated in a second place."""
    unit = headers.proper_unit(column.name, stated)
    if column.name and unit and column.unit and not same_unit(column.name, column.unit, unit):
        raise InvalidInputError(
            f"{place}: {column.name} has two units, {column.unit} and {unit}. Give the unit in one place."
        )
    return replace(column, unit=column.unit or unit)


def checked(columns: list[Column], cells: Sequence[Sequence[str]], reading: Reading, place: str) -> list[Column]:
    """Refuse what could drop a parameter in silence. `cells` are the texts of each column."""
    for label in (*reading.columns, *reading.carry):
        if not any(_is_meant(column.header, label) for column in columns):
            found = ", ".join(column.header for column in columns)
            raise InvalidInputError(f"{place} has no column {label!r}. Its columns are {found}.")
    bare = {column.name for column in columns if not column.header.endswith(SUFFIX)}
    columns = [
        Column(column.header, unit=column.unit, chosen=True, copy_of=column.name)
        if column.name and column.name in bare and column.header == column.name + SUFFIX
        else column
        for column in columns
    ]
    names = [column.name for column in columns]
    for index, (column, texts) in enumerate(zip(columns, cells, strict=True)):
        where = f"{place}, column {index + 1} ({column.header!r})"
        if column.name and column.name in names[:index]:
            raise InvalidInputError(f"{where} gives {column.name} a second time. Drop one.")
        if not column.name and not column.chosen:
            _require_distinct(column, texts, [name for name in names if name], reading, where)
    try:
        reading.check_names([name for name in names if name and name in reading.family.inputs])
    except InvalidInputError as error:
        remedy = "If a column has another name, give --map 'HEADER=NAME'."
        if not reading.family.name:
            remedy += " For a model, give --model."
        raise InvalidInputError(f"{place}: {error} {remedy}") from None
    return columns


def _is_released(name: str) -> bool:
    return not name.startswith(HEATING)


def _require_distinct(column: Column, texts: Sequence[str], given: list[str], reading: Reading, where: str) -> None:
    """Refuse a column of the user's own that may be meant as a parameter."""
    stem = headers.split(column.header)[0]
    carry = f"If it is a column of your own, give --carry '{stem}' (in Python, carry=)."
    field = modes.field_of(stem)
    if field and (field[0] in ("omega", "coupling") or "omega_2" in given) and not reading.family.name:
        raise InvalidInputError(f"{where} is of a mode that lacks its omega or its coupling. Add that column. {carry}")
    # Tables that earlier releases read must not be refused for the sake of a parameter that came later.
    if meant := headers.nearly(column.header, list(filter(_is_released, reading.names))):
        raise InvalidInputError(
            f"{where} is not a parameter. Did you mean {meant}? A unit goes in brackets after the name. Rename it, or "
            f"give --map '{stem}={meant}' (in Python, columns=). {carry}"
        )
    numbers = [text for text in texts if looks_like_a_number(text)]
    family = reading.family
    missing = [name for name in reading.missing(given) if family.defaults[name] is not None and _is_released(name)]

    if numbers and headers.recognise(column.header, PAPER.inputs)[0]:
        raise InvalidInputError(
            f"{where} is no parameter of {family.name}, which has {', '.join(family.inputs)}. {carry}"
        )
    if stem == "beta" and numbers and not missing:
        raise InvalidInputError(f"{where} is from solve --modes, and a table's points have no higher modes. {carry}")
    units = {column.unit, *(unit_of(text.replace(",", ".")) or "" for text in numbers)}
    if numbers and (suspects := headers.could_be(column.header, units, missing)):
        choices = [
            choice for name in suspects for choice in (*(a for a, p in family.alternatives.items() if p == name), name)
        ]
        raise InvalidInputError(
            f"{where} could set {' or '.join(suspects)}, which would otherwise take its default. To read it, give "
            f"--map '{stem}=NAME' (in Python, columns=), with NAME one of {', '.join(choices)}. {carry}"
        )
