import numpy as np
import pytest

import comparisons
import qbench
import semiclassical
from qbench import System
from semiclassical.optimize import best_drive, search_bounds
from tests.reference import FIG4, SYSTEMS

HOT = [
    SYSTEMS["fig5"],
    SYSTEMS["room-temperature"],
    FIG4.replace(coupling=0.02, tls_decay=0.1, damping=1e-6, n_th=2e4),
    SYSTEMS["dephased"].replace(n_th=2500),
    SYSTEMS["doppler"].replace(n_th=2000),
]


def test_the_sideband_optimum():
    table = comparisons.optimize(System(detuning=0, rabi=0, coupling=1e-4, tls_decay=0.01), "rate")
    assert list(table.method) == ["exact", "fokker-planck", "exact", "lamb-dicke"]
    assert list(table.rabi) == pytest.approx([0.850] * 4, abs=1e-3)
    assert list(table.cooling_rate * 0.01 / 1e-8) == pytest.approx([0.4377] * 4, abs=3e-4)


@pytest.mark.parametrize("system", HOT)
def test_no_point_of_a_grid_is_colder(system):
    box, best = search_bounds(system, None), semiclassical.steady_state(best_drive(system)).n_f
    for detuning in np.linspace(*box["detuning"], 40):
        for rabi in np.linspace(*box["rabi"], 40):
            point = system.replace(detuning=detuning, rabi=rabi)
            if semiclassical.steady_state(point, rtol=1e-2).n_f < 1.1 * best:
                assert semiclassical.steady_state(point).n_f >= best * (1 - 1e-5)


def test_the_decay_rate_is_varied_on_request():
    """For pure decay N_0 falls with Γ⊥ (eq:nideal), so without a bath the optimum is on the lower bound."""
    best = best_drive(FIG4.replace(damping=0), "n_f", {"tls_decay": (1.5, 4)}, "lamb-dicke")
    assert (best.tls_decay, best.detuning) == pytest.approx((1.5, -1.25), abs=1e-3)


def test_bounds_in_units(run):
    device = ["--omega-r=2 MHz", "--coupling=20 kHz", "--t1=160 ns", "--quality=1e6", "--temperature=20 mK"]
    result = run("optimize", *device, "--rabi-bounds", "0.1 MHz", "0.2 MHz", "--format=csv")
    assert float(result.rows[0]["rabi"]) == pytest.approx(0.4e6 * np.pi)
    assert "bound of rabi" in result.rows[0]["message"]
    with pytest.raises(qbench.InvalidInputError, match="lower first"):
        comparisons.optimize(FIG4, bounds={"rabi": (2, 1)})
