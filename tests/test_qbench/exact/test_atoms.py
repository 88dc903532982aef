"""The exact questions for an atom."""

import re

import numpy as np
import pytest
import qutip
from scipy.special import eval_genlaguerre

import comparisons
import qbench
import semiclassical
from comparisons.validation.calibration import atoms
from tests import scripts

SIDEBAND = qbench.load_model("ion", **scripts.IONS["ion_sideband"])
HEATED = qbench.load_model("ion", **scripts.IONS["ion_heated"])


@pytest.mark.slow
def test_the_hot_curve():
    curve = qbench.evolve(SIDEBAND, [0, 300, 1000, 3000], rtol=1e-3, n_initial=20)
    values = scripts.VALUES["ion_cooling_hot"]["values"]
    assert curve.n_lab == pytest.approx(values["n"], rel=2e-3)
    assert curve.levels[1] == pytest.approx(values["excited"], abs=2e-3 * max(values["excited"]))


@pytest.mark.slow
def test_a_strongly_heated_ion_is_metastable():
    state = qbench.steady_state(HEATED.replace(heating_rate=1e-3))
    assert (state.status, round(state.n_f, 4), state.lifetime > 1e12) == ("metastable", 0.4913, True)


def test_a_curve_confirms_the_lifetime():
    """The lifetime is that of a first passage. Past the barrier the drift is faint, so up to half diffuse back."""
    ion = qbench.load_model("ion", detuning=-1, rabi=0.2, decay=0.2, eta=0.7, eta_recoil=0, heating_rate=8e-3)
    state = qbench.steady_state(ion, rtol=1e-3)
    curve = qbench.evolve(ion, [600, 800], rtol=1e-2, n_initial=0)
    inside = [wigner.populations[: round(3.67 / 0.7**2) + 1].sum() for wigner in curve.wigner]
    assert state.status == "metastable"
    assert 0.5 < np.log(inside[0] / inside[1]) / 200 * state.lifetime < 1


@pytest.mark.parametrize(
    ("eta", "rabi", "decay", "heating_rate"), [(-0.2553, 0.1, 0.46, 1.5e-5), (0.078, 0.02, 0.077, 0)]
)
def test_the_error_bar_holds_the_longest_steps_of_a_recoil(eta, rabi, decay, heating_rate):
    """Two solutions that drop the same steps agree with each other."""
    values = {"detuning": -1, "rabi": rabi, "decay": decay, "eta": eta, "eta_recoil": abs(eta), "pattern": "isotropic"}
    values["heating_rate"] = heating_rate
    state = qbench.steady_state(qbench.load_model("ion", **values))
    assert abs(state.n_f - atoms.plain_occupation("ion", values, 16)[0]) <= state.n_f_error + 1e-12


@pytest.mark.parametrize("evolve", [qbench.evolve, semiclassical.evolve])
def test_a_curve_says_what_is_trapped_above_a_zero_of_the_sideband(evolve):
    eta, start = 0.5, 3
    zero = np.flatnonzero(eval_genlaguerre(np.arange(50), 1, eta**2) < 0)[0]
    ion = qbench.load_model("ion", detuning=-1, rabi=0.02, decay=0.05, eta=eta)
    share, quanta = re.search(
        r"share of (.*)% of the start is trapped .* n = (\d+)", evolve(ion, [1], rtol=1e-3, n_initial=start).message
    ).groups()
    assert abs(int(quanta) - zero) <= 1
    assert float(share) / 100 == pytest.approx((start / (start + 1)) ** zero, rel=0.35)


def test_a_broad_line_traps_nothing():
    ion = qbench.load_model("ion", detuning=-3, rabi=1, decay=6, eta=0.4)
    assert "trapped" not in semiclassical.evolve(ion, [1], n_initial=100).message


def test_the_fluorescence_is_the_rate_of_decays(run):
    settings = [f"--set={name}={value}" for name, value in scripts.IONS["ion_sideband"].items()]
    rows = run("evolve", "--model=ion", *settings, "--n-initial=3", "--time=10", "--method=exact", "--format=csv").rows
    excited = scripts.VALUES["ion_cooling"]["values"]["excited"][1]
    assert abs(float(rows[0]["fluorescence"]) - 0.2 * excited) <= float(rows[0]["fluorescence_error"]) < 1e-5


@pytest.mark.slow
def test_the_rate_is_that_of_a_coherent_state_in_the_laboratory():
    """By plain QuTiP, without the moving frame."""
    values = {"detuning": -1.5, "rabi": 0.6, "decay": 3, "eta": 0.1, "eta_recoil": 0.05}
    script = scripts.ion(36, **values)
    times = 2 * np.pi * (1 + np.arange(32) / 16)
    start = qutip.basis(2, 0) & qutip.coherent(36, 3)
    jumps = script.c_ops
    options = {"rtol": 1e-10, "atol": 1e-12, "matrix_form": True}
    a = qutip.qeye(2) & qutip.destroy(36)
    number, mean = qutip.mesolve(script.H, start, [0, *times], jumps, e_ops=[a.dag() * a, a], options=options).expect
    alpha = np.abs(np.mean(mean[1:] * np.exp(1j * times)))
    expected = -np.diff(number[1:].reshape(2, -1).mean(axis=1))[0] / (2 * np.pi) / alpha**2
    assert qbench.cooling_rate(qbench.load_model("ion", **values), alpha).cooling_rate == pytest.approx(
        expected, rel=3e-3
    )


def test_a_tweezer_that_scrambles_the_phase_is_left_to_floquet():
    tweezer = qbench.load_model("tweezer", detuning=-1, rabi=0.1, decay=0.1, eta=0.2, omega_e=1.1)
    table = comparisons.compare_rates(tweezer, [5])
    assert list(table.status) == ["not-applicable", "ok"]
    assert "scrambles its phase" in table.message[0]


def test_the_best_drive_of_a_broad_line_is_half_its_width_to_the_red():
    ion = qbench.load_model("ion", detuning=-1, rabi=0.05, decay=3, eta=0.02, eta_recoil=0)
    best = comparisons.optimize(ion, bounds={"detuning": (-4, -0.5)}).iloc[0]
    assert (best.detuning, best.n_f) == pytest.approx((-np.hypot(1, 1.5), (np.hypot(1, 1.5) - 1) / 2), rel=3e-3)


def test_the_error_bar_holds_a_faint_fluorescence():
    assert atoms.atom_row(5806, 17)["atom_true_over_estimated"] < 0.5
