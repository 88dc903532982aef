"""Floquet theory: the few-level system under a classical oscillation (eq:DrivenBloch to eq:FPEquation)."""

from __future__ import annotations

from collections.abc import Callable
from operator import methodcaller

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array
from qbench.errors import TooLargeError
from qbench.model.few_level import Model
from qbench.model.limits import DEFAULT_LIMITS, Cost, Limits, spend, within
from qbench.model.system import AnySystem, System
from qbench.results import AmplitudeRate
from qbench.values.quantities import read_amplitudes, read_array
from semiclassical.bloch import require_tls
from semiclassical.entry_point import has_other_modes, resonator_response, response_of
from semiclassical.response import Driven, Response
from semiclassical.validity import fokker_planck_conditions

MAX_HARMONICS = 20_000
_TRUNCATION = 1e-9  # what the last harmonic leaves, at most, of the larger of the rate and the frequency shift
_NUDGES = (1e-14, 3e-14, 7e-14)  # of ω_r
_BATCH = 400_000  # harmonics × amplitudes held at once, for two levels
_MAX_ENTRIES = 1e8  # of the factors at one amplitude
_HARMONICS_A_WIDTH = 4  # for each unit of the modulation's index over the width of the response
_FEW_HARMONICS = 4  # enough where a symmetry holds, as Jaynes and Cummings's does
_BLOCK_SECONDS = 7e-7  # measured, for one harmonic at one amplitude
_STEP_SECONDS = 6e-5  # and for one harmonic, however few the amplitudes
_VECTORS = 6  # as large as the state, held at once
_complex_rate = methodcaller("complex_rate")


