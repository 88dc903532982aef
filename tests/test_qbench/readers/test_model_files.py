"""Model files: those that ship, their units, and files that are wrong or hostile."""

import pickle

import numpy as np
import pytest

from qbench import InvalidInputError, TooLargeError, load_model, steady_state
from tests.reference import MODELS, ROOT

EIT = {"detuning": 2, "probe": 0.3, "pump": 3.45, "decay": 1, "coupling": 0.05}
SHIPPED = {
    "eit-cold": ("eit", EIT),
    "spin-one-crossover": ("spin-one", {"detuning": -0.5, "rabi": 1, "decay": 0.3, "coupling": 0.02}),
    "one-atom-laser": ("jaynes-cummings", {"coupling": 0.05, "decay": 0.02, "pump": 0.5}),
    "three-phonon": ("transverse", {"splitting": 3, "coupling": 0.1, "decay": 0.2}),
    "two-spins": (
        "two-spins",
        {"detuning_1": -0.866, "detuning_2": -0.9, "coupling_1": 0.05, "coupling_2": 0.03, "rabi": 0.5, "decay": 0.5},
    ),
    "cavity-limit-cycle": ("cavity", {"detuning": -0.43, "drive": 0.1, "decay": 0.3, "coupling": 0.72}),
}
STORED = ROOT / "tests" / "stored" / "model-1.toml"
LAB = {"omega_r": "2 MHz", "splitting": "2 MHz", "strength": "20 kHz", "lifetime": "1 us"}


@pytest.fixture
def edited(tmp_path):
    def load(old, new, **values):
        text = STORED.read_text(encoding="utf-8")
        assert old in text
        (tmp_path / "mine.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
        return load_model(tmp_path / "mine.toml", **LAB | values)

    return load


@pytest.mark.parametrize("case", SHIPPED)
def test_a_shipped_model_has_the_reference_matrices(case):
    model, expected = load_model(SHIPPED[case][0], **SHIPPED[case][1]), MODELS[case]
    operators = [model.hamiltonian, model.coupling, *(jump for jump in model.jumps if jump.any())]
    assert np.array(operators) == pytest.approx(
        np.array([expected.hamiltonian, expected.coupling, *expected.jumps]), abs=1e-15
    )


def test_a_stored_file_of_version_1():
    model = load_model(STORED, **LAB, angle="60 deg", temperature="1 mK", quality=1e5)
    strength, omega = 4e4 * np.pi, 4e6 * np.pi
    assert model.hamiltonian == pytest.approx(np.array([[0, 0.01j * omega], [-0.01j * omega, omega]]))
    assert model.coupling == pytest.approx(strength * np.array([[0, 3**0.5 / 2], [3**0.5 / 2, 0.5]]))
    assert np.array(model.jumps) == pytest.approx(np.array([[[0, 1e3], [0, 0]], np.zeros((2, 2))]))
    assert (model.damping, model.n_th) == pytest.approx((omega / 1e5, 9.926), rel=1e-4)
    assert (model.levels, model.initial_level, model.has_units) == (("down", "up"), "down", True)


def test_units_only_rescale():
    bare = load_model("eit", **EIT, damping=1e-5, n_th=2)
    lab = load_model(
        "eit", **{name: f"{value} MHz" for name, value in EIT.items()}, omega_r="1 MHz", quality=1e5, n_th=2
    )
    one, other = steady_state(bare), steady_state(lab)
    assert (other.n_f, other.cooling_rate) == pytest.approx((one.n_f, 2e6 * np.pi * one.cooling_rate))


def test_replace_works_the_matrices_out_again():
    model = pickle.loads(pickle.dumps(load_model(STORED, **LAB)))
    for change in ({"noise": "1 kHz"}, {"noise": 2e3 * np.pi}):
        assert model.replace(**change).jumps[1][1, 1] ** 2 == pytest.approx(4e3 * np.pi)
    assert model.replace(lifetime=4e-6).jumps[0][0, 1] == pytest.approx(500)
    with pytest.raises(InvalidInputError, match="Did you mean lifetime"):
        model.replace(lifetme=1)
    with pytest.raises(InvalidInputError, match="no unit for it"):
        model.replace(lifetime="1 MHz")


def test_a_ladder_that_is_cut_too_short_says_so():
    values = {"detuning": -1, "decay": 0.5, "coupling": 0.005, "damping": 1e-5}
    assert "ladder ends at level 3" in steady_state(load_model("cavity", drive=0.6, **values)).message
    assert "ladder" not in steady_state(load_model("cavity", drive=0.1, **values)).message


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"strength": 0.1}, "comes out as a bare number, and must be a frequency"),
        ({"lifetime": "1 MHz"}, "comes out as a time, and must be a frequency"),
        ({"angle": "1 MHz"}, "argument of (sin|cos) is a frequency"),
        ({"lifetime": "-1 us"}, "rate must be real and not negative"),
        ({"lifetime": 0}, "divides by zero"),
        ({"strenght": "1 kHz"}, "Did you mean strength"),
        ({"strength": None}, "Missing strength"),
        ({"strength": "3 K"}, "no unit for it"),
        ({"omega_r": None}, "omega_r has no default"),
        ({"damping": 1e-3}, "is a bare number"),
        ({"t1": "1 us"}, "not a parameter"),
    ],
)
def test_bad_values(values, cause):
    with pytest.raises(InvalidInputError, match=cause):
        load_model(STORED, **LAB | values)


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("splittng", "Did you mean splitting"),
        ("splitting * strength", "a frequency to the power 2"),
        ("splitting + 1", "adds a frequency to a bare number"),
        ("1j * splitting", "not Hermitian"),
        ("splitting * 9**9**9**9", "overflows"),
        ("splitting * exp(1e9)", "overflows"),
        ("splitting * " + "9" * 400, "overflows"),
        ("splitting^2", r"Write a power with \*\*"),
        ("__import__('os').getcwd()", "more than arithmetic"),
        ("splitting.real", "more than arithmetic"),
        ("open(splitting)", "not a function"),
        ("[splitting] * 10**9", "more than arithmetic"),
        ("splitting; 1", "no expression"),
        pytest.param("(" * 400 + "splitting" + ")" * 400, "nests", id="brackets"),
        pytest.param("-" * 900 + "splitting", "nests", id="signs"),
        pytest.param("(" * 5000 + "1" + ")" * 5000, "longer than", id="long"),
    ],
)
def test_bad_expressions(edited, expression, cause):
    with pytest.raises(InvalidInputError, match=cause):
        edited('"up,up" = "splitting"', f'"up,up" = "{expression}"\n"down,down" = "0 * splitting"')


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"up,up" = "splitting"', '"up,upp" = "splitting"', "Did you mean up"),
        ('"up,up" = "splitting"', '"up" = "splitting"', "must name two levels"),
        ('"up,up" = "splitting"', '"up,up" = "splitting"\n"up, up" = 0', "given twice"),
        ('"up,up" = "splitting"', '"up,up" = "splitting"\n"up,down" = 0', "Each implies the other"),
        ('"up,up" = "splitting"', '"up,up" = "omega_r"', "No entry uses the parameter splitting"),
        ('"up,up" = "splitting"', '"up,up" = true', "give a number"),
        ("[hamiltonian]", "[hamiltonain]", "Did you mean hamiltonian"),
        ("rate = ", "rat = ", "Did you mean rate"),
        ("default = 0", "defualt = 0", "Did you mean default"),
        ("angle = {", "lambda = {", "'lambda': that is a reserved word of Python"),
        ("angle = {", "n_th = {", "cannot be called 'n_th'"),
        ("format_version = 1", "format_version = 3", "Upgrade qbench"),
        ('["down", "up"]', '["down", "down"]', "distinct names"),
        pytest.param("format_version = 1", "x = " + "[" * 5000 + "]" * 5000, "too deep", id="nested"),
        ("[coupling]", "[coupling", "not valid TOML"),
    ],
)
def test_bad_files(edited, old, new, cause):
    with pytest.raises(InvalidInputError, match=cause):
        edited(old, new)


