"""Planted promotions: what is found, what it is said to have earned, and what is withheld."""

import numpy as np
import pandas as pd
import pytest

import scdask
from tests.promotions.chains import WEEKS, chain, promote, seen_only_when_sold
from tests.samples import assert_same_tables


def estimated(result):
    return result.campaigns.query("status == 'ok'").reset_index(drop=True)


def holds(row, name, truth):
    return row[f"{name}_lower"] <= truth <= row[f"{name}_upper"]


def test_a_chain_wide_campaign_in_units_and_money():
    data = chain()
    untouched = promote(data, 0, (50, 52))
    result = scdask.promotions(data, margin=0.4)
    [row] = result.campaigns.to_dict("records")
    assert (row["start"], row["end"], row["n_stores"]) == (WEEKS[50], WEEKS[51], 20)
    assert (row["controls"], row["units"], row["discount"]) == ("products", 2 * untouched, 0.25)
    assert row["baseline"] == pytest.approx(untouched, rel=0.04)
    assert row["markdown"] == 0.5 * row["units"]
    assert row["extra_revenue"] == pytest.approx(1.5 * row["units"] - 2 * row["baseline"])
    assert row["extra_margin"] == pytest.approx(0.3 * row["units"] - 0.8 * row["baseline"])
    assert holds(row, "relative", 1)
    assert holds(row, "extra_margin", -0.2 * untouched)
    assert row["relative_upper"] - row["relative_lower"] < 0.25
    assert row["p_value"] < 0.002
    total = result.totals.iloc[0]
    assert (total["level"], total["markdown_covered"]) == ("all", 1)
    assert total["cumulative"] == pytest.approx(row["cumulative"])
    assert holds(total, "after", 0)
    assert total[["siblings", "net", "elasticity"]].isna().all()
    series = result.series.query("name == 'all'")
    assert (series["units"] - series["baseline"]).sum() == pytest.approx(row["cumulative"])


def test_the_controls_are_stores_then_products_then_history():
    data = chain()
    untouched = promote(data, 0, (30, 32), stores=slice(5))
    promote(data, 0, (60, 61))
    rows = scdask.promotions(data).campaigns
    assert rows[["controls", "n_stores"]].to_numpy().tolist() == [["stores", 5], ["products", 20]]
    assert holds(rows.iloc[0], "cumulative", untouched)
    alone = scdask.promotions(data.isel(product=[0])).campaigns
    assert alone["controls"].tolist() == ["stores", "history"]
    widths = [(each["relative_upper"] - each["relative_lower"])[1] for each in (rows, alone)]
    assert widths[1] > 3 * widths[0]


def test_promoted_sales_move_no_baseline():
    one, other = chain(), chain()
    for data, factor in ((one, 2), (other, 60)):
        promote(data, 0, (50, 52), factor=factor)
        promote(data, 1, (50, 53), factor=factor, stores=slice(8))
        data["quantity"][:, 0, 52] *= factor  # the week after is not clean either
    first, second = (scdask.promotions(data).campaigns["baseline"] for data in (one, other))
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_store_that_is_mostly_on_offer_keeps_its_high_price():
    data = chain()
    for start in range(4, 116, 8):
        promote(data, 0, (start, start + 5))
    total = scdask.promotions(data).totals.iloc[0]
    assert (total["n_campaigns"], total["discount"]) == (14, 0.25)
    assert total["relative"] == pytest.approx(1, abs=0.05)


def test_a_new_depth_or_a_feature_begins_a_new_campaign_and_one_may_still_run():
    data = chain().assign(feature=lambda data: 0 * data["price"])
    promote(data, 0, (115, 117))
    promote(data, 0, (117, 120), price=1.0)
    data["feature"][:, 0, 119] = 1
    result = scdask.promotions(data, promoted="feature")
    assert estimated(result)["start"].tolist() == list(WEEKS[[115, 117, 119]])
    assert result.notes.query("code == 'still_running'")["start"].tolist() == [WEEKS[119]]


def test_what_has_no_estimate_is_listed_with_its_markdown_and_reason():
    data = chain()
    promote(data, 0, (20, 22))
    promote(data, 0, (40, 41), stores=[3], factor=1)
    promote(data, 0, (60, 62), price=1.9, factor=1)
    promote(data, 0, (80, 83), stores=[4], factor=1)
    data["quantity"][4, 0, 83:] = np.nan  # a clearance
    result = scdask.promotions(data)
    rows = result.campaigns
    assert [status[:8] for status in rows["status"]] == ["ok", "isolated", "cuts und", "isolated"]
    assert rows["baseline"][1:].isna().all()
    markdown = ((2 - data["price"]) * data["quantity"]).sum().item()
    assert rows["markdown"].sum() == pytest.approx(markdown)
    assert result.totals["markdown_covered"][0] == pytest.approx(rows["markdown"][0] / markdown)


