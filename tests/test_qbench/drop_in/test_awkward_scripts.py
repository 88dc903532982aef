"""Scripts that invite a wrong reading. Each value is a closed form, or QuTiP's at a cutoff that is large enough."""

import warnings

import numpy as np
import pytest
import qutip
from qutip import basis, coherent, destroy, fock_dm, jmat, num, qeye, sigmam, sigmax, sigmaz
from scipy.interpolate import interp1d
from scipy.special import factorial
from scipy.stats import poisson

import qbench
from qbench import InvalidInputError, NotApplicableError, UnconvergedError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIGHT = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**7}


def position(cutoff):
    return destroy(cutoff) + destroy(cutoff).dag()


def require_right(result, expected, useful=1e-3):
    """Within its error bar, and with one that is small enough to be of use."""
    for values, errors, right in zip(result.expect, result.expect_error, expected, strict=True):
        assert np.all(np.abs(values - right) <= errors + 1e-8)
        assert errors.max() < useful * max(np.abs(right).max(), 1)


def require_as_qutip(script, cutoff, ample, useful=1e-3, **arguments):
    """`script` gives H, the start, the times, the jumps and the observables at a cutoff."""
    (*small, e_ops), (*large, same) = script(cutoff), script(ample)
    result = qbench.mesolve(*small, e_ops=e_ops, **arguments)
    require_right(result, qutip.mesolve(*large, e_ops=same, options=TIGHT).expect, useful)
    return result


# Matrices


def test_a_shift_of_the_last_level_is_kept():
    def script(size):
        return num(size) + 20 * fock_dm(size, 3) + 0.8 * position(size), basis(size, 0), [0, 6.5], [], [num(size)]

    with pytest.warns(UserWarning, match="read as finite"):
        require_as_qutip(script, 4, 4)
    require_as_qutip(script, 9, 30)


@pytest.mark.parametrize("energies", [[0, 1, 2, 2.5], [0, 1, 0.5], [1, 2, 3, 0], [1.5, 0, 2, 0]])
def test_a_few_energies_stay_as_they_are(energies):
    size = len(energies)
    start = (basis(size, size - 2) + basis(size, size - 1)).unit()
    coherence = qutip.projection(size, size - 1, size - 2)
    result = qbench.mesolve(qutip.qdiags(energies, 0), start, [0, 5], e_ops=[coherence])
    require_right(result, [np.exp(1j * (energies[-1] - energies[-2]) * np.array([0, 5])) / 2])


def test_a_sum_of_projectors_is_no_polynomial():
    result = qbench.mesolve(position(4), basis(4, 0), [0, 3], e_ops=[fock_dm(4, 1) + fock_dm(4, 2)], resonator=0)
    require_right(result, [[0, (9 + 81 / 2) * np.exp(-9)]])


def test_projectors_in_a_jump():
    def script(size):
        jumps = [qutip.projection(size, 0, 2), 0.3 * destroy(size)]
        return num(size) + position(size), basis(size, 0), [0, 2, 5], jumps, [num(size)]

    require_as_qutip(script, 8, 30)


def test_whole_numbers_are_not_single_precision():
    start = (basis(5, 0) + basis(5, 2)).unit()
    result = qbench.mesolve(1e6 * num(5) + num(5) * (num(5) - 1), start, [0, 2e-3], e_ops=[qutip.projection(5, 2, 0)])
    require_right(result, [np.exp(1j * (2e6 + 2) * np.array([0, 2e-3])) / 2])


def test_a_transmon_warns_unless_the_user_has_chosen():
    def script(size):
        return -0.1 * num(size) * (num(size) - 1) + 0.3 * position(size), basis(size, 0), [0, 9.5], [], [num(size)]

    with pytest.warns(UserWarning, match="only 4 levels.*resonator=0"):
        require_as_qutip(script, 4, 30)
    require_as_qutip(script, 4, 30, resonator=0)
    require_as_qutip(script, 4, 4, resonator=())


