import math
import os
import random
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pandas as pd
import psutil
import pytest
from matplotlib.image import imread

import qbench
from comparisons import run_sweep
from comparisons.methods import Options
from comparisons.parallel import dispatch
from comparisons.report.formats import load_csv
from comparisons.sweep.journal import open_journal
from semiclassical import two_level
from tests.reference import PLAIN, ROOT, STEADY, SYSTEMS
from tests.waiting import until

STUDY = """methods = ["fokker-planck"]
[fixed]
detuning = -1.0
rabi = 0.1
coupling = 0.1
tls_decay = 0.15
damping = 1e-5
[axes]
n_th = {{ start = 200, stop = 2000, points = {points} }}
"""


class Counting(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


def computed(study, out, **options):
    """How many points a sweep still had to compute."""
    with Counting(1) as executor:
        run_sweep(study, out, executor=executor, **options)
    return executor.submitted


@pytest.fixture
def study(tmp_path):
    def write(points):
        (tmp_path / "study.toml").write_text(STUDY.format(points=points))
        return tmp_path / "study.toml"

    return write


def start(*arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "comparisons", "sweep", *map(str, arguments)], cwd=ROOT, **options)


def test_a_study_meets_the_reference_and_is_drawn(run, study, tmp_path):
    assert run("sweep", study(2), "--out=out.csv", "--plot=out.png").exit_code == 0
    expected = [STEADY[case]["fokker_planck_n_f"] for case in ("fig5-200", "fig5")]
    assert list(pd.read_csv(tmp_path / "out.csv").n_f) == pytest.approx(expected, rel=3e-4)
    assert imread(tmp_path / "out.png").std() > 0


def test_failed_points_become_rows_and_text_stays_text(run, tmp_path):
    changes = [{}, {"damping": -1}, {"rabi": 0, "damping": 0}, {"n_th": 1e9}, {"rabi": "=1+1"}, {}]
    notes = ["=HYPERLINK(A1)", "+x", "@x", 'a,\n"b"', "-5", "007"]
    rows = [PLAIN.parameters() | change | {"status": note} for change, note in zip(changes, notes, strict=True)]
    pd.DataFrame(rows).to_csv(tmp_path / "points.csv", index=False)
    assert run("sweep", "points.csv", "--out=out.csv").exit_code == 1
    table = load_csv(tmp_path / "out.csv")
    assert [row["status"] for row in table] == ["ok", "invalid-input", "not-unique", "too-large", "invalid-input", "ok"]
    assert [row["input_status"] for row in table] == ["'=HYPERLINK(A1)", "'+x", "'@x", 'a,\n"b"', "-5", "007"]
    assert (table[4]["rabi"], table[1]["n_f"]) == ("'=1+1", "")
    assert "row 3: damping = -1" in table[1]["message"]


def test_a_changed_study_reuses_only_unchanged_points(study, tmp_path):
    out = tmp_path / "out.csv"
    assert (computed(study(2), out), computed(study(2), out)) == (2, 0)
    with pytest.raises(qbench.InvalidInputError, match="--overwrite"):
        computed(study(3), out)
    assert computed(study(3), out, overwrite=True) == 1
    assert computed(study(3), out, overwrite=True, rtol=1e-4) == 3


def test_raising_the_limits_recomputes_only_what_hit_them(tmp_path):
    points, out = pd.DataFrame([SYSTEMS[case].parameters() for case in ("fig5", "fig4-0")]), tmp_path / "out.csv"
    assert (computed(points, out, limits=qbench.Limits(max_memory=0.005)), computed(points, out)) == (2, 1)
    assert {row["status"] for row in load_csv(out)} == {"ok"}


def test_no_other_file_is_overwritten(run, study, tmp_path):
    (tmp_path / "mine.csv").write_text("precious")
    (tmp_path / "other.csv.journal").write_text("precious")
    assert run("sweep", study(2), "--out=edited.csv").exit_code == 0
    (tmp_path / "edited.csv").write_text("precious")
    for out in ("mine.csv", "other.csv", "edited.csv", "study.toml"):
        assert run("sweep", study(2), f"--out={out}").exit_code == 2
    assert {(tmp_path / name).read_text() for name in ("mine.csv", "other.csv.journal", "edited.csv")} == {"precious"}


