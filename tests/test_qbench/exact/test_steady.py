import math

import numpy as np
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st

import qbench
import semiclassical
from qbench import Limits, Status, System, steady_state
from qbench.exact.reference import lindblad
from qbench.model.limits import EstimatedLimits
from qbench.model.parameters import FREQUENCIES
from tests.reference import FIG4, PLAIN, RATES, STEADY, SYSTEMS, rate_system

SOLVERS = ["fock", "wigner", "qutip"]
small_systems = st.builds(
    System,
    detuning=st.floats(-2, 2).map(lambda x: round(x, 3)),
    rabi=st.floats(0.05, 2),
    coupling=st.floats(0.01, 0.6) | st.floats(-0.6, -0.01),
    tls_decay=st.floats(0.05, 3),
    tls_dephasing=st.just(0) | st.floats(0.01, 1),
    n_tls=st.just(0) | st.floats(0.01, 1),
    damping=st.floats(0.02, 0.3),
    n_th=st.floats(0, 2),
)


@pytest.mark.parametrize("case", STEADY)
def test_reference_values(case):
    state, expected = steady_state(SYSTEMS[case]), STEADY[case]
    assert state.status == Status.OK
    for name in ("n_f", "n_lab", "sigma_z"):
        assert getattr(state, name) == pytest.approx(expected[name], rel=2e-6)
    assert abs(state.n_f - expected["n_f"]) <= state.n_f_error + 2e-7 * state.n_f
    assert state.n_f_error <= 1e-6 * state.n_f
    assert state.solver in state.message


@pytest.mark.parametrize("case", ["fig4-0", "fig4-100", "fig4-1000", "fig5-200", "strong-coupling", "lasing"])
def test_reference_values_in_fock_space(case):
    state = steady_state(SYSTEMS[case], "fock")
    assert state.n_f == pytest.approx(STEADY[case]["n_f"], rel=2e-6)
    assert state.populations @ np.arange(state.sizes["cutoff"]) == pytest.approx(STEADY[case]["n_lab"], rel=2e-6)


@pytest.mark.parametrize("coupling", RATES)
@pytest.mark.parametrize("method", SOLVERS)
def test_reference_rates(coupling, method):
    state = steady_state(rate_system(coupling), method)
    assert (state.cooling_rate, state.n_f) == pytest.approx((RATES[coupling][0], RATES[coupling][2]), rel=3e-6)


def test_the_false_plateau_is_not_believed():
    system = FIG4.replace(n_th=6000)
    assert steady_state(system).n_f == pytest.approx(5.218, abs=5e-4)
    plateau = steady_state(system, cutoff=200)
    assert plateau.n_f == pytest.approx(4.661, abs=1e-3)
    assert plateau.status == Status.UNCONVERGED
    assert plateau.n_f_error > 5.218 - 4.661


@pytest.mark.slow
def test_meshes_that_agree_by_chance_are_not_believed():
    """A limit cycle among sharp resonances. The expected value is from Fock space, at rtol = 1e-8."""
    system = System(detuning=2.13, rabi=0.1523, coupling=0.1582, tls_decay=0.01444, damping=7.017e-8, n_th=2.972)
    state = steady_state(system, "wigner")
    assert abs(state.n_f - 1335.07141) <= state.n_f_error


def test_no_false_hot_tail():
    assert steady_state(SYSTEMS["fig4-100"], "wigner").n_f == pytest.approx(0.0852403, abs=1e-7)


@pytest.mark.parametrize("method", SOLVERS)
def test_no_damping(method):
    assert steady_state(FIG4.replace(damping=0), method).n_f == pytest.approx(0.02372732, abs=1e-8)


@given(small_systems)
def test_fock_equals_plain_qutip_at_equal_cutoff(system):
    rho = qutip.steadystate(qbench.hamiltonian(system, 12), qbench.collapse_operators(system, 12))
    state = steady_state(system, "fock", cutoff=12)
    assert state.populations == pytest.approx(rho.ptrace(1).diag().real, abs=1e-11)
    assert state.sigma_z == pytest.approx(qutip.expect(qutip.sigmaz(), rho.ptrace(0)), abs=1e-11)


@given(small_systems)
def test_the_two_solvers_agree_within_their_errors(system):
    fock, wigner = steady_state(system, "fock"), steady_state(system, "wigner")
    assert abs(fock.n_f - wigner.n_f) <= fock.n_f_error + wigner.n_f_error
    assert abs(fock.cooling_rate - wigner.cooling_rate) <= fock.cooling_rate_error + wigner.cooling_rate_error


@pytest.mark.parametrize("method", SOLVERS)
def test_wigner_function_against_qutip(method):
    system, angles = SYSTEMS["strong-coupling"], np.linspace(0, 2 * np.pi, 24, endpoint=False)
    resonator = qutip.steadystate(qbench.liouvillian(system, 40)).ptrace(1)
    radii = np.array([0, 0.7, 2])
    expected = [qutip.wigner(resonator, r * np.cos(angles), r * np.sin(angles), g=2).diagonal().mean() for r in radii]
    assert steady_state(system, method).wigner(radii) == pytest.approx(expected, rel=1e-5)


def test_wigner_function_of_a_hot_fock_state_does_not_underflow():
    radii = np.array([0, 20, 40.0])
    wigner = steady_state(PLAIN.replace(coupling=0, n_th=200), "fock").wigner(radii)
    assert wigner == pytest.approx(np.exp(-(radii**2) / 200.5) / (np.pi * 200.5), rel=1e-5)


