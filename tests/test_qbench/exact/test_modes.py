"""Several modes, exactly."""

import pickle

import numpy as np
import pytest
import qutip
from scipy.linalg import solve_continuous_lyapunov

import qbench
from comparisons.paper import modes
from qbench import Mode
from tests.reference import BEAMS, EXACT_REDUCTIONS, beam

DRIVE = {"detuning": -0.9, "rabi": 0.4, "tls_decay": 0.6}
FIRST = {"coupling": 0.12, "damping": 0.02, "n_th": 0.05}
SECOND = {"coupling": -0.2, "damping": 0.03, "n_th": 0.02}
COLD = qbench.System(**DRIVE, **FIRST, other_modes=[Mode(omega=1.7, **SECOND)])
TIGHT = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**6}


def script(cutoff, omega=1.7):
    """That of COLD, with the second mode first."""
    one = qutip.qeye(cutoff)
    b, s, a = (
        qutip.destroy(cutoff) & qutip.qeye(2) & one,
        one & qutip.sigmam() & one,
        one & qutip.qeye(2) & qutip.destroy(cutoff),
    )
    z = 2 * s.dag() * s - 1
    hamiltonian = 0.45 * z + 0.2 * (s + s.dag()) + a.dag() * a + omega * b.dag() * b
    hamiltonian += z * (0.06 * (a + a.dag()) - 0.1 * (b + b.dag()))
    c_ops = [0.6**0.5 * s, 0.021**0.5 * a, 0.001**0.5 * a.dag(), 0.0306**0.5 * b, 0.0006**0.5 * b.dag()]
    return hamiltonian, c_ops, a, b, s


def occupations(state):
    return np.array([one.n_f for one in (state, *state.other_modes)])


def errors(state):
    return np.array([one.n_f_error for one in (state, *state.other_modes)])


@pytest.mark.slow
@pytest.mark.parametrize("name", BEAMS)
def test_the_beams(name):
    state = qbench.steady_state(beam(name), rtol=1e-5)
    expected = np.array(BEAMS[name]["n_f"])
    assert np.all(np.abs(occupations(state) - expected) <= errors(state) + BEAMS[name]["agreement"] * expected)
    assert (state.status, state.levels[0]) == ("ok", pytest.approx(BEAMS[name]["excited"], rel=2e-5))


def test_swapping_the_modes_swaps_the_answers():
    swapped = qbench.System(**DRIVE, omega_r=1.7, **SECOND, other_modes=[Mode(omega=1, **FIRST)])
    first, second = (qbench.steady_state(system, rtol=1e-4) for system in (COLD, swapped))
    assert np.all(np.abs(occupations(first) - occupations(second)[::-1]) <= errors(first))


def test_two_equal_modes_make_one_bright_mode():
    bath = {"damping": 5e-3, "n_th": 0.15}
    both = qbench.System(**DRIVE, coupling=0.08, **bath, other_modes=[Mode(omega=1, coupling=-0.06, **bath)])
    bright = qbench.steady_state(qbench.System(**DRIVE, coupling=0.1, **bath), rtol=1e-8).n_f
    state = qbench.steady_state(both, rtol=1e-4)
    expected = np.array([[0.64, 0.36], [0.36, 0.64]]) @ [bright, 0.15]
    assert np.all(np.abs(occupations(state) - expected) <= errors(state))
    with pytest.raises(qbench.NotUniqueError, match="dark combination"):
        qbench.steady_state(both.replace(damping=0, damping_2=0))


@pytest.mark.parametrize("n_th", [1, 2000])
def test_a_mode_without_coupling_changes_nothing(n_th):
    alone = qbench.System(**DRIVE, coupling=0.1, damping=1e-3, n_th=n_th)
    idle = alone.replace(other_modes=[Mode(omega=1, coupling=0, damping=0.1, n_th=1e7, heating_rate=2)])
    assert list(occupations(qbench.steady_state(idle))) == [qbench.steady_state(alone).n_f, 1e7 + 20]
    if n_th == 1:
        curve = qbench.evolve(idle, [10])
        assert (curve.n, curve.other_modes[0].n) == (
            qbench.evolve(alone, [10]).n,
            pytest.approx(1e7 + 20 * (1 - 1 / np.e)),
        )
        assert qbench.displacement_spectrum(idle, [1]).spectrum == qbench.displacement_spectrum(alone, [1]).spectrum


def test_the_two_mode_solver_agrees_on_a_mode_that_is_all_but_idle():
    state = qbench.steady_state(COLD.replace(coupling_2=1e-12))
    alone = qbench.steady_state(COLD.replace(other_modes=[]), rtol=1e-9)
    for name in ("n_f", "cooling_rate", "g2", "p_ground"):
        assert abs(getattr(state, name) - getattr(alone, name)) <= getattr(state, f"{name}_error")
    assert state.density_matrix(8).full() == pytest.approx(alone.density_matrix(8).full(), abs=1e-6)


