"""Which exact solver answers: the cheapest by its estimated cost, and the others if that fails."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qbench.aliases import Progress
from qbench.errors import NotApplicableError, QbenchError, TooLargeError, UnconvergedError
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.march import March
from qbench.exact.control.refinement import Answer, Refinement
from qbench.model.few_level import Model
from qbench.model.limits import Limits
from qbench.values.matrices import eigenspaces

DIRECT = ("fock", "wigner")
_HOT = 3.0  # the η²N_th past which marching wins, unless the state stays in its cold peak
_LEAKY = 0.02  # the η²n of a cold peak whose barrier is too low to make the hot tail negligible
_COLD = 1.0  # the η|s| in the core past which marching needs many passes and meshes
_MARCHING_HANDICAP = 1.5  # it often needs a third mesh, or a longer reach
_PATIENCE = 2  # marching gives up after this many times what a direct solver would take


def by_one_direct_solver(search: Refinement, solver: str) -> Answer:
    return _first_answer(search.estimate.model, [partial(search.by_solver, solver)], "Use exact, or fokker-planck")


def by_the_cheapest(model: Model, rtol: float, limits: Limits, progress: Progress) -> Answer:
    march: March | None = None
    failures: list[QbenchError] = []
    try:
        march = March(model, rtol, limits, progress)
    except NotApplicableError as reason:
        failures += [reason] * (model.eta > 0)
    if march and _is_plainly_hot(march):
        # The direct solvers' estimate alone would take about as long.
        try:
            return _marched(march)
        except TooLargeError as failure:
            march, failures = None, [failure]
    search = Refinement(Estimate(model, progress=progress), rtol, limits, progress)
    plans: list[tuple[float, Callable[[], Answer]]] = [
        (search.seconds(solver), partial(search.by_solver, solver)) for solver in DIRECT
    ]
    if march:
        direct = min(seconds for seconds, _ in plans)
        seconds = _marching_seconds(march, search)
        if seconds < direct:
            patient = replace(limits, max_seconds=min(limits.max_seconds, _PATIENCE * direct))
            march = March(model, rtol, patient, progress)
        plans.append((seconds, partial(_marched, march)))
    attempts = [attempt for _, attempt in sorted(plans, key=lambda plan: plan[0])]
    return _first_answer(model, attempts, "Use fokker-planck", failures)


def _marched(march: March) -> Answer:
    """An iteration that stalls says nothing of what a larger direct solve could reach."""
    try:
        return march.answer()
    except UnconvergedError as stall:
        raise TooLargeError.after([stall]) from None


def _is_plainly_hot(march: March) -> bool:
    """A V that is not Hermitian may conserve excitations, and then the direct solvers are cheap however hot it is."""
    model = march.model
    rate, diffusion = march.on_circles(np.array([0.01 / model.eta]))[:, 0]
    is_leaky = model.eta**2 * (model.damping * model.n_th + diffusion) > _LEAKY * (model.damping + rate)
    return bool(model.damping and model.eta**2 * model.n_th > _HOT and is_leaky and eigenspaces(model.coupling))


def _marching_seconds(march: March, search: Refinement) -> float:
    estimate = search.estimate
    coldness = march.model.eta * np.abs(estimate.slope[estimate.radii < march.core]).max(initial=0)
    try:
        return _MARCHING_HANDICAP * max(coldness / _COLD, 1) ** 2 * march.seconds(estimate.domain(search.rtol)[1])
    except TooLargeError:
        return np.inf


def _first_answer(
    model: Model, attempts: list[Callable[[], Answer]], remedy: str, earlier: Sequence[QbenchError] = ()
) -> Answer:
    failures = list(earlier)
    for attempt in attempts:
        try:
            return attempt()
        except (TooLargeError, UnconvergedError) as failure:
            failures.append(failure)
    if any(isinstance(failure, UnconvergedError) for failure in failures):
        raise UnconvergedError.after(failures, "Raise rtol, or use fokker-planck.")
    if model.damping == 0:
        remedy = "With damping = 0 the state has a very long tail. Set damping > 0, or use fokker-planck"
    raise TooLargeError.after(failures, f"{remedy} for the semiclassical answer.")
