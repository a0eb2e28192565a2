import shutil
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from rps_spark import PatternSampler
from rps_spark.writing.pattern_table import tabulate
from rps_spark.writing.report import statistics

HOSTILE = ["<script>window.hacked=1</script>", '"><img src=x onerror=window.hacked=1>', "</td>&amp;"]
EVERY = ("--min-support", 1)


@pytest.fixture
def sampler(tmp_path):
    sampler = PatternSampler(k=5000, damping=0.5, seed=1)
    for _ in range(3):
        sampler.update([["milk", "eggs"], HOSTILE, *([f"item {number}"] for number in range(150))])
    sampler.save(tmp_path / "state")
    return sampler


def test_items_and_pairs_are_ranked_by_the_slots_that_hold_them():
    sampler = PatternSampler(k=2000, seed=1).update([[["a"], ["b"], ["a"]], [["a", "c"]]])
    rows = [({item for step in row.sequence for item in step}, row.share) for row in sampler.patterns().itertuples()]
    table = tabulate(sampler._sample)
    for series in statistics.commonest(table, 5, table):
        expected = [sum(share for items, share in rows if set(label.split(" + ")) <= items) for label in series.labels]
        assert series.values == pytest.approx(sorted(expected, reverse=True))
        assert len(expected) > 1


def test_ages_follow_the_damping(sampler):
    (labels, shares), unit = statistics.ages(sampler._sample)
    assert (labels, unit) == (["0", "1", "2"], "time steps")
    assert shares == pytest.approx([0.506, 0.307, 0.186], abs=0.02)


@pytest.mark.parametrize("stored", ["state", "p.jsonl", "p.txt", "empty"])
def test_a_report_is_made_of_anything_stored_and_holds_no_users_markup(rps, sampler, stored):
    PatternSampler().save("empty")
    for name in ("p.jsonl", "p.txt"):
        rps("show", "state", "--output", name)
    assert rps("report", stored, "--output", "report.html", *EVERY).status == 0
    page = Path("report.html").read_text()
    assert (page.count("<script"), page.count("<img"), "http:" in page or "https:" in page) == (1, 0, False)
    assert ("the sample is empty" in page) == (stored == "empty")


def test_a_states_report_opens_with_its_rules_and_top_patterns_or_says_why_not(rps):
    sampler = PatternSampler(seed=1)
    for _ in range(3):
        sampler.update([["milk", "eggs"], ["tea"]] * 20)
    sampler.save("state")
    PatternSampler(keep_rows=0).update([["a"]]).save("bare")
    for stored in ("state", "bare"):
        rps("report", stored, "--output", f"{stored}.html", *EVERY)
    page = Path("state.html").read_text()
    rules, top, changes = page.split('<section class="answer">')[1:]
    assert "{eggs, milk}" in top and rules.count("{eggs}") == 1 and "nothing differs" in changes
    assert page.index("Top patterns") < page.index('id="patterns"') < page.index("log Z")
    assert "no kept rows" in Path("bare.html").read_text()


@contextmanager
def opened(name):
    """A page in a browser with no network, and the requests, messages and errors that it causes."""
    from playwright.sync_api import sync_playwright

    browser_path = (
        shutil.which("chromium") or shutil.which("chromium-browser") or pytest.skip("Chromium is not on PATH")
    )
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path).new_page(offline=True)
        events = []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.on("pageerror", lambda error: events.append(str(error)))
        page.goto(Path(name).absolute().as_uri())
        yield page, events


@pytest.mark.cluster
def test_the_page_works_in_a_browser_with_no_network(rps, sampler):
    rps("report", "state", "--output", "report.html", *EVERY)
    with opened("report.html") as (page, events):
        visible = page.locator("#patterns tbody tr:visible td:first-child")
        assert visible.count() == 100
        page.click("#more")
        assert visible.count() == 160
        page.fill("#search", "MILK eggs")
        assert (visible.all_inner_texts(), page.inner_text("#shown")) == (["{eggs, milk}"], "1 of 160 match")
        page.fill("#search", "<script>")
        assert f"{{{HOSTILE[0]}}}" in visible.all_inner_texts()
        assert page.locator("h2").count() == 11
        assert (page.evaluate("window.hacked"), len(events)) == (None, 1)


