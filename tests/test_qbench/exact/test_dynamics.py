import numpy as np
import pytest
import qutip

import qbench
import semiclassical
from qbench import System, evolve
from tests.reference import CURVE, FIG4, PLAIN, STEADY, SYSTEMS

WARM = FIG4.replace(n_th=3)


@pytest.mark.parametrize(
    ("method", "cutoff"), [("exact", None), ("exact", 50), pytest.param("qutip", 50, marks=pytest.mark.slow)]
)
def test_reference_curve(method, cutoff):
    curve = evolve(WARM, list(CURVE), method, cutoff=cutoff)
    assert curve.status == "ok"
    assert curve.n == pytest.approx(list(CURVE.values()), rel=2e-4)


@pytest.mark.parametrize("method", ["exact", "qutip"])
def test_driven_tls_against_quantum_cumulants_jl(method):
    x, y, z = evolve(System(detuning=-1, rabi=1, coupling=0, tls_decay=0.1), [80], method).bloch[:, 0]
    assert ((1 + z) / 2, x / 2, y / 2) == pytest.approx((0.16491193049, -0.33088938061, 0.01655991192), abs=1e-6)


@pytest.mark.parametrize(
    "system", [SYSTEMS["strong-coupling"].replace(n_th=0.5), PLAIN.replace(detuning=0.8, damping=0, n_th=0.3)]
)
def test_error_estimate_holds_against_mesolve(system):
    times = [0.5, 7, 40]
    curve, reference = evolve(system, times), evolve(system, times, "qutip", 1e-6, cutoff=30)
    assert np.all(np.abs(curve.n - reference.n) <= curve.n_error + reference.n_error)


@pytest.mark.parametrize(
    ("values", "time"),
    [
        ((1.43, 1.23, 0.438, 0.479, 0.102, 0.00339, 0.121), 43.3),  # passes with the same shifts agree, and are wrong
        ((-0.427, 2.23, 0.884, 0.63, 0, 0.000251, 0.0707), 3.5),  # the steady state is far larger than the curve
    ],
)
def test_strongly_coupled_curves_against_mesolve(values, time):
    names = "detuning", "rabi", "coupling", "tls_decay", "tls_dephasing", "damping", "n_th"
    system = System(**dict(zip(names, values, strict=True)))
    curve, reference = evolve(system, [time]), evolve(system, [time], "qutip", 1e-6, cutoff=42)
    assert abs(curve.n - reference.n) <= curve.n_error + reference.n_error
    assert "fock" in curve.message


@pytest.mark.slow
def test_a_tail_that_diffuses_outward_is_not_cut_off():
    """The reference has a fixed cutoff far past any that the start alone would ask for."""
    system = System(detuning=-1.55, rabi=0.444, coupling=0.099, tls_decay=0.463, n_tls=0.0784, damping=1.1e-5, n_th=1.3)
    curve = evolve(system, [1.4e5], n_initial=26)
    reference = evolve(system, [1.4e5], n_initial=26, cutoff=1300)
    assert abs(curve.n - reference.n) <= curve.n_error


def test_a_hot_curve_in_phase_space():
    """Without coupling, a thermal state stays thermal and relaxes at γ."""
    system, times = PLAIN.replace(coupling=0, n_th=10), np.array([0, 1e3, 3e4, 1e5, 1e9])
    curve, expected = evolve(system, times, n_initial=1e4), 10 + 9990 * np.exp(-1e-4 * times)
    assert "wigner" in curve.message
    assert np.all(np.abs(curve.n - expected) <= curve.n_error)
    width = expected[2] + 0.5
    assert curve.wigner[2](np.array([20.0])) == pytest.approx(np.exp(-400 / width) / (np.pi * width), rel=1e-3)


def test_a_very_long_time_is_the_steady_state():
    assert evolve(SYSTEMS["fig4-100"], [1e9]).n == pytest.approx([STEADY["fig4-100"]["n_f"]], rel=1e-4)
    with pytest.raises(qbench.TooLargeError, match="Use the method exact"):
        evolve(WARM, [1e9], "qutip")


