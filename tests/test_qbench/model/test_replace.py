"""`replace` takes every name that made a system, and gives what the constructor would."""

import copy
import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import constants

import qbench
from qbench import InvalidInputError, Mode
from tests.reference import ROOT

LOWERING = np.array([[0, 1.0], [0, 0]])
DRIVE = {"omega_r": "2 MHz", "coupling": "20 kHz", "detuning": "-1.7 MHz", "rabi": "1 MHz"}
DEVICE = DRIVE | {"quality": 1e6, "t1": "160 ns", "t2": "200 ns", "n_tls": 0.1, "temperature": "1 K"}
DEVICE |= {"omega_2": "5 MHz", "coupling_2": "9 kHz", "quality_2": 1e5}
DEVICE |= {"omega_3": "11 MHz", "coupling_3": "9 kHz", "damping_3": "1 Hz", "n_th_3": 7}
OF_DEVICE = {"temperature": "2 K", "quality": 3e5, "t1": "300 ns", "t2": "100 ns"}
TRAP = {"omega_r": "1.2 MHz", "detuning": "-1.2 MHz", "rabi": "0.2 MHz", "decay": "50 kHz"}
ION = TRAP | {"mass": "40 u", "wavelength": "729 nm", "angle": "400 deg", "quality": 1e7, "temperature": "1 mK"}
OF_ION = {"mass": "9 u", "wavelength": "313 nm", "angle": "10 deg", "recoil_wavelength": "393 nm", "temperature": "1 K"}


def ion(**inputs):
    return qbench.load_model("ion", **inputs)


def bose(kelvin, omega):
    return 1 / math.expm1(constants.hbar * omega / (constants.k * kelvin))


def same(one, other):
    return type(one) is type(other) and one.parameters() == other.parameters() and repr(one) == repr(other)


