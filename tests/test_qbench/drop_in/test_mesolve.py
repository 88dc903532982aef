"""`mesolve` against closed forms, and against QuTiP's own at a cutoff that is large enough."""

import pickle

import numpy as np
import pytest
import qutip
from qutip import basis, destroy, qeye

import qbench
from qbench import InvalidInputError, NotApplicableError, TooLargeError
from tests import scripts
from tests.scripts import Space, both

TIMES = np.linspace(0, 4, 9)
TIGHT = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**6}
S = Space(2, 6)
H = S.n + 0.9 * S[1, 1] + 0.3 * both(S[1, 0] * S.a)
C_OPS = [0.4 * S[0, 1], 0.2 * S.a]


def require_close(result, expected, slack=1e-8):
    for found, error, values in zip(result.expect, result.expect_error, expected, strict=True):
        assert np.all(np.abs(found - values) <= error + slack)
        assert error.max() <= 1e-4 * max(np.abs(values).max(), 1e-3)


def require_as_qutip(build, times=TIMES, cutoffs=(6, 30), **arguments):
    """`build` makes H, the start, c_ops and e_ops from a space."""
    (small, start, c_ops, e_ops), large = (build(Space(2, cutoff)) for cutoff in cutoffs)
    result = qbench.mesolve(small, start, times, c_ops, e_ops=e_ops, resonator=1, **arguments)
    expected = qutip.mesolve(large[0], large[1], times, large[2], e_ops=large[3], options=TIGHT, **arguments)
    require_close(result, expected.expect)
    assert [one.dtype for one in result.expect] == [one.dtype for one in expected.expect]


def pulse(t, width):
    return np.exp(-(((t - 2) / width) ** 2))


FORMS = {
    "function": lambda drive, still: [still, [drive, pulse]],
    "function of args": lambda drive, still: [still, [drive, lambda t, args: pulse(t, args["width"])]],
    "string": lambda drive, still: [still, [drive, "exp(-((t - 2) / width)**2)"]],
    "array": lambda drive, still: [still, [drive, pulse(TIMES, 0.8)]],
    "QobjEvo": lambda drive, still: still + qutip.QobjEvo([drive, pulse], args={"width": 5}),
    "operators": lambda drive, still: lambda t, width: still + pulse(t, width) * drive,
    "complex": lambda drive, still: [still, [drive, lambda t: np.exp(2j * t)], [drive, lambda t: np.exp(-2j * t)]],
}


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*cython.*")
@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_time_dependent_hamiltonian(form):
    def build(s):
        hamiltonian = FORMS[form](0.7 * s.x + 0.2 * both(s[0, 1]), s.n + 0.3 * both(s[1, 0] * s.a))
        return hamiltonian, s.fock(1, 0), [0.4 * s[0, 1], 0.2 * s.a], [s.n, s.a, s[1, 1]]

    require_as_qutip(build, args={"width": 0.8})


def test_time_dependent_jumps_on_both_parts():
    def build(s):
        cascaded = qutip.QobjEvo([0.3 * s[0, 1], [s.a, lambda t: 0.5 * np.exp(1j * t)]])
        return s.n + s.x / 2, s.fock(1, 2), [[s.a.dag() / 3, lambda t: np.sin(t)], cascaded], [s.n, s[0, 1] * s.a.dag()]

    require_as_qutip(build)


TERMS = {
    "two-phonon exchange and loss": lambda s: (both(0.3 * s[1, 0] * s.a**2) + both(s[0, 1]), [0.3 * s.a**2]),
    "squeezing, backwards": lambda s: (-s.n + both(0.15j * s.a**2) + 0.2 * s.x * both(s[0, 1]), [0.2 * s.a]),
    "quartic": lambda s: (s.n + 0.01 * s.x**4 + 0.2 * s.x * s[1, 1], []),
    "standing wave": lambda s: (s.n + (0.4 * s.x).cosm().to("csr") * both(s[0, 1]), [0.5 * s[0, 1] * s.kick(0.2)]),
    "gain": lambda s: (0 * s.n, [0.2 * s.a.dag(), s.x / 5]),
}


