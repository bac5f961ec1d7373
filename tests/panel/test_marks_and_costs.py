import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import scdask
from scdask import InputError
from scdask._storage import Folder
from scdask.cli import main
from scdask.panel.store.snapshot import Snapshot
from tests.panel.tills import COLUMNS, FLAGS, assert_same_panel, ingested, opened, till_lines

EXTRAS = {"cost": "unit cost", "promoted": ["feature", "On display"]}


def marked_lines(rows=900, seed=0):
    rng = np.random.default_rng(seed)
    extras = {
        "unit cost": rng.choice([np.nan, 0, 1.1, 1.3], rows, p=[0.05, 0.05, 0.5, 0.4]),
        "feature": rng.choice([np.nan, -1, 0, 0.25, 1], rows, p=[0.05, 0.05, 0.7, 0.1, 0.1]),
        "On display": rng.random(rows) < 0.2,
    }
    return till_lines(rows, seed=seed).assign(**extras)


def files_of(folder):
    return {path.relative_to(folder): path.is_file() for path in folder.rglob("*")}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "panel"


@pytest.mark.parametrize("freq", ["D", "W"])
def test_the_command_agrees_with_pandas(tmp_path, out, freq):
    (lines := marked_lines()).to_csv(tmp_path / "lines.csv", index=False)
    flags = [*FLAGS, "--cost=unit cost", "--promoted=feature", "--promoted=On display"]
    command = ["ingest", str(tmp_path / "lines.csv"), f"--out={out}", f"--freq={freq}", *flags]
    assert "quantity, price, cost, feature, On display" in CliRunner().invoke(main, command).stdout
    panel = scdask.open_panel(out).load()
    assert panel.attrs["promoted"] == ["feature", "On display"]
    cells = panel.to_dataframe(["store", "product", "day"])
    day = lines["time"].dt.to_period(freq).dt.start_time
    keys = [lines["store"].astype(str), lines["product"], day]
    weight = lines["quantity"].where((lines["quantity"] > 0) & (lines["unit cost"] > 0))
    expected = (lines[EXTRAS["promoted"]].astype(float) > 0).groupby(keys).max().astype(float)
    expected["cost"] = (weight * lines["unit cost"]).groupby(keys).sum()
    expected["cost"] /= weight.groupby(keys).sum()
    np.testing.assert_allclose(cells[expected.columns], expected.reindex(cells.index), rtol=1e-12)


def test_the_other_variables_stay_as_they_are_and_rows_are_counted(tmp_path, out):
    lines = marked_lines()
    counts = scdask.ingest(lines, out, **COLUMNS, **EXTRAS)
    plain = ingested(lines, tmp_path / "plain")
    assert_same_panel(opened(out)[["quantity", "price"]], plain)
    assert counts["no cost"] == ((lines["quantity"] > 0) & ~(lines["unit cost"] > 0)).sum()
    assert counts["missing mark"] == lines["feature"].isna().sum()
    assert counts["promoted rows"] == ((lines["feature"] > 0) | lines["On display"]).sum()
    assert not {"cost", "promoted"} & set(plain.attrs)


def test_a_cost_needs_no_price(out):
    lines = marked_lines().assign(**{"unit cost": 1.25})
    panel = ingested(lines, out, price=None, cost="unit cost", promoted="feature")
    assert Snapshot.open(str(out)).variables == ("quantity", "cost", "feature")
    assert panel["cost"].min() == panel["cost"].max() == 1.25


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_words_letters_and_shares_are_read(out, dtype):
    marks = ["TRUE", "yes", " Y", "t", "0,5", "1.234", "False", "No", "n", "F", "0", "", "NA", None]
    lines = pd.DataFrame({"time": range(len(marks)), "deal": pd.Series(marks, dtype=dtype)})
    panel = ingested(lines.assign(store=1, product=1, quantity=1, price=1), out, promoted="deal")
    assert panel["deal"].values.ravel().tolist() == [1] * 6 + [0] * 8


