"""Curves that are far too long to step through."""

import numpy as np
import pytest
import qutip

import qbench
from qbench.exact.control.band.error_norm import ErrorNorm
from qbench.model.limits import EstimatedLimits
from tests.reference import FIG4
from tests.scripts import Space

QUICK = EstimatedLimits(max_seconds=60)


def test_ten_million_periods_meet_the_resolvents():
    system, times, s = FIG4.replace(n_th=1, coupling=0.01), [0, 30, 1e3, 3e4, 1e5, 6e7], Space(2, 4)
    direct, leapt = qbench.evolve(system, times), qbench.evolve(system, times, e_ops=[s.n], limits=QUICK)
    assert np.all(np.abs(direct.n - leapt.n) <= direct.n_error + leapt.n_error)


def revival():
    """A weakly damped Kerr oscillator, by Milburn and Holmes's closed form. ⟨a⟩ collapses, and comes back."""
    kerr, damping, alpha, time = 1e-3, 1e-5, 3.0, np.pi / 1e-3
    a = qutip.destroy(40)
    hamiltonian = a.dag() * a + kerr * a.dag() ** 2 * a**2
    start = qutip.coherent(40, alpha, method="analytic")
    found = qbench.mesolve(hamiltonian, start, [0, time], [damping**0.5 * a], e_ops=[a], rtol=1e-3, limits=QUICK)
    rate = damping + 2j * kerr
    expected = alpha * np.exp(-(1j + damping / 2) * time + 2j * kerr * alpha**2 * np.expm1(-rate * time) / rate)
    return abs(found.expect[0][-1] - expected), found.expect_error[0][-1]


def test_a_leap_keeps_a_coherence_that_has_collapsed():
    miss, error = revival()
    assert miss <= error < 3e-3


def test_a_leap_that_nothing_checks_loses_it(monkeypatch):
    monkeypatch.setattr(ErrorNorm, "errors", lambda gauge, misses: np.zeros((4, len(misses))))
    miss, error = revival()
    assert miss > error


def test_a_long_pause_between_two_pulses():
    a, pause = qutip.destroy(4), 2e5 * np.pi
    drive = [1j * (a.dag() - a), lambda t: 100.0 * (t < 0.01 or pause <= t < pause + 0.01)]
    found = qbench.mesolve(
        [a.dag() * a, drive], qutip.basis(4, 0), [0, pause + 0.01], [1e-3 * a], e_ops=[a.dag() * a], limits=QUICK
    )
    each = 200 * np.sin(0.005)
    assert found.expect[0][-1] == pytest.approx((each * (1 + np.exp(-1e-6 * pause / 2))) ** 2, rel=1e-4)
