"""The exact steady state."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from qbench.aliases import Array, Progress, silent
from qbench.distributions import phonons
from qbench.distributions.phonons import Statistics
from qbench.distributions.radial import RESIDUAL_DAMPING
from qbench.errors import NotApplicableError, Status
from qbench.exact.choice import cheapest
from qbench.exact.choice.solver import Solver
from qbench.exact.control import sizing
from qbench.exact.control.problem import Problem, fixed_sizes
from qbench.exact.control.refinement import Answer, allowed_error
from qbench.exact.doubts import lifting_doubts, tail_of
from qbench.exact.expectation import Expectations, Solved
from qbench.exact.linalg.threads import one_thread
from qbench.exact.solvers.joint import lab_matrix
from qbench.exact.superoperators import centred, cutoff_warning, origin_note
from qbench.idle_modes import completed_state
from qbench.model.few_level import Model
from qbench.model.limits import DEFAULT_LIMITS, Limits, within
from qbench.model.parameters import equation_of, require_system
from qbench.model.system import AnySystem, System
from qbench.results import ModeState, SteadyState, cooling_time, response_scale
from qbench.values.checks import tolerance
from qbench.values.user_warnings import warned

_FORCE_MARGIN = 3  # the levels' populations are held to about rtol


def steady_state(
    system: System | Model,
    method: str = "exact",
    rtol: float = 1e-6,
    *,
    cutoff: int | None = None,
    band: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> SteadyState:
    """The steady state of the Lindblad equation, without a cutoff, at any temperature.

    It solves::

        0 = −i[H, ρ] + Σ 𝒟[c_j]ρ + γ(N_th + 1) 𝒟[a]ρ + γ N_th 𝒟[a†]ρ
        H = H_s + ω_r a†a + V a† + V† a + any other terms of the model

    and refines every size until the final occupation n_f = ⟨a†a⟩ − ⟨a†⟩⟨a⟩ has converged. A cold state that outlives
    any experiment, but is not the final one, comes back with the status `metastable` and its lifetime.

    Parameters
    ----------
    system : System or Model
        From `System`, `system_from`, `Model`, `load_model` or `from_qutip`.
    method : {"exact", "fock", "wigner", "marching", "qutip"}
        `exact` picks the cheapest of the next three, and tries the others if that fails. Of these, only `fock` takes
        terms that are not linear, or other modes. `qutip` is plain QuTiP, which reaches a few hundred Fock levels.
    rtol : float
        The relative error of n_f to reach.
    cutoff : int, optional
        Fix each mode's number of Fock levels. The value then comes back even if it is not converged, with that status.
        If a static force moves the origin, the levels count from there, and a warning gives the count from the vacuum.
    band : int, optional
        Fix how many diagonals of ρ `fock` keeps, on the same terms.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done. `comparisons.progress_bar` gives one.

    Returns
    -------
    SteadyState
        n_f, the cooling rate and the phonon statistics, each with its error, and the state itself.

    Raises
    ------
    NoSteadyStateError
        If the state drifts outward, for want of damping.
    NotUniqueError
        If nothing relaxes the resonator, or nothing empties a dark state.
    TooLargeError
        If the work is past the limits.
    UnconvergedError
        If `rtol` cannot be reached.
    NotApplicableError
        If the method that was named does not take this system.
    InvalidInputError
        If an argument is not allowed.

    Examples
    --------
    The paper's Figure 5, which would need 46,000 Fock levels:

    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, damping=1e-5, n_th=2000)
    >>> state = qbench.steady_state(system)
    >>> print(f"{state.n_f:.1f}", state.status, state.n_f_error < 2e-3)
    1505.6 ok True
    """
    require_system(system)
    rtol = tolerance("rtol", rtol)
    sizes = fixed_sizes(cutoff, band)
    solved = _solved(system._without_idle_modes, method, sizes, limits, progress, rtol)
    state = _report(method, *solved)
    problem, _, answer = solved
    if problem.equation.resonator.is_finite:
        return _without_an_oscillator(state, problem, answer)
    return completed_state(system, state)


def _solved(
    system: AnySystem, method: str, sizes: dict[str, Any], limits: Limits, progress: Progress, rtol: float
) -> tuple[Problem, complex, Answer]:
    """With the origin about which the answer is."""
    solvers = cheapest.candidates(method, Solver, sizes)
    system._require_unique_state()
    with one_thread(), within(limits):
        equation, origin = centred(equation_of(system))
        problem = Problem(equation=equation, given=system, rtol=rtol, limits=limits, progress=progress, **sizes)
        answer = cheapest.steady_state(problem, solvers)
    return problem, origin + answer.origin, answer


def _solved_again(system: AnySystem, method: str, sizes: dict[str, Any], limits: Limits, rtol: float) -> Solved:
    _, origin, answer = _solved(system, method, sizes, limits, silent, rtol)
    return Solved(answer.solution.joint, origin, len(system.levels))


def _expectations(problem: Problem, origin: complex, method: str, answer: Answer) -> Expectations:
    system = problem.given
    solution = answer.solution
    level_count = len(system.levels)
    is_converged = answer.error <= allowed_error(solution, problem.rtol) + (
        0 if answer.is_metastable else answer.allowance
    )
    return Expectations(
        subsystems=system._subsystems,
        rtol=problem.rtol,
        quanta=abs(solution.n_lab(origin)),
        solve=partial(_solved_again, system, method, fixed_sizes(problem.cutoff, problem.band), problem.limits),
        own=Solved(solution.joint, origin, level_count),
        rival=Solved(answer.rival.joint, origin, level_count) if answer.rival else None,
        least_error=answer.rounding if is_converged else _FORCE_MARGIN * answer.error / (abs(solution.n_f) + 1),
    )


def _report(method: str, problem: Problem, origin: complex, answer: Answer) -> SteadyState:
    system = problem.given
    solution = answer.solution
    notes = [f"By {sizing.describe(solution.solver, solution.sizes)}.", answer.advice]
    if system.damping == 0 and answer.rival is None:
        notes.append(f"With damping = 0, this is the state that holds down to {RESIDUAL_DAMPING:g} omega_r.")
    notes += [origin_note(origin), cutoff_warning(origin, problem.cutoff)]
    notes += [] if problem.equation.resonator.is_finite else [system.remark(solution.levels)]
    if reading := problem.equation.reading:
        tails = [tail_of(solution, origin), *(tail_of(other.solution) for other in answer.other_modes)]
        notes += [reading.note, *map(warned, lifting_doubts(problem.equation, tails, problem.rtol))]
    total_rate = problem.equation.unit / solution.response
    # Heating mostly widens a narrow ring. The shift of its mean is what is left of a cancellation.
    sensitivity = min(response_scale(solution.n_f), answer.number_spread)
    bloch = system._bloch(solution.few_level[None])
    is_converged = all(
        one.error <= allowed_error(one.solution, problem.rtol) + one.allowance for one in (answer, *answer.other_modes)
    )
    status = Status.OK if is_converged else Status.UNCONVERGED
    return SteadyState(
        method=method,
        solver=solution.solver,
        status=Status.METASTABLE if answer.is_metastable and not problem.cutoff else status,
        lifetime=answer.lifetime,
        n_f=max(solution.n_f, 0.0),
        n_f_error=float(answer.error),
        n_lab=max(solution.n_lab(origin), 0.0),
        sigma_z=math.nan if bloch is None else float(bloch[2, 0]),
        levels=np.clip(solution.levels, 0, 1),
        other_modes=tuple(map(_mode_state, answer.other_modes)),
        cooling_time=cooling_time(total_rate),
        cooling_rate=total_rate - system.damping,
        cooling_rate_error=float(abs(total_rate) * (answer.error / sensitivity + answer.response_error)),
        message=" ".join(filter(None, notes)),
        sizes=solution.sizes,
        populations=solution.populations,
        wigner=solution.wigner,
        _joint_matrix=partial(lab_matrix, solution.joint, origin, len(system.levels)),
        _subsystems=system._subsystems,
        _expectation=_expectations(problem, origin, method, answer).of,
        **_statistics(answer, origin, _mean_error(problem, answer)),
    )


def _without_an_oscillator(state: SteadyState, problem: Problem, answer: Answer) -> SteadyState:
    """The solver has counted through the states as if they were a mode's. Nothing that it says of that mode holds."""
    assert answer.solution.populations is not None
    levels = np.clip(answer.solution.populations, 0, 1)
    of_the_mode = [one.name for one in fields(state) if one.type == "float" and one.name != "lifetime"]
    undefined: dict[str, Any] = dict.fromkeys(of_the_mode, math.nan)
    message = f"{state.message} {problem.given.remark(levels)}".strip()
    return replace(state, **undefined, levels=levels, populations=None, wigner=_no_distribution, message=message)


