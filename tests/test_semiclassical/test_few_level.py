"""The theories for any model: against outside values, and against the paper's own formulas."""

import numpy as np
import pytest

import qbench
import semiclassical
from qbench import NotApplicableError, load_model
from semiclassical.lamb_dicke import heating_rate
from tests.reference import FIG4, MODELS, SYSTEMS, WIDER

NOISY = SYSTEMS["dephased"].replace(n_tls=0.1, omega_r=1.3)


@pytest.mark.parametrize("name", MODELS)
def test_lamb_dicke_rates(name):
    rate, heating = WIDER[name]["lamb_dicke_rate"], WIDER[name]["lamb_dicke_heating"]
    assert semiclassical.lamb_dicke_rate(MODELS[name]) == pytest.approx(rate, rel=1e-7)
    assert heating_rate(MODELS[name]) == pytest.approx(heating, rel=1e-7, abs=1e-17)


@pytest.mark.parametrize("function", ["cooling_rate", "frequency_shift", "diffusion_terms", "spectrum"])
def test_app_b_with_matrices_is_app_b(function):
    own, other = (np.array(getattr(semiclassical, function)(one, [0.5, 10, 50])) for one in (NOISY, NOISY.as_model()))
    assert other == pytest.approx(own, rel=1e-9)


@pytest.mark.parametrize("method", ["lamb-dicke", "fokker-planck", "bimodal"])
@pytest.mark.parametrize(
    "system",
    [
        NOISY,
        SYSTEMS["fig5"],
        FIG4.replace(rabi=1e-6, damping=1e-17, n_th=1),
        FIG4.replace(tls_decay=1e-3, coupling=1e-5, damping=1e-12, n_th=10),
    ],
)
def test_a_system_as_a_model(system, method):
    own, other = (semiclassical.steady_state(one, method) for one in (system, system.as_model()))
    assert abs(own.n_f - other.n_f) <= own.n_f_error + other.n_f_error
    assert abs(own.cooling_rate - other.cooling_rate) <= own.cooling_rate_error + other.cooling_rate_error
    assert (other.n_lab, *other.levels) == pytest.approx((own.n_lab, *own.levels), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("decay", [1e-5, 1e-8, 1e-11])
def test_the_rounding_of_a_narrow_line_is_in_the_error(decay):
    """The System's own rates are worked out to 200 digits."""
    system = FIG4.replace(tls_decay=decay, coupling=decay, damping=0)
    own, other = (semiclassical.steady_state(one, "lamb-dicke") for one in (system, system.as_model()))
    assert abs(own.n_f - other.n_f) <= other.n_f_error


@pytest.mark.parametrize("method", ["lamb-dicke", "fokker-planck"])
def test_the_curve_of_a_system_as_a_model(method):
    own, other = (semiclassical.evolve(one, [300], method, n_initial=3) for one in (FIG4, FIG4.as_model()))
    assert abs(own.n - other.n) <= own.n_error + other.n_error


def test_an_exchange_of_quanta_saturates_at_a_fixed_power():
    """The resonant Bloch equations give Γ_c = 4g²Γ/(Γ² + 8g²α²)."""
    model, alpha = MODELS["jaynes-cummings-saturated"], np.array([0, 3, 1e5])
    assert semiclassical.cooling_rate(model, alpha) == pytest.approx(1.6e-4 / (0.01 + 3.2e-3 * alpha**2))
    # Each decay removes one quantum, so far above saturation it removes Γ/2 a unit of time.
    hot = model.replace(n_th=1e7, damping=1e-8)
    exact = qbench.steady_state(hot)
    assert exact.n_f == pytest.approx(1e7 - 0.1 * exact.levels[1] / 1e-8)
    assert exact.levels[1] == pytest.approx(0.5, abs=1e-3)
    assert semiclassical.steady_state(hot).n_f == pytest.approx(exact.n_f, rel=1e-4)
    with pytest.raises(NotApplicableError, match="diverges"):
        semiclassical.steady_state(model, "bimodal")


@pytest.mark.parametrize("name", ["eit-hot", "spin-one-crossover", "three-phonon", "one-atom-laser"])
def test_fokker_planck_follows_the_hot_states(name):
    state = semiclassical.steady_state(MODELS[name])
    assert state.n_f == pytest.approx(WIDER[name]["n_f"], rel=0.015)
    assert state.levels == pytest.approx(WIDER[name]["levels"], abs=2e-3)


def test_a_large_static_force_detunes_the_levels():
    """It moves the resonator by −f, which shifts the TLS by −2λf."""
    weak = FIG4.replace(coupling=0.002, damping=1e-9, n_th=10)
    model = weak.as_model()
    pushed = model.replace(coupling=model.coupling + 50 * np.eye(2))
    expected = semiclassical.steady_state(weak.replace(detuning=weak.detuning + 0.2), "lamb-dicke").n_f
    state = semiclassical.steady_state(pushed, "lamb-dicke")
    assert (state.n_f, state.n_lab) == pytest.approx((expected, 2500 + expected), rel=1e-3)


def test_what_holds_for_the_tls_alone_is_refused():
    for function in (semiclassical.bloch_matrix, semiclassical.bloch_steady_state, semiclassical.ideal_occupation):
        with pytest.raises(NotApplicableError, match="TLS alone"):
            function(MODELS["eit-cold"])
    with pytest.raises(NotApplicableError, match="relaxes to one state by itself"):
        semiclassical.steady_state(load_model("jaynes-cummings", coupling=0.01, decay=0, damping=0.1, n_th=1))
