"""Users' full QuTiP models."""

import contextlib

import numpy as np
import pytest
import qutip
from hypothesis import given, settings
from hypothesis import strategies as st
from qutip import destroy, qeye, sigmam, sigmax, sigmaz
from scipy import sparse

import qbench
from qbench import InvalidInputError, NotApplicableError, TooLargeError, from_qutip, steady_state
from tests import plain_qutip
from tests.reference import MODELS, WIDER
from tests.scripts import Space, both


def whole(model, cutoff, resonator_first):
    def product(few, resonator):
        return qutip.tensor(*[qutip.Qobj(few), resonator][:: -1 if resonator_first else 1])

    a = product(np.eye(len(model.levels)), destroy(cutoff))
    own, coupling, *jumps = (product(one, qeye(cutoff)) for one in (model.hamiltonian, model.coupling, *model.jumps))
    bath = [np.sqrt(model.damping * (model.n_th + 1)) * a, np.sqrt(model.damping * model.n_th) * a.dag()]
    return own + a.dag() * a + coupling * a.dag() + coupling.dag() * a, [bath[0], *jumps, bath[1]]


@pytest.mark.parametrize(("cutoff", "resonator_first"), [(3, False), (3, True), (4, True), (40, False), (40, True)])
@pytest.mark.parametrize("name", MODELS)
def test_each_reference_model_is_read_back(name, cutoff, resonator_first):
    model, expected = from_qutip(*whole(MODELS[name], cutoff, resonator_first)), MODELS[name]
    assert model.parameters() == pytest.approx(expected.parameters(), rel=1e-10)
    found, wanted = (np.array([one.hamiltonian, one.coupling, *one.jumps]) for one in (model, expected))
    assert found == pytest.approx(wanted, abs=1e-15)


def test_the_answer_does_not_depend_on_the_cutoff():
    model = from_qutip(*whole(MODELS["jaynes-cummings-saturated"], 3, True), resonator=0)
    assert steady_state(model).n_f == pytest.approx(WIDER["jaynes-cummings-saturated"]["n_f"], rel=2e-6)


def test_a_resonator_between_two_spins():
    a, first, second = qeye(2) & destroy(5) & qeye(2), sigmaz() & qeye(5) & qeye(2), qeye(2) & qeye(5) & sigmax()
    model = from_qutip([2 * a.dag() * a + first, (0.1 * first + 0.2 * second) * (a + a.dag())], [0.1 * a])
    assert (model.omega_r, model.damping, model.n_th) == pytest.approx((2, 0.01, 0))
    assert model.coupling == pytest.approx((0.1 * (sigmaz() & qeye(2)) + 0.2 * (qeye(2) & sigmax())).full())
    assert model.levels == ("0_0", "0_1", "1_0", "1_1")


A, LOWER, SZ = qeye(2) & destroy(12), sigmam() & qeye(12), sigmaz() & qeye(12)
X, EXCHANGE = A + A.dag(), A.dag() * LOWER + LOWER.dag() * A
H, C_OPS = A.dag() * A + SZ / 2 + 0.05 * EXCHANGE, [0.5 * LOWER, 0.12 * A, 0.05 * A.dag()]


def in_single_precision(operator):
    return qutip.Qobj(operator.full().astype(np.complex64), dims=operator.dims)


SINGLE_A = in_single_precision(A)


