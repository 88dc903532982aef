"""Any few-level system, by the exact solvers."""

import numpy as np
import pytest
import qutip

import qbench
from qbench import InvalidInputError, Model, NotUniqueError, TooLargeError, load_model, steady_state
from tests.reference import CURVE, FIG4, MODELS, PLAIN, RESONANT, SYSTEMS, WIDER

QUICK = ["eit-cold", "jaynes-cummings-saturated", "one-atom-laser", "three-phonon", "scrambled"]
COSTLY = ["eit-hot", "spin-one-crossover", "two-spins"]
LOWERING = np.array([[0, 1], [0, 0]])
JC = {"hamiltonian": np.diag([0, 1]), "jumps": [0.3 * LOWERING], "coupling": 0.02 * LOWERING, "damping": 1e-3}


def by_plain_qutip(model, cutoff):
    """The operators, built here: H, the jumps and a."""
    a = qutip.qeye(len(model.levels)) & qutip.destroy(cutoff)
    own, coupling, *jumps = (
        qutip.Qobj(one) & qutip.qeye(cutoff) for one in (model.hamiltonian, model.coupling, *model.jumps)
    )
    bath = [np.sqrt(model.damping * (model.n_th + 1)) * a, np.sqrt(model.damping * model.n_th) * a.dag()]
    hamiltonian = own + model.omega_r * a.dag() * a + coupling * a.dag() + coupling.dag() * a
    return hamiltonian.to("csr"), [jump.to("csr") for jump in jumps + bath], a


def occupation(a, rho):
    return qutip.expect(a.dag() * a, rho) - abs(qutip.expect(a, rho)) ** 2


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in COSTLY)])
def test_reference_values(name):
    """cavity-limit-cycle, which takes minutes, is in the benchmarks."""
    state = steady_state(MODELS[name])
    assert state.n_f == pytest.approx(WIDER[name]["n_f"], rel=2e-6)
    assert state.levels == pytest.approx(WIDER[name]["levels"], rel=1e-5)
    assert np.isnan(state.sigma_z)


@pytest.mark.parametrize("method", ["fock", "wigner", "qutip"])
def test_every_solver_on_a_complex_model(method):
    assert steady_state(MODELS["scrambled"], method).n_f == pytest.approx(WIDER["scrambled"]["n_f"], rel=2e-6)


@pytest.mark.parametrize(
    "system", [PLAIN, RESONANT, FIG4.replace(damping=0), SYSTEMS["dephased"].replace(n_th=3, omega_r=1.2)]
)
def test_a_system_as_a_model(system):
    own, other = steady_state(system), steady_state(system.as_model())
    assert abs(own.n_f - other.n_f) <= own.n_f_error
    assert other.levels @ [1, -1] == pytest.approx(own.sigma_z)
    assert qbench.hamiltonian(system, 4) == by_plain_qutip(system.as_model(), 4)[0]


def test_the_curve_and_the_rate_of_a_system_as_a_model():
    curve = qbench.evolve(FIG4.replace(n_th=3).as_model(), list(CURVE))
    assert curve.n == pytest.approx(list(CURVE.values()), rel=2e-4)
    assert qbench.cooling_rate(FIG4.as_model(), 10).cooling_rate == pytest.approx(
        qbench.cooling_rate(FIG4, 10).cooling_rate
    )


@pytest.mark.parametrize("method", ["exact", "qutip"])
def test_a_curve_and_its_levels(method):
    model, times = MODELS["scrambled"].replace(n_th=0.2, initial_level="2"), [1.0, 12.0]
    hamiltonian, jumps, a = by_plain_qutip(model, 12)
    start = qutip.fock_dm(3, 2) & qutip.thermal_dm(12, 0.2)
    states = qutip.mesolve(hamiltonian, start, [0, *times], jumps, options={"atol": 1e-11, "rtol": 1e-9}).states[1:]
    curve = qbench.evolve(model, times, method)
    assert np.all(np.abs(curve.n - [occupation(a, rho) for rho in states]) <= curve.n_error + 1e-7)
    assert pytest.approx(np.array([rho.ptrace(0).diag() for rho in states]), abs=2e-3) == curve.levels.T


@pytest.mark.parametrize("force", [0.01, 1.5 + 0.5j])
def test_a_static_force(force):
    model = Model(**JC | {"coupling": 0.05 * LOWERING + force * np.eye(2), "damping": 0.02}, n_th=0.1)
    hamiltonian, jumps, a = by_plain_qutip(model, 30)
    rho, state = qutip.steadystate(hamiltonian, jumps), steady_state(model)
    expected = occupation(a, rho), qutip.expect(a.dag() * a, rho), *rho.ptrace(0).diag()
    assert (state.n_f, state.n_lab, *state.levels) == pytest.approx(expected, rel=2e-6)
    assert ("static force" in state.message) == (abs(force) > 1)


