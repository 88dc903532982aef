"""What the rows of every question share: refusals, and the deviation from exact."""

from comparisons import methods as table
from comparisons.rows import Row
from qbench import QbenchError
from qbench.errors import ANSWERS


def refusal_row(method: str, refusal: QbenchError) -> Row:
    return {"method": method, "status": str(refusal.status), "message": str(refusal)}


def with_deviations(rows: list[Row], quantity: str = "n_f") -> list[Row]:
    """Fill in each row's relative deviation from the first exact answer among them."""
    exact = [row for row in rows if row["method"] in table.METHODS and table.METHODS[row["method"]].exact]
    reference = next((row[quantity] for row in exact if row["status"] in ANSWERS), None)
    for row in rows:
        row["deviation"] = row[quantity] / reference - 1 if reference and row[quantity] is not None else None
    return rows
