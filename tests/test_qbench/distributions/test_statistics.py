"""g2, p_ground, P(n) and the density matrix, against plain QuTiP and closed forms."""

import math
import pickle

import numpy as np
import pytest
import qutip
from scipy.stats import poisson

import qbench
import semiclassical
from qbench import InvalidInputError, SteadyState, System, TooLargeError, steady_state
from tests.reference import FIG4, SPECTRA, SYSTEMS

SOLVERS = ["fock", "wigner", "marching", "qutip"]
NOISY = System(detuning=-0.8, rabi=0.6, coupling=0.05, tls_decay=0.8, tls_dephasing=0.1, damping=0.002, n_th=1)


def by_plain_qutip(system, cutoff):
    rho = qutip.steadystate(qbench.hamiltonian(system, cutoff), qbench.collapse_operators(system, cutoff))
    resonator, a = rho.ptrace(1), qutip.destroy(cutoff)
    shift = qutip.displace(cutoff, -qutip.expect(a, resonator))
    populations, n = (shift * resonator * shift.dag()).diag().real, np.arange(cutoff)
    return rho, populations @ (n * (n - 1)) / (populations @ n) ** 2, populations[0]


@pytest.mark.parametrize("method", SOLVERS)
def test_every_solver_gives_qutips_state(method):
    system = SYSTEMS["fig4-1000"].replace(coupling=0.05, n_th=300) if method == "marching" else NOISY
    (rho, g2, p_ground), state = by_plain_qutip(system, 36), pickle.loads(pickle.dumps(steady_state(system, method)))
    assert abs(state.g2 - g2) <= state.g2_error < 1e-4
    assert abs(state.p_ground - p_ground) <= state.p_ground_error < 1e-5
    assert state.density_matrix(36).dims == rho.dims
    assert state.density_matrix(36).full() == pytest.approx(rho.full(), abs=2e-7)
    assert state.number_distribution(range(36)) == pytest.approx(rho.ptrace(1).diag().real, abs=2e-7)


@pytest.mark.parametrize("method", ["fock", "wigner"])
@pytest.mark.parametrize("force", [0, 1.2 + 0.8j])
def test_a_complex_model_with_a_static_force(method, force):
    model = NOISY.as_model().replace(n_th=0.1, damping=0.2, coupling=[[force + 0.1j, 0.3], [0.1 - 0.2j, force]])
    (rho, g2, p_ground), state = by_plain_qutip(model, 30), steady_state(model, method)
    assert (state.g2, state.p_ground) == pytest.approx((g2, p_ground), rel=2e-5)
    assert state.density_matrix(30).full() == pytest.approx(rho.full(), abs=2e-6)


@pytest.mark.parametrize("case", SPECTRA)
def test_reference_values(case):
    assert steady_state(SPECTRA[case]["system"]).g2 == pytest.approx(SPECTRA[case]["g2"], rel=1e-5)


def test_a_hot_state_by_two_solvers():
    marched, direct = (steady_state(SYSTEMS["fig5"], method) for method in ("marching", "wigner"))
    assert abs(marched.g2 - direct.g2) <= marched.g2_error + direct.g2_error < 1e-4
    assert abs(marched.p_ground - direct.p_ground) <= marched.p_ground_error + direct.p_ground_error < 1e-6
    n = np.arange(60_000)
    populations = marched.number_distribution(n)
    assert (populations.sum(), populations @ n) == pytest.approx((1, direct.n_lab), rel=2e-6)
    with pytest.warns(UserWarning, match=rf"clips {populations[300:].sum():.2g} of the probability"):
        assert marched.density_matrix(300).tr() == pytest.approx(populations[:300].sum())


def test_a_narrow_ring_far_out():
    """A coherent state's Wigner function, averaged over phase, gives Poisson's distribution."""
    from scipy.special import i0e

    def ring(r):
        return 2 / np.pi * np.exp(-2 * (r - 2000**0.5) ** 2) * i0e(4 * r * 2000**0.5)

    fields = dict.fromkeys(["n_f", "n_f_error", "n_lab", "sigma_z", "cooling_rate", "cooling_rate_error"], 0)
    n = np.arange(1800, 2200)
    populations = SteadyState(method="", wigner=ring, **fields).number_distribution(n)
    assert populations == pytest.approx(poisson.pmf(n, 2000), abs=3e-7)


