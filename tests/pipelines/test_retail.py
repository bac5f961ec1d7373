import pandas as pd
import pytest

import scdask


def test_from_transactions_to_report(run, drawn, public_data, tmp_path):
    run("retail", public_data, "--products=2", methods=["mdd", "adh"])
    episodes = pd.read_csv(tmp_path / "episodes.csv")
    assert episodes["product"].nunique() == 2
    assert set(scdask.open_run(tmp_path / "run").campaigns["product"]) == {
        *map(str, episodes["product"])
    }
    assert "<table" in (tmp_path / "report.html").read_text()
    assert drawn() == {"cases"}

    table = pd.read_csv(tmp_path / "table.csv")
    assert table.groupby("product")["method"].agg(list).tolist() == [["mdd", "adh"]] * 2
    assert (table["cumulative_se"] > 0).all()
    sales = pd.read_csv(public_data / "frat_transactions.csv.gz")
    for case in table.itertuples():
        at_once = episodes.query(
            "product == @case.product and start <= @case.end and end >= @case.start"
        )
        assert at_once["store"].tolist() == [case.unit]
        weeks = sales.query("upc_id == @case.product and store_id == @case.unit")
        weeks = weeks[weeks["week_end_date"].between(case.start, case.end)]
        cut = (1 - weeks["price"] / weeks["base_price"]).mean()
        assert case.discount == pytest.approx(cut)
