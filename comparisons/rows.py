"""The row of a table, which all of this package passes around."""

from typing import Any

Row = dict[str, Any]