def test_a_mark_may_stand_in_the_path(tmp_path, out):
    for day, deal in enumerate("NY"):
        (folder := tmp_path / f"in/deal={deal}").mkdir(parents=True)
        (folder / "part.csv").write_text(f"store,product,time,quantity,price\na,x,{day},1,2\n")
    assert ingested(tmp_path / "in", out, promoted="deal")["deal"].values.ravel().tolist() == [0, 1]


@pytest.mark.parametrize("word", ["maybe", "inf"])
def test_another_word_is_refused_with_its_line(tmp_path, out, word):
    source = tmp_path / "lines.csv"
    source.write_text(f"store,product,time,quantity,price,deal\na,x,1,1,2,y\na,x,2,1,2,{word}\n")
    with pytest.raises(InputError, match=rf"line 3: '{word}' in column 'deal'.*yes or no"):
        ingested(source, out, promoted="deal")
    assert not out.exists()


@pytest.mark.parametrize(("absent", "freq"), [("zero", "D"), ("missing", "D"), ("zero", "W")])
@pytest.mark.parametrize("by", ["time", "store", "feature"])
def test_appends_and_late_rows_equal_one_ingest(tmp_path, out, absent, freq, by):
    lines = marked_lines().sort_values(by, ascending=False)
    options = EXTRAS | {"absent": absent, "freq": freq, "regular_price": "regular"}
    ingested(lines[:300], out, **options)
    ingested(lines[300:600], out, append=True, **options)
    reordered = options | {"promoted": ["on display", "FEATURE"]}
    panel = ingested(lines[600:], out, append=True, **reordered)
    assert_same_panel(panel, ingested(lines, tmp_path / "whole", **options))
    assert panel.attrs["promoted"] == EXTRAS["promoted"]
    xr.testing.assert_identical(opened(out, consolidated=False), panel)
    assert len(list((out / "feature").iterdir())) == 1 + panel.sizes["product"]


def test_only_the_same_ingest_may_be_repeated(out):
    first = ingested(marked_lines(), out, **EXTRAS)
    xr.testing.assert_identical(ingested(marked_lines(), out, **EXTRAS), first)
    with pytest.raises(InputError, match="with other options"):
        ingested(marked_lines(), out)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"cost": None}, "add cost="),
        ({"promoted": "feature"}, "add promoted='On display'"),
        ({"promoted": ["feature", "regular"]}, "display' and leave out promoted='regular'"),
    ],
)
def test_an_append_with_other_columns_is_refused(out, options, remedy):
    before = ingested(marked_lines(), out, **EXTRAS)
    with pytest.raises(InputError, match=remedy):
        ingested(marked_lines(seed=1), out, append=True, **(EXTRAS | options))
    xr.testing.assert_identical(opened(out), before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"promoted": ["feature", "Feature"]}, "twice"),
        ({"promoted": "price"}, "price= and promoted= both name"),
        ({"cost": "quantity"}, "quantity= and cost= both name"),
        ({"promoted": "Day"}, "uses that name"),
        ({"promoted": "cost"}, "uses that name"),
        ({"promoted": "tpr/ad"}, "cannot have '/'"),
        ({"promoted": ".."}, "cannot have '.'"),
        ({"promoted": "x" * 300}, "at most 200 bytes"),
        ({"promoted": " "}, "takes the name of a column"),
        ({"promoted": 1}, "takes the name of a column"),
        ({"promoted": "featured"}, "Did you mean 'feature'"),
    ],
)
def test_bad_names_are_refused(out, options, message):
    with pytest.raises(InputError, match=message):
        ingested(marked_lines(), out, **options)
    assert not out.exists()


def test_the_marks_of_a_killed_ingest_are_cleared_by_one_without_them(tmp_path, out, monkeypatch):
    killed, write = tmp_path / "killed", Folder.write_all

    def write_and_copy(folder, files, **options):
        write(folder, files, **options)
        if "On display/zarr.json" in files and not killed.exists():
            shutil.copytree(out, killed)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "write_all", write_and_copy)
        ingested(marked_lines(), out, **EXTRAS)
    for place in (killed, tmp_path / "fresh"):
        ingested(marked_lines(), place)
    assert files_of(killed) == files_of(tmp_path / "fresh")
