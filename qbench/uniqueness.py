"""Refusals for the systems that cannot have exactly one steady state."""

from qbench.model import System
from qbench.results import NoSteadyStateError, NotUniqueError


def require_unique_state(system: System) -> None:
    """Refuse the systems whose parameters alone rule out a unique steady state."""
    s = system
    if s.tls_decay == 0 and (s.rabi == 0 or (s.tls_dephasing == 0 and s.coupling * s.damping == 0)):
        raise NotUniqueError(
            "With tls_decay = 0 nothing relaxes the TLS, so it remembers its initial state. Set tls_decay > 0."
        )
    if s.damping > 0:
        return
    if s.coupling == 0 or (s.rabi == 0 and s.n_tls == 0):
        name = "coupling" if s.coupling == 0 else "rabi"
        raise NotUniqueError(
            f"With {name} = 0 and damping = 0 nothing exchanges energy with the resonator, so every "
            f"occupation is stationary. Set damping > 0, or give {name} a value."
        )
    if s.rabi == 0 or s.tls_decay == 0 or s.detuning >= 0:
        raise NoSteadyStateError(
            "The TLS heats the resonator, and with damping = 0 nothing stops it drifting outward. "
            "Set damping > 0, or cool it: detuning < 0, with rabi and tls_decay above 0."
        )
