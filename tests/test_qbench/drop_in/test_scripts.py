"""Whole scripts, at their own cutoff and with no option, against values from outside."""

import pytest

from tests import scripts

SLOW = ("coherent_start", "displaced_spin")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] if name in SLOW else [])
        for name in scripts.VALUES
        if name != "ion_cooling_hot"
    ],
)
def test_a_script_meets_its_reference(name):
    scripts.require_right(name, scripts.answer(getattr(scripts, name)()))
