"""Every timed answer is checked. No test asserts a time: the report sets the ratios beside their targets."""

import subprocess
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest

import comparisons
import qbench
import semiclassical
from tests.benchmarks import work
from tests.reference import CURVE, FIG4, MODELS, STEADY, SYSTEMS, WIDER, flags


def against(reference):
    return lambda answer: float(np.max(np.abs(np.asarray(answer) / reference - 1)))


@cache
def at_cutoff(cutoff):
    return qbench.steady_state(work.PROBLEM, "fock", cutoff=cutoff).n_f


@pytest.mark.parametrize(
    ("setting", "cutoff"),
    [
        (setting, cutoff)
        for setting in work.QUTIP_SETTINGS
        for cutoff in (50, 100, 200, 400)[: 4 if "gmres" in setting else 3]
    ],
)
def test_qutip(measure, setting, cutoff):
    work.liouvillian(cutoff)
    allowed, rounds = 1e-4 if "gmres" in setting else 1e-8, 5 if cutoff <= 100 else 3 if "tuned" in setting else 1
    measure("cutoff", setting, cutoff, work.by_qutip, (setting, cutoff), against(at_cutoff(cutoff)), allowed, rounds)


@pytest.mark.parametrize("cutoff", [50, 100, 200, 400, 4000])
def test_fock(measure, cutoff):
    """Band 5 is the narrowest that is as accurate as the tuned peer at cutoff 400."""
    reference = STEADY["fig5-200"]["n_f"] if cutoff > 400 else at_cutoff(cutoff)
    measure("cutoff", "fock", cutoff, work.by_fock, (cutoff, 5), against(reference), 1e-4, rounds=31)


@pytest.mark.parametrize("method", ["wigner", "fokker-planck"])
@pytest.mark.parametrize("n_th", [100, 1000, 3000, 5000, 8000, 10_000])
def test_temperature(measure, method, n_th):
    reference = STEADY[f"fig4-{n_th}"]["n_f" if method == "wigner" else "fokker_planck_n_f"]
    arguments = method, SYSTEMS[f"fig4-{n_th}"]
    measure(
        "temperature", method, n_th, work.converged, arguments, against(reference), 2e-6 if method == "wigner" else 3e-4
    )


@pytest.mark.parametrize(
    ("method", "case"),
    [("exact", "fig5"), ("exact", "room-temperature"), ("exact", "fig4-10000"), ("fokker-planck", "fig5")],
)
def test_case(measure, method, case):
    reference = STEADY[case]["n_f" if method == "exact" else "fokker_planck_n_f"]
    allowed = 2e-6 if method == "exact" else 3e-4
    measure(case, method, SYSTEMS[case].n_th, work.converged, (method, SYSTEMS[case]), against(reference), allowed, 7)


def test_far_past_the_crossover(measure):
    """No outside value exists. The TLS removes 1% of the heat here, and the theory has that share to 3%."""
    system = FIG4.replace(n_th=1e5)
    theory = semiclassical.steady_state(system).n_f
    measure("fig4-100000", "exact", 1e5, work.converged, ("exact", system), against(theory), 3e-4, memory="same run")


@pytest.mark.parametrize(
    ("solver", "function", "arguments", "rounds"),
    [
        ("qutip gmres tuned", work.by_qutip, ("qutip gmres tuned", 200), 3),
        ("fock", work.by_fock, (200, 2), 31),
        ("fock with its error", work.by_fock_with_its_error, (200, 2), 11),
    ],
)
def test_three_levels(measure, solver, function, arguments, rounds):
    """Band 2 is the narrowest that is as accurate as the tuned peer."""
    work.liouvillian(200, "eit-cold")
    error = against(WIDER["eit-cold"]["n_f"])
    measure("eit-cold", solver, 200, function, (*arguments, "eit-cold"), error, 1e-3, rounds)


def test_the_limit_cycle_by_qutip(measure):
    """Cutoff 100 is the most that fits in 8 GB, and still clips the state. GMRES does not converge."""
    name, arguments = "cavity-limit-cycle", ("qutip default", 100, "cavity-limit-cycle")
    measure(name, "qutip default", 100, work.by_qutip, arguments, against(WIDER[name]["n_f"]), 0.1, memory="same run")


def test_the_limit_cycle(measure):
    name = "cavity-limit-cycle"
    arguments = "exact", MODELS[name], 1e-4
    measure(name, "exact", 1, work.converged, arguments, against(WIDER[name]["n_f"]), 1e-4, memory="same run")


def test_curve_by_mesolve(measure):
    measure("curve", "mesolve", 3, work.by_mesolve, (1e-4,), against(list(CURVE.values())), 2e-4)


def test_curve_by_resolvents(measure):
    arguments = work.CURVE_SYSTEM, list(CURVE)
    measure("curve", "exact", 3, work.by_resolvents, arguments, against(list(CURVE.values())), 2e-4, rounds=41)


def test_hot_curve(measure):
    times, ends = np.r_[0, np.geomspace(1, 1e7, 29)], against([1000, STEADY["fig4-1000"]["n_f"]])
    arguments = SYSTEMS["fig4-1000"], times
    measure("hot curve", "exact", 1000, work.by_resolvents, arguments, lambda n: ends(n[[0, -1]]), 1e-4, rounds=1)


def sweep(points, method, workers):
    return comparisons.run_sweep(points, methods=[method], workers=workers)


def unanswered(table):
    return float((table.status != "ok").mean())


@pytest.mark.parametrize("count", [1000, 10_000])
def test_theory_sweep(measure, count):
    points = pd.DataFrame(SYSTEMS["fig5"].parameters() | {"n_th": np.geomspace(1, 1e4, count)})
    measure("sweep", "fokker-planck", count, sweep, (points, "fokker-planck", 2), unanswered, 0, 1, memory=False)


@pytest.mark.parametrize("workers", [1, 2])
def test_exact_sweep(measure, workers):
    points = pd.DataFrame(SYSTEMS["fig5"].parameters() | {"n_th": np.linspace(1000, 2000, 40)})
    measure("workers", "exact", workers, sweep, (points, "exact", workers), unanswered, 0, 1, memory=False)


@pytest.mark.parametrize(
    ("name", "arguments", "expected"),
    [
        ("import qutip", ["-c", "import qutip"], ""),
        ("help", ["-m", "comparisons", "--help"], "validate"),
        ("lamb-dicke", ["-m", "comparisons", "solve", *flags(FIG4), "--method=lamb-dicke"], "0.0232098"),
    ],
)
def test_start_up(measure, name, arguments, expected):
    def process():
        return subprocess.run([sys.executable, *arguments], capture_output=True, check=True).stdout.decode()

    measure("start-up", name, 1, process, (), lambda output: float(expected not in output), 0, 9, memory=False)
