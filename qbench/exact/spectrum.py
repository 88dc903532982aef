"""Exact spectra, by the quantum regression theorem."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array, Progress, silent
from qbench.errors import InvalidInputError, NotApplicableError, Status, TooLargeError, UnconvergedError
from qbench.exact.control import sizing
from qbench.exact.control.sizing import Resolution
from qbench.exact.control.spectrum_problem import Discretised, Lines, SpectrumProblem
from qbench.exact.equations import centred
from qbench.exact.solvers.correlation import Correlation, shift_cost
from qbench.exact.solvers.solution import solve_with_state
from qbench.exact.solvers.space import Space
from qbench.exact.solvers.threads import one_thread
from qbench.model.limits import DEFAULT_LIMITS, Cost, Limits, within
from qbench.model.parameters import require_system
from qbench.model.system import AnySystem, System, in_own_frame, working
from qbench.model.uniqueness import require_unique_state
from qbench.results import Spectrum
from qbench.values.checks import at_least, one_of, tolerance
from qbench.values.matrices import square_matrix
from qbench.values.quantities import require_few

METHODS = ("exact", "fock", "wigner", "qutip")
_USUAL_SHIFTS, _BOTH_SPACES = 5, 1.6  # the second is the time of two spaces over that of the finer
_MAX_FREQUENCIES = 500_000  # about a minute, whatever the space
_A_FREQUENCY = Cost(1.5e-4, 5e-7)
_COARSER_CUTOFF = 0.85  # of a cutoff that the user has fixed
Discretiser = Callable[[Resolution], Discretised]


def displacement_spectrum(
    system: AnySystem,
    omega: ArrayLike | None = None,
    method: str = "exact",
    rtol: float = 1e-4,
    *,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Spectrum:
    """S(ω) = ∫ dt exp(iωt) ⟨δX(t) δX(0)⟩ for X = a + a†, with each value converged to `rtol`.

    In dω/2π, the peak at +ω_r has the area n_f + 1, and that at −ω_r has n_f. With no `omega`, a grid is chosen that
    resolves both. `method` is `exact`, which picks the cheaper of `fock` and `wigner`, one of those, or `qutip`.
    With a fixed `cutoff`, the values come back even if they are not converged, with that status.
    """
    return _spectrum(system, None, omega, method, rtol, cutoff, limits, progress)


def emission_spectrum(
    system: AnySystem,
    omega: ArrayLike | None = None,
    method: str = "exact",
    rtol: float = 1e-4,
    *,
    operator: Any = None,
    cutoff: int | None = None,
    limits: Limits = DEFAULT_LIMITS,
    progress: Progress = silent,
) -> Spectrum:
    """S(ω) = ∫ dt exp(−iωt) ⟨δc†(t) δc(0)⟩: the inelastic fluorescence, with ω measured from the drive.

    c is `operator`: any matrix on the levels, or a `Qobj` on the whole space that acts on them alone. By default
    it is σ₋, or a model's first jump without its rate.
    The other arguments are those of `displacement_spectrum`.
    """
    require_system(system)
    dipole = _first_jump(system) if operator is None else _on_the_levels(system, operator)
    note = "" if operator is not None or isinstance(system, System) else "The light is that of the model's first jump."
    return _spectrum(system, dipole, omega, method, rtol, cutoff, limits, progress, note)


def _on_the_levels(system: AnySystem, operator: Any) -> Array:
    levels = len(system.levels)
    rows = next(iter(getattr(operator, "shape", ())), levels)
    if getattr(operator, "isoper", False) and rows > levels:
        from qbench.exact.reference.given import part_on_the_levels

        operator = part_on_the_levels(operator, system._subsystems)
    elif rows != levels and not getattr(operator, "issuper", False):
        raise _misfit(system, rows)
    matrix = square_matrix("operator", operator)
    if len(matrix) != levels:
        raise _misfit(system, len(matrix))
    return matrix


def _misfit(system: AnySystem, rows: int) -> InvalidInputError:
    return InvalidInputError(
        f"operator has {rows} rows, and the system {len(system.levels)} levels. Give it on the levels "
        f"{', '.join(system.levels)} alone, or as a Qobj on the whole space."
    )


def _first_jump(system: AnySystem) -> Array:
    if isinstance(system, System):
        return np.eye(2, k=-1)
    if not (system.jumps and system.jumps[0].any()):
        raise NotApplicableError(
            "The model's first jump is missing or has no rate, so it emits nothing. In Python, give operator=."
        )
    return system.jumps[0] / np.linalg.norm(system.jumps[0], 2)


def _spectrum(
    system: AnySystem,
    dipole: Array | None,
    omega: ArrayLike | None,
    method: str,
    rtol: float,
    cutoff: int | None,
    limits: Limits,
    progress: Progress,
    note: str = "",
) -> Spectrum:
    frequency = working(system).omega_r
    one_of("method", method, METHODS)
    cutoff = None if cutoff is None else at_least("cutoff", cutoff, 3)
    if cutoff and method == "wigner":
        raise InvalidInputError(f"cutoff = {cutoff} does not apply to wigner. Drop it, or use fock.")
    # Light is conventionally transformed with the other sign.
    unit = frequency if dipole is None else -frequency
    # The solvers' absolute tolerances are for an operator of norm 1.
    size = 1.0 if dipole is None else float(np.linalg.norm(dipole, 2)) or 1.0
    dipole = None if dipole is None else dipole / size
    require_few("omega", omega, _MAX_FREQUENCIES)
    asked = None if omega is None else system.read_frequencies(omega)
    scaled = None if asked is None else asked / unit
    rtol = tolerance("rtol", rtol)
    require_unique_state(working(system))
    remedy = "Use fokker-planck for the semiclassical spectrum" + " of the displacement" * (dipole is not None)
    try:
        with one_thread(), within(limits, progress) as progress:
            problem = SpectrumProblem(centred(system)[0], dipole, scaled, rtol, limits, progress, in_own_frame(system))
            lines = _first_answer(problem, _discretisers(problem, method, cutoff), cutoff is not None)
    except TooLargeError as refusal:
        raise refusal.advising(f"{remedy}.") from None
    except UnconvergedError as refusal:
        raise refusal.advising(f"Raise rtol, or ask for fewer frequencies. {remedy}.") from None
    order = slice(None, None, -1 if asked is None and dipole is not None else 1)
    return Spectrum(
        method=method,
        omega=lines.omega[order] * unit + 0.0 if asked is None else asked,
        spectrum=lines.values[order] * size**2 / frequency,
        spectrum_error=lines.errors[order] * size**2 / frequency,
        variance=lines.source.variance * size**2,
        n_f=max(lines.source.solution.n_f, 0.0),
        status=Status.OK if lines.is_converged else Status.UNCONVERGED,
        message=" ".join(
            filter(None, (*_notes(problem, lines, size), note, system.remark(lines.source.solution.levels)))
        ),
    )


def _notes(problem: SpectrumProblem, lines: Lines, size: float) -> list[str]:
    source = lines.source
    notes = [f"By {sizing.describe(source.solution.solver, source.solution.sizes)}."]
    if not lines.is_converged:
        notes.append("The cutoff may clip the state: raise it.")
    if problem.operator is not None:
        notes.append(f"The elastic line at 0, of area {abs(size * source.mean) ** 2:.3g}, is left out.")
    held = np.trapezoid(lines.values, lines.omega) / (2 * np.pi)
    if problem.omega is None and lines.is_converged and abs(held - source.variance) > 2e-3 * source.variance + 1e-14:
        notes.append(f"The grid holds {held / source.variance:.1%} of the area: it misses some narrow lines.")
    return notes


def _first_answer(problem: SpectrumProblem, discretisers: list[Discretiser], is_fixed: bool) -> Lines:
    for discretise in discretisers[:-1]:
        with suppress(UnconvergedError):
            return problem.refined(discretise, is_fixed)
    return problem.refined(discretisers[-1], is_fixed)


def _discretisers(problem: SpectrumProblem, method: str, cutoff: int | None) -> list[Discretiser]:
    """The solvers that the limits admit, the cheapest first. They share one budget."""

    def levels(resolution: Resolution) -> int:
        if not cutoff:
            return sizing.needed_cutoff(problem.estimate, resolution)
        return cutoff if resolution.coarser else min(int(_COARSER_CUTOFF * cutoff) + 1, cutoff - 1)

    if method == "qutip":
        from qbench.exact.reference import regression

        return [lambda resolution: regression.discretised(problem, levels(resolution))]

    def space(solver: str, resolution: Resolution) -> Space:
        if solver == "wigner":
            return sizing.space(solver, problem.estimate, resolution)
        return sizing.fock_space(problem.estimate, resolution, levels(resolution))

    seconds, refusals, count = {}, [], 0 if problem.omega is None else len(problem.omega)
    for solver in ("fock",) if cutoff else ("fock", "wigner") if method == "exact" else (method,):
        try:
            fine = space(solver, problem.first.finer())
            cost = shift_cost(fine).times(_USUAL_SHIFTS * _BOTH_SPACES) + _A_FREQUENCY.times(count, count)
            cost.require(problem.limits, f"The spectrum by {sizing.describe(solver, fine.sizes)}")
            seconds[solver] = cost.seconds * 2 ** (sizing.further_meshes(problem.estimate) * (solver == "wigner"))
        except TooLargeError as refusal:
            refusals.append(str(refusal))
    if not seconds:
        raise TooLargeError(" ".join(refusals))
    budget = _Budget(problem)

    def discretised(solver: str, resolution: Resolution) -> Discretised:
        return _by_resolvents(problem, space(solver, resolution), budget)

    return [partial(discretised, solver) for solver in sorted(seconds, key=seconds.__getitem__)]


class _Budget:
    """How many shifts a spectrum needs shows only on the way."""

    def __init__(self, problem: SpectrumProblem) -> None:
        self._problem, self._seconds, self._shifts = problem, 0.0, 0

    def require(self, space: Space, shifts: int) -> None:
        cost, work = shift_cost(space), f"The spectrum by {sizing.describe(space.name, space.sizes)}"
        Cost(self._seconds + shifts * cost.seconds, cost.gigabytes).require(self._problem.limits, work)

    def spend(self, space: Space) -> None:
        self.require(space, 1)
        self._seconds, self._shifts = self._seconds + shift_cost(space).seconds, self._shifts + 1
        done = self._shifts / (self._shifts + _USUAL_SHIFTS)
        self._problem.progress(f"{space.name} in frequency, shift {self._shifts}", done)


def _by_resolvents(problem: SpectrumProblem, space: Space, budget: _Budget) -> Discretised:
    budget.require(space, 2)
    solution, state = solve_with_state(space, problem.progress, 1.0)
    equations, load = space.equations, space.mass(state)
    if problem.operator is None:
        mean = complex(2 * solution.moments[2])
        load, row = space.displaced(state) - mean * load, 2 * space.observables[2]
        centre = complex(*solution.moments[2:])
        variance = 2 * solution.n_f + 1 + 2 * (space.joint(state).moments(centre, 0)[2] - centre**2).real

        def output(vector: Array) -> complex:
            return complex(row @ vector.real, row @ vector.imag)
    else:
        mean = complex(np.trace(problem.operator @ solution.few_level))
        operator = problem.operator - mean * np.eye(len(problem.operator))
        load = (load.reshape(-1, equations.components) @ equations.times(operator).T).ravel()
        row, variance = (
            equations.times(operator.conj().T)[0],
            np.trace(operator @ solution.few_level @ operator.conj().T).real,
        )

        def output(vector: Array) -> complex:
            return complex(row @ space.components(vector))

    correlation = Correlation(space, state, load, output, problem.detail, lambda: budget.spend(space))
    return Discretised(solution, max(float(variance), 0.0), mean, correlation.at)
