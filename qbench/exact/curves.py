"""Exact cooling curves."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qbench.aliases import Array, Progress, silent
from qbench.errors import InvalidInputError, Status
from qbench.exact.choice import cheapest
from qbench.exact.choice.solver import GivesCurves
from qbench.exact.control.curve_problem import CurveProblem, Trajectory
from qbench.exact.control.problem import fixed_sizes
from qbench.exact.control.request import Request
from qbench.exact.doubts import lifting_doubts, thermal_guess
from qbench.exact.linalg.threads import one_thread
from qbench.exact.superoperators import Superoperators, centred, cutoff_warning, origin_note
from qbench.idle_modes import completed_curve
from qbench.model.few_level import Model
from qbench.model.kicks import scattering_rates
from qbench.model.limits import DEFAULT_LIMITS, Limits, within
from qbench.model.parameters import equation_of, require_system
from qbench.model.start import Start
from qbench.model.subsystems import Subsystems, WithoutOscillator
from qbench.model.system import System
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, Term
from qbench.results import CoolingCurve, ModeCurve
from qbench.values.checks import non_negative, tolerance
from qbench.values.quantities import TIME, read_array
from qbench.values.user_warnings import warned


def evolve(
    system: System | Model,
    times: ArrayLike,
    method: str = "exact",
    rtol: float = 1e-4,
    *,
    n_initial: float | None = None,
    initial_state: Any = None,
    e_ops: Any = None,
    order: str | None = None,
    breakpoints: ArrayLike = (),
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> CoolingCurve:
    """The cooling curve under the Lindblad equation dρ/dt = Lρ, without a cutoff::

        n(t) = ⟨a†a⟩ − |⟨a⟩|²    in    ρ(t) = exp(Lt) ρ(0)

    By default the resonator starts thermal, and the few-level system in its `initial_level`, which for a TLS is the
    ground state.

    Parameters
    ----------
    system : System or Model
        What is cooled, and by what.
    times : array_like
        In any order, in the inverse of the system's unit. With units, they may be texts such as "5 ms".
    method : {"exact", "fock", "wigner", "marching", "qutip"}
        `exact` picks the cheapest of the next three, whose cost hardly grows with time. Of these, only `fock`
        takes terms that are not linear, or other modes. `qutip` steps by QuTiP's `mesolve`.
    rtol : float
        The error of each value is held to rtol × (n + ½).
    n_initial : float, optional
        The occupation of the thermal start. By default, N_th. Any other mode starts at its own.
    initial_state : qutip.Qobj, optional
        Any ket or density matrix on the whole space, in place of `n_initial` and `cutoff`. It is padded with zeros.
        Only `qutip` keeps its cutoff, for linear coupling and without `e_ops`.
    e_ops : Qobj, callable, list or dict, optional
        More observables, as for `mesolve`.
    order : {"levels-first", "script"}, optional
        That of `initial_state`: with the resonator last, or as it was in `from_qutip`. By default its dims decide,
        and a warning says how it was read if they cannot.
    breakpoints : array_like, optional
        Times at which a coefficient does something, as for `mesolve`.
    cutoff : int, optional
        Fix the number of Fock levels. The values then come back even if they are not converged, with that status.
        If a static force moves the origin, the levels count from there, and a warning gives the count from the vacuum.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    CoolingCurve
        n and its error at each time, with the levels' populations and the distribution.

    Raises
    ------
    TooLargeError
        If the work is past the limits.
    UnconvergedError
        If `rtol` cannot be reached.
    InvalidInputError
        If an argument is not allowed.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5, damping=2.5e-6, n_th=3)
    >>> qbench.evolve(system, [0, 100, 600]).n.round(2)
    array([3.  , 2.12, 0.32])
    """
    require_system(system)
    whole = system
    # States and operators are on all the modes.
    if initial_state is None and e_ops is None:
        system = system._without_idle_modes
    equation = equation_of(system)
    asked = system.read_times(times)
    stops, position = np.unique(asked * equation.unit, return_inverse=True)
    start = system.n_th if n_initial is None else non_negative("n_initial", n_initial)
    fixed = fixed_sizes(cutoff)
    marks = read_array("breakpoints", breakpoints, TIME, system.has_units).ravel() * equation.unit
    notes: list[str] = []
    request = Request(breakpoints=marks.tolist())
    subsystems = system._subsystems
    if initial_state is not None:
        if n_initial is not None or cutoff is not None:
            raise InvalidInputError("initial_state takes the place of n_initial and cutoff. Drop those.")
        given, subsystems, notes = _given_start(initial_state, subsystems, order)
        fixed["initial_state"] = given.matrix if given.other_cutoffs else given.matrix.toarray()
        request = replace(request, start=given)
    elif equation.resonator.is_finite:
        raise InvalidInputError("This model has no oscillator, and so no thermal start. Give initial_state.")
    elif order is not None:
        raise InvalidInputError(f"order = {order!r:.40} is that of initial_state, which is not given. Drop it.")
    solvers = cheapest.candidates(method, GivesCurves, fixed if e_ops is None else fixed | {"e_ops": e_ops})
    rtol = tolerance("rtol", rtol)

    with one_thread(), within(limits):
        equation, origin = centred(equation) if initial_state is None else (equation, 0)
        if e_ops is not None:
            from qbench.exact.measurements import Errors, Measurements

            measurements = Measurements.of(e_ops, subsystems, None if initial_state is None else initial_state.dims[0])
            request = measurements.added_to(request, origin)
        asked_count = len(request.observables)
        others = range(1, len(equation.modes))
        of_modes = [(equation.on_mode(index, factor),) for index in others for factor in (NUMBER, LOWERING)]
        request = replace(request, observables=[*request.observables, *of_modes])
        scattering = scattering_rates(equation)
        if scattering is not None:
            light = (Term(np.diag(scattering), (IDENTITY,)),)
            request = replace(request, observables=[*request.observables, light])
        problem = CurveProblem(
            equation=equation,
            given=system,
            times=stops,
            start=start,
            other_starts=tuple(mode.n_th for mode in system.other_modes),
            request=request,
            rtol=rtol,
            limits=limits,
            progress=progress,
            **fixed,
        )
        path = cheapest.curve(problem, solvers)
    is_converged = problem.met(path)
    measured: dict[str, Any] = {}
    readings = path.readings
    if readings:
        notes.append(readings.note)
    if readings and scattering is not None:
        measured["fluorescence"] = equation.unit * np.maximum(readings.values[-1, position].real, 0)
        measured["fluorescence_error"] = equation.unit * readings.errors[-1, position]
    if readings:
        rows = [slice(first, first + 2) for first in range(asked_count, asked_count + len(of_modes), 2)]
        curves = (_mode_curve(readings.values[own, position], readings.errors[own, position]) for own in rows)
        measured["other_modes"] = tuple(curves)
    if readings and e_ops is not None:
        readings = replace(readings, values=readings.values[:asked_count], errors=readings.errors[:asked_count])
        values, errors = measurements.values(readings, asked, position, is_a_state=True)
        values = {key: np.asarray(one) for key, one in values.items()}
        measured |= {"expect": list(values.values()), "expect_error": Errors(errors), "e_data": values}
        notes.append(warned(measurements.clipping_warning(readings, [])))

    levels = np.einsum("tii->it", path.few_level).real if path.levels is None else path.levels
    displacement = origin + path.moments[2] + 1j * path.moments[3]
    n = np.maximum(path.n, 0) * (math.nan if equation.resonator.is_finite else 1)
    doubts = (
        path.warnings
        if readings
        else lifting_doubts(equation, [thermal_guess(np.max(n + np.abs(displacement) ** 2))], rtol)
    )
    notes = [
        f"By {path.solver}.",
        "" if is_converged else "The cutoff clips the state: raise it.",
        path.note,
        origin_note(origin),
        cutoff_warning(origin, problem.cutoff),
        _ladder_warning(problem, path, levels),
        *notes,
        *map(warned, doubts),
    ]
    curve = CoolingCurve(
        method=method,
        times=asked,
        n=n[position],
        n_error=np.where(np.isnan(n), math.nan, path.error)[position],
        n_lab=(n + np.abs(displacement) ** 2)[position],
        wigner=tuple(path.wigner[index] for index in position if not equation.resonator.is_finite),
        bloch=system._bloch(path.few_level[position]),
        levels=levels[:, position],
        status=Status.OK if is_converged else Status.UNCONVERGED,
        message=" ".join(filter(None, notes)),
        **measured,
    )
    return curve if system is whole else completed_curve(whole, curve)


def _given_start(state: Any, subsystems: Subsystems, order: str | None) -> tuple[Start, Subsystems, list[str]]:
    """With the order in which it was read, and what to say of it."""
    from qbench.script import starts

    if subsystems.other_places or isinstance(subsystems, WithoutOscillator):
        start, subsystems = starts.of_several_modes(state, subsystems, order)
        return start, subsystems, [warned(starts.clipping_warning(start, subsystems))]
    matrix, read, doubt = starts.initial_matrix(state, subsystems, order)
    start = Start(subsystems.level_count, sparse.csr_array(matrix))
    return start, read, [doubt, warned(starts.clipping_warning(start, read))]


def _mode_curve(values: Array, errors: Array) -> ModeCurve:
    """From those of b†b and b."""
    number = values[0].real
    distance = np.abs(values[1])
    error = errors[0] + errors[1] * (2 * distance + errors[1])
    return ModeCurve(n=np.maximum(number - distance**2, 0), n_error=error, n_lab=np.maximum(number, 0))


def _ladder_warning(problem: CurveProblem, path: Trajectory, levels: Array) -> str:
    """A ladder's top may fill and empty again between two of the times."""
    if not problem.given._tops:
        return ""
    passed = path.passed
    if passed is None:
        passed = Superoperators.of(problem.equation).free_populations(problem.times[-1])
    return problem.given.remark(np.c_[levels, passed])
