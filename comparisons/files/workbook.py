"""The cells of an xlsx workbook, as a spreadsheet would display them."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from comparisons.files.text import Grid
from qbench import InvalidInputError

SIGNATURE = b"PK\x03\x04"
# In a number format: quoted text, an escaped character, a currency's name, padding, a colour or condition, the rest.
_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|\[\$(?P<named>[^\]-]*)[^\]]*\]|[_*].|\[[^\]]*\]|(?P<code>General|[Ee][-+]|.)'
)


@dataclass(frozen=True)
class Uncomputed:
    """A formula whose value the file does not hold."""

    formula: str

    def __str__(self) -> str:
        return self.formula


@dataclass(frozen=True)
class Sheet:
    title: str
    visible: bool
    grid: Grid


def sheets(data: bytes, path: Path) -> list[Sheet]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            values, formulas = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            # Some programs store 0 for every formula, and ask the spreadsheet to recalculate.
            stale = re.search(rb'fullCalcOnLoad="(1|true)"', zipfile.ZipFile(io.BytesIO(data)).read("xl/workbook.xml"))
            return [
                Sheet(sheet.title, sheet.sheet_state == "visible", _grid(sheet, formulas[sheet.title], bool(stale)))
                for sheet in values.worksheets
            ]
    except Exception as error:  # a damaged archive fails in many ways
        raise InvalidInputError(f"{path} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _grid(values: Any, formulas: Any, stale: bool) -> Grid:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs state them wrongly
    return [
        [_cell(cell, source, stale) for cell, source in zip(*rows, strict=True)]
        for rows in zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    ]


def _cell(cell: Any, source: Any, stale: bool) -> Any:
    if source.data_type == "f" and cell.data_type == "n" and (cell.value is None or (stale and cell.value == 0)):
        return Uncomputed(str(getattr(source.value, "text", source.value)))
    is_number = isinstance(cell.value, int | float) and not isinstance(cell.value, bool)
    return _displayed(cell.value, cell.number_format or "") if is_number else cell.value


def _displayed(value: float, number_format: str) -> Any:
    """The number with all its digits, and with the unit that its format shows."""
    codes = [""]
    texts = [""]
    for token in _TOKEN.finditer(number_format):
        code = token["code"] or ""
        if code == ";":
            codes = [*codes, ""]
            texts = [*texts, ""]
        elif re.fullmatch(r"General|[Ee][-+]|[0#?.,%@]", code):
            codes[-1] += code
        else:
            texts[-1] += token["quoted"] or token["escaped"] or token["named"] or code
    # The sections are for positive, negative and zero values, unless conditions choose among them.
    section = min(1, len(codes) - 1) if value < 0 else 0
    if not re.search(r"[^\W\d]", texts[section]):
        return value
    if re.search(r"\[[<>=]", number_format):
        return f"{value!r} in the format {number_format}"
    thousands = len(codes[section]) - len(codes[section].rstrip(","))  # each comma at the end divides by 1000
    scaled = value * 100 ** codes[section].count("%") / 1000**thousands
    return f"{scaled!r} {texts[section].strip(' -−()' if value < 0 else ' ')}"
