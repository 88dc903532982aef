"""The shipped atoms, and what a file may say of recoil and of a trapper's own numbers."""

import pickle

import numpy as np
import pytest
from scipy import constants

import comparisons
import qbench
from comparisons.validation.calibration import atoms
from qbench.model.recoil import PATTERNS, Recoil
from qbench.readers.catalogue import model_text
from tests import scripts
from tests.reference import ROOT

DRIVE = {"detuning": -1, "rabi": 0.3, "decay": 0.2}
LAB = {"omega_r": "1.2 MHz", "detuning": "-1.2 MHz", "rabi": "0.2 MHz", "decay": "50 kHz"}
LIGHT = {"mass": "40 u", "wavelength": "729 nm", "angle": "45 deg"}
EXTENT = (constants.hbar / (2 * 40 * constants.atomic_mass * 2 * np.pi * 1.2e6)) ** 0.5


@pytest.mark.parametrize("name", scripts.IONS)
def test_the_command_line_meets_the_scripts(run, name):
    heating = ["--heating-rate=1e-4"] if name == "ion_heated" else []
    settings = [f"--set={key}={value}" for key, value in scripts.IONS[name].items()]
    (row,) = run("solve", "--model=ion", *settings, *heating, "--method=exact", "--format=csv").rows
    values = scripts.VALUES[name]["values"]
    found = float(row["n_lab"]), float(row["population_e"])
    assert found == pytest.approx((*values["n"], *values["excited"]), rel=2e-6)
    assert (row["status"], bool(row["lifetime"])) == (("metastable", True) if heating else ("ok", False))
    assert float(row["cooling_time"]) == pytest.approx(1 / float(row["cooling_rate"]))


@pytest.mark.parametrize(("pattern", "xi"), [("dipole-across", 2 / 5), ("dipole-along", 1 / 5), ("isotropic", 1 / 3)])
def test_one_photon_adds_its_recoil(pattern, xi):
    """However hard the kick, which takes more directions than any fixed rule would have."""
    ion = qbench.load_model("ion", detuning=0, rabi=0, decay=1, eta=0, eta_recoil=1.5, pattern=pattern)
    excited = scripts.qutip.basis([2, 4], [1, 0])
    assert qbench.evolve(ion, [25], initial_state=excited).n[0] == pytest.approx(xi * 1.5**2, rel=1e-4)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(("eta", "cutoff"), [(0.01, 10), (0.1, 500), (1, 100)])
def test_the_sum_over_directions_meets_its_bound(pattern, eta, cutoff):
    recoil = Recoil(eta, pattern)
    z = np.linspace(0, 4 * eta * cutoff**0.5, 50)
    sums = [
        np.cos(np.outer(z, u)) @ weights
        for u, weights in map(recoil.directions, (recoil.enough_directions(cutoff, 1e-8), 200))
    ]
    assert np.abs(sums[0] - sums[1]).max() < 1e-8 * recoil.mean_square + 1e-13


def test_eta_from_a_mass_and_a_wavelength():
    ion = qbench.load_model("ion", **LAB, **LIGHT)
    wavenumber = 2 * np.pi / 729e-9
    assert (ion.values["eta"], ion.values["eta_recoil"]) == pytest.approx(np.array([0.5**0.5, 1]) * wavenumber * EXTENT)
    quenched = qbench.load_model("ion", **LAB, **LIGHT | {"angle": "90 deg"}, recoil_wavelength="393 nm")
    assert (quenched.values["eta"], quenched.values["eta_recoil"]) == pytest.approx((0, 2 * np.pi / 393e-9 * EXTENT))
    assert qbench.load_model("ion", **LAB, **LIGHT, eta_recoil=0).values["eta_recoil"] == 0


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        (LAB | LIGHT | {"heating_rate": "10 Hz"}, "ambiguous"),
        (LAB | LIGHT | {"eta": 0.1}, "η is given twice"),
        (LAB | LIGHT | {"eta_recoil": 0.1, "recoil_wavelength": "393 nm"}, "η is given twice"),
        (LAB | {"eta": 0.1, "angle": "45 deg"}, "η is given twice"),
        (LAB | {"eta": 0.1, "pattern": "dipole"}, "pattern = 'dipole' is unknown: it must be one of dipole-across"),
        (LAB | LIGHT | {"mass": 40}, "mass = 40 needs a unit"),
        (LAB | LIGHT | {"mass": "40 nm"}, "no unit for it"),
        (LAB | LIGHT | {"mass": "0 u"}, "positive"),
        (LAB | LIGHT | {"angle": 45}, "radians"),
        (LAB | {"mass": "40 u"}, "Missing wavelength"),
        (DRIVE | LIGHT, "omega_r needs its unit"),
        (DRIVE, "Missing eta"),
    ],
)
def test_bad_input_gets_its_cause(inputs, cause):
    with pytest.raises(qbench.InvalidInputError, match=cause):
        qbench.load_model("ion", **inputs)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('pattern = "pattern"', 'pattern = "sideways"', "pattern = 'sideways' is unknown"),
        (', pattern = "pattern"', "", "lacks pattern"),
        ('eta = "eta_recoil"', 'eta = "eta_recoil * pattern"', "cannot be part of an expression"),
        ('default = "eta"', 'default = "etta"', "Did you mean eta"),
        ('default = "eta"', 'default = "2 * eta_recoil"', "is not a parameter"),
        ('photon = "emitted"', 'photon = "absorbed"', "One parameter must have"),
        ('["-2.5 * omega_r - 2 * decay", ', "[", "must be two"),
    ],
)
def test_a_bad_file_gets_its_cause(tmp_path, old, new, cause):
    (tmp_path / "ion.toml").write_text(model_text("ion").replace(old, new), encoding="utf-8")
    with pytest.raises(qbench.InvalidInputError, match=cause):
        qbench.load_model(tmp_path / "ion.toml", **DRIVE, eta=0.1)


