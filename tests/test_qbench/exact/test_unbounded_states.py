"""Steady states in the well of an H that is unbounded below."""

import numpy as np
import pytest
import qutip
from scipy.sparse.linalg import eigs

from qbench import NoSteadyStateError, Status, from_qutip, steady_state


def script(cutoff, power, size, damping, n_th):
    a = qutip.destroy(cutoff)
    jumps = [(damping * (n_th + 1)) ** 0.5 * a, (damping * n_th) ** 0.5 * a.dag()]
    return a.dag() * a + size * (a + a.dag()) ** power, jumps[: 2 if n_th else 1]


def slowest_mode(*parameters):
    """Its n and its lifetime, from QuTiP's Liouvillian with a smooth absorbing potential on the levels 24 to 70."""
    n = np.arange(70)
    hamiltonian, jumps = script(len(n) + 8, *parameters)
    hamiltonian, *jumps = (qutip.Qobj(one.full()[: len(n), : len(n)]).to("csr") for one in (hamiltonian, *jumps))
    potential = qutip.qdiags(60 * np.clip((n - 24) / 46, 0, 1) ** 2, 0)
    generator = qutip.liouvillian(hamiltonian, jumps) - qutip.spre(potential) - qutip.spost(potential)
    (rate,), mode = eigs(generator.to("csr").data_as("csr_matrix").tocsc(), 1, sigma=0, v0=np.eye(len(n)).ravel())
    populations = mode.reshape(len(n), -1).diagonal()
    return (populations @ n / populations.sum()).real, -1 / rate.real


@pytest.mark.parametrize(
    "parameters", [(4, -1 / 240, 0.01, 0), (4, -1 / 400, 0.01, 0.3), (4, -1 / 150, 0.01, 0), (3, 1 / 30, 0.01, 0)]
)
def test_the_state_in_the_well_and_its_lifetime(parameters):
    state = steady_state(from_qutip(*script(12, *parameters)))
    n, lifetime = slowest_mode(*parameters)
    assert state.status == Status.METASTABLE
    assert "unbounded below" in state.message
    assert abs(state.n_lab - n) <= state.n_f_error < 3e-3
    if "lifetime is about" in state.message:
        assert state.lifetime == pytest.approx(lifetime, rel=0.2)
    else:
        assert lifetime / 3 < state.lifetime < lifetime


def test_a_deep_well_is_as_sharp_as_any():
    state = steady_state(from_qutip(*script(12, 3, 1 / 300, 0.1, 1)))
    expected = qutip.expect(qutip.num(45), qutip.steadystate(*script(45, 3, 1 / 300, 0.1, 1)))
    assert abs(state.n_lab - expected) <= state.n_f_error < 1e-6


@pytest.mark.parametrize("parameters", [(4, -1 / 240, 0.01, 3), (4, -1 / 20, 0.01, 0), (3, 1 / 15, 0.01, 0.1)])
def test_a_well_that_does_not_hold_the_state_is_refused_for_that_cause(parameters):
    with pytest.raises(NoSteadyStateError, match="unbounded below"):
        steady_state(from_qutip(*script(12, *parameters)))


def test_a_fixed_cutoff_is_not_told_to_grow():
    state = steady_state(from_qutip(*script(12, 4, -1 / 240, 0.01, 0)), cutoff=14)
    assert state.status == Status.UNCONVERGED
    assert "no cutoff converges" in state.message


@pytest.mark.slow
def test_a_well_beside_a_second_mode():
    a, b = qutip.destroy(14) & qutip.qeye(8), qutip.qeye(14) & qutip.destroy(8)
    hamiltonian = a.dag() * a - (a + a.dag()) ** 4 / 2000 + 1.5 * b.dag() * b + 0.05 * (a * b.dag() + b * a.dag())
    state = steady_state(from_qutip(hamiltonian, [0.1 * a, 0.3 * b], resonator=(0, 1)))
    expected = qutip.expect(a.dag() * a, qutip.steadystate(hamiltonian, [0.1 * a, 0.3 * b]))
    assert "unbounded below" in state.message
    assert abs(state.n_f - expected) <= state.n_f_error + 1e-12
