import time
from itertools import count
from pathlib import Path
from timeit import timeit

import numpy as np
import pytest

from comparisons.report.formats import save_environment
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
    """Time a call, take its peak memory from a fresh process, check its answer, and keep a row for the report.

    The call `beside` is timed before each round, so that both see the machine under the same load. A quick
    call is repeated within a round, and its least time counts.
    """

    def run(group, solver, size, function, arguments, error, allowed, rounds=3, memory=True, beside=None, repeats=1):
        benchmark.group = group
        row, others, calls = {"group": group, "solver": solver, "size": size}, [], count()

        def setup():
            if beside and next(calls) % repeats == 0:
                others.append(timeit(beside, number=1))
            return arguments, {}

        if memory == "same run":  # for work too long to do twice
            setup()
            answer, *footprint, inside = benchmark.pedantic(work.footprint, (function, arguments))
            benchmark.stats.stats.data[:] = [inside]
        else:
            answer = benchmark.pedantic(function, setup=setup, rounds=rounds * repeats)
            footprint = work.footprint(function, arguments)[1:3] if memory else (None, None)
        seconds = np.reshape(benchmark.stats.stats.data, (-1, repeats)).min(axis=1)
        row |= {"seconds": float(seconds.min()), "most_seconds": float(seconds.max()), "error": error(answer)}
        row["megabytes"], row["gigaflop"] = footprint
        if beside:
            ratios = seconds / others
            row |= {
                "beside_seconds": min(others),
                "least_ratio": float(ratios.min()),
                "most_ratio": float(ratios.max()),
            }
        measurements.append(row)
        assert row["error"] <= allowed

    return run
