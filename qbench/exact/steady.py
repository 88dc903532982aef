"""The exact steady state."""

import math
from functools import partial
from typing import Any

import numpy as np

from qbench.aliases import Progress, silent
from qbench.distributions import phonons
from qbench.distributions.phonons import Statistics
from qbench.distributions.radial import RESIDUAL_DAMPING
from qbench.errors import InvalidInputError, NotApplicableError, Status, TooLargeError, UnconvergedError
from qbench.exact.control import choice, sizing
from qbench.exact.control.estimate import Estimate
from qbench.exact.control.march import March
from qbench.exact.control.refinement import MAX_REFINEMENTS, Answer, Refinement, allowed_error
from qbench.exact.equations import centred, origin_note
from qbench.exact.solvers.cost import qutip_cost
from qbench.exact.solvers.joint import lab_matrix
from qbench.exact.solvers.threads import one_thread
from qbench.model.few_level import Model
from qbench.model.limits import DEFAULT_LIMITS, Limits, within
from qbench.model.parameters import require_system
from qbench.model.system import AnySystem, System, working
from qbench.model.uniqueness import require_unique_state
from qbench.results import SteadyState, response_scale
from qbench.values.checks import at_least, one_of, tolerance

METHODS = ("exact", "fock", "wigner", "marching", "qutip")
_FORCE_MARGIN = 3  # the levels' populations are held to about rtol


