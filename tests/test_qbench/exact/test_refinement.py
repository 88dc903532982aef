"""The estimate may size a solve, but never excuse it."""

import numpy as np
import pytest

import qbench
import semiclassical
from qbench import steady_state
from qbench.exact.choice.direct import Fock, Wigner
from qbench.exact.control import sizing
from qbench.exact.control.estimate import Estimate
from qbench.model.parameters import equation_of
from tests.reference import FIG4, MODELS, RESONANT, RESONANT_N_F, RESONANT_SIGMA_Z, STEADY, SYSTEMS


@pytest.fixture
def fooled(monkeypatch):
    """An estimate that says that the TLS never matters."""
    monkeypatch.setattr(Estimate, "levels_matter_until", lambda estimate, rtol: 0.0)
    monkeypatch.setattr(Estimate, "influence", lambda estimate, radius: 0 * radius)


def assert_resonant_values(state):
    assert state.status == "ok"
    assert abs(state.n_f - RESONANT_N_F) <= state.n_f_error + 5e-8
    assert state.sigma_z == pytest.approx(RESONANT_SIGMA_Z, abs=1e-8)


@pytest.mark.parametrize(
    ("detuning", "method", "rtol"),
    [(0, "exact", 1e-6), (0, "wigner", 1e-8), (0, "fock", 1e-8), (1e-12, "exact", 1e-6), (-1e-9, "exact", 1e-6)],
)
def test_a_resonant_drive(detuning, method, rtol):
    state = steady_state(RESONANT.replace(detuning=detuning), method, rtol)
    assert abs(state.n_f - RESONANT_N_F) <= state.n_f_error + 5e-8 + 400 * abs(detuning)
    assert state.sigma_z == pytest.approx(RESONANT_SIGMA_Z, abs=1e-8)


def test_a_fooled_estimate_does_not_fool_the_steady_state(fooled):
    assert_resonant_values(steady_state(RESONANT, "wigner"))
    state = steady_state(SYSTEMS["fig5-300"], "wigner")
    assert state.n_f == pytest.approx(STEADY["fig5-300"]["n_f"], rel=2e-7)


def test_a_fooled_estimate_does_not_fool_a_curve(fooled):
    curve = qbench.evolve(RESONANT, [1e7], n_initial=0)
    assert abs(curve.n[0] - RESONANT_N_F) <= curve.n_error[0]


@pytest.mark.parametrize("band", [2, 4, 6])
def test_a_fixed_band_on_resonance_has_an_honest_error(band):
    state = steady_state(RESONANT, "fock", band=band)
    assert state.status == "unconverged"
    assert abs(state.n_f - RESONANT_N_F) <= state.n_f_error


def test_the_polarisation_is_resolved_where_the_occupation_does_not_need_it():
    """The TLS changes n_f by a part in 1e9 here. At η = 1e-7, the theory's ⟨σz⟩ is exact."""
    system = FIG4.replace(coupling=1e-7, damping=1e-6, n_th=1e14)
    assert steady_state(system, rtol=1e-4).sigma_z == pytest.approx(
        semiclassical.steady_state(system).sigma_z, abs=1e-4
    )


@pytest.mark.parametrize("solver", [Fock(), Wigner()], ids=lambda solver: solver.name)
@pytest.mark.parametrize("system", [RESONANT, FIG4.replace(rabi=0), SYSTEMS["lasing"]])
def test_every_step_enlarges_every_dimension(fooled, solver, system):
    estimate, resolution, spaces = Estimate(equation_of(system)), sizing.Resolution(1e-6, 5e-8), []
    for _ in range(7):
        spaces.append(solver.space(estimate, resolution))
        resolution = resolution.finer()
    if isinstance(solver, Fock):
        sizes = [(space.cutoff, space.sizes["band"]) for space in spaces]
    else:
        sizes = [(space.edges[-1], space.sizes["harmonics"], len(space.edges) * space.degree) for space in spaces]
    assert np.all(np.diff(sizes, axis=0) > 0)


def test_two_meshes_that_are_equally_wrong():
    """Degrees 9 and 11 agree to 4e-8 here, and are both 2e-7 off. The value is from degree 15, on 27 elements."""
    drive = {"detuning": -1.623, "rabi": 1.204, "tls_decay": 0.2392, "tls_dephasing": 0.01858, "n_tls": 0.9877}
    state = steady_state(qbench.System(**drive, coupling=0.2585, damping=2.114e-5))
    assert abs(state.n_f - 4.11744595) <= state.n_f_error


def test_the_response_of_a_narrow_ring():
    """Degrees 9 and 11 agree on the rate to 3e-5 here, and are both 5e-5 off. The value is from 43 elements."""
    drive = {"detuning": 0.4632, "rabi": 0.8209, "tls_decay": 0.406, "tls_dephasing": 0.02783}
    state = steady_state(qbench.System(**drive, coupling=2.914e-4, damping=3.733e-9, n_th=0.1236))
    assert abs(state.cooling_rate - 1.2401427e-8) <= state.cooling_rate_error < 1e-10


@pytest.mark.parametrize("rtol", [1e-5, 1e-6, 1e-8])
def test_rounding_cannot_make_two_meshes_agree_by_chance(rtol):
    """Each decay takes one quantum, so γ(N_th − n) is Γ times the upper level's population."""
    state = qbench.steady_state(MODELS["jaynes-cummings-saturated"].replace(n_th=1e7, damping=1e-8), "wigner", rtol)
    assert abs(state.n_f - 1e7 * (1 - state.levels[1])) <= state.n_f_error / 3
