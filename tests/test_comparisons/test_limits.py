"""Every method heeds the limits, and many times or frequencies cost little."""

import itertools

import pytest

import comparisons
import qbench
from comparisons import methods
from qbench import Limits, TooLargeError, limits
from tests.reference import PLAIN, SYSTEMS

TABLES = {
    "solve": lambda method, **options: comparisons.compare(PLAIN, method, **options),
    "rate": lambda method, **options: comparisons.compare_rates(PLAIN, 10, method, **options),
    "evolve": lambda method, **options: comparisons.compare_curves(PLAIN, [10], method, **options),
    "spectrum": lambda method, **options: comparisons.compare_spectra(PLAIN, [1], method, **options),
}


@pytest.mark.parametrize("name", ["max_seconds", "max_memory"])
@pytest.mark.parametrize(("command", "method"), [(one, method) for one in TABLES for method in methods.names(one)])
def test_every_method_heeds_each_limit(command, method, name):
    row = TABLES[command](method, limits=Limits(**{name: 1e-9})).iloc[0]
    assert (row.status, f"--{name.replace('_', '-')}" in row.message) == ("too-large", True)


def test_marching_is_stopped_within_a_stretch(monkeypatch):
    """On a clock that runs one second for each look at it."""
    ticks, stages = itertools.count(), []
    monkeypatch.setattr(limits, "monotonic", lambda: next(ticks))
    with pytest.raises(TooLargeError, match="stopped at the limit of 5 s") as refusal:
        qbench.steady_state(
            SYSTEMS["fig5"], "marching", limits=Limits(max_seconds=5), progress=lambda *stage: stages.append(stage)
        )
    assert (len(stages), refusal.value.past_limits) == (1, True)