def test_few_levels_do_not_warn_where_the_added_ones_stay_empty():
    a, s = destroy(3) & qeye(2), qeye(3) & sigmam()
    result = qbench.mesolve(a.dag() * s + s.dag() * a, basis([3, 2], [0, 0]), [0, 1], e_ops=[a.dag() * a])
    require_right(result, [np.sin([0, 1]) ** 2])


def test_two_doubtful_modes_are_confirmed_together():
    a, b = destroy(3) & qeye(3), qeye(3) & destroy(3)
    with pytest.warns(UserWarning, match=r"resonator=\(0, 1\) to confirm"):
        qbench.mesolve(a.dag() * b.dag() + a * b, basis([3, 3], [0, 0]), [0, 0.5], e_ops=[a.dag() * a])


def test_a_power_that_the_cutoff_hides_warns():
    with pytest.warns(UserWarning, match="hide a higher power"):
        qbench.mesolve(position(8) + 1e-6 * position(8) ** 8, basis(8, 0), [0, 1.5], e_ops=[num(8)])


def test_a_square_beside_squeezing_is_believed_with_a_warning_and_a_large_shift_is_not():
    def script(size, shift=0):
        a = destroy(size)
        quadratic = 1.3 + num(size) + 0.05 * position(size) ** 2 + 0.03j * (a**2 - a.dag() ** 2)
        return quadratic + 2 * position(size) + shift * fock_dm(size, size - 1), basis(size, 0), [0, 2], [], [num(size)]

    with pytest.warns(UserWarning, match="last entry of H was taken for that of a truncated X²"):
        require_as_qutip(script, 10, 60)
    require_as_qutip(script, 10, 60, resonator=0)
    with pytest.raises(NotApplicableError, match="H is not recognised"):
        qbench.mesolve(*script(10, shift=20.37))


def test_an_unknown_function_is_used_as_given_while_its_edge_is_empty():
    def script(size, drive=0.1):
        return num(size).sqrtm() + drive * position(size), basis(size, 0), [0, 4], [0.5 * destroy(size)], [num(size)]

    assert "keeps its cutoff of 16" in require_as_qutip(script, 16, 24).message
    with pytest.raises(NotApplicableError, match=r"H is not recognised.*Raise the cutoff.*build=.*resonator="):
        qbench.mesolve(*script(16, drive=1))


def test_a_ladder_that_is_kept_finite_warns_if_its_end_fills():
    shift = qutip.qdiags(np.ones(9), 1)
    with pytest.warns(UserWarning, match="ladder ends at level 9"):
        qbench.mesolve(shift + shift.dag(), basis(10, 0), [0, 10], e_ops=[num(10)])


@pytest.mark.parametrize("spin", [0.5, 1, 1.5, 5])
def test_a_spin_alone(spin):
    result = qbench.mesolve(jmat(spin, "x"), basis(int(2 * spin + 1), 0), [0, 1], e_ops=[jmat(spin, "z")])
    require_right(result, [spin * np.cos([0, 1])])


def test_a_twisted_spin_is_no_kerr_oscillator():
    times = np.linspace(0, 2, 5)
    result = qbench.mesolve(jmat(4, "z") ** 2, qutip.spin_coherent(4, np.pi / 2, 0), times, e_ops=[jmat(4, "x")])
    require_right(result, [4 * np.cos(times) ** 7])


def test_an_observable_shows_a_spin_where_the_hamiltonian_cannot():
    hamiltonian = jmat(4, "z") ** 2 + 3
    result = qbench.mesolve(hamiltonian, qutip.spin_coherent(4, np.pi / 2, 0), [0, 0.4], e_ops=[jmat(4, "x")])
    require_right(result, [4 * np.cos([0, 0.4]) ** 7])


def test_a_gain_that_saturates_is_not_taken_for_its_taylor_series():
    """By detailed balance, the laser of Scully and Lamb has n = n_s (G − 1)."""

    def laser(size):
        gain = qutip.qdiags(1.3**0.5 / np.sqrt(1 + np.arange(size) / 1e4), 0) * qutip.create(size)
        return num(size), [destroy(size), gain]

    with pytest.raises(NotApplicableError, match=r"c_ops\[1\] is not recognised.*build="):
        qbench.steady_state(qbench.from_qutip(*laser(12)))
    assert qbench.steady_state(qbench.from_qutip(build=laser)).n_f == pytest.approx(3000, rel=1e-6)


