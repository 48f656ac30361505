"""The HTML report, as text and in a real browser."""

import os
import shutil

import numpy as np
import pytest
from markets import grid_file

from dynamics import analyse
from equilibrium import Case, Scenario, load_case, solve

AWKWARD = "<b>P$1_</b>"
RULES = {
    "instant": [],
    "imbalance": ["pricing.rule=imbalance", "pricing.tau=1e5", "pricing.gain=0.01"],
    "periodic": ["pricing.rule=periodic", "pricing.interval=5"],
}


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("PRICECHASE_CHROMIUM") or next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if not path:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("no Chromium is installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report, and afterwards check that it fetched nothing and logged no error."""
    faults, pages = [], []

    def open_report(case, width=1280, height=800):
        analyse(solve(case)).to_html(path := tmp_path / "report.html")
        pages.append(page := browser.new_page(viewport={"width": width, "height": height}))
        page.on(
            "request", lambda request: request.url.startswith(("data:", path.as_uri())) or faults.append(request.url)
        )
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.goto(path.as_uri())
        return page

    yield open_report
    for page in pages:
        page.close()
    assert faults == []


def with_scenarios():
    case = load_case("five-bus-firms", {"supplier.P1.name": AWKWARD, "name": "</title><script>alert(1)</script>"})
    scenarios = [Scenario(name=name, load_scale=scale) for name, scale in (("night", 0.5), (AWKWARD, 1), ("peak", 1.2))]
    return Case(**dict(case) | {"scenarios": scenarios})


def test_the_controls_work_and_names_show_as_typed(visit):
    page = visit(with_scenarios())
    panel = page.locator("article:visible")
    page.select_option("#point", index=0)
    assert page.is_disabled("#previous")
    assert "night" in panel.locator(".point-name").inner_text()
    page.click("#next")
    assert f"Point {AWKWARD} is stable" in panel.locator(".point-name").inner_text()

    table = panel.locator("section", has_text="Suppliers and market power").locator("table")
    names = table.locator("tbody td:first-child")
    for expected in ([AWKWARD, "P4", "P3", "P2"], ["P2", "P3", "P4", AWKWARD]):
        table.get_by_role("button", name="output").click()
        assert names.all_inner_texts() == expected
    assert page.locator("b").count() == 0
    assert page.locator("script").count() == 1
    assert page.title().startswith("</title>")


def test_equations_are_typeset_with_names_as_text(visit):
    page = visit(load_case("pair-monopoly", {"supplier.G.name": AWKWARD}))
    assert AWKWARD in page.locator("mtext").all_text_contents()
    assert page.locator("mfrac").first.bounding_box()["height"] > 20


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        *(("five-bus-firms", rule) for rule in RULES),
        ("forward-five-bus", "periodic"),
        ("futures-three-area", "imbalance"),
        ("two-zones", "instant"),
        ("long-term-cournot", "periodic"),
    ],
)
def test_the_first_screen_of_a_phone_has_the_answer(visit, name, rule):
    page = visit(load_case(name, RULES[rule]), 390, 780)
    header = page.locator("header")
    assert all(
        words in header.inner_text()
        for words in ("The market is", "Margin", "Worst scenario", "Who drives", "What to change")
    )
    assert header.bounding_box()["y"] + header.bounding_box()["height"] <= 780
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    page.emulate_media(media="print")
    assert not page.locator("nav").is_visible()


@pytest.mark.parametrize(
    "arguments",
    [
        ["scale-economies-unstable"],
        ["limit-pricing"],
        ["pair-price-taker", "--set", "supplier.G.max=0"],
        ["periodic-competitive", "--set", "supplier.G.max=100"],
        ["fixed-demand", "--set", "supplier.*.slope=0", "--set", "supplier.*.intercept=9"],
        ["scale-economies-stable", "--set", "bus.market.load=75"],
    ],
    ids=["unstable", "kink", "idle", "stranded", "tied", "full"],
)
def test_edge_cases_have_a_report(run, tmp_path, arguments):
    result = run("analyse", *arguments, "--report", tmp_path / "r.html")
    assert result.exit_code == 0
    assert result.stdout.split(":")[0] in (tmp_path / "r.html").read_text("utf-8")


def test_a_large_grid_stays_under_five_megabytes(tmp_path):
    case = load_case(grid_file("case_ACTIVSg2000"), ["grid.elasticity=0.2"])
    analyse(solve(case)).to_html(tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 5e6
    assert "largest 150 of 1,125 consumers" in (tmp_path / "r.html").read_text("utf-8")


def test_500_scenarios_stay_under_five_megabytes(tmp_path):
    scenarios = [Scenario(name=f"h{i}", load_scale=scale) for i, scale in enumerate(np.linspace(0.7, 1.1, 500))]
    case = Case(**dict(load_case(grid_file("case39"), ["grid.elasticity=0.2"])) | {"scenarios": scenarios})
    analyse(solve(case)).to_html(tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 5e6
    assert "The 100 least stable points are shown in full" in (tmp_path / "r.html").read_text("utf-8")
