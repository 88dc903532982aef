"""Which of several limit cycles holds the state."""

import numpy as np
import pytest
from scipy.optimize import brentq

import semiclassical
from qbench import System, steady_state
from qbench.distributions.radial import Density, panel_nodes
from qbench.distributions.rings import rise_beyond
from qbench.exact.control.estimate import Estimate
from qbench.exact.solvers.large_deviation import decays
from qbench.exact.superoperators import Superoperators
from qbench.model.parameters import equation_of
from tests.reference import FIG4

WEAKLY_COUPLED = System(
    detuning=0.4672, rabi=1.462, coupling=1.125e-4, tls_decay=0.076, n_tls=0.04486, damping=4.088e-12
)
THEORY_MISLED = System(detuning=1.41, rabi=1.1, coupling=0.003, tls_decay=0.12, damping=7.1e-9)
TWO_RINGS = System(detuning=1.756, rabi=0.07637, coupling=0.1142, tls_decay=0.08698, damping=6.548e-8, n_th=0.07993)


def test_the_domain_holds_a_ring_that_the_estimate_puts_40_e_folds_too_low():
    """The ring at n = 2001 holds 30% of the probability."""
    assert Estimate(equation_of(TWO_RINGS)).domain(1e-6)[1] ** 2 > 2300


@pytest.mark.slow
def test_both_rings_count():
    """The value is from a fixed cutoff of 3000 and a band of 26."""
    assert steady_state(TWO_RINGS).n_f == pytest.approx(1301.85655, rel=1e-6)


def ring_near(system, scaled_radius):
    """The n at which Floquet theory's gain meets the damping."""
    ends = (scaled_radius + np.array([-0.2, 0.2])) / system.eta
    return brentq(lambda alpha: system.damping + semiclassical.cooling_rate(system, alpha), *ends) ** 2


@pytest.mark.parametrize("method", ["exact", "wigner", "marching"])
def test_gaussian_noise_does_not_pick_the_ring(method):
    """It favours the one at ηr = 2.6 by a million e-folds. Marching does not rest on it."""
    assert steady_state(WEAKLY_COUPLED, method).n_f == pytest.approx(ring_near(WEAKLY_COUPLED, 4.2), rel=1e-6)


def test_the_measured_barriers_are_those_of_marching():
    turning_points = np.array([0.966, 1.65, 2.592, 3.37, 4.19, 5.025]) / WEAKLY_COUPLED.eta
    marched, estimated = steady_state(WEAKLY_COUPLED, "marching").wigner, Estimate(equation_of(WEAKLY_COUPLED)).density
    assert np.diff(estimated.log(turning_points)) == pytest.approx(np.diff(marched.log(turning_points)), rel=0.01)


@pytest.mark.parametrize("n_th", [0, 3])
def test_at_a_small_amplitude_the_tilt_is_that_of_detailed_balance(n_th):
    system = FIG4.replace(coupling=1e-4, damping=1e-9, n_th=n_th)
    beta = np.log1p(1 / semiclassical.steady_state(system, "lamb-dicke").n_f) * np.array([0.2, 0.999, 1.001, 1.5])
    assert decays(Superoperators.of(equation_of(system)), np.full(4, 3.0), beta, 4).tolist() == [
        True,
        True,
        False,
        False,
    ]


def test_a_cold_peak_is_answered_beside_rings_that_cannot_win():
    system = System(detuning=-0.6, rabi=0.8, coupling=0.003, tls_decay=0.2, damping=1e-11, n_th=10)
    assert steady_state(system).n_f == pytest.approx(semiclassical.steady_state(system, "lamb-dicke").n_f, rel=1e-3)


def test_the_theory_warns_where_it_picks_the_wrong_ring():
    theory, exact = semiclassical.steady_state(THEORY_MISLED), steady_state(THEORY_MISLED)
    assert exact.n_f == pytest.approx(ring_near(THEORY_MISLED, 5.0), rel=1e-4)
    assert theory.n_f == pytest.approx(ring_near(THEORY_MISLED, 3.4), rel=1e-4)
    assert "several limit cycles" in theory.message
    assert "several" not in semiclassical.steady_state(THEORY_MISLED.replace(damping=1e-6)).message


def rippled(gain, known=40.0):
    """ln W = 1000 cos(πr/2) + gain × r out to `known`, and it falls steeply beyond."""
    edges, system = np.linspace(0, 60, 241), FIG4.replace(damping=1e-9, n_th=0)
    radii = panel_nodes(edges[:-1], edges[1:])
    slope = np.where(radii < known, 500 * np.pi * np.sin(np.pi * radii / 2) - gain, 1e4)
    return Density(equation_of(system).scales, edges, np.array([slope / (2 * radii), np.ones_like(radii)]), known)


def test_rings_that_still_gain_may_go_on_past_the_last_one_known():
    assert rise_beyond(rippled(gain=20, known=38)) > 20 * 4
    assert rise_beyond(rippled(gain=-20, known=38)) == 0


@pytest.mark.parametrize(("step", "matters"), [(3, False), (8, True)])
def test_errors_on_the_way_to_a_faint_ring_count_once_they_reach_its_depth(step, matters):
    """The ring at r = 4 lies 16 panels out, and 120 e-folds down."""
    density = rippled(gain=-30, known=6)
    steps = step * (density.edges[1:] <= 4) * (density.edges[1:] > 0.25)
    barrier = (density.edges[1:] > 1) & (density.edges[1:] < 3)
    assert np.abs(density.sensitivity(density.radii**2))[barrier].max() < 1e-20
    error = density.rival_sensitivity(density.radii**2, steps)[barrier] @ steps[barrier]
    assert error > 4 if matters else error < 1e-9
