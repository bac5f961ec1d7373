"""A run that reuses another has the estimates and tests of a fresh one, and fits only the rest."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import scdask
from scdask.analysis.placebo_procedure import PlaceboProcedure
from scdask.design.digests import period_hashes, unit_keys
from tests.samples import assert_same_tables, factor_array

OPTIONS = {"method": ["did", "adh"], "pool": "product", "check": "time"}


def chain():
    """Four products, each with campaigns that end on days 34, 44 and 57."""
    sales = factor_array(24, 60, n_products=4).to_dataset()
    sales["price"] = xr.ones_like(sales["quantity"])
    sales["quantity"].loc["s001", :, 7] = np.nan  # a cohort of its own
    spans = [("s000", 30, 34), ("s001", 30, 34), ("s002", 40, 44), ("s003", 55, 57)]
    rows = [(product, *span) for product in sales["product"].values for span in spans]
    return sales, pd.DataFrame(rows, columns=["product", "store", "start", "end"])


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    sales, episodes = chain()
    run = tmp_path_factory.mktemp("runs") / "monday"
    scdask.placebo(
        sales.sel(day=slice(49)), episodes=episodes.query("end < 50"), **OPTIONS, out=run
    )
    return run


def reusing(earlier, sales, episodes, **options):
    """The result, which is held against a fresh one, and the (product, end) of what it fitted."""
    fitted, form = set(), PlaceboProcedure.form

    def spy(self, panel, slab, campaigns):
        fitted.update((campaign.product, campaign.end) for campaign in campaigns)
        return form(self, panel, slab, campaigns)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PlaceboProcedure, "form", spy)
        result = scdask.placebo(sales, episodes=episodes, **OPTIONS | options, reuse=earlier)
    fresh = scdask.placebo(sales, episodes=episodes, **OPTIONS | options | {"out": None})
    assert_same_tables(result, fresh, ["weights", "placebos", "checks", "pooled", "pooled_series"])
    pd.testing.assert_frame_equal(*(r.summary.drop(columns="warnings") for r in (result, fresh)))
    until_end = (r.series.query("time <= end").reset_index(drop=True) for r in (result, fresh))
    pd.testing.assert_frame_equal(*until_end)
    return result, {(product, end) for product, end in fitted if end < 50}


def test_only_new_studies_are_fitted_night_after_night(earlier, tmp_path):
    result, refitted = reusing(earlier, *chain(), out=tmp_path / "tuesday")
    assert not refitted
    assert "Took over 12 of 16 studies" in result.notes["text"].str.cat()
    result.select(product="p001", unit="s002").report(tmp_path / "study.html")
    again = reusing(tmp_path, *chain(), out=tmp_path / "wednesday")[0]
    assert "Took over 16 of 16 studies" in again.notes["text"].str.cat()


def test_new_stores_and_products_change_no_old_study(earlier):
    sales, episodes = chain()
    sales = sales.reindex(
        store=[*sales["store"].values, "s0005"], product=["a", *sales["product"].values]
    )
    sales["quantity"].loc["s0005", :, 52:] = 7
    sales["quantity"].loc[:, "a"] = sales["quantity"].loc[:, "p000"]
    episodes.loc[len(episodes)] = "a", "s004", 55, 57
    assert not reusing(earlier, sales, episodes)[1]


@settings(max_examples=10)
@given(
    change=st.sampled_from(["late sale", "hole", "cut", "episode", "no episode"]),
    day=st.sampled_from([5, 32, 37, 42, 47]),
    store=st.sampled_from(["s000", "s002", "s009"]),
)
def test_whatever_changes_an_estimate_has_it_fitted_again(earlier, change, day, store):
    sales, episodes = chain()
    cell = {"store": store, "product": "p002", "day": day}
    if change == "episode":
        episodes.loc[len(episodes)] = "p002", "s010", day, day
    elif change == "no episode":
        episodes = episodes.query("product != 'p002' or store != @store")
    else:
        variable, factor = {"late sale": ("quantity", 1.1), "hole": ("quantity", np.nan)}.get(
            change, ("price", 0.5)
        )
        sales[variable].loc[cell] *= factor
    refitted = reusing(earlier, sales, episodes)[1]
    assert {product for product, _ in refitted} <= {"p002"}


def test_donors_that_differ_are_noticed(earlier):
    assert len(reusing(earlier, *chain(), exclude="s020")[1]) == 8


def test_a_damaged_part_is_fitted_again(earlier, tmp_path):
    reusing(earlier, *chain(), out=(run := tmp_path / "run"))
    next(iter(sorted(run.glob("weights.parquet/*")))).write_bytes(b"damaged")
    assert ("p000", 34) in reusing(run, *chain())[1]


def test_what_cannot_be_reused_is_said(earlier, tmp_path, caplog):
    assert len(reusing(earlier, *chain(), level=0.9)[1]) == 8
    assert "level was 0.95 and is 0.9" in caplog.text
    assert len(reusing(tmp_path / "none yet", *chain())[1]) == 8
    assert "no run at" in caplog.text
    with pytest.raises(scdask.InputError, match="same folder"):
        reusing(earlier, *chain(), out=earlier)


def test_products_that_were_pooled_as_they_were_fitted_are_taken_over_whole(tmp_path, caplog):
    sales, episodes = chain()
    old = episodes.query("product != 'p000' and (product != 'p002' or end < 50)")
    scdask.placebo(sales, episodes=old, **OPTIONS, keep_series=2, out=tmp_path)
    refitted = reusing(tmp_path, sales, episodes, keep_series=2)[1]
    assert {product for product, _ in refitted} == {"p000", "p002"}
    fewer = old.query("product != 'p003' or store != 's003'")
    assert {p for p, _ in reusing(tmp_path, sales, fewer, keep_series=2)[1]} == {"p003"}

    assert len(reusing(tmp_path, sales, old, keep_series=2, pool="all")[1]) == 6
    assert "pool by product or neither" in caplog.text
    assert len(reusing(tmp_path, sales, old, keep_series=3)[1]) == 6


def test_short_series_are_taken_over_and_pooled_anew(tmp_path):
    sales, episodes = chain()
    options = {"keep_series": 2, "pool": "all"}
    scdask.placebo(sales, episodes=episodes.query("end < 50"), **OPTIONS | options, out=tmp_path)
    assert not reusing(tmp_path, sales, episodes, **options | {"pool": "unit"})[1]


def test_on_a_cluster(earlier, client):
    sales, episodes = chain()
    spread, here = (
        scdask.placebo(sales, episodes=episodes, **OPTIONS, reuse=earlier, client=place)
        for place in (client, None)
    )
    assert_same_tables(spread, here, ["summary", "series", "notes"])


def test_a_periods_hash_follows_its_values_and_their_stores():
    values, keys = np.array([[1.0, 2, 1, 1, 0], [2, 1, 2, np.nan, 2]]), unit_keys(["a", "b"])
    hashes = period_hashes(values, keys)
    assert len(np.unique(hashes, axis=0)) == 4
    wider = period_hashes(np.insert(values, 1, np.nan, axis=0), unit_keys(["a", "new", "b"]))
    np.testing.assert_array_equal(wider, hashes)


def test_promotions_take_over_the_products_without_a_new_offer(tmp_path):
    scdask.simulate(tmp_path, pricing="high-low", stores=10, products=16, days=200, format="zarr")
    sales = scdask.open_panel(tmp_path / "panel.zarr").load()
    options = {"products": tmp_path / "products.csv", "category": "category"}
    old = scdask.promotions(sales.isel(day=slice(197)), **options, out=tmp_path / "old")
    reused = scdask.promotions(sales, **options, reuse=tmp_path / "old", out=tmp_path / "new")
    fresh = scdask.promotions(sales, **options)

    same = ["product", "start", "end", "status", "units", "markdown"]
    pd.testing.assert_frame_equal(reused.campaigns[same], fresh.campaigns[same])
    ours, theirs, before = (
        r.campaigns.groupby("product")["baseline"].sum() for r in (reused, fresh, old)
    )
    is_kept = ours == before
    assert 3 <= is_kept.sum() <= 13
    np.testing.assert_allclose(ours[~is_kept], theirs[~is_kept])
    np.testing.assert_allclose(ours, theirs, rtol=0.03)
    np.testing.assert_allclose(reused.series["units"], fresh.series["units"])
    total, anew = reused.totals.iloc[0], fresh.totals.iloc[0]
    assert total["cumulative"] == pytest.approx(reused.campaigns["cumulative"].sum())
    widths = [row["cumulative_upper"] - row["cumulative_lower"] for row in (total, anew)]
    assert widths[0] == pytest.approx(widths[1], rel=0.25)

    sales["quantity"].loc[:, ours.index[is_kept][0], sales["day"][3]] += 1
    again = scdask.promotions(sales, **options, reuse=tmp_path / "new")
    assert "Took over 15 of 16 products" in again.notes["text"].str.cat()
