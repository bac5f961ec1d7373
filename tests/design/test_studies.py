import numpy as np
import pandas as pd
import pytest
import xarray as xr

import scdask
from tests.samples import factor_array, long_frame


def flagged(**spans):
    array = factor_array()
    flag = xr.zeros_like(array)
    for store, days in spans.items():
        flag.loc[store, list(days)] = 1
    return xr.Dataset({"quantity": array, "promo": flag})


def episodes(*rows):
    return pd.DataFrame(rows, columns=["store", "start", "end"])


def donors_of(result, unit):
    return set(result.select(unit=unit).placebos["placebo"])


def test_each_run_of_ones_after_a_zero_is_a_study(caplog):
    data = flagged(s000=[20, 21, 30], s001=range(21, 40), s002=range(25))
    result = scdask.placebo(data.to_dataframe().reset_index(), treatment="promo", method="did")
    studies = result.summary[["unit", "start", "end", "n_donors"]].to_numpy().tolist()
    assert studies == [["s000", 20, 21, 9], ["s001", 21, 39, 9], ["s000", 30, 30, 10]]
    assert "1 earlier episode of its own" in result.summary["warnings"][2]
    assert "no earlier 0 (s002)" in caplog.text


def test_an_absent_row_does_not_end_a_run():
    table = flagged(s000=range(30, 40)).to_dataframe().drop(("s000", 33)).reset_index()
    [row] = scdask.placebo(table, treatment="promo", method="did").summary.itertuples()
    assert (row.start, row.end, row.n_post) == (30, 39, 9)


def test_a_column_that_is_never_one():
    with pytest.raises(scdask.InputError, match="never 1"):
        scdask.placebo(flagged(), treatment="promo")


def test_overlapping_episodes_bar_each_other_and_others_do_not():
    table = episodes(("s000", 30, 33), ("s001", 33, 35), ("s002", 10, 12))
    result = scdask.placebo(factor_array(), episodes=table, method="did")
    assert {"s001", "s002"} & donors_of(result, "s000") == {"s002"}
    assert "1 episode of donors" in result.select(unit="s000").summary["warnings"][0]
    assert result.select(unit="s000").series["time"].tolist() == list(range(40))


def test_skip_earlier_leaves_out_the_units_own_episodes():
    table = episodes(("s000", 10, 12), ("s000", 30, 33))
    for skip, n_pre in ((False, 30), (True, 27)):
        result = scdask.placebo(factor_array(), episodes=table, method="did", skip_earlier=skip)
        assert result.summary["n_pre"].tolist() == [10, n_pre]


def test_a_donor_keeps_its_regular_price():
    array = factor_array()
    price = xr.full_like(array, 2.0)
    price.loc["s000", 30:33], price.loc["s001", 33], price.loc["s002", 31] = 1.5, 1.9, 1.98
    data = xr.Dataset({"quantity": array, "price": price})
    result = scdask.placebo(data, episodes=episodes(("s000", 30, 33)), method="did")
    assert {"s001", "s002"} & donors_of(result, "s000") == {"s002"}
    assert result.summary["discount"][0] == pytest.approx(0.25)


def test_episodes_beyond_the_data_and_repeats_are_reported(caplog):
    table = episodes(("s000", 30, 50), ("s000", 30, 50), ("not open yet", 60, 70), ("s002", -5, 3))
    summary = scdask.placebo(factor_array(), episodes=table, method="did").summary
    assert summary[["unit", "end"]].to_numpy().tolist() == [["s002", 3], ["s000", 39]]
    assert (summary["status"] == "ok").tolist() == [False, True]
    for phrase in ("no period in the data", "going on after", "repeating an earlier row"):
        assert phrase in caplog.text


def test_an_unknown_store_in_the_episodes():
    with pytest.raises(scdask.InputError, match="s00l"):
        scdask.placebo(factor_array(), episodes=episodes(("s00l", 30, 33)))


def test_every_product_is_studied_unless_some_are_chosen():
    array, options = factor_array(n_products=3), {"treated": "s000", "start": 30, "method": "did"}
    every = scdask.placebo(array, **options).summary
    one = scdask.placebo(long_frame(array), only="p001", **options).summary
    assert every["product"].tolist() == ["p000", "p001", "p002"]
    assert one["effect"].tolist() == [every["effect"][1]]


def test_periods_between_fit_and_treatment_are_predicted_but_not_scored():
    array = factor_array()
    result = scdask.placebo(array, treated="s000", start=30, fit_start=5, fit_end=19, method="did")
    gap = array.values[0] - array.values[1:].mean(axis=0)
    assert result.summary["effect"][0] == pytest.approx(gap[30:].mean() - gap[5:20].mean())
    assert result.series["time"].tolist() == list(range(5, 40))


def test_donor_and_exclude():
    result = scdask.placebo(
        factor_array(), treated="s000", start=30, donor=["s001", "s002", " S003"], exclude="s002"
    )
    assert donors_of(result, "s000") == {"s001", "s003"}


@pytest.mark.parametrize("form", ["mapping", "column", "coordinate", "file"])
def test_groups_stay_out_of_each_others_pools(form, tmp_path):
    array, options = factor_array(), {"start": 30, "method": "adh"}
    towns = {store: f"town {index // 3}" for index, store in enumerate(array.store.values[:9])}
    labels = [towns.get(store, "") for store in array.store.values]
    source, groups = array, towns
    if form == "column":
        source, groups = long_frame(array).assign(town=lambda t: t["store"].map(towns)), "town"
    elif form == "coordinate":
        source, groups = array.assign_coords(town=("store", labels)), "town"
    elif form == "file":
        groups = tmp_path / "towns.csv"
        pd.Series(towns, name="town").rename_axis("store").to_csv(groups)
    result = scdask.placebo(source, treated="s000", groups=groups, **options)
    placebos = result.placebos.set_index("placebo")["effect"]
    assert placebos.index.tolist() == array.store.values[3:].tolist()
    for unit, mates in (("s004", ["s003", "s005"]), ("s010", [])):
        direct = scdask.placebo(array[3:], treated=unit, exclude=mates, **options)
        assert placebos[unit] == pytest.approx(direct.summary["effect"][0])


def test_max_placebos_is_a_seeded_sample_that_ignores_names():
    array = factor_array(40)

    def effects(source, seed):
        options = {"start": 30, "method": "did", "max_placebos": 7, "seed": seed}
        result = scdask.placebo(source, treated=source.store.values[0], **options)
        assert result.summary[["n_donors", "n_placebos"]].to_numpy().tolist() == [[39, 7]]
        return np.sort(result.placebos["effect"])

    renamed = array.assign_coords(store=array.store.values[::-1])
    np.testing.assert_allclose(effects(array, 1), effects(renamed, 1))
    assert not np.allclose(effects(array, 1), effects(array, 2))


def test_max_donors_screens_inside_each_placebo():
    array, options = factor_array(30), {"start": 30, "method": "adh"}
    result = scdask.placebo(array, treated="s000", max_donors=4, **options)
    assert result.summary[["n_donors", "n_placebos"]].to_numpy().tolist() == [[4, 29]]
    correlations = array[1:, :30].to_pandas().T.corr()
    for unit, effect in result.placebos.set_index("placebo")["effect"][::7].items():
        best = correlations[unit].drop(unit).nlargest(4).index
        direct = scdask.placebo(array, treated=unit, donor=best, **options)
        assert effect == pytest.approx(direct.summary["effect"][0])
