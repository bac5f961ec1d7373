"""Each store's discounts, and which of them can be studied."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import InputError
from scdask.panel.model import PRICES, Slab
from scdask.panel.prices import ROUNDING, Pace, is_cut, marked_cells, paid_and_regular

_CALM_VALUES = 4  # closed days may take up the rest of the calm before an episode
_FALSE_LIFT = 1 / 8
_FEWEST_SHARING = 3  # episodes, for a date not to depend on any one store's sales

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Thresholds:
    """What a discount needs to be listed."""

    min_discount: float
    min_history: int | None
    min_controls: int

    def __post_init__(self) -> None:
        if not isinstance(self.min_discount, Real) or not 0 < self.min_discount < 1:
            raise InputError(
                f"--min-discount is a share between 0 and 1, such as 0.1 for 10%, "
                f"not {self.min_discount!r}."
            )
        counts = {"history": self.min_history or 0, "controls": self.min_controls}
        for name, count in counts.items():
            if not isinstance(count, Integral) or count < 0:
                raise InputError(f"--min-{name} takes a whole number from 0, not {count!r}.")


def episodes_of(
    slab: Slab, promoted: Sequence[str], pace: Pace, limits: Thresholds, left_out: Counter[str]
) -> Columns:
    """One product's episodes, with stores and periods by position."""
    from scdask.kernels import discounts

    price, given = map(slab.variables.get, PRICES)
    if price is None:
        raise InputError(
            "The panel has no prices, so no discounts can be found. Ingest it with --price or "
            "--revenue, or give `placebo --episodes` a promotion calendar."
        )
    paid, regular = paid_and_regular(price, given, pace)
    present = np.ascontiguousarray(~np.isnan(slab.outcome))
    longest = pace.longest if given is None else 0
    opening, closing = 1 - limits.min_discount + ROUNDING, 1 - limits.min_discount / 2
    sold = present & (price > 0)
    runs, prices = discounts.discount_runs(
        sold, paid, regular, opening, closing, pace.memory, longest
    )
    stores, earliest, first, last, latest = np.array(runs.T, order="C")
    # Between two sales the day of a change is unknown. Stores in one campaign narrow it down.
    starts = discounts.most_shared(earliest, first, present.shape[1])
    ends = discounts.most_shared(last, latest, present.shape[1])
    starts, ends = _trimmed(present, stores, starts, 1), _trimmed(present, stores, ends, -1)

    cuts = discounts.running_count(is_cut(paid, regular) | marked_cells(slab, promoted))
    values = discounts.running_count(present)
    calm = np.maximum(starts - pace.calm, 0)
    history = pace.history if limits.min_history is None else limits.min_history
    n_controls = discounts.count_controls(stores, starts, ends, present, cuts, pace.calm)
    reasons = {
        "lasted long enough to be a new regular price": (last - first >= longest) & (longest > 0),
        f"had under {history} earlier periods (--min-history)": values[stores, starts] < history,
        "came just after another cut or a gap in the data": (
            (cuts[stores, starts] > cuts[stores, calm])
            | (values[stores, starts] - values[stores, calm] < min(_CALM_VALUES, history))
        ),
        "sold too seldom for its prices to date it (give a calendar)": _seen_by_selling(
            (present & ~sold & (slab.outcome == 0)).sum(axis=1)[stores] / values[stores, -1],
            starts,
            ends,
            has_one_sale=first == last,
        ),
        f"had under {limits.min_controls} control stores (--min-controls)": (
            n_controls < limits.min_controls
        ),
    }
    kept = np.ones(len(stores), bool)
    for reason, fails in reasons.items():
        left_out[reason] += int(np.count_nonzero(kept & fails))
        kept &= ~fails
    order = np.flatnonzero(kept)[np.argsort(starts[kept], kind="stable")]
    columns = {
        "store": stores,
        "start": starts,
        "end": ends,
        "discount": (1 - prices[:, 1]).round(4),
        "regular_price": prices[:, 0],
        "n_controls": n_controls,
    }
    return {name: column[order] for name, column in columns.items()}


def _seen_by_selling(silence: Floats, starts: Ints, ends: Ints, *, has_one_sale: Mask) -> Mask:
    """Which episodes would show a lift merely because a price is seen only with a sale.

    `silence` is the store's share of periods without one. An episode has a sale somewhere, and
    also at each end, unless other stores' episodes give that date.
    """
    lengths, silence = ends - starts + 1, np.minimum(silence, 0.999)
    own_ends = sum(np.bincount(each)[each] < _FEWEST_SHARING for each in (starts, ends))
    false_lift = 1 / (1 - silence**lengths) - 1 + own_ends * silence / (1 - silence) / lengths
    _, window, sharing = np.unique([starts, ends], axis=1, return_inverse=True, return_counts=True)
    is_undated = (
        has_one_sale & (silence > _FALSE_LIFT) & (sharing[window.ravel()] < _FEWEST_SHARING)
    )
    return (false_lift > _FALSE_LIFT) | is_undated


def _trimmed(present: Mask, stores: Ints, periods: Ints, step: int) -> Ints:
    """Move each period on to one in which its store has a value, as the nearest sale does."""
    while (absent := ~present[stores, periods]).any():
        periods = periods + step * absent
    return periods
