import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import scdask
from scdask.engine import plan
from tests.samples import assert_same_tables, factor_array, long_frame

TABLES = ("summary", "curves", "windows")
QUICK = {"length": 4, "windows": 3, "method": "adh", "level": 0.9}
ALWAYS = pd.DataFrame({"store": ["s000"], "start": 0, "end": 59})
TESTED = ["n_pre", "n_post", "n_placebos", "observed", "effect", "p_value", "lower", "upper"]


@pytest.fixture
def sales():
    return factor_array(30, 60)


def assert_as_placebo(row, sales, columns, **options):
    window = {"treated": row["unit"], "start": row["start"], "end": row["end"]}
    real = scdask.placebo(sales, **window, method=row["method"], level=0.9, **options).summary
    assert row[columns].tolist() == pytest.approx(real.loc[0, columns].tolist())


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_power_at_zero_lift_is_the_false_alarm_rate(sales, alternative):
    result = scdask.power(sales, **QUICK, lift=0, alternative=alternative)
    assert (result.windows["p_value"] <= 0.1).mean() == pytest.approx(3 / 30)
    assert result.curves["power"].tolist() == pytest.approx([3 / 30] * 30)
    assert result.curves["detected"].mean() == pytest.approx(3 / 30)
    assert result.summary["false_alarms"].sum() == 3 * 3


def test_a_candidate_that_is_no_donor_has_one_more_placebo(sales):
    result = scdask.power(sales, **QUICK, lift=0, exclude=["s000", "s001"], candidate="s000")
    assert result.curves["power"].item() == pytest.approx(2 / 29)
    assert_as_placebo(result.windows.iloc[0], sales, TESTED, exclude="s001")


def test_predicted_power_is_the_detection_rate_on_a_simulated_chain(tmp_path):
    scdask.simulate(
        tmp_path, stores=50, products=60, days=120, campaigns=0, daily_sales=20, format="zarr"
    )
    sales = scdask.open_panel(tmp_path / "panel.zarr")["quantity"].load()
    days, stores = sales["day"].values, sales["store"].values[::5].tolist()
    options = {"method": "adh", "level": 0.9}
    past = {"end": days[-8], "length": 7, "windows": 4, "history": 80}
    predicted = scdask.power(sales, **past, lift=[0, 0.15, 0.4], **options).curves
    predicted = predicted[predicted["unit"].isin(stores)].groupby("lift")["power"].mean()
    assert predicted.is_monotonic_increasing
    assert predicted[0.4] > 0.5

    for lift, power in predicted.items():
        lifted = sales * (1 + lift * (sales["store"].isin(stores) & (sales["day"] >= days[-7])))
        tests = scdask.placebo(
            lifted.rename("quantity"),
            treated=stores,
            start=days[-7],
            fit_start=days[-87],
            **options,
        ).summary.dropna(subset="p_value")
        assert (tests["p_value"] <= 0.1).mean() == pytest.approx(power, abs=0.06)


def test_the_ranking_and_the_power_hold_in_later_windows_of_rossmann(public_data):
    rows = pd.read_csv(public_data / "rossmann_daily.csv.gz", usecols=["Store", "Date", "Sales"])
    rows = rows[rows["Store"] <= 150].set_axis(["store", "day", "quantity"], axis=1)
    options = {"history": 200, "lift": 0.1, "method": "adh", "level": 0.9}
    before = scdask.power(rows, end="2015-02-28", **options).curves.set_index("unit")["power"]
    after = scdask.power(rows, **options).curves.set_index("unit")["detected"]
    both = pd.concat([before, after], axis=1, join="inner")
    best, worst = both.iloc[:30].mean(), both.iloc[-30:].mean()
    assert both["detected"].mean() == pytest.approx(both["power"].mean(), abs=0.1)
    assert best["detected"] > worst["detected"] + 0.2


@pytest.mark.parametrize("method", ["lasso", "sdid"])
def test_a_shared_fit_is_the_fit_of_a_real_test(sales, method):
    windows = scdask.power(sales, **QUICK | {"method": method}, history=40).windows
    assert windows["start"].unique().tolist() == [48, 52, 56]
    columns = ["n_pre", "n_placebos", "observed", "effect", "pre_rmspe"]
    assert_as_placebo(windows.iloc[4], sales, columns, fit_start=12)


def test_quiet_units_rank_first_and_drifting_ones_last(sales):
    sales[3] = sales[4:].mean("store") + np.random.default_rng(0).normal(0, 0.1, 60)
    sales[5] = sales[6:].mean("store") + np.maximum(np.arange(60) - 47, 0) ** 2 / 8
    summary = scdask.power(sales, **QUICK).summary
    assert summary["rank"].tolist() == list(range(1, 31))
    assert summary["unit"].iloc[[0, -1]].tolist() == ["s003", "s005"]
    assert "more false alarms" in summary["warnings"].iloc[-1]
    assert summary["detectable_lift"][summary["warnings"] == ""].is_monotonic_increasing


def test_longer_tests_detect_less_and_each_contest_is_ranked_alone():
    sales = factor_array(20, 120, n_products=2)
    summary = scdask.power(sales, length=[8, 1], method=["did", "adh"], windows=4).summary
    contests = summary.groupby(["product", "method", "length"])
    assert contests["rank"].max().tolist() == [20] * 8
    lifts = contests["detectable_lift"].median().unstack()
    assert (lifts[8] < lifts[1]).all()


