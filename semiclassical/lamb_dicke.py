"""Linear response: the rate equation eq:RateEq and its closed forms."""

from decimal import Context, Decimal, localcontext

import numpy as np
from numpy.typing import ArrayLike

from qbench.aliases import Array
from qbench.distributions.phonons import Statistics
from qbench.distributions.radial import ThermalMixture
from qbench.errors import NoSteadyStateError
from qbench.model.few_level import Model
from qbench.model.limits import Cost, spend
from qbench.model.system import AnySystem, System, working
from qbench.model.uniqueness import require_unique_state
from qbench.results import CoolingCurve, SteadyState
from qbench.values.quantities import ANGLE, TIME, read_array
from semiclassical import averages
from semiclassical.bloch import require_decay, require_tls
from semiclassical.few_level import free
from semiclassical.validity import lamb_dicke_conditions

_ROUNDING = 1e-13
_CLOSED_FORM = Cost(1e-4, 1e-5)
_MANY_DIGITS = Context(prec=200)


def _tls_sidebands(system: System) -> tuple[float, float]:
    """S(ω_r) − S(−ω_r) and S(−ω_r): eq:Spectrum multiplied out, in its parts odd and even in ω.

    For a far detuning or a very broad line its terms cancel to more digits than a float has.
    """
    require_decay(system)
    with localcontext(_MANY_DIGITS):
        omega, detuning, decay = map(Decimal, (system.omega_r, system.detuning, system.tls_decay))
        drive, dephasing = Decimal(system.rabi) ** 2, Decimal(system.tls_dephasing)
        relaxation = decay * (2 * Decimal(system.n_tls) + 1)
        decoherence = relaxation / 2 + dephasing
        line, red, blue = (decoherence**2 + (detuning + shift) ** 2 for shift in (0, omega, -omega))
        saturation = relaxation * line + decoherence * drive  # −det A
        real = saturation - (relaxation + 2 * decoherence) * omega**2  # of −det(A + iω_r)
        imaginary = omega * (line + drive + 2 * relaxation * decoherence - omega**2)
        weight = 2 * dephasing * line + decoherence * drive + relaxation * (omega**2 + 4 * decoherence**2)
        odd = -decay * drive * detuning * omega * weight
        even = saturation * (relaxation * red * blue + decoherence * drive * (line + omega**2))
        even -= decay**2 * line * (red * blue + drive * (detuning**2 - decoherence**2 - omega**2))
        scale = Decimal(system.coupling) ** 2 / (2 * saturation * (real**2 + imaginary**2))
        # Without drive or a warm bath nothing fluctuates, and only rounding would be left.
        heating = (even - odd) * scale if drive or system.n_tls else 0
        return float(2 * odd * scale) + 0.0, float(heating)


def _sidebands(system: AnySystem) -> tuple[float, float, float, float]:
    """Those two, then what rounding adds to their errors beyond `_ROUNDING`."""
    system = working(system)
    spend(_CLOSED_FORM, "Lamb-Dicke theory")
    return free.sidebands(system) if isinstance(system, Model) else (*_tls_sidebands(system), 0.0, 0.0)


def lamb_dicke_rate(system: AnySystem) -> float:
    """Γ_c = S(ω_r) − S(−ω_r), which is eq:AppCoolingRateLD."""
    return _sidebands(system)[0]


def heating_rate(system: AnySystem) -> float:
    """S(−ω_r) = Γ_c N_0."""
    return _sidebands(system)[1]


def minimal_occupation(system: AnySystem) -> float:
    """N_0 = S(−ω_r)/Γ_c."""
    rate, heating, *_ = _sidebands(system)
    if rate <= 0:
        raise NoSteadyStateError(
            f"The drive does not cool (Γ_c = {system.show(rate, digits=3)}), so N_0 is undefined. "
            + ("Set detuning < 0." if isinstance(system, System) else "Tune it to the cooling side.")
        )
    return heating / rate


def ideal_occupation(system: System) -> float:
    """eq:nideal: N_0 for pure decay at the best detuning, δ = −√(ω_r² + Γ⊥²/4)."""
    require_tls(system, "The ideal occupation")
    return float(np.expm1(np.log1p((system.tls_decay / (2 * system.omega_r)) ** 2) / 2) / 2)


def sideband_rate(theta: ArrayLike, epsilon: ArrayLike = 1.0) -> Array:
    """Γ_c Γ⊥/λ² in the sideband limit, at δ = −ω_r cos θ and Ω = ω_r sin θ, with ε = 2 T1/T2."""
    theta, epsilon = read_array("theta", theta, ANGLE), read_array("epsilon", epsilon)
    sin, cos = np.sin(theta), np.cos(theta)
    return 4 * sin**2 * cos / ((2 * cos**2 + epsilon * sin**2) * (2 * sin**2 + epsilon * (1 + cos**2)))


def _rate_equation(system: AnySystem, rate: float, emission: float) -> tuple[float, float]:
    """Γ and Γ n_f of dn/dt = −Γ (n − n_f), from Γ_c and S(−ω_r)."""
    return rate + system.damping, system.damping * system.n_th + emission


def steady_state(system: AnySystem) -> SteadyState:
    """n_LD = (γ N_th + Γ_c N_0)/(γ + Γ_c), the steady state of eq:CoolingEquation."""
    require_unique_state(system)
    rate, emission, rate_error, emission_error = _sidebands(system)
    total, heating = _rate_equation(system, rate, emission)
    if total <= rate_error:
        raise NoSteadyStateError(
            f"The drive amplifies faster than the damping removes (Γ_c + γ = {system.show(total, digits=3)}), "
            "and linear theory does not saturate. Use fokker-planck or exact, with damping > 0."
        )
    n_f = heating / total
    by_the_rates = (emission_error + n_f * rate_error) / (total - rate_error)
    error = _ROUNDING * n_f * (1 + system.damping / total) + by_the_rates
    thermal = (
        Statistics(2 * n_f**2, 1 / (n_f + 1)),
        Statistics(4 * n_f * error, (error / (n_f + 1) + _ROUNDING) / (n_f + 1)),
    )
    fields = averages.state_fields(system, n_f, error, averages.at_rest(system), thermal)
    if n_f:
        fields.update(g2=2.0, g2_error=0.0)
    return SteadyState(
        method="lamb-dicke",
        **fields,
        cooling_rate=rate,
        cooling_rate_error=_ROUNDING * (abs(total) + emission) + rate_error,
        message=lamb_dicke_conditions(system, n_f),
        wigner=ThermalMixture((n_f,)),
    )


def evolve(system: AnySystem, times: Array, n_initial: float) -> CoolingCurve:
    """The solution of eq:RateEq."""
    rate, emission, rate_error, emission_error = _sidebands(system)
    total, heating = _rate_equation(system, rate, emission)
    if -total * times.max() > 600:
        raise NoSteadyStateError(
            f"By time {system.show(times.max(), TIME)} the linear theory's amplification overflows. "
            "Use fokker-planck or exact."
        )
    memory = -np.expm1(-total * times) / total if total else times
    n = n_initial * np.exp(-total * times) + heating * memory
    by_the_rates = (emission_error + np.maximum(n, n_initial) * rate_error) * memory
    return CoolingCurve(
        method="lamb-dicke",
        times=times,
        n=n,
        n_lab=n + averages.displacement(system, averages.at_rest(system)) ** 2,
        n_error=_ROUNDING * n * (1 + np.minimum(np.abs(total * times), 600)) + by_the_rates,
        wigner=tuple(ThermalMixture((float(value),)) for value in n),
        message=lamb_dicke_conditions(system, max(n_initial, n.max())),
    )
