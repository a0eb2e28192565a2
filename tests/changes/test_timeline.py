from pathlib import Path

import pytest

from tests.changes.shops import TIMED, sales, with_more
from tests.writing.report.test_page import HOSTILE, opened


@pytest.fixture
def report(rps):
    frame = with_more(sales(), [30], "city == 'Oslo'").replace({"city": {"Oslo": HOSTILE[0]}})
    frame.to_parquet("sales.parquet")
    rps.ok("sample", "sales.parquet", *TIMED, "--state", "state")

    def write_report(*options):
        assert rps("report", "state", "--output", "report.html", *options).status == 0
        return Path("report.html").read_text()

    return write_report


def test_a_timeline_names_only_what_enough_rows_have(report):
    assert "window.hacked=1" in report().partition("</section>")[0]
    assert "window.hacked=1" not in report("--min-support", 100_000)


@pytest.mark.cluster
@pytest.mark.parametrize("width", [360, 1280])
def test_a_report_opens_with_each_periods_rows_and_each_finding_against_what_was_expected(report, width):
    report()
    with opened("report.html") as (page, events):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator("h2").first.inner_text() == "Timeline"
        assert page.locator("#timeline > svg :is(.bar, .found)").count() == 60
        (finding,) = page.locator("#timeline li").all()
        assert f"{{city={HOSTILE[0]}}} up since 2024-01-31" in finding.inner_text()
        bar, expected = finding.locator(".found").bounding_box(), finding.locator(".expected").bounding_box()
        assert (expected["y"] - bar["y"]) / bar["height"] == pytest.approx(2 / 3, abs=0.1)
        assert bar["x"] + bar["width"] < width
        assert (page.evaluate("window.hacked"), len(events)) == (None, 1)
