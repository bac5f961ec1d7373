import numpy as np
from numpy.testing import assert_allclose

from scdask.methods.adh import ADH
from scdask.methods.blend import Blend
from scdask.methods.lasso import Lasso
from scdask.methods.ridge import Ridge
from tests.methods.cohorts import factor_series, fit_all, sample_of


def test_it_is_the_mean_of_its_parts_on_standardised_series():
    series = factor_series(13, 44) * np.geomspace(1, 100, 13)[:, None]
    means, spreads = series[:, :40].mean(axis=1)[:, None], series[:, :40].std(axis=1)[:, None]
    standardised = sample_of((series - means) / spreads, 40)
    parts = ADH(), Lasso(folds=4), Ridge(folds=4)
    mean = np.mean([fit_all(part, standardised).counterfactual for part in parts], axis=0)
    fits = fit_all(Blend(folds=4), sample_of(series, 40))
    assert_allclose(fits.counterfactual, means + spreads * mean, 1e-8)
