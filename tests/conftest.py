import csv
import io

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from comparisons.cli import app

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


def _approx(expected, rel=None, abs=None, approx=pytest.approx):
    """pytest adds 1e-12 to any relative tolerance, which for a small rate or density would accept anything."""
    return approx(expected, rel=1e-6 if rel is None and abs is None else rel, abs=abs or 0)


pytest.approx = _approx


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in a scratch folder. The result's `rows` are its standard output read as CSV."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        result.rows = list(csv.DictReader(io.StringIO(result.stdout)))
        return result

    return invoke
