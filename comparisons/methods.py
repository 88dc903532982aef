"""The one table of methods by name."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import qbench
import semiclassical
from qbench import AmplitudeRate, CoolingCurve, InvalidInputError, Limits, Spectrum, SteadyState
from qbench.aliases import Array, Progress, silent
from qbench.model.limits import DEFAULT_LIMITS
from qbench.model.system import AnySystem
from qbench.values.checks import at_least, one_of, tolerance
from semiclassical.floquet import rate_with_error

SIZES = ("cutoff", "band")
Result = TypeVar("Result", SteadyState, CoolingCurve, Spectrum)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The numerical options. Each method takes those that mean something to it."""

    rtol: float = 1e-6
    cutoff: int | None = None
    band: int | None = None
    limits: Limits = DEFAULT_LIMITS

    def __post_init__(self) -> None:
        object.__setattr__(self, "rtol", tolerance("rtol", self.rtol))
        for name, minimum in (("cutoff", 2), ("band", 1)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, at_least(name, getattr(self, name), minimum))


DEFAULT_OPTIONS = Options()


@dataclass(frozen=True)
class Method:
    label: str
    colour: str
    """From the palette of Okabe and Ito, which colour-blind readers can tell apart."""
    line: str
    answers: tuple[str, ...]
    exact: bool = False
    sizes: tuple[str, ...] = ()
    """Those of `Options` that a user can fix for it."""


_ALL_BUT_RATE = ("solve", "evolve", "spectrum")
METHODS = {
    "exact": Method("exact", "#000000", "-", ("solve", "rate", "evolve", "spectrum"), exact=True, sizes=SIZES),
    "qutip": Method("QuTiP", "#CC79A7", "--", _ALL_BUT_RATE, exact=True, sizes=("cutoff",)),
    "fock": Method("Fock band", "#56B4E9", "-.", _ALL_BUT_RATE, exact=True, sizes=SIZES),
    "wigner": Method("phase space", "#999999", ":", _ALL_BUT_RATE, exact=True),
    "marching": Method("marching", "#E69F00", "-.", _ALL_BUT_RATE, exact=True),
    "fokker-planck": Method("Fokker-Planck", "#0072B2", "-", ("solve", "evolve", "spectrum")),
    "floquet": Method("Floquet", "#0072B2", "-", ("rate",)),
    "lamb-dicke": Method("Lamb-Dicke", "#D55E00", "--", ("solve", "evolve", "spectrum")),
    "bimodal": Method("bimodal", "#009E73", ":", ("solve",)),
}
DEFAULTS = {
    "solve": ("exact", "fokker-planck", "lamb-dicke", "bimodal"),
    "rate": ("exact", "floquet"),
    "evolve": ("exact", "fokker-planck", "lamb-dicke"),
    "spectrum": ("exact", "fokker-planck", "lamb-dicke"),
}
Approximation = Callable[[Any], float]
"""Someone's own method: any function from a system to a number."""


def names(command: str) -> list[str]:
    return [name for name, method in METHODS.items() if command in method.answers]


def solver_methods() -> dict[str, Method]:
    """As the exact solvers describe themselves. They load SciPy, which `--help` must not wait for."""
    from qbench.exact.choice.solver import GivesCurves, GivesSpectra, Solver
    from qbench.exact.choice.solvers import SOLVERS

    questions = {"solve": Solver, "evolve": GivesCurves, "spectrum": GivesSpectra}
    methods = {}
    for name in dict.fromkeys(solver.name for solver in SOLVERS):
        members = [solver for solver in SOLVERS if solver.name == name]
        answers = tuple(one for one, question in questions.items() if any(isinstance(s, question) for s in members))
        sizes = tuple(size for size in SIZES if any(size in solver.options for solver in members))
        methods[name] = Method(name, "#F0E442", "-.", answers, exact=True, sizes=sizes)
    return methods


def checked(name: str, command: str) -> str:
    if name not in names(command):
        # A new solver can be named before it has a line in the table.
        METHODS.update(solver_methods() | METHODS)
    return one_of("method", name, names(command))


def chosen(given: str | Iterable[str], command: str) -> list[str]:
    """One name or several, each once."""
    listed = list(dict.fromkeys(checked(name, command) for name in ([given] if isinstance(given, str) else given)))
    if not listed:
        raise InvalidInputError(f"No method was given. Name at least one of {', '.join(names(command))}.")
    return listed


def fixed_sizes(name: str, options: Options) -> dict[str, Any]:
    return {size: value for size in METHODS[name].sizes if (value := getattr(options, size))}


def with_unused_sizes(result: Result, name: str, options: Options) -> Result:
    """One set of options serves several methods, so a size that one cannot take is remarked on, and not refused."""
    unused = [size for size in SIZES if getattr(options, size) and size not in METHODS[name].sizes]
    remarks: str = "".join(f" It does not use {size} = {getattr(options, size)}." for size in unused)
    return replace(result, message=(result.message + remarks).strip()) if unused else result


def steady_state(
    system: AnySystem, name: str, options: Options = DEFAULT_OPTIONS, progress: Progress = silent
) -> SteadyState:
    if METHODS[checked(name, "solve")].exact:
        sizes = fixed_sizes(name, options)
        state = qbench.steady_state(system, name, options.rtol, **sizes, limits=options.limits, progress=progress)
    else:
        state = semiclassical.steady_state(system, name, options.rtol, limits=options.limits, progress=progress)
    return with_unused_sizes(state, name, options)


def cooling_curve(
    system: AnySystem,
    name: str,
    times: Array,
    n_initial: float | None,
    options: Options,
    progress: Progress = silent,
) -> CoolingCurve:
    evolve = qbench.evolve if METHODS[checked(name, "evolve")].exact else semiclassical.evolve
    given: dict[str, Any] = fixed_sizes(name, options) | {
        "n_initial": n_initial,
        "limits": options.limits,
        "progress": progress,
    }
    return with_unused_sizes(evolve(system, times, name, options.rtol, **given), name, options)


def amplitude_rate(
    system: AnySystem, name: str, alpha: float, limits: Limits = DEFAULT_LIMITS, progress: Progress = silent
) -> AmplitudeRate:
    if METHODS[checked(name, "rate")].exact:
        return qbench.cooling_rate(system, alpha, limits=limits, progress=progress)
    return rate_with_error(system, alpha, limits)
