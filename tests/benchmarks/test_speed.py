"""Every timed answer is checked. No test asserts a time: the report sets the ratios beside their targets."""

import subprocess
import sys
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import comparisons
import qbench
import semiclassical
from semiclassical.multimode import with_real_modes
from tests import scripts
from tests.benchmarks import peers, report, work
from tests.reference import BEAMS, CURVE, DOT, FIG4, HOT, MODELS, STEADY, SYSTEMS, WIDER, beam, flags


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
    work.liouvillian(cutoff, None)
    allowed, rounds = 1e-4 if "gmres" in setting else 1e-8, 5 if cutoff <= 100 else 3 if "tuned" in setting else 1
    measure("cutoff", setting, cutoff, work.by_qutip, (setting, cutoff), against(at_cutoff(cutoff)), allowed, rounds)


@pytest.mark.parametrize("cutoff", [50, 100, 200, 400, 4000])
def test_fock(measure, cutoff):
    """Band 5 is the narrowest that is as accurate as the tuned peer at cutoff 400."""
    reference = STEADY["fig5-200"]["n_f"] if cutoff > 400 else at_cutoff(cutoff)
    measure("cutoff", "fock", cutoff, work.by_fock, (cutoff, 5), against(reference), 1e-4, rounds=31)


def test_fock_as_users_call_it(measure):
    """With its error and its response, beside QuTiP's fastest."""
    peer, reference = partial(work.by_qutip, "qutip gmres tuned", 400), against(at_cutoff(400))
    work.liouvillian(400, None)
    measure("user", "fock", 400, work.by_fock_with_its_error, (400, 8, None), reference, 1e-6, beside=peer, repeats=5)


@pytest.mark.parametrize("method", ["wigner", "marching", "fokker-planck"])
@pytest.mark.parametrize("n_th", [100, 1000, 3000, 5000, 10_000])
def test_temperature(measure, method, n_th):
    reference = STEADY[f"fig4-{n_th}"]["fokker_planck_n_f" if method == "fokker-planck" else "n_f"]
    arguments, allowed = (method, SYSTEMS[f"fig4-{n_th}"]), 3e-4 if method == "fokker-planck" else 2e-6
    measure("temperature", method, n_th, work.converged, arguments, against(reference), allowed)


@pytest.fixture
def in_y(measure):
    work.liouvillian(100, None)
    return partial(measure, beside=work.yardstick)


CASES = {
    **{case: (SYSTEMS[case], STEADY[case]["n_f"]) for case in ("room-temperature", "fig5", "fig4-10000")},
    **{case: (entry["system"], entry["n_f"]) for case, entry in HOT.items()},
    **{case: (MODELS[case], WIDER[case]["n_f"]) for case in ("spin-one-crossover", "two-spins")},
}


@pytest.mark.parametrize("case", CASES)
def test_case(in_y, case):
    (system, n_f), is_quick = CASES[case], case in SYSTEMS
    rounds, repeats = (5, 2) if is_quick else (3, 1)
    in_y(case, "exact", 1, work.converged, ("exact", system), against(n_f), 2e-6, rounds, repeats=repeats)


def test_the_theory(in_y):
    error = against(STEADY["fig5"]["fokker_planck_n_f"])
    in_y("fig5", "fokker-planck", 1, work.converged, ("fokker-planck", SYSTEMS["fig5"]), error, 3e-4, repeats=5)


@pytest.mark.parametrize("n_th", [1_000_000, 10_000_000])
def test_far_past_the_crossover(in_y, n_th):
    """No outside value exists. The TLS removes under 0.1% of the heat here, and the theory has that share to 3%."""
    system = FIG4.replace(n_th=n_th)
    theory = semiclassical.steady_state(system).n_f
    in_y(f"fig4-{n_th}", "exact", 1, work.converged, ("exact", system), against(theory), 3e-5, 2)


@pytest.mark.parametrize("command", [comparisons.optimize, comparisons.compare_rates], ids=["optimize", "rate"])
def test_a_quantum_dot(in_y, command):
    """The error is the theory's distance from exact, which is small for so broad a line."""
    in_y("dot", command.__name__, 1, command, (DOT,), lambda table: table.deviation.abs().median(), 0.01, 2, False)


