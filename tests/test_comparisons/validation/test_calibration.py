"""A quick sample of the calibration, and its references against outside values."""

import numpy as np
import pytest

import qbench
from comparisons.report.formats import load_csv
from comparisons.validation import calibration
from comparisons.validation.calibration import draws, driven
from comparisons.validation.calibration.band import Band, Equation
from qbench.exact import spectrum
from qbench.exact.control import mesh, sizing
from qbench.exact.solvers import fock, wigner
from tests.reference import CURVE, FIG4, FLOQUET, RATES, ROOT, SPECTRA, STEADY, SYSTEMS

SEED = 1
SPECIAL = range(2, 3 * len(draws.SPECIAL), 3)


def ratios(row):
    return {name: value for name, value in row.items() if "true_over" in name}


@pytest.mark.parametrize("index", SPECIAL, ids=list(draws.SPECIAL))
def test_a_steady_state_on_each_special_value(index):
    row = calibration.steady_row(SEED, index)
    assert (row["status"], row["reference_solver"]) == ("ok", "independent")
    assert max(ratios(row).values()) <= 1


@pytest.mark.parametrize(("index", "kind"), [(14, "amplitude"), (10, "curve"), (32, "curve"), (3, "rate")])
def test_a_sample_of_each_kind(index, kind):
    found = ratios(*calibration.calibrate_one(SEED, index))
    assert f"{kind}_true_over_estimated" in found
    assert max(found.values()) <= 1


@pytest.mark.parametrize("index", [0, 4, 5, 6, 7])
def test_a_sample_of_the_random_models(index):
    row = calibration.model_row(SEED, index)
    assert (row["status"], row["reference_solver"]) == ("ok", "independent")
    assert max(ratios(row).values()) <= 1


@pytest.mark.parametrize("index", [2, 10], ids=["resonant", "a run that stalls"])
def test_a_sample_of_the_spectra(index):
    (row,) = calibration.calibrate_spectrum(SEED, index)
    assert row["spectrum_true_over_estimated"] <= 0.5


def test_the_exact_rate_at_one_of_its_zeros():
    """There its error is no share of the rate itself."""
    system, alpha = FIG4.replace(detuning=-0.4042, rabi=0.109, coupling=0.05, tls_decay=0.3976), 24.81156
    rate = qbench.cooling_rate(system, alpha)
    assert abs(rate.cooling_rate - driven.exact_rate(Equation.of(system), alpha, 8)) < rate.cooling_rate_error / 2


def test_the_calibration_sees_a_band_that_nothing_checks(monkeypatch):
    for module in (sizing, mesh):
        monkeypatch.setattr(module, "kept_harmonics", lambda estimate, radii, *_: np.full(len(radii), 4))
    monkeypatch.setattr(fock.FockSpace, "_truncation_drift", lambda space, state: np.zeros(space.cutoff))
    monkeypatch.setattr(wigner.Element, "truncation_flux", lambda element, *_: 0 * element.radii)
    assert calibration.summarise([calibration.steady_row(SEED, SPECIAL[0])], 1e3)["verdict"] == "fail"


def test_the_references_meet_outside_values():
    n_f, response, ground, excited = Band(Equation.of(SYSTEMS["fig4-100"]), 30).steady()
    expected = STEADY["fig4-100"]["n_f"], RATES[0.1][0], STEADY["fig4-100"]["sigma_z"]
    assert (n_f, 1 / response - FIG4.damping, excited - ground) == pytest.approx(expected, rel=2e-6)
    assert driven.floquet_rate(Equation.of(FIG4), 10, 30) == pytest.approx(FLOQUET[10][0], rel=1e-6)
    cold = SPECTRA["cold"]
    omega, values = np.array([pair for pair in zip(cold["omega"], cold["spectrum"], strict=True) if pair[0]]).T
    assert Band(Equation.of(cold["system"]), 30).spectrum(omega) == pytest.approx(values, rel=1e-5)
    band = Band(Equation.of(FIG4.replace(n_th=3)), 50)
    assert band.curve(3, 1, [50, 100]) == pytest.approx([CURVE[50], CURVE[100]], rel=1e-4)
    assert band.curve(3, 50, [6, 12]) == pytest.approx([CURVE[300], CURVE[600]], rel=1e-4)


