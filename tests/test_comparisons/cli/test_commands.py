import json
import math
import re
import subprocess
import sys

import pytest
from matplotlib.image import imread

import comparisons
import qbench
import semiclassical
from comparisons.report import distributions, plots
from comparisons.report.formats import load_csv
from comparisons.sweep import plot
from comparisons.validation import checks
from qbench import system_from
from qbench.readers.laboratory import LabSystem
from tests.reference import CURVE, FIG4, FLOQUET, PLAIN, ROOT, STEADY, SYSTEMS, flags

WARM = FIG4.replace(n_th=3)
DEVICE = ["--omega-r=2 MHz", "--detuning=-1.7 MHz", "--rabi=1 MHz", "--coupling=20 kHz", "--t1=160 ns", "--quality=1e6"]


def test_solve_gives_a_row_for_each_method(run):
    result = run("solve", *flags(SYSTEMS["fig4-1000"]), "--format=csv")
    rows, expected = {row["method"]: row for row in result.rows}, STEADY["fig4-1000"]
    assert (result.exit_code, list(rows)) == (0, ["exact", "fokker-planck", "lamb-dicke", "bimodal"])
    assert {"status", "n_f", "n_f_error", "n_lab", "sigma_z", "cooling_rate", "message", "n_th"} < set(rows["exact"])
    assert float(rows["exact"]["n_f"]) == pytest.approx(expected["n_f"], rel=2e-6)
    assert float(rows["lamb-dicke"]["deviation"]) == pytest.approx(
        expected["lamb_dicke_n_f"] / expected["n_f"] - 1, rel=1e-4
    )


def test_only_named_methods_and_exact_decide_the_exit_status(run):
    lasing = flags(SYSTEMS["lasing"])
    result = run("solve", *lasing, "--format=json")
    linear = json.loads(result.stdout)[2]
    assert (result.exit_code, linear["status"], linear["n_f"]) == (0, "no-steady-state", None)
    assert run("solve", *lasing, "--method=lamb-dicke").exit_code == 1
    assert run("solve", *flags(PLAIN, coupling=0, damping=0)).exit_code == 1


@pytest.mark.parametrize(
    ("command", "size", "takes_it", "does_not"),
    [
        (["solve"], "cutoff = 30", "fock", "wigner"),
        (["solve"], "cutoff = 30", "qutip", "bimodal"),
        (["solve"], "band = 9", "exact", "qutip"),
        (["evolve", "--time=1"], "cutoff = 30", "exact", "lamb-dicke"),
        (["spectrum", "--omega=1"], "cutoff = 30", "exact", "wigner"),
        (["spectrum", "--omega=1"], "cutoff = 30", "fock", "lamb-dicke"),
    ],
)
def test_a_method_names_the_size_that_it_does_not_use(run, command, size, takes_it, does_not):
    chosen = f"--{size.replace(' ', '')}", f"--method={takes_it}", f"--method={does_not}"
    rows = run(*command, *flags(PLAIN, n_th=0.5), *chosen, "--format=csv").rows
    assert [f"does not use {size}" in row["message"] for row in rows] == [False, True]


def test_a_fixed_cutoff_keeps_its_value(run):
    row = run("solve", *flags(PLAIN, coupling=0, n_th=50), "--cutoff=10", "--format=csv").rows[0]
    assert (row["status"], float(row["n_f"])) == ("unconverged", pytest.approx(4.34, abs=0.01))


@pytest.mark.parametrize(
    ("command", "flag", "named"),
    [
        ("solve", "--damping=-1", "damping = -1"),
        ("solve", "--n-th=nan", "n_th = 'nan'"),
        ("solve", "--rabi=inf", "rabi = 'inf'"),
        ("solve", "--omega-r=0", "omega_r = 0"),
        ("solve", "--method=magic", "method = 'magic'"),
        ("solve", "--rtol=0", "rtol = 0"),
        ("solve", "--cutoff=1", "cutoff = 1"),
        ("solve", "--max-memory=-1", "max_memory = -1"),
        ("solve", "--plot=figure.doc", "figure.doc"),
        ("solve", "--modes=drum", "beam = 'drum'"),
        ("solve", "--modes=3:1:2", "3:1:2"),
        ("solve", "--modes=1e-300:1", "1e-300:1"),
        ("solve", "--modes=2:1e300", "2:1e+300"),
        ("solve", "--coupling=2 kHz", "has a unit"),
        ("rate", "--alpha=-1", "alpha = -1"),
        ("rate", "--method=fock", "method = 'fock'"),
        ("evolve", "--time=-1", "time = -1"),
        ("evolve", "--time=1 ms", "has a unit"),
        ("evolve", "--n-initial=-2", "n_initial = -2"),
        ("optimize", "--objective=joy", "objective = 'joy'"),
    ],
)
def test_bad_input_exits_with_2(run, command, flag, named):
    result = run(command, *flags(PLAIN), flag)
    assert (result.exit_code, result.stdout) == (2, "")
    assert named in result.stderr


