"""The stated ranges of the approximations. Each function names the conditions that fail."""

import math

from qbench.model import System

SMALL = 1 / 3
"""The ratio up to which we read the paper's ≪ as met."""
_ERROR_OVER_ETA_SQUARED = 2  # against exact, it is 1.5 to 2.5 in the ground state
_LARGE_SHARE = 0.05


def _failed(ratios: dict[str, float]) -> str:
    failed = [f"{condition} fails (ratio {ratio:.2g})" for condition, ratio in ratios.items() if ratio > SMALL]
    return f"Outside its stated range: {'; '.join(failed)}." if failed else ""


def _weak_coupling(system: System) -> dict[str, float]:
    return {
        "λ ≪ Γ⊥, ω_r": abs(system.coupling) / min(system.tls_decay, system.omega_r),
        "γ ≪ Γ⊥": system.damping / system.tls_decay,
    }


def lamb_dicke_conditions(system: System, occupation: float) -> str:
    n = max(occupation, system.n_th if system.damping else 0)
    ratios = _weak_coupling(system)
    ratios["λ√(n + ½) ≪ Γ⊥, ω_r up to n = N_th"] = ratios.pop("λ ≪ Γ⊥, ω_r") * math.sqrt(n + 0.5)
    return _failed(ratios)


def fokker_planck_conditions(system: System) -> str:
    return _failed(_weak_coupling(system))


def fokker_planck_warning(system: System, occupation: float) -> str:
    """The theory errs by a share of n + ½, which near the ground state can be most of n."""
    own_error = _ERROR_OVER_ETA_SQUARED * system.eta**2 * (occupation + 0.5)
    if own_error <= _LARGE_SHARE * occupation or not (system.rabi or system.n_tls):
        return ""
    return (
        f"Warning: the theory's own error, of order η²(n + ½), may be {own_error:.1g} here, "
        f"beside n = {occupation:.2g}. Use exact."
    )


def bimodal_conditions(system: System, cooling_factor: float) -> str:
    n_ld = system.n_th / cooling_factor
    return _failed(
        _weak_coupling(system) | {"1 ≪ ζ_LD": 1 / cooling_factor, "1 ≪ n_LD": 1 / n_ld if n_ld else math.inf}
    )