@pytest.mark.parametrize("name", TERMS)
def test_any_terms(name):
    def build(s):
        hamiltonian, c_ops = TERMS[name](s)
        start = (s.fock(1, 0) + 1j * s.fock(0, 1)).unit()
        return hamiltonian, start, c_ops, [s.n, s.a**2, s.x * s.x, s[1, 0] * s.a, s.kick(0.3)]

    require_as_qutip(build, cutoffs=(10, 22 if name == "standing wave" else 44))


@pytest.mark.parametrize("width", [1e-2, 1e-6])
def test_a_short_pulse_is_not_stepped_over(width):
    a = destroy(4)
    drive = [a + a.dag(), lambda t: 2 / width * (371.3 <= t < 371.3 + width)]
    require_close(qbench.mesolve([drive], basis(4, 0), [0, 1000], e_ops=[a.dag() * a], resonator=0), [[0, 4]], 1e-6)


def test_an_oscillator_alone_heats_far_past_its_cutoff():
    a = destroy(3)
    with pytest.warns(UserWarning, match="only 3 levels.*resonator=0"):
        result = qbench.mesolve(a.dag() * a, basis(3, 0), [0, 1, 5], [51**0.5 * a, 50**0.5 * a.dag()], a.dag() * a)
    require_close(result, [-50 * np.expm1(-np.array([0, 1, 5]))])


@pytest.mark.parametrize("start", [S.fock(1, 1), S.fock(1, 1).proj()], ids=["ket", "matrix"])
@pytest.mark.parametrize("c_ops", [[], C_OPS], ids=["closed", "open"])
def test_states_are_as_qutips(start, c_ops):
    times = TIMES + 3
    found, expected = qbench.mesolve(H, start, times, c_ops), qutip.mesolve(H, start, times, c_ops, options=TIGHT)
    assert (found.times, found.expect, found.final_state.dims) == (expected.times, [], expected.final_state.dims)
    assert max((one - other).norm() for one, other in zip(found.states, expected.states, strict=True)) < 1e-4


def test_the_order_of_subsystems_is_the_scripts():
    order = [1, 0]
    given = H.permute(order), S.fock(1, 1).permute(order), TIMES, [jump.permute(order) for jump in C_OPS]
    found, expected = (solve(*given, options={"store_final_state": True}) for solve in (qbench.mesolve, qutip.mesolve))
    assert (found.final_state - expected.final_state).norm() < 1e-4


def test_e_ops_of_every_kind():
    e_ops = {
        "purity": lambda t, state: state.purity(),
        "parity": (1j * np.pi * S.n).expm(),
        "one": qeye(2) & qutip.fock_dm(6, 1),
        "turning": qutip.QobjEvo([S.n, lambda t: np.cos(t)]),
    }
    found = qbench.mesolve(H, S.fock(1, 1), TIMES, C_OPS, e_ops=e_ops)
    expected = qutip.mesolve(H, S.fock(1, 1), TIMES, C_OPS, e_ops=e_ops, options=TIGHT)
    assert (list(found.e_data), found.states) == (list(e_ops), [])
    for key in e_ops:
        assert np.all(np.abs(np.subtract(found.e_data[key], expected.e_data[key])) <= found.expect_error[key] + 1e-9)
        assert found.expect_error[key].max() < 1e-3
    reduced = qbench.mesolve(H, S.fock(1, 1), TIMES, C_OPS, e_ops=[lambda t, state: state.ptrace(0)])
    assert reduced.e_data[0][-1].dims == [[2], [2]]


def test_what_the_cutoff_clips_goes_into_the_error_and_a_warning():
    a = destroy(6)
    with pytest.warns(UserWarning, match="cutoff of 6 clips"):
        result = qbench.mesolve(
            a + a.dag(), basis(6, 0), TIMES / 2, e_ops=[(1j * np.pi * a.dag() * a).expm()], resonator=0
        )
    miss = np.abs(result.expect[0] - np.exp(-2 * (TIMES / 2) ** 2))
    assert miss.max() > 1e-2
    assert np.all(miss <= result.expect_error[0])


def test_a_clipped_start_is_taken_as_given_and_remarked_on():
    start = qutip.fock_dm(2, 0) & qutip.thermal_dm(6, 2)
    with pytest.warns(UserWarning, match="thermal state with n = 2, and the cutoff clips 0.088"):
        result = qbench.mesolve(H, start, [0, 1], C_OPS, e_ops=[S.n], resonator=1)
    assert result.expect[0][0] == pytest.approx(qutip.expect(S.n, start))


