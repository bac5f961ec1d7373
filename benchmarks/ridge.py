"""All ridge placebos of the benchmark panel, beside loops over scikit-learn.

Run ``python -m benchmarks.ridge``. Times are CPU seconds on one core; the loops are timed on a
few placebos and scaled up. Both sides search the same penalties, so their fits must agree.
"""

import argparse
import time

import numpy as np
from sklearn.linear_model import Ridge as PeerRidge
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

from benchmarks.panels import count_panel
from scdask._arrays import Floats
from scdask.methods.base import Sample
from scdask.methods.ridge import GRID, Ridge

N_TREATED_PERIODS = 14


def five_folds(features: Floats, history: Floats, penalties: Floats) -> PeerRidge:
    """One SVD a fold serves all penalties, which is far quicker than ``RidgeCV(cv=5)``."""
    copies = np.tile(history[:, None], len(penalties))
    errors = np.zeros(len(penalties))
    for train, test in KFold(5).split(features):
        model = PeerRidge(penalties * len(train), solver="svd").fit(features[train], copies[train])
        errors += ((model.predict(features[test]) - copies[test]) ** 2).mean(axis=0)
    return PeerRidge(penalties[errors.argmin()] * len(history)).fit(features, history)


def leave_one_out(features: Floats, history: Floats, penalties: Floats) -> PeerRidge:
    chosen = RidgeCV(penalties * (len(history) - 1)).fit(features, history).alpha_
    return PeerRidge(chosen * len(history) / (len(history) - 1)).fit(features, history)


def compare(donors: Floats, n_looped: int) -> None:
    n_donors, n_periods = donors.shape
    n_fitted = n_periods - N_TREATED_PERIODS
    history, future = donors[:, :n_fitted].copy(), donors[:, n_fitted:].copy()
    scored, units = np.ones(N_TREATED_PERIODS, bool), list(map(str, range(n_donors)))
    sample = Sample(history, future, np.arange(n_periods), scored, units)
    scaled = donors.T / history.std(axis=1)

    print(f"{n_donors} placebos, {n_fitted} fitted periods, {len(GRID)} penalties")
    print(f"{'method':<18}{'scdask':>9}{'scikit-learn':>14}{'ratio':>8}{'largest difference':>20}")
    for method, peer in ((Ridge(), five_folds), (Ridge(folds="loo"), leave_one_out)):
        start = time.process_time()
        paths = method.fit(sample, np.arange(n_donors)).counterfactual
        ours = time.process_time() - start

        start, difference = time.process_time(), 0.0
        for target in range(n_looped):
            pool = np.delete(scaled, target, axis=1)
            model = peer(pool[:n_fitted], history[target], GRID * (n_donors - 1))
            difference = max(difference, np.abs(model.predict(pool) - paths[target]).max())
        theirs = (time.process_time() - start) * n_donors / n_looped
        print(f"{method!s:<18}{ours:>9.2f}{theirs:>14.1f}{theirs / ours:>8.0f}{difference:>20.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=576)
    parser.add_argument("--periods", type=int, default=414)
    parser.add_argument("--looped", type=int, default=20, help="placebos that the loops fit")
    options = parser.parse_args()
    panel = count_panel(options.units, options.periods).to_numpy()
    with threadpool_limits(1):
        compare(panel[1:], min(options.looped, options.units - 1))
