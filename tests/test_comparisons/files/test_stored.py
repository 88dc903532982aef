"""Files that a release wrote must keep opening. Those in tests/stored are never remade."""

import inspect
import json
import pickle
import pkgutil
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import comparisons
import qbench
from comparisons.report.formats import load_csv
from comparisons.sweep.journal import open_journal
from comparisons.validation import baseline, checks
from comparisons.validation.verdicts import failures
from tests.reference import ROOT

STORED = ROOT / "tests" / "stored"
VERSIONS = sorted(STORED.glob("version*"))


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


def entries(pattern):
    """Each entry of these files, with the file's path and the entry's name."""
    return [
        pytest.param(path, name, entry, id=f"{path.relative_to(STORED).parts[0]}-{name}")
        for path in sorted(STORED.glob(pattern))
        for name, entry in json.loads(path.read_text("utf-8")).items()
    ]


@pytest.mark.filterwarnings("ignore:`cython`")
@pytest.mark.parametrize(("path", "name", "values"), entries("pickles-*/values.json"))
def test_a_pickled_system_opens_whole(path, name, values):
    system, limits = (pickle.loads(path.with_name(f"{one}.pickle").read_bytes()) for one in (name, "limits"))
    assert (system.parameters(), limits) == (values["parameters"], qbench.Limits(max_seconds=7))
    assert isinstance(system, qbench.System if name.startswith("system") else qbench.Model)
    again = pickle.loads(pickle.dumps(system))
    changed = again.replace(n_th=0.5)
    assert changed.parameters() == values["parameters"] | {"n_th": 0.5}
    if "n_f" in values:
        assert comparisons.compare(system, ["exact", "lamb-dicke"]).n_f[0] == pytest.approx(values["n_f"], rel=2e-6)
        state = qbench.steady_state(changed)
        assert state.n_f == pytest.approx(values["warmer_n_f"], rel=2e-6)
        if "dims" in values:
            assert state.density_matrix(30, order="script").dims[0] == values["dims"]
    else:
        # It has no steady state, or one that is slow to find.
        curve = qbench.evolve(again, [2], rtol=1e-5)
        assert [one.n_lab[0] for one in (curve, *curve.other_modes)] == pytest.approx(values["n_lab_at_2"], abs=2e-5)


@pytest.mark.parametrize(("path", "name", "released"), entries("interface-*.json"))
def test_a_released_name_keeps_its_arguments_and_members(path, name, released):
    found = pkgutil.resolve_name(name.replace(".", ":"))
    assert [member for member in released.get("members", ()) if not hasattr(found, member)] == []
    if "arguments" in released:
        arguments = [[one.name, one.kind.name] for one in inspect.signature(found).parameters.values()]
        assert [one for one in released["arguments"] if one not in arguments] == []
        positional = [one for one in released["arguments"] if one[1].startswith("POSITIONAL")]
        assert arguments[: len(positional)] == positional
