"""Numbers as people type them: with either decimal mark, and with grouped digits."""

import re
from typing import Any

from qbench import InvalidInputError

_DIGITS = re.compile(r"\d[\d.,]*")
_GROUPED = re.compile(r"(?<![\d.,])[1-9]\d{0,2}(?:[ \xa0\u202f\u2009'’]\d{3})+(?!\d)")
_OTHER_MARK = {",": ".", ".": ","}


def looks_like_a_number(text: str) -> bool:
    """Whether a cell begins like a value, and not like a name or a unit such as 1/s."""
    is_unit = re.fullmatch(r"1\s*/\s*\w+|\(?2\s*(pi|π)\)?\s*[*×·x]?\s*[^\W\d]+", text)
    return bool(re.match(r"'?\s*[-+−–(]?\s*[.,]?\d", text)) and not is_unit


def _marks(digits: str) -> set[str]:
    """The decimal marks under which these digits make a number."""
    return {
        mark
        for mark, other in _OTHER_MARK.items()
        if re.fullmatch(rf"(\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?", digits)
    }


def decimal_mark(cells: list[Any], delimiter: str | None) -> str | None:
    """The mark that the file's unambiguous numbers use, if they agree."""
    readings = [_marks(digits) for cell in cells if isinstance(cell, str) for digits in _DIGITS.findall(cell)]
    shown = {mark for marks in readings if len(marks) == 1 for mark in marks}
    if not shown and delimiter in (",", None):
        return "."
    return shown.pop() if len(shown) == 1 else None


def plain_number(cell: str, mark: str | None, where: str) -> str:
    """The cell with a decimal point, and no grouping."""

    def plain(match: re.Match[str]) -> str:
        digits = match[0]
        marks = _marks(match[0])
        if not marks or digits.isdigit():
            return digits
        # A lone group, as in 1,250, is never taken for thousands: it may be a slip of the other convention.
        if len(marks) == 2 and mark not in set(digits):
            raise InvalidInputError(
                f"{where}: {cell!r} is ambiguous, since its mark may be decimal or for thousands. Write it "
                "without grouping, or with an exponent, and use one decimal mark throughout."
            )
        chosen = mark if mark and len(marks) == 2 else marks.pop()
        return digits.replace(_OTHER_MARK[chosen], "").replace(chosen, ".")

    return _DIGITS.sub(plain, _GROUPED.sub(lambda match: re.sub(r"\D", "", match[0]), cell.lstrip("'")))
