"""The best drive: found on the Fokker-Planck theory, confirmed by the exact equation."""

from typing import Any

from comparisons.methods import Options
from comparisons.report.tables import data_frame
from comparisons.steady import steady_rows
from comparisons.workers import Row
from qbench import Limits, NotApplicableError, System
from qbench.model import DEFAULT_LIMITS
from qbench.results import Progress, silent
from semiclassical.optimize import Bounds, best_drive, search_bounds


def optimum_rows(
    system: System, objective: str, bounds: Bounds | None, options: Options, progress: Progress
) -> list[Row]:
    rows: list[Row] = []
    for theory in ("fokker-planck", "lamb-dicke"):
        try:
            best = best_drive(system, objective, bounds, theory, progress)
        except NotApplicableError:
            if not rows:
                raise
            continue
        box = search_bounds(system, bounds)
        pinned = [
            name for name, (low, high) in box.items() if low < high and _at_a_bound(getattr(best, name), low, high)
        ]
        note = f" The optimum lies on a bound of {' and '.join(pinned)}." if pinned else ""
        for row in steady_rows(best, ("exact", theory), options, progress):
            rows.append({"optimum_of": theory} | row | {"message": (row["message"] + note).strip()})
    return rows


def _at_a_bound(value: float, low: float, high: float) -> bool:
    return min(value - low, high - value) < 1e-9 * (high - low)


def optimize(
    system: System,
    objective: str = "n_f",
    bounds: Bounds | None = None,
    rtol: float = 1e-6,
    *,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Any:
    """The δ and Ω that minimise `n_f` or maximise the `rate`, as a DataFrame like that of `compare`.

    The first two rows are the Fokker-Planck optimum, by `exact` and by that theory; the last two are the
    Lamb-Dicke optimum likewise. `bounds` maps `detuning`, `rabi` or `tls_decay` to (low, high); Γ⊥ is varied
    only if it has bounds. The system's own δ and Ω are ignored.
    """
    return data_frame(optimum_rows(system, objective, bounds, Options(rtol=rtol, limits=limits), progress))