def test_a_huge_static_force_costs_nothing():
    state = steady_state(Model(**JC | {"coupling": 1e4 * np.eye(2)}, n_th=2))
    assert (state.n_f, state.n_lab) == pytest.approx((2, 2 + 1e8 / (1 + 2.5e-7)))


def test_without_damping_an_exchange_of_quanta_cools_to_the_vacuum():
    assert steady_state(Model(**JC | {"damping": 0})).n_f < 1e-12


def test_the_resonator_alone_can_relax_the_levels():
    """Without jumps the whole is in equilibrium with the bath, which on resonance is a product of thermal states."""
    state = steady_state(Model(**JC | {"jumps": [], "damping": 0.05}, n_th=0.5))
    assert (state.n_f, *state.levels) == pytest.approx((0.5, 0.75, 0.25))


def test_many_levels():
    """Two oscillators that trade quanta: n_f follows from three linear moment equations."""
    b, g, kappa, gamma, n_th = qutip.destroy(8), 0.01, 0.5, 1e-4, 0.05
    model = Model(hamiltonian=b.dag() * b, jumps=[kappa**0.5 * b], coupling=g * b, damping=gamma, n_th=n_th)
    exchange = 4 * g**2 / (kappa + gamma)
    assert steady_state(model).n_f == pytest.approx(gamma * n_th / (gamma + exchange * kappa / (exchange + kappa)))


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"hamiltonian": [[0, 1], [0, 1]]}, InvalidInputError, "not Hermitian: its entry 0,1"),
        ({"coupling": np.eye(3)}, InvalidInputError, r"coupling has the shape \(3, 3\), and hamiltonian \(2, 2\)"),
        ({"jumps": [qutip.basis(2, 0)]}, InvalidInputError, r"jumps\[0\] has the shape \(2, 1\)"),
        ({"jumps": qutip.sigmam()}, InvalidInputError, "list of operators"),
        ({"jumps": [np.nan * LOWERING]}, InvalidInputError, "negative rate"),
        ({"coupling": 0.1}, InvalidInputError, "square matrix"),
        ({"coupling": [["1", "0"], ["0", "1"]]}, InvalidInputError, "bare numbers"),
        ({"hamiltonian": qutip.QobjEvo([qutip.sigmax(), np.cos])}, InvalidInputError, "depends on time"),
        ({"hamiltonian": qutip.num(10**6)}, TooLargeError, "1,000,000 levels, past the limit of 48"),
        ({"levels": ["g", "g"]}, InvalidInputError, "2 distinct names"),
        ({"levels": ["ground", "excited"], "initial_level": "grund"}, InvalidInputError, "Did you mean ground"),
        ({"damping": -1}, InvalidInputError, "not be negative"),
    ],
)
def test_a_bad_model_gets_its_cause(change, error, cause):
    with pytest.raises(error, match=cause):
        Model(**JC | change)


def with_a_dark_level(**changes):
    padded = {name: np.pad(JC[name], (0, 1)) for name in ("hamiltonian", "coupling")}
    return Model(**JC | padded | {"jumps": [np.pad(0.3 * LOWERING, (0, 1))], "levels": ["g", "e", "shelf"]} | changes)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (with_a_dark_level(n_th=1), "nothing empties the dark level shelf"),
        (load_model("eit", detuning=2, probe=0, pump=0, decay=1, coupling=0.1, damping=1e-3), "dark level g, nor r"),
        (load_model("cavity", detuning=-1, drive=0, decay=1, coupling=0.1), "every occupation is stationary"),
        (load_model("jaynes-cummings", decay=1, coupling=0), "every occupation is stationary"),
        (load_model("spin-one", detuning=-1, rabi=1, decay=0, coupling=0, damping=1), "more than one"),
    ],
)
@pytest.mark.parametrize("method", ["exact", "qutip"])
def test_a_state_that_is_not_unique(model, cause, method):
    with pytest.raises(NotUniqueError, match=cause):
        steady_state(model, method)


def test_a_dark_level_still_has_a_curve():
    model = with_a_dark_level(n_th=1, initial_level="shelf")
    assert qbench.evolve(model, [500], n_initial=0).n == pytest.approx([1 - np.exp(-0.5)], rel=1e-4)


def test_a_model_keeps_its_own_copy():
    hamiltonian = np.diag([0.0, 1.0])
    model = Model(**JC | {"hamiltonian": hamiltonian})
    hamiltonian[1, 1] = 5
    assert model.splitting == 1
    with pytest.raises(ValueError, match="read-only"):
        model.coupling[0, 0] = 1
