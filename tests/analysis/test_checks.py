import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import scdask
from tests.samples import factor_array


def study(array, **options):
    return scdask.placebo(array, **{"treated": "s000", "start": 36, "method": "adh"} | options)


def test_each_check_equals_the_study_that_it_stands_for():
    array = factor_array(25)
    result = study(array, check="all")
    weighted = result.weights["donor"].tolist()
    assert result.checks["check"].tolist() == ["time"] * 3 + ["holdout"] + ["donors"] * len(
        weighted
    )
    assert result.checks["left_out"].dropna().tolist() == weighted
    for check in result.checks.itertuples():
        exclude = check.left_out if check.check == "donors" else None
        direct = study(array, start=check.check_start, end=check.check_end, exclude=exclude)
        assert check.effect == pytest.approx(direct.summary["effect"][0])
        assert check.pre_rmspe == pytest.approx(direct.summary["pre_rmspe"][0])
        if check.check == "time":
            assert check.p_value == direct.summary["p_value"][0]


def test_checks_notice_an_effect_that_began_early():
    array = factor_array(25)
    array.loc["s000", 32:] += 40
    warnings = study(array, check=["time", "holdout"]).summary["warnings"][0]
    assert "placebos in time find an effect" in warnings
    assert "the held-out error is" in warnings


def test_warnings_of_a_poor_fit_a_dominant_donor_and_the_range():
    array = factor_array(25)
    assert study(array).summary["warnings"][0] == ""
    array.loc["s000"] += 100
    warnings = study(array).summary["warnings"][0]
    for phrase in ("poor fit", "one dominant donor", "outside the donors' range: above all"):
        assert phrase in warnings


def test_log1p_fits_on_logs_and_reports_in_the_outcomes_units():
    array = factor_array(25)
    result, on_logs = study(array, transform="log1p"), study(np.log1p(array))
    plain = np.exp(on_logs.series["counterfactual"])
    counterfactual = plain * (1 + array.values[0, :36]).sum() / plain[:36].sum() - 1
    np.testing.assert_allclose(result.series["counterfactual"], counterfactual)
    assert result.summary["effect"][0] == pytest.approx((array[0] - counterfactual)[36:].mean())
    with pytest.raises(scdask.InputError, match="zero or more"):
        study(array - 40, transform="log1p")


class Fussy(LinearRegression):
    def fit(self, X, y):
        if y[0] == 123:
            raise ValueError("will not")
        return super().fit(X, y)


def test_a_placebo_that_cannot_be_fitted_is_recorded_and_not_counted():
    array = factor_array(8)
    array.loc["s003", 0] = 123
    result = study(array, method=Fussy())
    failed = result.placebos.query("status != 'ok'")
    assert failed["placebo"].tolist() == ["s003"]
    assert failed["effect"].isna().all()
    assert result.summary["n_placebos"][0] == 6
    assert "1 placebo: not fitted" in result.summary["warnings"][0]


def test_a_sampled_method_fills_its_own_columns_and_tables():
    result = study(factor_array(6), method=["bsts:draws=200", "did"])
    bsts, did = result.summary.itertuples()
    assert bsts.credible_lower < bsts.effect < bsts.credible_upper
    assert np.isnan(did.credible_lower)
    assert result.inclusion["probability"].between(0, 1).all()
    assert set(result.traces["method"]) == {"bsts:draws=200"}


def test_bsts_runs_without_donors():
    [row] = study(factor_array(1), method="bsts:draws=200").summary.itertuples()
    assert (row.status, row.n_placebos) == ("ok", 0)
    assert np.isnan(row.p_value)
    assert 0 < row.tail_area <= 1
