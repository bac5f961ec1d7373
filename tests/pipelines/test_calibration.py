import pandas as pd


def test_the_default_test_is_fair_and_recent_fits_best(run, drawn, public_data, client, tmp_path):
    flags = ["--size=small", "--study=long", f"--scheduler={client.scheduler.address}"]
    run("calibration", public_data, *flags, methods=["recent"])
    methods = pd.read_csv(tmp_path / "methods.csv", index_col=["method", "chain"]).sort_index()
    assert len(methods) == 3 * 4
    assert methods["coverage"].between(89.9, 95).all()
    assert (methods["power"] > 20).all()
    assert (methods.loc["lasso", "over_lasso"] == 0).all()
    assert (methods.loc["recent", ["over_adh", "over_lasso"]].mean() < -2).all()

    # A small sample has too few stores in a fifth to judge each chain and method alone.
    alarms = pd.read_csv(tmp_path / "false_alarms.csv").groupby("fifth")[["default", "raw"]].mean()
    assert alarms["default"].between(6, 14).all()
    assert alarms.loc[5, "raw"] > 18
    assert drawn() == {"false_alarms"}


def test_short_histories_lifts_and_discoveries(run, public_data, tmp_path):
    studies = [f"--study={name}" for name in ("short", "lifts", "discovery")]
    run("calibration", public_data, "--size=small", *studies)
    tables = {path.stem: pd.read_csv(path) for path in tmp_path.glob("*.csv")}
    closest = tables["short_alarms"].query("fifth == 1 and method == 'blend'")
    assert closest["default"].mean() < 15 < closest["fit"].mean()
    assert 4 < tables["short_pooled"]["default"].mean() < 16
    assert tables["log1p_bias"]["bias"].abs().median() < 3
    assert 80 < tables["lift_coverage"]["coverage"].mean() < 97
    some_real = tables["discovery"].iloc[-1]
    assert some_real["by_q_run"] > some_real["by_q_value"]
    assert abs(some_real["excess_shrunk"]) < some_real["excess_lift"]


def test_groups(run, public_data, tmp_path):
    run("calibration", public_data, "--size=small", "--study=groups")
    assert 4 < pd.read_csv(tmp_path / "groups.csv")["false_alarms"].mean() < 17