@pytest.mark.parametrize(
    ("window", "first", "last", "iterative"),
    [("line", 0.95, 1.05, True), ("wide", -1.5, 1.5, True), ("wide", -1.5, 1.5, False)],
)
def test_many_frequencies(measure, window, first, last, iterative):
    omega, values = np.linspace(first, last, 200), []

    def peer():
        values[:] = work.spectrum_by_qutip(omega, iterative)

    def error(answer):
        return against(np.array(values))(answer)

    group, rounds = f"spectrum, {window}, beside {'gmres' if iterative else 'lu'}", 1 + iterative
    measure(group, "exact", 200, work.spectrum_at_cutoff, (omega,), error, 1e-4, rounds, beside=peer, repeats=5)


def test_the_default_spectrum(in_y):
    in_y("spectrum", "exact", 1, work.sum_rule, (SYSTEMS["fig5"],), against(1), 1e-3, 2)


def test_a_spectrum_past_the_limits(in_y):
    def refusal():
        return comparisons.compare_spectra(FIG4.replace(n_th=1e6), methods="exact").status[0]

    in_y("spectrum", "refusal", 1, refusal, (), lambda status: float(status != "too-large"), 0, 2, False)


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


def test_curve_by_mesolve(measure):
    measure("curve", "mesolve", 3, work.by_mesolve, (1e-4,), against(list(CURVE.values())), 2e-4)


def test_curve_by_resolvents(measure):
    arguments = work.CURVE_SYSTEM, list(CURVE)
    measure("curve", "exact", 3, work.by_resolvents, arguments, against(list(CURVE.values())), 2e-4, rounds=41)


@pytest.mark.parametrize("n_th", [100, 10_000, 100_000])
def test_hot_curve(in_y, n_th):
    """It starts at N_th, and goes as Fokker-Planck theory says, to within that theory's own error.

    The theory is too far off for the coldest, which is checked against a solve to a tenth of the tolerance.
    """
    system = FIG4.replace(n_th=n_th)
    times = np.r_[0, np.geomspace(1, 5 / system.damping, 29)]
    expected = (qbench.evolve(system, times, rtol=1e-5) if n_th == 100 else semiclassical.evolve(system, times)).n

    def error(n):
        assert n[0] == pytest.approx(n_th, rel=1e-4)
        return against(expected + 0.5)(n + 0.5)

    tolerance, rounds, memory = (2e-4, 3, True) if n_th == 100 else (0.1, 1, "same run")
    in_y("hot curve", "exact", n_th, work.by_resolvents, (system, times), error, tolerance, rounds, memory)


@pytest.mark.parametrize("n_th", [10_000, 100_000])
def test_hot_spectrum(in_y, n_th):
    rounds, memory = (3, True) if n_th == 10_000 else (1, "same run")
    in_y("hot spectrum", "exact", n_th, work.sum_rule, (FIG4.replace(n_th=n_th),), against(1), 1e-3, rounds, memory)


def right(name):
    def error(found):
        scripts.require_right(name, found)
        return 0.0

    return error


@pytest.mark.parametrize("name", report.SCRIPTS_IN_Y)
def test_script(in_y, name):
    in_y(name, "script", 1, scripts.answer, (getattr(scripts, name)(),), right(name), 0, 2, False)


@pytest.mark.parametrize("name", peers.SUFFICIENT)
def test_small_script(measure, name):
    """Beside plain QuTiP at a cutoff that meets the reference, and by default options."""
    peer = partial(peers.plain_script, name)
    assert peers.miss(name, peer()) < 2e-4
    measure(name, "small script", 1, scripts.answer, (getattr(scripts, name)(),), right(name), 0, 1, False, peer)


@pytest.mark.parametrize("peer", peers.FOR_THE_ION)
def test_the_ion_by_a_peer(measure, peer):
    """Over a tenth of the span."""
    run = peers.FOR_THE_ION[peer]()
    measure("ion_cooling", peer, 1, run, (), partial(peers.miss, "ion_cooling"), 2e-4, 1, False)


@pytest.mark.parametrize("name", ["ion_sideband", "ion_doppler"])
def test_an_atom(in_y, name):
    ion = qbench.load_model("ion", **scripts.IONS[name])
    error = against(scripts.VALUES[name]["values"]["n"])
    in_y(name, "atom", 1, lambda: qbench.steady_state(ion).n_lab, (), error, 2e-6, 3, False)