def test_an_unbounded_hamiltonian_is_answered_within_its_well_or_refused_for_that():
    def script(size, strength=1e-3):
        return num(size) - strength * position(size) ** 4, basis(size, 1), [0, 10], [0.1 * destroy(size)], [num(size)]

    require_as_qutip(script, 10, 24)
    with pytest.raises(qbench.QbenchError, match="unbounded below"):
        qbench.mesolve(*script(10, 0.02), limits=qbench.Limits(max_seconds=3))


# Steady states


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "observable", "message"),
    [
        (sigmax(), [sigmam()], sigmaz(), "all are finite"),
        (jmat(5, "x"), [jmat(5, "-")], jmat(5, "z"), "all are finite"),
        (num(24).sqrtm() + 0.3 * position(24), [0.5 * destroy(24)], num(24), "keeps its cutoff of 24"),
        (num(20) + 0.3 * position(20) + 2 * fock_dm(20, 1), [0.5 * destroy(20)], num(20), "was lifted"),
    ],
)
def test_a_steady_state_is_qutips_where_the_cutoff_suffices(hamiltonian, jumps, observable, message):
    state = qbench.steady_state(qbench.from_qutip(hamiltonian, jumps))
    rho = qutip.steadystate(hamiltonian, jumps)
    assert abs(state.expect(observable) - qutip.expect(observable, rho)) <= state.expect_error(observable) < 1e-5
    assert state.density_matrix(hamiltonian.shape[0]).full() == pytest.approx(rho.full(), abs=1e-4)
    assert message in state.message


def test_a_model_with_no_oscillator_says_nothing_of_one():
    model = qbench.from_qutip(sigmax(), [sigmam()])
    state = qbench.steady_state(model)
    assert np.isnan([state.n_f, state.n_lab, state.cooling_rate, state.g2]).all()
    assert state.levels == pytest.approx([4 / 9, 5 / 9])
    for ask, refusal in [
        (lambda: state.number_distribution(0), NotApplicableError),
        (lambda: qbench.displacement_spectrum(model), NotApplicableError),
        (lambda: qbench.steady_state(model, cutoff=4), InvalidInputError),
        (lambda: qbench.evolve(model, [1]), InvalidInputError),
        (lambda: model.replace(damping=0.1), InvalidInputError),
    ]:
        with pytest.raises(refusal, match="no oscillator"):
            ask()


def test_a_steady_state_on_added_levels_warns():
    with pytest.warns(UserWarning, match="only 5 levels"):
        qbench.steady_state(qbench.from_qutip(0.1 * num(5) ** 2 + 0.3 * position(5), [0.5 * destroy(5)]))


def test_a_cutoff_past_that_of_an_unknown_function_is_refused():
    with pytest.raises(NotApplicableError, match="cutoff = 20 cannot be met"):
        qbench.steady_state(qbench.from_qutip(num(16).sqrtm(), [destroy(16)]), cutoff=20)


# Functions of time


@pytest.mark.parametrize("periods", [20, 48, 100])
def test_a_drive_of_a_whole_number_of_periods(periods):
    """On resonance, ⟨a⟩ is −iεt/2 after each period."""
    w, force = 2 * np.pi, 1 / periods
    free, drive = w * num(8), force * position(8)
    hamiltonian = (
        (lambda t: free + np.cos(w * t) * drive) if periods == 20 else [free, [drive, lambda t: np.cos(w * t)]]
    )
    result = qbench.mesolve(hamiltonian, basis(8, 0), np.linspace(0, periods, 5), e_ops=[destroy(8)])
    require_right(result, [-0.5j * np.linspace(0, 1, 5)])


