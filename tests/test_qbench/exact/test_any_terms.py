"""Steady states and spectra under terms that are not linear."""

import numpy as np
import pytest
import qutip
from qutip import destroy

import qbench
from qbench import (
    NoSteadyStateError,
    NotApplicableError,
    NotUniqueError,
    Status,
    TooLargeError,
    from_qutip,
    steady_state,
)
from qbench.exact.control.band import mean_field_attractors, size_search
from qbench.exact.control.band import steady_state as band_steady_state
from qbench.exact.solvers import null_vector
from qbench.model.limits import EstimatedLimits
from tests import plain_qutip, scripts
from tests.reference import STEADY, SYSTEMS
from tests.scripts import Space, both

A = destroy(8)
N = A.dag() * A


def driven_kerr(detuning, kerr, drive):
    """The model at γ = 1, and ⟨a†a⟩ by Drummond and Walls, "Quantum theory of optical bistability. I"."""
    k = np.arange(3000)
    logs = np.cumsum(np.r_[0, np.log(2 * (drive / kerr) ** 2 / (k + 1) / abs((detuning - 0.5j) / kerr + k) ** 2)])
    weights = np.exp(logs - logs.max())
    model = from_qutip(detuning * N + kerr * A.dag() ** 2 * A**2 + drive * (A + A.dag()), [A])
    return model, weights[1:] @ (k + 1) / weights.sum() / 2


@pytest.mark.parametrize("drive", [0.1, 6, 9, 12])
def test_a_bistable_kerr_oscillator(drive):
    model, expected = driven_kerr(-4, 0.04, drive)
    state = steady_state(model)
    assert abs(state.expect(N) - expected) <= state.expect_error(N) < 1e-5 * expected
    assert state.status == Status.OK


def chain(jumps, cutoff):
    """The rate equation of jumps that each move a fixed number of quanta."""
    rates = sum(np.abs(jump(destroy(cutoff)).full()) ** 2 for jump in jumps)
    return rates - np.diag(rates.sum(axis=0))


def two_wells(gain):
    return [lambda a: a, lambda a: gain * a.dag() ** 2, lambda a: 0.04 * gain * a**3]


@pytest.mark.parametrize("gain", [0.1, 0.15])
def test_the_far_well_wins_if_it_can_be_weighed(gain):
    # Elimination from the top subtracts nothing, and so loses no digits (Grassmann, Taksar and Heyman).
    rates = chain(two_wells(gain), 750)
    for n in range(749, 0, -1):
        rates[n, :n] /= rates[:n, n].sum()
        rates[:n, :n] += np.outer(rates[:n, n], rates[n, :n])
    weights = [1.0]
    for n in range(1, 750):
        weights.append(rates[n, :n] @ weights)
    expected = np.average(np.arange(750), weights=weights)
    state = steady_state(from_qutip(N, [jump(A) for jump in two_wells(gain)]))
    assert abs(state.n_f - expected) <= state.n_f_error < 1e-5 * expected


def test_only_the_mean_field_finds_a_second_hump_past_an_empty_edge(monkeypatch):
    model = from_qutip(N, [jump(A) for jump in two_wells(0.1)])
    assert steady_state(model, rtol=1e-3).n_f > 100
    monkeypatch.setattr(band_steady_state, "find_attractors", lambda equation: mean_field_attractors.Attractors())
    assert steady_state(model, rtol=1e-3).n_f < 1


def test_a_large_kick_does_not_pass_over_the_edge():
    """It leads from the vacuum to n = 49 in one step. A small band would hold the vacuum alone, and look converged."""
    s = Space(2, 140)
    model = from_qutip(s.n - 49 * s[1, 1] + both(0.05 * s[1, 0] * s.kick(7)), [0.3 * s.a, 0.3 * s[0, 1]])
    with pytest.raises(TooLargeError):
        steady_state(model, limits=EstimatedLimits(max_memory=0.5))


def test_a_resonant_sideband_lies_within_the_first_band(monkeypatch):
    """The fifteenth is faint, but the lines are narrow enough for it to matter."""
    s = Space(2, 30)
    model = from_qutip(s.n - 15 * s[1, 1] + both(0.05 * s[1, 0] * s.kick(1.2)), [1e-3 * s.a, 1e-3 * s[0, 1]])
    sizes = []

    def first_size_only(search, size, earlier):
        sizes.append(size)
        raise TooLargeError("")

    monkeypatch.setattr(size_search.Search, "solved", first_size_only)
    with pytest.raises(TooLargeError):
        steady_state(model)
    assert min(sizes[0]) > 15