@pytest.mark.parametrize(("frequency", "scale"), [(0, 1), (-0.3, 1), (1e-6, 1), (0, 1e9)])
def test_a_rotating_frame_that_conserves_excitations(frequency, scale):
    hamiltonian = frequency * (A.dag() * A + SZ / 2) + 0.02 * SZ + 0.05 * EXCHANGE
    jumps = [*C_OPS, 0.1 * SZ, 0.1 * LOWER.dag()]
    expected = qutip.expect(A.dag() * A, qutip.steadystate(hamiltonian, jumps))
    model = from_qutip(scale * hamiltonian, [scale**0.5 * jump for jump in jumps])
    assert steady_state(model).n_f == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(
    "build",
    [
        lambda s: (1e-9 * s.a.dag() ** 2 * s.a**2, s.a),
        lambda s: (1e-9 * s[1, 1] * s.n, s[0, 1] + 1e-6 * s.a),
        lambda s: (1e-9 * s[1, 1] * s.x**2, s.n),
        lambda s: (s.x**4 + 1j * (s.a**3 - s.a.dag() ** 3), s.a * s.a.dag()),
        lambda s: (both(s[0, 1] * s.kick(0.1)), s[0, 1] * s.kick(-0.03)),
        lambda s: ((0.3 * s.x + 0.2).sinm() * both(s[0, 1]), 2 * s.a.dag()),
    ],
)
def test_an_operator_stands_for_its_form_without_a_cutoff(build):
    small, large = Space(2, 10), Space(2, 60)
    term, jump = build(small)
    model = from_qutip(small.n + term, [jump], resonator=1)
    found = qbench.hamiltonian(model, 20), *qbench.collapse_operators(model, 20)
    for one, expected in zip(found, np.add(build(large), (large.n, 0)), strict=True):
        corner = expected.full().reshape(2, 60, 2, 60)[:, :20, :, :20].reshape(40, 40)
        assert one.full() == pytest.approx(corner, abs=1e-11)


