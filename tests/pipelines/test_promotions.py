import pandas as pd
import pytest


def test_hidden_weeks(run, public_data, tmp_path):
    run("promotions_accuracy", "hidden", public_data, "--rounds=2")
    overall = pd.read_csv(tmp_path / "hidden.csv").query("by == 'all'").set_index("controls")
    assert overall.loc["all products", "gain, %"] > overall.loc["other categories", "gain, %"] > 5
    assert overall["covered, %"].between(82, 96).all()


def test_simulated_truth(run, tmp_path):
    run("promotions_accuracy", "truth", "--chains=1", "--products=30")
    table = pd.read_csv(tmp_path / "truth.csv").set_index(["level", "estimate"])
    assert abs(table.loc[("all", "baseline"), "bias, %"]) < 2
    assert 80 < table.loc[("campaign", "cumulative"), "covered, %"] < 97


def test_fake_discounts(run, tmp_path):
    run("promotions_accuracy", "sparse", "--chains=1")
    lifts = pd.read_csv(tmp_path / "sparse.csv")["lift, %"]
    assert lifts.isna().tolist() == [True, True, False, False]
    assert lifts.abs().max() < 10


def test_regressions(run, public_data, tmp_path):
    run("promotions_regression", public_data)
    table = pd.read_csv(tmp_path / "table.csv", index_col="figure")
    assert table.loc["lift, %"].tolist() == pytest.approx(
        table.loc["regression's lift, %"].tolist(), rel=0.3
    )
