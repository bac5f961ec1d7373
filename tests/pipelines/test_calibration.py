import pandas as pd


def test_the_default_test_treats_large_stores_fairly(run, drawn, public_data, client, tmp_path):
    placement = f"--scheduler={client.scheduler.address}"
    run("calibration", public_data, "--size=small", placement, methods=["did"])
    methods = pd.read_csv(tmp_path / "methods.csv", index_col=["method", "chain"]).sort_index()
    assert len(methods) == 3 * 3
    assert methods["coverage"].between(90, 95).all()
    assert (methods["power"] > 100 - methods["coverage"]).all()
    assert (methods.loc["lasso", "over_lasso"] == 0).all()
    assert methods.loc["did", "over_lasso"].mean() > 10

    alarms = pd.read_csv(tmp_path / "false_alarms.csv").groupby("fifth")[["default", "raw"]].mean()
    assert alarms.loc[5, "default"] < 17 < alarms.loc[5, "raw"]
    assert drawn() == {"false_alarms"}