def test_a_calendar_gives_dates_and_stores_and_needs_no_prices():
    data = chain()
    untouched = promote(data, 0, (50, 52)), promote(data, 1, (70, 71), stores=slice(2))
    promote(data, 2, (90, 91))
    calendar = pd.DataFrame({"product": ["p0", "p1", "p1"], "store": [None, "s00", "s01"]})
    calendar = calendar.assign(start=WEEKS[[50, 70, 70]], end=WEEKS[[51, 70, 70]])
    rows = scdask.promotions(data, calendar=calendar).campaigns
    assert rows["status"].tolist() == ["ok", "ok", "offers that are not in the calendar"]
    np.testing.assert_allclose(rows["baseline"][:2], untouched, rtol=0.1)
    bare = scdask.promotions(data.drop_vars("price"), calendar=calendar[:1].drop(columns="store"))
    assert bare.campaigns["n_stores"].tolist() == [20]
    assert bare.totals[["markdown_covered", "extra_revenue"]].isna().all(axis=None)
    assert "unchecked_controls" in set(bare.notes["code"])


def test_dips_cannibalisation_and_elasticity_are_recovered():
    data, rng = chain(n_products=8), np.random.default_rng(1)
    quantity, dip, taken = data["quantity"].values, 0, 0
    for start in np.arange(5, 110, 7) + rng.integers(0, 4, 15):
        share = rng.uniform(0.6, 0.85)
        extra = promote(data, 0, (start, start + 1), price=2 * share, factor=share**-2) * (
            share**-2 - 1
        )
        quantity[:, 0, start + 1] *= 1 - 0.2 * extra / quantity[:, 0, start + 1].sum()
        quantity[:, 1:4, start] *= 1 - 0.3 * extra / quantity[:, 1:4, start].sum()
        dip, taken = dip - 0.2 * extra, taken - 0.3 * extra
    products = pd.DataFrame({"id": data["product"], "kind": list("aaaabbbb")})
    total = scdask.promotions(data, products=products, category="kind").totals.iloc[0]
    for name, truth in (("after", dip), ("siblings", taken), ("elasticity", -2)):
        assert total[name] == pytest.approx(truth, rel=0.15)
        assert holds(total, name, truth)
    assert total["net"] == pytest.approx(total[["cumulative", "after", "siblings"]].sum())


def test_intervals_cover_at_their_level_where_nothing_happened():
    data, rng = chain(n_products=30, sales=20), np.random.default_rng(0)
    for product in range(30):
        for start in np.arange(5, 110, 11) + rng.integers(0, 5, 10):
            stores = slice(rng.choice([6, 20]))
            promote(data, product, (start, start + rng.integers(1, 4)), factor=1, stores=stores)
    result = scdask.promotions(data, level=0.9)
    for _, rows in estimated(result).groupby("controls"):
        assert 0.04 < (rows["p_value"] <= 0.1).mean() < 0.17
        assert (
            (rows["p_value"] <= 0.1) == (rows["cumulative_lower"] * rows["cumulative_upper"] > 0)
        ).all()
    assert holds(result.totals.iloc[0], "cumulative", 0)


@pytest.mark.parametrize(("n_stores", "weeks"), [(80, 1), (25, 6)])
def test_slow_sellers_get_no_lift_from_being_seen_only_when_they_sell(n_stores, weeks):
    data = chain(80, 10, sales=0.3)
    for product in range(10):
        for start in range(10 + product, 105, 15):
            promote(data, product, (start, start + weeks), factor=1, stores=slice(n_stores))
    total = scdask.promotions(seen_only_when_sold(data)).totals.iloc[0]
    assert total["markdown_covered"] > 0.8
    assert abs(total["relative"]) < 0.08


def test_stray_cuts_of_slow_sellers_are_withheld_and_are_no_episodes():
    data = chain(80, sales=0.3)
    data["price"].values[np.random.default_rng(0).random(data["price"].shape) < 0.05] = 1.5
    data = seen_only_when_sold(data)
    result = scdask.promotions(data)
    assert estimated(result).empty
    assert "no_estimates" in set(result.notes["code"])
    assert "No campaign has an estimate" in result._repr_html_()
    assert len(scdask.find_episodes(data)) < 0.01 * (data["price"] == 1.5).sum()


