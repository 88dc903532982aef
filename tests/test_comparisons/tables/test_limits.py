"""Every method heeds the limits, and many times or frequencies cost little."""

import contextlib
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import pytest

import comparisons
import qbench
import semiclassical
from comparisons import methods
from qbench import Limits, TooLargeError
from qbench.model import limits, watchdog
from tests.reference import CURVE, FIG4, PLAIN, SYSTEMS

TABLES = {
    "solve": lambda method, **options: comparisons.compare(PLAIN, method, **options),
    "rate": lambda method, **options: comparisons.compare_rates(PLAIN, 10, method, **options),
    "evolve": lambda method, **options: comparisons.compare_curves(PLAIN, [10], method, **options),
    "spectrum": lambda method, **options: comparisons.compare_spectra(PLAIN, [1], method, **options),
}


@pytest.mark.parametrize("name", ["max_seconds", "max_memory"])
@pytest.mark.parametrize(("command", "method"), [(one, method) for one in TABLES for method in methods.names(one)])
def test_every_method_heeds_each_limit(command, method, name):
    row = TABLES[command](method, limits=Limits(**{name: 1e-9})).iloc[0]
    assert (row.status, f"--{name.replace('_', '-')}" in row.message) == ("too-large", True)


def never_returns(*_):
    while True:
        with contextlib.suppress(Exception):
            sum(range(100))


@pytest.mark.parametrize(("gauge", "limit"), [("monotonic", "5000 s"), ("resident_gigabytes", "8 GB")])
def test_work_that_no_estimate_covers_is_stopped(gauge, limit, monkeypatch):
    """By a gauge that leaps once the endless work has begun."""
    readings = [0.0]
    monkeypatch.setattr(watchdog, gauge, lambda: readings[-1])

    def progress(*_):
        readings.append(1e9)
        never_returns()

    threads = threading.active_count()
    with pytest.raises(TooLargeError, match=f"stopped at the limit of {limit}") as refusal:
        qbench.steady_state(SYSTEMS["fig5"], "marching", limits=Limits(max_seconds=5000), progress=progress)
    assert (refusal.value.past_limits, threading.active_count() <= threads) == (True, True)


def test_only_the_thread_that_overruns_is_stopped(monkeypatch):
    """The clock leaps past the shorter limit once both threads are at work."""
    readings, has_begun = [0.0], threading.Event()
    monkeypatch.setattr(watchdog, "monotonic", lambda: readings[-1])

    def overrun():
        with limits.within(Limits(max_seconds=5000)):
            has_begun.wait()
            readings.append(1e6)
            never_returns()

    def outlast():
        with limits.within(Limits(max_seconds=1e9)):
            has_begun.set()
            wait([endless])
            return qbench.steady_state(PLAIN, "fock")

    with ThreadPoolExecutor(2) as pool:
        endless = pool.submit(overrun)
        patient = pool.submit(outlast)
    assert isinstance(endless.exception(), TooLargeError)
    assert patient.result().status == "ok"


def test_running_out_of_memory_is_a_refusal():
    with pytest.raises(TooLargeError, match="ran out of memory"):
        qbench.steady_state(PLAIN, "fock", progress=lambda *_: np.empty(2**59, np.uint8))


def test_a_refusal_names_only_the_limit_that_is_exceeded():
    with pytest.raises(TooLargeError, match=r"^It would take about 3\.1 s, past the limit of 3 s \(--max-seconds\)\.$"):
        limits.Cost(3.001, 0).require(Limits(max_seconds=3), "It")


@pytest.mark.parametrize("method", methods.names("evolve"))
@pytest.mark.parametrize("times", [np.broadcast_to(1.0, 10**7), range(10**7)], ids=["array", "range"])
def test_too_many_times_are_refused(method, times):
    with pytest.raises(TooLargeError, match="10,000,000 values"):
        methods.cooling_curve(PLAIN, method, times, None, methods.Options())


def test_too_many_frequencies_or_rows_are_refused():
    with pytest.raises(TooLargeError, match="limit of 500,000"):
        qbench.displacement_spectrum(PLAIN, np.zeros(10**6))
    with pytest.raises(TooLargeError, match="1,200,000 rows"):
        comparisons.compare_curves(PLAIN, np.zeros(400_000))
    with pytest.raises(TooLargeError, match="max-memory"):
        qbench.evolve(PLAIN, np.arange(10**6), limits=Limits(max_memory=0.3))


@pytest.mark.parametrize("evolve", [qbench.evolve, semiclassical.evolve])
def test_many_times_give_what_a_few_give(evolve):
    system, times = FIG4.replace(n_th=3), np.arange(30_000, -1, -1) / 50
    places = [30_000 - 50 * time for time in CURVE] + [30_000, 29_987, 29_001]
    many, few = evolve(system, times), evolve(system, times[places])
    assert np.all(np.abs(many.n[places] - few.n) <= many.n_error[places] + few.n_error)
    assert np.all(many.n_error <= 1e-4 * (many.n + 0.5))
    assert many.n[places[:4]] == pytest.approx(list(CURVE.values()), rel=2e-4 if evolve is qbench.evolve else 0.1)
    assert many.wigner[places[1]]([0, 2]) == pytest.approx(few.wigner[1]([0, 2]), rel=3e-3)
    assert pickle.loads(pickle.dumps(many.wigner[7]))(1) == many.wigner[7](1)


@pytest.mark.parametrize("spectrum", [qbench.displacement_spectrum, semiclassical.displacement_spectrum])
def test_many_frequencies_give_what_a_few_give(spectrum):
    system, omega = PLAIN.replace(n_th=0.1), np.r_[np.linspace(-3, 40, 3000), np.linspace(1.02, 0.98, 3000)]
    many, few = spectrum(system, omega), spectrum(system, omega[::97])
    assert np.all(np.abs(many.spectrum[::97] - few.spectrum) <= many.spectrum_error[::97] + few.spectrum_error)
    assert np.median(many.spectrum_error / many.spectrum) < 1e-4
