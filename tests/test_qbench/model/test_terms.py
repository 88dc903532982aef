"""Factors against QuTiP on a much larger space, and what becomes of a term that a method does not take."""

from dataclasses import replace

import numpy as np
import pytest
import qutip

import qbench
import semiclassical
from qbench.exact.reference.operators import on_the_mode
from qbench.model.terms import IDENTITY, LOWERING, NUMBER, Built, Kick, Monomial, Term

CUTOFF = 12
A = qutip.destroy(200)
SIGMA_MINUS = np.eye(2, k=1)
OPERATORS = {
    **{
        Monomial(p, q): A.dag() ** p * A**q
        for p, q in [(0, 0), (1, 0), (0, 1), (1, 1), (2, 2), (0, 3), (3, 1), (13, 0)]
    },
    **{Kick(eta): (1j * eta * (A + A.dag())).expm() for eta in (0.0, 1e-3, -0.4, 2.5)},
    Built(lambda cutoff: qutip.destroy(cutoff).full() * 1j + np.eye(cutoff)): 1j * A + 1,
}


@pytest.mark.parametrize("factor", OPERATORS, ids=str)
def test_a_factor_is_the_corner_of_the_true_operator(factor):
    corner = OPERATORS[factor].full()[:CUTOFF, :CUTOFF]
    assert on_the_mode(factor, CUTOFF).toarray() == pytest.approx(corner, abs=1e-12)
    assert on_the_mode(factor.adjoint(), CUTOFF).toarray() == pytest.approx(corner.conj().T, abs=1e-12)


def model_with(change):
    class Changed(qbench.Model):
        def _as_written(self):
            return change(super()._as_written())

    return Changed(
        hamiltonian=np.diag([0, 2]),
        jumps=[SIGMA_MINUS],
        coupling=0.1 * (SIGMA_MINUS + SIGMA_MINUS.T),
        omega_r=2,
        damping=0.1,
    )


def with_jump(*terms):
    return lambda equation: replace(equation, jumps=(*equation.jumps, terms))


def test_any_term_reaches_the_exported_operators():
    def change(equation):
        both_parts = with_jump(Term(0.3 * SIGMA_MINUS, (IDENTITY,)), Term(0.2 * np.eye(2), (Monomial(0, 2),)))
        return both_parts(equation.plus(0.05 * np.diag([0, 1]), NUMBER))

    a, s = qutip.qeye(2) & qutip.destroy(6), qutip.Qobj(SIGMA_MINUS) & qutip.qeye(6)
    hamiltonian = (
        2 * (a.dag() * a + s.dag() * s) + 0.1 * (s + s.dag()) * (a + a.dag()) + 0.1 * s.dag() * s * a.dag() * a
    )
    expected = qutip.liouvillian(hamiltonian, [s, 0.3 * s + 0.2 * a**2, 0.1**0.5 * a])
    assert qbench.liouvillian(model_with(change), 6).full() == pytest.approx(expected.full(), abs=1e-14)


BEYOND = {
    r"a†\^2 a\^2 in H": lambda equation: equation.plus(0.01 * np.eye(2), Monomial(2, 2)),
    r"exp\(0.1i .* in H": lambda equation: equation.plus(0.1 * SIGMA_MINUS, Kick(0.1)),
    "term in a in a jump": with_jump(Term(0.1 * SIGMA_MINUS, (LOWERING,))),
    "time-dependent": lambda equation: replace(
        equation, hamiltonian=(*equation.hamiltonian, Term(np.diag([0, 1]), (IDENTITY,), np.cos))
    ),
}
QUESTIONS = {
    **{name: lambda model, name=name: qbench.steady_state(model, name) for name in ("wigner", "marching")},
    "curve": lambda model: qbench.evolve(model, [1], "wigner"),
    "rate": lambda model: qbench.cooling_rate(model, 5),
    "spectrum": lambda model: qbench.displacement_spectrum(model, [1], "wigner"),
    "fokker-planck": semiclassical.steady_state,
    "lamb-dicke": semiclassical.lamb_dicke_rate,
    "floquet": lambda model: semiclassical.cooling_rate(model, 5),
}


TAKE_KICKS = ("rate", "fokker-planck", "lamb-dicke", "floquet")


@pytest.mark.parametrize(
    ("name", "question"),
    [(name, question) for name in BEYOND for question in QUESTIONS if not ("exp" in name and question in TAKE_KICKS)],
)
def test_a_term_that_a_method_does_not_take_is_refused_by_name(name, question):
    with pytest.raises(qbench.NotApplicableError, match=name):
        QUESTIONS[question](model_with(BEYOND[name]))