def test_a_default_follows_its_expression_until_it_is_given():
    ion = pickle.loads(pickle.dumps(qbench.load_model("ion", **DRIVE, eta=0.1)))
    assert ion.replace(eta=0.2).values["eta_recoil"] == 0.2
    assert ion.replace(eta_recoil=0.3).replace(eta=0.2, pattern="isotropic").values["eta_recoil"] == 0.3
    table = comparisons.run_sweep([{"eta": 0.05}], model=ion, methods=["lamb-dicke"], workers=1)
    assert table.eta_recoil[0] == 0.05


def test_a_study_over_masses_and_patterns_reads_back(run, tmp_path):
    fixed = "\n".join(f'{name} = "{value}"' for name, value in (LAB | {"wavelength": "729 nm"}).items())
    axes = 'mass = { start = "40 u", stop = "160 u", points = 2 }\npattern = ["isotropic", "dipole-along"]'
    study = f'model = "ion"\nmethods = ["lamb-dicke"]\n[fixed]\n{fixed}\nheating_rate = "10 /s"\n[axes]\n{axes}'
    (tmp_path / "study.toml").write_text(study, encoding="utf-8")
    first = comparisons.run_sweep("study.toml", "first.csv", workers=1)
    assert list(first.eta) == pytest.approx(2 * np.pi / 729e-9 * EXTENT * np.array([1, 1, 0.5, 0.5]))
    again = comparisons.run_sweep("first.csv", methods=["lamb-dicke"], workers=1)
    assert list(again.n_f) == pytest.approx(list(first.n_f), rel=1e-9)


def test_qutip_is_handed_every_direction():
    ion = qbench.load_model("ion", **scripts.IONS["ion_sideband"])
    state = scripts.qutip.steadystate(qbench.hamiltonian(ion, 12), qbench.collapse_operators(ion, 12))
    number = scripts.qutip.qeye(2) & scripts.qutip.num(12)
    assert [scripts.qutip.expect(number, state)] == pytest.approx(scripts.VALUES["ion_sideband"]["values"]["n"])


@pytest.mark.parametrize("default", ["2 * eta", "eta * 2", "0.1 + eta"])
def test_a_default_may_begin_with_a_number(tmp_path, default):
    (tmp_path / "ion.toml").write_text(
        model_text("ion").replace('default = "eta"', f'default = "{default}"'), encoding="utf-8"
    )
    assert qbench.load_model(tmp_path / "ion.toml", **DRIVE, eta=0.1).parameters()["eta_recoil"] == 0.2


def test_the_stored_atom():
    values = {"detuning": -1, "rabi": 0.1, "decay": 0.2, "eta": 0.1, "eta_recoil": 0.2, "pattern": "dipole-along"}
    state = qbench.steady_state(qbench.load_model(ROOT / "tests" / "stored" / "model-2-atom.toml"))
    assert state.n_f == pytest.approx(atoms.plain_occupation("ion", values, 12)[0], rel=2e-6)
