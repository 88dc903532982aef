"""Whole scripts by QuTiP and by dynamiqs, each at its best."""

import numpy as np
import pytest
import qutip

from tests import scripts

SUFFICIENT = {
    "fock_start": 15,
    "coherent_start": 40,
    "laser_start": 70,
    "collective_laser": 15,
    "displaced_spin": 35,
    "driven_cavity": 14,
    "swap_pulse": 7,
    "metastable": 15,
}
"""Cutoffs at which plain QuTiP meets the reference."""
ION_TIMES = (0, 10, 300)
ION_RTOL = 1e-5


def miss(name, found):
    """Over the times that `found` has."""
    expected = np.array(scripts.VALUES[name]["values"]["n"])
    return float(np.abs(np.real(found) - expected[: len(found)]).max() / expected.max())


def plain_script(name):
    script = getattr(scripts, name)(SUFFICIENT[name])
    if script.start is None:
        return [qutip.expect(script.e_ops["n"], qutip.steadystate(script.H, script.c_ops))]
    given = script.H, script.start, script.times, script.c_ops
    return qutip.mesolve(*given, e_ops=[script.e_ops["n"]], options={"nsteps": 10**8}).expect[0]


def _ion():
    """At the least cutoff that holds its start to 2e-4."""
    return scripts.ion_cooling(45)


def _by_qutip():
    if "matrix_form" not in qutip.MESolver.solver_options:
        pytest.skip("matrix_form needs QuTiP 5.3")
    script = _ion()
    hamiltonian, *c_ops = (operator.tidyup(1e-7) for operator in (script.H, *script.c_ops))
    options = {"matrix_form": True, "method": "vern7", "rtol": ION_RTOL, "atol": ION_RTOL / 100, "nsteps": 10**8}
    given = hamiltonian, script.start, ION_TIMES, c_ops
    return lambda: qutip.mesolve(*given, e_ops=[script.e_ops["n"]], options=options).expect[0]


def _by_dynamiqs():
    """Its compilation is left out."""
    dynamiqs = pytest.importorskip("dynamiqs")
    dynamiqs.set_precision("double")
    script = _ion()
    hamiltonian, start, number, *c_ops = (
        one.full() for one in (script.H, script.start, script.e_ops["n"], *script.c_ops)
    )
    method = dynamiqs.method.Tsit5(rtol=ION_RTOL, atol=ION_RTOL / 100, max_steps=10**7)
    dynamiqs.set_progress_meter(False)

    def run(times=ION_TIMES):
        result = dynamiqs.mesolve(hamiltonian, c_ops, start, np.array(times, float), exp_ops=[number], method=method)
        return np.asarray(result.expects[0])

    run((0, 1e-3, 2e-3))
    return run


FOR_THE_ION = {"qutip": _by_qutip, "dynamiqs": _by_dynamiqs}
