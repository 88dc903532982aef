"""A refusal advises only the theories that take the model."""

import re
from contextlib import suppress

import numpy as np
import pytest

import qbench
import semiclassical
from qbench import Mode
from qbench.model.limits import EstimatedLimits
from qbench.theories import theories_for

NOTHING = EstimatedLimits(max_seconds=1e-9)
TLS = qbench.System(detuning=-1, rabi=0.3, coupling=0.05, tls_decay=0.5, damping=1e-3, n_th=30)
SECOND, THIRD = (Mode(omega=omega, coupling=0.05, damping=1e-3, n_th=1) for omega in (1.7, 2.9))
OF_A_MODEL = Mode(omega=1.7, coupling=np.diag([0, 0.05]), damping=1e-3)
ION = qbench.load_model("ion", detuning=-1, rabi=0.1, decay=0.3, eta=0.1, n_th=3)
TWEEZER = qbench.load_model("tweezer", detuning=-1, rabi=0.1, decay=0.3, eta=0.1, omega_e=1.05, n_th=3)
KERR = qbench.load_model("kerr", detuning=-1, rabi=0.5, coupling=0.1, decay=0.5, kerr=0.01, damping=0.01)
FORCED = qbench.Model(
    hamiltonian=np.diag([0, 1]), coupling=[[3, 0.1], [0, 3]], jumps=[[[0, 0.5], [0, 0]]], damping=0.1, n_th=1
)
ALL = ["fokker-planck", "floquet", "lamb-dicke"]
CASES = {
    "tls": (TLS, ALL),
    "ion": (ION, ALL),
    "forced": (FORCED, ALL),
    "tweezer": (TWEEZER, ALL[:2]),
    "kerr": (KERR, []),
    "no decay": (TLS.replace(tls_decay=0, tls_dephasing=0.1), []),
    "no jumps": (TLS.replace(tls_decay=0).as_model(), []),
    "two modes": (TLS.replace(n_th=1, other_modes=[SECOND]), ALL),
    "equal modes": (TLS.replace(other_modes=[SECOND]).replace(omega_2=1), ALL[2:]),
    "three modes of a model": (TLS.replace(n_th=1, other_modes=[SECOND, THIRD]).as_model(), ALL[2:]),
    "two modes, no decay": (TLS.replace(tls_decay=0, other_modes=[SECOND]), []),
    "two modes, kerr": (KERR.replace(other_modes=[OF_A_MODEL]), []),
    "two modes, forced": (FORCED.replace(other_modes=[OF_A_MODEL]), []),
}
QUESTIONS = [
    lambda system, method: qbench.steady_state(system, method, limits=NOTHING),
    lambda system, method: qbench.evolve(system, [1], method, limits=NOTHING),
    lambda system, method: qbench.displacement_spectrum(system, [1], method, limits=NOTHING),
    lambda system, _: qbench.cooling_rate(system, 100, limits=NOTHING),
]


def named(refusal):
    return set(re.findall("|".join(ALL), str(refusal)))


@pytest.mark.parametrize(("system", "expected"), CASES.values(), ids=CASES)
def test_the_rules_are_those_of_the_theories(system, expected):
    taken = []
    for name in ALL:
        with suppress(qbench.NotApplicableError):
            with suppress(qbench.TooLargeError):
                if name == "floquet":
                    semiclassical.cooling_rate(system, 1)
                else:
                    semiclassical.steady_state(system, name, 1e-2, limits=EstimatedLimits(max_seconds=0.2))
            taken.append(name)
    assert taken == theories_for(system) == expected


@pytest.mark.parametrize(("system", "expected"), CASES.values(), ids=CASES)
def test_no_refusal_names_another_theory(system, expected):
    advised = set()
    for ask in QUESTIONS:
        for method in ("exact", "fock", "wigner", "marching"):
            with pytest.raises(qbench.QbenchError) as refusal:
                ask(system, method)
            advised |= named(refusal.value)
    assert advised <= set(expected)
    assert bool(advised) == bool(expected)
    with pytest.raises(qbench.QbenchError) as refusal:
        semiclassical.steady_state(system.replace(damping=0), "bimodal")
    assert named(refusal.value) <= set(expected)


@pytest.mark.parametrize("system", [TLS.replace(detuning=1, damping=0), CASES["two modes"][0]])
def test_fokker_planck_is_not_advised_for_a_curve_that_it_refuses(system):
    with pytest.raises(qbench.QbenchError):
        semiclassical.evolve(system, [1])
    for method in ("exact", "wigner"):
        with pytest.raises(qbench.QbenchError) as refusal:
            qbench.evolve(system, [1], method, limits=NOTHING)
        assert "fokker-planck" not in str(refusal.value)
