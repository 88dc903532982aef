"""Files that a release wrote must keep opening. Those in tests/stored are never remade."""

import shutil

import pytest

from comparisons.report.tables import load_csv
from comparisons.validation import baseline, checks
from comparisons.validation.verdicts import failures
from tests.reference import ROOT

VERSIONS = sorted((ROOT / "tests" / "stored").iterdir())


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_baseline_opens_whole(folder):
    moved, shared = baseline.movements(checks.run_case("weak-coupling"), baseline.read_baseline(folder), 1e-4)
    assert (failures(moved), shared) == ([], len(load_csv(folder / "validation.csv")))


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_sweep_resumes_to_the_same_table(folder, run, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    assert run("sweep", "study.toml", "--out=sweep.csv").exit_code == 0
    for old, new in zip(load_csv(folder / "sweep.csv"), load_csv(tmp_path / "sweep.csv"), strict=True):
        assert old.keys() <= new.keys()
        assert float(new["n_f"]) == pytest.approx(float(old["n_f"]), rel=1e-12)
