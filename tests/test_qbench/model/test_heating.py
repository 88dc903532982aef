"""`heating_rate`, on every kind of system and through every entry point."""

import numpy as np
import pytest
import qutip

import comparisons
import qbench
import semiclassical
from tests.reference import FIG4, flags

LAB = {"omega_r": "2 MHz", "detuning": "-1.7 MHz", "rabi": "1 MHz", "coupling": "0.2 MHz", "tls_decay": "1 MHz"}


def by_qutip(system, cutoff=25):
    a = qutip.qeye(2) & qutip.destroy(cutoff)
    cold = system.replace(heating_rate=0)
    jumps = [*qbench.collapse_operators(cold, cutoff), *(system.heating_rate**0.5 * one for one in (a, a.dag()))]
    return qutip.expect(a.dag() * a, qutip.steadystate(qbench.hamiltonian(cold, cutoff), jumps))


@pytest.mark.parametrize(("damping", "status"), [(1e-3, "ok"), (0, "metastable")])
@pytest.mark.parametrize("as_model", [False, True])
def test_it_is_two_more_jumps(damping, status, as_model):
    system = FIG4.replace(damping=damping, n_th=0.1, heating_rate=5e-4)
    state = qbench.steady_state(system.as_model() if as_model else system)
    assert (state.n_lab, state.status) == (pytest.approx(by_qutip(system), rel=2e-6), status)


@pytest.mark.parametrize("method", ["exact", "qutip", "lamb-dicke"])
def test_alone_it_adds_so_many_quanta_per_unit_time(method):
    system = FIG4.replace(omega_r=2, coupling=0, damping=0, n_th=0.2, heating_rate=0.01)
    table = comparisons.compare_curves(system, [0, 30], method)
    assert list(table.n) == pytest.approx([0.2, 0.5], rel=2e-4)
    with pytest.raises(qbench.NoSteadyStateError, match="heating_rate"):
        qbench.steady_state(system)


@pytest.mark.parametrize("damping", [0, 1e-3])
def test_linear_theory_adds_it_to_the_rate_equation(damping):
    cold = FIG4.replace(omega_r=1.1, damping=damping, n_th=2)
    expected = semiclassical.steady_state(cold, "lamb-dicke")
    for system in (cold, cold.as_model()):
        state = semiclassical.steady_state(system.replace(heating_rate=1e-3), "lamb-dicke")
        assert state.n_f == pytest.approx(expected.n_f + 1e-3 / (expected.cooling_rate + damping))


@pytest.mark.parametrize("text", ["10 /s", "10 1/s", "10 quanta/s", "0.01 phonons/ms", "10 s^-1"])
def test_its_unit_has_no_two_pi(text):
    assert qbench.system_from(**LAB, heating_rate=text).heating_rate == pytest.approx(10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((text, "ambiguous") for text in ("10 Hz", "1 kHz", "10 rad/s", "2pi*10 /s")),
        (10, "bare number"),
        ("-1 /s", "negative"),
        ("1 K", "no unit for it"),
    ],
)
def test_a_value_that_could_be_misread_is_refused(text, cause):
    with pytest.raises(qbench.InvalidInputError, match=cause):
        qbench.system_from(**LAB, heating_rate=text)


def test_a_script_with_equal_jumps_has_one():
    a = qutip.destroy(6)
    model = qbench.from_qutip(a.dag() * a, [0.1 * a, 0.1 * a.dag()])
    assert (model.damping, model.heating_rate) == (0, pytest.approx(0.01))


def test_an_old_file_s_own_parameter_wins(tmp_path):
    path = tmp_path / "old.toml"
    path.write_text(
        'levels = ["g", "e"]\n[parameters]\nheating_rate = {}\n[coupling]\n"g,e" = 0.01\n'
        '[[jumps]]\nrate = "heating_rate"\noperator = { "e,g" = 1 }\n'
    )
    model = qbench.load_model(path, heating_rate=0.04).replace(heating_rate=0.09)
    assert (model.heating_rate, np.abs(model.jumps[0]).max()) == (0, pytest.approx(0.3))


def test_a_table_with_units_reads_back(run, tmp_path):
    given = [f"--{name.replace('_', '-')}={value}" for name, value in LAB.items()]
    first = run("solve", *given, "--heating-rate=2 /ms", "--method=lamb-dicke", "--format=csv")
    (tmp_path / "table.csv").write_text(first.stdout, encoding="utf-8")
    again = comparisons.run_sweep("table.csv", methods=["lamb-dicke"], workers=1)
    assert (again.heating_rate[0], again.n_f[0]) == pytest.approx((2000, float(first.rows[0]["n_f"])))


@pytest.mark.parametrize("command", ["solve", "evolve", "spectrum"])
def test_every_table_has_it(run, command):
    result = run(command, *flags(FIG4), "--heating-rate=1e-4", "--method=lamb-dicke", "--format=csv")
    assert result.rows[0]["heating_rate"] == "0.0001"


def test_a_column_that_earlier_releases_carried_is_still_carried():
    point = FIG4.parameters() | {"heating": 3.0, "linewidth_of_laser": 1.0}
    assert comparisons.run_sweep([point], methods=["lamb-dicke"], workers=1).heating[0] == 3
