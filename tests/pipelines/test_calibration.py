import pandas as pd


def test_the_default_test_is_fair_and_blend_fits_best(run, drawn, public_data, client, tmp_path):
    placement = f"--scheduler={client.scheduler.address}"
    run("calibration", public_data, "--size=small", placement, methods=["blend"])
    methods = pd.read_csv(tmp_path / "methods.csv", index_col=["method", "chain"]).sort_index()
    assert len(methods) == 3 * 3
    assert methods["coverage"].between(90, 95).all()
    assert (methods["power"] > 25).all()
    assert (methods.loc["lasso", "over_lasso"] == 0).all()
    assert (methods.loc["blend", ["over_adh", "over_lasso"]] < 0).all(axis=None)

    # A small sample has too few stores in a fifth to judge each chain and method alone.
    alarms = pd.read_csv(tmp_path / "false_alarms.csv").groupby("fifth")[["default", "raw"]].mean()
    assert alarms["default"].between(6, 14).all()
    assert alarms.loc[5, "raw"] > 18
    assert drawn() == {"false_alarms"}
