import math

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_simpson, simpson, solve_ivp

import qbench
import semiclassical as theory
from comparisons.paper import figure1
from qbench import System
from semiclassical.floquet import rate_with_error
from tests.reference import FIG4, FLOQUET, PLAIN, RATES, STEADY, SYSTEMS, rate_system

red_drives = st.builds(
    System, detuning=st.floats(-5, -0.1), rabi=st.floats(1e-6, 3), coupling=st.just(0.1), tls_decay=st.floats(0.01, 10)
)


@pytest.mark.parametrize("case", STEADY)
def test_reference_values(case):
    system, expected = SYSTEMS[case], STEADY[case]
    assert theory.steady_state(system).n_f == pytest.approx(expected["fokker_planck_n_f"], rel=3e-4)
    assert theory.lamb_dicke_rate(system) == pytest.approx(expected["lamb_dicke_rate"], rel=1e-7)
    if expected["lamb_dicke_n_f"] is None:
        with pytest.raises(qbench.NoSteadyStateError):
            theory.steady_state(system, "lamb-dicke")
    else:
        assert theory.steady_state(system, "lamb-dicke").n_f == pytest.approx(expected["lamb_dicke_n_f"], rel=1e-7)


@pytest.mark.parametrize("coupling", RATES)
def test_reference_rates(coupling):
    linear, full = (theory.steady_state(rate_system(coupling), method) for method in ("lamb-dicke", "fokker-planck"))
    _, rate, _, linear_n_f, full_n_f = RATES[coupling]
    assert (linear.cooling_rate, linear.n_f, full.n_f) == pytest.approx((rate, linear_n_f, full_n_f), rel=1e-5)


def test_reference_floquet_table():
    system, alpha = FIG4.replace(damping=0), list(FLOQUET)
    diffusion, squeezing = theory.diffusion_terms(system, alpha)
    found = [theory.cooling_rate(system, alpha), theory.frequency_shift(system, alpha), diffusion + squeezing.real]
    assert np.transpose(found) == pytest.approx(np.array(list(FLOQUET.values())), rel=1e-6)


def test_diffusion_at_small_amplitude_is_that_of_linear_theory():
    system = SYSTEMS["dephased"]
    diffusion, squeezing = theory.diffusion_terms(system, 1e-3)
    linear = theory.lamb_dicke_rate(system) * (theory.minimal_occupation(system) + 0.5)
    assert diffusion == pytest.approx(system.damping * (system.n_th + 0.5) + linear, rel=1e-7)
    assert abs(squeezing) < 1e-7 * linear


@given(st.floats(-10, 5), st.floats(-5, 5), st.floats(-5, 4))
def test_linear_theory_keeps_its_digits_at_any_line_width(log_decay, log_detuning, log_rabi):
    """For pure decay, N_0 has a closed form at every detuning."""
    decay, detuning = 10**log_decay, -(10**log_detuning)
    system = System(detuning=detuning, rabi=10**log_rabi, coupling=1e-3, tls_decay=decay)
    state = theory.steady_state(system, "lamb-dicke")
    assert abs(state.n_f - ((detuning + 1) ** 2 + decay**2 / 4) / (-4 * detuning)) <= state.n_f_error


def test_the_multiplied_out_rates_are_those_of_the_spectrum():
    system = SYSTEMS["strong-coupling"].replace(omega_r=1.7)
    absorbing, emitting = theory.spectrum(system, [1.7, -1.7])
    assert theory.lamb_dicke_rate(system) == pytest.approx(absorbing - emitting, rel=1e-12)
    assert theory.minimal_occupation(system) == pytest.approx(emitting / (absorbing - emitting), rel=1e-12)