def test_a_mode_that_is_displaced_by_a_million_quanta():
    state = steady_state(from_qutip(0.5 * N + 700 * (A + A.dag()), [3**0.5 * A, 2**0.5 * A.dag()]))
    assert (state.expect(A), state.n_f) == pytest.approx((-700 / (0.5 - 0.5j), 2))


def test_an_amplifier_below_and_above_its_threshold():
    state = steady_state(from_qutip(0.2 * both(A**2), [A]))
    assert state.n_f == pytest.approx(0.8**2 / (1 - 0.8**2) / 2)
    with pytest.raises(NoSteadyStateError):
        steady_state(from_qutip(0.26 * both(A**2), [A]))


@pytest.mark.parametrize(("hamiltonian", "c_ops"), [(both(A**2), [A**2]), (N**2, [N]), (N + both(A), [])])
def test_a_conserved_quantity_is_no_steady_state(hamiltonian, c_ops):
    with pytest.raises(NotUniqueError):
        steady_state(from_qutip(hamiltonian, c_ops))


def test_a_time_dependent_term_has_no_steady_state():
    with pytest.raises(NotApplicableError, match=r"time-dependent.*mesolve"):
        steady_state(from_qutip([N, [both(A), np.cos]], [A]))


@pytest.mark.parametrize("method", ["exact", "fock", "qutip"])
def test_an_undriven_cavitys_vacuum(method):
    s = Space(2, 4)
    state = steady_state(from_qutip(both(s[1, 0] * s.a), [s.a, s[0, 1]]), method)
    assert (state.status, state.n_f, state.levels[0]) == ("ok", pytest.approx(0, abs=1e-12), pytest.approx(1))


def test_a_cold_state_without_damping_is_metastable():
    script = scripts.metastable()
    state = steady_state(from_qutip(script.H, script.c_ops))
    assert (state.status, state.lifetime > 1e12, "lifetime" in state.message) == (Status.METASTABLE, True, True)


def test_a_lifetime_is_that_of_the_slowest_mode():
    """Two-phonon gain outruns the loss from n = 25 on."""
    jumps = [lambda a: a, lambda a: 0.02**0.5 * a.dag() ** 2]
    rates, modes = np.linalg.eig(chain(jumps, 48)[:45, :45])
    slowest = np.argmax(rates.real)
    state = steady_state(from_qutip(N, [jump(A) for jump in jumps]), rtol=1e-3)
    assert (state.status, state.lifetime) == (Status.METASTABLE, pytest.approx(-1 / rates[slowest].real, rel=0.2))
    assert "lifetime is about" in state.message
    assert abs(state.n_f - np.average(np.arange(45), weights=modes[:, slowest].real)) <= state.n_f_error


def test_any_function_of_the_mode_is_built():
    def build(cutoff):
        s = Space(2, cutoff)
        return s.n + both(0.3 * s[1, 0] * (1 + s.n).sqrtm().inv().to("csr") * s.a) + s[1, 1], [
            s[1, 0],
            s.a / 2,
            s.a.dag() / 5,
        ]

    expected = qutip.steadystate(*build(30))
    state = steady_state(from_qutip(build=build))
    assert state.n_f == pytest.approx(qutip.expect(Space(2, 30).n, expected), rel=2e-6)


def test_a_built_loss_against_detailed_balance():
    def build(cutoff):
        b = destroy(cutoff)
        return b.dag() * b, [b, 0.5 * b.dag(), b * (1 + b.dag() * b).inv().sqrtm()]

    n = np.arange(1, 60)
    weights = np.cumprod(0.25 / (1 + 1 / (1 + n)))
    assert steady_state(from_qutip(build=build)).n_f == pytest.approx(n @ weights / (1 + weights.sum()))


def ladder(level_count, cutoff):
    """A large spin, driven on the red sideband."""
    spin = (level_count - 1) / 2
    z, lower = (qutip.jmat(spin, axis) & qutip.qeye(cutoff) for axis in "z-")
    s = Space(level_count, cutoff)
    hamiltonian = s.n + z + (0.1 + 0.03 * s.x) * both(lower) / spin**0.5
    return hamiltonian, [0.5 * lower / spin**0.5, *s.bath(1e-3, 0.5)]