def test_two_sweeps_do_not_share_an_output(study, tmp_path):
    with open_journal(tmp_path / "out.csv.journal"), pytest.raises(qbench.InvalidInputError, match="Another sweep"):
        computed(study(2), tmp_path / "out.csv")


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize(("kills", "points"), [(3, 80), pytest.param(10, 300, marks=pytest.mark.slow)])
def test_kills_change_nothing(study, tmp_path, kills, points):
    path, killed, moments = study(points), tmp_path / "killed.csv", random.Random(1)
    log, orphans = tmp_path / "killed.csv.journal-wal", []
    assert start(path, "--out", tmp_path / "calm.csv").wait() == 0
    for attempt in range(kills):
        hired, process = math.inf, start(path, "--out", killed, stderr=subprocess.DEVNULL)
        # Most kills wait until points are being written; the rest fall during start-up.
        while attempt % 3 and process.poll() is None and not (log.exists() and log.stat().st_mtime > hired):
            if hired == math.inf and psutil.Process(process.pid).children():
                hired = time.time()  # the journal is open by now, so a later write is a point
            time.sleep(0.01)
        time.sleep(moments.uniform(0, 0.1 if attempt % 3 else 0.8))
        with suppress(psutil.NoSuchProcess):
            orphans += psutil.Process(process.pid).children()
        process.kill()
        process.wait()
    assert computed(path, killed) < points
    assert killed.read_bytes() == (tmp_path / "calm.csv").read_bytes()
    assert orphans
    until(lambda: all(map(has_ended, orphans)))


def test_a_full_disk_loses_no_finished_point(study, tmp_path):
    resource = pytest.importorskip("resource")
    path, out = study(60), tmp_path / "out.csv"
    process = start(
        path,
        "--out",
        out,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000,) * 2),
    )
    message = process.communicate()[1].decode()
    assert (process.returncode, "Finished points are kept" in message, "Traceback" in message) == (1, True, False)
    assert 0 < computed(path, out) < 60
    assert {row["status"] for row in load_csv(out)} == {"ok"}


class Fatal(qbench.System):
    def scaled(self):
        os._exit(1)


def test_a_worker_that_dies_costs_one_point():
    systems = [PLAIN, Fatal(**PLAIN.parameters()), *[PLAIN] * 6]
    tasks = [dispatch.Task(str(key), system, ("fokker-planck",), Options()) for key, system in enumerate(systems)]
    found = {}
    dispatch.on_this_machine(2, tasks, lambda key, rows, final: found.update({key: (rows[0]["status"], final)}))
    assert found == {str(key): ("too-large", False) if key == 1 else ("ok", True) for key in range(8)}


def test_a_fault_of_our_own_is_not_called_unconverged(monkeypatch, caplog):
    def faulty(system):
        return 1 / (system.n_th - 2), 0.0

    monkeypatch.setattr(two_level, "_sidebands", faulty)
    with ThreadPoolExecutor(1) as executor:
        table = run_sweep([PLAIN.replace(n_th=n).parameters() for n in (2, 3)], None, "lamb-dicke", executor=executor)
    assert list(table.status) == ["internal-error", "ok"]
    assert "ZeroDivisionError" in table.message[0]
    assert "in faulty" in caplog.text


def test_a_point_too_large_for_its_share_of_memory_runs_alone():
    points = pd.DataFrame([SYSTEMS[case].parameters() for case in ("fig5", "fig4-0")])
    table = run_sweep(points, workers=2, limits=qbench.Limits(max_memory=0.25))
    assert list(table.n_f) == pytest.approx([STEADY[case]["n_f"] for case in ("fig5", "fig4-0")], rel=2e-6)


@pytest.mark.slow
def test_dask_with_a_worker_killed(study, tmp_path):
    from distributed import Client, LocalCluster

    path = study(300)
    run_sweep(path, tmp_path / "calm.csv")
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client:
        process = start(path, "--out", tmp_path / "dask.csv", "--scheduler", cluster.scheduler_address)
        victim = None
        while victim is None and process.poll() is None:
            busy = client.run(lambda dask_worker: (dask_worker.state.executed_count, os.getpid()))
            victim = next((pid for count, pid in busy.values() if count > 5), None)
        assert victim, "The sweep ended before any worker was seen at work."
        psutil.Process(victim).kill()
        assert process.wait(timeout=200) == 0
    assert (tmp_path / "dask.csv").read_bytes() == (tmp_path / "calm.csv").read_bytes()
