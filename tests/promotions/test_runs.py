"""Promotions as a user runs them: the command, the folder, a cluster, plots and the report."""

import io
import json
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from selenium.webdriver.support.select import Select

import scdask
from scdask.cli import main
from scdask.engine import plan
from tests.results.browser import chromium
from tests.samples import assert_same_tables, fill_the_disk_at, run_command

TABLES = ["campaigns", "totals", "series", "notes"]


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    scdask.simulate(folder, pricing="high-low", format="zarr", stores=40, products=16, days=300)
    products = pd.read_csv(folder / "products.csv")
    products.loc[0, "name"] = "<b>Tea & $1$</b>"
    products.to_csv(folder / "products.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def options(chain):
    return {
        "products": chain / "products.csv",
        "stores": chain / "stores.csv",
        "category": "category",
    }


@pytest.fixture(scope="module")
def result(chain, options):
    return scdask.promotions(chain / "panel.zarr", **options, out=chain / "run", workers=0)


def command(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_the_totals_are_near_the_truth(chain, result):
    truth, total = pd.read_csv(chain / "effects.csv"), result.totals.iloc[0]
    assert total["markdown_covered"] > 0.97
    assert total["baseline"] == pytest.approx(truth["baseline"].sum(), rel=0.02)
    assert total["cumulative"] == pytest.approx(truth["cumulative"].sum(), rel=0.05)
    assert total["markdown"] == pytest.approx(truth["markdown"].sum(), rel=0.02)
    for name in ("extra_revenue", "extra_margin", "after", "siblings"):
        width = total[f"{name}_upper"] - total[f"{name}_lower"]
        assert abs(total[name] - truth[name].sum()) < width
    for level in ("category", "product"):
        rows = result.totals[result.totals["level"] == level]
        assert rows["extra_margin"].sum() == pytest.approx(total["extra_margin"])


def test_a_cluster_gives_the_same_numbers(chain, options, result, client, monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 0.03)
    spread = scdask.promotions(chain / "panel.zarr", **options, client=client)
    assert_same_tables(spread, result, TABLES)
    assert_same_tables(scdask.open_run(chain / "run"), result, TABLES)


@pytest.mark.parametrize(
    "failing", ["indexes.parquet/part-000000009", "nulls.parquet/part-000000009"]
)
def test_either_pass_resumes(chain, options, result, failing, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "_TASK_SECONDS", 1e-3)

    with monkeypatch.context() as patch:
        fill_the_disk_at(patch, failing)
        with pytest.raises(OSError, match="resumes"):
            scdask.promotions(chain / "panel.zarr", **options, out=tmp_path)
    assert "unfinished" in command("info", tmp_path).stdout
    assert command("report", tmp_path).exit_code == 2
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("nulls.parquet/part-*")}
    if done:
        assert "An unfinished run" in repr(scdask.open_run(tmp_path))
    assert_same_tables(
        scdask.promotions(chain / "panel.zarr", **options, out=tmp_path), result, TABLES
    )
    assert all(path.stat().st_mtime_ns == before for path, before in done.items())
    assert not (tmp_path / "first-pass").exists()
    with pytest.raises(scdask.InputError, match="after was 7 and is 3"):
        scdask.promotions(chain / "panel.zarr", **options, after=3, out=tmp_path)


def test_a_damaged_product_is_a_row_with_its_reason(chain, tmp_path):
    panel = shutil.copytree(chain / "panel.zarr", tmp_path / "panel")
    (panel / "price" / "c.0.2.0").write_bytes(b"damaged")
    result = scdask.promotions(panel)
    [status] = result.campaigns.query("product == '3'")["status"]
    assert "could not be read" in status
    assert result.totals.query("n_campaigns == 0")["name"].tolist() == ["3"]
    result.report(tmp_path / "report.html")


def test_the_command(chain, options, result):
    flags = [chain / "panel.zarr", *(f"--{name}={value}" for name, value in options.items())]
    printed = run_command("promotions", *flags, "--format=csv")
    campaigns = pd.read_csv(io.StringIO(printed.stdout))
    assert campaigns.columns.tolist() == result.campaigns.columns.tolist()
    np.testing.assert_allclose(campaigns["cumulative_upper"], result.campaigns["cumulative_upper"])
    stored = ["promotions", *flags, "--out", chain / "run"]
    text = command(*stored).stdout
    assert "of all markdown" in text
    assert max(map(len, text.splitlines())) <= 80
    assert (
        json.loads(command(*stored, "--table=totals", "--format=json").stdout)[0]["level"] == "all"
    )
    assert "16 of 16 products" in command("info", chain / "run").stdout
    assert "controls      16" in command("promotions", *flags, "--only=2", "--dry-run").stdout


def test_a_selection_has_its_own_total(result):
    category = result.totals["name"][1]
    own = result.select(category=category)
    assert own.totals["level"].tolist()[:2] == ["category", "product"]
    assert own.campaigns["cumulative"].sum() == pytest.approx(own.totals["cumulative"][0])
    assert set(result.select(product=2).series["name"]) == {"2"}
    with pytest.raises(scdask.InputError, match="no product '99'"):
        result.select(product=99)


def test_plots_draw_the_tables(result):
    assert len(result.plot().axes) == 4
    sold, baseline = result.plot("series", product=2).lines
    own = result.select(product=2)
    assert (sold.get_ydata() - baseline.get_ydata()).sum() == pytest.approx(
        own.totals["cumulative"][0]
    )
    dots = result.plot("discount", product=2).collections[0].get_offsets()
    assert sorted(dots[:, 1]) == sorted(own.campaigns["relative"].dropna())
    with pytest.raises(scdask.InputError, match="Did you mean 'totals'"):
        result.plot("total")
    plt.close("all")


def test_the_report_in_a_browser(chain, result, tmp_path):
    path = Path(command("report", chain / "run", "--out", tmp_path / "all.html").stdout.strip())
    with chromium(tmp_path / "profile") as browser:
        for width in (1280, 390):
            browser.open(path, width)
            assert browser.driver.execute_script("return document.body.scrollWidth") <= width
        [finding] = browser.texts(".finding")
        assert "95% interval" in finding
        assert "of all markdown" in finding
        cells = " ".join(browser.texts("td"))
        assert "<b>Tea & $1$</b>" in cells
        assert pd.read_csv(chain / "stores.csv")["name"][0] in cells
        before = browser.one("polyline.sold").get_attribute("points")
        Select(browser.one("#series select")).select_by_visible_text("<b>Tea & $1$</b>")
        assert browser.one("polyline.sold").get_attribute("points") != before
        assert browser.requests() == [path.as_uri()]
        assert browser.console() == []
    narrowed = Path(command("report", chain / "run", "--product=1").stdout.strip())
    assert "<h1>Promotions of &lt;b&gt;Tea" in narrowed.read_text()
    assert command("report", chain / "run", "--unit=1").exit_code == 2


def test_real_chains_are_covered_and_a_featured_week_is_a_large_gain(public_data):
    frat = scdask.promotions(
        pd.read_csv(public_data / "frat_transactions.csv.gz").rename(
            columns={"base_price": "regular_price"}
        ),
        unit="store_id",
        product="upc_id",
        time="week_end_date",
        outcome="units",
        promoted=["feature", "display"],
    )
    columns = {"product": "brand", "time": "week", "outcome": "move", "promoted": "feat"}
    juice = scdask.promotions(public_data / "dominicks_oj.csv.gz", **columns)
    for rows in (frat.campaigns, juice.campaigns):
        assert (
            rows["markdown"][np.isfinite(rows["relative_upper"])].sum()
            > 0.95 * rows["markdown"].sum()
        )
    [week] = juice.campaigns.query("product == '4' and start <= 133 <= end").itertuples()
    assert week.relative_lower > 20


def test_a_run_of_format_1_opens_whole(tmp_path):
    """The stored run is never made again: it stands for those that users hold."""
    stored = scdask.open_run(Path(__file__).parent / "run-format-1")
    assert stored.campaigns["relative"].tolist() == pytest.approx([1, 1], abs=0.1)
    assert (len(stored.totals), len(stored.series), len(stored.notes)) == (7, 7 * 120, 0)
    stored.report(tmp_path / "report.html")
    assert "Tea" in (tmp_path / "report.html").read_text()
