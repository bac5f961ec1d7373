"""Tables with a row per unit and a column per period, as statistical offices publish them."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import scdask
from scdask import InputError
from scdask.panel.model import Roles
from scdask.panel.sources import open_source
from tests.io.shops import (
    CODES,
    EFFECT,
    NAMES,
    START,
    VALUES,
    YEARS,
    command,
    effect,
    effect_with,
    long_rows,
    notes,
    study,
)
from tests.io.test_saved_files import workbook
from tests.panel.samples import saved

UNITS = list(zip(NAMES, CODES, VALUES.tolist(), strict=True))
PLAIN = pd.DataFrame(VALUES, pd.Index(CODES, name="store"), YEARS).reset_index()


def text(rows, **dialect):
    buffer = io.StringIO()
    csv.writer(buffer, **dialect).writerows(rows)
    return buffer.getvalue()


def databank(padding=15):
    header = ["Series Name", "Series Code", "Country Name", "Country Code"]
    rows = [[*header, *(f"{year} [YR{year}]" for year in YEARS)]]
    rows += [["GDP, real", "NY.GDP", name, code, *values] for name, code, values in UNITS]
    rows += [["People", "SP.POP", name, code, "..", *range(11)] for name, code, _ in UNITS]
    rows += [["People", "SP.POP", "Zimbabwe", "ZW", *[".."] * 12], [""] * 16, [""] * 16]
    remarks = ["Data from database: World Development Indicators", "Last Updated: 06/28/2024"]
    return text(rows + [[remark, *[""] * padding] for remark in remarks])


def world_bank_bulk():
    rows = [["Data Source", "World Development Indicators"], [], ["Last Updated", "2024-06-28"], []]
    rows += [["Country Name", "Country Code", "Indicator Name", "Indicator Code", 2007, *YEARS]]
    rows += [[name, code, "GDP", "NY.GDP", "", *values] for name, code, values in UNITS]
    return text(rows, quoting=csv.QUOTE_ALL, lineterminator=",\r\n").encode("utf-8-sig")


def eurostat_tsv(sexes="T"):
    rows = [["freq,unit,sex,geo\\TIME_PERIOD", *(f"{year} " for year in [2007, *YEARS])]]
    for sex in sexes:
        for _, code, values in UNITS:
            *early, last = (f"{value if sex == 'T' else 1} " for value in values)
            rows.append([f"A,EUR,{sex},{code}", ": c", *early, f"{last}p"])
    return text(rows, delimiter="\t")


def eurostat_sheet(with_codes):
    def flagged(values, flag=None):
        return [cell for value in values for cell in (value, flag)]

    labels = ["GEO (Codes)", "GEO (Labels)"][1 - with_codes :]
    rows = [
        ["Data extracted on 03/05/2024"],
        ["Dataset: ", "GDP"],
        [],
        ["Time frequency", None, "Annual"],
        [],
    ]
    rows += [[*["TIME"] * len(labels), *flagged(map(str, [2007, *YEARS]))], labels]
    for name, code, values in UNITS:
        keys = [code, name] if with_codes else [code]
        rows.append([*keys, *flagged([":", *values[:-1]]), values[-1], "p"])
    rows += [
        [],
        ["Special value"],
        [":", "not available"],
        ["Available flags:"],
        ["p", "provisional"],
    ]
    return workbook(Summary=[["Contents", "Unit"], ["Sheet 1", "EUR"]], Data=rows)


def zillow():
    months = pd.date_range("2019-01-31", periods=12, freq="ME").strftime("%Y-%m-%d")
    rows = [["RegionID", "SizeRank", "RegionName", "RegionType", "StateName", *months]]
    states = ["TX", "TX", "NY", "CA", ""]
    return text(rows + [[394 + k, k, CODES[k], "msa", states[k], *VALUES[k]] for k in range(5)])


def m5():
    rows = [["id", "item_id", "dept_id", "store_id", "state_id", *(f"d_{k}" for k in range(1, 13))]]
    for item, scale in (("FOODS_1", 1), ("FOODS_2", 2)):
        for code, values in zip(CODES, scale * VALUES, strict=True):
            rows.append([f"{item}_{code}", item, "FOODS", code, code[0], *values])
    return text(rows)


M5 = {"unit": "store_id", "product": "item_id"}
PUBLISHED = {
    "plain": (PLAIN.to_csv(index=False), {}),
    "databank by code": (databank(), {"unit": "Country Code", "outcome": "NY.GDP"}),
    "databank by name": (
        databank(0),
        {"unit": "Country Name", "outcome": "gdp, real", "treated": "Austria"},
    ),
    "databank as products": (
        databank(),
        {"unit": "Country Code", "product": "Series Code", "only": "NY.GDP"},
    ),
    "world bank bulk": (world_bank_bulk(), {"unit": "Country Code"}),
    "eurostat": (eurostat_tsv(), {"unit": "geo"}),
    "eurostat by sex": (eurostat_tsv("FTM"), {"unit": "geo", "outcome": "T"}),
    "eurostat combined": (
        eurostat_tsv("FT"),
        {"unit": "geo", "product": "unit,sex", "only": "EUR,T"},
    ),
    "eurostat sheet": (eurostat_sheet(False), {"unit": "GEO (Labels)"}),
    "eurostat sheet with codes": (eurostat_sheet(True), {"unit": "GEO (Codes)"}),
    "zillow": (zillow(), {"unit": "RegionName", "start": "2019-10"}),
    "m5": (m5(), M5 | {"only": "FOODS_1", "start": 10}),
    "m5 by heading": (m5(), M5 | {"only": "FOODS_1", "start": "d_10", "fit_start": "d_1"}),
    "european": (PLAIN.to_csv(index=False, sep=";", decimal=",").encode("utf-16"), {}),
    "total without a name": (PLAIN.to_csv(index=False) + "," + "7," * 11 + "7\n", {}),
}


@pytest.mark.parametrize("flag", [True, None])
@pytest.mark.parametrize("source", PUBLISHED)
def test_published_layouts_are_read_with_or_without_the_flag(tmp_path, source, flag):
    content, options = PUBLISHED[source]
    result = study(saved(tmp_path, content), units_in_rows=flag, **options)
    assert result.summary["effect"].item() == pytest.approx(EFFECT)
    assert not notes(result, "donors_left_out")
    assert ("flags beside" in notes(result, "value_flags")) == source.startswith("eurostat")


@pytest.mark.parametrize(
    "spelling", ["X{}", "YR{}", "gdp_{}", "co2_{}", "{} gdp", "{} (p)", "{} (2015=100)", "{}.0"]
)
def test_a_heading_may_have_a_stub_or_a_remark(spelling):
    frame = PLAIN.rename(columns={year: spelling.format(year) for year in YEARS})
    assert effect(frame.assign(iso3="x", level1="a", level2="b")) == pytest.approx(EFFECT)


def test_frames_may_have_their_units_in_the_index_and_dates_as_columns():
    indexed = PLAIN.set_index("store")
    assert effect(indexed) == effect(PLAIN.iloc[::-1, ::-1]) == pytest.approx(EFFECT)
    dated = indexed.rename_axis(None).set_axis(pd.date_range("2021-03-01", periods=12), axis=1)
    assert effect(dated, units_in_rows=True, start="2021-03-10") == pytest.approx(EFFECT)
    assert effect(
        pd.DataFrame(VALUES), units_in_rows=True, treated=0, start=START
    ) == pytest.approx(EFFECT)


def test_the_panel_is_that_of_the_long_table():
    roles = Roles("store", "day", "quantity")
    assert open_source(PLAIN, roles).fingerprint() == open_source(long_rows(), roles).fingerprint()


def test_label_columns_serve_as_groups_and_pools(tmp_path):
    grouped = effect(
        saved(tmp_path, zillow()), unit="RegionName", start="2019-10", groups="StateName"
    )
    assert grouped == pytest.approx(effect_with([2, 3, 4]))
    result = study(saved(tmp_path, m5()), **M5, start=10, pool="dept_id")
    assert result.summary["effect"].tolist() == pytest.approx([EFFECT, 2 * EFFECT])
    assert result.pooled["pool"].tolist() == ["FOODS"]


def test_further_series_come_from_rows_stubs_or_labels():
    rain = VALUES[::-1] / 7
    wet = pd.DataFrame(rain, pd.Index(CODES, name="store"), YEARS).reset_index()
    by_rows = pd.concat([wet.assign(what="rain").iloc[:0:-1], PLAIN.assign(what="gdp")])
    stubs = [
        frame.set_index("store").add_prefix(stub) for stub, frame in (("gdp", PLAIN), ("rain", wet))
    ]
    by_stubs = stubs[0].join(stubs[1].iloc[1:, ::-1])
    rain[0] = np.nan
    roles = Roles("store", "day", "gdp", variables={"rain": "--x", "size": "--y"})
    for frame in (by_rows, by_stubs):
        slab = open_source(frame.assign(size=3), roles).read("", ["rain", "size"])
        assert_array_equal(slab.outcome, VALUES)
        assert_array_equal(slab.variables["rain"], rain)
        assert (slab.variables["size"] == 3).all()
    with pytest.raises(InputError, match="several series in its columns: 'gdp', 'rain'"):
        study(by_stubs)


def test_power_and_ingest_take_the_layout(tmp_path):
    options = {"length": 2, "method": "did", "level": 0.7, "history": 4}
    assert scdask.power(PLAIN, **options).summary.equals(
        scdask.power(long_rows(), **options).summary
    )
    path, panel = saved(tmp_path, m5() + "Source: tills\n"), tmp_path / "panel.zarr"
    scdask.ingest(path, panel, store="store_id", product="item_id", time="d", quantity="units")
    assert effect(panel, only="FOODS_2", start=10) == pytest.approx(2 * EFFECT, rel=1e-5)
    with pytest.raises(InputError, match="more than one row for 'AT'"):
        scdask.ingest(
            path, tmp_path / "b", store="store_id", product="dept_id", time="d", quantity="u"
        )


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            databank(),
            {"unit": "Country Code"},
            "differ in 'Series Name'.* product='Series Name'.*outcome: 'GDP, real'",
        ),
        (
            PLAIN.iloc[[0, 1, 2, 1]].to_csv(index=False),
            {},
            r"row for 'BE' \(lines 3 and 5\).* duplicates",
        ),
        (PLAIN.to_csv(index=False).replace("2010", "2009"), {}, "a period twice: '2009', '2009'"),
        (PLAIN.replace(VALUES[1, 2], "x").to_csv(index=False), {}, "line 3: 'x' in column '2010'"),
        (PLAIN.to_csv(index=False)[:-30], {}, "line 6: .* fields, but the header has 13"),
        ("store,1/2/20,1/3/20,1/4/20\nAT,1,2,3\n", {}, "The header of .* date_order"),
        (PLAIN.to_csv(index=False).replace("BE", "Тверь").encode("cp1251"), {}, "Give encoding"),
        (PLAIN[:0].to_csv(index=False), {}, "a header but no rows"),
        (PLAIN.to_csv(index=False), {"wide": True, "units_in_rows": True}, "Give one"),
    ],
    ids=lambda value: "" if not isinstance(value, str) or "\n" in value else value[:20],
)
def test_a_fault_is_named(tmp_path, content, options, message):
    with pytest.raises(InputError, match=message):
        study(saved(tmp_path, content), **options)


@pytest.mark.parametrize("name", ["2O20", "2020 (% change)", "2020 [YTD]"])
def test_a_column_after_the_periods_is_left_out_and_named(name):
    result = study(PLAIN.assign(**{name: 1}))
    assert result.summary["effect"].item() == pytest.approx(EFFECT)
    assert f"no periods: {name!r}" in notes(result, "input_skipped")


def test_a_unit_that_has_only_another_series_is_no_donor():
    frame = PLAIN.assign(series=["gdp", "gdp", "people", "gdp", "gdp"])
    assert effect(frame, outcome="gdp") == pytest.approx(effect_with([1, 3, 4]))


def test_ingest_does_not_add_up_a_unit_s_series_that_lie_far_apart(tmp_path):
    path = tmp_path / "sales.feather"
    frames = [PLAIN.assign(series=name).rename(columns=str) for name in ("gdp", "people")]
    pd.concat(frames, ignore_index=True).to_feather(path, chunksize=len(PLAIN))
    columns = {"store": "store", "time": "year", "quantity": "value"}
    with pytest.raises(InputError, match=r"row for 'AT' \(rows 1 and 6\).* with product="):
        scdask.ingest(path, tmp_path / "a.zarr", **columns)
    scdask.ingest(path, tmp_path / "b.zarr", product="series", **columns)
    assert effect(tmp_path / "b.zarr", only="gdp") == pytest.approx(EFFECT, rel=1e-5)


LONG = long_rows().set_axis(["country", "year", "sales"], axis=1)
WIDE = LONG.pivot(index="year", columns="country", values="sales").to_csv()
SHAPES = {
    "rows": (world_bank_bulk(), "--treated Austria", "a row per unit and a column per period"),
    "rows by code": (world_bank_bulk(), "--treated AT", "a row per unit and a column per period"),
    "rows as wide": (
        PLAIN.to_csv(index=False),
        "--wide --treated AT",
        "a row per unit and a column",
    ),
    "eurostat": (eurostat_tsv(), "--treated AT", "a row per unit and a column per period"),
    "eurostat sheet": (eurostat_sheet(False), "--treated AT", "a row per unit and a column"),
    "wide": (WIDE, "--treated AT", "a row per period and a column per unit"),
    "wide as rows": (WIDE, "--units-in-rows --treated AT", "a row per period and a column"),
    "wide with numbers": (
        re.sub("AT,BE,CI,KR,ZM", "11,12,13,14,15", WIDE),
        "--treated 11",
        "a row per period",
    ),
    "long": (LONG.to_csv(index=False), "--treated AT", "a row per unit and period"),
    "long with codes and coarser times": (
        LONG.assign(period=LONG["year"] // 4, code=LONG.index // 12, y2=LONG["sales"])[
            ["code", "country", "period", "year", "y2"]
        ].to_csv(index=False),
        "--treated AT",
        "a row per unit and period",
    ),
    "long as wide": (
        LONG.to_csv(index=False),
        "--wide --time year --treated AT",
        "a row per unit and period",
    ),
    "long as rows": (
        long_rows().to_csv(index=False),
        "--units-in-rows --treated AT",
        "a row per unit and period",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_wrong_shape_is_answered_with_a_command_that_works(tmp_path, shape):
    content, flags, seems = SHAPES[shape]
    refused = command(f"placebo {saved(tmp_path, content)} {flags} --start 2017 --method did")
    assert refused.exit_code == 2
    assert f"It seems to have {seems}" in refused.stderr
    done = command(re.findall("`(.*?)`", refused.stderr)[-1] + " --format csv")
    assert pd.read_csv(io.StringIO(done.stdout))["effect"].item() == pytest.approx(EFFECT)


@pytest.mark.parametrize(
    "line",
    [
        "power {} --length 2 --history 4 --level 0.7",
        "placebo {} --treated AT --start 2016 --horizon 2 --transform log1p --conformal",
    ],
)
def test_the_command_in_the_answer_keeps_the_other_flags(tmp_path, line):
    line = line.format(saved(tmp_path, WIDE)) + " --method did"
    advised = re.findall("`(.*?)`", command(line).stderr)[-1]
    expected = command(f"{line} --wide --time year")
    assert (expected.exit_code, expected.stdout) == (0, command(advised).stdout)


def test_till_lines_are_answered_with_an_ingest_that_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    halves = long_rows(values=VALUES / 2).assign(item="tea")
    pd.concat([halves, halves]).to_csv("tills.csv", index=False)
    refused = command("placebo tills.csv --treated AT --start 2017")
    assert "as till lines do" in refused.stderr
    assert command(re.findall("`(.*?)`", refused.stderr)[-1]).exit_code == 0
    assert effect("panel.zarr") == pytest.approx(EFFECT, rel=1e-5)
