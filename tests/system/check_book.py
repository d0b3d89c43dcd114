"""The built book, read from file:// in Chromium, and what stops its build: `make test-browser`."""

import re
import sys
from importlib import import_module
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from book import docstrings, links, sources
from tests.surface import PACKAGES, returned_classes
from tests.system import chromium

ROOT = Path(__file__).parents[2]
SITE = ROOT / "build" / "book"
NOTEBOOKS = sorted(path.stem for path in ROOT.glob("notebooks/*.ipynb"))


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=20_000)
    with sync_playwright() as playwright:
        browser = chromium.launch(playwright)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a page offline. A request for anything but the site's own files fails the test."""
    page = browser.new_page(offline=True, viewport={"width": 1400, "height": 1000})
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("requestfailed", lambda request: errors.append(request.url))
    page.on("pageerror", lambda error: errors.append(error.message))

    def visit(name):
        page.goto((SITE / f"{name}.html").as_uri())
        return page

    yield visit
    assert requests and [url for url in requests if not url.startswith(SITE.as_uri())] == []
    assert errors == []
    page.close()


def unloaded_images(page):
    return page.evaluate("[...document.images].filter(i => !i.naturalWidth).map(i => i.src)")


def test_an_equation_is_drawn(visit):
    equation = visit("outputs/executed/01_problem").locator("div.math mjx-container > svg").first
    expect(equation).to_be_visible()
    assert equation.bounding_box()["width"] > 100


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_notebook_shows_all_its_mathematics_and_figures(visit, name):
    page = visit(f"outputs/executed/{name}")
    expect(page.locator("article .math:not(:has(svg))")).to_have_count(0)
    # MathJax marks bad syntax as an error, and draws an unknown command in red.
    expect(page.locator('[data-mjx-error], mjx-container [fill="red"]')).to_have_count(0)
    assert unloaded_images(page) == []


def test_hidden_code_opens_on_a_click(visit):
    cell = visit("outputs/executed/06_arbitrage").locator(".tag_hide-input").last
    expect(cell.locator(".cell_input")).to_be_hidden()
    cell.locator("summary").click()
    expect(cell.locator(".cell_input")).to_be_visible()


def test_the_scorecard_has_its_figures_and_its_dollars(visit):
    page = visit("outputs/README")
    written = (ROOT / "outputs/README.md").read_text(encoding="utf-8")
    assert page.locator("article img").count() == written.count("![") > 0
    assert unloaded_images(page) == []
    assert page.locator("article").inner_text().count("$") == written.count("$") > 0


def test_search_finds_the_manual_the_notebooks_and_the_api(visit):
    page = visit("index")
    page.get_by_placeholder("Search").fill("martingale")
    page.keyboard.press("Enter")
    for part in ("docs/", "outputs/executed/", "api/"):
        expect(page.locator(f'#search-results a[href^="{part}"]').first).to_be_visible()
    page.wait_for_load_state()


def test_the_reference_has_every_public_name_and_result():
    text = "".join(file.read_text(encoding="utf-8") for file in SITE.glob("api/*.html"))
    anchors = {name.removeprefix("module-") for name in re.findall(r'id="([^"]+)"', text)}
    names = {f"{package}.{name}" for package in PACKAGES for name in import_module(package).__all__}
    names |= {f"{kind.__module__}.{name}" for name, kind in returned_classes().items()}
    assert names - anchors == set()


def test_the_site_names_no_folder_of_this_machine():
    for file in [*SITE.rglob("*.html"), SITE / "searchindex.js"]:
        text = file.read_text(encoding="utf-8")
        assert f"{ROOT}/" not in text and f"{sys.prefix}/" not in text, file


def test_a_docstring_keeps_its_equations_and_its_bars():
    lines = ["Pays |P| to `Flow`s.", "", "    x = a * b", "", "    y = |x|"]
    escaped = [r"Pays \|P\| to `Flow`\ s.", "", "::", *lines[1:]]
    assert docstrings.as_rst(lines) == escaped


def test_the_link_check_finds_each_kind_of_fault(tmp_path):
    (site := tmp_path / "site").mkdir()
    (tmp_path / "outside.html").touch()
    (site / "b c.html").write_text('<h1 id="there">')
    good = ["#", "b%20c.html#there", "https://example.org"]
    bad = ["gone.html", "b%20c.html#gone", "#there", "../outside.html"]
    script = "https://example.org/a.js"
    anchors = "".join(f'<a href="{address}"></a>' for address in good + bad)
    (site / "a.html").write_text(f'{anchors}<script src="{script}"></script>')
    assert [fault.split()[1] for fault in links.faults(site)] == [*bad, script]


def test_a_missing_executed_notebook_is_named(tmp_path):
    (tmp_path / "notebooks").mkdir()
    (tmp_path / "notebooks/01_problem.ipynb").touch()
    with pytest.raises(FileNotFoundError, match="outputs/executed/01_problem.ipynb.*make study"):
        sources.gather(tmp_path, tmp_path / "source")
