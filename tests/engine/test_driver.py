"""What every kind of run gets from the driver: resume, isolation, and bugs that surface."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import scdask
from scdask.analysis.power_procedure import PowerProcedure
from scdask.engine import plan
from scdask.methods import DID
from tests.samples import (
    CALIFORNIA_FLAGS,
    PROP99,
    assert_same_tables,
    factor_array,
    fill_the_disk_at,
)

POWER = {"method": "did", "length": 3, "windows": 4, "level": 0.8}
TABLES = ["summary", "curves", "windows", "notes"]


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """Data, and the file of a power analysis that a full disk stopped half way."""
    monkeypatch.setattr(plan, "_TASK_SECONDS", 1e-3)
    array = factor_array(n_products=4)
    array[3, :, 5] = np.nan

    with monkeypatch.context() as patch:
        fill_the_disk_at(patch, "windows.parquet/part-000000009")
        with pytest.raises(OSError, match="resumes"):
            scdask.power(array, **POWER, out=tmp_path / "power.csv")
    return array, tmp_path / "power.csv"


def test_power_resumes(interrupted, monkeypatch):
    array, out = interrupted
    expected, fitted, reduce = scdask.power(array, **POWER), [], PowerProcedure.reduce
    n_done = len(list(out.parent.glob("*.unfinished/windows.parquet/part-*")))
    monkeypatch.setattr(PowerProcedure, "reduce", lambda *given: fitted.append(reduce(*given)))
    assert_same_tables(scdask.power(array, **POWER, out=out), expected, TABLES)
    assert 0 < len(fitted) == 16 - n_done < 16
    assert list(out.parent.iterdir()) == [out]
    assert expected.notes.query("code == 'values_filled'")["subjects"].tolist() == [["s003"]] * 192


def test_power_with_other_options_starts_again(interrupted):
    array, out = interrupted
    options = POWER | {"exclude": "s001"}
    assert_same_tables(
        scdask.power(array, **options, out=out), scdask.power(array, **options), TABLES
    )


def test_power_goes_on_without_an_unreadable_product(tmp_path):
    array = factor_array(n_products=3)
    named = array.assign_coords({key: array[key].astype(object) for key in ("store", "product")})
    named.chunk(product=1).to_zarr(tmp_path, consolidated=False)
    (tmp_path / "quantity/c/0/1/0").write_bytes(b"damaged")
    statuses = scdask.power(tmp_path, **POWER).summary.groupby("product")["status"].agg(set)
    assert statuses["p000"] == statuses["p002"] == {"ok"}
    [reason] = statuses["p001"]
    assert "could not be read" in reason


def test_a_bug_in_a_method_is_a_traceback_and_is_not_stored(tmp_path):
    broken = "from scdask import cli, methods; methods.DID.fit = lambda *_: None.weights"
    arguments = ["placebo", PROP99, *CALIFORNIA_FLAGS, "--method=did", "--out", tmp_path]
    done = subprocess.run(
        [sys.executable, "-c", f"{broken}; cli.main()", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "Traceback" in done.stderr
    assert "AttributeError" in done.stderr
    assert not list(tmp_path.rglob("part-*"))


class Buggy(LinearRegression):
    def fit(self, X, y):
        return self.no_such_thing


@pytest.mark.parametrize("error", [ValueError, IndexError, TypeError, ZeroDivisionError])
def test_no_error_of_a_method_passes_for_bad_input(error, monkeypatch):
    def fit(*_):
        raise error("a bug")

    monkeypatch.setattr(DID, "fit", fit)
    with pytest.raises(error, match=r"^a bug$"):
        scdask.power(factor_array(), **POWER)


def test_nor_does_a_bug_in_a_regressor():
    with pytest.raises(AttributeError, match="no_such_thing"):
        scdask.placebo(factor_array(), treated="s000", start=30, method=Buggy())


def test_a_numerical_breakdown_spoils_one_fit_alone(monkeypatch):
    sound = DID.fit

    def fit(self, sample, targets):
        if 3 in targets:
            raise np.linalg.LinAlgError("singular")
        return sound(self, sample, targets)

    monkeypatch.setattr(DID, "fit", fit)
    result = scdask.placebo(factor_array(), treated="s000", start=30, method="did")
    assert result.summary["n_placebos"][0] == 10
    assert result.notes.query("code == 'failed_placebos'")["subjects"].tolist() == [["s004"]]