@pytest.mark.parametrize("omega", [1, 2])
def test_plain_qutip_has_the_same_equation(omega):
    hamiltonian, c_ops, a, b, _ = script(4, omega)
    system = COLD.replace(omega_2=omega)
    rho = qutip.steadystate(hamiltonian, c_ops)
    expected = [qutip.expect(one.dag() * one, rho) - abs(qutip.expect(one, rho)) ** 2 for one in (a, b)]
    for method in ("qutip", "fock"):
        state = qbench.steady_state(system, method, cutoff=4, **{"band": 3} if method == "fock" else {})
        assert (state.status, occupations(state)) == ("unconverged", pytest.approx(expected, rel=1e-9))
    exported = qutip.steadystate(qbench.hamiltonian(system, 4), qbench.collapse_operators(system, 4))
    assert exported.permute([2, 0, 1]).full() == pytest.approx(rho.full(), abs=1e-10)
    assert qutip.steadystate(qbench.liouvillian(system, 4)).full() == pytest.approx(exported.full(), abs=1e-10)


def test_a_script_names_both_oscillators():
    hamiltonian, c_ops, _, b, s = script(4)
    model = pickle.loads(pickle.dumps(qbench.from_qutip(hamiltonian, c_ops, resonator=(2, 0))))
    assert (model.other_modes[0].omega, model.other_modes[0].n_th) == pytest.approx((1.7, 0.02))
    state = qbench.steady_state(model, rtol=1e-4)
    assert occupations(state) == pytest.approx(occupations(qbench.steady_state(COLD, rtol=1e-4)), rel=1e-6)
    assert state.expect(b.dag() * b) == pytest.approx(state.other_modes[0].n_lab, rel=1e-4)
    # In a steady state, the mean force holds the displacement.
    pull = 0.1 * state.expect(2 * s.dag() * s - 1) / (1.7 - 0.015j)
    assert abs(state.expect(b) - pull) <= state.expect_error(b) + 1e-8
    vacuum = qutip.fock_dm(4, 0) & qutip.qeye(2) & qutip.fock_dm(4, 0)
    assert state.expect(vacuum) == pytest.approx(1 / (1 + state.n_lab) / (1 + state.other_modes[0].n_lab), rel=2e-3)


def test_coupled_oscillators_follow_their_moment_equations():
    a, b = qutip.destroy(3) & qutip.qeye(3), qutip.qeye(3) & qutip.destroy(3)
    hamiltonian = a.dag() * a + 1.05 * b.dag() * b + 0.1 * (a + a.dag()) * (b + b.dag())
    model = qbench.from_qutip(hamiltonian, [0.015**0.5 * a, 0.005**0.5 * a.dag(), 0.4**0.5 * b], resonator=(0, 1))
    drift = np.array([[-0.005, 1, 0, 0], [-1, -0.005, -0.2, 0], [0, 0, -0.2, 1.05], [-0.2, 0, -1.05, -0.2]])
    variances = solve_continuous_lyapunov(drift, -np.diag([0.01, 0.01, 0.2, 0.2])).diagonal()
    state = qbench.steady_state(model)
    assert np.all(np.abs(occupations(state) - (variances.reshape(2, 2).sum(axis=1) - 1) / 2) <= errors(state))


@pytest.mark.parametrize("method", ["exact", pytest.param("qutip", marks=pytest.mark.slow)])
def test_a_curve(method):
    hamiltonian, c_ops, a, b, _ = script(8)
    start = qutip.thermal_dm(8, 0.02, "analytic") & qutip.fock_dm(2, 1) & qutip.thermal_dm(8, 0.1, "analytic")
    e_ops = [a.dag() * a, a, b.dag() * b, b]
    found = qutip.mesolve(
        hamiltonian, start, [0, 3, 12], c_ops, e_ops=e_ops, options=TIGHT | {"matrix_form": True}
    ).expect
    curve = qbench.evolve(COLD, [12, 0, 3], method, n_initial=0.1)
    for own, (number, mean) in zip((curve, *curve.other_modes), (found[:2], found[2:]), strict=True):
        assert np.all(np.abs(own.n - (number - np.abs(mean) ** 2)[[2, 0, 1]]) <= own.n_error + 1e-7)
        assert own.n_error.max() < 1e-4


def test_a_long_curve_ends_on_the_steady_state():
    curve = qbench.evolve(COLD, [1500], rtol=1e-3)
    assert [curve.n[0], curve.other_modes[0].n[0]] == pytest.approx(occupations(qbench.steady_state(COLD)), rel=1e-3)


