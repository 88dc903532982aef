"""The exact values that ship with the validation cases. `make exact-values` remakes them."""

from pathlib import Path

from comparisons.methods import Options
from comparisons.parallel.workers import Job, all_rows
from comparisons.report.formats import load_csv, rounded, save_csv
from comparisons.rows import Row
from comparisons.tables.steady import steady_rows
from comparisons.validation.cases import load_cases

PATH = Path(__file__).with_suffix(".csv")


def rows(name: str) -> list[Row]:
    system = load_cases()[name].system
    exact = steady_rows(system, ["exact"], Options())[0]
    values = {
        "n_f": rounded(exact["n_f"], 7),
        "cooling_rate": rounded(exact["cooling_rate"], 5),
        "g2": rounded(exact["g2"], 5),
    }
    return [{"case": name} | system.parameters() | values]


def jobs() -> list[Job]:
    """For the cases that judge an approximation's steady state in the paper's model."""
    return [
        Job(rows, (case.name,), case.seconds)
        for case in load_cases().values()
        if not case.model and any(check.is_against_exact and "n_f" in check.quantities for check in case.checks)
    ]


def load() -> dict[str, dict[str, float]]:
    return {row.pop("case"): {name: float(cell) for name, cell in row.items()} for row in load_csv(PATH)}


def remake() -> None:
    save_csv(all_rows(jobs(), "exact values"), PATH)
