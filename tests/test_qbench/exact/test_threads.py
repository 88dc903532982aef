"""Solves on threads must not see each other, or change the user's settings."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import qutip
from threadpoolctl import threadpool_info, threadpool_limits

import comparisons
import qbench
from qbench import System
from qbench.exact.linalg.threads import one_thread
from tests.reference import PLAIN, ROOT


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_sweep_by_qutip_on_threads():
    """At η = 1e-7, Lamb-Dicke theory is exact."""
    system = System(detuning=-0.8, rabi=0.6, tls_decay=0.1, coupling=1e-7, damping=1e-15)
    points = pd.DataFrame(system.parameters() | {"n_th": np.linspace(0.2, 1, 24)})
    with threadpool_limits(2), ThreadPoolExecutor(4) as executor:
        before = blas_threads()
        table = comparisons.run_sweep(points, methods=["qutip", "lamb-dicke"], executor=executor)
        assert (blas_threads(), qutip.settings.core["auto_tidyup"]) == (before, True)
    assert set(table.status) == {"ok"}
    assert list(table.n_f[::2]) == pytest.approx(list(table.n_f[1::2]), rel=1e-6)


OVERLAP = """
import sys
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from qbench.exact.linalg.threads import one_thread

def show(): print(*{pool["num_threads"] for pool in threadpool_info()})

threads, solves = [ThreadPoolExecutor(1), ThreadPoolExecutor(1)], [one_thread(), one_thread()]
show()
for index in (0, 1):
    threads[index].submit(solves[index].__enter__).result()
for index in map(int, sys.argv[1]):
    show()
    threads[index].submit(solves[index].__exit__, None, None, None).result()
show()
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS then has one thread anyway")
@pytest.mark.parametrize("ending", ["01", "10"])
def test_solves_that_overlap_on_threads_restore_the_thread_count(ending):
    """In a process of its own, since the tests run with one BLAS thread."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2", "PYTHONPATH": str(ROOT)}
    counts = subprocess.check_output([sys.executable, "-c", OVERLAP, ending], env=environment, text=True)
    assert counts.split() == ["2", "1", "1", "2"]


def test_a_limit_that_the_caller_holds_is_lowered_and_restored():
    with threadpool_limits(2):
        before = blas_threads()
        with one_thread():
            assert blas_threads() == {1}
        assert blas_threads() == before


def test_qutips_settings_are_neither_changed_nor_heeded():
    seen = set()

    def watch(stage, fraction):
        seen.add(qutip.settings.core["auto_tidyup"])

    with qutip.CoreOptions(auto_tidyup_atol=1e-3):
        state = qbench.steady_state(PLAIN.replace(coupling=0), "qutip", progress=watch)
        curve = qbench.evolve(PLAIN.replace(coupling=0), [100], "qutip", n_initial=0, cutoff=8, progress=watch)
    assert (state.n_f, *curve.n) == pytest.approx((1, -np.expm1(-0.01)), rel=1e-5)
    assert seen == {True}


def test_the_operators_are_qutips_own():
    system, a = PLAIN.replace(n_tls=0.3, tls_dephasing=0.2), qutip.qeye(2) & qutip.destroy(5)
    x, z, lowering = (operator & qutip.qeye(5) for operator in (qutip.sigmax(), qutip.sigmaz(), qutip.sigmam()))
    hamiltonian = 0.4 * z + 0.3 * x + a.dag() * a + 0.025 * (a + a.dag()) * z
    jumps = [0.13**0.5 * lowering, 0.03**0.5 * lowering.dag(), 0.1**0.5 * z, 2e-4**0.5 * a, 0.01 * a.dag()]
    assert (qbench.hamiltonian(system, 5), qbench.collapse_operators(system, 5)) == (hamiltonian, jumps)
    assert qbench.liouvillian(system, 5) == qutip.liouvillian(hamiltonian, jumps)