def test_mesolve_lifts_both_cutoffs_of_a_ket():
    a, b = qutip.destroy(4) & qutip.qeye(5), qutip.qeye(4) & qutip.destroy(5)
    times = np.linspace(0, 1.5, 4)
    with pytest.warns(UserWarning, match="cutoff of 5 × 4 clips"):
        result = qbench.mesolve(
            a * b + a.dag() * b.dag(),
            qutip.basis([4, 5], [0, 0]),
            times,
            e_ops=[a.dag() * a, a * b],
            options={"store_states": True},
        )
    for found, error, expected in zip(
        result.expect, result.expect_error, (np.sinh(times) ** 2, -0.5j * np.sinh(2 * times)), strict=True
    ):
        assert np.all(np.abs(found - expected) <= error + 1e-12)
    assert result.states[-1].full().reshape(4, 5)[3, 3] == pytest.approx(
        (-1j * np.tanh(1.5)) ** 3 / np.cosh(1.5), rel=1e-4
    )


def test_mesolve_takes_a_pulsed_optomechanical_cavity():
    def solved(mesolve, cavity, mirror, **options):
        c, b = qutip.destroy(cavity) & qutip.qeye(mirror), qutip.qeye(cavity) & qutip.destroy(mirror)
        hamiltonian = [
            c.dag() * c + b.dag() * b + 0.15 * c.dag() * c * (b + b.dag()),
            [c + c.dag(), lambda t: 0.7 * np.sin(t / 2)],
        ]
        parity = (1j * np.pi * b.dag() * b).expm()
        start = qutip.basis([cavity, mirror], [0, 1])
        return mesolve(
            hamiltonian,
            start,
            [0, 3, 6],
            [0.7 * c, 0.1 * b],
            e_ops=[c.dag() * c, b.dag() * b, c.dag() * b, parity],
            **options,
        )

    with pytest.warns(UserWarning, match=r"clips .* e_ops\[3\]"):
        result = solved(qbench.mesolve, 3, 14)
    expected = solved(qutip.mesolve, 12, 14, options=TIGHT | {"matrix_form": True}).expect
    assert np.all(np.abs(np.subtract(result.expect, expected)) <= np.array(result.expect_error) + 1e-7)
    assert "subsystems 1 and 0" in result.message


def test_hot_modes_are_refused_at_once_with_the_theory_s_name():
    stages = []
    with pytest.raises(qbench.TooLargeError, match="fokker-planck"):
        qbench.steady_state(COLD.replace(n_th=1e6, n_th_2=1e5), progress=lambda stage, _: stages.append(stage))
    assert len(stages) == 1


@pytest.mark.parametrize(
    "ask",
    [
        qbench.displacement_spectrum,
        qbench.emission_spectrum,
        lambda system: qbench.cooling_rate(system, 3),
        lambda system: qbench.steady_state(system, "wigner"),
    ],
)
def test_no_question_drops_a_mode(ask):
    with pytest.raises(qbench.NotApplicableError, match="a second mode"):
        ask(COLD)


@pytest.mark.parametrize(("eta", "n_th", "x", "ratio"), EXACT_REDUCTIONS)
def test_the_exact_points_of_the_reduced_rate(eta, n_th, x, ratio):
    found = modes.by_the_noise(eta, n_th)
    assert found == (pytest.approx(x, abs=1e-4), pytest.approx(ratio, rel=1e-5))


@pytest.mark.slow
def test_both_modes_together_confirm_the_first_point():
    eta, n_th, _, ratio = EXACT_REDUCTIONS[0]
    assert modes.by_both_modes(eta, n_th)[1] == pytest.approx(ratio, rel=1e-4)


def test_two_modes_in_their_displaced_vacuum():
    state = qbench.steady_state(COLD.replace(rabi=0, n_th=0, n_th_2=0))
    assert (state.status, state.n_lab) == ("ok", pytest.approx(0.06**2 / (1 + 0.01**2)))
    assert np.all(occupations(state) <= errors(state)) and errors(state).max() < 2e-10


def test_a_curve_that_is_too_long_is_refused_before_it_is_stepped():
    fractions = []
    with pytest.raises(qbench.TooLargeError, match="lamb-dicke"):
        qbench.evolve(beam("beam-harmonic"), [1e6], progress=lambda _, fraction: fractions.append(fraction))
    assert max(fractions) < 1e-4


@pytest.mark.slow
def test_three_equal_modes_are_one_bright_mode_and_two_dark_ones():
    """The bright one has the coupling √Σλ², and is solved by the solver for one mode. The dark ones stay thermal."""
    couplings, bath = np.array([0.1, 0.08, 0.05]), {"damping": 0.02, "n_th": 0.02}
    tls = {"detuning": -0.866, "rabi": 0.5, "tls_decay": 0.5}
    others = [qbench.Mode(omega=1, coupling=coupling, **bath) for coupling in couplings[1:]]
    state = qbench.steady_state(qbench.System(**tls, **bath, coupling=couplings[0], other_modes=others), rtol=1e-2)
    bright = qbench.steady_state(qbench.System(**tls, **bath, coupling=np.linalg.norm(couplings)))
    shares = couplings**2 / (couplings @ couplings)
    for mode, share in zip((state, *state.other_modes), shares, strict=True):
        assert abs(mode.n_f - share * bright.n_f - (1 - share) * bath["n_th"]) <= mode.n_f_error < 1e-2 * mode.n_f
