"""g2, p_ground and P(n) on the command line."""

import pandas as pd
import pytest

import comparisons
from comparisons.report import distributions
from tests.reference import FIG4, SPECTRA, flags

BIMODAL = SPECTRA["bimodal"]


def test_solve_gives_the_statistics_and_populations_that_agree(run, tmp_path):
    row = run("solve", *flags(BIMODAL["system"]), "--format=csv", "--populations=p.csv").rows[0]
    assert float(row["g2"]) == pytest.approx(BIMODAL["g2"], rel=1e-5)
    table = pd.read_csv(tmp_path / "p.csv")
    assert table.groupby("method").probability.sum().tolist() == pytest.approx([1] * 4, abs=1e-5)
    exact = table[table.method == "exact"]
    assert exact.n.tolist() == list(range(len(exact)))
    assert exact.n @ exact.probability == pytest.approx(BIMODAL["n_f"], rel=2e-3)


@pytest.mark.parametrize("n_th", [0, 2, 1e9])
def test_an_uncoupled_resonator_has_geometric_populations(run, tmp_path, monkeypatch, n_th):
    monkeypatch.setattr(distributions, "MAX_LEVELS", 10_000)
    row = run(
        "solve", *flags(FIG4, coupling=0, n_th=n_th), "--method=exact", "--format=csv", "--populations=p.csv"
    ).rows[0]
    assert float(row["p_ground"]) == pytest.approx(1 / (n_th + 1), rel=1e-5)
    assert (row["g2"] and float(row["g2"])) == (pytest.approx(2, rel=1e-5) if n_th else "")
    table = pd.read_csv(tmp_path / "p.csv")
    expected = (n_th / (n_th + 1)) ** table.n.to_numpy() / (n_th + 1)
    assert table.probability.to_numpy() == pytest.approx(expected, abs=1e-5 * expected[0])
    assert table.probability @ table.weight == pytest.approx(1, rel=1e-5)


def test_a_sweeps_own_g2_is_scored_and_a_wrong_one_fails():
    points = [FIG4.replace(coupling=0, n_th=n_th).parameters() for n_th in (0, 2)]
    table = comparisons.run_sweep(points, workers=1)
    verdicts = comparisons.score(table).query("quantity == 'g2'")
    assert verdicts.verdict.tolist() == ["pass"]
    assert comparisons.score(table.assign(g2=1.0)).query("quantity == 'g2'").verdict.tolist() == ["fail", "fail"]
