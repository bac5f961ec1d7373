"""Products with weights that are mostly zero."""

import numpy as np

from scdask._arrays import Floats
from scdask.kernels._compile.jit import kernel


@kernel
def weighted_sums(weights: Floats, history: Floats, future: Floats, intercept: Floats) -> Floats:
    """``intercept + weights @ [history, future]``, reading only the donors that have weight."""
    n_fitted = history.shape[1]
    sums = np.empty((len(weights), n_fitted + future.shape[1]))
    weighted = np.empty(weights.shape[1], np.int64)
    for b in range(len(weights)):
        count = 0
        for j in range(weights.shape[1]):
            weighted[count] = j
            count += weights[b, j] != 0
        fitted, predicted = sums[b, :n_fitted], sums[b, n_fitted:]
        for t in range(sums.shape[1]):
            sums[b, t] = intercept[b]
        for i in range(count):
            donor = weighted[i]
            weight = weights[b, donor]
            for t in range(len(fitted)):
                fitted[t] += weight * history[donor, t]
            for t in range(len(predicted)):
                predicted[t] += weight * future[donor, t]
    return sums
