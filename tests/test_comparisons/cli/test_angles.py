"""A bare angle past π is probably in degrees."""

import math
import warnings

import pytest

import qbench
import semiclassical
from tests.reference import ROOT

FILE = ROOT / "tests/stored/model-1.toml"
OWN = {"splitting": 1, "strength": 0.1, "lifetime": 5, "damping": 1e-3}
ION = {"omega_r": "2 MHz", "decay": "20 MHz", "detuning": "-10 MHz", "rabi": "5 MHz"}
ION |= {"mass": "40 u", "wavelength": "397 nm"}
ENTRY_POINTS = {
    "laser": lambda angle: qbench.load_model("ion", **ION, angle=angle),
    "laser, replaced": lambda angle: qbench.load_model("ion", **ION).replace(angle=angle),
    "file": lambda angle: qbench.load_model(FILE, **OWN, angle=angle),
    "theory": semiclassical.sideband_rate,
}


@pytest.mark.parametrize("give", ENTRY_POINTS.values(), ids=ENTRY_POINTS)
def test_only_a_bare_angle_past_pi_is_warned_of(give):
    for angle in (5, "5", -3.2):
        with pytest.warns(UserWarning, match=f"write '{angle} deg'") as caught:
            give(angle)
        assert [one.filename for one in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        for angle in (3, math.pi, "5 rad", "270 deg", "3*pi/2"):
            give(angle)


def test_a_parameter_is_known_for_an_angle_by_its_default(tmp_path):
    (tmp_path / "tilt.toml").write_text(FILE.read_text("utf-8").replace("angle", "tilt"), "utf-8")
    with pytest.warns(UserWarning, match="tilt = 45 has no unit"):
        model = qbench.load_model(tmp_path / "tilt.toml", **OWN, tilt=45)
    assert model.values["tilt"] == 45
    with pytest.warns(UserWarning, match="tilt = 30 has no unit"):
        model.replace(tilt=30)
    with warnings.catch_warnings(action="error"):
        model.replace(lifetime=30).replace(tilt=6.0)


@pytest.mark.parametrize(("model", "inputs"), [("ion", ION), (FILE, OWN)])
@pytest.mark.parametrize(("angle", "count"), [("5", 1), ("315 deg", 0)])
def test_the_commands_warn_once(run, tmp_path, model, inputs, angle, count):
    inputs = inputs | {"angle": angle}
    (tmp_path / "points.csv").write_text(f"{','.join(inputs)}\n{','.join(map(str, inputs.values()))}\n")
    for command in (["solve", *(f"--set={name}={value}" for name, value in inputs.items())], ["sweep", "points.csv"]):
        result = run(*command, f"--model={model}", "--method=lamb-dicke")
        assert result.stderr.count("Warning: angle = ") == count, result.stderr
        assert result.exit_code == 0
