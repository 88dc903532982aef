"""Files that a release wrote must keep opening. Those in tests/stored are never remade."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from comparisons.report.tables import load_csv
from comparisons.sweep.journal import open_journal
from comparisons.validation import baseline, checks
from comparisons.validation.verdicts import failures
from tests.reference import ROOT

VERSIONS = sorted((ROOT / "tests" / "stored").glob("version*"))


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


@pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)
def test_a_stored_journal_gives_back_the_stored_table(folder, tmp_path):
    """Resuming recomputes every point once the solvers have changed, so the rows are read here."""
    path = shutil.copy(folder / "sweep.csv.journal", tmp_path)
    with closing(sqlite3.connect(path)) as database:
        keys = [key for (key,) in database.execute("SELECT key FROM points")]
    with open_journal(Path(path)) as journal:
        assert all(map(journal.is_final, keys))
        rows = sorted((row for key in keys for row in journal.rows(key)), key=lambda row: row["n_th"])
    for row, stored in zip(rows, load_csv(folder / "sweep.csv"), strict=True):
        del stored["point"], stored["format_version"]
        assert {name: "" if row[name] is None else str(row[name]) for name in stored} == stored
