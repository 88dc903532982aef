"""Exact spectra against outside values, closed forms and QuTiP's own regression."""

import numpy as np
import pytest
import qutip

import qbench
from qbench import (
    InvalidInputError,
    Limits,
    NotApplicableError,
    Status,
    TooLargeError,
    displacement_spectrum,
    emission_spectrum,
)
from qbench.model.limits import EstimatedLimits
from tests.reference import FIG4, MODELS, SPECTRA

COLD = SPECTRA["cold"]["system"]


@pytest.mark.parametrize(
    ("case", "method"), [("cold", "exact"), ("cold", "wigner"), ("cold", "qutip"), ("bimodal", "exact")]
)
def test_reference_values(case, method):
    expected = SPECTRA[case]
    found = displacement_spectrum(expected["system"], expected["omega"], method)
    allowed = found.spectrum_error + expected["agreement"] * found.spectrum
    assert np.all(np.abs(found.spectrum - expected["spectrum"]) <= allowed)
    assert np.all(found.spectrum_error <= 1e-4 * found.spectrum + 1e-9)
    assert found.variance == pytest.approx(expected["variance"], rel=1e-5)


@pytest.mark.parametrize("n_th", [0, 3])
def test_without_coupling_it_is_two_lorentzians(n_th):
    omega, half = np.array([-1.001, -1, 0, 0.5, 1, 1.01]), 5e-4
    found = displacement_spectrum(COLD.replace(coupling=0, n_th=n_th), omega)
    expected = 2 * half * ((n_th + 1) / ((omega - 1) ** 2 + half**2) + n_th / ((omega + 1) ** 2 + half**2))
    assert np.all(np.abs(found.spectrum - expected) <= found.spectrum_error)


def test_the_default_grid_holds_the_variance_and_both_sidebands():
    found = displacement_spectrum(COLD)
    areas = [
        np.trapezoid(found.spectrum[side], found.omega[side]) / (2 * np.pi)
        for side in (found.omega < 0, found.omega > 0)
    ]
    assert sum(areas) == pytest.approx(SPECTRA["cold"]["variance"], rel=1e-3)
    assert areas == pytest.approx(SPECTRA["cold"]["n_f"] + np.array([0, 1]), abs=3e-3)


def _by_qutip(system, omega, operator, cutoff):
    """∫ dt exp(−iωt) ⟨δc†(t) δc⟩."""
    hamiltonian, jumps = qbench.hamiltonian(system, cutoff), qbench.collapse_operators(system, cutoff)
    operator = qutip.tensor(qutip.Qobj(operator), qutip.qeye(cutoff))
    operator -= qutip.expect(operator, qutip.steadystate(hamiltonian, jumps))
    return qutip.spectrum(hamiltonian, omega, jumps, operator.dag(), operator, solver="pi")


@pytest.mark.parametrize("method", ["fock", "wigner", "qutip"])
def test_the_fluorescence_has_qutips_sign_of_frequency(method):
    system, omega = COLD.replace(n_th=0.2), np.array([-2, -1, -0.4, 0.003, 0.998, 1])
    found = emission_spectrum(system, omega, method)
    assert found.spectrum == pytest.approx(_by_qutip(system, omega, qutip.sigmam(), 10), rel=2e-4)


def test_any_operator_of_any_model():
    model, omega = MODELS["eit-cold"].replace(n_th=0.1), np.array([-1, 0.3, 1.0])
    operator = np.arange(9).reshape(3, 3) * np.array([1, 1j, 2])
    found = emission_spectrum(model, omega, operator=qutip.Qobj(operator))
    assert found.spectrum == pytest.approx(_by_qutip(model, omega, operator, 7), rel=2e-4)