def test_past_promotions_are_kept_out(sales):
    rows = long_frame(sales)
    rows["promoted"] = ((rows["store"] == "s002") & (rows["day"] >= 57)).astype(int)
    plain = scdask.power(rows, **QUICK, treatment="promoted")
    rows["quantity"] *= 1 + rows["promoted"]
    episodes = pd.DataFrame({"store": ["s002"], "start": [57], "end": [59]})
    assert_same_tables(plain, scdask.power(rows, **QUICK, episodes=episodes), TABLES)
    own = plain.summary.set_index("unit").loc["s002"]
    assert own["n_windows"] == 2
    assert "some windows are left out: treated in the window" in own["warnings"]
    assert plain.windows.groupby("start")["n_placebos"].max().tolist() == [29, 29, 28]


def test_a_product_may_have_no_promotions():
    rows = long_frame(factor_array(12, 40, n_products=2)).assign(promoted=0)
    episodes = pd.DataFrame({"product": ["p001"], "store": "s002", "start": 30, "end": 39})
    plain = scdask.power(rows, **QUICK, only="p000")
    for promotions in ({"treatment": "promoted"}, {"episodes": episodes}):
        assert_same_tables(plain, scdask.power(rows, **QUICK, only="p000", **promotions), TABLES)


def test_a_gappy_unit_is_fitted_on_its_own_periods_once_it_is_named(sales):
    sales[7, :30] = np.nan
    last = scdask.power(sales, **QUICK).summary.iloc[-1]
    assert last["unit"] == "s007"
    assert pd.isna(last["rank"])
    assert "--candidate" in last["status"]
    named = scdask.power(sales, **QUICK, candidate=["s001", "s007"])
    assert_as_placebo(named.windows.iloc[-1], sales, TESTED)


def test_groups_and_a_sample_of_placebos_hold_for_every_candidate(sales):
    groups = {unit: at // 3 for at, unit in enumerate(sales["store"].values)}
    windows = scdask.power(sales, **QUICK, groups=groups, exclude="s000").windows
    assert_as_placebo(windows.iloc[0], sales, TESTED, groups=groups)
    assert_as_placebo(windows.iloc[-1], sales, ["effect"], groups=groups, exclude="s000")
    sampled = scdask.power(sales, **QUICK, max_placebos=20).windows
    assert set(sampled["n_placebos"]) == {19, 20}
    assert sampled["effect"].tolist() == pytest.approx(
        scdask.power(sales, **QUICK).windows["effect"]
    )


def test_too_few_placebos_detect_nothing():
    result = scdask.power(factor_array(8, 40), method="did")
    assert np.isinf(result.summary["detectable_lift"]).all()
    assert (result.curves["power"] == 0).all()
    assert "too few placebos" in repr(result)


def test_scale_and_order_change_nothing(sales):
    one, other = (scdask.power(data, **QUICK) for data in (sales, 1e9 * sales[::-1]))
    assert_same_tables(one, other, ["curves"])


def test_a_cluster_and_blocks_change_nothing(sales, client, monkeypatch):
    options = QUICK | {"method": ["adh", "did"], "exclude": "s004"}
    whole = scdask.power(sales, **options)
    monkeypatch.setattr(plan, "_TASK_SECONDS", 1e-5)
    monkeypatch.setattr(plan, "_SETUPS_PER_BLOCK", 1)
    assert_same_tables(whole, scdask.power(sales, **options, client=client), TABLES)


def test_the_plot_draws_the_best_curves(sales):
    result = scdask.power(sales, **QUICK)
    labels = result.plot(ax=Figure().add_subplot()).get_legend_handles_labels()[1]
    assert labels == result.summary["unit"].iloc[:6].tolist()
    chosen = result.plot(ax=Figure().add_subplot(), unit="s009", length=4)
    assert chosen.get_legend_handles_labels()[1] == ["s009"]
    with pytest.raises(scdask.InputError, match="s099"):
        result.plot(unit="s099")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"length": 0}, "length= must be a whole number"),
        ({"length": 31}, "shorter length="),
        ({"history": 57}, "needs 61 periods"),
        ({"history": 1}, "needs 2 fitted periods"),
        ({"windows": 2.5}, "windows= must be"),
        ({"target": 80}, "target= must be between"),
        ({"target": 0.1}, "false-alarm rate"),
        ({"lift": "much"}, "lift= takes a share"),
        ({"lift": np.nan}, "lift= takes a share"),
        ({"lift": 0.1, "alternative": "less"}, "cannot find a rise"),
        ({"candidate": "s0001"}, "candidate: "),
        ({"fit_start": 30, "end": 20}, "No period lies"),
        ({"treatment": "a", "episodes": "b"}, "one way"),
        ({"candidate": "s000", "episodes": ALWAYS}, "No candidate could be tried"),
        ({"out": "power.xlsx"}, "out= cannot write"),
    ],
)
def test_bad_requests_are_refused(sales, options, message):
    with pytest.raises(scdask.InputError, match=message):
        scdask.power(sales, **QUICK | options)
