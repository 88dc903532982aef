"""The row that every check, score and baseline gives."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

from comparisons.report.formats import FORMAT_VERSION, rounded, rounded_to
from comparisons.rows import Row

PASS = "pass"
FAIL = "fail"
BREAKS_DOWN = "breaks-down"
PINNED_WITHIN = 1e-3


def relative(value: float | None, reference: float | None) -> float | None:
    if value is None or reference is None or not math.isfinite(value):
        return None
    return value / reference - 1 if reference else 0.0 if value == 0 else math.inf


def verdict_row(
    case: str,
    quantity: str,
    method: str,
    value: float | None,
    reference: float | None,
    deviation: float | None,
    tolerance: float,
    *,
    breaks_down: bool = False,
    pinned: float | None = None,
    message: str = "",
) -> Row:
    """A missing deviation is a miss. A known breakdown must miss, and fails if it holds or has no reference.

    A deviation that is `pinned` must also stay where it is, since so wide a tolerance would let anything pass.
    """
    holds = deviation is not None and abs(deviation) <= tolerance
    verdict = (FAIL if holds or reference is None else BREAKS_DOWN) if breaks_down else PASS if holds else FAIL
    if breaks_down and holds:
        message = "The known breakdown has vanished."
    resolution = tolerance / 100
    digits = 3
    if pinned is not None:
        resolution = PINNED_WITHIN / 10
        digits = 5
        tolerance = tolerance if breaks_down else PINNED_WITHIN
        if deviation is None or abs(deviation - pinned) > PINNED_WITHIN:
            verdict = FAIL
            message = f"The deviation has left {pinned:g} ± {PINNED_WITHIN:g}. {message}".strip()
    return {
        "case": case,
        "quantity": quantity,
        "method": method,
        "value": rounded(value, 6),
        "reference": rounded(reference, 6),
        "deviation": rounded_to(deviation, resolution, digits),
        "tolerance": tolerance,
        "verdict": verdict,
        "message": message,
        "format_version": FORMAT_VERSION,
    }


def failures(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row["verdict"] == FAIL]


def summary(rows: Sequence[Row]) -> str:
    counts = Counter(row["verdict"] for row in rows)
    return f"{len(rows)} checks: {counts[PASS]} pass, {counts[BREAKS_DOWN]} known breakdowns, {counts[FAIL]} fail."
