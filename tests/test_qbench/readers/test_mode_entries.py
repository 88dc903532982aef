"""Model files of version 2, whose entries hold the mode's operators."""

import pytest
import qutip

import comparisons
import qbench
from qbench import InvalidInputError, load_model
from tests import scripts
from tests.reference import ROOT
from tests.scripts import Space, both

STORED = ROOT / "tests" / "stored" / "model-2.toml"
WARM = {"detuning": -0.9, "rabi": 0.4, "coupling": 0.08, "decay": 0.4, "damping": 2e-4, "n_th": 60}


def test_the_stored_file_of_version_2():
    s = Space(2, 16)
    hamiltonian = s.n + 0.02 * s.n * (s.n - 1) + 0.1 * s.x + s[1, 1] * (0.91 + 0.06 * s.n + 0.04 * s.x)
    hamiltonian += both(s[1, 0] * (0.2 * s.kick(0.2) + 0.03j * s.a * s.kick(-0.2)))
    c_ops = [0.4**0.5 * s[0, 1] * s.kick(0.1), 0.05**0.5 * (s.a**2 + s[0, 1] / 2), *s.bath(0.1, 0.2)]
    expected = qutip.expect(s.n, qutip.steadystate(hamiltonian, c_ops))
    assert qbench.steady_state(load_model(STORED, damping=0.1, n_th=0.2)).n_lab == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(("name", "setting"), [("kerr", "kerr=2e-3"), ("dispersive", "shift=4e-3")])
def test_a_shipped_model_from_the_command_line(run, name, setting):
    settings = [f"--set={key}={value}" for key, value in WARM.items()]
    result = run("solve", f"--model={name}", f"--set={setting}", *settings, "--format=csv")
    exact, *theories = result.rows
    assert (result.exit_code, float(exact["n_lab"])) == (0, pytest.approx(scripts.VALUES[name]["values"]["n"][0]))
    assert all(row["status"] == "not-applicable" and "a term in a†" in row["message"] for row in theories)


def test_curves_and_sweeps_take_other_terms():
    settings = WARM | {"kerr": 2e-3, "damping": 1e-2}
    curve = comparisons.compare_curves(load_model("kerr", **settings | {"n_th": 1}), methods="exact")
    table = comparisons.run_sweep([settings | {"n_th": 1}], model="kerr", workers=1)
    assert (curve.n.iloc[0], curve.n.iloc[-1]) == pytest.approx((1, table.n_f[0]), rel=1e-3)


def test_a_metastable_row_has_its_lifetime(run, tmp_path):
    (tmp_path / "gain.toml").write_text('format_version = 2\n[[jumps]]\nrate = 0.02\noperator = { all = "a_dag**2" }')
    result = run("solve", "--model=gain.toml", "--damping=1", "--format=csv")
    row = result.rows[0]
    assert (result.exit_code, row["status"], 1e5 < float(row["lifetime"]) < 1e7) == (0, "metastable", True)


def test_version_1_keeps_the_names_of_the_operators_as_parameters(tmp_path):
    path = tmp_path / "old.toml"
    path.write_text('levels = ["g", "e"]\n[parameters]\nx = {}\na = {}\n[coupling]\n"g,e" = "x * a"')
    assert load_model(path, x=2, a=0.1).coupling[0, 1] == 0.2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format_version = 2", "format_version = 1", "needs? format_version = 2"),
        ("0.1 * x", "0.1 * a", "not Hermitian"),
        ("0.1 * x", "sqrt(n)", "argument of sqrt holds an operator"),
        ("0.1 * x", "1 / n", "divisor holds an operator"),
        ("0.1 * x", "x**0.5", "whole number"),
        ("0.1 * x", "(x**12)**12", "past the order"),
        ("kick(eta/2)", "kick(1j)", "must be real"),
        ("kick(eta/2)", "kick", "kick"),
        ('rate = "0.4"', 'rate = "0.4 * n"', "A rate must be a number"),
        ("eta = {", "n = {", "cannot be called 'n'"),
    ],
)
def test_bad_entries(tmp_path, old, new, cause):
    (tmp_path / "bad.toml").write_text(STORED.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InvalidInputError, match=cause):
        load_model(tmp_path / "bad.toml")
