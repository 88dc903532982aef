"""Checks approximate answers for an oscillator and a few-level system against exact ones.

The exact answers need no Fock cutoff, and carry error bars. This package holds the models and their exact solution. The
theories are in `semiclassical`, and `comparisons` sets the two side by side.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qbench.errors import (
    InvalidInputError,
    NoSteadyStateError,
    NotApplicableError,
    NotUniqueError,
    QbenchError,
    Status,
    TooLargeError,
    UnconvergedError,
)
from qbench.model.few_level import Model
from qbench.model.limits import Limits
from qbench.model.modes import Mode
from qbench.model.system import System
from qbench.results import AmplitudeRate, CoolingCurve, ModeCurve, ModeState, Spectrum, SteadyState

__version__ = "0.1.0"

__all__ = [
    "AmplitudeRate",
    "CoolingCurve",
    "InvalidInputError",
    "Limits",
    "MesolveResult",
    "Mode",
    "ModeCurve",
    "ModeState",
    "Model",
    "NoSteadyStateError",
    "NotApplicableError",
    "NotUniqueError",
    "QbenchError",
    "Spectrum",
    "Status",
    "SteadyState",
    "System",
    "TooLargeError",
    "UnconvergedError",
    "collapse_operators",
    "cooling_rate",
    "displacement_spectrum",
    "emission_spectrum",
    "evolve",
    "from_qutip",
    "hamiltonian",
    "liouvillian",
    "load_model",
    "mesolve",
    "steady_state",
    "system_from",
]

# Loaded on first use: SciPy, QuTiP and pint take longer to import than most answers take to find.
_HOMES = {
    "MesolveResult": "drop_in.result",
    "collapse_operators": "exact.export",
    "cooling_rate": "exact.rates",
    "displacement_spectrum": "exact.spectrum",
    "emission_spectrum": "exact.spectrum",
    "evolve": "exact.curves",
    "from_qutip": "readers.from_qutip",
    "hamiltonian": "exact.export",
    "liouvillian": "exact.export",
    "load_model": "readers.catalogue",
    "mesolve": "drop_in.mesolve",
    "steady_state": "exact.steady",
    "system_from": "readers.laboratory",
}

if TYPE_CHECKING:
    from qbench.drop_in.mesolve import mesolve
    from qbench.drop_in.result import MesolveResult
    from qbench.exact.curves import evolve
    from qbench.exact.export import collapse_operators, hamiltonian, liouvillian
    from qbench.exact.rates import cooling_rate
    from qbench.exact.spectrum import displacement_spectrum, emission_spectrum
    from qbench.exact.steady import steady_state
    from qbench.readers.catalogue import load_model
    from qbench.readers.from_qutip import from_qutip
    from qbench.readers.laboratory import system_from


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qbench' has no attribute {name!r}")
    return getattr(import_module(f"qbench.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
