"""The HTML report, as text and in a real browser."""

import os
import re
import shutil
from functools import cache

import numpy as np
import pytest
from markets import grid_file
from observed_markets import observed

from dynamics import analyse, fit
from equilibrium import Case, Scenario, load_case, solve

AWKWARD = "<b>P$1_</b>"
PHONE = {"width": 360, "height": 780}
# What reaches past the edge of the screen, or has to be scrolled sideways. Only formulas may.
OUT_OF_SIGHT = """[...document.querySelectorAll("body *")]
    .filter((e) => e.checkVisibility() && !e.closest(".formulas"))
    .filter((e) => e.getBoundingClientRect().right > innerWidth || e.matches(".table") && e.scrollWidth > e.clientWidth)
    .map((e) => e.textContent.slice(0, 40))"""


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

    def open_report(html, **options):
        (path := tmp_path / "report.html").write_text(html, "utf-8")
        pages.append(page := browser.new_page(**options))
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


def report(name, settings=()):
    return analyse(solve(load_case(name, settings))).html_text()


@cache
def awkward():
    """A whole page, with two points, five warnings, and names that look like markup or like terms."""
    names = {"supplier.P1.name": AWKWARD, "supplier.P2.name": "Kink 𝟚", "name": "</title><script>alert(1)</script>"}
    scenarios = [Scenario(name="night", load_scale=0.5), Scenario(name=AWKWARD)]
    cautions = [f"Our loop gain {n} is a guess." for n in range(5)]
    case = Case(**dict(load_case("five-bus-firms", names)) | {"scenarios": scenarios, "cautions": cautions})
    return analyse(solve(case)).html_text()


@pytest.mark.thorough
def test_the_controls_work_and_names_show_as_typed(visit):
    page = visit(awkward())
    panel = page.locator("article:visible")
    page.select_option("#point", index=0)
    assert page.is_disabled("#previous")
    assert "night" in panel.locator(".point-name").inner_text()
    page.click("#next")
    assert f"Point {AWKWARD} is stable" in panel.locator(".point-name").inner_text()

    table = panel.locator("section", has_text="Suppliers and market power").locator("table")
    names = table.locator("tbody td:first-child")
    for expected in ([AWKWARD, "P4", "P3", "Kink 𝟚"], ["Kink 𝟚", "P3", "P4", AWKWARD]):
        table.get_by_role("button", name="output").click()
        assert names.all_inner_texts() == expected
    assert page.locator("b").count() == 0
    assert page.locator("script").count() == 1
    assert page.title().startswith("</title>")
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


@pytest.mark.thorough
def test_warnings_come_first_and_the_users_text_has_no_terms(visit):
    page = visit(awkward())
    assert page.locator("#warnings").bounding_box()["y"] < page.locator("h1").bounding_box()["y"]
    assert page.locator("#warnings li", has_text="is a guess").count() == 5
    assert page.locator("li:has-text('is a guess') .term").count() == 0
    assert "Kink" not in page.locator(".term").all_text_contents()


@pytest.mark.thorough
def test_a_term_is_explained_by_touch_and_by_keyboard(visit):
    page = visit(awkward(), viewport=PHONE, has_touch=True, is_mobile=True)
    tip, term = page.locator("#tip"), page.locator("h1 .term", has_text="stable")
    term.tap()
    assert "come back to the equilibrium" in tip.inner_text()
    assert page.evaluate(OUT_OF_SIGHT) == [] and page.evaluate("scrollY") == 0
    page.keyboard.press("Escape")
    assert not tip.is_visible()
    term.focus()
    page.keyboard.press("Tab")
    assert tip.inner_text().startswith("Point: ")
    used = page.evaluate("[...document.querySelectorAll('.term')].map((link) => link.hash.slice(1))")
    assert set(used) == set(page.evaluate("[...document.querySelectorAll('.glossary div')].map((entry) => entry.id)"))


@pytest.mark.thorough
def test_paper_gets_what_is_folded_and_the_terms_in_dark_mode_too(visit):
    page = visit(awkward(), viewport={"width": 672, "height": 1000}, color_scheme="dark")
    folded = ["Our loop gain 4 is a guess.", "In numbers", "HHI: The Herfindahl"]
    assert not any(text in page.inner_text("body") for text in folded)
    page.emulate_media(media="print")
    assert all(text in page.inner_text("body") for text in folded)
    assert not page.locator("nav").is_visible() and page.locator("button:visible").count() == 0
    assert page.evaluate(OUT_OF_SIGHT) == []
    assert page.evaluate("getComputedStyle(document.documentElement).backgroundColor") == "rgb(255, 255, 255)"


