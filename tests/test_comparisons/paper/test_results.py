"""The committed tables must be what the code gives today, and the pages must work in a browser."""

import math
import os
import random
import shutil

import pytest

from comparisons.paper.build import PARTS
from comparisons.paper.claims.claim import Claim
from comparisons.report.formats import load_csv
from comparisons.report.page import Section, write_page
from comparisons.validation import exact_values
from tests.reference import ROOT

RESULTS = ROOT / "results"
TABLES = {part.NAME: (RESULTS / "paper" / f"{part.NAME}.csv", part.jobs(True), 2.5) for part in PARTS.values()}
CLAIMS_TABLE, CLAIM_JOBS, _ = TABLES.pop("claims")
TABLES["exact values"] = exact_values.PATH, exact_values.jobs(), 1


def same(row, stored):
    """Up to the last stored digit, which another machine may round the other way."""
    for name, value in row.items():
        if not isinstance(value, float):
            if stored[name] != ("" if value is None else str(value)):
                return False
        elif not stored[name] or float(stored[name]) != pytest.approx(value, rel=1e-3, abs=0):
            return False
    return True


@pytest.mark.parametrize("name", TABLES)
def test_committed_table_matches_the_code(name):
    path, jobs, seconds = TABLES[name]
    stored = load_csv(path)
    quick = [job for job in jobs if job.seconds <= seconds]
    rows = [row for job in random.Random(0).sample(quick, min(3, len(quick))) for row in job()[::7]]
    assert rows
    assert [row for row in rows if not any(same(row, old) for old in stored)] == [], f"Remake {path.name}."


@pytest.mark.parametrize("index", range(len(CLAIM_JOBS)))
def test_committed_claim_matches_the_code(index):
    assert same(*CLAIM_JOBS[index](), load_csv(CLAIMS_TABLE)[index])


def test_a_claim_that_no_value_could_confirm_is_refused():
    with pytest.raises(ValueError, match="No value could confirm"):
        Claim("place", "statement", "printed", float, (math.nan, math.nan))


def test_every_claim_that_differs_has_a_reason():
    claims = load_csv(RESULTS / "paper" / "claims.csv")
    assert len(claims) == len(PARTS["claims"].CLAIMS) >= 20
    assert all(claim["reason"] for claim in claims if claim["verdict"] != "confirmed")


def test_one_figure_alone(run, tmp_path):
    assert run("paper", "--figure=1", "--out=one").exit_code == 0
    assert {path.name for path in (tmp_path / "one").glob("fig*")} == {"figure1.csv", "figure1.pdf", "figure1.png"}
    assert run("paper", "--figure=9").exit_code == 2


def test_pages_in_chromium(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium and not os.environ.get("QBENCH_REQUIRE_BROWSER"):
        pytest.skip("chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    markup = "<script>document.title = 'ran'</script><b>"
    write_page(tmp_path / "text.html", "title", markup, [Section(markup, markup, rows=[{"case": markup}])])
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(
            offline=True, viewport={"width": 420, "height": 800}
        )
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        for path, images, table in (
            (RESULTS / "paper" / "index.html", 10, "claims.csv"),
            (RESULTS / "validation.html", 0, "validation.csv"),
        ):
            fetched.clear()
            page.goto(path.as_uri())
            assert [url for url in fetched if not url.startswith("data:")] == [path.as_uri()]
            assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length") == images
            assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")
            verdicts = page.locator("td[data-verdict]").all_inner_texts()
            assert verdicts == [row["verdict"] for row in load_csv(path.parent / table)]
            assert all((path.parent / link).is_file() for link in page.locator(".links a").all_inner_texts())
        page.set_viewport_size({"width": 1200, "height": 800})
        page.goto((RESULTS / "paper" / "index.html").as_uri())
        assert page.evaluate("[...document.querySelectorAll('.scroll')].every(t => t.scrollWidth <= t.clientWidth)")
        assert "_" not in " ".join(page.locator("td.statement, td.printed, td.reason").all_inner_texts())
        page.goto((tmp_path / "text.html").as_uri())
        assert (page.title(), page.locator("td").inner_text()) == ("title", markup)
