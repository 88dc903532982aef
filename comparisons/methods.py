"""The one table of methods by name."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import qbench
import semiclassical
from qbench import CoolingCurve, InvalidInputError, Limits, SteadyState
from qbench.checks import at_least, one_of, tolerance
from qbench.model import DEFAULT_LIMITS, AnySystem
from qbench.results import Array, Progress, silent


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


METHODS = {
    "exact": Method("exact", "#000000", "-", ("solve", "rate", "evolve", "spectrum"), exact=True),
    "qutip": Method("QuTiP", "#CC79A7", "--", ("solve", "evolve", "spectrum"), exact=True),
    "fock": Method("Fock band", "#56B4E9", "-.", ("solve", "spectrum"), exact=True),
    "wigner": Method("phase space", "#999999", ":", ("solve", "spectrum"), exact=True),
    "marching": Method("marching", "#E69F00", "-.", ("solve",), exact=True),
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


def checked(name: str, command: str) -> str:
    return one_of("method", name, names(command))


def chosen(given: str | Iterable[str], command: str) -> list[str]:
    """One name or several, each once."""
    listed = list(dict.fromkeys(checked(name, command) for name in ([given] if isinstance(given, str) else given)))
    if not listed:
        raise InvalidInputError(f"No method was given. Name at least one of {', '.join(names(command))}.")
    return listed


def steady_state(
    system: AnySystem, name: str, options: Options = DEFAULT_OPTIONS, progress: Progress = silent
) -> SteadyState:
    if not METHODS[checked(name, "solve")].exact:
        return semiclassical.steady_state(system, name, options.rtol, progress=progress)
    return qbench.steady_state(
        system,
        name,
        options.rtol,
        cutoff=None if name in ("wigner", "marching") else options.cutoff,
        band=None if name in ("wigner", "marching", "qutip") else options.band,
        limits=options.limits,
        progress=progress,
    )


def cooling_curve(
    system: AnySystem,
    name: str,
    times: Array,
    n_initial: float | None,
    options: Options,
    progress: Progress = silent,
) -> CoolingCurve:
    if not METHODS[checked(name, "evolve")].exact:
        return semiclassical.evolve(system, times, name, options.rtol, n_initial=n_initial, progress=progress)
    return qbench.evolve(
        system,
        times,
        name,
        options.rtol,
        n_initial=n_initial,
        cutoff=options.cutoff,
        limits=options.limits,
        progress=progress,
    )
