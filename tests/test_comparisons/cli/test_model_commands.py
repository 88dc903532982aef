"""Every command with a model."""

import pandas as pd
import pytest

import comparisons
import qbench
from tests.reference import MODELS, ROOT, WIDER

COLD = WIDER["eit-cold"]
DRIVE = {"detuning": 2, "probe": 0.3, "pump": 3.45, "decay": 1, "coupling": 0.05}
EIT = ["--model=eit", *(f"--set={name}={value}" for name, value in DRIVE.items()), "--damping=1e-5", "--n-th=2"]
SATURATED = WIDER["jaynes-cummings-saturated"]["n_f"]
JC = ["--model=jaynes-cummings", "--set=coupling=0.02", "--set=decay=0.1", "--damping=2e-5"]
STORED = ROOT / "tests" / "stored" / "model-1.toml"


def test_solve_gives_each_level(run):
    result = run("solve", *EIT, "--format=csv", "--plot=w.png")
    row = result.rows[0]
    assert (result.exit_code, row["model"], "sigma_z" in row) == (0, "eit", False)
    found = [float(row[name]) for name in ("n_f", "population_g", "population_r", "population_e")]
    assert found == pytest.approx([COLD["n_f"], *COLD["levels"]])
    assert float(result.rows[2]["cooling_rate"]) == pytest.approx(COLD["lamb_dicke_rate"])


def test_rate_and_evolve(run):
    exact, floquet = run("rate", *EIT, "--alpha=4", "--format=csv", "--plot=r.png").rows
    assert float(exact["cooling_rate"]) == pytest.approx(float(floquet["cooling_rate"]), rel=0.02)
    rows = run("evolve", *EIT, "--method=exact", "--format=csv", "--plot=e.png").rows
    assert [float(rows[-1][name]) for name in ("n", "population_r")] == pytest.approx(
        [COLD["n_f"], COLD["levels"][1]], rel=2e-4
    )


def test_optimize_finds_the_best_tuning(run):
    """The bright state meets the red sideband at pump² + probe² = 4 ω_r (ω_r + detuning)."""
    device = ["--omega-r=1 MHz", "--quality=1e7", "--n-th=3", "--model=eit"]
    settings = [f"--set={one}" for one in ("detuning=3 MHz", "probe=0.2 MHz", "decay=0.3 MHz", "coupling=5 kHz")]
    result = run("optimize", *device, *settings, "--bounds=pump=3 MHz:5 MHz", "--format=csv")
    assert float(result.rows[0]["pump_Hz"]) == pytest.approx(1e6 * (16 - 0.04) ** 0.5, rel=1e-3)
    assert (result.exit_code, "Best drive: pump = 3.99" in result.stderr) == (0, True)


def test_the_list_of_models(run, tmp_path):
    listed = {row["model"] for row in run("models", "--format=csv").rows}
    assert listed >= {"eit", "spin-one", "jaynes-cummings", "transverse", "two-spins", "cavity", "kerr", "dispersive"}
    assert "dephasing" in run("models").stdout
    (tmp_path / "mine.toml").write_text(run("models", "eit").stdout, encoding="utf-8")
    assert float(run("solve", "--model=mine.toml", *EIT[1:], "--format=csv").rows[0]["n_f"]) == pytest.approx(
        COLD["n_f"]
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve", *EIT, "--rabi=1"], "belongs to the paper's model"),
        (["solve", *EIT, "--set=prbe=1"], "Did you mean probe"),
        (["solve", *EIT, "--set=probe=1"], "each name once"),
        (["solve", *EIT, "--set=n_th=1"], "Both --n-th and --set"),
        (["solve", *EIT, "--modes=cantilever"], "--modes"),
        (["solve", "--model=eit"], "Missing detuning, probe"),
        (["solve", "--set=probe=1"], "not a parameter"),
        (["optimize", *EIT], "no default bounds"),
        (["optimize", *EIT, "--bounds=pump=1"], "like 'pump=1 MHz:3 MHz'"),
        (["optimize", *EIT, "--bounds=decay=-1:1"], "not negative"),
    ],
)
def test_bad_flags(run, arguments, cause):
    result = run(*arguments)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_a_study_with_units_reads_back(run, tmp_path):
    """The file's parameters are a time, an angle and frequencies, and the model lies beside the study."""
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "tilted.toml").write_bytes(STORED.read_bytes())
    fixed = {"omega_r": "2 MHz", "splitting": "2 MHz", "strength": "20 kHz", "temperature": "0.1 mK", "quality": 1e4}
    lines = ['model = "tilted.toml"', "[fixed]", *(f"{name} = {value!r}" for name, value in fixed.items()), "[axes]"]
    lines += ['lifetime = { start = "1 us", stop = "2 us", points = 2 }', 'noise = [0, "5 kHz"]']
    (tmp_path / "work" / "study.toml").write_text("\n".join(lines))
    assert run("sweep", "work/study.toml", "--out=a.csv", "--workers=1", "--plot=map.png").exit_code == 0
    first, again = pd.read_csv("a.csv"), comparisons.run_sweep("a.csv", workers=1)
    last = qbench.steady_state(qbench.load_model(STORED, **fixed, lifetime="2 us", noise="5 kHz"))
    assert (first.n_f[3], first.population_up[3], first.noise_Hz[3]) == pytest.approx((last.n_f, last.levels[1], 5e3))
    assert list(again.n_f) == pytest.approx(list(first.n_f), rel=1e-12)
    assert run("score", "a.csv", "--tolerance=1e-5").exit_code == 0
    # The journal must not serve the old answers for a changed model.
    (tmp_path / "work" / "tilted.toml").write_text(
        STORED.read_text(encoding="utf-8").replace('"1 / life', '"2 / life'), encoding="utf-8"
    )
    assert run("sweep", "work/study.toml", "--out=a.csv", "--workers=1").exit_code == 0
    assert pd.read_csv("a.csv").n_f[2] == pytest.approx(first.n_f[0])


