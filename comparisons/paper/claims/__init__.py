"""The paper's quantitative statements, each with our value and a verdict that follows from it."""

from collections import Counter

from comparisons.paper.claims import amplitude, linear, modes, steady
from comparisons.parallel.workers import Job
from comparisons.report.formats import rounded
from comparisons.rows import Row

NAME = "claims"
TITLE = "Claims"
CAPTION = (
    "The paper's quantitative statements. Each value is computed in this run; a claim is confirmed if the value "
    "lies in the range that we accept for the printed one."
)
CLAIMS = (*linear.CLAIMS, *amplitude.CLAIMS, *steady.CLAIMS, *modes.CLAIMS)

# Places go by the labels of the paper's source, which a reader of the printed paper does not see.
_IN_PRINT = {
    "sec:Model": "Sec. II A",
    "𝓛_γ": "Eq. (5)",
    "sec:LambDicke": "Sec. III B",
    "eq:nideal": "Eq. (13)",
    "N_0 at weak drive": "Eq. (14)",
    "sideband rate": "Eq. (15)",
    "Doppler limit": "Sec. III C",
    "sec:HighTCoolingRates": "Sec. IV B",
    "eq:SlowCooling": "Eq. (21)",
    "eq:GammacAnalytic": "Eq. (24)",
    "eq:FPEquation": "Eq. (27)",
    "eq:Bimodal": "Eq. (34)",
    "eq:HighTnf": "Eq. (35)",
    "eq:Nc1": "Eq. (36)",
    "eq:Nc2": "Eq. (37)",
    "Discussion": "Sec. V B",
    "sec:MultiMode": "Sec. VI",
    "eq:ReducedRc": "Eq. (40)",
}


def _in_print(text: str) -> str:
    for label, printed in _IN_PRINT.items():
        text = text.replace(label, printed)
    return text


def rows(index: int) -> list[Row]:
    claim = CLAIMS[index]
    value = claim.measure() if claim.measure else None
    (low, high) = claim.accepted
    verdict = "not-testable" if value is None else "confirmed" if low <= value <= high else "differs"
    digits = 4 if high - low > 1e-3 * abs(high) else 7
    return [
        {
            "place": claim.place,
            "statement": claim.statement,
            "printed": claim.printed,
            "value": rounded(value, 4),
            "accepted": f"[{low:.{digits}g}, {high:.{digits}g}]" if low < high else "",
            "verdict": verdict,
            "reason": claim.reason,
            "place_in_print": _in_print(claim.place),
        }
    ]


def jobs(full: bool) -> list[Job]:
    return [
        Job(rows, (index,), 6 if claim.place in ("eq:Nc1", "eq:HighTnf") else 0.5) for index, claim in enumerate(CLAIMS)
    ]


def for_page(table: list[Row]) -> tuple[str, list[Row]]:
    """The caption with a count of the verdicts, and the rows as a reader of the printed paper needs them."""
    counts = Counter(row["verdict"] for row in table)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
    shown = [
        {name: value for name, value in row.items() if name != "place_in_print"}
        | {name: _in_print(row[name]) for name in ("place", "reason")}
        for row in table
    ]
    return f"{CAPTION} Verdicts: {tally}.", shown
