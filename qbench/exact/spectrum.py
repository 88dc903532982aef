"""Exact spectra, by the quantum regression theorem."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Progress, silent
from qbench.errors import InvalidInputError, NotApplicableError, Status, TooLargeError, UnconvergedError
from qbench.exact.choice import cheapest
from qbench.exact.choice.solver import GivesSpectra
from qbench.exact.control import sizing
from qbench.exact.control.problem import fixed_sizes
from qbench.exact.control.spectrum_problem import Lines, SpectrumProblem
from qbench.exact.doubts import lifting_doubts, tail_of
from qbench.exact.linalg.threads import one_thread
from qbench.exact.superoperators import centred, cutoff_warning
from qbench.model import algebra
from qbench.model.few_level import Model
from qbench.model.limits import DEFAULT_LIMITS, Limits, within
from qbench.model.parameters import equation_of, require_system
from qbench.model.system import AnySystem, System
from qbench.model.terms import IDENTITY, Operator, Term
from qbench.results import Spectrum
from qbench.theories import FOKKER_PLANCK, theories_for
from qbench.values.checks import tolerance
from qbench.values.matrices import square_matrix
from qbench.values.quantities import require_few
from qbench.values.user_warnings import warned

_MAX_FREQUENCIES = 500_000  # about a minute, whatever the space
_MISSED_AREA = 2e-3  # the share of the variance past which a chosen grid is remarked on


def displacement_spectrum(
    system: System | Model,
    omega: ArrayLike | None = None,
    method: str = "exact",
    rtol: float = 1e-4,
    *,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Spectrum:
    """The noise spectrum of the resonator's displacement in the steady state::

        S(ω) = ∫ dt exp(iωt) ⟨δX(t) δX(0)⟩,    X = a + a†,    δX = X − ⟨X⟩

    In dω/2π, the peak at +ω_r has the area n_f + 1, and that at −ω_r has n_f. `qutip.spectrum` has the other sign of ω.

    Parameters
    ----------
    system : System or Model
        What is cooled, and by what.
    omega : array_like, optional
        Angular frequencies, in the system's own unit and frame. By default, a grid that resolves both peaks.
    method : {"exact", "fock", "wigner", "marching", "qutip"}
        `exact` picks the cheapest of the next three. `qutip` makes one sparse solve for each frequency.
    rtol : float
        The relative error of each value to reach.
    cutoff : int, optional
        Fix the number of Fock levels. The values then come back even if they are not converged, with that status.
        If a static force moves the origin, the levels count from there, and a warning gives the count from the vacuum.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    Spectrum
        S and its error at each frequency.

    Raises
    ------
    NoSteadyStateError, NotUniqueError
        As for `steady_state`.
    TooLargeError
        If the work is past the limits.
    UnconvergedError
        If `rtol` cannot be reached.
    InvalidInputError
        If an argument is not allowed.

    Examples
    --------
    Without coupling, the two peaks have the heights 4 N_th/γ and 4(N_th + 1)/γ:

    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0, tls_decay=0.15, damping=1e-2, n_th=1)
    >>> qbench.displacement_spectrum(system, [-1, 1]).spectrum.round()
    array([400., 800.])
    """
    return _spectrum(system, None, omega, method, rtol, cutoff, limits, progress)


def emission_spectrum(
    system: System | Model,
    omega: ArrayLike | None = None,
    method: str = "exact",
    rtol: float = 1e-4,
    *,
    operator: Any = None,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Spectrum:
    """The inelastic fluorescence of the few-level system in the steady state::

        S(ω) = ∫ dt exp(−iωt) ⟨δc†(t) δc(0)⟩,    δc = c − ⟨c⟩

    The elastic line is left out, and the message gives its area.

    Parameters
    ----------
    system : System or Model
        What is cooled, and by what.
    omega : array_like, optional
        Angular frequencies in the system's own unit and frame, which for a TLS is that of the drive. By default, a
        grid that resolves the peaks.
    method : {"exact", "fock", "wigner", "marching", "qutip"}
        `exact` picks the cheapest of the next three. `qutip` makes one sparse solve for each frequency.
    rtol : float
        The relative error of each value to reach.
    operator : array or qutip.Qobj, optional
        c, on the levels or on the whole space. It may act on the resonator, as a cavity's own a does. By default it
        is σ₋, or a model's first jump without its rate.
    cutoff : int, optional
        Fix the number of Fock levels. The values then come back even if they are not converged, with that status.
        If a static force moves the origin, the levels count from there, and a warning gives the count from the vacuum.
    limits : Limits
        The most memory and time that the answer may take.
    progress : callable, optional
        Called with the name of a stage and the fraction of it that is done.

    Returns
    -------
    Spectrum
        S and its error at each frequency.

    Raises
    ------
    NotApplicableError
        If the operator is no polynomial in a and a†, nor a kick; or none is given, and the model has no jump.
    QbenchError
        Any refusal of `displacement_spectrum`.

    Examples
    --------
    A strong drive gives Mollow's triplet, whose centre is three times as tall as its sides:

    >>> system = qbench.System(detuning=0, rabi=5, coupling=0, tls_decay=0.1, damping=1e-2)
    >>> centre, side = qbench.emission_spectrum(system, [0, 5]).spectrum
    >>> print(f"{centre / side:.1f}")
    3.0
    """
    require_system(system)
    dipole, note = system._light() if operator is None else (_read_dipole(system, operator), "")
    return _spectrum(system, dipole, omega, method, rtol, cutoff, limits, progress, note)


def _read_dipole(system: AnySystem, operator: Any) -> Operator:
    level_count = len(system.levels)
    rows = next(iter(getattr(operator, "shape", ())), level_count)
    if getattr(operator, "isoper", False) and rows > level_count:
        from qbench.script.observables import read_observable

        observable = read_observable("operator", operator, system._subsystems)
        if observable.clippings:
            raise NotApplicableError(
                "operator is not recognised as a sum of polynomials in a and a†, kicks and projectors, so it cannot be "
                "continued past its cutoff. If it is one, build it at a larger cutoff."
            )
        return observable.terms
    if rows != level_count and not getattr(operator, "issuper", False):
        raise _misfit(system, rows)
    matrix = square_matrix("operator", operator)
    if len(matrix) != level_count:
        raise _misfit(system, len(matrix))
    return (Term(matrix, (IDENTITY,)),)


def _misfit(system: AnySystem, rows: int) -> InvalidInputError:
    return InvalidInputError(
        f"operator has {rows} rows, and the system {len(system.levels)} levels. Give it on the levels "
        f"{', '.join(system.levels)} alone, or as a Qobj on the whole space."
    )


def _spectrum(
    system: AnySystem,
    dipole: Operator | None,
    omega: ArrayLike | None,
    method: str,
    rtol: float,
    cutoff: int | None,
    limits: Limits,
    progress: Progress,
    note: str = "",
) -> Spectrum:
    """That of the displacement, if there is no `dipole`."""
    require_system(system)
    system = system._without_idle_modes
    if system.other_modes:
        raise NotApplicableError("Spectra cover one mode, and not a second mode. Drop other_modes, or make it levels.")
    equation = equation_of(system)
    equation.require_an_oscillator("a spectrum by qbench")
    sizes = fixed_sizes(cutoff, least_cutoff=3)
    is_on_the_levels = all(term.leaves_the_modes_alone for term in dipole or ())
    solvers = cheapest.candidates(method, GivesSpectra, sizes if is_on_the_levels else sizes | {"operator": dipole})
    rtol = tolerance("rtol", rtol)
    require_few("omega", omega, _MAX_FREQUENCIES)
    asked = None if omega is None else system.read_frequencies(omega)
    system._require_unique_state()
    unit = equation.unit
    norm = 1.0
    equation, origin = centred(equation)
    operators: dict[str, Any] = {"operator": None}
    if dipole is not None:
        # Light is conventionally transformed with the other sign.
        unit = -unit
        # The solvers' absolute tolerances are for an operator of norm 1.
        norm = max((float(np.linalg.norm(term.matrix, 2)) for term in dipole), default=0.0) or 1.0
        dipole = tuple(term.over(norm) for term in dipole)
        if is_on_the_levels:
            operators["operator"] = sum((term.matrix for term in dipole), np.zeros((equation.level_count,) * 2))
        else:
            operators["whole_operator"] = algebra.displaced(dipole, origin) if origin else dipole
    try:
        with one_thread(), within(limits):
            problem = SpectrumProblem(
                equation=equation,
                given=system,
                **operators,
                omega=None if asked is None else asked / unit,
                rtol=rtol,
                limits=limits,
                progress=progress,
                **sizes,
            )
            lines = cheapest.spectrum(problem, solvers)
    except TooLargeError as refusal:
        raise refusal.advising(_advised_theory(system, dipole)) from None
    except UnconvergedError as refusal:
        raise refusal.advising(f"Raise rtol, or ask for fewer frequencies. {_advised_theory(system, dipole)}") from None
    order = slice(None, None, -1 if asked is None and unit < 0 else 1)
    notes = [*_notes(problem, lines, norm), note, cutoff_warning(origin, problem.cutoff)]
    notes.append(system.remark(lines.source.solution.levels))
    notes += map(warned, lifting_doubts(equation, [tail_of(lines.source.solution, origin)], rtol))
    return Spectrum(
        method=method,
        omega=lines.omega[order] * unit + 0.0 if asked is None else asked,
        spectrum=lines.values[order] * norm**2 / equation.unit,
        spectrum_error=lines.errors[order] * norm**2 / equation.unit,
        variance=lines.source.variance * norm**2,
        n_f=max(lines.source.solution.n_f, 0.0),
        status=(Status.METASTABLE if lines.is_metastable else Status.OK) if lines.is_converged else Status.UNCONVERGED,
        message=" ".join(filter(None, notes)),
    )


def _advised_theory(system: AnySystem, dipole: Operator | None) -> str:
    if FOKKER_PLANCK not in theories_for(system):
        return ""
    return f"Use {FOKKER_PLANCK} for the semiclassical spectrum{'' if dipole is None else ' of the displacement'}."


def _notes(problem: SpectrumProblem, lines: Lines, norm: float) -> list[str]:
    source = lines.source
    notes = [f"By {sizing.describe(source.solution.solver, source.solution.sizes)}."]
    if not lines.is_converged:
        notes.append("The cutoff may clip the state: raise it.")
    if lines.is_metastable:
        notes.append("The state is metastable: steady_state gives its lifetime.")
    if problem.operator is not None or problem.whole_operator is not None:
        notes.append(f"The elastic line at 0, of area {abs(norm * source.mean) ** 2:.3g}, is left out.")
    held = np.trapezoid(lines.values, lines.omega) / (2 * np.pi)
    misses_area = abs(held - source.variance) > _MISSED_AREA * source.variance + 1e-14
    if problem.omega is None and lines.is_converged and misses_area:
        notes.append(f"The grid holds {held / source.variance:.1%} of the area: it misses some narrow lines.")
    return notes
