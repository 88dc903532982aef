"""A failure that LAPACK reports must end as a refusal."""

import numpy as np
import pytest

import qbench
import semiclassical
from qbench.exact.linalg.block_tridiagonal import BlockTridiagonalLU
from qbench.exact.solvers.floquet import FloquetSolver
from qbench.exact.superoperators import Superoperators
from qbench.model.parameters import equation_of
from semiclassical import relaxation
from tests.reference import PLAIN


def test_a_singular_block():
    with pytest.raises(qbench.UnconvergedError, match="getrf returned 2"):
        BlockTridiagonalLU([(np.empty((2, 0)), np.ones((2, 2)), None)])


def test_singular_circles():
    """Without jumps or a drive, nothing fixes the populations."""
    frozen = Superoperators.of(equation_of(PLAIN.replace(tls_decay=0, rabi=0)))
    with pytest.raises(qbench.UnconvergedError, match="singular to rounding"):
        FloquetSolver(frozen, np.ones(1), 3)


def test_a_singular_band(monkeypatch):
    """No valid system makes it singular, so the real routine is handed a matrix of zeros."""
    real = relaxation.dgtsv
    monkeypatch.setattr(relaxation, "dgtsv", lambda *bands: real(*(0 * band for band in bands)))
    with pytest.raises(qbench.UnconvergedError, match="dgtsv returned 1"):
        semiclassical.evolve(PLAIN, [1])
