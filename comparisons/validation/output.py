"""The files of a validation run."""

from pathlib import Path

from comparisons.report.formats import save_csv
from comparisons.report.page import Section, write_page
from comparisons.rows import Row
from comparisons.validation.baseline import TABLE
from comparisons.validation.cases import load_cases
from comparisons.validation.verdicts import failures, summary

PAGE = "validation.html"
_CASES = "validation-cases.csv"
_SHOWN = (
    "quantity",
    "method",
    "against",
    "value",
    "reference",
    "deviation",
    "pinned_deviation",
    "tolerance",
    "verdict",
    "message",
)


def write(rows: list[Row], folder: Path) -> None:
    cases = [load_cases()[name] for name in dict.fromkeys(row["case"] for row in rows)]
    save_csv(rows, folder / TABLE)
    save_csv(
        [{"case": case.name, **case.columns, "reason": case.reason} for case in cases],
        folder / _CASES,
    )
    failing = ", ".join(dict.fromkeys(row["case"] for row in failures(rows)))
    verdicts = summary(rows) + (f" The failures are in {failing}." if failing else "")
    sections = [Section("Verdicts", verdicts, links=(TABLE, _CASES))]
    for case in cases:
        values = {name: value for name, value in case.system.parameters().items() if value}
        parameters = ", ".join(f"{name} = {case.system.show(value, digits=4)}" for name, value in values.items())
        checks = [{name: row[name] for name in _SHOWN} for row in rows if row["case"] == case.name]
        sections.append(Section(case.name, f"{case.reason} ({parameters})", rows=checks))
    lead = (
        "Each exact solver against the others, and each approximation against exact. A check marked "
        "breaks-down is a known failure of a theory, and must miss its tolerance. "
        "A large deviation is pinned, and must stay within 0.001 of that value. "
        "Deviations are relative, "
        "but for a rate at an amplitude a share of Γ_c(0), and for a distribution the probability that is misplaced. "
        "They are rounded to a hundredth of the tolerance or finer."
    )
    write_page(folder / PAGE, "qbench validation", lead, sections)
