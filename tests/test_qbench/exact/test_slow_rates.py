"""Steady states with a rate too slow for double precision: rare switching, and high quality factors."""

from fractions import Fraction

import numpy as np
import pytest
import qutip

import qbench
from qbench import Mode, NotUniqueError, Status, System, from_qutip, steady_state
from qbench.exact.control.band.mean_field_attractors import find_attractors
from qbench.exact.linalg.double_double import DoubleDouble, DoubleDoubleMatrix
from qbench.exact.solvers.band import Band, Size
from qbench.exact.solvers.extended_generator import extended_generator
from qbench.exact.solvers.truncated import Truncation
from qbench.model.limits import EstimatedLimits
from qbench.model.parameters import equation_of
from tests.scripts import Space, both
from tests.test_qbench.exact.test_any_terms import A, N, driven_kerr


def test_a_product_in_double_double_has_thirty_digits():
    random = np.random.default_rng(1)
    values, vector = random.normal(size=(2, 40)) * 10.0 ** random.integers(-8, 8, (2, 40))
    row = DoubleDoubleMatrix(DoubleDouble.of(values), np.zeros(40, int), np.arange(40), 40)
    found = row @ DoubleDouble.of(vector)
    exact = sum(Fraction(value) * Fraction(entry) for value, entry in zip(values, vector, strict=True))
    assert abs(Fraction(found.high[0]) + Fraction(found.low[0]) - exact) < 1e-29 * np.abs(values * vector).sum()


@pytest.mark.parametrize(
    ("detuning", "kerr", "drive"),
    [
        pytest.param(-10, 0.25, 10, id="the slowest rate is 9e-11"),
        pytest.param(-10, 0.15, 13, id="it is 5e-17"),
        pytest.param(-36.19, 0.6813, 39.26, id="refinement with one pin barely converges"),
        pytest.param(-87.42, 1.9, 85, id="the far well is barely past its saddle"),
        pytest.param(-50, 0.625, 40, id="the inner well has less than one quantum"),
        pytest.param(-100, 5, 20, id="the band converges slowly"),
    ],
)
def test_two_wells_are_weighed(detuning, kerr, drive):
    model, expected = driven_kerr(detuning, kerr, drive)
    state = steady_state(model)
    assert state.status == Status.OK
    assert abs(state.expect(N) - expected) <= state.expect_error(N) < 1e-4 * expected


@pytest.mark.parametrize(("detuning", "kerr", "drive"), [(-38.69, 0.5822, 46.63), (-48.65, 0.7257, 54.37)])
def test_the_search_for_attractors_finds_a_well_just_past_one_of_its_circles(detuning, kerr, drive):
    """The classical fixed points solve n ((Δ + 2Kn)² + ¼) = F². The middle one is the saddle."""
    inner, _, outer = np.sort(np.roots([4 * kerr**2, 4 * kerr * detuning, detuning**2 + 0.25, -(drive**2)]))
    found = find_attractors(equation_of(driven_kerr(detuning, kerr, drive)[0])).fixed_points
    assert np.abs(found) ** 2 == pytest.approx([inner, outer], rel=0.15)


def test_a_cutoff_that_drains_the_far_well_is_not_believed():
    """The far well, at n = 60, holds all the weight. This cutoff holds that well, but not the way out of it."""
    model, expected = driven_kerr(-10, 0.1, 16)
    state = steady_state(model, cutoff=90)
    assert state.status == Status.UNCONVERGED
    assert abs(state.expect(N) - expected) <= state.expect_error(N)


def test_wells_that_cannot_be_weighed_are_flagged():
    state = steady_state(driven_kerr(-25.74, 0.2695, 37.25)[0])
    assert state.status == Status.METASTABLE
    assert "too rarely" in state.message and "lifetime is at least" in state.message


def test_the_lifetime_of_an_inner_well_is_a_bound():
    """Here it is the memory that forbids the weighing."""
    state = steady_state(driven_kerr(-10, 0.25, 10)[0], limits=EstimatedLimits(max_memory=0.004))
    assert "too large to weigh. Its lifetime is at least" in state.message
    # The slowest rate of the whole Liouvillian is 8.7e-11, and the two wells weigh about the same.
    assert 1e5 < state.lifetime < 2 / 8.7e-11


def test_the_extended_generator_is_the_plain_one_and_conserves_probability():
    s = Space(2, 8)
    hamiltonian = s.n + 0.1 * s.n**2 + both((0.2 + 0.1j) * s[1, 0] * s.kick(0.3))
    equation = equation_of(from_qutip(hamiltonian, [0.3 * s.a + 0.2j * s[0, 1] + 0.1 * s.a**2 * s[1, 1], s[0, 1] / 3]))
    band = Band(2, Size(9, 4))
    truncation = Truncation.of(equation, band.cutoff)
    extended = extended_generator(band, np.arange(band.length), truncation)
    assert abs(extended.rounded() - band.generator(truncation).constant).max() < 1e-13
    flows = (extended @ DoubleDouble.of(np.cos(np.arange(band.length))))[band.diagonal.ravel()]
    assert abs(flows.summed(np.zeros(band.diagonal.size, int), 1).high[0]) < 1e-28


def test_a_conserved_parity_is_not_taken_for_rare_switching():
    with pytest.raises(NotUniqueError):
        steady_state(from_qutip(0.3 * N**2 + 2 * (A**2 + A.dag() ** 2), [A**2]))


@pytest.mark.parametrize("kerr", [1e-9, 1e-11])
def test_a_high_quality_factor_meets_the_linear_solver(kerr):
    """The Kerr term moves n_f by twice its own size. The last bit of H must not make it shift the TLS at n = 1e8."""
    system = System(
        detuning=-2.099, rabi=0.07073, coupling=0.0002452, tls_decay=0.448, tls_dephasing=0.3894, damping=1.501e-12
    )
    hamiltonian = qbench.hamiltonian(system, 8) + kerr * (qutip.qeye(2) & (N * (N - 1)))
    state = steady_state(from_qutip(hamiltonian, qbench.collapse_operators(system, 8)))
    linear = steady_state(system, rtol=1e-9)
    assert abs(state.n_f - linear.n_f) <= state.n_f_error + linear.n_f_error + 3 * kerr
    assert state.status == Status.OK


def test_two_modes_with_high_quality_factors_are_each_as_if_alone():
    """At this coupling, one mode changes the other's rates by a few parts in 1e10."""
    drive = {"detuning": -1.2, "rabi": 0.4, "tls_decay": 0.6}
    first = {"coupling": 1e-5, "damping": 1e-12, "n_th": 0.1}
    second = {"coupling": 2e-5, "damping": 3e-12, "n_th": 0.2}
    state = steady_state(System(**drive, **first, other_modes=[Mode(omega=1.7, **second)]))
    alone = System(**drive, **first), System(**drive, **second, omega_r=1.7)
    for found, system in zip((state, *state.other_modes), alone, strict=True):
        assert abs(found.n_f - steady_state(system, rtol=1e-9).n_f) <= found.n_f_error + 1e-9


@pytest.mark.parametrize("quanta", [50, 1.5e5, 2.4e5])
def test_a_limit_cycle_lies_within_the_farthest_well(quanta):
    """The gain a† and the loss a²/√(2n₀) balance at n₀, also where the circles of the search lie far apart."""
    model = from_qutip(N, [A.dag(), A**2 / (2 * quanta) ** 0.5])
    assert quanta <= find_attractors(equation_of(model)).farthest_well <= 3 * quanta
