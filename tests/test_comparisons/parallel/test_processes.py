"""No hang and no traceback, whatever surrounds the process. Every server here listens on loopback only."""

import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager

import pytest

from comparisons.parallel import workers
from comparisons.report.formats import load_csv
from tests.reference import PLAIN, ROOT, flags
from tests.test_comparisons.sweep.test_sweep import STUDY, computed
from tests.waiting import until

SWEEP = "sweep", "study.toml", "--out=out.csv"


@pytest.fixture
def launch(tmp_path):
    """Start Python as the command's own script is started: without the working folder on its path."""
    (tmp_path / "study.toml").write_text(STUDY.format(points=3))
    (tmp_path / "bin").mkdir()

    def start(*arguments, code="from comparisons.cli import main; main()", path=(), **environment):
        (tmp_path / "bin" / "script.py").write_text(code)
        return subprocess.Popen(
            [sys.executable, tmp_path / "bin" / "script.py", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*path, ROOT]))} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )

    return start


def ended(process, status=0):
    """What it said on standard error."""
    try:
        message = process.communicate(timeout=120)[1]
    finally:
        process.kill()
    assert (process.returncode, "Traceback" in message, "Error" in message) == (status, False, False), message
    return message


def test_without_psutil_or_pgrep(launch, tmp_path):
    (tmp_path / "bin" / "psutil.py").write_text("raise ImportError")
    assert "3 ok" in ended(launch(*SWEEP, path=[tmp_path / "bin"], PATH=""))


def test_a_random_py_in_the_working_folder(launch, tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit('the user\\'s own')")
    message = ended(launch(*SWEEP))
    assert ("3 ok" in message, "own" in message) == (True, False)


def test_workers_that_cannot_start_are_not_blamed_on_memory(launch, tmp_path):
    (tmp_path / "bin" / "sitecustomize.py").write_text(
        "import os\nif 'LOKY_MAX_MEMORY_LEAK_SIZE' in os.environ: os._exit(3)"
    )
    assert "cannot start" in ended(launch(*SWEEP, path=[tmp_path / "bin"]), 1)


def test_the_watch_for_windows_follows_a_process_that_is_not_the_direct_parent():
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        watch = threading.Thread(target=workers._wait_for, args=(parent.pid, False), daemon=True)
        watch.start()
        watch.join(0.5)
        assert watch.is_alive()
        parent.kill()
        watch.join(60)
        assert not watch.is_alive()


def test_a_sweep_inside_a_pool(launch, tmp_path):
    code = """
import multiprocessing, comparisons
def sweep(out): comparisons.run_sweep("study.toml", out, workers=1)
if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool: pool.map(sweep, ["out.csv"])
"""
    ended(launch(code=code))
    assert [row["status"] for row in load_csv(tmp_path / "out.csv")] == ["ok"] * 3


def test_a_notebooks_backend(launch, tmp_path):
    arguments = "solve", *flags(PLAIN, n_th=0), "--method=qutip", "--plot=w.png"
    ended(launch(*arguments, MPLBACKEND="module://matplotlib_inline.backend_inline"))
    assert (tmp_path / "w.png").exists()


@pytest.mark.parametrize(("form", "unbuffered"), [("table", "1"), ("table", ""), ("csv", "1")])
def test_a_reader_that_stops(launch, tmp_path, form, unbuffered):
    arguments = "solve", *flags(PLAIN), "--method=lamb-dicke", "--plot=w.png", f"--format={form}"
    process = launch(*arguments, PYTHONUNBUFFERED=unbuffered)
    process.stdout.close()
    assert (process.wait(120), process.stderr.read(), (tmp_path / "w.png").exists()) == (0, "", True)


@contextmanager
def dask(tmp_path, role, *arguments, prelude=""):
    code = f"{prelude}from distributed.cli.dask_{role} import main; main()"
    command = [sys.executable, "-c", code, "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    command += [f"--scheduler-file={tmp_path / 'scheduler.json'}", *arguments]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def address(tmp_path):
    path = tmp_path / "scheduler.json"
    until(lambda: path.exists() and path.read_text().endswith("}"))
    return f"--scheduler={json.loads(path.read_text())['address']}"


def test_a_scheduler_without_workers(launch, tmp_path):
    with dask(tmp_path, "scheduler", "--port=0"):
        message = ended(launch(*SWEEP, address(tmp_path), "--wait=4"), 1)
    assert "Waiting for up to 4 s" in message
    assert "no workers for 4 s" in message


def test_a_scheduler_without_qbench(launch, tmp_path):
    with dask(tmp_path, "scheduler", "--port=0", prelude="import sys; sys.modules['comparisons'] = None; "):
        assert "scheduler lacks qbench" in ended(launch(*SWEEP, address(tmp_path)), 1)


def test_a_scheduler_that_dies(launch, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY.format(points=200))
    log = tmp_path / "out.csv.journal-wal"
    with dask(tmp_path, "scheduler", "--port=0") as scheduler, dask(tmp_path, "worker", "--no-nanny", "--nthreads=1"):
        process = launch(*SWEEP, address(tmp_path))
        until(lambda: log.exists() and log.stat().st_size > 100_000)
        scheduler.kill()
        assert "scheduler has died" in ended(process, 1)
    assert 0 < computed(tmp_path / "study.toml", tmp_path / "out.csv") < 200
