"""Textbook results, which the validation sets every method against. They share no code with the methods."""

from collections.abc import Callable
from typing import Any

from comparisons.validation.cases import Case

Rates = tuple[float, float]
"""Of cooling and of heating, to lowest order in the coupling, with ω_r = 1."""
_MEAN_SQUARE_COSINE = {"dipole-across": 2 / 5, "dipole-along": 1 / 5, "isotropic": 1 / 3}


def _lorentzian(offset: float, half_width: float) -> float:
    return 2 * half_width / (half_width**2 + offset**2)


def _raman(detuning: float, amplitude: float, decay: float, coupling: float) -> Rates:
    """A weak drive scatters into the two sidebands, through one excited level."""
    strength = (coupling * amplitude) ** 2 / (detuning**2 + decay**2 / 4)
    return strength * _lorentzian(detuning + 1, decay / 2), strength * _lorentzian(detuning - 1, decay / 2)


def _jaynes_cummings(p: dict[str, float]) -> Rates:
    total = p["decay"] + p["pump"]
    line = p["coupling"] ** 2 * _lorentzian(p["detuning"], total / 2 + p["dephasing"])
    return line * p["decay"] / total, line * p["pump"] / total


def _transverse(p: dict[str, float]) -> Rates:
    cooling, heating = (p["coupling"] ** 2 * _lorentzian(p["splitting"] + sign, p["decay"] / 2) for sign in (-1, 1))
    return cooling, heating


def _spin_one(p: dict[str, float]) -> Rates:
    plus, minus = (
        _raman(p["detuning"] + sign * p["zeeman"], p["rabi"] / 2, p["decay"], p["coupling"]) for sign in (-1, 1)
    )
    return plus[0] + minus[0], plus[1] + minus[1]


def _two_spins(p: dict[str, float]) -> Rates:
    one, other = (_raman(p[f"detuning_{spin}"], p["rabi"] / 2, p["decay"], p[f"coupling_{spin}"]) for spin in (1, 2))
    return one[0] + other[0], one[1] + other[1]


def _eit(p: dict[str, float]) -> Rates:
    """For a weak probe at the best tuning, where the red sideband meets the narrow bright state: N_0 = (Γ/4Δ)²."""
    cooling = (p["coupling"] * p["probe"]) ** 2 / p["decay"]
    n_0 = (p["decay"] / (4 * p["detuning"])) ** 2
    return cooling, cooling * n_0 / (1 + n_0)


def _ion(p: dict[str, Any]) -> Rates:
    """At weak drive, each sideband absorbs by itself, and a photon of the carrier recoils."""
    strength = (p["rabi"] / 2) ** 2
    recoil = _MEAN_SQUARE_COSINE[p["pattern"]] * p["eta_recoil"] ** 2 * _lorentzian(p["detuning"], p["decay"] / 2)
    cooling, heating = (p["eta"] ** 2 * _lorentzian(p["detuning"] + sign, p["decay"] / 2) for sign in (1, -1))
    return strength * (cooling + recoil), strength * (heating + recoil)


LIMITS: dict[str, Callable[[dict[str, Any]], float]] = {
    "sideband-limit": lambda p: (p["decay"] / 2) ** 2 * (_MEAN_SQUARE_COSINE[p["pattern"]] + 1 / 4),
    "doppler-limit": lambda p: (1 + _MEAN_SQUARE_COSINE[p["pattern"]]) * p["decay"] / 4 - 1 / 2,
}
"""n_f of an ion at weak drive and equal η: at δ = −ω_r for a narrow line, and at δ = −Γ/2 for a broad one."""
_RATES: dict[str, Callable[[dict[str, Any]], Rates]] = {
    "ion": _ion,
    "cavity": lambda p: _raman(p["detuning"], p["drive"], p["decay"], p["coupling"]),
    "eit": _eit,
    "jaynes-cummings": _jaynes_cummings,
    "spin-one": _spin_one,
    "transverse": _transverse,
    "two-spins": _two_spins,
}


def closed_form(case: Case, quantity: str) -> float:
    system = case.system
    if case.model:
        cooling, heating = _RATES[case.model](system.parameters())
        n_f = (heating + system.damping * system.n_th) / (cooling - heating + system.damping)
        return {"n_f": n_f, "cooling_rate": cooling - heating}[quantity]
    # Without coupling or drive, a thermal state that the resting TLS displaces by (λ/2)/(ω_r − iγ/2).
    shift = (system.eta * system.omega_r) ** 2 / (4 * system.omega_r**2 + system.damping**2)
    return system.n_th + {"n_f": 0.0, "n_lab": shift}[quantity]
