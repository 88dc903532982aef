"""A reading gives the user's matrix back, and a polynomial in any spelling stands for its form without a cutoff."""

import numpy as np
import pytest
import qutip
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qutip import basis, destroy, fock_dm, num, qeye

import qbench
from qbench.model.subsystems import Subsystems
from qbench.script.recognition import Recogniser
from qbench.script.storage import as_sparse

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIGHT = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**6}
AMPLE = 12  # levels more, which no product of eight operators can pass


def x(a):
    return (a + a.dag()) / np.sqrt(2)


def p(a):
    return 1j * (a.dag() - a) / np.sqrt(2)


# Each with its order.
SPELLINGS = {
    "a†a": (lambda a: a.dag() * a, 2),
    "a a†": (lambda a: a * a.dag(), 2),
    "x": (x, 1),
    "p": (p, 1),
    "x²": (lambda a: x(a) ** 2, 2),
    "p²": (lambda a: p(a) ** 2, 2),
    "x² + p²": (lambda a: x(a) ** 2 + p(a) ** 2, 2),
    "xp + px": (lambda a: x(a) * p(a) + p(a) * x(a), 2),
    "a² + a†²": (lambda a: a**2 + a.dag() ** 2, 2),
    "x³": (lambda a: x(a) ** 3, 3),
    "n²": (lambda a: (a.dag() * a) ** 2, 4),
    "a†²a²": (lambda a: a.dag() ** 2 * a**2, 4),
    "a²a†²": (lambda a: a**2 * a.dag() ** 2, 4),
    "x⁴": (lambda a: x(a) ** 4, 4),
    "(x + p)⁴": (lambda a: (x(a) + p(a)) ** 4, 4),
    "(x² + p²)²": (lambda a: (x(a) ** 2 + p(a) ** 2) ** 2, 4),
    "x p² x": (lambda a: x(a) * p(a) ** 2 * x(a), 4),
    "(xp + px)²": (lambda a: (x(a) * p(a) + p(a) * x(a)) ** 2, 4),
    "x n x": (lambda a: x(a) * a.dag() * a * x(a), 4),
    "a†³a³": (lambda a: a.dag() ** 3 * a**3, 6),
    "x⁶": (lambda a: x(a) ** 6, 6),
    "p⁸": (lambda a: p(a) ** 8, 8),
    "n⁴": (lambda a: (a.dag() * a) ** 4, 8),
}
LEFT_OVER = ("nothing", "one entry", "a few entries", "the last level", "zeros and ones", "a diagonal", "all entries")


def left_over(kind, cutoff, random):
    """Hermitian."""
    matrix = np.zeros((cutoff, cutoff), complex)
    if kind in ("one entry", "a few entries"):
        for _ in range(1 if kind == "one entry" else 4):
            matrix[tuple(random.integers(cutoff, size=2))] = random.normal() + 1j * random.normal()
    elif kind == "the last level":
        # A whole number could be just what another spelling loses there.
        matrix[-1, -1] = random.choice([20.37, random.normal(), 1e-7])
    elif kind == "zeros and ones":
        matrix += np.diag(random.integers(2, size=cutoff)) / 2
    elif kind == "a diagonal":
        matrix += np.diag(random.normal(size=cutoff))
    elif kind == "all entries":
        matrix += random.normal(size=(cutoff, cutoff, 2)) @ [1, 1j]
    return qutip.Qobj(matrix + matrix.conj().T)


def polynomial(names, weights, cutoff):
    a = destroy(cutoff)
    return sum((weight * SPELLINGS[name][0](a) for name, weight in zip(names, weights, strict=True)), 0 * a)


def rebuilt(operator, cutoff):
    """From the terms that it is read as."""
    size = operator.shape[0]
    matrix = np.zeros((cutoff, cutoff), complex)
    for term in Recogniser(Subsystems.of([size], 0)).read(as_sparse(operator)).terms:
        for step, entries in term.factors[0].diagonals(cutoff).items():
            matrix += term.matrix[0, 0] * np.diag(entries, -step)
    return matrix


NAMES = st.lists(st.sampled_from(list(SPELLINGS)), max_size=3, unique=True)
SEEDS = st.integers(0, 2**32)


