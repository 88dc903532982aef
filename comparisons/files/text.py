"""Users' files as text or as rows of cells, however they were saved."""

import codecs
import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any

from qbench import InvalidInputError

MAX_BYTES = 500_000_000
Grid = list[list[Any]]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InvalidInputError(f"{path} is past the limit of {MAX_BYTES // 10**6} MB. Split it.")
        return path.read_bytes()
    except OSError as error:
        raise InvalidInputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def decode(data: bytes, path: Path, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The text, and a note if its code page had to be assumed."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:400]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for name in [marked or encoding] if marked or encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(str(name))
        except LookupError:
            raise InvalidInputError(f"encoding = {name!r} is unknown. Use a name like cp1251.") from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        assumed = name == "cp1252" and not encoding
        note = f"{path} is not UTF-8, and was read as Windows-1252. If its text looks wrong, give --encoding."
        return re.sub(r"\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a"), (note,) * assumed
    raise InvalidInputError(f"{path} is not text in a known encoding. Save it as UTF-8, or give --encoding.")


def delimited(text: str, delimiter: str, path: Path) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(reader)
    except csv.Error as error:
        raise InvalidInputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None


def sheets(data: bytes, path: Path) -> dict[str, Grid]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly
            return {sheet.title: [list(row) for row in sheet.iter_rows(values_only=True)] for sheet in book.worksheets}
    except Exception as error:  # a damaged archive fails in many ways
        raise InvalidInputError(f"{path} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV.") from None
