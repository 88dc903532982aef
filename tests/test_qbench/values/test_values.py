"""Every public function takes its numbers through one conversion."""

import math
from datetime import timedelta

import numpy as np
import pandas as pd
import pint
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import comparisons
import qbench
import semiclassical
from qbench import InvalidInputError, system_from
from qbench.values import quantities
from tests.reference import PLAIN

Q = pint.UnitRegistry().Quantity
INPUTS = {"omega_r": "2 MHz", "detuning": "-1.7 MHz", "rabi": "1 MHz", "coupling": "20 kHz", "quality": 1e6}
DEVICE = system_from(**INPUTS, t1="160 ns", n_th=2)


def forms(number, text):
    """One value, whose bare number is in SI, in every form that users have it."""
    single = [number, np.array(number), text, Q(text)]
    return [*single, *([one] for one in single), pd.Series([number]), pd.Series([text]), Q(text) * np.ones(1)]


@pytest.mark.parametrize(("t1", "seconds"), [("1/MHz", 1e-6 / math.tau), ("2 MHz^-1", 2e-6 / math.tau), ("1 us", 1e-6)])
def test_hertz_in_a_denominator(t1, seconds):
    assert system_from(**INPUTS, t1=t1).tls_decay == pytest.approx(1 / seconds)


@pytest.mark.parametrize("unit", ["cps", "Bq", "baud", "count/s", "pi/s", "bit/s"])
def test_a_unit_that_does_not_say_whether_it_counts_cycles_is_refused(unit):
    with pytest.raises(InvalidInputError, match="no unit for it"):
        system_from(**INPUTS, tls_decay=f"1 {unit}")


@pytest.mark.parametrize("rate", ["60 rpm", "1 cycle/s", "360 deg/s"])
def test_turns_are_cycles(rate):
    assert system_from(**INPUTS, tls_decay=rate).tls_decay == pytest.approx(math.tau)


@pytest.mark.parametrize("omega", forms(4e6 * math.pi, "2 MHz"), ids=repr)
def test_a_frequency(omega):
    assert np.ravel(semiclassical.spectrum(DEVICE, omega)) == pytest.approx([549.8], abs=0.05)
    assert DEVICE.replace(rabi=omega).rabi == pytest.approx(4e6 * math.pi)


@pytest.mark.parametrize(
    "time", [*forms(1e-3, "1 ms"), timedelta(milliseconds=1), pd.Timedelta("1ms"), np.array([1], "m8[ms]")], ids=repr
)
def test_a_time(time):
    assert semiclassical.evolve(DEVICE, time, "lamb-dicke").times == pytest.approx([1e-3])
    assert list(comparisons.compare_curves(DEVICE, time, "lamb-dicke").time) == pytest.approx([1e-3])


def test_a_time_for_the_exact_curve():
    assert qbench.evolve(DEVICE, Q([0, 1], "us"), rtol="1e-3", n_initial=np.array(0.1)).times == pytest.approx(
        [0, 1e-6]
    )


@pytest.mark.parametrize("alpha", [33, np.array(33), "33", Q(33, ""), ["33"], pd.Series([33])], ids=repr)
def test_an_amplitude(alpha):
    table = comparisons.compare_rates(DEVICE, alpha, "floquet")
    found = [*np.ravel(semiclassical.cooling_rate(DEVICE, alpha)), *table.cooling_rate]
    assert found == pytest.approx([float(semiclassical.cooling_rate(DEVICE, 33.0))] * 2)


def test_an_angle():
    assert semiclassical.sideband_rate(Q(60, "deg")) == pytest.approx(semiclassical.sideband_rate(math.pi / 3))


@pytest.mark.parametrize("value", [Q(2, "pm"), Q([2], "pm"), [Q(2, "pm")], "2 pm"], ids=repr)
@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda value, function=function: function(DEVICE, value)
            for function in (
                semiclassical.spectrum,
                semiclassical.cooling_rate,
                semiclassical.frequency_shift,
                semiclassical.diffusion_terms,
                semiclassical.bessel_rate,
                semiclassical.evolve,
                semiclassical.rate_reduction,
                qbench.cooling_rate,
                qbench.evolve,
                qbench.hamiltonian,
                comparisons.compare_rates,
                comparisons.compare_curves,
                comparisons.time_to_reach,
            )
        ),
        semiclassical.sideband_rate,
        DEVICE.temperature_at,
        lambda value: PLAIN.replace(rabi=value),
        lambda value: qbench.Limits(max_seconds=value),
        lambda value: comparisons.optimize(DEVICE, bounds={"rabi": (value, value)}),
        lambda value: semiclassical.steady_state(DEVICE, "lamb-dicke").wigner(value),
    ],
)
def test_no_unit_is_stripped(call, value):
    with pytest.raises(InvalidInputError, match="2 p"):
        call(value)


def test_a_unit_is_refused_by_a_system_that_has_none():
    with pytest.raises(InvalidInputError, match="has a unit, unlike"):
        semiclassical.spectrum(PLAIN, Q(2, "MHz"))


@given(st.floats(-20, 20), st.sampled_from([-1, 1]), st.sampled_from(["rad/s", "s", "K", ""]))
def test_what_is_shown_reads_back(exponent, sign, kind):
    value = sign * 10**exponent
    assert quantities.read("x", quantities.show(value, kind), kind)[0] == pytest.approx(value, rel=1e-6)


def test_a_state_that_mesolve_returned_is_a_state():
    system, start = PLAIN.replace(n_th=0), qutip.basis(2, 0) & qutip.basis(8, 2)
    state = qutip.mesolve(qbench.liouvillian(system, 8), start.proj(), [0, 3]).states[-1]
    values, vectors = state.eigenstates()
    state += (values[0] + 2e-7) * (vectors[-1].proj() - vectors[0].proj())
    resumed, whole = (qbench.evolve(system, [t], "qutip", initial_state=rho).n for t, rho in ((2, state), (5, start)))
    assert resumed == pytest.approx(whole, rel=1e-4)


@pytest.mark.parametrize("kind", quantities.EXAMPLES)
@pytest.mark.parametrize("value", ["20 dB", "1 Hz/dB", "3 Np/s", "1 1/dB", Q(20, "dBm"), Q(1, "octave")], ids=repr)
def test_a_logarithmic_unit_is_refused(value, kind):
    with pytest.raises(InvalidInputError, match="logarithmic"):
        quantities.read("x", value, kind)


@pytest.mark.parametrize(("text", "kelvin"), [("20 degC", 293.15), ("-40 °F", 233.15), ("0 °C", 273.15)])
def test_a_temperature_with_an_offset(text, kelvin):
    assert quantities.read("x", text, "K")[0] == pytest.approx(kelvin)


def test_every_unit_that_pint_knows_is_linear_or_refused():
    registry = pint.UnitRegistry()
    for name in (name for name in dir(registry) if not name.startswith("_") and name in registry):
        for unit, kind in ((name, "rad"), (name, "s"), (f"Hz/{name}", "rad/s"), (f"{name}/s", "rad/s")):
            found = quantities.conversion(unit, kind)
            assert found is None or found.offset == 0, unit