def test_units_are_echoed_and_give_kelvin_and_seconds(run):
    result = run("solve", *DEVICE, "--temperature=1 K", "--method=lamb-dicke", "--format=json")
    (row,) = json.loads(result.stdout)
    assert "ω/2π" in result.stderr
    assert "ω/2π" in run("solve", "--help").stdout
    assert 1 / math.expm1(4.799243073e-11 * 2e6 / row["final_temperature_K"]) == pytest.approx(row["n_f"])
    assert row["cooling_time_s"] == pytest.approx(1 / (row["cooling_rate"] + 4 * math.pi))


def test_the_terminal_shows_values_with_their_units(run):
    result = run("solve", *DEVICE, "--temperature=1 K", "--method=lamb-dicke")
    assert result.stderr.count("\n") == 1
    assert "detuning = -1.7 MHz" in result.stderr
    shown = dict(re.findall(r"^(\w+) +(.*?) *$", result.stdout, re.MULTILINE))
    # 536.4921/s, 0.0229363 K and 0.0018213 s
    assert [shown[name] for name in ("cooling_rate", "final_temperature", "cooling_time")] == [
        "85.3854 Hz",
        "22.9363 mK",
        "1.8213 ms",
    ]
    assert " 1 ms " in run("evolve", *DEVICE, "--time=1e-3 s", "--method=lamb-dicke").stdout


def test_csv_gains_columns_in_hertz_after_its_released_ones(run):
    (row,) = run("rate", *DEVICE, "--alpha=33", "--method=floquet", "--format=csv").rows
    assert list(row)[9:16] == [
        "method",
        "alpha",
        "cooling_rate",
        "cooling_rate_error",
        "deviation",
        "status",
        "message",
    ]
    assert (float(row["detuning_Hz"]), float(row["detuning"])) == pytest.approx((-1.7e6, -1.7e6 * math.tau))
    assert float(row["cooling_rate_Hz"]) == pytest.approx(float(row["cooling_rate"]) / math.tau)


@pytest.mark.parametrize("case", ["fig5", "room-temperature", "doppler"])
def test_default_amplitudes_begin_linear_and_hold_the_thermal_one(case):
    table = comparisons.compare_rates(SYSTEMS[case], methods="floquet")
    assert table.cooling_rate[0] == pytest.approx(STEADY[case]["lamb_dicke_rate"], rel=0.01)
    assert SYSTEMS[case].n_th ** 0.5 in list(table.alpha)


def test_the_distributions_of_a_curve_are_told_apart():
    system = system_from(**dict(flag[2:].replace("-r", "_r").split("=") for flag in DEVICE), n_th=100)
    curves = {"lamb-dicke": semiclassical.evolve(system, [0, 2e-3, 1], "lamb-dicke")}
    left, right = plots.curve_figure(system, curves, distributions.of_curves(system, curves)).axes
    assert len({line.get_color() for line in right.lines}) == 3
    assert [text.get_text() for text in right.get_legend().texts[:3]] == ["$t$ = 0 s", "$t$ = 2 ms", "$t$ = 1 s"]
    assert left.get_xlabel() == "time $t$ (s)"


def test_a_sweeps_plot_is_in_hertz_with_its_legend_outside():
    rows = [
        {"rabi": math.tau * hertz, "n_f": 1, "method": "exact", "status": "ok", "rate_unit": "rad/s"}
        for hertz in (1e6, 2e6)
    ]
    figure = plot.figure(rows, ["rabi"])
    figure.draw_without_rendering()
    (axis,), (legend,) = figure.axes, figure.legends
    assert (axis.get_xlabel(), list(axis.lines[0].get_xdata())) == ("rabi (MHz)", [1, 2])
    assert not legend.get_window_extent().overlaps(axis.get_window_extent())


def test_higher_modes_reduce_the_rate_and_warn(run):
    weak = flags(SYSTEMS["fig5"], rabi=0.001, n_th=1000)
    plain, reduced = (
        run("solve", *weak, *more, "--method=lamb-dicke", "--format=csv").rows[0] for more in ([], ["--modes=2:1"])
    )
    assert float(reduced["cooling_rate"]) / float(plain["cooling_rate"]) == pytest.approx(math.exp(-2.5), rel=1e-4)
    assert "past 1/(βη²) = 400" in reduced["message"]


