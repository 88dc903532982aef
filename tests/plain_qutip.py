"""Answers from a script's own operators, by routes that share nothing with qbench."""

import numpy as np
import qutip
from scipy import sparse
from scipy.sparse.linalg import spsolve


def spectrum(hamiltonian, c_ops, operator, omega):
    """∫ dt exp(−iωt) ⟨δc†(t) δc⟩, as `qutip.spectrum` gives it, which is dense and a hundred times slower."""
    generator = qutip.liouvillian(hamiltonian, c_ops).to("csr")
    state = qutip.steadystate(generator)
    change = operator - qutip.expect(operator, state)
    load, output = (change @ state).full().ravel("F"), change.full().ravel("F").conj()
    matrix, one = generator.data.as_scipy().tocsc(), sparse.identity(len(load), format="csc")
    # The Liouvillian is singular at ω = 0.
    return np.array([2 * (output @ spsolve(1j * (value or 1e-10) * one - matrix, load)).real for value in omega])