@settings(max_examples=200, phases=[Phase.generate])
@given(st.integers(2, 12), NAMES, st.sampled_from(LEFT_OVER), st.sampled_from([1, 1e-6, 2e9 * np.pi]), SEEDS)
def test_a_reading_gives_the_matrix_back(cutoff, names, kind, unit, seed):
    """Each entry is the user's, or one that the cutoff has spoilt and is now what a larger cutoff would give."""
    random = np.random.default_rng(seed)
    weights = unit * random.choice([1, -0.5, *random.normal(size=3)], len(names))
    rest = unit * left_over(kind, cutoff, random)
    written = polynomial(names, weights, cutoff) + rest
    meant = polynomial(names, weights, cutoff + AMPLE).full()[:cutoff, :cutoff] + rest.full()
    model = qbench.from_qutip(written, [destroy(cutoff)])
    found = qbench.hamiltonian(model, cutoff).full()
    rounding = 1e-11 * np.abs(meant).max()
    is_back = (np.abs(found - written.full()) <= rounding) | (np.abs(found - meant) <= rounding)
    # Too few levels can make one polynomial's matrix that of another. The model must then be marked as doubtful.
    if any(mode.is_doubtful for mode in model._further.reading.modes):
        spoilt = max(cutoff - max(SPELLINGS[name][1] for name in [*names, "a†a"]) // 2, 1)
        is_back = is_back[:spoilt, :spoilt]
    assert np.all(is_back)


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling_is_continued_past_the_cutoff(name):
    spelled, order = SPELLINGS[name]
    cutoff = 8 if order <= 4 else 12
    written, meant = (num(size) + 0.3 * spelled(destroy(size)) for size in (cutoff, 30 + AMPLE))
    assert rebuilt(written, 30) == pytest.approx(meant.full()[:30, :30], abs=1e-10 * meant.norm("max"))


@settings(max_examples=25)
@given(st.integers(2, 12), NAMES, st.sampled_from(LEFT_OVER), st.sampled_from(LEFT_OVER), st.booleans(), SEEDS)
def test_with_no_resonator_the_answer_is_qutips(cutoff, names, kind, kind_of_jump, has_qubit, seed):
    random = np.random.default_rng(seed)
    mode = polynomial(names, random.normal(size=len(names)), cutoff)
    mode = mode / (mode.norm("max") or 1) + left_over(kind, cutoff, random) / 4
    jump = 0.3 * destroy(cutoff) + left_over(kind_of_jump, cutoff, random) / 20
    start = qutip.rand_ket(cutoff, seed=seed)
    e_ops = [num(cutoff), destroy(cutoff) * destroy(cutoff).dag(), left_over("all entries", cutoff, random)]
    if has_qubit:
        mode, start = qutip.sigmax() & mode, basis(2, 0) & start
        jump, *e_ops = (qeye(2) & one for one in (jump, *e_ops))
    script = mode, start, [0, 0.7, 2], [jump]
    found = qbench.mesolve(*script, e_ops=e_ops, resonator=())
    expected = qutip.mesolve(*script, e_ops=e_ops, options=TIGHT)
    assert np.all(np.abs(np.subtract(found.expect, expected.expect)) <= np.add(found.expect_error, 1e-8))
    assert qbench.hamiltonian(found.model, cutoff).full() == pytest.approx(mode.full(), abs=1e-14)


def test_a_projector_beside_a_polynomial_is_padded_with_zeros():
    written, meant = (num(size) ** 2 + 3 * fock_dm(size, 2) - qutip.projection(size, 0, 4) for size in (10, 20))
    assert rebuilt(written, 20) == pytest.approx(meant.full(), abs=1e-11)


@pytest.mark.parametrize(
    ("levels", "ends"), [([1, 2, 7], True), ([1, 3, 5, 7], False), ([1, 4, 7], False), ([5, 7, 8], False)]
)
def test_a_projector_ends_unless_it_repeats_itself_or_holds_the_last_level(levels, ends):
    projector = as_sparse(sum(fock_dm(9, level) for level in levels))
    assert Recogniser(Subsystems.of([9], 0)).read(projector).open_modes == (set() if ends else {0})


def test_an_operator_that_tidyup_has_touched_is_still_a_kick():
    written, meant = ((0.05j * x(destroy(size))).expm() for size in (20, 60))
    assert rebuilt(written.tidyup(1e-12), 40) == pytest.approx(meant.full()[:40, :40], abs=1e-10)


def test_the_reading_can_be_seen():
    a = qeye(2) & destroy(9)
    result = qbench.mesolve(a * a.dag() + 0.25 * a.dag() ** 2 * a**2, basis([2, 9]), [0, 1], [0.5 * a])
    assert "0.25 a†^2 a^2" in str(result.model)
    assert "c1 = 0.5 a" in str(result.model)
    assert "Subsystem 1 was lifted" in result.message