def test_higher_modes_that_leave_no_drive_are_not_applicable(run):
    result = run("solve", *flags(SYSTEMS["fig5"], n_th=1e6), "--modes=high-stress", "--format=csv")
    assert (result.exit_code, {row["status"] for row in result.rows}) == (1, {"not-applicable"})
    assert "multiply Ω² by 0," in result.rows[0]["message"]


@pytest.mark.parametrize(
    ("system", "thermal"),
    [
        (SYSTEMS["lasing"], False),
        (SYSTEMS["fig5"], False),
        (PLAIN.replace(detuning=0.8, coupling=1e-4, damping=1e-10, n_th=0), False),
        (SYSTEMS["fig4-100"], True),
        (PLAIN.replace(rabi=0, coupling=2, n_th=0.1), True),
    ],
    ids=["lasing", "bimodal", "narrow ring", "cold", "displaced"],
)
def test_a_temperature_says_when_the_state_is_not_thermal(system, thermal):
    table = comparisons.compare(LabSystem(**system.parameters()), ["exact", "fokker-planck"], 1e-4)
    assert ["not thermal" not in message for message in table.message] == [thermal] * 2


def test_rate(run, tmp_path):
    result = run("rate", *flags(FIG4), "--alpha=10", "--format=csv", "--plot=rate.png")
    assert [row["method"] for row in result.rows] == ["exact", "floquet"]
    assert [float(row["cooling_rate"]) for row in result.rows] == pytest.approx([FLOQUET[10][0]] * 2, rel=0.03)
    assert imread(tmp_path / "rate.png").std() > 0


def test_evolve_chooses_a_range_that_covers_the_cooling(run, tmp_path):
    result = run("evolve", *flags(WARM), "--format=csv", "--plot=curve.pdf", "--distribution=w.csv")
    n = [float(row["n"]) for row in result.rows if row["method"] == "exact"]
    assert (n[0], n[-1]) == pytest.approx((3, qbench.steady_state(WARM).n_f), rel=0.01)
    assert (tmp_path / "curve.pdf").read_bytes().startswith(b"%PDF")
    assert float(load_csv(tmp_path / "w.csv")[0]["wigner"]) == pytest.approx(1 / (3.5 * math.pi), rel=1e-3)


def test_time_to_reach(run):
    row = run("evolve", *flags(WARM), f"--reach={CURVE[300]}", "--method=exact", "--format=csv").rows[0]
    assert float(row["time"]) == pytest.approx(300, abs=0.05)
    with pytest.raises(qbench.NotApplicableError, match="not passed"):
        comparisons.time_to_reach(WARM, 0.001)


def test_solve_draws_distributions(run, tmp_path):
    assert run("solve", *flags(PLAIN), "--plot=deep/w.png").exit_code == 0
    assert imread(tmp_path / "deep/w.png").std() > 0


def test_an_unwritable_path_is_an_error_without_traceback(run, tmp_path):
    (tmp_path / "file").touch()
    result = run("validate", "--out=file/below")
    assert result.exit_code == 2
    assert "file" in result.stderr


def test_compare_judges_any_function():
    def no_cooling(system):
        return system.n_th

    table = comparisons.compare(SYSTEMS["fig4-100"], [no_cooling]).set_index("method")
    assert table.deviation["no_cooling"] == pytest.approx(100 / STEADY["fig4-100"]["n_f"] - 1, rel=1e-5)


def test_a_light_command_loads_nothing_heavy():
    code = (
        "import sys; from comparisons.cli import app; app(sys.argv[1:], standalone_mode=False);"
        "print({'qutip', 'scipy', 'pandas', 'matplotlib', 'pint', 'distributed'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", code, "solve", *flags(PLAIN), "--method=lamb-dicke", "--format=json"]
    assert subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout.split()[-1] == b"set()"


def test_a_flag_without_effect_says_so(run, tmp_path, monkeypatch):
    (tmp_path / "points.csv").write_text("detuning,rabi,coupling,tls_decay\n-1,0.1,0.01,0.1\n")
    monkeypatch.setattr(checks, "jobs", lambda full, jobs=checks.jobs: jobs(full)[:1])
    for *arguments, flag in (
        ("validate", "--tolerance=0.1"),
        ("solve", *flags(PLAIN), "--method=lamb-dicke", "--convention=zero-point"),
        ("sweep", "points.csv", "--method=lamb-dicke", "--wait=3"),
    ):
        result = run(*arguments, flag)
        assert (result.exit_code, f"{flag.replace('=', ' ')}" in result.stderr, "no effect" in result.stderr) == (
            0,
            True,
            True,
        )
