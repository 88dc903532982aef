"""Other modes on the command line, in studies and in tables."""

import math

import numpy as np
import pytest

import comparisons
import qbench
import semiclassical
from comparisons.report.formats import load_csv
from qbench import InvalidInputError, Mode

DRIVE = ["--detuning=-0.9", "--rabi=0.4", "--coupling=0.1", "--tls-decay=0.6", "--damping=0.02", "--n-th=0.05"]
MODE = "--other-mode=omega=1.7,coupling=0.2,damping=0.03,n_th=0.02"
SYSTEM = qbench.System(
    detuning=-0.9,
    rabi=0.4,
    coupling=0.1,
    tls_decay=0.6,
    damping=0.02,
    n_th=0.05,
    other_modes=[Mode(omega=1.7, coupling=0.2, damping=0.03, n_th=0.02)],
)
LAB = {
    "omega_r": "2 MHz",
    "detuning": "-2 MHz",
    "rabi": "1 MHz",
    "coupling": "20 kHz",
    "t1": "160 ns",
    "quality": 1e6,
    "temperature": "1 K",
}
STUDY = """methods = ["lamb-dicke"]
[fixed]
omega_r = "2 MHz"
detuning = "-2 MHz"
rabi = "1 MHz"
coupling = "20 kHz"
t1 = "160 ns"
quality = 1e6
temperature = "1 K"
[axes]
omega_2 = ["3 MHz", "5 MHz"]
[[other_modes]]
coupling = "10 kHz"
quality = 1e5
heating_rate = "10 /s"
"""


def linear(system):
    state = semiclassical.steady_state(system, "lamb-dicke")
    return [one.n_f for one in (state, *state.other_modes)]


def test_solve_and_evolve_have_a_column_for_each_mode(run):
    rows = run("solve", *DRIVE, MODE, "--rtol=1e-3", "--format=csv").rows
    assert [row["status"] for row in rows] == ["ok", "ok", "ok", "not-applicable"]
    assert float(rows[2]["n_f_2"]) == linear(SYSTEM)[1]
    assert abs(float(rows[0]["n_f_2"]) - linear(SYSTEM)[1]) < 1e-3 > float(rows[0]["n_f_2_error"])
    assert (list(rows[0])[9], rows[0]["omega_2"]) == ("method", "1.7")
    rows = run("evolve", *DRIVE, MODE, "--time=0", "--time=5", "--format=csv").rows
    assert [float(row["n_2"]) for row in rows if row["time"] == "0.0" and row["n_2"]] == pytest.approx(
        [0.02, 0.02], rel=1e-4
    )
    assert run("rate", *DRIVE, MODE, "--method=floquet").exit_code == 0


def test_a_mode_shares_the_temperature_and_takes_a_quality():
    system = qbench.system_from(
        **LAB,
        other_modes=[Mode(omega="5 MHz", coupling="10 kHz", quality=1e5), {"omega": "7 MHz", "coupling": 0, "n_th": 3}],
    )
    first, second = system.other_modes
    bose = 1 / math.expm1(6.62607015e-34 * 5e6 / 1.380649e-23)
    assert (first.n_th, first.damping, second.n_th) == pytest.approx((bose, math.tau * 50, 3))
    assert linear(system.scaled())[:2] == pytest.approx(linear(system)[:2])


def test_a_study_sweeps_a_mode_and_its_table_reads_back(run, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    assert run("sweep", "study.toml", "--out=first.csv", "--workers=1").exit_code == 0
    assert run("sweep", "first.csv", "--out=second.csv", "--workers=1", "--method=lamb-dicke").exit_code == 0
    expected = linear(
        qbench.system_from(**LAB, omega_2="5 MHz", coupling_2="10 kHz", quality_2=1e5, heating_rate_2="10 /s")
    )
    for name in ("first.csv", "second.csv"):
        row = load_csv(tmp_path / name)[1]
        assert [float(row[column]) for column in ("n_f", "n_f_2", "omega_2_Hz")] == pytest.approx([*expected, 5e6])


def test_a_column_of_the_user_s_own_is_still_carried():
    point = SYSTEM.replace(other_modes=[]).parameters()
    table = comparisons.run_sweep([point | {"coupling_2": 7}], methods="lamb-dicke", carry="coupling_2", workers=1)
    assert (table.coupling_2[0], "n_f_2" in table) == (7, False)
    with pytest.raises(InvalidInputError, match="lacks its omega or its coupling"):
        comparisons.run_sweep([point | {"omega_2": 7}], workers=1)
    with pytest.raises(InvalidInputError, match="lacks its omega or its coupling"):
        comparisons.run_sweep([SYSTEM.parameters() | {"omega_3": 7}], workers=1)


def test_a_model_keeps_its_modes_through_replace_and_a_sweep():
    mode = Mode(omega=1.3, coupling=0.01 * np.eye(2, k=1), damping=1e-3, n_th=2)
    model = qbench.load_model("jaynes-cummings", coupling=0.02, decay=0.1, damping=1e-3, other_modes=[mode])
    rate = 1e-4 * 0.2 / (0.1**2 + 0.3**2)
    assert linear(model.replace(decay=0.2, n_th_2=5))[1] == pytest.approx(5e-3 / (1e-3 + rate))
    for given in (model.replace(decay=0.2), model.replace(decay=0.2).scaled()):
        table = comparisons.run_sweep([{"n_th_2": 5}], methods="lamb-dicke", model=given, workers=1)
        assert table.n_f_2[0] == pytest.approx(5e-3 / (1e-3 + rate))


def test_the_beam_s_modes_by_the_estimate_and_for_real(run):
    flags = *DRIVE[:4], "--damping=1e-4", "--n-th=1000", "--modes=high-stress", "--method=lamb-dicke", "--format=csv"
    assert "rests on the paper's estimate" in run("solve", *flags).rows[0]["message"]
    (row,) = run("solve", *flags, "--real-modes=2", "--convention=zero-point").rows
    found = [float(row[f"{name}_3"]) for name in ("omega", "coupling", "damping", "n_th")]
    assert found == pytest.approx([5, 0.1 / 5**0.5, 5e-4, 1 / (1.001**5 - 1)])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--other-mode=omega=2"], "Missing coupling_2"),
        (["--other-mode=omega=2,coupling=0.1,dampng=1"], "no field 'dampng'"),
        (["--other-mode=omega=2,coupling=0,1"], "give each name once"),
        (["--other-mode=omega=0,coupling=0.1"], "omega_2 = 0"),
        (["--other-mode=omega=2 MHz,coupling=0.1"], "has a unit"),
        (["--other-mode=omega=2,coupling=0.1,damping=1,quality=5"], "Drop one"),
        (["--other-mode=omega=2,coupling=0.1,n_th=-1"], "n_th_2 = -1"),
        ([MODE, "--modes=cantilever"], "Drop one"),
        (["--real-modes=2"], "needs --modes"),
        (["--modes=3:1", "--real-modes=2"], "at most 1"),
    ],
)
def test_bad_input_gets_its_cause(run, flags, cause):
    result = run("solve", *DRIVE, *flags)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_a_number_is_no_coupling_for_a_model(run):
    result = run("solve", "--model=jaynes-cummings", "--set=coupling=0.02", "--set=decay=0.1", MODE)
    assert (result.exit_code, "must be the matrix V" in result.stderr) == (2, True)