@pytest.mark.parametrize(
    ("hamiltonian", "c_ops", "cause"),
    [
        (H, [(X, lambda w: 0.1 * (w > 0))], "Redfield"),
        (H, [[X, "0.1 * (w > 0)"]], "Redfield"),
        (H, [(X, qutip.OhmicEnvironment(1, 0.1, 5, 1))], "Redfield"),
        (sum(one.dag() * one for one in qutip.enr_destroy([4, 2], 3)), [], "enr_destroy"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(hamiltonian, c_ops, cause):
    with pytest.raises(NotApplicableError, match=cause):
        from_qutip(hamiltonian, c_ops)


@pytest.mark.parametrize(
    ("hamiltonian", "c_ops", "cause"),
    [
        (H + (A.dag() * A).sqrtm(), [], "H is not recognised.*Raise the cutoff.*build=.*resonator="),
        (H, [(A.dag() * A).sqrtm()], r"c_ops\[2\] is not recognised"),
        (SINGLE_A.dag() * SINGLE_A + 0.1 * SZ * (SINGLE_A + SINGLE_A.dag()), [], "single precision"),
        (H, [0.1 * SINGLE_A], "single precision"),
    ],
)
def test_a_state_on_the_edge_of_an_operator_that_cannot_be_continued_is_refused(hamiltonian, c_ops, cause):
    with pytest.raises(NotApplicableError, match=cause):
        steady_state(from_qutip(hamiltonian, [A, 0.9 * A.dag(), *c_ops, LOWER]))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((H + A, C_OPS), "not Hermitian"),
        ((H, [sigmam()]), r"c_ops\[0\] has the dims"),
        ((qutip.liouvillian(H, C_OPS),), "not a Liouvillian"),
        ((H.full(), []), "use qbench.Model"),
        ((sigmaz() & qutip.num(2), [], 1), "cutoff of at least 3"),
        ((H, C_OPS, 2), "subsystems are 0 to 1"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InvalidInputError, match=cause):
        from_qutip(*arguments)


def test_two_oscillators_need_a_choice():
    a, b = destroy(4) & qeye(5), qeye(4) & destroy(5)
    hamiltonian = a.dag() * a + 2 * b.dag() * b + 0.1 * (a + a.dag()) * (b + b.dag())
    with pytest.raises(InvalidInputError, match="resonator=index"):
        from_qutip(hamiltonian, [a, b])
    assert [from_qutip(hamiltonian, [a, b], resonator=index).omega_r for index in (0, 1)] == pytest.approx([1, 2])
    with pytest.raises(TooLargeError, match=r"past the limit of 48.*second oscillator"):
        from_qutip(qutip.num(50) & qeye(60), [], resonator=0)


def spin_two(cutoff):
    """With the resonator first."""
    a, lower = destroy(cutoff) & qeye(5), qeye(cutoff) & qutip.jmat(2, "-")
    exchange = 0.1 * (a.dag() * lower + lower.dag() * a)
    return a, a.dag() * a + (qeye(cutoff) & qutip.jmat(2, "z")) + exchange, [0.3 * lower, 0.1 * a]


@pytest.mark.parametrize(
    ("cutoff", "occupied", "order", "read_as", "warns"),
    [
        (6, [1, 3], None, [1, 3], False),
        (5, [1, 3], "script", [1, 3], False),
        (5, [3, 1], "levels-first", [1, 3], False),
        (5, [3, 1], None, [1, 3], True),
        (5, [2, 4], None, [2, 4], True),
    ],
)
def test_the_order_of_a_start(cutoff, occupied, order, read_as, warns):
    a, hamiltonian, c_ops = spin_two(cutoff)
    expected = qutip.mesolve(hamiltonian, qutip.basis([cutoff, 5], read_as), [0, 3], c_ops, e_ops=[a.dag() * a])
    model, start = from_qutip(hamiltonian, c_ops, resonator=0), qutip.basis([cutoff, 5], occupied)
    with pytest.warns(UserWarning, match="fit both") if warns else contextlib.nullcontext():
        curve = qbench.evolve(model, [0, 3], "qutip", initial_state=start, order=order)
    assert (curve.n, "fit both" in curve.message) == (pytest.approx(expected.expect[0], rel=1e-4), warns)


def test_a_start_that_does_not_fit_its_order():
    model = from_qutip(*spin_two(6)[1:], resonator=0)
    with pytest.raises(InvalidInputError, match=r"dims \[cutoff, 5\]\."):
        qbench.evolve(model, [1], "qutip", initial_state=qutip.basis([5, 6], [0, 0]), order="script")


def test_what_is_handed_back_warns_where_its_dims_cannot_tell():
    a, lower = destroy(3) & qeye(3), qeye(3) & qutip.jmat(1, "-")
    model = from_qutip(
        a.dag() * a + 1e-2 * lower.dag() * lower * (a + a.dag()) + 0.1 * (lower + lower.dag()), [lower, a], 0
    )
    state = steady_state(model)
    for call in (state.density_matrix, lambda cutoff, **order: qbench.hamiltonian(model, cutoff, **order)):
        with pytest.warns(UserWarning, match="not in your script's") as caught:
            released = call(3)
        assert caught[0].filename == __file__
        assert released == call(3, order="levels-first") == call(3, order="script").permute([1, 0])
        assert call(6).dims[0] == [3, 6]


def test_an_emission_operator_on_the_whole_space():
    model = from_qutip(H, C_OPS)
    whole_space, levels = (qbench.emission_spectrum(model, [1], operator=one).spectrum for one in (LOWER, sigmam()))
    assert whole_space == levels
    cavity = qbench.emission_spectrum(model, [1], operator=A).spectrum
    assert cavity == pytest.approx(plain_qutip.spectrum(H, C_OPS, A, [1]), rel=1e-4)
    with pytest.raises(InvalidInputError, match="has 24 rows"):
        qbench.emission_spectrum(model, [1], operator=LOWER.full())


@pytest.mark.parametrize(
    ("hamiltonian", "c_ops"),
    [
        ([H - SZ, [SZ, 1.0]], C_OPS),
        ([H / 2, 2], [[jump / 2, np.float64(2)] for jump in C_OPS]),
        (qutip.QobjEvo([H - SZ, [SZ / 2, 2]]), dict(enumerate(C_OPS)).values()),
        (H, dict(enumerate(C_OPS))),
        (H, (jump for jump in C_OPS)),
        (in_single_precision(H), list(map(in_single_precision, C_OPS))),
    ],
)
def test_ordinary_forms_are_taken(hamiltonian, c_ops):
    expected = qutip.expect(A.dag() * A, qutip.steadystate(H, C_OPS))
    assert steady_state(from_qutip(hamiltonian, c_ops)).n_f == pytest.approx(expected, rel=2e-6)


def stored(operator, factor, storage):
    """Multiplied outside QuTiP, whose own sparse arithmetic would drop it."""
    return qutip.Qobj(storage(factor * operator.full()), dims=operator.dims)


@settings(max_examples=12)
@given(
    st.sampled_from([(2,), (3,), (2, 2)]),
    st.integers(0, 2),
    st.sampled_from([0, -0.7, 1e-5, 0.1, 1, "driven"]),
    st.sampled_from([1e-24, 3e-15, 1e-13, 1, 2e6 * np.pi, 1e12]),
    st.sampled_from([np.array, sparse.csr_matrix, sparse.dia_matrix]),
    st.integers(0, 2**32),
)
def test_no_answer_depends_on_order_frame_unit_or_storage(sizes, place, frame, unit, storage, seed):
    random, cutoff, place = np.random.default_rng(seed), 9, place % (len(sizes) + 1)
    dims = [*sizes[:place], cutoff, *sizes[place:]]
    lowers = [qutip.expand_operator(destroy(size), dims, index) for index, size in enumerate(dims)]
    a = lowers.pop(place)
    hamiltonian = (1 if frame == "driven" else frame) * sum(one.dag() * one for one in (a, *lowers))
    for lower in lowers:
        term = random.uniform(0.1, 0.3) * np.exp(2j * random.random()) * a.dag() * lower
        term += 0.05 * (frame == "driven") * lower + random.uniform(-0.1, 0.1) * lower.dag() * lower
        hamiltonian += term + term.dag()
    c_ops = [*(random.uniform(0.7, 1) * lower for lower in lowers), 0.5 * a, 0.12 * a.dag()]
    model = from_qutip(stored(hamiltonian, unit, storage), [stored(jump, unit**0.5, storage) for jump in c_ops], place)

    rho, state = qutip.steadystate(hamiltonian, c_ops), steady_state(model)
    assert state.n_lab == pytest.approx(qutip.expect(a.dag() * a, rho), rel=2e-6)
    assert state.density_matrix(cutoff, order="script").full() == pytest.approx(rho.full(), abs=1e-6)
    assert qbench.hamiltonian(model, cutoff, order="script").full() / unit == pytest.approx(
        hamiltonian.full(), abs=1e-13
    )
    generator = qbench.liouvillian(model, cutoff, order="script").data.as_scipy() / unit
    assert abs(generator - qutip.liouvillian(hamiltonian, c_ops).to("csr").data.as_scipy()).max() < 1e-12

    omega = np.array([-0.7, 0, 1.1])
    for found, operator in (
        (qbench.displacement_spectrum(model, -omega * unit), a + a.dag()),
        (qbench.emission_spectrum(model, omega * unit, operator=lowers[-1]), lowers[-1]),
    ):
        expected = plain_qutip.spectrum(hamiltonian, c_ops, operator, omega)
        assert np.all(np.abs(found.spectrum * unit - expected) <= found.spectrum_error * unit + 1e-6 * expected)

    start = (qutip.basis(dims, [0] * len(dims)) + a.dag() * lowers[0].dag() * qutip.basis(dims, [0] * len(dims))).unit()
    number = qutip.mesolve(hamiltonian, start, [0, 2], c_ops, e_ops=[a.dag() * a, a]).expect
    curve = qbench.evolve(model, [0, 2 / unit], "qutip", initial_state=start, order="script")
    assert curve.n == pytest.approx(np.real(number[0]) - np.abs(number[1]) ** 2, abs=1e-4)
