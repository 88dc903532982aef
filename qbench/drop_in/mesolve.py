"""`qutip.mesolve` without a cutoff."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, Progress, silent
from qbench.drop_in.options import Options
from qbench.drop_in.result import MesolveResult
from qbench.errors import InvalidInputError
from qbench.exact.choice import cheapest
from qbench.exact.choice.solver import GivesCurves
from qbench.exact.control.band.sampling import jittered_times, marked_times
from qbench.exact.control.curve_problem import CurveProblem
from qbench.exact.control.request import Request
from qbench.exact.linalg.threads import one_thread
from qbench.exact.measurements import Errors, Measurements, by_key
from qbench.model.limits import DEFAULT_LIMITS, Limits, within
from qbench.model.parameters import Parameterised, equation_of
from qbench.model.start import Start
from qbench.readers.from_qutip import with_landmarks
from qbench.readers.resonators import model_of
from qbench.script import starts
from qbench.script.landmarks import times_in
from qbench.script.parts import Script, Timing, listed, read_args, read_script
from qbench.values import quantities
from qbench.values.checks import tolerance
from qbench.values.user_warnings import warned

_NORMALISED_WITHIN = 1e-6


def mesolve(
    H: Any,
    rho0: Any,
    tlist: ArrayLike,
    c_ops: Any = None,
    e_ops: Any = None,
    args: dict[str, Any] | None = None,
    options: dict[str, Any] | None = None,
    *,
    rtol: float = 1e-4,
    resonator: int | Sequence[int] | None = None,
    breakpoints: ArrayLike = (),
    progress_bar: Any = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> MesolveResult:
    """`qutip.mesolve` without the cutoffs of up to two oscillators, and with error bars::

        dρ/dt = −i[H(t), ρ] + Σ 𝒟[c_j(t)]ρ

    Polynomials in a and a† up to the eighth order, and kicks exp(iηX), stand for their forms without a cutoff. What is
    left over, such as a projector, is padded with zeros, and so is the start. Any other operator is used as given,
    while the state stays away from its edge. Order, frame and unit are the script's own.

    Parameters
    ----------
    H : Qobj, QobjEvo, list, callable, or Model
        As in QuTiP, with functions, strings or arrays as coefficients. A `Model` or a `System` stands for H and c_ops.
    rho0 : Qobj
        A ket or a density matrix, at the first of the times. A ket with no jumps stays a ket.
    tlist : array_like
        The times, in rising order.
    c_ops : list, optional
        The collapse operators, in the same forms as H.
    e_ops : Qobj, callable, list or dict, optional
        Any other operator than the above, and any function `f(t, state)`, is taken within the cutoff of `rho0`. What
        lies beyond goes into its error. A function that returns numbers is called a few times for each time.
    args : dict, optional
        For the coefficients.
    options : dict, optional
        `store_states`, `store_final_state`, `progress_bar`, `progress_kwargs` and `max_step` are honoured. Those of
        QuTiP's integrators are ignored, and the message says so.
    rtol : float
        The error of each observable is held to rtol times its largest value, or times 1e-4 of its typical entry if that
        is more.
    resonator : int or tuple of int, optional
        The indices of the oscillators whose cutoffs are lifted. By default, their operators tell. With `()`, every
        subsystem stays as written.
    breakpoints : array_like, optional
        Times at which a coefficient does something, such as the centres or the edges of very short pulses.
    progress_bar : bool or str, optional
        As in the options.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    MesolveResult
        QuTiP's result, with `expect_error`, `message` and `model`.

    Raises
    ------
    NotApplicableError
        If the state reaches the edge of an operator that is not recognised, or leaves the well of an H that is
        unbounded below; if a coefficient is random or diverges; or for Redfield's a_ops.
    TooLargeError
        If the work is past the limits, or the other subsystems have more than 48 levels.
    UnconvergedError
        If `rtol` cannot be reached.
    InvalidInputError
        If an argument is not allowed, such as a Liouvillian or an unknown option.

    Examples
    --------
    A laser, for which QuTiP at this cutoff gives 18.13:

    >>> from qutip import basis, destroy, qeye
    >>> a, s = qeye(2) & destroy(20), destroy(2) & qeye(20)
    >>> H = 0.25 * (a.dag() * s + s.dag() * a)
    >>> c_ops = [0.1 * a, 0.05**0.5 * s, 0.8**0.5 * s.dag()]
    >>> result = qbench.mesolve(H, basis([2, 20], [0, 0]), [0, 1000], c_ops, e_ops=[a.dag() * a])
    >>> print(f"{result.expect[0][-1]:.2f}", result.expect_error[0][-1] < 0.004)
    36.07 True
    """
    started = time.monotonic()
    chosen = Options.of(options, progress_bar)
    rtol = tolerance("rtol", rtol)
    e_ops = by_key(e_ops)
    with one_thread(), chosen.shown(progress) as progress, within(limits):
        if isinstance(H, Parameterised):
            if listed(c_ops) or args or resonator is not None:
                raise InvalidInputError("A model takes the place of H, c_ops, args and resonator. Drop those.")
            system: Any = H
            times = _read_times(tlist, system.has_units)
            marks = quantities.read_array("breakpoints", breakpoints, quantities.TIME, system.has_units).ravel()
            has_jumps = False
        else:
            times = _read_times(tlist, has_units=False)
            c_ops = listed(c_ops)
            marks = quantities.read_array("breakpoints", breakpoints, quantities.TIME, has_units=False).ravel()
            args = read_args(args)
            script = _script(H, c_ops, args, times, marks, chosen.max_step, rho0)
            model = model_of(script, resonator, prefers_linear=False, observables=list(e_ops.values()))
            system = with_landmarks(model, H, c_ops, args)
            has_jumps = bool(c_ops)
        equation = equation_of(system)
        start, order = starts.as_given(rho0, system._subsystems, as_matrix=has_jumps or bool(equation.all_jumps))
        measurements = Measurements.of(e_ops, order, rho0.dims[0])
        stores_states = not measurements.given if chosen.store_states is None else bool(chosen.store_states)
        stops, position = np.unique(times * equation.unit, return_inverse=True)
        request = Request(
            start=start,
            start_time=float(stops[0]),
            stores_states=stores_states,
            stores_final_state=bool(chosen.store_final_state),
            needs_occupation=False,
            breakpoints=(marks * equation.unit).tolist(),
            max_step=chosen.max_step * equation.unit,
        )
        problem = CurveProblem(
            equation=equation,
            given=system,
            times=stops,
            start=0.0,
            request=measurements.added_to(request),
            rtol=rtol,
            limits=limits,
            progress=progress,
        )
        path = cheapest.curve(problem, cheapest.candidates(cheapest.EXACT, GivesCurves, {"e_ops": e_ops}))
        readings = path.readings
        assert readings is not None and path.passed is not None
        values, errors = measurements.values(readings, times, position, start.is_hermitian)

    result = MesolveResult(measurements.given, chosen.with_defaults(options), solver="qbench")
    result.model = system
    result.times = times.tolist()
    for key, found in values.items():
        result.e_data[key].extend(found.tolist() if isinstance(found, np.ndarray) else found)
    result.expect_error = Errors(errors)
    handed_back = []
    if stores_states:
        result.states = [measurements.as_qobj(readings.states[index]) for index in position]
        handed_back = position.tolist()
    elif chosen.store_final_state:
        result._final_state = measurements.as_qobj(readings.states[-1])
        handed_back = [-1]
    reading = equation.reading
    warnings = [*path.warnings, system.remark(path.passed / start.norm), starts.clipping_warning(start, order)]
    warnings.append(measurements.clipping_warning(readings, handed_back))
    notes = [f"By {path.solver}.", reading.note if reading else "", _start_note(start), readings.note, chosen.note]
    result.message = " ".join(filter(None, [*notes, *map(warned, warnings)]))
    result.stats = {"solver": "qbench", "method": path.solver, "run time": time.monotonic() - started}
    result.stats["num_collapse"] = len(equation.all_jumps) if system is H else len(c_ops)
    return result


def _read_times(tlist: Any, has_units: bool) -> Array:
    quantities.require_few("tlist", tlist)
    times = quantities.read_array("tlist", tlist, quantities.TIME, has_units)
    if times.ndim != 1 or not times.size:
        raise InvalidInputError("tlist must be a flat list of at least one time. The first is that of rho0.")
    if np.any(np.diff(times) < 0):
        place = int(np.argmax(np.diff(times) < 0))
        raise InvalidInputError(f"tlist goes back from {times[place]:g} to {times[place + 1]:g}. Sort it.")
    return times


def _script(
    H: Any,
    c_ops: list[Any],
    args: dict[str, Any],
    times: Array,
    marks: Array,
    max_step: float,
    rho0: Any,
) -> Script:
    @cache
    def samples() -> Array:
        """The same as those of the coefficients, so that a function which returns operators is called once for each."""
        written = times_in(H, c_ops, args)
        marked = marked_times(times, [*marks, *written.landmarks], written.knots)
        return np.union1d(marked, jittered_times(times[0], times[-1], max_step))

    script = read_script(H, c_ops, Timing(args, times, samples))
    if getattr(rho0, "dims", [script.dims])[0] != script.dims:
        raise InvalidInputError(f"rho0 has the dims {rho0.dims}, and H {script.dims}. Give a state on the same space.")
    return script


def _start_note(start: Start) -> str:
    if not start.is_hermitian:
        return "rho0 is not Hermitian, and was taken as given."
    trace = start.populations.sum()
    return f"rho0 has the norm {trace:.6g}, and was taken as given." if abs(trace - 1) > _NORMALISED_WITHIN else ""
