"""Every question reports a ladder that is cut off."""

import numpy as np
import pytest
import qutip
from qutip import destroy, qeye

import comparisons
import qbench

QUESTIONS = {
    "solve": lambda model: comparisons.compare(model, ["exact", "fokker-planck", "lamb-dicke"], 1e-3),
    "evolve": lambda model: comparisons.compare_curves(model, [3], rtol=1e-2),
    "rate": lambda model: comparisons.compare_rates(model, 30),
    "spectrum": lambda model: comparisons.compare_spectra(model, [1], rtol=1e-2),
}


def cavity(lowering, drive, decay=2.0):
    a, b = destroy(4) & qeye(lowering.shape[0]), qeye(4) & lowering
    hamiltonian = a.dag() * a + b.dag() * b + drive * (b + b.dag()) + 0.01 * b.dag() * b * (a + a.dag())
    return qbench.from_qutip(hamiltonian, [decay**0.5 * b, 0.1 * a], resonator=0)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_ladder_from_qutip(question):
    table = QUESTIONS[question](cavity(destroy(3), drive=1))
    assert list(table.message.str.contains("ladder ends at level 2")) == [True] * len(table)


def test_a_ladder_from_a_file():
    model = qbench.load_model("cavity", detuning=-1, drive=1.5, coupling=0.01, decay=2, damping=1e-2, n_th=0.1)
    assert "ladder ends at level 3" in qbench.evolve(model, [0, 5], rtol=1e-2).message
    with pytest.warns(UserWarning, match="ladder ends at level 3"):
        comparisons.time_to_reach(model, 0.5, "lamb-dicke", n_initial=1)


@pytest.mark.parametrize("method", ["exact", "qutip"])
def test_a_top_that_fills_and_empties_between_two_times(method):
    model = cavity(destroy(3), drive=0.1, decay=1e-6)
    curve = qbench.evolve(model, [2 * np.pi], method, rtol=1e-2)
    assert (curve.levels[2, 0] < 1e-4, "ladder ends" in curve.message) == (True, True)


@pytest.mark.parametrize(("lowering", "drive"), [(destroy(3), 0.01), (qutip.jmat(1, "+"), 1), (destroy(2), 1)])
def test_no_warning_for_an_empty_top_or_a_spin(lowering, drive):
    assert "ladder" not in QUESTIONS["solve"](cavity(lowering, drive).replace(n_th=0)).message.sum()


def test_a_ladder_beside_a_qubit():
    lower, a, b = destroy(2) & qeye(3) & qeye(3), qeye(2) & destroy(3) & qeye(3), qeye(2) & qeye(3) & destroy(3)
    model = qbench.from_qutip(a.dag() * a + b + b.dag() + 0.01 * (a.dag() * lower + lower.dag() * a), [b, lower, a], 1)
    assert "level 0_2 or 1_2" in comparisons.compare(model, "lamb-dicke").message[0]
