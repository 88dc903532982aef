"""The theories with recoil."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.special import jv

import qbench
import semiclassical
from qbench.model.parameters import equation_of
from qbench.model.recoil import PATTERNS
from semiclassical.entry_point import response_of
from semiclassical.kicks import periodic
from semiclassical.kicks.response import AtomResponse
from tests import scripts
from tests.reference import FIG4

DOPPLER = qbench.load_model("ion", **scripts.IONS["ion_doppler"])
EIT = qbench.load_model("ion-eit", detuning=4, probe=0.5, pump=4.4, decay=2, eta=0.01, dephasing=1e-3)
STANDING_WAVE = """format_version = 2
levels = ["g", "e"]
[parameters]
phase = {}
[hamiltonian]
"e,e" = 1.1
"e,g" = "0.2 * (exp(1j * phase) * kick(0.01) + exp(-1j * phase) * kick(-0.01))"
[[jumps]]
rate = 0.8
operator = { "g,e" = 1 }
recoil = { eta = 0.01, pattern = "isotropic" }
"""


@pytest.fixture
def standing_wave(tmp_path):
    (tmp_path / "wave.toml").write_text(STANDING_WAVE)
    return qbench.load_model(tmp_path / "wave.toml", phase=0.9)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("drive", [(-1, 0.05, 0.2), (-2, 1.5, 4)])
def test_lamb_dicke_theory_meets_exact_at_small_eta(pattern, drive):
    ion = qbench.load_model(
        "ion", **dict(zip(("detuning", "rabi", "decay"), drive, strict=True)), eta=0.02, pattern=pattern
    )
    exact, theory = qbench.steady_state(ion, rtol=1e-4), semiclassical.steady_state(ion, "lamb-dicke")
    assert (theory.n_f, theory.cooling_rate) == pytest.approx((exact.n_f, exact.cooling_rate), rel=2e-3)


@pytest.mark.parametrize("method", ["lamb-dicke", "fokker-planck"])
def test_a_standing_wave_and_a_dark_state(standing_wave, method):
    for model in (standing_wave, EIT):
        exact, theory = qbench.steady_state(model, rtol=1e-4), semiclassical.steady_state(model, method)
        assert theory.n_lab == pytest.approx(exact.n_lab, abs=1e-3)
        assert theory.cooling_rate == pytest.approx(exact.cooling_rate, rel=5e-3)


def test_floquet_theory_begins_as_linear_theory(standing_wave):
    for model in (standing_wave, EIT, DOPPLER):
        rate = semiclassical.lamb_dicke_rate(model)
        found = semiclassical.cooling_rate(model, 0), semiclassical.diffusion_terms(model, 0)[0]
        assert found == pytest.approx((rate, rate * (semiclassical.minimal_occupation(model) + 0.5)), rel=1e-9)


def test_for_linear_coupling_it_is_the_paper_s_recipe():
    """Two codes that share nothing: a band of harmonics, and a continued fraction."""
    paper = FIG4.as_model()
    model = paper.replace(coupling=paper.coupling + np.array([[0.03, 0.02j], [0.04, 0]]))
    alpha = np.array([1e-12, 1, 10])
    rows = [
        [one.complex_rate(), radial.real, phase.real, (radial - phase).imag, *one.averages()]
        for one in (AtomResponse(equation_of(model), model).driven(alpha, 25), response_of(model).driven(alpha, 25))
        for radial, phase in [(one.radial_diffusion(), one.phase_diffusion())]
    ]
    assert np.array(rows[0]) == pytest.approx(np.array(rows[1]), abs=1e-12)


def test_the_frame_of_the_doppler_shifts_changes_nothing(monkeypatch):
    alpha = np.array([3.0, 60])

    def rows():
        driven = AtomResponse(equation_of(EIT), EIT).driven(alpha, 25)
        return np.array([driven.complex_rate(), *driven.averages()])

    expected = rows()
    monkeypatch.setattr(periodic, "momenta", lambda equation: np.zeros(3))
    assert rows() == pytest.approx(expected, abs=1e-11)


def test_a_weak_drive_scatters_on_every_sideband():
    alpha, k = np.array([2.0, 19, 300]), np.arange(-90, 91)[:, None]
    ion = qbench.load_model("ion", detuning=-1, rabi=1e-4, decay=0.3, eta=0.1)
    absorptions = 0.5e-4**2 * jv(k, 0.2 * alpha) ** 2 * 0.3 / (0.15**2 + (k - 1) ** 2)
    assert semiclassical.cooling_rate(ion, alpha) == pytest.approx(
        (k * absorptions).sum(axis=0) / alpha**2, rel=1e-5, abs=0
    )
    both = sum(semiclassical.diffusion_terms(ion, alpha)).real
    # A photon's recoil changes the amplitude most if it leaves when the atom is fastest.
    phase = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    excited = np.exp(1j * phase[:, None] * k.T) @ (0.5e-4 * 1j**k * jv(k, 0.2 * alpha) / (0.15 + 1j * (k + 1)))
    recoil = 0.4 * 0.1**2 * 0.3 * np.mean(2 * np.sin(phase[:, None]) ** 2 * np.abs(excited) ** 2, axis=0)
    assert both == pytest.approx((k**2 / (2 * alpha**2) * absorptions).sum(axis=0) + recoil, rel=1e-5, abs=0)


def test_a_hot_ion_recools_as_its_doppler_shifts_say():
    """For a broad line and a weak drive, the rate and the light are averages of one Lorentzian over the motion."""
    ion = qbench.load_model("ion", detuning=-20, rabi=1, decay=40, eta=0.05)
    squares, weights = np.polynomial.laguerre.laggauss(60)
    speeds = 2 * 0.05 * np.sqrt(1e5 * squares)[:, None] * np.sin(np.linspace(0, 2 * np.pi, 2000, endpoint=False))
    scattering = 40 / 4 / ((speeds - 20) ** 2 + 20**2)
    curve = semiclassical.evolve(ion, [0, 2e3, 2e9], rtol=1e-3, n_initial=1e5)
    assert curve.fluorescence[0] == pytest.approx(weights @ scattering.mean(axis=1), rel=5e-3)
    assert (1e5 - curve.n[1]) / 2e3 == pytest.approx(weights @ (scattering * speeds).mean(axis=1), rel=2e-2)
    assert (curve.n[2], curve.fluorescence[2]) == pytest.approx((1.4 * 40 / 4 - 0.5, 40 / 4 / 800), rel=5e-3)


def test_a_script_s_own_recoil_gives_the_same():
    script = scripts.ion_doppler()
    model = qbench.from_qutip(script.H, script.c_ops)
    for method in ("lamb-dicke", "fokker-planck"):
        assert semiclassical.steady_state(model, method).n_f == pytest.approx(
            semiclassical.steady_state(DOPPLER, method).n_f
        )


def test_the_line_of_an_atom():
    ion = qbench.load_model("ion", detuning=-1.5, rabi=0.8, decay=2, eta=0.05)
    omega = [-1, 0.999, 1, 1.001]
    exact = qbench.displacement_spectrum(ion, omega).spectrum
    assert semiclassical.displacement_spectrum(ion, omega).spectrum == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("system", [FIG4.replace(coupling=0.03, damping=0), DOPPLER.replace(decay=3, eta=0.03)])
def test_a_heated_state_is_metastable_and_a_curve_ends_on_it(system):
    heated = system.replace(heating_rate=2e-4, n_th=2)
    state = semiclassical.steady_state(heated)
    assert (state.status, state.n_f) == (
        "metastable",
        pytest.approx(qbench.steady_state(heated, rtol=1e-3).n_f, rel=5e-3),
    )
    assert semiclassical.evolve(heated, [30 * state.cooling_time]).n[0] == pytest.approx(state.n_f, rel=1e-3)


def test_an_ion_that_is_only_heated_has_a_curve_but_no_state():
    dark = DOPPLER.replace(rabi=0, heating_rate=0.1)
    assert semiclassical.evolve(dark, [1000]).n[0] == pytest.approx(100, rel=2e-4)
    with pytest.raises(qbench.NoSteadyStateError):
        semiclassical.steady_state(dark)


def test_a_tweezer_is_left_to_the_theories_that_follow_the_amplitude():
    tweezer = qbench.load_model("tweezer", detuning=-3, rabi=1.5, decay=6, eta=0.05, omega_e=1.02, heating_rate=1e-3)
    with pytest.raises(qbench.NotApplicableError, match=r"Lamb-Dicke theory .* not a term in a"):
        semiclassical.steady_state(tweezer, "lamb-dicke")
    exact = qbench.steady_state(tweezer, rtol=1e-3).n_f
    assert semiclassical.steady_state(tweezer).n_f == pytest.approx(exact, rel=0.01)
    assert semiclassical.steady_state(tweezer.replace(omega_e=1)).n_f != pytest.approx(exact, rel=0.03)


def test_the_last_of_a_hot_tail_is_followed_at_the_default_tolerance():
    """Far above the limit, each amplitude just drifts down. Diffusion adds a few parts in a thousand."""
    ion = qbench.load_model("ion", detuning=-5.5, rabi=2.5, decay=10.8, eta=0.09, heating_rate=1e-5)
    radii = np.geomspace(1, 500, 400)
    ages = cumulative_trapezoid(2 / semiclassical.cooling_rate(ion, radii), np.log(radii), initial=0)
    starts = np.linspace(0, 500, 5001)[1:]
    ends = np.interp(np.interp(starts, radii, ages) - 1.2e4, ages, radii)
    weights = starts * np.exp(-(starts**2) / 1e4)
    assert semiclassical.evolve(ion, [1.2e4, 1.2e5], n_initial=1e4).n[0] == pytest.approx(
        weights @ ends**2 / weights.sum(), rel=1e-2
    )
