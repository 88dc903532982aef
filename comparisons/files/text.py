"""Users' files as text, or as rows of delimited cells, however they were saved."""

import codecs
import csv
import io
import re
from pathlib import Path
from typing import Any

from qbench import InvalidInputError

MAX_BYTES = 500_000_000
_END = "end\x1a"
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
    """The rows of cells. An open quote would swallow the rest of the file, and is refused."""
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            rows.append(row)
    except csv.Error as error:
        raise InvalidInputError(f"{path}, row {len(rows) + 1}: {error}. Check its quotes.") from None
    if rows.pop() != [_END]:
        raise open_quote(path, len(rows) + 1)
    return rows


def open_quote(path: Path, row: int) -> InvalidInputError:
    return InvalidInputError(
        f'{path}, row {row}: a cell opens a quote (") and does not close it, which would swallow the rows below. '
        "Close it, or remove it."
    )