def released(name):
    return pickle.loads((ROOT / "tests" / "stored" / "pickles-013e2a7" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize(
    ("make", "inputs", "quantities", "others"),
    [
        (qbench.system_from, DEVICE, OF_DEVICE, {"omega_r": "3 MHz", "n_tls": 0.4, "omega_2": "6 MHz", "quality_2": 9}),
        (qbench.system_from, DRIVE | {"t1": "1 us", "tls_dephasing": "1 kHz"}, {"t1": "2 us"}, {"n_tls": 0.4}),
        (qbench.system_from, DRIVE | {"tls_decay": "1 MHz", "t2": "9 ns"}, {"quality": 5}, {"tls_decay": "2 MHz"}),
        (qbench.system_from, {"detuning": -1, "rabi": 1, "coupling": 0.1, "t1": 5, "t2": 4}, {"t1": 7}, {"n_tls": 1}),
        (ion, ION, OF_ION, {"omega_r": "2 MHz", "rabi": "1 kHz"}),
        (ion, ION | {"recoil_wavelength": "397 nm"}, OF_ION, {"omega_r": "2 MHz"}),
        (ion, ION | {"eta_recoil": 0.03}, {"mass": "9 u", "wavelength": "313 nm"}, {"omega_r": "2 MHz"}),
    ],
)
def test_any_one_or_two_changes_give_what_the_constructor_does(make, inputs, quantities, others):
    system = pickle.loads(pickle.dumps(make(**inputs)))
    for first, second in itertools.product(quantities.items(), (quantities | others).items()):
        expected = make(**inputs | dict([first, second]))
        assert same(system.replace(**dict([first, second])), expected), (first, second)
        if second[0] in quantities:
            assert same(system.replace(**dict([first])).replace(**dict([second])), expected), (first, second)


def test_the_values_are_those_of_the_definitions():
    system = qbench.system_from(**DEVICE).replace(temperature="2 K", t1="300 ns", quality=5e4)
    assert (system.relaxation_rate, system.decoherence_rate) == pytest.approx((1 / 300e-9, 1 / 200e-9))
    assert system.damping == pytest.approx(math.tau * 2e6 / 5e4)
    occupations = [system.n_th, *(mode.n_th for mode in system.other_modes)]
    assert occupations == pytest.approx([bose(2, math.tau * 2e6), bose(2, math.tau * 5e6), 7])


def test_parameters_alone_keep_all_the_others_also_through_later_changes():
    system = qbench.system_from(**DEVICE)
    moved = system.replace(omega_r="3 MHz", n_tls=0.3)
    assert moved.parameters() == system.parameters() | {"omega_r": math.tau * 3e6, "n_tls": 0.3}
    assert moved.replace(t2="100 ns").parameters().items() - moved.parameters().items() == {
        ("tls_dephasing", moved.replace(t2="100 ns").tls_dephasing)
    }
    own = system.replace(n_th_2=3, tls_dephasing=5.0, damping=1.0).replace(temperature="2 K", t1="1 us", omega_r=1e7)
    assert (own.other_modes[0].n_th, own.tls_dephasing, own.damping) == (3, 5, 1)


def test_the_record_changes_neither_equality_nor_copies():
    system = qbench.system_from(**DEVICE)
    plain = qbench.system_from(
        **{name: f"{value!r} {system.kind_of(name)}" for name, value in system.parameters().items()}
    )
    assert (plain, hash(plain), repr(plain)) == (system, hash(system), repr(system))
    assert copy.deepcopy(system).replace(t1="1 us") == system.replace(t1="1 us") != plain.replace(t1="1 us")


def test_a_system_made_from_its_fields_takes_the_quantities_too():
    fields = {"detuning": -1, "rabi": 1, "coupling": 0.1, "n_tls": 1, "tls_dephasing": 0.2}
    system = qbench.System(**fields, tls_decay=1, damping=1)
    assert system.replace(t1=2, quality=100) == qbench.System(**fields, tls_decay=1 / 6, damping=0.01)


def test_a_model_shares_its_temperature_with_the_modes_that_have_no_bath_of_their_own():
    others = [Mode(omega=3e6, coupling=LOWERING, quality=10), Mode(omega=4e6, coupling=LOWERING, n_th=0)]
    model = qbench.Model(hamiltonian=np.eye(2), coupling=LOWERING, omega_r=1e6, has_units=True, other_modes=others)
    warm = model.replace(temperature="1 mK", quality=1e3, omega_2=5e6)
    assert (warm.n_th, warm.damping) == pytest.approx((bose(1e-3, 1e6), 1e3))
    assert [(mode.n_th, mode.damping) for mode in warm.other_modes] == [(pytest.approx(bose(1e-3, 5e6)), 5e5), (0, 0)]
    system = qbench.system_from(**DEVICE)
    assert same(system.as_model().replace(temperature="2 K"), system.replace(temperature="2 K").as_model())


def test_a_mass_takes_the_place_of_eta():
    light = {"mass": "40 u", "wavelength": "729 nm", "angle": "45 deg"}
    assert same(ion(**TRAP, eta=0.1).replace(**light), ion(**TRAP, **light))


@pytest.mark.parametrize(
    ("system", "changes", "cause"),
    [
        (qbench.system_from(**DEVICE), {"temperature": 4}, "needs a unit"),
        (qbench.system_from(**DEVICE), {"temperature": "4 K", "n_th": 1}, "Drop one"),
        (qbench.system_from(**DEVICE), {"t1": "10 ns"}, "exceeds 2 T1"),
        (released("system"), {"temperature": "4 K"}, "no units. Give n_th"),
        (released("system"), {"t1": "4 us"}, "has a unit"),
        (released("from_qutip"), {"temperature": "4 K"}, "no units. Give n_th"),
        (ion(**TRAP, eta=0.1), {"wavelength": "729 nm"}, "Missing mass"),
        (ion(**ION), {"eta": 0.1, "angle": "1 rad"}, "Drop one"),
        (released("system_from"), {"t1": "1 us"}, "Give t2 too"),
        (released("system_from"), {"temperature": "1 K", "omega_r": "1 MHz"}, "Give quality too"),
        (released("system_from").replace(omega_2=1e7, coupling_2=1), {"temperature": "1 K"}, "Give n_th_2 too"),
        (released("load_model_units"), {"mass": "9 u", "wavelength": "313 nm"}, "Give angle too"),
    ],
)
def test_what_cannot_be_known_is_refused(system, changes, cause):
    with pytest.raises(InvalidInputError, match=cause):
        system.replace(**changes)


def test_a_released_pickle_takes_what_does_not_depend_on_its_inputs():
    system = released("system_from").replace(temperature="2 K", t1="1 us", t2="1 us")
    assert (system.n_th, system.decoherence_rate) == pytest.approx((bose(2, math.tau * 2e6), 1e6))
    light = {name: given for name, given in OF_ION.items() if name != "temperature"}
    assert released("load_model_units").replace(**light).eta == ion(**TRAP | {"omega_r": "1 MHz"}, **light).eta


@pytest.mark.parametrize("name", ["system", "system_from", "model", "load_model", "from_qutip"])
def test_an_unknown_name_gets_a_suggestion(name):
    with pytest.raises(InvalidInputError, match="Did you mean quality") as caught:
        released(name).replace(qualty=1)
    assert isinstance(caught.value, TypeError)
