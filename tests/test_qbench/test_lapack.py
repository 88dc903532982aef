"""A failure that LAPACK reports must end as a refusal."""

import numpy as np
import pytest

import qbench
import semiclassical
from qbench.exact.control import estimate
from qbench.exact.solvers.chain import Chain
from semiclassical import relaxation
from tests.reference import PLAIN


def test_a_singular_block():
    with pytest.raises(qbench.UnconvergedError, match="getrf returned 2"):
        Chain([(np.empty((2, 0)), np.ones((2, 2)), None)])


@pytest.mark.parametrize(
    ("module", "routine", "solve"),
    [
        (estimate, "zgbtrf", qbench.steady_state),
        (relaxation, "dgtsv", lambda system: semiclassical.evolve(system, [1])),
    ],
)
def test_a_singular_band(monkeypatch, module, routine, solve):
    """No valid system makes these singular, so the real routine is handed a matrix of zeros."""
    real = getattr(module, routine)

    def on_zeros(*arguments, **options):
        return real(*(0 * part if isinstance(part, np.ndarray) else part for part in arguments), **options)

    monkeypatch.setattr(module, routine, on_zeros)
    with pytest.raises(qbench.UnconvergedError, match=f"{routine} returned 1"):
        solve(PLAIN)
