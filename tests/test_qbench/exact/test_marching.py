"""Marching against outside values and the direct solvers, and its traps."""

import numpy as np
import pytest

import semiclassical
from qbench import NotApplicableError, QbenchError, System, TooLargeError, steady_state
from qbench.aliases import silent
from qbench.exact.choice.direct import Fock, Wigner
from qbench.exact.control.march import March
from qbench.exact.control.problem import Problem
from qbench.exact.control.subdomains import OVERLAP
from qbench.exact.linalg.threads import one_thread
from qbench.exact.solvers import marching, subdomain_iteration
from qbench.model.limits import DEFAULT_LIMITS, EstimatedLimits
from qbench.model.parameters import equation_of
from tests.reference import FIG4, HOT, MODELS, RESONANT, RESONANT_N_F, STEADY, SYSTEMS, WIDER


@pytest.mark.parametrize("case", HOT)
def test_hot_reference_values(case):
    state, expected = steady_state(HOT[case]["system"]), HOT[case]
    assert state.solver == "marching"
    assert abs(state.n_f - expected["n_f"]) <= state.n_f_error + expected["agreement"] * state.n_f <= 2e-6 * state.n_f


@pytest.mark.parametrize(
    ("system", "n_f"),
    [
        (RESONANT, RESONANT_N_F),
        (SYSTEMS["lasing"], STEADY["lasing"]["n_f"]),
        (MODELS["jaynes-cummings-saturated"], WIDER["jaynes-cummings-saturated"]["n_f"]),
    ],
    ids=["resonant", "lasing", "jaynes-cummings"],
)
def test_it_returns_all_that_wigner_does(system, n_f):
    state, direct = steady_state(system, "marching"), steady_state(system, "wigner")
    assert (state.n_f, state.n_lab) == pytest.approx((n_f, direct.n_lab), rel=2e-6)
    assert abs(state.cooling_rate - direct.cooling_rate) <= state.cooling_rate_error + direct.cooling_rate_error
    assert state.levels == pytest.approx(direct.levels, abs=2e-6)
    radii = np.sqrt(n_f) * np.array([0.7, 1, 1.2])
    assert state.wigner(radii) == pytest.approx(direct.wigner(radii), rel=1e-4)


def test_a_cold_peak_is_not_left_to_a_coarse_mesh():
    """A mesh that follows only the response settles on 0.08408."""
    assert steady_state(SYSTEMS["fig4-100"], "marching").n_f == pytest.approx(0.0852403, abs=1e-7)


def test_a_core_that_diverges_is_solved_directly():
    system = FIG4.replace(coupling=0.3, damping=1e-4, n_th=20)
    state, direct = steady_state(system, "marching", 1e-5), steady_state(system, "fock")
    assert "core elements" in state.sizes
    assert abs(state.n_f - direct.n_f) <= state.n_f_error


def test_a_direct_core_that_covers_the_reach_is_still_checked_by_marching():
    search = March(equation_of(FIG4.replace(coupling=0.3, damping=1e-2, n_th=20)), 1e-3, DEFAULT_LIMITS, silent)
    with one_thread():
        search._pairs = [search._subdomains.direct_core(search.core)]
        search._extend(search.core / 2)
    assert search._pairs[-1].edges is None
    assert search._pairs[-1].outer >= search.core + OVERLAP / search.equation.eta


def test_an_iteration_that_is_cut_short_is_not_believed(monkeypatch):
    """Both meshes then err alike, which only the residual shows. It must widen the error bar."""
    monkeypatch.setattr(subdomain_iteration, "MAX_PASSES", 2)
    cut = steady_state(SYSTEMS["fig5"], "marching", rtol=1e-4)
    assert abs(cut.n_f - STEADY["fig5"]["n_f"]) <= cut.n_f_error
    monkeypatch.setattr(marching, "_SLOW_CONVERGENCE", 0)
    without_the_residual = steady_state(SYSTEMS["fig5"], "marching", rtol=1e-4)
    assert cut.n_f_error > 1.5 * without_the_residual.n_f_error