def over_amplitudes(response: Response, alpha: ArrayLike, rows: Callable[[Driven], Array]) -> Array:
    """Evaluate `rows` at every |α|, in batches that need about as many harmonics."""
    scales = response.scales
    batch = 16 * _BATCH // scales.level_count**4
    amplitudes = np.abs(read_amplitudes("alpha", alpha))
    # α → 0 is a limit: the rate divides by α.
    flat = np.maximum(amplitudes.ravel(), 1e-12) if amplitudes.size else np.ones(1)
    order = np.argsort(flat)
    index = 2 * scales.eta * flat[order]
    # They die off past the index of modulation, or geometrically if the line is too broad to ring.
    needed = np.minimum(index + np.minimum(scales.splitting, index), _HARMONICS_A_WIDTH * index / response.width)
    needed += 5 * np.cbrt(index / response.width) + 6
    parts = []
    stop = len(order)
    while stop:
        count = int(needed[stop - 1])
        start = int(np.searchsorted(needed, count / 2)) if count > 80 else 0
        start = max(start, stop - max(1, batch // count))
        parts.append(rows(_converged(response, flat[order[start:stop]], count)))
        stop = start
    values = np.concatenate(parts[::-1], axis=-1)[..., np.argsort(order)]
    return values[..., : amplitudes.size].reshape(values.shape[:-1] + amplitudes.shape)


def _driven(response: Response, alpha: Array, count: int) -> Driven:
    blocks = count * len(alpha)
    entries = response.scales.level_count**2
    seconds = blocks * _BLOCK_SECONDS * response.slowdown + count * _STEP_SECONDS
    spend(Cost(seconds, 16e-9 * blocks * entries * (entries + _VECTORS)), f"Floquet theory with {count:,} harmonics")
    return response.driven(alpha, count)


def _converged(response: Response, alpha: Array, count: int) -> Driven:
    if not response.is_hermitian and (few := _driven(response, alpha, _FEW_HARMONICS)).converged():
        return few
    limit = min(MAX_HARMONICS, int(_MAX_ENTRIES) // response.scales.level_count**4)
    while count <= limit:
        driven = _driven(response, alpha, count)
        if driven.converged():
            return driven
        count += 4 + count // 3
    raise TooLargeError(
        f"alpha = {alpha.max():g} needs {count:,} Floquet harmonics, past the limit of {limit:,}. "
        f"Keep ηα below {limit // 3:,}."
    )


def complex_rate(response: Response, alpha: ArrayLike) -> Array:
    """Γ_c(α) + iΔ(α), in units of ω_r."""
    return over_amplitudes(response, alpha, _complex_rate)


def cooling_rate(system: System | Model, alpha: ArrayLike = 0.0) -> Array:
    """The cooling rate at an amplitude by Floquet theory, without γ (eq:SlowCooling)::

        Γ_c(α) = Re[iλ S_z¹/α],    or for a model    Re[2i Tr(V ρ¹)/α]

    S¹ and ρ¹ are the first harmonics of the few-level system under a classical oscillation of amplitude α. With
    `other_modes` it is the mean over their thermal motion, each at its own `n_th`. A mode with η²(2n_th + 1) > 100
    enters by its mean sidebands, which is exact only at weak drive: `comparisons.compare_rates` gives the error.

    Parameters
    ----------
    system : System or Model
        Its damping and N_th play no part.
    alpha : array_like
        Amplitudes, in units of the zero-point motion. At 0 the rate is that of linear theory.

    Returns
    -------
    numpy.ndarray
        Γ_c in the system's unit, with the shape of `alpha`.

    Raises
    ------
    NotApplicableError
        If the few-level system does not relax by itself.
    TooLargeError
        If an amplitude needs over 20,000 harmonics.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5)
    >>> semiclassical.cooling_rate(system, [1, 10]).round(5)
    array([0.00407, 0.00075])
    """
    if has_other_modes(system):
        amplitudes = np.abs(read_amplitudes("alpha", alpha))
        if not amplitudes.size:
            return amplitudes
        return _mean_rate(system, amplitudes.ravel(), needs_error=False)[0].reshape(amplitudes.shape)
    response = response_of(system)
    return complex_rate(response, alpha).real * response.unit


def _mean_rate(
    system: AnySystem, alpha: Array, limits: Limits = DEFAULT_LIMITS, needs_error: bool = True
) -> tuple[Array, Array, str]:
    from semiclassical.modes.rates import mean_rate

    with within(limits):
        return mean_rate(system._without_idle_modes, alpha, needs_error)


def frequency_shift(system: System | Model, alpha: ArrayLike = 0.0) -> Array:
    """The shift Δ(α) of eq:FPEquation, by which the resonator turns at ω_r + Δ(α)/2::

        Δ(α) = Im[iλ S_z¹/α]

    Parameters
    ----------
    system : System or Model
        Its damping and N_th play no part.
    alpha : array_like
        Amplitudes, in units of the zero-point motion.

    Returns
    -------
    numpy.ndarray
        Δ in the system's unit, with the shape of `alpha`.

    Raises
    ------
    QbenchError
        Any refusal of `cooling_rate`.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5)
    >>> print(f"{semiclassical.frequency_shift(system, 10):.1e}")
    -2.2e-04
    """
    response = response_of(system)
    return complex_rate(response, alpha).imag * response.unit


def diffusion_terms(system: System | Model, alpha: ArrayLike = 0.0) -> tuple[Array, Array]:
    """The diffusion terms of eq:FPEquation, from eq:B5 to first order in λ ∂/∂α::

        D(α) = Re f₂ + γ(N_th + ½) + h,    M(α) = f₃

    The amplitude diffuses with D + Re M, and the phase with D − Re M.

    Parameters
    ----------
    system : System or Model
        What is cooled, and by what.
    alpha : array_like
        Amplitudes, in units of the zero-point motion. They may be complex, and M turns with twice their phase.

    Returns
    -------
    D, M : numpy.ndarray
        In the system's unit, with the shape of `alpha`.

    Raises
    ------
    QbenchError
        Any refusal of `cooling_rate`.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5)
    >>> D, M = semiclassical.diffusion_terms(system, 10)
    >>> print(f"{D + M.real:.2e}")
    1.25e-03
    """
    response = response_of(system)
    alpha = read_amplitudes("alpha", alpha)
    both = over_amplitudes(
        response, alpha, lambda driven: np.array([driven.radial_diffusion(), driven.phase_diffusion()])
    )
    radial, phase = response.unit * both
    thermal = system.damping * (system.n_th + 0.5) + system.heating_rate
    return (radial + phase).real / 2 + thermal, (radial - phase) / 2 * np.exp(2j * np.angle(alpha))


def rate_with_error(system: AnySystem, alpha: float, limits: Limits = DEFAULT_LIMITS) -> AmplitudeRate:
    """Γ_c(α) with its error. Rounding is read from the scatter when the last digits of ω_r change."""
    if has_other_modes(system):
        (rate,), (error,), message = _mean_rate(system, np.array([alpha]), limits)
        return AmplitudeRate(alpha=alpha, cooling_rate=float(rate), cooling_rate_error=float(error), message=message)
    response = response_of(system)
    nearby = [response, *map(response.nudged, _NUDGES)]
    with within(limits):
        value, *others = (response.unit * complex(complex_rate(one, alpha)) for one in nearby)
    error = _TRUNCATION * abs(value) + 10 * max(abs((other - value).real) for other in others)
    message = f"{fokker_planck_conditions(response)} {ladder_warning(system, alpha)}".strip()
    return AmplitudeRate(alpha=alpha, cooling_rate=value.real, cooling_rate_error=error, message=message)


def ladder_warning(system: AnySystem, alpha: ArrayLike) -> str:
    """If a ladder that the model cuts off fills to its top at one of these amplitudes."""
    if not system._tops:
        return ""
    response = resonator_response(system)
    return system.remark(response.level_fields(over_amplitudes(response, alpha, methodcaller("averages")))["levels"])


def bessel_rate(system: System, alpha: ArrayLike, phonons: int = 1) -> Array:
    """The closed form of Γ_c(α) at weak drive, on the resonance δ = −Δn ω_r (eq:GammacAnalytic)::

        Γ_c(α) = (η²Ω²/Γ⊥) Δn (J_Δn(2ηα)/ηα)²

    Parameters
    ----------
    system : System
        Its detuning is not read: `phonons` stands for it.
    alpha : array_like
        Amplitudes, in units of the zero-point motion.
    phonons : int
        Δn, the phonons that one absorption takes.

    Returns
    -------
    numpy.ndarray
        Γ_c in the system's unit, with the shape of `alpha`.

    Raises
    ------
    NotApplicableError
        If the system is a `Model`.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.01, coupling=0.1, tls_decay=0.1)
    >>> print(f"{semiclassical.bessel_rate(system, 0):.1e}")
    1.0e-05
    """
    from scipy.special import jv

    require_tls(system, "The Bessel rate")
    response_of(system)  # refuses other modes
    x = np.maximum(system.eta * np.abs(read_amplitudes("alpha", alpha)), 1e-12)
    order = read_array("phonons", phonons)
    return (system.eta * system.rabi) ** 2 / system.tls_decay * order * (jv(order, 2 * x) / x) ** 2
