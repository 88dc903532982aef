import dataclasses
import math

import pint
import pytest

import qbench
from qbench import InvalidInputError, System, system_from
from tests.reference import PLAIN

DEVICE = {"omega_r": "2 MHz", "detuning": "-1.7 MHz", "rabi": "1 MHz", "coupling": "20 kHz", "tls_decay": "1 MHz"}


@pytest.mark.parametrize(
    ("name", "value", "rule"),
    [
        *((name, -1.5, "negative") for name in ("tls_decay", "tls_dephasing", "n_tls", "damping", "n_th")),
        ("omega_r", 0, "positive"),
        ("rabi", math.nan, "finite"),
        ("detuning", math.inf, "finite"),
        ("coupling", "0.1", "real number"),
        ("coupling", 1e200, "out of range"),
    ],
)
def test_bad_parameter_is_named_with_its_value_and_rule(name, value, rule):
    with pytest.raises(InvalidInputError, match=rule) as error:
        PLAIN.replace(**{name: value})
    assert name in str(error.value)
    assert str(value) in str(error.value)


def test_system_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        PLAIN.rabi = 1


def test_room_temperature_occupation():
    system = system_from(**DEVICE | {"omega_r": "1 MHz"}, temperature="300 K")
    assert round(system.n_th) == 6_250_985
    assert system.n_tls == 0
    assert system.temperature_at(system.n_th) == pytest.approx(300)


@pytest.mark.parametrize(
    "text",
    [
        *("2 MHz", "2MHz", "2000 kHz", "2e6 Hz", "2pi*2 MHz", "2π × 2 MHz", "2*pi*2 MHz", "2 MHz * 2pi", "2 megahertz"),
        *("2pi*2e6 rad/s", "12566370.61435917 rad/s", "12566370.61435917 1/s", "12.56637061435917/us"),
        *("12566370.61435917 s^-1", "12.56637061435917 1/µs", "8.271335393847717 neV"),
        pint.UnitRegistry().Quantity(2, "MHz"),
        pint.UnitRegistry().Quantity(4e6 * math.pi, "rad/s"),
        pint.UnitRegistry().Quantity(4e6 * math.pi, "1/s"),
    ],
    ids=str,
)
def test_spellings_of_one_frequency(text):
    assert system_from(**DEVICE | {"rabi": text}).rabi == pytest.approx(2 * math.pi * 2e6, rel=1e-12)


@pytest.mark.parametrize("text", ["-2pi*2 MHz", "2π × −2 MHz", "−2 MHz"])
def test_negative_frequency(text):
    assert system_from(**DEVICE | {"detuning": text}).detuning == pytest.approx(-2 * math.pi * 2e6)


def test_a_device_in_three_spellings_has_one_occupation():
    bare = {"omega_r": 2, "detuning": -1.7, "rabi": 1, "coupling": 0.02, "tls_decay": 1}
    angular = {name: f"{2e6 * math.pi * value!r} rad/s" for name, value in bare.items()}
    n_f = [qbench.steady_state(system_from(**given, quality=1e6, n_th=500)).n_f for given in (DEVICE, angular, bare)]
    assert n_f == pytest.approx([n_f[0]] * 3, rel=1e-9)


def test_lifetimes_set_the_rates():
    system = system_from(**DEVICE | {"tls_decay": None}, t1="2 us", t2="1 us", n_tls=0.5, temperature="20 degC")
    assert (system.tls_decay, system.tls_dephasing) == pytest.approx((0.25e6, 0.75e6))
    assert system.temperature_at(system.n_th) == pytest.approx(293.15)
    assert system_from(**DEVICE | {"tls_decay": None}, t1="0.7 us", t2="1400 ns").tls_dephasing == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rabi": 0.5}, "bare number"),
        ({"n_th": 1, "temperature": "4 K"}, "Both n_th"),
        ({"damping": "1 Hz", "quality": 1e6}, "Both damping"),
        ({"t1": "1 us"}, "Both tls_decay"),
        ({"tls_decay": None, "t1": "1 us", "t2": "2.1 us"}, "exceeds 2 T1"),
        ({"temperature": 4}, "needs a unit"),
        ({"temperature": "-4 K"}, "negative"),
        ({"omega_r": None}, "omega_r has no default"),
        ({"rabi": "1 K"}, "no unit for it"),
        ({"rabi": "1 mhz"}, "letter case"),
        ({"rabi": "1,5 MHz"}, "decimal point"),
        ({"rabi": "9**9**9 Hz"}, "a calculation"),
        ({"n_th": "3 Hz"}, "bare number"),
        ({"dampng": 1}, "Did you mean damping"),
    ],
)
def test_refused_inputs(changes, cause):
    with pytest.raises(InvalidInputError, match=cause):
        system_from(**DEVICE | changes)


def test_only_a_system_with_units_has_a_temperature():
    assert type(system_from(**PLAIN.parameters())) is System
    assert type(system_from(**DEVICE).scaled()) is System
