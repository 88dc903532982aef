"""Linear response: the rate equation eq:RateEq and its closed forms."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array
from qbench.distributions.phonons import Statistics
from qbench.distributions.radial import ThermalMixture
from qbench.errors import NoSteadyStateError
from qbench.model.few_level import Model
from qbench.model.limits import Cost, spend
from qbench.model.system import AnySystem, System
from qbench.results import CoolingCurve, SteadyState
from qbench.values.quantities import ANGLE, FREQUENCY, TIME, read_array, warn_of_degrees
from semiclassical import averages
from semiclassical.bloch import require_tls
from semiclassical.entry_point import resonator_response
from semiclassical.response import Response
from semiclassical.validity import lamb_dicke_conditions

_ROUNDING = 1e-13
_CLOSED_FORM = Cost(1e-4, 1e-5)
_MOST_E_FOLDS = 600  # of growth, within what a float holds


def _sidebands(response: Response) -> list[float]:
    """Γ_c, S(−ω_r) and their errors beyond `_ROUNDING`, in the user's unit."""
    response.require_linear()
    spend(_CLOSED_FORM, "Lamb-Dicke theory")
    return [response.unit * value for value in response.sidebands()]


def spectrum(system: System | Model, omega: ArrayLike) -> Array:
    """The noise spectrum of the force V that the free few-level system exerts (eq:Spectrum)::

        S(ω) = 2 Re ∫₀^∞ dτ exp(iωτ) ⟨δV(τ) δV†⟩,    with V = λσz/2 for the TLS

    Parameters
    ----------
    system : System or Model
        Its damping and N_th play no part.
    omega : array_like
        Angular frequencies, in the system's own unit and frame.

    Returns
    -------
    numpy.ndarray
        S, which is a rate, with the shape of `omega`.

    Raises
    ------
    NotApplicableError
        If the few-level system does not relax by itself.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5)
    >>> cooling, heating = semiclassical.spectrum(system, [1, -1])
    >>> print(f"{cooling - heating:.2e}")
    4.18e-03
    """
    response = resonator_response(system)
    response.require_linear()
    in_working_frame = system.read_array("omega", omega, FREQUENCY) + (response.unit - system.omega_r)
    return response.unit * response.noise(in_working_frame / response.unit)


def lamb_dicke_rate(system: System | Model) -> float:
    """The cooling rate of linear theory, without γ (eq:AppCoolingRateLD)::

        Γ_c = S(ω_r) − S(−ω_r)

    Parameters
    ----------
    system : System or Model
        Its damping and N_th play no part.

    Returns
    -------
    float
        Γ_c in the system's unit. It is negative if the drive heats.

    Raises
    ------
    NotApplicableError
        If the few-level system does not relax by itself.

    Examples
    --------
    >>> system = qbench.System(detuning=-1, rabi=0.1, coupling=0.1, tls_decay=0.15)
    >>> print(f"{semiclassical.lamb_dicke_rate(system):.4e}")
    6.4957e-04
    """
    return _sidebands(resonator_response(system))[0]


def heating_rate(system: AnySystem) -> float:
    """S(−ω_r) = Γ_c N_0."""
    return _sidebands(resonator_response(system))[1]


def minimal_occupation(system: System | Model) -> float:
    """The occupation that linear theory reaches without a bath on the resonator::

        N_0 = S(−ω_r)/Γ_c

    Parameters
    ----------
    system : System or Model
        Its damping and N_th play no part.

    Returns
    -------
    float
        N_0.

    Raises
    ------
    NoSteadyStateError
        If the drive does not cool.
    NotApplicableError
        If the few-level system does not relax by itself.

    Examples
    --------
    >>> system = qbench.System(detuning=-0.866, rabi=0.5, coupling=0.1, tls_decay=0.5)
    >>> print(f"{semiclassical.minimal_occupation(system):.4f}")
    0.0232
    """
    response = resonator_response(system)
    rate, heating, *_ = _sidebands(response)
    if rate <= 0:
        raise NoSteadyStateError(
            f"The drive does not cool (Γ_c = {system.show(rate, digits=3)}), so N_0 is undefined. "
            f"{response.cooling_advice}"
        )
    return heating / rate


def ideal_occupation(system: System) -> float:
    """N_0 for pure decay at the best detuning, δ = −√(ω_r² + Γ⊥²/4) (eq:nideal)::

        N_0 = (√(1 + Γ⊥²/4ω_r²) − 1)/2

    Parameters
    ----------
    system : System
        Only its `tls_decay` and `omega_r` are read.

    Returns
    -------
    float
        N_0.

    Raises
    ------
    NotApplicableError
        If the system is a `Model`.

    Examples
    --------
    >>> system = qbench.System(detuning=-1.25, rabi=0.1, coupling=0.1, tls_decay=1.5)
    >>> print(f"{semiclassical.ideal_occupation(system):.3f}")
    0.125
    """
    require_tls(system, "The ideal occupation")
    return float(np.expm1(np.log1p((system.tls_decay / (2 * system.omega_r)) ** 2) / 2) / 2)


