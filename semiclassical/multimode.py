"""Higher modes of the beam, which blur the drive (sec:MultiMode)."""

import math
from collections.abc import Iterable

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model.parameters import require_system
from qbench.model.system import System
from qbench.values.checks import finite, non_negative, one_of, positive
from semiclassical.bloch import require_tls

BEAMS = ("cantilever", "clamped", "high-stress")
CONVENTIONS = ("mode-shape", "zero-point")
"""λ_k in proportion to the mode shape alone, as the paper's numbers have it, or times ω_k^(−1/2) as well."""
_NO_DRIVE_LEFT = 1e-16  # beside 1, a float cannot tell this factor from 0
_LARGEST_RATIO = 1e40  # past it, β could overflow


def _bending_roots(orders: Array, sign: int) -> Array:
    """The roots of cos x cosh x = sign near (orders + ½)π."""
    roots = (orders + 0.5) * np.pi
    for _ in range(8):
        secant = 1 / np.cosh(np.minimum(roots, 700))
        roots = roots - (np.cos(roots) - sign * secant) / (sign * secant * np.tanh(roots) - np.sin(roots))
    return roots


def beam_modes(beam: str, count: int = 20_000) -> list[tuple[float, float]]:
    """(frequency, displacement of the TLS) of the higher modes that move it, relative to the fundamental.

    The TLS sits at the cantilever's tip, or at the centre of the other two. Modes have equal effective mass.
    """
    index = np.arange(count + 1.0)
    shapes = np.ones_like(index)
    if one_of("beam", beam, BEAMS) == "high-stress":
        frequencies = 2 * index + 1
    elif beam == "cantilever":
        frequencies = _bending_roots(index, -1) ** 2
    else:
        roots = _bending_roots(2 * index + 1, +1)
        # A symmetric mode is cos kx − ratio × cosh kx about the centre, with mean square (1 + ratio²)/2.
        ratio = np.cos(roots / 2) / np.cosh(np.minimum(roots / 2, 700))
        frequencies, shapes = roots**2, (1 - ratio) / np.sqrt(1 + ratio**2)
    return list(zip((frequencies / frequencies[0])[1:].tolist(), (shapes / shapes[0])[1:].tolist(), strict=True))


def multimode_beta(modes: str | Iterable[tuple[float, float]], convention: str = "mode-shape") -> float:
    """β = 2 Σ (λ_k/λ_0)² (ω_0/ω_k)³, for a beam by name or for one's own modes, as `beam_modes` lists them."""
    power = 3 if one_of("convention", convention, CONVENTIONS) == "mode-shape" else 4
    beta = 0.0
    for frequency, shape in beam_modes(modes) if isinstance(modes, str) else modes:
        ratios = finite("mode shape", shape), 1 / positive("mode frequency", frequency)
        if max(map(abs, ratios)) > _LARGEST_RATIO:
            raise InvalidInputError(
                f"The mode {1 / ratios[1]:g}:{ratios[0]:g} is out of range. Give its frequency and shape relative to "
                "the fundamental's."
            )
        beta += 2 * ratios[0] ** 2 * ratios[1] ** power
    return beta


def rate_reduction(system: System, beta: float) -> float:
    """exp(−β η² N_th), the factor on Γ_c(α) in eq:ReducedRc."""
    require_system(system)
    return math.exp(-non_negative("beta", beta) * system.eta**2 * system.n_th)


def with_higher_modes(system: System, beta: float) -> System:
    """The system with Ω averaged over the higher modes, from which eq:ReducedRc follows at weak drive."""
    require_tls(system, "The average over higher modes")
    reduction = rate_reduction(system, beta)
    if reduction < _NO_DRIVE_LEFT:
        raise NotApplicableError(
            f"The higher modes multiply Ω² by {reduction:.1g}, which leaves no drive: n_th is far past 1/(βη²) = "
            f"{single_mode_limit(system, beta):.3g}, where one mode no longer describes the beam. Lower n_th or "
            "coupling, or drop --modes."
        )
    return system.replace(rabi=system.rabi * math.sqrt(reduction))


def single_mode_limit(system: System, beta: float) -> float:
    """1/(β η²), the N_th below which one mode describes the beam."""
    require_system(system)
    strength = non_negative("beta", beta) * system.eta**2
    return 1 / strength if strength else math.inf