def test_names_order_and_the_unit_of_measure_change_nothing():
    data = chain()
    promote(data, 0, (50, 52))
    promote(data, 1, (30, 33), stores=slice(6))
    result = scdask.promotions(data)
    shuffled = data.isel(
        store=np.random.default_rng(0).permutation(20), product=slice(None, None, -1)
    )
    assert_same_tables(scdask.promotions(shuffled), result, ["campaigns", "totals"])
    tonnes = scdask.promotions(data.assign(quantity=data["quantity"] / 1000)).campaigns
    columns = ["relative", "relative_lower", "p_value"]
    np.testing.assert_allclose(tonnes[columns], result.campaigns[columns], rtol=1e-5)
    only = scdask.promotions(data, only="p0").campaigns
    assert only["baseline"].tolist() == result.campaigns["baseline"][:1].tolist()


def test_hard_products_get_a_reason_and_spoil_nothing():
    data = chain()
    for product in range(6):
        promote(data, product, (50, 52))
    quantity = data["quantity"].values
    quantity[:, 1] = np.nan
    quantity[:, 2, :48] = quantity[:, 2, 55:] = np.nan
    quantity[:, 3], quantity[:, 3, 50:52] = 0, 5
    quantity[:, 4], quantity[:, 4, 50:52] = 7, 14
    quantity[0, 5, :50] = quantity[0, 5, 52:] = np.nan
    quantity[1, 5, 10] = -500
    rows = scdask.promotions(data).campaigns
    assert rows.groupby("product")["status"].agg(list).to_dict() == {
        "p0": ["ok"],
        "p2": ["the product has too few clean periods with sales"],
        "p3": ["the product has too few clean periods with sales"],
        "p4": ["ok"],
        "p5": ["ok", "these stores have no clean period"],
    }
    sound = rows.query("status == 'ok'")
    assert (sound["relative_lower"] < 1 + 1e-6).all()
    assert (sound["relative_upper"] > 1 - 1e-6).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda data: data.drop_vars("price"), {}, "no prices"),
        (lambda data: data.assign(price=0 * data["price"] + 2), {}, "No promotion was found"),
        (None, {"margin": 30}, "margin= must be between 0 and 1"),
        (None, {"promoted": "feat"}, "no variable 'feat'"),
        (None, {"category": "kind"}, "no variable 'kind'"),
        (None, {"products": pd.DataFrame({"name": ["Tea"], "id": ["p0"]})}, "Put the ids first"),
        (
            None,
            {"calendar": pd.DataFrame({"start": WEEKS[:1], "end": WEEKS[:1]})},
            "name no product",
        ),
        (None, {"outcome": "revenue"}, "studied in units"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_folder(change, options, message, tmp_path):
    data = chain()
    promote(data, 0, (50, 52))
    with pytest.raises(scdask.InputError, match=message):
        scdask.promotions(change(data) if change else data, **options, out=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_names_may_be_in_the_encoding_that_is_given(tmp_path):
    data, path = chain(), tmp_path / "products.csv"
    promote(data, 0, (50, 52))
    path.write_text("id,name\np0,Чай чёрный\n", encoding="cp1251")
    assert "Чай чёрный" in repr(scdask.promotions(data, products=path, encoding="cp1251"))


def test_other_stores_that_sold_nothing_give_no_baseline_of_zero():
    data = chain()
    promote(data, 0, (50, 51), stores=slice(5))
    data["quantity"][5:, 0, 50] = 0
    [row] = scdask.promotions(data).campaigns.itertuples()
    assert row.controls == "products"
    assert row.baseline > 0


def test_campaigns_that_are_hard_to_believe_carry_their_doubts():
    data = chain()
    promote(data, 0, (0, 2))
    promote(data, 1, (60, 62))
    data["quantity"][:, 1, 62:] = np.nan
    promote(data, 2, (40, 60))
    data["quantity"][:, 3, 70:90] *= 0.01
    promote(data, 3, (79, 80), factor=100)
    rows = scdask.promotions(data.assign(regular_price=0 * data["price"] + 2)).campaigns
    assert rows["flags"].tolist() == ["no_clean_past", "clearance", "lasting_offer", "low_baseline"]


def test_an_interval_widens_where_the_controls_are_promoted_too():
    data = chain()
    promote(data, 0, (30, 31))
    for product in range(6):
        promote(data, product, (60, 61))
    rows = scdask.promotions(data, only="p0").campaigns
    alone, together = np.log((1 + rows["relative_upper"]) / (1 + rows["relative_lower"]))
    assert together == pytest.approx(2 * 1.96 * 0.15, rel=0.25)
    assert alone < together / 3