def sideband_rate(theta: ArrayLike, epsilon: ArrayLike = 1.0) -> Array:
    """The cooling rate on the dressed resonance of a narrow line, in units of λ²/Γ⊥::

        4 sin²θ cos θ / ((2 cos²θ + ε sin²θ)(2 sin²θ + ε(1 + cos²θ)))

    Parameters
    ----------
    theta : array_like
        The angle θ of the drive: δ = −ω_r cos θ and Ω = ω_r sin θ. A bare number is in radians, and a single
        one past π gets a warning.
    epsilon : array_like
        ε = 2 T1/T2, which is 1 for pure decay.

    Returns
    -------
    numpy.ndarray
        Γ_c Γ⊥/λ².

    Raises
    ------
    InvalidInputError
        If a value is not a finite number or angle.

    Examples
    --------
    >>> print(f"{semiclassical.sideband_rate('60 deg'):.3f}")
    0.436
    """
    angles = read_array("theta", theta, ANGLE)
    if angles.size == 1:
        warn_of_degrees("theta", theta)
    epsilon = read_array("epsilon", epsilon)
    sin = np.sin(angles)
    cos = np.cos(angles)
    return 4 * sin**2 * cos / ((2 * cos**2 + epsilon * sin**2) * (2 * sin**2 + epsilon * (1 + cos**2)))


def _rate_equation(response: Response, rate: float, emission: float) -> tuple[float, float]:
    """Γ and Γ n_f of dn/dt = −Γ (n − n_f), from Γ_c and S(−ω_r)."""
    damping = response.scales.damping * response.unit
    return rate + damping, damping * response.scales.n_th + response.scales.heating * response.unit + emission


def steady_state(response: Response) -> SteadyState:
    """n_LD = (γ N_th + h + Γ_c N_0)/(γ + Γ_c), the steady state of eq:CoolingEquation."""
    rate, emission, rate_error, emission_error = _sidebands(response)
    total, heating = _rate_equation(response, rate, emission)
    if total <= rate_error:
        raise NoSteadyStateError(
            f"The drive amplifies faster than the damping removes (Γ_c + γ = {response.given.show(total, digits=3)}), "
            "and linear theory does not saturate. Use fokker-planck or exact, with damping > 0."
        )
    n_f = heating / total
    by_the_rates = (emission_error + n_f * rate_error) / (total - rate_error)
    error = _ROUNDING * n_f * (1 + response.scales.damping * response.unit / total) + by_the_rates
    return thermal_state(response, n_f, error, rate, _ROUNDING * (abs(total) + emission) + rate_error)


def thermal_state(response: Response, n_f: float, error: float, rate: float, rate_error: float) -> SteadyState:
    thermal = Statistics(2 * n_f**2, 1 / (n_f + 1))
    errors = Statistics(4 * n_f * error, (error / (n_f + 1) + _ROUNDING) / (n_f + 1))
    fields = averages.state_fields(response, n_f, error, response.at_rest(), (thermal, errors))
    if n_f:
        fields.update(g2=2.0, g2_error=0.0)
    return SteadyState(
        method="lamb-dicke",
        **fields,
        cooling_rate=rate,
        cooling_rate_error=rate_error,
        message=lamb_dicke_conditions(response, n_f),
        wigner=ThermalMixture((n_f,)),
    )


def evolve(response: Response, times: Array, n_initial: float) -> CoolingCurve:
    """The solution of eq:RateEq."""
    rate, emission, rate_error, emission_error = _sidebands(response)
    total, heating = _rate_equation(response, rate, emission)
    if -total * times.max() > _MOST_E_FOLDS:
        raise NoSteadyStateError(
            f"By time {response.given.show(times.max(), TIME)} the linear theory's amplification overflows. "
            "Use fokker-planck or exact."
        )
    memory = -np.expm1(-total * times) / total if total else times
    n = n_initial * np.exp(-total * times) + heating * memory
    by_the_rates = (emission_error + np.maximum(n, n_initial) * rate_error) * memory
    return CoolingCurve(
        method="lamb-dicke",
        times=times,
        n=n,
        n_lab=n + response.displacement(response.at_rest()) ** 2,
        n_error=_ROUNDING * n * (1 + np.minimum(np.abs(total * times), _MOST_E_FOLDS)) + by_the_rates,
        wigner=tuple(ThermalMixture((value,)) for value in n.tolist()),
        message=lamb_dicke_conditions(response, max(n_initial, n.max())),
    )