def test_a_correlation_function_starts_from_no_state():
    start = S.a * S.fock(1, 1).proj()
    found = qbench.mesolve(H, start, TIMES, C_OPS, e_ops=[S.a.dag()])
    require_close(found, qutip.mesolve(H, start, TIMES, C_OPS, e_ops=[S.a.dag()], options=TIGHT).expect)


def test_options_are_honoured_or_remarked_on(capsys):
    options = {"store_states": True, "progress_bar": "text", "method": "bdf", "nsteps": 5}
    result = qbench.mesolve(H, S.fock(1, 0), [0, 1, 1, 2], C_OPS, e_ops=[S.n], options=options)
    assert (len(result.states), "method, nsteps are ignored" in result.message) == (4, True)
    assert "Total run time" in capsys.readouterr().out
    assert pickle.loads(pickle.dumps(result)).expect_error[0] == pytest.approx(result.expect_error[0])


@pytest.mark.parametrize("method", ["exact", "fock", "wigner", "qutip"])
def test_evolve_takes_a_start_and_observables_by_every_method(method):
    system = qbench.System(detuning=-0.9, rabi=0.4, coupling=0.2, tls_decay=0.4, damping=1e-2, n_th=0.5)
    small, large = Space(2, 4), Space(2, 25)
    curve = qbench.evolve(system, [3, 0], method, initial_state=small.fock(0, 2), e_ops=[small.a, small.n**2])
    operators = qbench.hamiltonian(system, 25), qbench.collapse_operators(system, 25)
    expected = qutip.mesolve(
        operators[0], large.fock(0, 2), [0, 3], operators[1], e_ops=[large.a, large.n**2], options=TIGHT
    )
    require_close(curve, [values[::-1] for values in expected.expect])


def test_a_model_stands_for_the_operators():
    model = qbench.from_qutip(H, C_OPS)
    expected = qutip.mesolve(H, S.fock(1, 1), TIMES, C_OPS, e_ops=[S.n], options=TIGHT).expect
    require_close(qbench.mesolve(model, S.fock(1, 1), TIMES, e_ops=[S.n]), expected)


@pytest.mark.parametrize(
    ("changes", "refusal", "cause"),
    [
        ({"H": qutip.liouvillian(H, C_OPS)}, InvalidInputError, "not a Liouvillian"),
        ({"H": [H, [S.a, np.cos(TIMES)]]}, InvalidInputError, "not Hermitian at t"),
        ({"H": [H, [S.x, np.ones(3)]]}, InvalidInputError, "one for each time"),
        ({"H": [H, [S.x, lambda t: np.nan if t > 1 else 0]]}, InvalidInputError, "not finite at t"),
        ({"H": H + S.n.sqrtm() + S.x, "resonator": 1}, NotApplicableError, r"from_qutip\(build="),
        ({"c_ops": [[S.x, lambda w: 1.0]]}, NotApplicableError, "Redfield"),
        ({"options": {"store_state": True}}, InvalidInputError, "Did you mean store_states"),
        ({"tlist": [0, 2, 1]}, InvalidInputError, "goes back from 2 to 1"),
        ({"rho0": basis(12, 0)}, InvalidInputError, "rho0 has the dims"),
        ({"e_ops": [np.eye(12)]}, InvalidInputError, "must be a QuTiP operator"),
        ({"c_ops": [2 * S.a.dag()], "limits": qbench.Limits(max_seconds=0.5)}, TooLargeError, "max-seconds"),
    ],
)
def test_refusals_name_their_cause(changes, refusal, cause):
    with pytest.raises(refusal, match=cause):
        qbench.mesolve(**{"H": H, "rho0": S.fock(0, 0), "tlist": TIMES, "c_ops": C_OPS, "e_ops": [S.n]} | changes)


def test_the_error_bar_sees_an_edge_that_nothing_watches(monkeypatch):
    from qbench.exact.control.band import time_integration

    monkeypatch.setattr(time_integration.TruncationMonitor, "needed", lambda monitor, shares: monitor._size)
    with pytest.raises(qbench.UnconvergedError):
        scripts.answer(scripts.laser_start())
