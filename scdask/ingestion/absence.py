"""Whether rows are till lines or period totals, which decides what an absent row means."""

import numpy as np

from scdask._arrays import Ints
from scdask.ingestion.assemble import Extract, read_records
from scdask.ingestion.index import PlacedSpills, packed
from scdask.panel.store.draft import Draft

_REPEATS = 0.01  # totals may have a few corrections
_CLOCKS = 2  # totals may be stamped at one hour, which summer time moves
_SAMPLED_ROWS = 250_000


def absent_means(spills: PlacedSpills, clocks: set[int], draft: Draft) -> tuple[str, str]:
    """``"zero"`` or ``"missing"``, and the evidence. `spills` are on the source's own times."""
    if len(clocks) > _CLOCKS:
        return "zero", "rows have different times of day"
    merged = 1 - spills.records.sum() / spills.rows.sum()
    if merged > _REPEATS or _sampled_repeats(spills, draft) > _REPEATS:
        return "zero", "stores have several rows for a product on one day"
    return "missing", "stores have one row for a product and period"


def _sampled_repeats(spills: PlacedSpills, draft: Draft) -> float:
    """The share of rows that repeat a cell in any spill, for the best seller and its neighbours."""
    best = int(spills.rows.argmax())
    products = next(run for run in packed(spills.rows, _SAMPLED_ROWS) if best in run)
    rows, n_cells = int(spills.rows[products].sum()), spills.is_open.size
    if rows > (1 + 2 * _REPEATS) * n_cells * len(products):  # no need to look
        return 1 - n_cells * len(products) / rows
    extracts = spills.extracts(products)
    parts = zip(extracts, read_records(draft, extracts), strict=True)
    cells = np.sort(np.concatenate([_cells(*part, n_cells) for part in parts]))
    return float(1 - (1 + np.count_nonzero(np.diff(cells))) / rows)


def _cells(extract: Extract, records: np.ndarray, n_cells: int) -> Ints:
    """A number for each record's product, store and time."""
    stores, times = np.divmod(records["cell"], 1 << extract.time_bits)
    products = np.repeat(extract.products.astype(np.int64), np.diff(extract.bounds))
    return np.asarray(products * n_cells + extract.offsets[stores] + extract.periods[times])