def test_too_many_levels_and_a_missing_file(edited, tmp_path):
    with pytest.raises(TooLargeError, match="49 levels"):
        edited('["down", "up"]', str(list(map(str, range(49)))))
    with pytest.raises(InvalidInputError, match="Did you mean spin-one"):
        load_model("spin_one")
    with pytest.raises(InvalidInputError, match="no such file"):
        load_model(tmp_path / "absent.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    (tmp_path / "m.toml").write_text(STORED.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert np.array_equal(load_model(tmp_path / "m.toml", **LAB).coupling, load_model(STORED, **LAB).coupling)


def test_a_version_in_quotes_is_read_as_in_a_study(tmp_path):
    text = (ROOT / "qbench" / "readers" / "shipped" / "jaynes-cummings.toml").read_text("utf-8")
    (tmp_path / "model.toml").write_text(text.replace("format_version = 1", 'format_version = "1"'), "utf-8")
    assert len(load_model(tmp_path / "model.toml", coupling=0.02, decay=0.1).levels) == 2


@pytest.mark.parametrize("root", ["sqrt(-1)", "sqrt(1/-1)", "(1/-1)**0.5", "sqrt(-1 * -1 * -1)", "sqrt(1j/(-1j))"])
def test_the_root_of_minus_one_is_i_however_it_is_reached(edited, root):
    model = edited('"up,up" = "strength * cos(angle)"', f'"up,up" = "strength * {root}"')
    assert model.coupling[1, 1] == pytest.approx(1j * 2 * np.pi * 20e3)


@pytest.mark.parametrize(
    ("text", "radians"),
    [
        ("pi/2", np.pi / 2),
        ("-3*pi/4", -0.75 * np.pi),
        ("π/3 rad", np.pi / 3),
        ("30°", np.pi / 6),
        ("45 DEG", np.pi / 4),
    ],
)
def test_an_angle_as_people_type_it(text, radians):
    bare = {"splitting": 1, "strength": 0.1, "lifetime": 5}
    for values in (bare, LAB):
        assert load_model(STORED, **values, angle=text).parameters()["angle"] == pytest.approx(radians, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *((f"20 {unit}", "logarithmic") for unit in ("dB", "dBm", "Np", "octave", "decade", "Hz/dB", "dB/s")),
        ("0,5", "decimal point"),
        ("n/a", "finite number"),
        ("1/3", "calculation"),
        ("5 K", "no unit for it"),
        ("2 fine_structure_constant", "no unit for it"),
    ],
)
def test_a_value_that_cannot_be_read_gets_its_own_cause(text, cause):
    bare = {"splitting": 1, "strength": 0.1, "lifetime": 5}
    with pytest.raises(InvalidInputError, match=f"angle = .*{cause}"):
        load_model(STORED, **bare, angle=text)
    with pytest.raises(InvalidInputError, match=cause):
        load_model(STORED, **bare).replace(angle=text)
