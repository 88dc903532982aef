"""Tables of a system with units are in rad/s. These columns say so, and repeat its frequencies in Hz."""

import math
from typing import Any

from qbench import System
from qbench.model import FREQUENCIES

SUFFIX = "_Hz"
IN_HERTZ = (*FREQUENCIES, "cooling_rate", "cooling_rate_error")


def unit_column(system: System) -> dict[str, str]:
    return {"rate_unit": "rad/s"} if system.has_units else {}


def frequency_columns(row: dict[str, Any]) -> list[str]:
    """Those of a row with units that hold a frequency. In a verdict, that depends on its quantity."""
    judged = ("value", "reference") if row.get("quantity") == "cooling_rate" else ()
    return [name for name in (*IN_HERTZ, *judged) if name in row] if row.get("rate_unit") else []


def with_hertz(row: dict[str, Any]) -> dict[str, Any]:
    # Fifteen digits give back the 2 MHz that was typed, and not 1999999.9999999998.
    return row | {
        name + SUFFIX: float(f"{row[name] / math.tau:.15g}") if isinstance(row[name], float) else None
        for name in frequency_columns(row)
    }
