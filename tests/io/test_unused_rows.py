"""Flags, censored values, and faults in rows that a study does not use."""

import pandas as pd
import pytest

import scdask
from scdask import InputError
from scdask.io.tables import read_table
from tests.io.shops import EFFECT, VALUES, YEARS, effect, effect_with, long_rows, notes, study
from tests.panel.samples import saved

CLEAN = long_rows().assign(product="tea").to_csv(index=False)
FAULTS = {
    "duplicate": "{unit},2010,1,{product}\n{unit},2010,2,{product}\n",
    "text": "{unit},2010,closed,{product}\n",
    "censored": "{unit},2010,<5,{product}\n",
    "bad time": "{unit},2010-13-45,1,{product}\n",
    "far time": "{unit},20100,1,{product}\n",
    "no time": "{unit},,1,{product}\n{unit},2010,1,{product}\n",
}


def with_fault(folder, fault, unit="XX", product="tea"):
    return saved(folder, CLEAN + FAULTS[fault].format(unit=unit, product=product))


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    ("owner", "options"),
    [
        ({"unit": "BE", "product": "milk"}, {"only": "tea"}),
        ({}, {"exclude": "xx"}),
        ({}, {"donor": ["BE", "CI", "KR", "ZM"]}),
    ],
    ids=["only", "exclude", "donor"],
)
def test_a_fault_blocks_only_a_study_that_uses_its_rows(tmp_path, fault, owner, options):
    path = with_fault(tmp_path, fault, **owner)
    result = study(path, **options)
    assert result.summary["effect"].item() == pytest.approx(EFFECT)
    assert "does not use these rows" in notes(result, "unused_rows")
    with pytest.raises(InputError):
        study(path)


@pytest.mark.parametrize(
    ("row", "options"),
    [("BE,2010,1,milk, skimmed", {"only": "tea"}), ("XX,2010", {"exclude": "XX"})],
)
def test_an_uneven_row_of_another_product_or_an_excluded_unit_is_ignored(tmp_path, row, options):
    result = study(saved(tmp_path, CLEAN.replace("BE,2008", f"{row}\nBE,2008")), **options)
    assert result.summary["effect"].item() == pytest.approx(EFFECT)
    assert "1 row with too many or too few fields" in notes(result, "unused_rows")


@pytest.mark.parametrize(
    "row", ["BE,2010,1,234,tea", "BE,2010,1", "BE,2010,1,te,a", "AT,2010,1,5,tea", "tea,2010,1"]
)
def test_an_uneven_row_is_refused_if_it_may_be_used(tmp_path, row):
    path = saved(tmp_path, CLEAN.replace("BE,2008", f"{row}\nBE,2008"))
    with pytest.raises(InputError, match=r"line 14: .* fields, but the header has 4"):
        study(path, only="tea", exclude="AT")


def test_a_unit_that_is_treated_in_any_way_takes_part(tmp_path):
    frame = long_rows().astype({"quantity": object})
    frame["on"] = frame["store"].isin(["AT", "BE"]) & (frame["day"] >= 2017)
    episodes = pd.DataFrame({"store": ["AT", "BE"], "start": 2017, "end": 2019})
    expected = [effect_with([2, 3], treated=unit) for unit in (0, 1)]
    for way in (
        {"treatment": "on"},
        {"episodes": episodes},
        {"treated": ["AT", "BE"], "start": 2017},
    ):
        options = {"method": "did", "donor": ["CI", "KR"], **way}
        spare = frame.replace(VALUES[4, 3], "shut")
        assert scdask.placebo(spare, **options).summary["effect"].tolist() == pytest.approx(
            expected
        )
        with pytest.raises(InputError, match=r"row 15: 'late' .* unknown\.$"):
            scdask.placebo(spare.replace(VALUES[1, 3], "late"), **options)


def test_the_bad_prices_of_another_product_leave_the_rule_on_prices_in_force():
    frame = long_rows().assign(product="tea", price="2")
    frame.loc[(frame["store"] == "BE") & (frame["day"] >= 2017), "price"] = "1"
    frame = pd.concat([frame, long_rows().assign(product="milk", price="free")])
    episodes = pd.DataFrame({"store": ["AT"], "start": 2017, "end": 2019})
    found = effect(frame, only="tea", episodes=episodes, treated=None, start=None)
    assert found == pytest.approx(effect_with([2, 3, 4]))