@pytest.mark.parametrize("rtol", [1e-3, 1e-5])
def test_a_tail_that_starts_within_the_state_has_an_honest_error(rtol):
    case = HOT["fig4-100000"]
    state = steady_state(case["system"], rtol=rtol)
    assert state.wigner.known < 3 * np.sqrt(case["n_f"])
    assert abs(state.n_f - case["n_f"]) <= state.n_f_error


def test_work_past_the_limits_is_refused():
    with pytest.raises(TooLargeError, match="marching out to amplitude"):
        steady_state(FIG4.replace(n_th=1e7), "marching", limits=EstimatedLimits(max_seconds=0.1))


@pytest.mark.parametrize("changes", [{"coupling": 0}, {"coupling": 0.9}, {"tls_decay": 1e-3}])
def test_it_says_where_it_would_stall(changes):
    with pytest.raises(NotApplicableError, match="Use exact"):
        steady_state(FIG4.replace(n_th=1, **changes), "marching")


def test_strong_coupling_to_a_narrow_line_goes_to_fock():
    """There `wigner` needs four meshes, and twice the time."""
    system = System(detuning=-1, rabi=0.08, coupling=0.88, tls_decay=0.148, damping=1 / 2.6e5, n_th=15)
    problem = Problem(equation=equation_of(system), given=system, rtol=1e-6, limits=DEFAULT_LIMITS, progress=silent)
    assert Fock().plan_steady_state(problem).seconds() < Wigner().plan_steady_state(problem).seconds()


def test_the_theory_follows_a_broad_line():
    system = System(
        detuning=-4.791,
        rabi=2.328,
        coupling=0.02563,
        tls_decay=20.43,
        tls_dephasing=41.78,
        damping=1.571e-11,
        n_th=1.212e7,
    )
    assert semiclassical.steady_state(system).n_f == pytest.approx(1.643e6, rel=5e-4)


def test_the_response_of_a_narrow_ring():
    """Heating moves it by 13 quanta in 9e7, so a mesh that is fine for n_f can still miss the rate."""
    system = System(detuning=0.5053, rabi=0.3002, coupling=1.019e-4, tls_decay=0.1681, damping=8.419e-11, n_th=30.71)
    state, direct = steady_state(system, "marching"), steady_state(system, "wigner", 1e-8)
    assert abs(state.cooling_rate - direct.cooling_rate) <= state.cooling_rate_error / 10


def test_a_refusal_says_why_marching_did_not_help():
    with pytest.raises(TooLargeError, match=r"marching needs η².*wigner.*Use fokker-planck"):
        steady_state(FIG4.replace(coupling=0.9, tls_decay=0.1, damping=4e-3, n_th=7e5))


def test_an_iteration_that_overflows_is_no_crash(monkeypatch):
    mix, squares = subdomain_iteration._Anderson.next, []

    def watched(mixing, iterate, correction):
        squares.append(correction @ correction)
        return mix(mixing, iterate, correction)

    monkeypatch.setattr(subdomain_iteration._Anderson, "next", watched)
    system = System(detuning=0, rabi=0.4324, coupling=-0.5251, tls_decay=1.888, damping=0.005963, n_th=0.6971)
    with pytest.raises(QbenchError, match="marching"):
        steady_state(system, "marching", limits=EstimatedLimits(max_seconds=0.5))
    assert np.isinf(squares).any()


def test_the_tail_counts_in_the_error_of_the_response():
    """The value is from `wigner` at rtol = 1e-8."""
    system = System(detuning=2.206, rabi=0.5723, coupling=2.198e-4, tls_decay=2.189, damping=9.03e-12, n_th=8.13e7)
    state = steady_state(system, "marching")
    assert abs(state.cooling_rate - 2.143010e-12) <= state.cooling_rate_error / 2 < 1e-15


def test_levels_that_heating_cannot_move_have_an_error_bar():
    """Without a drive, the derivative that the iteration is measured against is exactly 0."""
    system = System(detuning=-1.2, rabi=0, coupling=0.0158, tls_decay=2.82, damping=4.35e-7, n_th=5.694)
    state = steady_state(system.replace(tls_dephasing=0.8), "marching")
    assert abs(state.n_f - 5.694) <= state.n_f_error < 1e-5
