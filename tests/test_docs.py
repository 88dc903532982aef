"""Every example in the docs runs, and prints what the docs show."""

import dataclasses
import os
import re
import shlex
import shutil
import subprocess
import sys

import nbclient
import nbformat
import pytest

import qbench
from tests.reference import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = re.compile(r"-?\d+\.?\d*(e[-+]\d+)?")


SLOW = re.compile(r"qbench (optimize|evolve) --model ion")


def blocks(language):
    return [
        pytest.param(text, id=f"{page.stem}-{index}", marks=[pytest.mark.slow] if SLOW.search(text) else [])
        for page in PAGES
        for index, text in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    ]


@pytest.fixture(autouse=True)
def examples(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")


def words(text):
    """Error estimates are left out: their digits are partly rounding."""
    header, *lines = [line.split() for line in text.splitlines() if not re.match(r"\w+_error", line)] or [[]]
    errors = {index for index, name in enumerate(header) if name.endswith("_error")}
    kept = [word for line in (header, *lines) for index, word in enumerate(line) if index not in errors]
    return [float(word) if NUMBER.fullmatch(word) else word for word in kept]


@pytest.mark.parametrize("text", blocks("console"))
def test_commands(run, text):
    assert text.startswith("$ qbench ")
    for example in text.replace("\\\n", "").split("$ qbench ")[1:]:
        command, _, shown = example.partition("\n")
        result = run(*shlex.split(command))
        assert result.exit_code == 0
        expected = [word if isinstance(word, str) else pytest.approx(word, rel=2e-3) for word in words(shown)]
        assert words(result.stdout) == expected


@pytest.mark.parametrize("text", blocks("toml"))
def test_studies_and_models(run, tmp_path, text):
    (tmp_path / "file.toml").write_text(text, encoding="utf-8")
    assert run("models" if "[[jumps]]" in text else "sweep", "file.toml").exit_code == 0


@pytest.mark.parametrize("text", blocks("python"))
def test_python(tmp_path, text):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    if "SLURM" in text:
        if os.name != "posix":
            pytest.skip("SLURM job scripts are for POSIX shells")
        # In place of a batch system, the job script runs here, and the scheduler listens on loopback only.
        for name, body in (("sbatch", 'cp "$1" job.sh; bash job.sh >/dev/null 2>&1 & echo $!'), ("scancel", "true")):
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)
        environment["PATH"] = f"{tmp_path}{os.pathsep}{environment['PATH']}"
        environment["DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS"] = (
            "{'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0'}"
        )
    result = subprocess.run(
        [sys.executable, "-c", text], cwd=tmp_path, env=environment, capture_output=True, timeout=200
    )
    assert result.returncode == 0, result.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_notebook_runs_and_displays_its_results(tmp_path):
    notebook = nbformat.read(tmp_path / "examples" / "from-qutip.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=200)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    pages = " ".join(output.get("data", {}).get("text/html", "") for output in outputs)
    assert all(
        part in pages for part in ("Model of 3 levels", "Steady state by exact", "</progress> done", "n_f_from_fit")
    )
    assert any("image/png" in output.get("data", {}) for output in outputs)


def test_a_message_stays_text_in_a_notebook():
    model = qbench.load_model("jaynes-cummings", coupling=0.05, decay=0.5, damping=1e-3)
    state = dataclasses.replace(qbench.steady_state(model), message="<script>")
    assert "&lt;script&gt;" in state._repr_html_()
