"""The best drive: the theories search everywhere, and the exact equation ranks and polishes what they find."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple

from comparisons.methods import Options
from comparisons.report.formats import data_frame
from comparisons.rows import Row
from comparisons.tables.deviations import with_deviations
from comparisons.tables.polish import ExactSearch
from comparisons.tables.steady import Outcome, attempt, outcome_row
from qbench import Limits, NotApplicableError, QbenchError
from qbench.aliases import Progress, silent
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.system import AnySystem
from semiclassical.optimize import local_optima
from semiclassical.search_space import Bounds, SearchSpace, search_space

if TYPE_CHECKING:
    from pandas import DataFrame

THEORIES = ("fokker-planck", "lamb-dicke")

_HOT = 1000  # an n_f beside which the heating by any drive is small


class Optimum(NamedTuple):
    rows: list[Row]
    is_confirmed: bool


def optimum(
    space: SearchSpace,
    objective: str,
    options: Options,
    progress: Progress,
    unset: Collection[str] = (),
) -> Optimum:
    """The system's own values of what is varied are one more candidate, but for those that the user left `unset`."""
    system = space.system
    box = space.box
    optima = _theory_optima(space, objective, progress)
    search = ExactSearch(space, objective, options.limits, progress)
    exact = {}
    for best, *_ in optima.values():
        exact[best] = attempt(best, "exact", options, progress)
        search.record(best, exact[best])
    candidates = [candidate for found in optima.values() for candidate in found]
    unranked = search.rank(candidates)
    given = {name: system.parameters()[name] for name in box if name not in unset}
    inside = {name: value for name, value in given.items() if box[name][0] <= value <= box[name][1]}
    if inside:
        candidates.append(candidates[0].replace(**inside))
    for best, outcome in exact.items():
        if isinstance(outcome, QbenchError) or outcome.n_f < _HOT:
            candidates += space.weaker_drives(best)
    polished = search.polish(candidates)
    best = search.best() or candidates[0]
    if best not in exact:
        exact[best] = attempt(best, "exact", options, progress)
    doubt = _doubt(search.best() is not None, unranked, polished, next(iter(optima)))
    remarks = f"{doubt} {_use_of_given_values(system, given, inside)}".strip()
    rows = _pair("exact", best, exact[best], THEORIES[0], box, options, remarks)
    # A theory that was given another system has no optimum of this one.
    for theory, (drive, *_) in optima.items() if space.for_the_theories(best) is best else ():
        rows += _pair(theory, drive, exact[drive], theory, box, options)
    return Optimum(rows, is_confirmed=not doubt)


def _use_of_given_values(system: AnySystem, given: dict[str, float], inside: dict[str, float]) -> str:
    def listed(names: Iterable[str]) -> str:
        return " and ".join(f"{name} = {system.show(given[name], system.kind_of(name))}" for name in names)

    uses = [f"the given {listed(inside)} served only as a start"] if inside else []
    if outside := [name for name in given if name not in inside]:
        uses.append(f"the given {listed(outside)} lay outside the bounds, and went unused")
    return f"In the search, {'; '.join(uses)}. Equal bounds hold a value fixed." if uses else ""


def _theory_optima(space: SearchSpace, objective: str, progress: Progress) -> dict[str, list[AnySystem]]:
    optima = {}
    refusals = []
    for theory in THEORIES:
        try:
            optima[theory] = local_optima(space, objective, theory, progress)
        except NotApplicableError as refusal:
            refusals.append(refusal)
    if not optima:
        raise refusals[0]
    return optima


def _doubt(confirmed: bool, unranked: int, polished: bool, theory: str) -> str:
    if not confirmed:
        return f"Not confirmed: exact answers at none of the candidates, and this is the optimum of {theory}."
    gaps = []
    if unranked:
        gaps.append(f"rank {unranked} of the theories' candidates")
    if not polished:
        gaps.append("polish this drive")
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
) -> DataFrame:
    """The drive that cools best: the table of `qbench optimize`.

    The theories search the whole of the bounds, and the exact equation ranks and polishes what they find.

    Parameters
    ----------
    system : System or Model
        Its own values of what is varied are one more start.
    objective : {"n_f", "rate", "time"}
        Minimise n_f, or maximise the cooling rate, which is to minimise the cooling time.
    bounds : dict, optional
        Maps parameters to (low, high), and equal bounds hold one fixed. For a `System`, `detuning` and `rabi` are
        always varied, and `tls_decay` if it has bounds. For a `Model`, only what has bounds is varied. An atom's
        file has bounds for its drive, which hold if none are given.
    rtol : float
        The relative error of n_f in the rows.
    limits : Limits
        The most memory and time that each answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `progress_bar` gives one.

    Returns
    -------
    pandas.DataFrame
        Rows like those of `compare`, in pairs: one drive by `exact`, and by a theory. `optimum_of` says whose best
        drive it is. The first row is the answer. Its message says "Not confirmed" if the limits cut the search short.

    Raises
    ------
    NotApplicableError
        If no drive within the bounds has a steady state, or the coupling is 0.
    InvalidInputError
        If the bounds or the objective are not allowed.

    Examples
    --------
    >>> model = qbench.load_model("jaynes-cummings", coupling=0.02, decay=0.2, damping=1e-3, n_th=1)
    >>> best = comparisons.optimize(model, bounds={"detuning": (-0.2, 0.3)}).iloc[0]
    >>> print(f"{abs(best.detuning):.2f} {best.n_f:.3f}")
    0.00 0.117
    """
    options = Options(rtol=rtol, limits=limits)
    return data_frame(optimum(search_space(system, bounds), objective, options, progress).rows)
