import numpy as np
import pandas as pd
import pytest

import scdask


def test_methods_fail_where_the_paper_says(run, drawn, tmp_path):
    run("simulation", "--draws=2", *(f"--scenario={name}" for name in "ACDE"))
    table = pd.read_csv(tmp_path / "table.csv")
    table["method"] = table["method"].str.partition(":")[0]
    table = table.set_index(["scenario", "method"])
    failed = table.index[(table["mean"] - 20).abs() > 5]
    assert set(failed) == {("C", "mdd"), ("D", "mdd"), ("E", "mdd"), ("D", "adh"), ("E", "adh")}
    assert table["draws"].tolist() == [2] * 20
    np.testing.assert_allclose(table["mse"], table["bias2"] + table["variance"])
    assert table.loc[("D", "adh"), ["controls", "paper_mse"]].tolist() == [1, 122.8]

    weights = pd.read_csv(tmp_path / "weights.csv").query("scenario == 'C' and method == 'adh'")
    assert weights["donor"][:2].tolist() == ["donor001", "donor002"]
    assert weights["weight"][:2].tolist() == pytest.approx([0.7, 0.3], abs=0.05)

    errors = pd.read_csv(tmp_path / "overfitting.csv", index_col="method")
    assert errors["fitted_rmse"].idxmin() == errors["forecast_rmse"].idxmax() == "ols"
    # Least squares leaves 19 of 200 degrees of freedom to unit noise.
    assert errors.loc["ols", "fitted_rmse"] == pytest.approx((19 / 200) ** 0.5, rel=0.3)
    assert drawn() == {"weights", "overfitting"}


def test_the_columns_against_a_direct_computation(run, tmp_path):
    run("simulation", "--draws=3", "--scenario=F", methods=["did"])
    gaps = []
    for seed in range(3):
        draw = scdask.simulate(scenario="F", seed=seed)
        wide = draw.pivot(index="day", columns="store", values="quantity")
        difference = (wide.pop("treated") - wide.mean(axis=1)).to_numpy()
        gaps.append(difference[10:] - difference[:10].mean())
    first = np.array(gaps)[:, 0]
    expected = {
        "mean": first.mean(),
        "std": first.std(),
        "sum": np.sum(gaps) / 3,
        "controls": 0,  # each of 150 donors weighs under 1%
        "mse": np.mean((first - 20) ** 2),
        "median_error": np.median(np.abs(first - 20)),
    }
    [row] = pd.read_csv(tmp_path / "table.csv")[list(expected)].to_dict("records")
    assert row == pytest.approx(expected)
