"""Peaks against shapes that are known in closed form, and `qbench spectrum` as a user runs it."""

import math

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.optimize import curve_fit

import comparisons
from comparisons.report.formats import load_csv
from comparisons.tables import peaks
from qbench import Spectrum, load_model
from qbench.distributions.frequency_grid import resolving_grid
from tests.reference import SPECTRA, flags

COLD = SPECTRA["cold"]
DEVICE = [
    "--omega-r=1 MHz",
    "--detuning=-866.0254037844 kHz",
    "--rabi=0.5 MHz",
    "--coupling=0.1 MHz",
    "--tls-decay=0.5 MHz",
    "--quality=1000",
    "--n-th=1",
]


def lorentzian(omega, centre, width, area):
    return area * width / ((omega - centre) ** 2 + width**2 / 4)


def sampled(*lines):
    def shape(omega):
        return sum(lorentzian(omega, *line) for line in lines)

    omega = resolving_grid(shape, [1], 1e-4, 2)
    variance = sum(line[2] for line in lines)
    return Spectrum(
        method="", omega=omega, spectrum=shape(omega), spectrum_error=1e-7 * shape(omega), variance=variance, n_f=0
    )


@pytest.mark.parametrize("width", [1e-4, 1e-11])
def test_a_lorentzian_is_read_within_the_errors(width):
    for peak, area in zip(peaks.sidebands(sampled((-1.0003, width, 2), (1.0003, width, 3))), (2, 3), strict=True):
        assert np.all(np.abs(np.subtract(peak.values, (1.0003, width, area, area))) <= peak.errors)
        assert np.all(np.array(peak.errors) <= 2e-4 * np.array([1, width, area, area]))


def test_a_fit_misses_a_pedestal_as_an_experiments_would():
    lines = (1, 1e-4, 1), (1.0002, 5e-3, 2)
    omega = np.linspace(0.8, 1.2, 100_001)
    fitted = curve_fit(lorentzian, omega, sum(lorentzian(omega, *line) for line in lines), lines[0])[0]
    lower, upper = peaks.sidebands(sampled(*lines))
    assert lower is None
    assert (upper.values.fitted_area, upper.values.area) == pytest.approx((fitted[2], 3), rel=1e-3)


def test_values_have_the_promised_columns(run):
    result = run("spectrum", *flags(COLD["system"]), *(f"--omega={w}" for w in COLD["omega"]), "--format=csv")
    assert list(result.rows[0])[9:16] == [
        "method",
        "omega",
        "spectrum",
        "spectrum_error",
        "deviation",
        "status",
        "message",
    ]
    assert [row["method"] for row in result.rows[:3]] == ["exact", "fokker-planck", "lamb-dicke"]
    assert [float(row["spectrum"]) for row in result.rows[::3]] == pytest.approx(COLD["spectrum"], rel=1e-4)


def test_a_device_gets_its_peaks_in_hertz(run, tmp_path):
    result = run("spectrum", *DEVICE, "--peaks=peaks.csv", "--plot=line.png")
    assert (result.exit_code, imread(tmp_path / "line.png").std() > 0) == (0, True)
    assert "kHz" in result.stdout
    lower, upper = load_csv(tmp_path / "peaks.csv")[:2]
    assert float(upper["peak_centre_Hz"]) == pytest.approx(1e6, rel=1e-3)
    assert float(lower["peak_area"]) + float(upper["peak_area"]) == pytest.approx(COLD["variance"], rel=1e-3)
    assert float(lower["n_f_from_asymmetry"]) == pytest.approx(COLD["n_f"], rel=0.03)


def test_a_range_with_units(run):
    rows = run("spectrum", *DEVICE, "--omega=990 kHz:1 MHz:2", "--method=exact", "--format=csv").rows
    assert [float(row["omega_Hz"]) for row in rows] == [990e3, 1e6]
    assert [float(row["spectrum"]) * math.tau * 1e6 for row in rows] == pytest.approx(COLD["spectrum"][3:5], rel=1e-4)


def test_past_the_limits_the_theory_still_answers(run):
    result = run("spectrum", *flags(COLD["system"], n_th=1e7), "--format=csv")
    assert (result.exit_code, result.rows[0]["status"]) == (1, "too-large")
    assert "fokker-planck" in result.rows[0]["message"]
    assert {row["status"] for row in result.rows[1:]} == {"ok"}


def test_the_fluorescence_has_a_sideband_on_either_side():
    found = comparisons.compare_peaks(
        COLD["system"].replace(coupling=0.03, n_th=2), ["exact", "lamb-dicke"], of="emission"
    )
    narrow = found[found.peak_width < 0.01].peak_centre
    assert [min(abs(narrow - side)) for side in (-1, 1)] == pytest.approx([0, 0], abs=2e-3)
    assert found.status.iloc[-1] == "not-applicable"


def test_the_ground_state_has_one_sideband():
    found = comparisons.compare_peaks(COLD["system"].replace(coupling=0, n_th=0), "exact")
    assert found.status.tolist() == ["not-applicable", "ok"]
    assert found.n_f_from_fit[1] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        (["--of=light"], "of = 'light'"),
        (["--omega=1:2"], "FROM:TO:COUNT"),
        (["--omega=1:2:99999999999"], "100,000"),
        (["--omega=nan"], "omega"),
        (["--omega=1 MHz"], "unit"),
        (["--omega=1", "--peaks=p.csv"], "--peaks"),
        (["--method=bimodal"], "method = 'bimodal'"),
    ],
)
def test_bad_input_names_its_cause(run, given, named):
    result = run("spectrum", *flags(COLD["system"]), *given)
    assert (result.exit_code, named in result.stderr) == (2, True)


def test_a_normal_mode_doublet_is_not_passed_off_as_one_peak():
    model = load_model("jaynes-cummings", coupling=0.02, decay=0.01, damping=1e-3)
    upper = comparisons.compare_peaks(model, "exact").iloc[1]
    other = float(upper.message.split("see also ")[1].rstrip("."))
    assert sorted([upper.peak_centre, other]) == pytest.approx([0.98, 1.02], abs=1e-3)


def test_a_cutoff_that_clips_marks_every_peak():
    assert set(comparisons.compare_peaks(COLD["system"], "exact", cutoff=4).status) == {"unconverged"}