def test_the_iteration_for_many_levels_meets_the_factorisation(monkeypatch):
    model = from_qutip(*ladder(6, 4), resonator=1)
    direct = steady_state(model, rtol=1e-4)
    monkeypatch.setattr(null_vector, "_WORTH_ITERATING", 0)
    monkeypatch.setattr(null_vector, "affordable", lambda cost: False)
    state = steady_state(model, rtol=1e-4)
    assert abs(state.n_f - direct.n_f) <= state.n_f_error + direct.n_f_error
    assert abs(state.cooling_rate - direct.cooling_rate) <= state.cooling_rate_error + direct.cooling_rate_error


@pytest.mark.slow
def test_twenty_four_levels():
    """A driven qubit beside the twelve levels fills twice as many, and changes no answer."""
    script = scripts.twelve_levels(4)
    idle = [qutip.sigmax() & qutip.qeye([12, 4]), qutip.sigmam() & qutip.qeye([12, 4])]
    c_ops = [idle[1], *(qutip.qeye(2) & jump for jump in script.c_ops)]
    state = steady_state(from_qutip((qutip.qeye(2) & script.H) + idle[0], c_ops, resonator=2))
    assert (len(state.levels), state.n_f) == (24, pytest.approx(scripts.VALUES["twelve_levels"]["values"]["n"][0]))


@pytest.mark.parametrize("method", ["exact", "qutip"])
def test_spectra_under_other_terms(method):
    def build(s):
        return 0.5 * s.n + 0.1 * s.n**2 + 0.3 * s[1, 1] * s.x**2 + both(s[0, 1] / 4), [s[0, 1] / 2, *s.bath(0.1, 0.2)]

    omega = np.array([-0.7, 0, 0.6, 0.8, 3])
    small, large = Space(2, 8), Space(2, 22)
    model = from_qutip(*build(small))
    for found, operator in (
        (qbench.displacement_spectrum(model, -omega, method), large.x),
        (qbench.emission_spectrum(model, omega, method, operator=small.a**2), large.a**2),
    ):
        expected = plain_qutip.spectrum(*build(large), operator, omega)
        assert np.all(np.abs(found.spectrum - expected) <= found.spectrum_error + 1e-8 * expected)


def test_a_default_grid_holds_the_variance():
    drive = {"detuning": -0.9, "rabi": 0.4, "coupling": 0.08, "decay": 0.4}
    model = qbench.load_model("kerr", **drive, kerr=2e-3, damping=2e-4, n_th=3)
    found = qbench.displacement_spectrum(model)
    assert np.trapezoid(found.spectrum, found.omega) / (2 * np.pi) == pytest.approx(found.variance, rel=2e-3)


@pytest.mark.parametrize(("case", "method"), [("fig4-100", "fock"), ("fig4-100", "wigner"), ("fig5", "marching")])
def test_expectation_values_by_every_solver(case, method):
    s = Space(2, 6)
    state = steady_state(SYSTEMS[case], method)
    for operator, name in ((s.n, "n_lab"), (qutip.sigmaz(), "sigma_z")):
        expected = STEADY[case][name]
        assert abs(state.expect(operator) - expected) <= state.expect_error(operator) + 2e-7 * abs(expected)
        assert state.expect_error(operator) < 1e-5 * abs(expected)
    # The resonator's own equation of motion.
    assert state.expect(s.x) == pytest.approx(-SYSTEMS[case].coupling * STEADY[case]["sigma_z"], rel=1e-5)


def test_an_observable_that_is_not_recognised_is_taken_within_its_cutoff():
    state = steady_state(from_qutip(N, [3**0.5 * A, 2**0.5 * A.dag()]))
    parity = (1j * np.pi * N).expm()
    assert 1e-3 < abs(state.expect(parity) - 1 / 5) <= state.expect_error(parity) <= 1.001 * (2 / 3) ** 7  # P(n ≥ 7)


def test_marching_owns_up_to_the_harmonics_that_it_drops():
    s = Space(2, 10)
    marched, direct = (steady_state(SYSTEMS["fig5"], method, 1e-4) for method in ("marching", "wigner"))
    for operator in (s.kick(0.1) * s[0, 1], s.a * s[0, 1], s.a**2):
        miss = abs(marched.expect(operator) - direct.expect(operator))
        assert miss <= marched.expect_error(operator) + direct.expect_error(operator)
