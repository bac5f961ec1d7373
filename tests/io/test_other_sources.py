"""The frames of other libraries, Arrow's, JSON's and R's files, and the files beside the data."""

import gzip
import io
import json
import sys
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rdata
from rdata.conversion.to_r import build_r_object
from rdata.parser import RObjectType

import scdask
from scdask import InputError, _memory
from scdask.io.tables import ReadOptions, read_table
from scdask.io.tables.json_lines import JsonLines
from scdask.io.tables.table import joined
from tests.io import shops
from tests.io.test_saved_files import CELLS, workbook, written
from tests.panel.samples import DAYS, UNITS, VALUES, assert_is_sample, long_frame, opened, saved

POLARS = pl.from_pandas(long_frame()).with_columns(pl.col("day").dt.date(), tags=pl.lit(["a"]))
FRAMES = {
    "polars": lambda: POLARS,
    "lazy polars": POLARS.lazy,
    "polars categories": lambda: POLARS.with_columns(pl.col("store").cast(pl.Categorical)),
    "arrow": lambda: pa.table(long_frame().set_index("store")),
    "arrow reader": lambda: POLARS.to_arrow().to_reader(7),
    "dask": lambda: dd.from_pandas(long_frame(), npartitions=3),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_of_other_libraries(kind):
    assert_is_sample(opened(FRAMES[kind]()))


def by_polars(method, **options):
    buffer = io.BytesIO()
    getattr(FRAMES["polars categories"]().with_columns(note=pl.lit("x")), method)(buffer, **options)
    return buffer.getvalue()


class Classed:
    """A vector of R with a class."""

    def __init__(self, values, **attributes):
        self.values, self.attributes = values, attributes


def r_vector(vector, converter):
    kind = RObjectType.REAL if vector.values.dtype.kind == "f" else RObjectType.INT
    attributes = {name.rstrip("_"): np.array(value) for name, value in vector.attributes.items()}
    attributes = converter.convert_to_r_attributes(attributes)
    return build_r_object(kind, value=vector.values, is_object=True, attributes=attributes)


def r_frame(columns, converter):
    count = len(next(iter(columns.values.values())).values)
    rows = np.ma.array([0, -count], mask=[True, False], dtype=np.int32)
    classes = np.array(["tbl_df", "tbl", "data.frame"])
    attributes = {"names": np.array(list(columns.values)), "class": classes, "row.names": rows}
    return build_r_object(
        RObjectType.VEC,
        value=[converter.convert_to_r_object(column) for column in columns.values.values()],
        is_object=True,
        attributes=converter.convert_to_r_attributes(attributes),
    )


class Tibble:
    def __init__(self, **values):
        self.values = values


def r_file(path, value, **options):
    classes = {**rdata.conversion.to_r.DEFAULT_CLASS_MAP, Classed: r_vector, Tibble: r_frame}
    write = rdata.write_rda if isinstance(value, dict) else rdata.write_rds
    write(path, value, constructor_dict=classes, **options)
    return path


def tibble(day=None):
    days = np.tile(DAYS.to_numpy().astype("datetime64[D]").astype(float), 5)
    return Tibble(
        store=Classed(
            np.repeat(np.arange(1, 6, dtype=np.int32), 20), levels=UNITS, class_=["factor"]
        ),
        day=Classed(days, class_=["Date"]) if day is None else day(days),
        quantity=Classed(VALUES.ravel(), class_=["haven_labelled"]),
    )


JSON = long_frame().to_json(orient="records", lines=True, date_format="iso", force_ascii=False)
FILES = {
    "feather": written("to_feather", chunksize=30),
    "feather with an index": written("to_feather", long_frame().set_index("day")),
    "arrow from polars": by_polars("write_ipc", compression="zstd"),
    "arrow stream": by_polars("write_ipc_stream"),
    "json lines": JSON.encode(),
    "json lines from polars": by_polars("write_ndjson"),
    "json lines in gzip": gzip.compress(JSON.rstrip().encode(), mtime=0),
    "json lines from windows": JSON.replace("\n", "\r\n\r\n").encode("utf-16"),
    "json lines with quoted numbers": JSON.replace(
        f":{VALUES[4, 7]}", f':"{VALUES[4, 7]}"'
    ).encode(),
}


@pytest.mark.parametrize("kind", [*FILES, "rds", "rda"])
def test_files_are_read_for_a_study_and_for_an_ingest(tmp_path, kind):
    path = tmp_path / "sales.dat"
    if kind in FILES:
        path.write_bytes(FILES[kind])
    else:
        r_file(path, tibble() if kind == "rds" else {"n": 3, "sales": tibble()})
    assert_is_sample(opened(path))
    scdask.ingest(path, tmp_path / "p.zarr", store="store", time="day", quantity="quantity")
    assert float(scdask.open_panel(tmp_path / "p.zarr")["quantity"].sum()) == pytest.approx(
        VALUES.sum()
    )


@pytest.mark.parametrize("kind", FILES)
def test_a_file_that_was_cut_short_is_refused(tmp_path, kind):
    with pytest.raises(InputError, match="cut short"):
        opened(saved(tmp_path, FILES[kind][:-21]))


def test_json_values_keep_their_meaning_when_their_types_change(tmp_path):
    rows = [{"id": 4006381333931, "x": 1.234}] * 9 + [{"id": 2**60 + 1}, {"id": "007", "x": "1,5"}]
    path = saved(tmp_path, "\n".join(map(json.dumps, rows)))
    file = JsonLines(
        str(path), "", 0, None, 0, [pa.field(name, pa.float64()) for name in ("id", "x")]
    )
    ids = joined([batch.columns[0] for batch in file.batches([0], block_bytes=40)])
    assert ids.to_pylist()[-3:] == ["4006381333931", str(2**60 + 1), "007"]
    numbers = read_table(path, ReadOptions(decimal=",")).numbers("x")
    assert numbers[-3:].tolist() == pytest.approx([1.234, np.nan, 1.5], nan_ok=True)
    for orient in ("columns", "records"):
        with pytest.raises(InputError, match="not JSON lines"):
            opened(saved(tmp_path, long_frame().to_json(orient=orient, date_format="iso")))


@pytest.mark.parametrize(
    "options",
    [{"compression": "xz"}, {"compression": None, "format_version": 2}, {"file_format": "ascii"}],
)
def test_r_s_moments_keep_their_zone_however_they_are_saved(tmp_path, options):
    def in_oslo(days):
        return Classed(86400 * days - 3600, class_=["POSIXct", "POSIXt"], tzone=["Europe/Oslo"])

    assert_is_sample(opened(r_file(tmp_path / "sales.rds", tibble(in_oslo), **options)))


def test_r_s_missing_values_and_long_integers(tmp_path):
    codes = np.ma.array([2, 0], mask=[False, True], dtype=np.int32)
    frame = Tibble(
        name=Classed(codes, levels=["a", "b"], class_=["factor"]),
        day=Classed(np.array([0.0, np.nan]), class_=["Date"]),
        code=Classed(np.array([2**60 + 1, -(2**63)]).view(float), class_=["integer64"]),
    )
    table = read_table(r_file(tmp_path / "a.rds", frame))
    assert [table.ids(name).names for name in table.names] == [
        ["b"],
        ["1970-01-01"],
        [str(2**60 + 1)],
    ]


def test_a_workspace_gives_the_frame_with_the_columns_or_the_one_named(tmp_path):
    other = Tibble(store=Classed(np.ones(1), class_=["numeric"]))
    assert_is_sample(opened(r_file(tmp_path / "a.RData", {"stores": other, "sales": tibble()})))
    path = r_file(tmp_path / "b.RData", {"old": tibble(), "new": tibble()})
    with pytest.raises(InputError, match=r"'old', 'new'\. Choose one with --sheet"):
        opened(path)
    assert_is_sample(opened(path, sheet="new"))
    with pytest.raises(InputError, match="no data frame"):
        opened(r_file(tmp_path / "c.rds", np.arange(3.0)))


def test_r_s_files_name_the_extra_that_they_need(tmp_path, monkeypatch):
    path = r_file(tmp_path / "sales.rds", tibble())
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"scdask\[r\]"):
        opened(path)