@pytest.mark.parametrize("decay", [1e-5, 1e-7, 1e-9])
def test_a_narrow_line_is_not_lost_to_rounding(decay):
    system = System(detuning=-0.7, rabi=0.6, coupling=decay / 1000, tls_decay=decay)
    rate = theory.lamb_dicke_rate(system)
    assert theory.cooling_rate(system, 1) == pytest.approx(rate, rel=1e-9, abs=0)
    assert theory.spectrum(system, 1) - theory.spectrum(system, -1) == pytest.approx(rate, rel=1e-9, abs=0)
    diffusion, _ = theory.diffusion_terms(system, 1)
    assert diffusion == pytest.approx(rate * (0.3**2 / 2.8 + 0.5), rel=1e-6, abs=0)


def test_the_weakest_allowed_drive_has_a_rate():
    system = PLAIN.replace(rabi=1e-30)
    assert rate_with_error(system, 1e-4).cooling_rate == pytest.approx(theory.lamb_dicke_rate(system), rel=1e-6, abs=0)


def test_rate_keeps_the_shape_of_its_argument_and_ignores_phase():
    assert isinstance(theory.cooling_rate(FIG4, 3), float)
    rates = theory.cooling_rate(FIG4, [[3j, 50], [-1, 3000]])
    assert rates.ravel()[:3] == pytest.approx([FLOQUET[alpha][0] for alpha in (3, 50, 1)], rel=1e-6)
    with pytest.raises(qbench.TooLargeError, match="harmonics"):
        theory.cooling_rate(FIG4, 1e12)


def test_many_harmonics_against_direct_integration():
    system, alpha = SYSTEMS["dephased"].replace(rabi=4), 400

    def bloch(t, s):
        splitting = -system.detuning + 2 * system.coupling * alpha * math.cos(t)
        return [
            -splitting * s[1] - s[0] * system.decoherence_rate,
            splitting * s[0] - system.rabi * s[2] - s[1] * system.decoherence_rate,
            system.rabi * s[1] - s[2] * system.relaxation_rate - system.tls_decay,
        ]

    times = 2 * np.pi * (9 + np.arange(512) / 512)
    sigma_z = solve_ivp(bloch, (0, times[-1]), [0, 0, -1], "DOP853", times, rtol=1e-10, atol=1e-12).y[2]
    expected = -system.coupling * np.mean(np.sin(times) * sigma_z) / alpha
    assert theory.cooling_rate(system, alpha) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("curve", figure1.CURVES)
def test_spectrum_against_qutip(curve):
    system, omega = figure1.CURVES[curve][0], np.linspace(-2, 2, 40)
    assert theory.spectrum(system, omega) == pytest.approx(figure1.qutip_spectrum(system, omega), rel=1e-8)


@given(red_drives)
def test_minimal_occupation_is_that_of_a_trapped_ion(system):
    expected = ((system.detuning + 1) ** 2 + system.tls_decay**2 / 4) / (-4 * system.detuning)
    assert theory.minimal_occupation(system) == pytest.approx(expected, rel=1e-7)


@given(red_drives)
def test_three_forms_of_the_linear_rate(system):
    absorbed, emitted = theory.spectrum(system, [1, -1])
    rates = [absorbed - emitted, theory.cooling_rate(system, 0)]
    assert rates == pytest.approx([theory.lamb_dicke_rate(system)] * 2, rel=1e-7, abs=0)


def test_closed_forms():
    best = PLAIN.replace(tls_decay=1.5, detuning=-1.25)
    assert [theory.ideal_occupation(best), theory.minimal_occupation(best)] == pytest.approx([0.125] * 2)
    assert theory.sideband_rate(math.asin(0.85)) == pytest.approx(0.4377, abs=1e-4)
    dephased = PLAIN.replace(tls_decay=1e-4, tls_dephasing=1e-4)
    assert theory.sideband_rate(math.asin(0.6), 3) * 0.05**2 / 1e-4 == pytest.approx(theory.lamb_dicke_rate(dephased))