@pytest.mark.parametrize("method", ["fokker-planck", "lamb-dicke"])
def test_the_theories_of_a_thermal_state(method):
    state = semiclassical.steady_state(FIG4.replace(coupling=0, n_th=3), method)
    assert abs(state.g2 - 2) <= state.g2_error < 1e-5
    assert abs(state.p_ground - 0.25) <= state.p_ground_error < 1e-6
    assert state.density_matrix(80).full() == pytest.approx(qutip.thermal_dm(80, 3).full(), abs=1e-9)


@pytest.mark.parametrize(("method", "tolerance"), [("fokker-planck", 0.01), ("bimodal", 0.2)])
def test_the_theories_of_a_bimodal_state(method, tolerance):
    state, exact = semiclassical.steady_state(SYSTEMS["fig5"], method), steady_state(SYSTEMS["fig5"])
    assert state.g2 == pytest.approx(exact.g2, rel=tolerance)
    assert state.p_ground == pytest.approx(exact.p_ground, rel=2.5 * tolerance)


@pytest.mark.parametrize("method", ["fock", "wigner", "qutip"])
def test_the_vacuum_has_no_g2(method):
    state = steady_state(FIG4.replace(rabi=0), method)
    assert math.isnan(state.g2)
    assert abs(state.p_ground - 1) <= state.p_ground_error < 1e-6


def test_a_cutoff_that_hides_the_hot_tail_has_an_honest_g2():
    system = FIG4.replace(n_th=4000)
    clipped, whole = steady_state(system, cutoff=200), steady_state(system, rtol=1e-5)
    assert 100 * whole.g2_error < abs(clipped.g2 - whole.g2) <= clipped.g2_error


def test_bad_sizes_are_refused():
    state = steady_state(FIG4)
    with pytest.raises(TooLargeError, match="2,000"):
        state.density_matrix(10**6)
    with pytest.raises(InvalidInputError, match=r"n = 1\.5"):
        state.number_distribution([0, 1.5])


@pytest.mark.parametrize("method", ["fock", "wigner", "qutip"])
@pytest.mark.parametrize("drive", [0.02, 1.5], ids=["blockade", "far from the origin"])
def test_g2_as_a_photon_counter_sees_it(method, drive):
    a, lower = qutip.qeye(2) & qutip.destroy(36), qutip.destroy(2) & qutip.qeye(36)
    exchange = a.dag() * (0.9 * lower if drive < 1 else 0.05 * lower) + drive * a
    hamiltonian = a.dag() * a + 0.9 * lower.dag() * lower + exchange + exchange.dag()
    c_ops = [0.3 * lower, 0.4 * a]
    pairs, number = qutip.expect([a.dag() ** 2 * a**2, a.dag() * a], qutip.steadystate(hamiltonian, c_ops))
    state = qbench.steady_state(qbench.from_qutip(hamiltonian, c_ops), method)
    assert abs(state.g2_lab - pairs / number**2) <= state.g2_lab_error < 1e-3


@pytest.mark.parametrize("method", ["exact", "fokker-planck", "lamb-dicke"])
def test_a_displaced_thermal_state(method):
    """A static force of 0.3 on a resonator at n = 0.1."""
    model = qbench.Model(
        hamiltonian=np.eye(2), jumps=[np.eye(2, k=1)], coupling=np.diag([0.3, 0.31]), damping=1e-4, n_th=0.1
    )
    solver = qbench if method == "exact" else semiclassical
    assert solver.steady_state(model, method).g2_lab == pytest.approx(2 - (0.09 / 0.19) ** 2, rel=1e-4)
    assert solver.evolve(model, [2e5], method, n_initial=0).n_lab == pytest.approx([0.19], rel=1e-3)