@pytest.mark.parametrize("solver", [evolve, semiclassical.evolve])
def test_times_come_back_as_given(solver):
    n = solver(WARM, [300, 0, 50, 300]).n
    assert n == pytest.approx([CURVE[300], 3, CURVE[50], CURVE[300]], rel=0.03)
    assert n[0] == n[3]
    with pytest.raises(qbench.InvalidInputError, match="time = -1"):
        solver(WARM, [1, -1])


@pytest.mark.parametrize("method", ["exact", "qutip"])
def test_a_cutoff_that_clips_is_never_ok(method):
    with pytest.raises(qbench.UnconvergedError, match="cannot hold the initial state"):
        evolve(WARM, [10], method, cutoff=10)
    heated = evolve(PLAIN.replace(damping=0.1, n_th=5), [20], method, cutoff=10, n_initial=0)
    assert heated.status == "unconverged"


def test_qutip_starts_from_any_state():
    start = qutip.tensor(qutip.basis(2, 0), qutip.basis(12, 3))
    curve = evolve(PLAIN.replace(coupling=0, damping=0.1, n_th=0), [5], "qutip", initial_state=start)
    assert curve.n == pytest.approx([3 * np.exp(-0.5)], rel=1e-5)
    with pytest.raises(qbench.InvalidInputError, match="trace 1"):
        evolve(PLAIN, [5], "qutip", initial_state=2 * start)


def test_time_is_in_the_inverse_unit():
    doubled = WARM.replace(omega_r=2, detuning=2 * WARM.detuning, rabi=1, coupling=0.2, tls_decay=1, damping=5e-6)
    assert evolve(doubled, [50]).n == pytest.approx([CURVE[100]], rel=2e-4)


@pytest.mark.parametrize(("phonons", "x"), [(2, 1.2), (3, 1.8), (1, 1.9159)])
def test_exact_rate_on_multi_phonon_resonances_and_at_a_bessel_zero(phonons, x):
    system = System(detuning=-phonons, rabi=0.02, coupling=0.01, tls_decay=0.15)
    exact, unit = qbench.cooling_rate(system, 100 * x), 1e-4 * 0.02**2 / 0.15
    assert exact.cooling_rate == pytest.approx(semiclassical.cooling_rate(system, 100 * x), abs=1e-3 * unit)
    assert exact.cooling_rate == pytest.approx(semiclassical.bessel_rate(system, 100 * x, phonons), abs=0.015 * unit)
    assert exact.cooling_rate_error < 1e-3 * unit


@pytest.mark.parametrize(
    ("changes", "alpha", "cause"),
    [({"coupling": 0.6}, 5, "before the TLS settles"), ({}, 0.1, "diffusion"), ({"n_tls": 3}, 1.5, "diffusion")],
)
def test_no_rate_is_given_where_none_is_defined(changes, alpha, cause):
    with pytest.raises(qbench.NotApplicableError, match=cause):
        qbench.cooling_rate(FIG4.replace(**changes), alpha)


def test_a_rate_that_is_much_diffusion_says_so():
    assert "diffusion" in qbench.cooling_rate(FIG4.replace(n_tls=10), 10).message
    assert qbench.cooling_rate(FIG4, 10).message == ""


def test_the_rate_at_a_tiny_coupling_is_the_linear_one():
    system = FIG4.replace(coupling=2e-8)
    exact, linear = qbench.cooling_rate(system, 1500), semiclassical.lamb_dicke_rate(system)
    assert abs(exact.cooling_rate - linear) <= exact.cooling_rate_error < 0.1 * linear


@pytest.mark.parametrize(
    ("changes", "alpha"), [({}, 1e9), ({"tls_dephasing": 1e6}, 20), ({"n_tls": 1e6}, 20), ({"detuning": -1e15}, 20)]
)
def test_a_rate_that_would_take_too_many_steps_is_refused(changes, alpha):
    with pytest.raises(qbench.TooLargeError, match="floquet"):
        qbench.cooling_rate(FIG4.replace(**changes), alpha)