def test_saturation_integral_at_weak_drive():
    """2 ∫ J₁(2x)²/x dx = 1, of which 0.5% lies past x = 60."""
    constants = theory.crossover_constants(System(detuning=-1, rabi=2e-4, coupling=0.01, tls_decay=0.01, damping=1e-13))
    assert constants.i1 == pytest.approx(1, abs=5e-4)
    assert constants.n_critical == pytest.approx(1e13 / 0.01 * constants.i2 / math.log(constants.zeta))


@pytest.mark.parametrize(("case", "truncated"), [("fig5", 0.8606), ("fig4-0", 0.6623)])
def test_saturation_integral_against_outside_values(case, truncated):
    """The outside values stop at x = 60. What lies beyond falls as 1/x, so it is twice what lies from 60 to 120."""
    system, x = SYSTEMS[case], np.linspace(0, 120, 4801)
    integrand = 2 * x * theory.cooling_rate(system, x / system.eta) / theory.lamb_dicke_rate(system)
    near, far = simpson(integrand[:2401], dx=x[1]), simpson(integrand[2400:], dx=x[1])
    assert near == pytest.approx(truncated, abs=1e-4)
    assert theory.crossover_constants(system).i1 == pytest.approx(near + 2 * far, abs=2e-4)


@pytest.mark.parametrize("method", ["fokker-planck", "bimodal"])
def test_response_rate_is_the_derivative_by_heating(method):
    system = SYSTEMS["fig5"]
    warmer, cooler = (theory.steady_state(system.replace(n_th=2000 + step), method).n_f for step in (1, -1))
    expected = system.damping * (2 / (warmer - cooler) - 1)
    assert theory.steady_state(system, method).cooling_rate == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("method", ["fokker-planck", "bimodal"])
def test_no_cooling_is_left_at_the_highest_temperature(method):
    assert theory.steady_state(FIG4.replace(n_th=1e9), method).n_f == pytest.approx(1e9, rel=1e-3)


@pytest.mark.parametrize("case", ["fig4-8000", "lasing", "doppler"])
def test_fokker_planck_against_plain_quadrature(case):
    system, radii = SYSTEMS[case], np.linspace(0, 4.6 * math.sqrt(SYSTEMS[case].n_th + 200), 4001)
    diffusion, squeezing = theory.diffusion_terms(system, radii)
    slope = 2 * radii * (system.damping + theory.cooling_rate(system, radii)) / (diffusion + squeezing.real)
    weight = radii * np.exp(-cumulative_simpson(slope, x=radii, initial=0))
    expected = simpson(weight * radii**2, x=radii) / simpson(weight, x=radii) - 0.5
    assert theory.steady_state(system).n_f == pytest.approx(expected, rel=1e-5)


def test_fokker_planck_warns_where_its_own_error_is_much_of_the_occupation():
    device = {"omega_r": 786, "coupling": 54, "tls_decay": 182, "detuning": -786, "rabi": 50, "quality": 1e9}
    system = qbench.system_from(**device, n_th=10)
    state = theory.steady_state(system)
    assert (state.n_f, qbench.steady_state(system).n_f) == pytest.approx((0.0093, 0.0035), abs=1e-4)
    assert "own error" in state.message
    assert "own error" in theory.evolve(system, [1e3]).message
    assert "own error" in theory.steady_state(SYSTEMS["fig4-100"]).message  # 11% off
    assert theory.steady_state(rate_system(0.01)).message == ""  # 0.1% off


def test_a_theory_outside_its_range_answers_and_says_so():
    assert "λ ≪ Γ⊥" in theory.steady_state(PLAIN.replace(coupling=0.2)).message
    assert "λ√(n + ½) ≪" in theory.steady_state(SYSTEMS["fig5"], "lamb-dicke").message
    assert theory.steady_state(rate_system(0.01), "lamb-dicke").message == ""