def test_a_hot_atom(in_y):
    def curve():
        ion = qbench.load_model("ion", **scripts.IONS["ion_sideband"])
        return qbench.evolve(ion, [0, 300, 1000, 3000], rtol=1e-3, n_initial=20).n_lab

    error = against(np.array(scripts.VALUES["ion_cooling_hot"]["values"]["n"]))
    in_y("ion_cooling_hot", "atom", 1, curve, (), error, 2e-3, 1, False)


def test_an_atom_s_best_drive(in_y):
    """The error is how much colder the coldest of four nearby drives is."""
    light = {"wavelength": "729 nm", "recoil_wavelength": "393 nm", "detuning": "-2 MHz", "rabi": "200 kHz"}
    ion = qbench.load_model("ion", omega_r="2 MHz", heating_rate="100 /s", mass="40 u", decay="100 kHz", **light)

    def error(table):
        best = table.iloc[0]
        nearby = [(best.detuning * x, best.rabi * y) for x, y in ((1.005, 1), (0.995, 1), (1, 1.05), (1, 0.95))]
        drives = [ion.replace(detuning=f"{detuning} rad/s", rabi=f"{rabi} rad/s") for detuning, rabi in nearby]
        return max(1 - min(qbench.steady_state(drive).n_f for drive in drives) / best.n_f, 0)

    in_y("optimize for the tutorial's ion", "atom", 1, comparisons.optimize, (ion,), error, 0, 1, False)


def test_two_modes(in_y):
    in_y(
        "beam-cold",
        "exact",
        1,
        work.both_modes,
        (beam("beam-cold"),),
        against(BEAMS["beam-cold"]["n_f"]),
        2e-5,
        1,
        "same run",
    )


def test_two_modes_by_qutip(measure):
    """At the largest cutoff that fits in 3 GB."""
    arguments, error = (beam("beam-cold"), 8), against(BEAMS["beam-cold"]["n_f"])
    measure("beam-cold", "qutip default", 8, work.both_modes_by_qutip, arguments, error, 1e-2, memory="same run")


def test_three_hot_modes(in_y):
    """No outside value exists. One mode alone would lose about 1e-4 of its heat, and the others lessen that."""
    device = {"omega_r": "1 MHz", "quality": 1e6, "temperature": "300 K", "coupling": "10 kHz"}
    system = with_real_modes(
        qbench.system_from(**device, detuning="-1 MHz", rabi="100 kHz", tls_decay="150 kHz"), "cantilever", 2
    )
    in_y(
        "cantilever",
        "fokker-planck",
        1,
        work.converged,
        ("fokker-planck", system),
        against(system.n_th),
        1e-4,
        2,
        False,
    )


def sweep(points, method, workers):
    return comparisons.run_sweep(points, methods=[method], workers=workers)


def unanswered(table):
    return float((table.status != "ok").mean())


@pytest.mark.parametrize("count", [1000, 10_000])
def test_theory_sweep(in_y, count):
    points = pd.DataFrame(SYSTEMS["fig5"].parameters() | {"n_th": np.geomspace(1, 1e4, count)})
    in_y("sweep", "fokker-planck", count, sweep, (points, "fokker-planck", 2), unanswered, 0, 1, memory=False)


@pytest.mark.parametrize("workers", [1, 2])
def test_exact_sweep(measure, workers):
    points = pd.DataFrame(SYSTEMS["fig5"].parameters() | {"n_th": np.linspace(1000, 2000, 160)})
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


def test_the_limit_cycle_by_qutip(measure):
    """Cutoff 100 is the most that fits in 8 GB, and still clips the state. GMRES does not converge."""
    name, arguments = "cavity-limit-cycle", ("qutip default", 100, "cavity-limit-cycle")
    measure(name, "qutip default", 100, work.by_qutip, arguments, against(WIDER[name]["n_f"]), 0.1, memory="same run")


def test_the_limit_cycle(measure):
    name = "cavity-limit-cycle"
    arguments = "exact", MODELS[name], 1e-4
    measure(name, "exact", 1, work.converged, arguments, against(WIDER[name]["n_f"]), 1e-4, memory="same run")
