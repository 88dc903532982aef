"""The theories' spectra against closed forms, the sum rule and the exact equation."""

import numpy as np
import pytest
from scipy.optimize import brentq

import qbench
import semiclassical
from tests.reference import FIG4, MODELS, SYSTEMS

THEORIES = ("fokker-planck", "lamb-dicke")


@pytest.mark.parametrize("method", THEORIES)
@pytest.mark.parametrize("n_th", [0, 3])
def test_without_coupling_it_is_two_lorentzians(method, n_th):
    omega, half = np.array([-2.002, -2, 0, 2, 2.02]), 1e-3
    system = FIG4.replace(omega_r=2, coupling=0, damping=2 * half, n_th=n_th)
    found = semiclassical.displacement_spectrum(system, omega, method)
    expected = 2 * half * ((n_th + 1) / ((omega - 2) ** 2 + half**2) + n_th / ((omega + 2) ** 2 + half**2))
    assert np.all(np.abs(found.spectrum - expected) <= found.spectrum_error + 1e-8 * expected.max() * (n_th == 0))


@pytest.mark.parametrize("system", [SYSTEMS["fig5"], FIG4.replace(n_th=1e7), MODELS["one-atom-laser"]])
def test_the_default_grid_holds_the_variance(system):
    found = semiclassical.displacement_spectrum(system)
    area = np.trapezoid(found.spectrum, found.omega) / (2 * np.pi)
    assert area == pytest.approx(2 * semiclassical.steady_state(system).n_f + 1, rel=1e-3)


def test_a_tighter_answer_lies_inside_the_error_bars():
    omega = 1 + np.array([-3e-3, -1e-4, -1e-5, 0, 1e-5, 1e-3])
    loose, tight = (semiclassical.displacement_spectrum(SYSTEMS["fig5"], omega, rtol=rtol) for rtol in (1e-3, 1e-7))
    assert np.all(np.abs(loose.spectrum - tight.spectrum) <= loose.spectrum_error)


@pytest.mark.parametrize("method", THEORIES)
def test_a_weakly_coupled_line_is_the_exact_one(method):
    system = FIG4.replace(detuning=-0.6, coupling=0.005, damping=1e-6, n_th=5)
    omega = np.multiply.outer([-1, 1], 1 + np.array([-2e-5, -5e-6, 0, 5e-6, 2e-5])).ravel()
    exact = qbench.displacement_spectrum(system, omega).spectrum
    assert semiclassical.displacement_spectrum(system, omega, method).spectrum == pytest.approx(exact, rel=2e-3)


def test_linear_theory_has_no_line_above_threshold():
    with pytest.raises(qbench.NoSteadyStateError):
        semiclassical.displacement_spectrum(SYSTEMS["lasing"], method="lamb-dicke")


def test_a_narrow_ring_has_the_width_of_its_linearised_phase_diffusion():
    """The amplitude's noise reaches the phase through c = Δ'/Γ', which is Henry's factor of a laser."""
    system = FIG4.replace(detuning=0.6, coupling=0.003, damping=9e-7, n_th=0)
    radius = brentq(lambda r: semiclassical.cooling_rate(system, r) + system.damping, 30, 500)
    near, (d, m) = radius * np.array([0.9999, 1.0001]), semiclassical.diffusion_terms(system, radius)
    (c,) = np.diff(semiclassical.frequency_shift(system, near)) / np.diff(semiclassical.cooling_rate(system, near))
    width = (d - m.real - 2 * c * m.imag + c**2 * (d + m.real)) / (2 * radius**2)
    found = semiclassical.displacement_spectrum(system)
    assert found.spectrum.max() == pytest.approx(4 * radius**2 / width, rel=2e-3)
    assert "limit cycle" in found.message