def test_units_scale_both_axes():
    names = ("detuning", "rabi", "coupling", "tls_decay", "damping")
    device = qbench.system_from(omega_r="1 MHz", n_th=1, **{name: f"{getattr(COLD, name)} MHz" for name in names})
    found, omega_r = displacement_spectrum(device, ["-1 MHz", "990 kHz"]), 2e6 * np.pi
    assert found.omega == pytest.approx([-omega_r, 0.99 * omega_r])
    assert found.spectrum * omega_r == pytest.approx(np.array(SPECTRA["cold"]["spectrum"])[[1, 3]], rel=1e-4)


def test_a_cutoff_that_clips_is_not_ok():
    found = displacement_spectrum(COLD, [1], cutoff=4)
    assert found.status == Status.UNCONVERGED
    assert abs(found.spectrum[0] - SPECTRA["cold"]["spectrum"][4]) <= found.spectrum_error[0]


@pytest.mark.parametrize(("n_th", "limits"), [(1e6, Limits()), (1e4, EstimatedLimits(max_seconds=5))])
def test_past_the_limits_it_names_the_theory(n_th, limits):
    with pytest.raises(TooLargeError, match="fokker-planck"):
        displacement_spectrum(FIG4.replace(n_th=n_th), limits=limits)


def test_bad_requests_name_their_cause():
    with pytest.raises(InvalidInputError, match="No omega"):
        displacement_spectrum(COLD, [])
    with pytest.raises(InvalidInputError, match="3 rows"):
        emission_spectrum(COLD, [1], operator=np.eye(3))
    with pytest.raises(NotApplicableError, match="operator="):
        emission_spectrum(COLD.as_model().replace(jumps=[]), [1])


@pytest.mark.parametrize("method", ["fock", "wigner"])
@pytest.mark.parametrize("n_th", [0, 1e-12])
def test_the_vacuum_rabi_doublet(method, n_th):
    """The state is pure, and one added quantum is shared between the resonator and the atom."""
    model = qbench.load_model("jaynes-cummings", coupling=0.02, decay=0.01, damping=1e-3, n_th=n_th)
    omega = np.array([0.5, 0.98, 1, 1.02])
    resonator, atom = 5e-4 - 1j * (omega - 1), 5e-3 - 1j * (omega - 1)
    found = displacement_spectrum(model, omega, method)
    assert np.all(np.abs(found.spectrum - 2 * (1 / (resonator + 4e-4 / atom)).real) <= found.spectrum_error)
    raising = model.jumps[0].T / 0.1
    found = emission_spectrum(model, -omega, method, operator=raising)
    assert np.all(np.abs(found.spectrum - 2 * (1 / (atom + 4e-4 / resonator)).real) <= found.spectrum_error)


@pytest.mark.parametrize("n_th", [0, 1e-12, 1e-10])
def test_a_faint_line_is_not_passed_over(n_th):
    """Its area is N_th, beside 1 at +ω_r, from where a run first reaches it."""
    found = displacement_spectrum(COLD.replace(rabi=0, n_th=n_th), [1, -1])
    assert abs(found.spectrum[1] - (1e-3 / (4 + 2.5e-7) + 4e3 * n_th)) <= found.spectrum_error[1]


def test_the_other_solver_answers_if_the_cheaper_fails():
    """In an undriven cavity's vacuum, fock's empty levels overflow."""
    model = qbench.load_model("cavity", detuning=-1, drive=0, decay=0.3, coupling=0.05, damping=1e-3)
    assert displacement_spectrum(model, [1]).spectrum == pytest.approx([4e3], rel=1e-4)


def test_a_hot_tail_past_the_cutoff_counts_in_the_error():
    """Its line is as narrow as γ. Two cutoffs agree on a value far below the true 456,289."""
    found = displacement_spectrum(FIG4.replace(n_th=6000), [1], rtol=1e-2, cutoff=200)
    assert found.status == Status.UNCONVERGED
    assert found.spectrum[0] < 456_289 / 2 < 456_289 <= found.spectrum[0] + found.spectrum_error[0]