def test_power_ignores_the_same_rows_and_promotions_use_all_products(tmp_path):
    options = {"length": 2, "method": "did", "level": 0.7, "history": 4, "only": "tea"}
    clean = scdask.power(saved(tmp_path, CLEAN), **options).summary
    path = with_fault(tmp_path, "duplicate", "BE", "milk")
    assert scdask.power(path, **options).summary.equals(clean)
    with pytest.raises(InputError, match="repeated keys"):
        scdask.promotions(path, only="tea")


@pytest.mark.parametrize("exclude", [None, "Total"])
@pytest.mark.parametrize(
    "footer",
    [
        "Total,,1234,\n",
        "Total,Total,1234,all\n",
        "Total,1234\n",
        "Total,,1,\n,,2,\n\nSource: tills\n",
    ],
)
def test_a_footer_is_skipped_and_noted(tmp_path, footer, exclude):
    result = study(saved(tmp_path, CLEAN + footer), exclude=exclude)
    assert result.summary["effect"].item() == pytest.approx(EFFECT)
    assert "from 'Total' on" in notes(result, "unused_rows")


@pytest.mark.parametrize("last", ["ZM,,12,tea", "ZM,20", "Z", "ZM", ",2019,12,tea"])
def test_a_last_row_of_data_is_no_footer(tmp_path, last):
    with pytest.raises(InputError, match="line 62"):
        study(saved(tmp_path, CLEAN + last))


def test_other_shapes_ignore_the_same_faults():
    wide = pd.DataFrame(VALUES.T, YEARS, ["AT", "BE", "CI", "KR", "ZM"]).astype(object)
    wide.loc[2010, "ZM"], wide["KR"] = "<1", "<1"
    footed = pd.concat([wide, pd.DataFrame(1, ["Total"], wide.columns)])
    for frame, shape in ((footed, {"wide": True}), (wide.T, {"units_in_rows": True})):
        with pytest.raises(InputError, match=r"is censored.* leave out 'KR', 'ZM' with exclude"):
            study(frame, **shape)
        assert effect(frame, exclude=["KR", "ZM"], **shape) == pytest.approx(effect_with([1, 2]))


@pytest.mark.parametrize("bound", ["<1", "> 99", "≤0.5", "<=5", "100+", "<1 e"])
def test_a_censored_value_of_a_treated_unit_needs_an_estimate(bound):
    with pytest.raises(InputError, match=r"row 2: .* is censored.* your estimate.* missing\.$"):
        study(long_rows().replace(VALUES[0, 2], bound))


def numbers(*cells):
    table = read_table(pd.DataFrame({"x": cells}))
    return table.numbers("x").tolist(), [note.text for note in table.notes]


def test_flags_are_dropped_and_counted():
    flagged = ["110 b", "110 b", "110\xa0bep", "110 p@N", "110 E", "110(p)", "110 [r]", "110*"]
    values, (note,) = numbers(*flagged, "1,110.5 e", "7")
    assert values == [110] * 8 + [1110.5, 7]
    assert "beside 9 values in column 'x': 'b' (2)" in note
    values, (note,) = numbers(": c", ": @C", ":z", "[x]", "(D)", ":", "...", "No data", "7")
    assert pd.isna(values[:-1]).all()
    assert "beside 5 values" in note
    assert numbers("1e3", "1E3 ", "(12)", "1 000") == ([1000, 1000, -12, 1000], [])


@pytest.mark.parametrize(
    "text",
    [
        "12 k",
        "5 kg",
        "3 m",
        "3 M",
        "2 B",
        "2b",
        "2 bn",
        "4 cr",
        "9 usd",
        "9 eur",
        "1e",
        "1 e3",
        "b",
    ],
)
def test_a_multiplier_or_a_unit_is_no_flag(text):
    with pytest.raises(InputError, match=f"row 1: '{text}' .* is not a number"):
        numbers("110 b", text)


def test_flags_reach_the_notes_of_a_study_and_the_log_of_an_ingest(tmp_path, caplog):
    path = saved(tmp_path, CLEAN.replace(f"{VALUES[1, 3]},", f"{VALUES[1, 3]} b,", 1))
    result = study(path)
    assert result.summary["effect"].item() == pytest.approx(EFFECT)
    assert "beside 1 value" in notes(result, "value_flags")
    caplog.clear()
    columns = {name: name for name in ("store", "product", "quantity")}
    scdask.ingest(path, tmp_path / "panel.zarr", time="day", **columns)
    assert "beside 1 value" in caplog.text
    assert effect(tmp_path / "panel.zarr") == pytest.approx(EFFECT, rel=1e-5)
