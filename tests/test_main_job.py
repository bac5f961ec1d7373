"""The main job through the command, with its numbers checked.

CI also runs this file on the lowest versions and on the newest Python, with no other test tools.
"""

import io

import pandas as pd
import pytest

import scdask
from tests.samples import CALIFORNIA_FLAGS, PROP99, run_command

EFFECTS = {"adh": -19.5136, "lasso": -16.6011, "did": -27.3491, "constrained:l1=1,sum=1": -19.5136}


def succeed(*arguments):
    done = run_command(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_proposition_99_on_a_local_cluster(tmp_path):
    run, page = tmp_path / "run", tmp_path / "report.html"
    methods = [f"--method={method}" for method in EFFECTS]
    options = ["--workers=2", f"--out={run}", "--format=csv"]
    printed = succeed("placebo", PROP99, *CALIFORNIA_FLAGS, *methods, *options)
    for summary in (pd.read_csv(io.StringIO(printed)), scdask.open_run(run).summary):
        summary = summary.set_index("method")
        assert summary["effect"].to_dict() == pytest.approx(EFFECTS, abs=1e-4)
        assert set(summary["n_placebos"]) == {38}
        assert summary.loc["adh", "p_ratio"] == pytest.approx(3 / 39)
    succeed("report", run, f"--out={page}")
    text = page.read_text(encoding="utf-8")
    assert all(part in text for part in ("California", "Utah", "19.5"))


def test_from_till_lines_to_a_pooled_sweep(tmp_path):
    chain, panel, found, run = (tmp_path / name for name in ("chain", "panel", "found.csv", "run"))
    succeed("simulate", f"--out={chain}", "--stores=60", "--products=4", "--daily-sales=20")
    columns = [f"--{name}={name}" for name in ("store", "product", "time", "quantity", "price")]
    succeed("ingest", chain / "transactions", f"--out={panel}", *columns)
    sold = pd.read_parquet(chain / "transactions")["quantity"].sum()
    assert float(scdask.open_panel(panel)["quantity"].sum()) == sold

    succeed("episodes", panel, f"--out={found}")
    keys, truth = ["product", "store", "start", "end"], pd.read_csv(chain / "effects.csv")
    assert len(truth.merge(pd.read_csv(found), on=keys)) == len(pd.read_csv(found)) == len(truth)

    succeed("placebo", panel, f"--episodes={found}", "--pool=all", "--workers=2", f"--out={run}")
    result = scdask.open_run(run)
    assert list(result.summary["status"]) == ["ok"] * len(truth)
    assert result.summary["cumulative"].sum() == pytest.approx(truth["cumulative"].sum(), rel=0.1)
    [pooled] = result.pooled.itertuples()
    assert pooled.effect == pytest.approx(13.8516, abs=1e-4)
    assert pooled.effect == pytest.approx(truth["effect"].mean(), abs=3 * pooled.effect_se)
    assert 0 < pooled.lower < pooled.effect < pooled.upper
    succeed("report", run, f"--out={tmp_path / 'report.html'}")
    assert "13.85" in (tmp_path / "report.html").read_text(encoding="utf-8")