OVERLAPS = """() => [...document.querySelectorAll(".columns")].flatMap(chart => {
    const card = chart.parentElement.getBoundingClientRect();
    const labels = [...chart.querySelectorAll("span")].filter(span => span.innerText);
    const boxes = labels.map(span => span.getBoundingClientRect());
    return boxes.filter((box, at) => box.right > card.right || box.left < (at ? boxes[at - 1].right : card.left));
})"""


@pytest.mark.cluster
@pytest.mark.parametrize("width", [360, 820, 1280])
def test_no_chart_has_a_single_bar_or_labels_that_overlap(rps, width):
    rows = pd.DataFrame({"items": [["a"], ["b"], ["c"]] * 100, "at": range(0, 1_500_000_000, 5_000_000)})
    PatternSampler(time_col="at", time_unit=1, seed=1).update(rows).save("state")
    rps("report", "state", "--output", "report.html")
    with opened("report.html") as (page, _):
        page.set_viewport_size({"width": width, "height": 800})
        bars = [chart.locator("li").count() for chart in page.locator("ol").all()]
        assert len(bars) >= 2 and min(bars) > 1
        assert page.evaluate(OVERLAPS) == []


@pytest.fixture
def visits(rps):
    """Late visits wait 12 minutes longer in one shop, and 3 less in another. Nobody comes to the third."""
    lines = [(HOSTILE[0], "late", 16), (HOSTILE[0], "early", 4), ("b", "late", 1), ("b", "early", 4)] * 20
    lines += [(HOSTILE[0], "never", 0), ("c", "never", 0), ("c", "never", 0)] * 20
    pd.DataFrame(lines, columns=["shop", "time", "wait"]).to_csv("visits.csv", index=False)
    return ["visits.csv", "--columns", "shop"]


@pytest.mark.parametrize("name", ["r.jsonl", "r.csv", "r.parquet", "r.txt"])
def test_a_report_takes_a_file_of_rules(rps, write, name):
    baskets = write("baskets.txt", "tea milk\ntea milk\ntea\nbeer gin\n")
    assert rps("rules", baskets, "--output", name).status == 0
    assert rps("report", name, "--output", "report.html", *EVERY).status == 0
    page = Path("report.html").read_text()
    assert "<h2>Lift</h2>" in page
    assert "<td>{milk} =&gt; {tea}</td><td>2</td><td>100.0%</td><td>1.33</td>" in page
    assert "holds rules" in rps.refused("support", name, baskets)


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("question", "chart", "bars"),
    [
        (["--metric", "mean(wait)", "--where", "time <> 'never'"], "Contribution", {"+6": 1, "-1.5": 0.25}),
        (["--sort", "evidence", "--where", "time <> '<img src=x>'"], "Rate:", {"0.0%": 0, "50.0%": 1}),
    ],
)
def test_a_browser_draws_contributions_and_rates_and_names_the_groups(rps, visits, question, chart, bars):
    rps("compare", *visits, "--target", "time = 'late'", *question, "--output", "found.csv")
    rps("report", "found.csv", "--output", "report.html")
    with opened("report.html") as (page, events):
        assert "rows where time = 'late' with all other rows" in page.inner_text("#comparison")
        assert f"of those where {question[-1]}." in page.inner_text("#comparison")
        drawn = {}
        for line in page.locator("section", has_text=chart).first.locator("li").all():
            width = line.locator("i").bounding_box()["width"] / line.locator(".track").bounding_box()["width"]
            drawn[line.locator("span").last.inner_text()] = width
        assert drawn == pytest.approx(bars, abs=0.01)
        assert (page.evaluate("window.hacked"), len(events)) == (None, 1)
