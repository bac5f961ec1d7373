"""Split R-hat and effective sample size of one chain, on ranks (Vehtari et al. 2021)."""

from statistics import NormalDist

import numpy as np

from scdask._arrays import Floats


def r_hat(trace: Floats) -> float:
    """How far the chain's halves differ in location or in spread; 1 when they agree."""
    folded = np.abs(trace - np.median(trace))
    return max(_scale_reduction(_halves(trace)), _scale_reduction(_halves(folded)))


def effective_size(trace: Floats) -> float:
    """The number of independent draws that the chain is worth, for its bulk."""
    halves = _halves(trace)
    length = halves.shape[1]
    within, pooled = _variances(halves)
    if pooled == 0:
        return float(halves.size)
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1
    # Geyer: sums of adjacent lags are positive and fall, until noise takes over.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(min=0).sum() - 1
    return float(halves.size / max(time, 1 / np.log10(halves.size)))


def _halves(trace: Floats) -> Floats:
    """(2, draws // 2) normal scores of the draws' ranks; ties share their mean rank."""
    length = len(trace) // 2
    kept = np.concatenate([trace[:length], trace[-length:]])
    _, which, counts = np.unique(kept, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    quantile = NormalDist().inv_cdf
    scores = np.array([quantile(share) for share in (ranks - 3 / 8) / (len(kept) + 1 / 4)])
    return scores[which].reshape(2, length)


def _variances(halves: Floats) -> tuple[float, float]:
    """The variance within the halves, and the estimate that adds the variance between them."""
    length = halves.shape[1]
    within = halves.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + halves.mean(axis=1).var(ddof=1)


def _scale_reduction(halves: Floats) -> float:
    within, pooled = _variances(halves)
    if within == 0:
        return 1.0 if pooled == 0 else np.inf
    return float(np.sqrt(pooled / within))
