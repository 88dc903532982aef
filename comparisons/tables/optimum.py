"""The best drive: the theories search everywhere, and the exact equation ranks and polishes what they find."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from comparisons.methods import Options
from comparisons.report.formats import data_frame
from comparisons.rows import Row
from comparisons.tables.deviations import with_deviations
from comparisons.tables.polish import ExactSearch
from comparisons.tables.steady import Outcome, attempt, outcome_row
from qbench import Limits, NotApplicableError, QbenchError, System
from qbench.aliases import Progress, silent
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.system import AnySystem
from semiclassical.optimize import Bounds, local_optima, search_bounds

THEORIES = ("fokker-planck", "lamb-dicke")
_WEAKER_DRIVES = (0.5, 0.2, 0.05)
_HOT = 1000  # an n_f beside which the heating by any drive is small


class Optimum(NamedTuple):
    rows: list[Row]
    is_confirmed: bool


def optimum(
    system: AnySystem,
    objective: str,
    bounds: Bounds | None,
    options: Options,
    progress: Progress,
    unset: Collection[str] = (),
) -> Optimum:
    """The system's own values of what is varied are one more candidate, but for those that the user left `unset`."""
    box, optima = search_bounds(system, bounds), _theory_optima(system, objective, bounds, progress)
    search, exact = ExactSearch(system, objective, box, options.limits, progress), {}
    for best, *_ in optima.values():
        exact[best] = attempt(best, "exact", options, progress)
        search.record(best, exact[best])
    candidates = [candidate for found in optima.values() for candidate in found]
    unranked = search.rank(candidates)
    given = {name: system.parameters()[name] for name in box if name not in unset}
    inside = {name: value for name, value in given.items() if box[name][0] <= value <= box[name][1]}
    if inside:
        candidates.append(candidates[0].replace(**inside))
    # In the ground state the theories hardly see what a strong drive costs, so weaker ones are tried too.
    candidates += [
        best.replace(rabi=float(np.clip(share * best.rabi, *box["rabi"])))
        for best, outcome in exact.items()
        if isinstance(best, System) and (isinstance(outcome, QbenchError) or outcome.n_f < _HOT)
        for share in _WEAKER_DRIVES
    ]
    polished = search.polish(candidates)
    best = search.best() or candidates[0]
    if best not in exact:
        exact[best] = attempt(best, "exact", options, progress)
    doubt = _doubt(search.best() is not None, unranked, polished, next(iter(optima)))
    remarks = f"{doubt} {_use_of_given_values(system, given, inside)}".strip()
    rows = _pair("exact", best, exact[best], THEORIES[0], box, options, remarks)
    for theory, (drive, *_) in optima.items():
        rows += _pair(theory, drive, exact[drive], theory, box, options)
    return Optimum(rows, is_confirmed=not doubt)


def _use_of_given_values(system: AnySystem, given: dict[str, float], inside: dict[str, float]) -> str:
    def listed(names: Iterable[str]) -> str:
        return " and ".join(f"{name} = {system.show(given[name], system.kind_of(name))}" for name in names)

    uses = [f"the given {listed(inside)} served only as a start"] if inside else []
    if outside := [name for name in given if name not in inside]:
        uses.append(f"the given {listed(outside)} lay outside the bounds, and went unused")
    return f"In the search, {'; '.join(uses)}. Equal bounds hold a value fixed." if uses else ""


def _theory_optima(
    system: AnySystem, objective: str, bounds: Bounds | None, progress: Progress
) -> dict[str, list[AnySystem]]:
    optima, refusals = {}, []
    for theory in THEORIES:
        try:
            optima[theory] = local_optima(system, objective, bounds, theory, progress)
        except NotApplicableError as refusal:
            refusals.append(refusal)
    if not optima:
        raise refusals[0]
    return optima


def _doubt(confirmed: bool, unranked: int, polished: bool, theory: str) -> str:
    if not confirmed:
        return f"Not confirmed: exact answers at none of the candidates, and this is the optimum of {theory}."
    gaps = [f"rank {unranked} of the theories' candidates"] * bool(unranked) + ["polish this drive"] * (not polished)
    return f"Not confirmed: within the limits (--max-seconds), exact could not {', or '.join(gaps)}." if gaps else ""


def _pair(
    optimum_of: str, drive: AnySystem, exact: Outcome, theory: str, box: Bounds, options: Options, doubt: str = ""
) -> list[Row]:
    """One drive, by the exact equation and by a theory."""
    rows = [outcome_row(drive, "exact", exact), outcome_row(drive, theory, attempt(drive, theory, options))]
    pinned = [
        name for name, (low, high) in box.items() if low < high and _at_a_bound(drive.parameters()[name], low, high)
    ]
    note = f"The optimum lies on a bound of {' and '.join(pinned)}." if pinned else ""
    return [
        {"optimum_of": optimum_of} | row | {"message": " ".join(filter(None, (row["message"], note, extra)))}
        for row, extra in zip(with_deviations(rows), (doubt, ""), strict=True)
    ]


def _at_a_bound(value: float, low: float, high: float) -> bool:
    return min(value - low, high - value) < 1e-9 * (high - low)


def optimize(
    system: AnySystem,
    objective: str = "n_f",
    bounds: Bounds | None = None,
    rtol: float = 1e-6,
    *,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Any:
    """The δ and Ω that minimise `n_f` or maximise the `rate`, as a DataFrame like that of `compare`.

    The first two rows are the best drive by the exact equation, by `exact` and by `fokker-planck`. Then come the
    Fokker-Planck and the Lamb-Dicke optimum, each by `exact` and by its theory. `bounds` maps `detuning`, `rabi` or
    `tls_decay` to (low, high); Γ⊥ is varied only if it has bounds. The system's own δ and Ω are one more start.
    For a model, `bounds` names all that is varied: any of its parameters.
    """
    return data_frame(optimum(system, objective, bounds, Options(rtol=rtol, limits=limits), progress).rows)
