import pandas as pd


def test_all_cases_with_adh(run, drawn, public_data, tmp_path):
    run("liberalisation", public_data, methods=["adh"])
    table = pd.read_csv(tmp_path / "table.csv", index_col="country")
    assert table["status"].tolist() == ["ok"] * 30
    assert (table["n_pre"] == table["paper_n_pre"] - 1).all()
    differing = table.query("n_donors != paper_n_donors")
    assert set(differing.index) == {"Singapore", "Barbados", "Chile"}
    counts = table.loc[["Mexico", "Uganda", "Tunisia"], ["n_larger", "n_placebos"]]
    assert counts.to_numpy().tolist() == [[1, 25], [8, 24], [4, 23]]
    verdicts = table.loc[["Mexico", "Uganda", "Guinea", "Kenya"], "verdict"]
    assert verdicts.tolist() == ["E*", "E", "U", "N"]
    [agreement] = pd.read_csv(tmp_path / "agreement.csv").itertuples()
    assert agreement.same_n_donors == 27
    assert agreement.same_verdict == (table["verdict"] == table["paper_verdict"]).sum()
    assert drawn() == {"mexico", "uganda", "tunisia"}


def test_a_short_history_stops_only_the_methods_that_need_more(run, public_data, tmp_path):
    run("liberalisation", public_data, "--country=Singapore", "--country=Colombia")
    table = pd.read_csv(tmp_path / "table.csv")
    assert (table["status"] == "ok").tolist() == [True, False, False, False] + [True] * 4
    refused = table.query("status != 'ok'")
    assert refused["status"].str.contains("fitted periods").all()
    assert set(refused["verdict"]) == {"-"}


def test_bad_requests_are_named(run, public_data, tmp_path):
    assert "bn_liberalization.csv is missing" in run("liberalisation", tmp_path, status=2)
    assert "Norway is no case" in run("liberalisation", public_data, "--country=Norway", status=2)
    message = run("liberalisation", public_data, "--country=Mali", methods=["lasoo"], status=2)
    assert "No case was fitted with lasoo" in message
