"""Transactions through ingest, episodes and placebo."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import scdask
from scdask.cli import main
from tests.panel.tills import COLUMNS, assert_equals_group_by, opened

RETAILERS = {
    "frat_transactions": (
        {"store": "store_id", "product": "upc_id", "time": "week_end_date", "quantity": "units"},
        ["--regular-price=base_price"],
        3800,
    ),
    "dominicks_oj": (
        {"store": "store", "product": "brand", "time": "week", "quantity": "move"},
        [],
        280,
    ),
}


def command(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.parametrize("name", RETAILERS)
def test_public_retail_data_as_they_are(public_data, tmp_path, name):
    columns, extra, expected = RETAILERS[name]
    source, panel, episodes = public_data / f"{name}.csv.gz", tmp_path / "p", tmp_path / "e.csv"
    flags = [f"--{role}={column}" for role, column in columns.items()]
    command("ingest", source, "--out", panel, "--price=price", *flags, *extra)
    roles = {column: role for role, column in columns.items()} | {"base_price": "regular"}
    lines = pd.read_csv(source).rename(columns=roles)
    if lines["time"].dtype.kind != "i":
        lines["time"] = pd.to_datetime(lines["time"])
    assert_equals_group_by(opened(panel), lines)

    command("episodes", panel, "--out", episodes)
    found = pd.read_csv(episodes)
    assert len(found) == pytest.approx(expected, rel=0.1)

    only = [f"--only={product}" for product in found["product"].unique()[:4]]
    printed = command(
        "placebo", panel, "--episodes", episodes, "--method=did", "--format=csv", *only
    )
    summary = pd.read_csv(io.StringIO(printed))
    assert (summary["status"] == "ok").mean() >= 0.9
    assert (summary["effect"] > 0).mean() > 0.5


def test_planted_discounts_are_found_and_their_effects_recovered(tmp_path):
    truth = scdask.simulate(tmp_path, stores=100, products=100, days=120, daily_sales=1.5)
    scdask.ingest(tmp_path / "transactions", panel := tmp_path / "panel", **COLUMNS)
    episodes = scdask.find_episodes(panel)
    paired = truth.merge(episodes, on=["product", "store"], suffixes=("", "_found"))
    assert len(paired) == len(episodes) > 0.95 * len(truth)
    is_exact = (paired["start"] == paired["start_found"]) & (paired["end"] == paired["end_found"])
    assert is_exact.mean() > 0.9

    summary = scdask.placebo(panel, episodes=episodes, method="pcr:components=5").summary
    studies = summary.rename(columns={"unit": "store"}).merge(
        truth, on=["product", "store"], suffixes=("", "_true")
    )
    assert (studies["status"] == "ok").all()
    errors = studies["cumulative"] - studies["cumulative_true"]
    assert abs(errors.sum()) < 0.03 * studies["cumulative_true"].sum()
    assert abs(np.mean(errors / studies["cumulative_se"])) < 0.1
    true_mean = studies["cumulative_true"] / studies["n_post"]
    assert 0.92 <= true_mean.between(studies["lower"], studies["upper"]).mean() <= 0.98