@pytest.mark.thorough
def test_a_long_table_unfolds(visit, unrendered):
    page = visit(report(grid_file("case30"), ["grid.elasticity=0.2"]), viewport=PHONE)
    section = page.locator("section", has=page.get_by_role("heading", name="Consumers"))
    rows = section.locator("tbody tr:visible")
    assert rows.count() == 10
    page.emulate_media(media="print")
    assert rows.count() == 20
    page.emulate_media(media="screen")
    section.get_by_role("button", name="Show 10 more").click()
    assert rows.count() == 20


@pytest.mark.thorough
def test_equations_are_typeset_with_names_as_text(visit, unrendered):
    page = visit(report("pair-monopoly", {"supplier.G.name": AWKWARD}))
    page.click("#equations summary")
    assert AWKWARD in page.locator("mtext").all_text_contents()
    assert page.locator("mfrac").first.bounding_box()["height"] > 20


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("periodic-monopoly", []),
        ("imbalance-damped", []),
        ("futures-three-area", []),
        ("allaz-vila", []),
        ("long-term-cournot", []),
        ("oligopoly", ["pricing.rule=balancing", "supplier.G1.name=" + "x" * 70]),
    ],
    ids=["periodic", "imbalance", "futures", "two-settlement", "long-term", "balancing"],
)
def test_a_phone_has_the_answer_first_and_nothing_out_of_sight(visit, unrendered, name, settings):
    page = visit(report(name, settings), viewport=PHONE)
    answer = page.locator(".facts").bounding_box()
    assert answer["y"] + answer["height"] <= PHONE["height"] or settings
    page.evaluate("document.querySelectorAll('details').forEach((part) => { part.open = true; })")
    assert page.evaluate(OUT_OF_SIGHT) == []


@pytest.mark.thorough
def test_the_page_of_a_fit_reads_on_a_phone(visit, unrendered):
    page = visit(fit(observed(3, days=15, cycles=[(1000, 30, 2)])).html_text(), viewport=PHONE)
    assert page.evaluate(OUT_OF_SIGHT) == []
    assert "Price surprise" in page.locator(".glossary dt").all_text_contents()


def test_a_uniform_grid_gets_sentences_for_its_empty_figures(unrendered):
    page = report(grid_file("case57"), ["grid.elasticity=0.2"])
    titles = re.findall(r'<img alt="(.*?)"', page)
    assert not any(("bus" in title and "Supply" not in title) or "Who drives" in title for title in titles)
    for fact in ("every bus has the same price", "is driven by 42 consumers", "The same for all 57 buses: volatility"):
        assert fact in page


@pytest.mark.quick_cases(1)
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
def test_edge_cases_have_a_report(run, unrendered, tmp_path, arguments):
    result = run("analyse", *arguments, "--report", tmp_path / "r.html")
    assert result.exit_code == 0
    assert re.search("<h1.*market is", (tmp_path / "r.html").read_text("utf-8"))


@pytest.mark.thorough
def test_a_large_grid_stays_under_five_megabytes(tmp_path):
    case = load_case(grid_file("case_ACTIVSg2000"), ["grid.elasticity=0.2"])
    analyse(solve(case)).to_html(tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 5e6
    assert "largest 150 of 1,125 consumers" in (tmp_path / "r.html").read_text("utf-8")


@pytest.mark.thorough
def test_a_page_over_its_size_gets_shorter_tables(unrendered, monkeypatch):
    stability = analyse(solve(load_case(grid_file("case57"), ["grid.elasticity=0.2"])))
    monkeypatch.setattr("dynamics.report.html.LARGEST", size := len(stability.html_text().encode()) - 1)
    page = stability.html_text()
    assert len(page.encode()) <= size and "The largest 37 of 42 consumers" in page


@pytest.mark.thorough
def test_500_scenarios_stay_under_five_megabytes(tmp_path):
    scenarios = [Scenario(name=f"h{i}", load_scale=scale) for i, scale in enumerate(np.linspace(0.7, 1.1, 500))]
    case = Case(**dict(load_case(grid_file("case39"), ["grid.elasticity=0.2"])) | {"scenarios": scenarios})
    analyse(solve(case)).to_html(tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 5e6
    assert "The 100 least stable points are shown in full" in (tmp_path / "r.html").read_text("utf-8")
