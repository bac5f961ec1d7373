import pandas as pd
import pytest


def test_only_adh_cannot_follow_the_lowest_bank(run, drawn, tmp_path):
    run("banks", "--donors=20")
    panel = pd.read_csv(tmp_path / "simulated_banks.csv")
    ratios = panel.pivot(index="quarter", columns="bank", values="capital_ratio")
    assert ratios.shape == (55, 21)
    assert ratios.loc[:"2013Q2"].mean().rank()["important"] <= 2

    table = pd.read_csv(tmp_path / "table.csv", index_col="method")
    assert set(table["data"]) == {"simulated data"}
    others = table.drop("adh")
    assert others["effect"].tolist() == pytest.approx(others["true_effect"].tolist(), abs=0.4)
    assert (others["pre_rmspe"] < table.loc["adh", "pre_rmspe"] / 2).all()
    assert drawn() == {"simulated_banks", "methods"}
    assert "simulated_banks.csv" in (tmp_path / "report.html").read_text()


def test_a_file_of_your_own_on_a_cluster(run, drawn, public_data, client, tmp_path):
    reports = pd.read_csv(public_data / "fdic_banks_small.csv")
    path = tmp_path / "complete_banks.csv"
    reports.groupby("CERT").filter(lambda bank: len(bank) == 29).to_csv(path, index=False)
    columns = ["--unit=CERT", "--time=REPDTE", "--outcome=EQR"]
    study = ["--treated=628", "--start=2024-03-31", f"--scheduler={client.scheduler.address}"]
    run("banks", path, *columns, *study, methods=["did"])

    ratios = pd.read_csv(path).pivot(index="REPDTE", columns="CERT", values="EQR")
    difference = ratios.pop(628) - ratios.mean(axis=1)
    [row] = pd.read_csv(tmp_path / "table.csv").itertuples()
    assert row.effect == pytest.approx(difference["2024":].mean() - difference[:"2024"].mean())
    assert row.data == path.name
    assert not hasattr(row, "true_effect")
    assert drawn() == {"methods"}
