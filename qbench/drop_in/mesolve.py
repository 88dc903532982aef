"""`qutip.mesolve` without a cutoff."""

from __future__ import annotations

import time
import warnings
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
from qbench.exact.control.band.pulses import sampling_times
from qbench.exact.control.curve_problem import CurveProblem
from qbench.exact.control.request import Request
from qbench.exact.measurements import Errors, Measurements
from qbench.exact.solvers.threads import one_thread
from qbench.model.limits import DEFAULT_LIMITS, Limits, within
from qbench.model.parameters import Parameterised, equation_of
from qbench.model.start import Start
from qbench.model.subsystems import Subsystems
from qbench.readers.from_qutip import model_of, with_landmarks
from qbench.script import starts
from qbench.script.landmarks import landmarks
from qbench.script.parts import Timing, listed, read_args, read_script
from qbench.values import quantities
from qbench.values.checks import tolerance

_SAMPLES_OF_OPERATORS = 1000  # a function that returns operators is a hundred times slower than a coefficient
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
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> MesolveResult:
    """`qutip.mesolve` for a script with one or two oscillators, without their cutoffs and with error bars::

        dρ/dt = −i[H(t), ρ] + Σ 𝒟[c_j(t)]ρ

    Polynomials in a and a† up to the fourth order, and kicks exp(iηX), stand for their forms without a cutoff. The
    start is padded with zeros. Order, frame and unit are the script's own.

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
        lies beyond goes into its error. A function that returns numbers is called up to three times for each time.
    args : dict, optional
        For the coefficients.
    options : dict, optional
        `store_states`, `store_final_state`, `progress_bar`, `progress_kwargs` and `max_step` are honoured. Those of
        QuTiP's integrators are ignored, and the message says so.
    rtol : float
        The error of each observable is held to rtol times its largest value.
    resonator : int or tuple of int, optional
        The indices of the oscillators whose cutoffs are lifted. By default, the two largest, if there are two.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    MesolveResult
        QuTiP's result, with `expect_error` and `message`.

    Raises
    ------
    NotApplicableError
        If a term is not recognised, in which case the message shows `from_qutip(build=...)`; or for Redfield's a_ops.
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
    chosen = Options.of(options)
    rtol = tolerance("rtol", rtol)
    with one_thread(), chosen.shown(progress) as progress, within(limits):
        if isinstance(H, Parameterised):
            if listed(c_ops) or args or resonator is not None:
                raise InvalidInputError("A model takes the place of H, c_ops, args and resonator. Drop those.")
            system: Any = H
            times = _read_times(tlist, system.has_units)
            samples = Request.samples
            has_jumps = False
        else:
            times = _read_times(tlist, has_units=False)
            c_ops = listed(c_ops)
            system, samples = _model(H, c_ops, read_args(args), times, chosen.max_step, resonator, rho0)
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
            samples=samples,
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
    stored = {"store_states": chosen.store_states, "store_final_state": chosen.store_final_state}
    result = MesolveResult(measurements.given, dict(options or {}) | stored, solver="qbench")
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
    if ladder := system.remark(path.passed / start.norm):
        warnings.warn(ladder.removeprefix("Warning: "), stacklevel=2)
    notes = [f"By {path.solver}.", _modes_note(order), _start_note(start), readings.note, chosen.note, ladder]
    result.message = " ".join(filter(None, [*notes, measurements.clipping_warning(readings, handed_back)]))
    result.stats = {"solver": "qbench", "method": path.solver, "run time": time.monotonic() - started}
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


def _model(
    H: Any, c_ops: list[Any], args: dict[str, Any], times: Array, max_step: float, resonator: Any, rho0: Any
) -> tuple[Parameterised, int]:
    """With the number of samples that its functions of time can afford."""

    @cache
    def samples() -> Array:
        return sampling_times(times, landmarks(H, c_ops, args), max_step, _SAMPLES_OF_OPERATORS)

    script = read_script(H, c_ops, Timing(args, times, samples))
    if getattr(rho0, "dims", [script.dims])[0] != script.dims:
        raise InvalidInputError(f"rho0 has the dims {rho0.dims}, and H {script.dims}. Give a state on the same space.")
    model = with_landmarks(model_of(script, resonator, prefers_linear=False), H, c_ops, args)
    return model, _SAMPLES_OF_OPERATORS if samples.cache_info().currsize else Request.samples


def _modes_note(order: Subsystems) -> str:
    if not order.other_places:
        return ""
    return (
        f"The subsystems {' and '.join(map(str, order.places))} were taken as oscillators. If one has only the levels "
        "that you gave it, name the other as resonator=index."
    )


def _start_note(start: Start) -> str:
    if not start.is_hermitian:
        return "rho0 is not Hermitian, and was taken as given."
    trace = start.populations.sum()
    unnormalised = (
        f"rho0 has the norm {trace:.6g}, and was taken as given." if abs(trace - 1) > _NORMALISED_WITHIN else ""
    )
    return f"{starts.clipping_note(start)} {unnormalised}".strip()
