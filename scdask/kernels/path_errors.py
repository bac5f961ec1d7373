"""The held-out errors of many nested regressions, without storing their predictions."""

from scdask._arrays import Floats
from scdask.kernels._compile.jit import kernel
from scdask.kernels._compile.lanes import DOUBLES, load, store, total, zeros
from scdask.kernels._compile.steps import step

_AT_ONCE = 6  # regressions, so that no sum waits for its last term


@kernel
def squared_gaps(
    entries: Floats, series: Floats, apart: Floats, itself: Floats, observed: Floats, sums: Floats
) -> None:
    """Fill ``sums`` (B, K) with the squared gaps of K regressions for each of B targets.

    The ``entries`` (B, K, M) weight the ``series`` (M, T), whose last P rows are overwritten with
    each target's ``apart`` (B, P, T). The series hold the target's ``observed`` (B, T) by the
    amounts ``itself`` (B, M), which are taken out. T is padded to whole lanes, with zeros.
    """
    n_shared = len(series) - apart.shape[1]
    for b in range(len(entries)):
        for p in range(apart.shape[1]):
            for t in range(0, series.shape[1], DOUBLES):
                store(series[n_shared + p], t, load(apart[b, p], t))
        for k in range(entries.shape[1]):
            own = 1.0
            for m in range(len(series)):
                own += entries[b, k, m] * itself[b, m]
            sums[b, k] = -own
        for k in range(0, entries.shape[1], _AT_ONCE):
            _square(entries[b, k : k + _AT_ONCE], series, observed[b], sums[b, k : k + _AT_ONCE])


@step
def _square(entries: Floats, series: Floats, observed: Floats, sums: Floats) -> None:
    """Replace each of ``sums`` by ``|sum * observed + entries @ series|^2``.

    If there are fewer than `_AT_ONCE`, the last one is repeated.
    """
    last = len(sums) - 1
    i, j, k, m, n = min(1, last), min(2, last), min(3, last), min(4, last), min(5, last)
    a_sum = b_sum = c_sum = d_sum = e_sum = f_sum = zeros()
    for t in range(0, len(observed), DOUBLES):
        seen = load(observed, t)
        a, b, c = seen * sums[0], seen * sums[i], seen * sums[j]
        d, e, f = seen * sums[k], seen * sums[m], seen * sums[n]
        for r in range(len(series)):
            part = load(series[r], t)
            a, b, c = a + part * entries[0, r], b + part * entries[i, r], c + part * entries[j, r]
            d, e, f = d + part * entries[k, r], e + part * entries[m, r], f + part * entries[n, r]
        a_sum, b_sum, c_sum = a_sum + a * a, b_sum + b * b, c_sum + c * c
        d_sum, e_sum, f_sum = d_sum + d * d, e_sum + e * e, f_sum + f * f
    sums[0], sums[i], sums[j] = total(a_sum), total(b_sum), total(c_sum)
    sums[k], sums[m], sums[n] = total(d_sum), total(e_sum), total(f_sum)
