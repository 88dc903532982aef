import pandas as pd
import pytest

import comparisons
import qbench
import semiclassical
from comparisons.report.formats import save_csv
from comparisons.validation import baseline, checks
from comparisons.validation.cases import load_cases
from comparisons.validation.verdicts import failures, verdict_row
from semiclassical import bloch, harmonics
from semiclassical.harmonics import Harmonics
from tests.reference import PLAIN, ROOT, STEADY, STEADY_TABLE

RELEASED = [baseline.read_baseline(folder) for folder in (ROOT / "tests" / "stored").glob("baseline-*")]


@pytest.mark.parametrize("name", [case.name for case in load_cases().values() if not case.slow])
def test_case_passes_and_matches_the_committed_table(name):
    rows = checks.run_case(name)
    assert failures(rows) == []
    moved, shared = baseline.movements(rows, baseline.read_baseline(ROOT / "results"), 1e-4)
    assert (failures(moved), shared) == ([], len(rows))
    for stored in RELEASED:
        if any(case == name for case, *_ in stored):
            assert failures(baseline.movements(rows, stored, 1e-4)[0]) == []
    wide = [row for row in rows if row["value"] is not None and (row["tolerance"] > 0.1 or row["verdict"] != "pass")]
    assert [row for row in wide if row["pinned_deviation"] is None] == []


def scale(patch, name, factor):
    original = getattr(Harmonics, name)
    patch.setattr(Harmonics, name, lambda self: factor * original(self))


def test_a_theory_that_is_far_off_must_stay_just_as_far(monkeypatch):
    scale(monkeypatch, "radial_diffusion", 0.999)
    assert [(row["quantity"], row["method"]) for row in failures(checks.run_case("fig4-0"))] == [
        ("n_f", "fokker-planck")
    ]


def test_the_pinned_deviations_are_those_of_the_outside_values():
    compared = 0
    for name, case in load_cases().items():
        for method in ("lamb-dicke", "fokker-planck"):
            if name in STEADY and f"n_f by {method}" in case.pinned:
                outside = STEADY[name][f"{method.replace('-', '_')}_n_f"] / STEADY[name]["n_f"] - 1
                assert case.pinned[f"n_f by {method}"] == pytest.approx(outside, abs=2e-4)
                compared += 1
    assert compared == 8


def break_bloch_sign(patch):
    original = bloch.bloch_matrix
    for module in (bloch, harmonics):
        patch.setattr(module, "bloch_matrix", lambda system: original(system) * [[1, 1, 1], [1, 1, 1], [-1, -1, 1]])


def break_rate(patch):
    scale(patch, "complex_rate", 2)


def break_diffusion(patch):
    scale(patch, "radial_diffusion", 0.99)


@pytest.mark.parametrize("mutation", [break_bloch_sign, break_rate, break_diffusion])
def test_a_broken_theory_fails(monkeypatch, mutation):
    mutation(monkeypatch)
    assert failures(checks.run_case("weak-coupling"))


def reverse_the_shift(patch):
    original = Harmonics.complex_rate
    patch.setattr(Harmonics, "complex_rate", lambda self: original(self).conj())


def triple_the_phase_diffusion(patch):
    scale(patch, "phase_diffusion", 3)


@pytest.mark.parametrize("mutation", [reverse_the_shift, triple_the_phase_diffusion])
def test_a_broken_angular_equation_fails(monkeypatch, mutation):
    mutation(monkeypatch)
    assert "fokker-planck" in [row["method"] for row in failures(checks.run_case("line-cooled"))]


@pytest.mark.parametrize(
    ("value", "reference", "verdict"), [(3.0, 1.0, "breaks-down"), (1.01, 1.0, "fail"), (None, None, "fail")]
)
def test_a_breakdown_must_be_seen(value, reference, verdict):
    deviation = value - 1 if value else None
    assert verdict_row("c", "n_f", "m", value, reference, deviation, 0.5, breaks_down=True)["verdict"] == verdict


def test_validate_shows_what_moved_since_a_baseline(run, tmp_path, monkeypatch):
    one_case = [job for job in checks.jobs(False) if job.arguments == ("weak-coupling",)]
    monkeypatch.setattr(checks, "jobs", lambda full: one_case)
    first = run("validate", "--out=old", "--format=csv")
    assert first.exit_code == 0
    assert list(first.rows[0])[:8] == [
        "case",
        "quantity",
        "method",
        "value",
        "reference",
        "deviation",
        "tolerance",
        "verdict",
    ]
    assert run("validate", "--baseline=old").exit_code == 0
    assert run("validate", "--baseline=old", "--out=old").exit_code == 2
    first.rows[0]["value"] = 1.001 * float(first.rows[0]["value"])
    save_csv(first.rows, tmp_path / "old" / "validation.csv")
    moved = run("validate", "--baseline=old", "--format=csv")
    assert (moved.exit_code, [row["method"] for row in moved.rows]) == (1, ["lamb-dicke"])
    assert run("validate", "--baseline=old", "--tolerance=0.01").exit_code == 0
    assert run("validate", "--baseline=nowhere").exit_code == 2


def test_score_passes_the_reference_and_fails_one_wrong_value(run, tmp_path):
    table = pd.read_csv(STEADY_TABLE).query("n_th <= 1000")
    table.to_csv(tmp_path / "right.csv", index=False)
    assert run("score", "right.csv", "--tolerance=1e-5").exit_code == 0
    table.loc[table.case == "doppler", "n_f"] *= 1.05
    table.to_csv(tmp_path / "wrong.csv", index=False)
    result = run("score", "wrong.csv", "--format=csv")
    assert (result.exit_code, [row["case"] for row in result.rows if row["verdict"] == "fail"]) == (1, ["doppler"])


def test_score_says_when_it_guesses_the_code_page(run, tmp_path):
    row = PLAIN.parameters() | {"case": "µ", "n_f": 1}
    pd.DataFrame([row]).to_csv(tmp_path / "old.csv", index=False, encoding="cp1252")
    assert "Windows-1252" in run("score", "old.csv").stderr


def test_score_never_passes_what_it_cannot_judge():
    rows = [PLAIN.parameters() | changes for changes in ({"n_f": None}, {"n_f": 1, "rabi": 0, "damping": 0})]
    assert list(comparisons.score(pd.DataFrame(rows)).verdict) == ["fail", "fail"]
    with pytest.raises(qbench.InvalidInputError, match="nothing to score"):
        comparisons.score(pd.DataFrame([PLAIN.parameters()]))


def test_assertion_helper():
    def linear(system):
        return semiclassical.steady_state(system, "lamb-dicke").n_f

    comparisons.assert_matches_exact(linear, 0.01, ["weak-coupling", "warm-linear", PLAIN.replace(coupling=0.005)])
    comparisons.assert_matches_exact(semiclassical.lamb_dicke_rate, 0.001, ["weak-coupling"], "cooling_rate")
    with pytest.raises(AssertionError, match=r"fig5: 30\.32.*exact 1505\.6"):
        comparisons.assert_matches_exact(linear, 0.01)


@pytest.mark.parametrize("against", ["sideband-limit", "closed-form"])
def test_each_reference_of_one_value_is_compared_with_its_own(against):
    rows = checks.run_case("ion-sideband-limit")
    for row in rows:
        if (row["quantity"], row["method"], row["against"]) == ("n_f", "lamb-dicke", against):
            row["reference"] *= 1.01
    moved, _ = baseline.movements(rows, baseline.read_baseline(ROOT / "results"), 1e-4)
    assert [row["method"] for row in failures(moved)] == [against]