def test_a_jump_as_a_function_does_not_hide_the_pulses_of_the_hamiltonian():
    jump = 1e-6 * destroy(8)
    pulses = [[position(8), lambda t: 20.0 * (abs((t + 3.3) % 37.7 - 20.17) < 0.02)]]
    result = qbench.mesolve(pulses, basis(8, 0), [0, 100], [lambda t: jump], e_ops=[num(8)])
    require_right(result, [[0, (3 * 20 * 0.04) ** 2]])


def test_a_breakpoint_shows_a_pulse_that_no_sample_would():
    centre = [np.sqrt(1e5)]
    pulse = [[position(8), lambda t: 1e7 * (abs(t - centre[0] - 1) < 5e-8)]]
    result = qbench.mesolve(pulse, basis(8, 0), [0, 1e3], e_ops=[num(8)], breakpoints=[centre[0] + 1])
    assert result.expect[0][-1] == pytest.approx(1, rel=1e-4)


def test_a_coefficient_is_called_only_within_the_times():
    table = interp1d([0.3, 11.1], [0, 1])
    hamiltonian = [0.37 * num(8), [0.037 * position(8), lambda t: float(table(t))]]
    result = qbench.mesolve(hamiltonian, basis(8, 0), [0.3, 11.1], e_ops=[destroy(8)])
    phase = 0.37j * 10.8
    require_right(result, [[0, -0.037j * 10.8 * (phase - 1 + np.exp(-phase)) / phase**2]])


def test_a_coefficient_that_diverges_or_is_random_is_refused_for_that():
    noise = np.random.default_rng(1)
    for coefficient, cause in [(lambda t: t**-0.5 if t > 0 else 0.0, "diverges"), (lambda t: noise.normal(), "random")]:
        with pytest.raises(NotApplicableError, match=cause):
            qbench.mesolve([num(8), [position(8), coefficient]], basis(8, 0), [0, 1])


@pytest.mark.parametrize("frequency", [1e9, 1e10])
def test_rounding_over_many_periods_is_in_the_error(frequency):
    times = np.array([0, 0.5, 1, 3])
    result = qbench.mesolve(frequency / 2 * sigmaz(), (basis(2, 0) + basis(2, 1)).unit(), times, [sigmam()], [sigmax()])
    require_right(result, [np.exp(-times / 2) * np.cos(frequency * times)])


def test_too_many_periods_for_double_precision_are_refused():
    with pytest.raises(UnconvergedError, match=r"rounding.*rotating frame"):
        qbench.mesolve(1e13 * sigmaz(), (basis(2, 0) + basis(2, 1)).unit(), [0, 1], [sigmam()], [sigmax()])


def test_a_large_kick_does_not_pass_over_the_edge():
    drive = 0.05 * (qutip.create(2) & (5j * position(90)).expm())
    n, start = qeye(2) & num(90), basis([2, 90], [0, 0])
    hamiltonian = n - 25 * (num(2) & qeye(90)) + drive + drive.dag()
    result = qbench.mesolve(hamiltonian, start, [0, 20], e_ops=[n])
    require_right(result, [[0, qutip.expect(n, (-20j * hamiltonian).expm() * start)]])


# Starts and observables


@pytest.mark.parametrize(
    "start", [coherent(15, 5), qutip.thermal_dm(15, 9), (coherent(15, 3) + coherent(15, -3)).unit(), basis(15, 14)]
)
def test_a_start_on_the_last_levels_warns(start):
    with pytest.warns(UserWarning, match="start has .* just below your cutoff"):
        qbench.mesolve(num(15), start, [0, 1], e_ops=[num(15)])


def test_the_probability_of_each_fock_state():
    times = np.linspace(0, 2, 5)
    result = qbench.mesolve(position(10), basis(10, 0), times, e_ops=[fock_dm(10, n) for n in range(10)])
    require_right(result, [poisson.pmf(n, times**2) for n in range(10)], useful=1e-4)