def _no_distribution(radius: Array) -> Array:
    raise NotApplicableError("This model has no oscillator, and so no phonons. Use levels, or density_matrix.")


def _mode_state(answer: Answer) -> ModeState:
    solution = answer.solution
    return ModeState(n_f=max(solution.n_f, 0.0), n_f_error=float(answer.error), n_lab=max(solution.n_lab(), 0.0))


def _mean_error(problem: Problem, answer: Answer) -> float:
    """That of ⟨a⟩. For linear coupling, it is as uncertain as the levels' mean force."""
    if answer.rival is None:
        return problem.equation.eta * problem.rtol
    return float(np.hypot(*(answer.solution.moments - answer.rival.moments)[2:]))


def _statistics(answer: Answer, origin: complex, force_error: float) -> dict[str, Any]:
    """They are never credited with more accuracy than n_f."""
    solution = answer.solution
    values = solution.statistics
    error = answer.error
    n_f = max(solution.n_f, error)
    # In phase space, a†²a² is what is left of r⁴ − 2r² + ½. In Fock space, only the displacement cancels.
    cancelling = 4 if solution.populations is None else 4 * min(solution.n_lab(), 1)
    errors = Statistics(
        answer.statistics_errors.pairs + (3 * abs(values.pairs) / n_f + cancelling) * error,
        answer.statistics_errors.p_ground + 3 * abs(values.p_ground) * error / (n_f + 1),
    )
    mean = complex(*solution.moments[2:])
    lab_pairs = solution.joint.pairs(origin, mean, solution.moments[1])
    lab = phonons.Displaced(lab_pairs, abs(origin + mean), _FORCE_MARGIN * force_error)
    return phonons.state_fields(values, errors, solution.n_f, error) | lab.fields(errors.pairs, solution.n_f, error)
