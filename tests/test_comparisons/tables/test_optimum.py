import itertools
import re

import numpy as np
import pytest

import comparisons
import qbench
import semiclassical
from qbench import System
from qbench.model.limits import EstimatedLimits
from semiclassical.optimize import best_drive
from semiclassical.search_space import search_space
from tests.reference import FIG4, SYSTEMS

HOT = [
    SYSTEMS["dephased"].replace(n_th=2500),
    SYSTEMS["fig5"],
    SYSTEMS["room-temperature"],
    FIG4.replace(coupling=0.02, tls_decay=0.1, damping=1e-6, n_th=2e4),
    SYSTEMS["doppler"].replace(n_th=2000),
]


@pytest.mark.slow
def test_the_sideband_optimum():
    table = comparisons.optimize(System(detuning=0, rabi=0, coupling=1e-4, tls_decay=0.01), "rate")
    assert list(table.method) == ["exact", "fokker-planck"] * 2 + ["exact", "lamb-dicke"]
    assert list(table.optimum_of[::2]) == ["exact", "fokker-planck", "lamb-dicke"]
    assert list(table.rabi) == pytest.approx([0.850] * 6, abs=1e-3)
    assert list(table.cooling_rate * 0.01 / 1e-8) == pytest.approx([0.4377] * 6, abs=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("system", HOT)
def test_no_point_of_a_grid_is_colder(system):
    box, best = search_space(system, None).box, semiclassical.steady_state(best_drive(system)).n_f
    axes = (np.linspace(*box[name], 40) for name in ("detuning", "rabi"))
    grid = [system.replace(detuning=detuning, rabi=rabi) for detuning, rabi in itertools.product(*axes)]
    coldest = sorted(grid, key=lambda point: semiclassical.steady_state(point, rtol=1e-2).n_f)[:20]
    assert min(semiclassical.steady_state(point).n_f for point in coldest) >= best * (1 - 1e-5)


@pytest.mark.parametrize("damping", [pytest.param(["--quality=1e9"], marks=pytest.mark.slow), []])
def test_the_drive_announced_is_the_best_by_the_exact_equation(run, damping):
    """The Fokker-Planck optimum has n_f = 0.0128, or no steady state; the Lamb-Dicke optimum has 0.00456."""
    device = ["--omega-r=786 kHz", "--coupling=157 kHz", "--tls-decay=182 kHz", "--n-th=10", *damping]
    result = run("optimize", *device, "--format=csv")
    first, *others = [row for row in result.rows if row["method"] == "exact" and row["n_f"]]
    assert (result.exit_code, first) == (0, result.rows[0])
    assert float(first["n_f"]) <= min(0.00456, *(float(row["n_f"]) for row in others), 1)
    announced = re.search(r"Best drive: detuning = (.*), rabi = (.*)\.", result.stderr)
    again = run("solve", *device, f"--detuning={announced[1]}", f"--rabi={announced[2]}", "--format=csv").rows[0]
    assert float(again["n_f"]) == pytest.approx(float(first["n_f"]), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        FIG4.replace(coupling=0.05, tls_decay=0.2, damping=1e-7, n_th=20),
        FIG4.replace(coupling=0.15, tls_decay=0.4, tls_dephasing=0.05, damping=1e-6, n_th=10),
        FIG4.replace(coupling=0.3, tls_decay=0.3, damping=1e-5, n_th=2),
    ],
    ids=lambda system: f"eta={system.eta}",
)
def test_no_point_of_an_exact_grid_around_the_optimum_is_colder(system):
    best = comparisons.optimize(system).iloc[0]
    assert "Not confirmed" not in best.message
    steps = np.sinh(np.linspace(-3, 3, 15)) / np.sinh(3)  # from 1% of the range to all of it
    grid = itertools.product(best.detuning + 0.15 * steps, best.rabi * 1.5**steps)
    n_f = [qbench.steady_state(system.replace(detuning=detuning, rabi=rabi), rtol=1e-4).n_f for detuning, rabi in grid]
    assert min(n_f) >= best.n_f * (1 - 1e-3)


@pytest.mark.parametrize(("seconds", "doubt"), [(1e-6, "at none of the candidates"), (0.1, "could not")])
def test_an_optimum_that_exact_cannot_confirm_says_so(seconds, doubt):
    first = comparisons.optimize(SYSTEMS["fig4-100"], limits=EstimatedLimits(max_seconds=seconds)).iloc[0]
    assert re.search(f"Not confirmed.*{doubt}", first.message)


def test_the_decay_rate_is_varied_on_request():
    """For pure decay N_0 falls with Γ⊥ (eq:nideal), so without a bath the optimum is on the lower bound."""
    best = best_drive(FIG4.replace(damping=0), "n_f", {"tls_decay": (1.5, 4)}, "lamb-dicke")
    assert (best.tls_decay, best.detuning) == pytest.approx((1.5, -1.25), abs=1e-3)


@pytest.mark.slow
def test_bounds_in_units(run):
    device = ["--omega-r=2 MHz", "--coupling=20 kHz", "--t1=160 ns", "--quality=1e6", "--temperature=20 mK"]
    result = run("optimize", *device, "--rabi-bounds", "0.1 MHz", "0.2 MHz", "--format=csv")
    assert float(result.rows[0]["rabi"]) == pytest.approx(0.4e6 * np.pi)
    assert "bound of rabi" in result.rows[0]["message"]
    with pytest.raises(qbench.InvalidInputError, match="lower first"):
        comparisons.optimize(FIG4, bounds={"rabi": (2, 1)})


@pytest.mark.slow
def test_the_drive_in_the_table_can_be_pasted_into_solve(run):
    device = ["--omega-r=1.2 GHz", "--coupling=9 MHz", "--t1=0.8 ns", "--quality=2e5", "--temperature=1.5 K"]
    lines = run("optimize", *device).stdout.splitlines()
    best = {cells[0]: cells[1] for line in lines if len(cells := re.split(r"\s{2,}", line)) > 1}
    assert best["detuning"].endswith(" MHz")
    again = run("solve", *device, f"--detuning={best['detuning']}", f"--rabi={best['rabi']}", "--format=csv").rows[0]
    assert float(again["n_f"]) == pytest.approx(float(best["n_f"]), rel=1e-4)


def test_a_given_value_of_what_is_varied_is_not_dropped_in_silence(run):
    model = ["--model=jaynes-cummings", "--set=coupling=0.02", "--set=decay=9", "--set=detuning=0.1", "--damping=1e-3"]
    bounds = ["--bounds=detuning=-0.2:0.3", "--bounds=decay=0.2:0.2", "--format=csv", "--max-seconds=1e-6"]
    message = run("optimize", *model, *bounds).rows[0]["message"]
    assert re.search("detuning = 0.1 served only as a start.*decay = 9 lay outside the bounds", message)
    device = ["--coupling=0.01", "--tls-decay=8", "--damping=1e-7"]
    refusal = run("optimize", *device, "--t2=0.1", "--tls-decay-bounds", "4", "8")
    assert (refusal.exit_code, "t2 would not stay as given" in refusal.stderr) == (2, True)