def test_a_table_with_settings(run, tmp_path):
    (tmp_path / "t.csv").write_text(f"n_th,damping,n_f\n2000,2e-5,{SATURATED}\n2000,2e-5,{1.1 * SATURATED}\n")
    result = run("score", "t.csv", *JC[:3], "--format=csv")
    assert [row["verdict"] for row in result.rows] == ["pass", "fail"]
    assert "detuning = 0, pump = 0" in result.stderr
    assert "so does the file" in run("score", "t.csv", *JC[:3], "--set=quality=5").stderr
    assert "give --model" in run("score", "t.csv").stderr


@pytest.mark.parametrize(
    ("column", "cause"),
    [("pmup", "Did you mean pump"), ("rabi", "no parameter of jaynes"), ("Ramsey [us]", "could set")],
)
def test_no_column_of_a_model_is_dropped_in_silence(column, cause):
    with pytest.raises(qbench.InvalidInputError, match=cause):
        comparisons.run_sweep([{"coupling": 0.02, "decay": 0.1, column: 1}], model="jaynes-cummings")


def test_a_model_in_hand_is_swept_and_judged():
    model = MODELS["jaynes-cummings-saturated"]
    table = comparisons.run_sweep([{"n_th": 2000}, {"n_th": -1}], model=model.replace(n_th=1), workers=1)
    assert (table.n_f[0], table.status[1]) == (pytest.approx(SATURATED), "invalid-input")
    assert "sigma_z" not in table
    assert comparisons.compare(model, lambda model: 2 * SATURATED).deviation[1] == pytest.approx(1)
    with pytest.raises(AssertionError, match="1 of 1"):
        comparisons.assert_matches_exact(lambda model: model.n_th, 0.1, model)


@pytest.mark.parametrize("name", ["=mine.toml", "+mine.toml", "@mine.toml"])
def test_a_model_whose_name_looks_like_a_formula_reads_back(run, tmp_path, name):
    (tmp_path / name).write_bytes(STORED.read_bytes())
    (tmp_path / "points.csv").write_text("splitting,strength,lifetime,damping,ANGLE [DEG]\n1,0.02,5,1e-3,30\n")
    assert run("sweep", "points.csv", f"--model={name}", "--method=lamb-dicke", "--out=first.csv").exit_code == 0
    assert run("sweep", "first.csv", "--method=lamb-dicke", "--out=second.csv").exit_code == 0
    first, second = (pd.read_csv(tmp_path / f"{table}.csv").iloc[0] for table in ("first", "second"))
    assert (first.model, first.angle) == (f"'{name}", pytest.approx(0.5235987756))
    assert (second.model, second.n_f) == (first.model, first.n_f)


def test_a_table_says_its_start_and_its_units(run, tmp_path):
    flags = [f"--model={STORED}", "--omega-r=2 MHz", "--quality=1e4", "--n-th=3", "--method=lamb-dicke", "--format=csv"]
    flags += [f"--set={one}" for one in ("splitting=2 MHz", "strength=20 kHz", "lifetime=1 us")]
    for question in ("--time=1 us", "--reach=1"):
        (row,) = run("evolve", *flags, question, "--n-initial=7").rows
        assert [row[name] for name in ("n_initial", "initial_level", "time_unit")] == ["7.0", "down", "s"]
    (row,) = run("spectrum", *flags, "--omega=2 MHz").rows
    assert (row["spectrum_unit"], row["angle_unit"], float(row["angle"])) == ("1/Hz", "rad", pytest.approx(0.785398163))


def test_a_parameter_that_is_older_than_a_column_of_its_name(tmp_path):
    (tmp_path / "old.toml").write_text(STORED.read_text("utf-8").replace("strength", "g2_lab"), "utf-8")
    model = qbench.load_model(tmp_path / "old.toml", splitting=1, g2_lab=0.01, lifetime=5, damping=1e-3, n_th=1)
    row = comparisons.compare(model, "lamb-dicke").iloc[0]
    assert (row.g2_lab, row.qbench_g2_lab) == (0.01, pytest.approx(2, rel=1e-4))
