"""Both kinds of report, opened from disk in a real browser."""

import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from markupsafe import escape
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

import scdask
from scdask.cli import main
from scdask.results.layout import number
from tests.results import shops
from tests.results.browser import chromium
from tests.results.shops import AWKWARD_IDS

PRODUCTS = ("9", "10", "007")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as running:
        yield running


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    result = shops.sweep(AWKWARD_IDS, PRODUCTS, pool="all", out=folder / "my run")
    result.report(folder / "sweep.html")
    result.select(product="9", unit=AWKWARD_IDS[0]).report(folder / "study.html")
    return folder


@pytest.fixture(scope="module")
def summary(folder):
    return scdask.open_run(folder / "my run").summary


@pytest.fixture
def table(browser, folder):
    browser.open(folder / "sweep.html")
    yield Table(browser)
    assert browser.console() == []
    assert browser.requests() == [(folder / "sweep.html").as_uri()]


class Table:
    def __init__(self, browser):
        self.browser = browser

    def page(self, name):
        columns = (
            "return [...document.querySelectorAll('#studies th')].map((e) => e.dataset.column)"
        )
        at = self.browser.driver.execute_script(columns).index(name)
        return self.browser.texts(f"#studies tbody tr:not(.more) td:nth-child({at + 1})")

    def column(self, name):
        """Over all pages, from the one shown."""
        cells = self.page(name)
        while (button := self.browser.one("#next")).is_enabled():
            button.click()
            cells += self.page(name)
        return cells

    def sort(self, name):
        self.browser.one(f'th[data-column="{name}"] button').click()

    def search(self, name, text):
        box = self.browser.one(f'input[data-search~="{name}"]')
        box.send_keys(Keys.CONTROL, "a")
        box.send_keys(Keys.DELETE, text)

    def choose(self, name, option):
        Select(self.browser.one(f"#{name}")).select_by_visible_text(option)

    def open_first_row(self):
        self.browser.one("#studies tbody button").click()
        return self.browser.one("#studies .more")


@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("name", ["study.html", "sweep.html"])
def test_a_report_stands_alone_and_fits_the_screen(name, width, browser, folder):
    browser.open(folder / name, width)
    script = browser.driver.execute_script
    script("document.querySelectorAll('details').forEach((folded) => { folded.open = true })")
    drawn = script("return [...document.images].map((image) => image.naturalWidth > 0)")
    assert len(drawn) >= 8
    assert all(drawn)
    assert script("return document.documentElement.scrollWidth") <= width
    assert AWKWARD_IDS[0] in browser.one("main").text
    assert browser.console() == []
    assert browser.requests() == [(folder / name).as_uri()]


def test_the_browser_would_notice_a_request_or_an_error(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>absent()</script>')
    browser.open(tmp_path / "bad.html")
    assert (tmp_path / "absent.png").as_uri() in browser.requests()
    assert any("absent is not defined" in entry["message"] for entry in browser.console())


def test_the_table_starts_with_the_clearest_and_turns_pages(table, browser):
    assert browser.one("#count").text == "Rows 1 to 20 of 30"
    first_page = table.page("effect")
    assert table.column("unit")[:6] == [AWKWARD_IDS[0]] * 6
    assert browser.one("#count").text == "Rows 21 to 30 of 30"
    browser.one("#previous").click()
    assert table.page("effect") == first_page


def test_figures_sort_by_value_with_empty_cells_last(table, summary):
    effects = [number(effect) for effect in np.sort(summary["effect"].dropna())]
    table.sort("effect")
    assert table.column("effect") == [*effects, "-", "-"]
    table.sort("effect")
    assert table.column("effect") == [*effects[::-1], "-", "-"]


def test_ids_stay_text_and_sort_as_numbers(table):
    table.sort("product")
    assert table.column("product") == ["007"] * 10 + ["9"] * 10 + ["10"] * 10
    table.sort("unit")
    assert set(table.column("unit")) == set(AWKWARD_IDS)


def test_filters_combine_and_keep_the_order(table, browser, summary):
    table.sort("effect")
    table.choose("method", "did")
    table.choose("subset", "Positive effects")
    table.search("product", "0")
    rows = summary.query("method == 'did' and effect > 0 and product != '9'").sort_values("effect")
    assert table.column("effect") == [number(effect) for effect in rows["effect"]]
    table.search("product", '"0"')
    assert browser.one("#count").text == "No row matches."
    table.search("product", '"10"')
    assert set(table.column("product")) == {"10"}


def test_failures_can_be_found_with_their_reason(table):
    table.choose("subset", "No estimate")
    assert table.column("unit") == [AWKWARD_IDS[4]] * 2
    table.choose("subset", "All")
    table.search("status", "UNIT IS CONSTANT")
    assert table.column("effect") == ["-", "-"]
    assert "No estimate: the unit is constant" in table.open_first_row().text


@pytest.mark.parametrize(("product", "unit"), [("10", AWKWARD_IDS[1]), ("007", AWKWARD_IDS[4])])
def test_a_rows_command_draws_its_study(product, unit, table):
    table.search("product", product)
    table.search("unit", unit[-2:])
    program, *arguments = shlex.split(table.open_first_row().find_element("tag name", "code").text)
    outcome = CliRunner().invoke(main, arguments)
    assert (program, outcome.exit_code) == ("scdask", 0)
    with open(outcome.stdout.strip(), encoding="utf-8") as file:
        assert f"<h1>{escape(unit)}, product {product}, 2024-02-02" in file.read()