@pytest.mark.parametrize("case", ["fig5", "lasing"])
def test_fokker_planck_in_time_is_positive_conserved_and_ends_in_its_steady_state(case):
    curve = theory.evolve(SYSTEMS[case], [1e2, 1e4, 1e15])
    assert curve.n[-1] == pytest.approx(theory.steady_state(SYSTEMS[case]).n_f, rel=1e-5)
    for wigner in curve.wigner:
        assert wigner.values.min() >= 0
        radii = np.linspace(0, wigner.radii[-1], 100_001)
        assert simpson(2 * np.pi * radii * wigner(radii), x=radii) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("method", ["fokker-planck", "lamb-dicke"])
def test_uncoupled_relaxation(method):
    times = np.array([1e3, 1e4, 1e5])
    curve = theory.evolve(PLAIN.replace(coupling=0), times, method, n_initial=500)
    assert np.all(np.abs(curve.n - 1 - 499 * np.exp(-1e-4 * times)) <= curve.n_error)


@pytest.mark.parametrize(
    ("beam", "shape_alone", "zero_point"),
    [("cantilever", 0.0085, 0.0013), ("clamped", 0.011, 0.0019), ("high-stress", 0.1036, math.pi**4 / 48 - 2)],
)
def test_beta(beam, shape_alone, zero_point):
    assert theory.multimode_beta(beam) == pytest.approx(shape_alone, rel=0.025)
    assert theory.multimode_beta(beam, "zero-point") == pytest.approx(zero_point, rel=0.025)


def test_beta_of_own_modes():
    assert theory.multimode_beta([(3, 1), (5, 1), (7, 1)]) == pytest.approx(0.096, abs=1e-4)
    assert theory.single_mode_limit(FIG4, 0.1) == pytest.approx(1000)


def test_reduction_against_qutip_with_a_second_thermal_mode():
    """The rate is read from n_f against a known bath, with and without the second mode."""
    system = System(detuning=-1, rabi=0.02, coupling=0.01, tls_decay=0.1, damping=4e-7, n_th=0.02)
    frequency, eta, occupation = 6.3, 0.25, 0.6
    spaces = [qutip.qeye(2), qutip.qeye(3), qutip.qeye(11)]

    def on(index, operator):
        return qutip.tensor(*spaces[:index], operator, *spaces[index + 1 :])

    a, b, z = on(1, qutip.destroy(3)), on(2, qutip.destroy(11)), on(0, qutip.sigmaz())

    def rate(eta):
        hamiltonian = z / 2 + system.rabi / 2 * on(0, qutip.sigmax()) + a.dag() * a + frequency * b.dag() * b
        hamiltonian += (system.coupling * (a + a.dag()) + eta * frequency * (b + b.dag())) * z / 2
        n_f = []
        for n_th in (0, system.n_th):
            channels = [
                (0.1, on(0, qutip.sigmam())),
                (system.damping * (n_th + 1), a),
                (system.damping * n_th, a.dag()),
            ]
            channels += [(1e-3 * (occupation + 1), b), (1e-3 * occupation, b.dag())]
            rho = qutip.steadystate(hamiltonian, [math.sqrt(rate) * jump for rate, jump in channels])
            n_f.append(qutip.expect(a.dag() * a, rho))
        return system.damping * (system.n_th / (n_f[1] - n_f[0]) - 1)

    # β is defined for the classical limit, where 2 N_k + 1 = 2 N_th ω_0/ω_k.
    hot = system.replace(n_th=frequency * (occupation + 0.5))
    beta = theory.multimode_beta([(frequency, eta * frequency / system.coupling)])
    assert theory.rate_reduction(hot, beta) == pytest.approx(math.exp(-(eta**2) * (2 * occupation + 1)))
    assert rate(eta) / rate(0) == pytest.approx(theory.rate_reduction(hot, beta), rel=0.02)
    reduced = theory.lamb_dicke_rate(theory.with_higher_modes(hot, beta)) / theory.lamb_dicke_rate(hot)
    assert reduced == pytest.approx(theory.rate_reduction(hot, beta), rel=0.01)
