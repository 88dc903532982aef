"""A quick sample of the calibration's hard steady states."""

import pytest
import qutip

from comparisons.validation.calibration import awkward_states
from qbench.exact.solvers import band_state

SEED = 5806


def test_the_closed_form_meets_qutip():
    a = qutip.destroy(40)
    state = qutip.steadystate(-4 * a.dag() * a + 0.3 * a.dag() ** 2 * a**2 + 2.5 * (a + a.dag()), [a])
    assert awkward_states.kerr_occupation(-4, 0.3, 2.5) == pytest.approx(qutip.expect(a.dag() * a, state), rel=1e-9)


@pytest.mark.parametrize(
    ("row_of", "index"),
    [
        (awkward_states.bistable_row, 2),
        (awkward_states.bistable_row, 7),
        (awkward_states.linear_on_the_band_row, 2),
        (awkward_states.linear_on_the_band_row, 3),
        (awkward_states.linear_on_the_band_row, 7),
    ],
)
def test_a_sample_is_within_its_error_bar(row_of, index):
    row = row_of(SEED, index)
    assert (row["awkward_status"], row["awkward_warned"]) == ("ok", False)
    assert row["awkward_true_over_estimated"] <= 1


def test_the_linear_draws_reach_the_general_band_and_its_rounding(monkeypatch):
    monkeypatch.setattr(band_state, "solved_accurately", lambda stationary, *_: stationary.solved())
    monkeypatch.setattr(band_state, "rounding_share", lambda *_: 0.0)
    row = awkward_states.linear_on_the_band_row(SEED, 7)
    assert row["awkward_status"] != "ok" or row["awkward_true_over_estimated"] > 1