def steady_state(
    system: AnySystem,
    method: str = "exact",
    rtol: float = 1e-6,
    *,
    cutoff: int | None = None,
    band: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> SteadyState:
    """The steady state of the Lindblad equation, with n_f converged to `rtol`.

    `method` is `exact`, which picks the cheapest of `fock`, `wigner` and `marching`, one of those, or `qutip`.
    `cutoff` fixes the number of Fock levels and `band` the diagonals of ρ that are kept; the value then
    comes back even if it is not converged, with that status. Every other failure raises a `QbenchError`.
    """
    require_system(system)
    one_of("method", method, METHODS)
    rtol = tolerance("rtol", rtol)
    cutoff = None if cutoff is None else at_least("cutoff", cutoff, 2)
    band = None if band is None else at_least("band", band, 1)
    for name, value, without in (
        ("cutoff", cutoff, ("wigner", "marching")),
        ("band", band, ("wigner", "marching", "qutip")),
    ):
        if value and method in without:
            raise InvalidInputError(f"{name} = {value} does not apply to {method}. Drop it, or use fock.")
    require_unique_state(working(system))
    with one_thread(), within(limits, progress) as progress:
        model, origin = centred(system)
        if method == "marching":
            answer, advice = _by_marching(model, rtol, limits, progress), ""
        elif method == "exact" and not (cutoff or band):
            answer, advice = choice.by_the_cheapest(model, rtol, limits, progress), ""
        else:
            search = Refinement(Estimate(model, progress=progress), rtol, limits, progress)
            if method == "qutip":
                answer = _by_qutip(search, cutoff)
            else:
                answer = (
                    search.with_fixed_size(cutoff, band)
                    if cutoff or band
                    else choice.by_one_direct_solver(search, method)
                )
            advice = _advice(search, answer)
        return _report(system, origin, method, rtol, answer, advice)


def _by_marching(model: Model, rtol: float, limits: Limits, progress: Progress) -> Answer:
    try:
        return March(model, rtol, limits, progress).answer()
    except (NotApplicableError, TooLargeError, UnconvergedError) as failure:
        raise failure.advising("Use exact.") from None


def _by_qutip(search: Refinement, cutoff: int | None) -> Answer:
    resolution, model = search.first, search.estimate.model
    for _ in range(MAX_REFINEMENTS):
        levels = cutoff or sizing.needed_cutoff(search.estimate, resolution)
        try:
            qutip_cost(levels, len(model.levels)).require(search.limits, f"qutip at cutoff {levels:,}")
        except TooLargeError as refusal:
            raise refusal.advising("Use the method exact, or fock.") from None
        from qbench.exact.reference import lindblad  # only now: importing QuTiP takes longer than a refusal

        search.progress(f"qutip, {levels} levels", 0.0)
        solution, rounding = lindblad.steady_solution(model, levels)
        answer, allowed = search.answer(solution, rounding), search.allowed(solution)
        if cutoff or answer.error <= allowed:
            return answer
        if rounding > allowed:
            break
        resolution = resolution.finer(answer.tail_error / allowed)
    raise UnconvergedError(
        f"qutip is left with an error of {answer.error:.1e}, above rtol = {search.rtol:g}. Use exact."
    )


def _advice(search: Refinement, answer: Answer) -> str:
    """On a size that the user fixed too small."""
    solution, allowed, notes = answer.solution, search.allowed(answer.solution), []
    if answer.tail_error > allowed / 2 and answer.error > allowed:
        needed = sizing.needed_cutoff(search.estimate, search.first.finer())
        needed = max(needed, int(1.5 * solution.sizes["cutoff"]))
        notes.append(f"The cutoff clips the state: it would need about {needed:,} levels.")
    if answer.discretisation_error > allowed / 2 and answer.error > allowed:
        notes.append("Rounding limits it: use fock." if solution.solver == "qutip" else "The band is too narrow.")
    return " ".join(notes)


def _report(system: AnySystem, origin: complex, method: str, rtol: float, answer: Answer, advice: str) -> SteadyState:
    solution = answer.solution
    notes = [f"By {sizing.describe(solution.solver, solution.sizes)}.", advice]
    if system.damping == 0:
        notes.append(f"With damping = 0, this is the state that holds down to {RESIDUAL_DAMPING:g} omega_r.")
    notes += origin_note(origin), system.remark(solution.levels)
    total_rate = working(system).omega_r / solution.response
    # Heating mostly widens a narrow ring. The shift of its mean is what is left of a cancellation.
    sensitivity = min(response_scale(solution.n_f), answer.number_spread)
    return SteadyState(
        method=method,
        solver=solution.solver,
        status=Status.OK if answer.error <= allowed_error(solution, rtol) else Status.UNCONVERGED,
        n_f=max(solution.n_f, 0.0),
        n_f_error=float(answer.error),
        n_lab=max(solution.n_lab(origin), 0.0),
        sigma_z=float(2 * solution.levels[0] - 1) if isinstance(system, System) else math.nan,
        levels=np.clip(solution.levels, 0, 1),
        cooling_rate=total_rate - system.damping,
        cooling_rate_error=float(abs(total_rate) * (answer.error / sensitivity + answer.response_error)),
        message=" ".join(filter(None, notes)),
        sizes=solution.sizes,
        populations=solution.populations,
        wigner=solution.wigner,
        _joint_matrix=partial(lab_matrix, solution.joint, origin, len(system.levels)),
        _subsystems=system._subsystems,
        **_statistics(answer, origin, working(system).eta * rtol),
    )


def _statistics(answer: Answer, origin: complex, force_error: float) -> dict[str, Any]:
    """They are never credited with more accuracy than n_f. ⟨a⟩ is as uncertain as the levels' mean force."""
    solution, seen, error = answer.solution, answer.statistics_errors, answer.error
    values, n_f = solution.statistics, max(solution.n_f, error)
    # In phase space, a†²a² is what is left of r⁴ − 2r² + ½. In Fock space, only the displacement cancels.
    cancelling = 4 if solution.populations is None else 4 * min(solution.n_lab(), 1)
    errors = Statistics(
        seen.pairs + (3 * abs(values.pairs) / n_f + cancelling) * error,
        seen.p_ground + 3 * abs(values.p_ground) * error / (n_f + 1),
    )
    mean = complex(*solution.moments[2:])
    lab = phonons.Displaced(
        solution.joint.pairs(origin, mean, solution.moments[1]), abs(origin + mean), _FORCE_MARGIN * force_error
    )
    return phonons.state_fields(values, errors, solution.n_f, error) | lab.fields(errors.pairs, solution.n_f, error)