@pytest.mark.parametrize("method", ["fock", "wigner"])
def test_response_rate_is_the_derivative_by_heating(method):
    system = SYSTEMS["lasing"].replace(damping=1e-3)
    warmer, cooler = (steady_state(system.replace(n_th=10 + step), method, 1e-9).n_f for step in (0.01, -0.01))
    expected = system.damping * 0.02 / (warmer - cooler) - system.damping
    assert steady_state(system, method).cooling_rate == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", ["exact", *SOLVERS])
class TestHardInputs:
    @pytest.mark.parametrize("name", ["coupling", "rabi"])
    def test_not_unique(self, method, name):
        with pytest.raises(qbench.NotUniqueError, match=f"{name} = 0 and damping = 0"):
            steady_state(PLAIN.replace(damping=0, **{name: 0}), method)

    def test_a_tls_that_never_relaxes(self, method):
        with pytest.raises(qbench.NotUniqueError, match="tls_decay = 0"):
            steady_state(PLAIN.replace(tls_decay=0, rabi=0), method)

    @pytest.mark.parametrize("changes", [{"detuning": 0.8}, {"rabi": 0, "n_tls": 1}, {"coupling": 0.6, "n_tls": 1}])
    def test_drift_without_damping(self, method, changes):
        with pytest.raises(qbench.NoSteadyStateError, match="damping = 0"):
            steady_state(PLAIN.replace(damping=0, **changes), method)

    def test_a_small_damping_is_not_dropped(self, method):
        assert steady_state(PLAIN.replace(coupling=0, damping=1e-15), method).n_f == pytest.approx(1, rel=1e-6)

    def test_the_unit_does_not_matter(self, method):
        unit = 2 * math.pi * 1e6
        scaled = steady_state(PLAIN.replace(**{name: unit * getattr(PLAIN, name) for name in FREQUENCIES}), method)
        plain = steady_state(PLAIN, method)
        assert (scaled.n_f, scaled.cooling_rate) == pytest.approx((plain.n_f, unit * plain.cooling_rate), rel=1e-9)

    def test_the_vacuum(self, method):
        state = steady_state(PLAIN.replace(rabi=0, n_th=0), method)
        assert 0 <= state.n_f < 1e-12
        assert state.n_lab == pytest.approx(0.05**2 / 4)

    def test_too_hot(self, method):
        with pytest.raises(qbench.TooLargeError, match=r"exact|fokker-planck"):
            steady_state(FIG4.replace(coupling=0.9, tls_decay=0.1, n_th=1e6), method)  # too strong for marching


@pytest.mark.parametrize("method", ["exact", "fock", "qutip"])
def test_a_fixed_cutoff_gives_its_value_and_the_cutoff_it_needs(method):
    system, weights = PLAIN.replace(coupling=0, n_th=50), (50 / 51) ** np.arange(10)
    state = steady_state(system, method, cutoff=10)
    assert state.status == Status.UNCONVERGED
    assert state.n_f == pytest.approx(np.average(np.arange(10), weights=weights))
    assert state.n_f_error > 50 - state.n_f
    needed = int(state.message.split("about ")[1].split()[0].replace(",", ""))
    assert steady_state(system, "fock", cutoff=needed).status == Status.OK


@pytest.mark.parametrize(("band", "status"), [(1, "unconverged"), (3, "unconverged"), (9, "ok")])
def test_a_fixed_band_has_an_honest_error(band, status):
    state = steady_state(SYSTEMS["fig4-1000"], "fock", band=band)
    assert state.status == status
    assert abs(state.n_f - STEADY["fig4-1000"]["n_f"]) <= state.n_f_error + 1e-8


def test_a_large_qutip_cutoff_is_refused():
    with pytest.raises(qbench.TooLargeError, match=r"GB of memory.*exact"):
        steady_state(PLAIN, "qutip", cutoff=5000)


def test_limits_refuse_and_name_their_flags():
    with pytest.raises(qbench.TooLargeError, match=r"--max-memory.*fokker-planck"):
        steady_state(SYSTEMS["fig5"], limits=Limits(max_memory=0.01))


def test_an_impossible_tolerance_is_refused():
    with pytest.raises(qbench.UnconvergedError, match="Raise rtol"):
        steady_state(PLAIN.replace(coupling=0, n_th=1e4), "wigner", rtol=1e-16, limits=EstimatedLimits(max_seconds=1))


def test_exact_falls_back_on_the_other_solver(monkeypatch):
    def singular(*_):
        raise qbench.UnconvergedError("singular")

    monkeypatch.setattr("qbench.exact.solvers.fock.FockSpace.stationary", singular)
    state = steady_state(FIG4)
    assert (state.solver, state.n_f) == ("wigner", pytest.approx(STEADY["fig4-0"]["n_f"], rel=2e-6))


def test_a_narrow_ring_far_from_the_origin():
    """At η = 1e-4 the limit cycle is classical: it sits where the Floquet gain equals the damping."""
    system = PLAIN.replace(detuning=0.8, coupling=1e-4, damping=1e-10, n_th=0)
    gain = -semiclassical.cooling_rate(system, math.sqrt(steady_state(system).n_f))
    assert gain == pytest.approx(system.damping, rel=1e-5)


@pytest.mark.parametrize(
    ("diagonal", "residual", "fault"),
    [([1.1, -0.1], 0, "negative eigenvalue"), ([0.5, 0.4], 0, "trace"), ([1, 0], 1e-3, "residual")],
)
def test_a_bad_state_from_qutip_is_caught(diagonal, residual, fault):
    with pytest.raises(qbench.UnconvergedError, match=fault):
        lindblad._check(np.diag(diagonal), residual)


def test_public_liouvillian_keeps_a_small_rate():
    liouvillian = qbench.liouvillian(PLAIN.replace(damping=1e-20, n_th=0), 3).full()
    assert np.count_nonzero(np.isclose(liouvillian, 1e-20, rtol=1e-9, atol=0)) == 4
