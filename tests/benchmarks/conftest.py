import time
from pathlib import Path

import pytest

from comparisons.report.tables import save_environment
from tests.benchmarks import report, work


def pytest_addoption(parser):
    parser.addoption("--results", default="qbench-out/benchmarks", help="the folder for the tables and the plot")


@pytest.fixture(scope="session")
def measurements(request):
    started, rows = time.monotonic(), []
    yield rows
    folder = Path(request.config.getoption("--results"))
    targets = report.write(rows, work.lapack_rate(), folder)
    save_environment(folder / "environment.json", time.monotonic() - started)
    with request.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
        print("\n" + "\n".join("{work}: {measured} against {target}: {verdict}".format(**row) for row in targets))


@pytest.fixture
def measure(benchmark, measurements):
    """Time a call, take its peak memory from a fresh process, check its answer, and keep a row for the report."""

    def run(group, solver, size, function, arguments, error, allowed, rounds=3, memory=True):
        benchmark.group = group
        row = {"group": group, "solver": solver, "size": size}
        if memory == "same run":  # for work so long that starting a process adds nothing
            answer, *footprint = benchmark.pedantic(work.footprint, (function, arguments))
        else:
            answer = benchmark.pedantic(function, arguments, rounds=rounds)
            footprint = work.footprint(function, arguments)[1:] if memory else (None, None)
        row |= {"seconds": benchmark.stats.stats.median, "error": error(answer)}
        row["megabytes"], row["gigaflop"] = footprint
        measurements.append(row)
        assert row["error"] <= allowed

    return run