@pytest.mark.parametrize("weights", [np.exp(np.arange(40.0)), factorial(np.arange(20))], ids=["exp(n)", "n!"])
def test_a_steep_observable_keeps_its_small_entries(weights):
    size = len(weights)
    result = qbench.mesolve(num(size), basis(size, 1), [0, 1], [destroy(size)], e_ops=[qutip.qdiags(weights, 0)])
    require_right(result, [weights[0] + (weights[1] - weights[0]) * np.exp([0, -1])])


@pytest.mark.parametrize(("size", "ratio"), [(60, np.e), (30, np.e), (60, 2)])
def test_a_steep_observable_sees_the_far_tail(size, ratio):
    """A mode that warms from the vacuum stays thermal, and then ⟨rⁿ⟩ = 1/(1 − n(r − 1))."""
    a, times = destroy(size), np.linspace(0, 6, 4)
    steep = qutip.qdiags(float(ratio) ** np.arange(size), 0)
    with warnings.catch_warnings(action="ignore"):
        result = qbench.mesolve(num(size), basis(size, 0), times, [1.5**0.5 * a, 0.5**0.5 * a.dag()], e_ops=[steep])
    require_right(result, [1 / (1 + 0.5 * np.expm1(-times) * (ratio - 1))], useful=0.2)


def test_a_steep_observable_of_the_second_mode_of_a_ket():
    a, b = destroy(8) & qeye(30), qeye(8) & destroy(30)
    steep = qeye(8) & qutip.qdiags(np.exp(np.arange(30)), 0)
    result = qbench.mesolve(0.2 * (a + a.dag()) + b + b.dag(), basis([8, 30]), [0, 1.2], e_ops=[steep])
    require_right(result, [np.exp(np.array([0, 1.2]) ** 2 * (np.e - 1))])


def test_a_projector_that_comes_twice_may_go_on():
    with pytest.warns(UserWarning, match="cutoff of 8 clips"):
        qbench.mesolve(position(8), basis(8, 0), [0, 2], e_ops=[fock_dm(8, 0) + fock_dm(8, 4)])


def test_what_is_left_of_a_high_moment_is_no_projector():
    with pytest.warns(UserWarning, match="cutoff of 8 clips"):
        qbench.mesolve(position(8), basis(8, 0), [0, 3], e_ops=[destroy(8) ** 7])


def test_a_function_of_the_state_meets_its_bar():
    def script(size):
        wigner = [lambda t, state: qutip.wigner(state, [0], [-2.5])[0, 0]]
        return 0.7 * position(size), basis(size, 0), np.linspace(0, 1.5, 4), [0.3 * destroy(size)], wigner

    require_as_qutip(script, 10, 40, useful=1e-2)


def test_integer_keys_have_their_own_bars():
    result = qbench.mesolve(num(8), basis(8, 1), [0, 1], [destroy(8)], e_ops={1: 1e6 * num(8), 2: num(8)})
    assert result.expect_error[1] == pytest.approx(1e6 * result.expect_error[2], rel=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_one_nan_spoils_only_its_own_time():
    def g2(t, state):
        return qutip.expect(num(14) * (num(14) - 1), state) / np.float64(qutip.expect(num(14), state)) ** 2

    result = qbench.mesolve(num(14) + 0.3 * position(14), basis(14, 0), [0, 1, 2], [0.4 * destroy(14)], e_ops=[g2])
    assert np.isnan(result.expect[0][0])
    assert np.all(np.abs(result.expect[0][1:] - 1) <= result.expect_error[0][1:])
    assert result.expect_error[0][1:].max() < 1e-2


def test_the_result_has_what_qutips_has(capsys):
    script = sigmax(), basis(2, 0), [0, 1], [sigmam(), sigmaz()]
    e_ops = [qutip.QobjEvo([sigmaz(), lambda t: np.cos(t)])]
    found, expected = qbench.mesolve(*script, e_ops=e_ops, progress_bar="text"), qutip.mesolve(*script, e_ops=e_ops)
    assert "Total run time" in capsys.readouterr().out
    assert found.stats["num_collapse"] == expected.stats["num_collapse"] == 2
    assert found.expect[0].dtype == float
    assert {**found.options, "progress_bar": ""} == dict(expected.options)
