"""Higher modes of the beam, which blur the drive (sec:MultiMode)."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qbench.aliases import Array
from qbench.errors import InvalidInputError, NotApplicableError
from qbench.model.modes import MOST_MODES, Mode
from qbench.model.parameters import require_system
from qbench.model.system import System
from qbench.values.checks import at_least, finite, non_negative, one_of, positive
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
        frequencies = roots**2
        shapes = (1 - ratio) / np.sqrt(1 + ratio**2)
    return list(zip((frequencies / frequencies[0])[1:].tolist(), (shapes / shapes[0])[1:].tolist(), strict=True))


def multimode_beta(modes: str | Iterable[tuple[float, float]], convention: str = "mode-shape") -> float:
    """How strongly a beam's higher modes blur the drive (sec:MultiMode)::

        β = 2 Σ (λ_k/λ_0)² (ω_0/ω_k)³

    Parameters
    ----------
    modes : {"cantilever", "clamped", "high-stress"} or list of (float, float)
        A beam by name, or each higher mode's frequency and displacement of the TLS, relative to the fundamental's.
    convention : {"mode-shape", "zero-point"}
        Whether λ_k follows the mode's shape alone, as the paper's numbers do, or has the factor ω_k^(−1/2) as well.

    Returns
    -------
    float
        β.

    Raises
    ------
    InvalidInputError
        If a name is unknown, or a frequency is not positive.

    Examples
    --------
    >>> print(f"{semiclassical.multimode_beta('cantilever'):.5f}")
    0.00856
    """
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


def with_real_modes(
    system: System, modes: str | Sequence[tuple[float, float]], count: int, convention: str = "mode-shape"
) -> System:
    """With so many of a beam's higher modes, each with the resonator's quality and temperature."""
    count = at_least("real_modes", count, 1)
    most = MOST_MODES - 1 if isinstance(modes, str) else len(modes)
    if count > most:
        raise InvalidInputError(f"real_modes = {count} is not allowed: there are at most {most} higher modes to take.")
    power = 0.0 if one_of("convention", convention, CONVENTIONS) == "mode-shape" else 0.5
    coldness = math.log1p(1 / system.n_th) if system.n_th else math.inf  # ħω_r/kT
    others = [
        Mode(
            omega=system.omega_r * positive("mode frequency", frequency),
            coupling=system.coupling * shape / frequency**power,
            damping=system.damping * frequency,
            n_th=math.exp(-coldness * frequency) / -math.expm1(-coldness * frequency),
        )
        for frequency, shape in (beam_modes(modes, count) if isinstance(modes, str) else modes[:count])
    ]
    return system.replace(other_modes=others)


def rate_reduction(system: System, beta: float) -> float:
    """The paper's estimate of the factor by which the higher modes weaken the cooling (eq:ReducedRc)::

        exp(−β η² N_th)

    It is too small. With x for the exponent, `cooling_rate` for a system with `other_modes` gives about exp(−x) I₀(x).

    Parameters
    ----------
    system : System or Model
        It gives η and N_th.
    beta : float
        From `multimode_beta`.

    Returns
    -------
    float
        The factor on Γ_c(α).

    Raises
    ------
    InvalidInputError
        If `beta` is negative.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, n_th=1e4)
    >>> print(f"{semiclassical.rate_reduction(system, beta=0.01):.3f}")
    0.368
    """
    require_system(system)
    return math.exp(-non_negative("beta", beta) * system.eta**2 * system.n_th)


def with_higher_modes(system: System, beta: float) -> System:
    """The system with its drive averaged over the higher modes, from which eq:ReducedRc follows at weak drive::

        Ω² → Ω² exp(−β η² N_th)

    Parameters
    ----------
    system : System
        Its resonator is the fundamental.
    beta : float
        From `multimode_beta`.

    Returns
    -------
    System
        With the weaker drive.

    Raises
    ------
    NotApplicableError
        For a `Model`, or if the factor is below 1e-16.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15, n_th=1e4)
    >>> print(f"{semiclassical.with_higher_modes(system, beta=0.01).rabi:.4f}")
    0.0607
    """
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
    """The paper's estimate of the occupation below which one mode describes the beam::

        N_th < 1/(β η²)

    Parameters
    ----------
    system : System or Model
        It gives η.
    beta : float
        From `multimode_beta`.

    Returns
    -------
    float
        That N_th, which is infinite if β or η is 0.

    Raises
    ------
    InvalidInputError
        If `beta` is negative.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15)
    >>> round(semiclassical.single_mode_limit(system, beta=0.01))
    10000
    """
    require_system(system)
    strength = non_negative("beta", beta) * system.eta**2
    return 1 / strength if strength else math.inf