@pytest.mark.parametrize(
    ("bad", "verdict"),
    [
        ({}, "pass"),
        *(({f"{kind}true_over_estimated": 1.2}, "fail") for kind in ("", "rate_", "amplitude_", "curve_", "floquet_")),
        ({"spectrum_true_over_estimated": 1.2}, "fail"),
        *(({f"{kind}true_over_estimated": np.nan}, "fail") for kind in ("", "rate_", "spectrum_", "floquet_")),
        *(({f"{kind}_status": "too-large"}, "fail") for kind in ("spectrum", "curve", "amplitude", "marching")),
        ({"curve_status": "ok"}, "fail"),
        ({"awkward_status": "ok", "awkward_warned": False, "awkward_true_over_estimated": 1.2}, "fail"),
        ({"awkward_status": "ok", "awkward_warned": True, "awkward_true_over_estimated": 0.1}, "fail"),
        ({"awkward_status": "not-applicable"}, "fail"),
        ({"status": "too-large"}, "fail"),
        ({"status": "no-steady-state"}, "pass"),
        ({"seconds": 21}, "fail"),
        ({"marching_status": "ok", "marching_true_over_estimated": 1.2}, "fail"),
    ],
)
def test_one_false_or_unchecked_error_bar_fails(bad, verdict):
    good = {
        "family": "plain",
        "status": "ok",
        "seconds": 19,
        "true_over_estimated": 0.1,
        "rate_true_over_estimated": 0.1,
        "statistics_true_over_estimated": 0.1,
    }
    assert calibration.summarise([good] * 9 + [good | bad], 1)["verdict"] == verdict


def test_the_calibration_fails_if_no_system_is_said_to_have_a_steady_state():
    assert calibration.summarise([{"family": "plain", "status": "not-unique"}] * 5, 1)["verdict"] == "fail"


def test_the_calibration_fails_if_every_spectrum_is_refused(monkeypatch):
    monkeypatch.setattr(spectrum, "_MAX_FREQUENCIES", 0)
    assert calibration.summarise(calibration.calibrate_hot_spectrum(SEED, 1), 1)["verdict"] == "fail"


def test_the_committed_calibration_holds_and_is_the_codes():
    rows = load_csv(ROOT / "results" / "calibration.csv")
    assert len(rows) == len(calibration.jobs()) >= 600
    unwarned = [row for row in rows if row["awkward_warned"].lower() != "true"]
    assert max(float(value) for row in unwarned for value in ratios(row).values() if value) <= 1
    assert [row["verdict"] for row in load_csv(ROOT / "results" / "calibration-summary.csv")] == ["pass", "pass"]
    now = calibration.steady_row(calibration.SEEDS[0], 1)
    assert (now["n_f"], now["n_f_error"]) == pytest.approx(
        (float(rows[1]["n_f"]), float(rows[1]["n_f_error"])), rel=0.1
    )


def test_a_model_too_hot_for_fock_space_is_checked_in_phase_space():
    (row,) = calibration.calibrate_hot_model(8147, 19)
    assert (row["status"], row["reference_solver"]) == ("ok", "wigner")
    assert row["true_over_estimated"] < 1


@pytest.mark.parametrize("index", range(4))
def test_a_sample_of_the_random_scripts(index):
    (row,) = calibration.calibrate_script(SEED, index)
    assert (row["script_status"], row["script_true_over_estimated"] <= 1) == ("ok", True)


@pytest.mark.parametrize("family", calibration.AWKWARD_FAMILIES)
def test_a_sample_of_the_awkward_families(family):
    (row,) = calibration.calibrate_awkward(family, SEED, 1)
    assert (row["family"], row["awkward_status"], row["awkward_true_over_estimated"] <= 1) == (family, "ok", True)


@pytest.mark.parametrize("index", [5, 9])
def test_a_sample_of_the_pairs_of_modes(index):
    (row,) = calibration.calibrate_two_modes(8147, index)
    assert (row["modes_status"], row["modes_true_over_estimated"] <= 1) == ("ok", True)


@pytest.mark.slow
@pytest.mark.parametrize(("index", "solver"), [(0, "wigner"), (1, "marching")])
def test_a_sample_of_the_hot_curves(index, solver):
    (row,) = calibration.calibrate_hot_curve(5806, index)
    assert (row["solver"], row["curve_status"], row["curve_true_over_estimated"] <= 1) == (solver, "ok", True)