def test_a_small_workbook_of_very_many_rows_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    small, path = zipfile.ZipFile(io.BytesIO(workbook(data=CELLS[:2]))), tmp_path / "sales.xlsx"
    rows = b"<row><c><v>1</v></c></row>" * 1_100_000 + b"</sheetData>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        for name in small.namelist():
            book.writestr(name, small.read(name).replace(b"</sheetData>", rows))
    assert path.stat().st_size < 100_000
    with pytest.raises(InputError, match="more than the 1,048,576 rows"):
        opened(path)
    monkeypatch.setattr(_memory, "available_memory", lambda: 10**8)
    with pytest.raises(InputError, match=r"would need about 114 MB of memory"):
        opened(path)


CITIES = ["Москва", "Тверь", "Омск", "Пермь", "Сочи"]
SIDES = {
    "groups": pd.DataFrame({"store": CITIES, "group": list("ююсзв")}),
    "coordinates": pd.DataFrame({"город": CITIES, "x": [0, 1, 5, 9, 20], "y": 0}),
    "episodes": pd.DataFrame({"store": CITIES[:1], "start": 2017, "end": 2019, "край": "Юг"}),
}


@pytest.mark.parametrize(
    ("data", "sides"), [("cp1251", "cp1251"), ("cp1251", "utf-8"), ("utf-8", "cp1251")]
)
def test_side_files_are_in_the_given_encoding_or_in_utf8(tmp_path, data, sides):
    def results(source, **options):
        result = scdask.placebo(source, method=["did", "spatial"], pool="край", **options)
        return result.summary["effect"].tolist(), result.pooled["pool"].tolist()

    frame = shops.long_rows(CITIES)
    path = saved(tmp_path, frame.to_csv(index=False).encode(data))
    files = {
        key: saved(tmp_path, one.to_csv(index=False).encode(sides), key)
        for key, one in SIDES.items()
    }
    found = results(path, encoding="cp1251", **files)
    assert found == results(frame, **SIDES)
    assert found == results(frame, **{key: pl.from_pandas(one) for key, one in SIDES.items()})
    assert found[0][0] == pytest.approx(shops.effect_with([2, 3, 4]))


def test_a_side_file_is_not_told_to_use_the_flags_of_the_data(tmp_path):
    groups = saved(tmp_path, "store,group\nAT,a\nBE,b,c\n")
    with pytest.raises(InputError, match=r"line 3: .* header has 2\. Save that table alone"):
        shops.study(shops.long_rows(), groups=groups)


def test_a_folder_named_like_the_column_of_groups_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "region").mkdir()
    frame = shops.long_rows().assign(region=lambda rows: rows["store"].replace("BE", "AT"))
    assert shops.effect(frame, groups="region") == pytest.approx(shops.effect_with([2, 3, 4]))
    frame[["store", "region"]].to_parquet("region/part.parquet")
    assert shops.effect(shops.long_rows(), groups="region") == pytest.approx(
        shops.effect_with([2, 3, 4])
    )
