"""Curves and spectra by marching, and curves in windows of time."""

import numpy as np
import pytest

import qbench
import semiclassical
from comparisons.validation.calibration.hot_curves import by_projecting_the_generator
from qbench.exact.control import propagation, shift_invert_curve, spacings
from qbench.exact.linalg.finite_differences import Radii
from qbench.model.limits import Cost
from tests.reference import FIG4, MODELS, STEADY

WARM = FIG4.replace(coupling=0.03, damping=1e-4, n_th=500)
CASES = {
    "cooling": WARM,
    "lasing": WARM.replace(detuning=0.866, damping=2e-4, n_th=200),
    "three levels": MODELS["spin-one-crossover"].replace(n_th=300, damping=3e-5),
}


def test_the_stencils_conserve_and_integrate():
    grid = Radii(0.2 + 0.1 * np.tanh(np.linspace(0, 3, 80)) ** 2)
    r = grid.radii
    gaussian = np.exp(-(r**2) / 9)
    assert grid.areas @ gaussian == pytest.approx(9 * np.pi, rel=1e-7)
    assert grid.laplacian @ gaussian == pytest.approx(4 * (r**2 / 9 - 1) / 9 * gaussian, abs=1e-5)
    assert np.abs(np.r_[grid.areas @ grid.divergence, grid.areas @ grid.laplacian]).max() < 1e-11


def test_a_marched_spectrum_meets_the_direct_solver():
    marched, direct = (qbench.displacement_spectrum(WARM, [-1.0001, 0.7], method) for method in ("marching", "wigner"))
    assert np.all(np.abs(marched.spectrum - direct.spectrum) <= marched.spectrum_error + direct.spectrum_error)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_marching_meets_the_direct_solver(case):
    system = CASES[case]
    times = np.array([0, 3, 100, 3e3, 5e4])
    n, error = by_projecting_the_generator(system, times, system.n_th, 1e-4)
    for method in ("marching", "wigner"):
        curve = qbench.evolve(system, times, method)
        assert np.all(np.abs(curve.n - n) <= curve.n_error + error)
    omega = [-1, 0, 0.7, 1, 1.0003]
    for spectrum in (qbench.displacement_spectrum, qbench.emission_spectrum):
        marched, direct = (spectrum(system, omega, method) for method in ("marching", "wigner"))
        assert np.all(np.abs(marched.spectrum - direct.spectrum) <= marched.spectrum_error + direct.spectrum_error)


def test_a_hot_curve_ends_on_the_reference_and_holds_its_distribution():
    system = FIG4.replace(n_th=1e4)
    curve = qbench.evolve(system, [1e6, 3e7])
    assert "marching" in curve.message
    assert abs(curve.n[1] - STEADY["fig4-10000"]["n_f"]) <= curve.n_error[1]
    assert curve.levels[:, 1] @ [1, -1] == pytest.approx(STEADY["fig4-10000"]["sigma_z"], abs=1e-4)
    r = np.linspace(0, 450, 4001)
    assert np.trapezoid(2 * np.pi * r**3 * curve.wigner[0](r), r) - 0.5 == pytest.approx(curve.n_lab[0], rel=1e-3)


def test_the_error_bar_sees_radii_that_are_too_few(monkeypatch):
    monkeypatch.setattr(spacings, "_POINTS_AN_ELEMENT", 1.5)
    monkeypatch.setattr(spacings, "_LEAST_POINTS", 12)
    with pytest.raises(qbench.UnconvergedError):
        qbench.evolve(WARM, [3e3, 5e4], "marching")


def test_the_overlap_sees_a_ringing_that_is_left_out(monkeypatch):
    def none(curve, harmonic, times, slow):
        return np.zeros(slow.shape), np.zeros(len(times))

    system = WARM.replace(coupling=0.1, n_th=16, damping=1e-3)
    monkeypatch.setattr(propagation, "seconds", lambda *_: Cost(1e9, 0).require(qbench.Limits(), "It"))
    assert qbench.evolve(system, [50], "wigner", rtol=5e-5).status == "ok"
    monkeypatch.setattr(shift_invert_curve._Curve, "ringing", none)
    with pytest.raises(qbench.UnconvergedError):
        qbench.evolve(system, [50], "wigner", rtol=5e-5)


@pytest.mark.slow
def test_a_hundred_thousand_quanta():
    system = FIG4.replace(n_th=1e5)
    times = np.array([1e4, 1e6, 1e8])
    curve, state = qbench.evolve(system, times), qbench.steady_state(system)
    assert abs(curve.n[-1] - state.n_f) <= curve.n_error[-1]
    assert curve.n == pytest.approx(semiclassical.evolve(system, times).n, rel=1e-3)
    omega = 1 + system.damping * np.array([-3, 0, 1])
    expected = semiclassical.displacement_spectrum(system, omega).spectrum
    assert qbench.displacement_spectrum(system, omega).spectrum == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    "values",
    [
        {"detuning": 0.45, "rabi": 0.365, "coupling": 0.0115, "tls_decay": 0.244, "damping": 5.3e-6, "n_th": 4600},
        {"detuning": -1.545, "rabi": 1.416, "coupling": 0.00145, "tls_decay": 1.842, "damping": 5.4e-9, "n_th": 1e5},
    ],
)
def test_the_error_bar_holds_what_the_iteration_leaves_in_a_far_wing(values):
    system = qbench.System(**values)
    marched = qbench.displacement_spectrum(system, [-0.3], "marching")
    assert (
        abs(marched.spectrum - qbench.displacement_spectrum(system, [-0.3], "wigner", 1e-6).spectrum)
        <= marched.spectrum_error
    )


def test_a_line_that_is_too_narrow_for_a_float_is_refused():
    system = qbench.System(detuning=-4.6, rabi=0.18, coupling=1e-5, tls_decay=5.5, damping=1e-16, n_th=1e6)
    with pytest.raises(qbench.UnconvergedError, match="rounding leaves"):
        qbench.displacement_spectrum(system, [1])
