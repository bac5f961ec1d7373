"""A look at the stored quantities before anything is written: are new rows late, or there twice?"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from scdask._arrays import Ints
from scdask.ingestion.assemble import Assembly, product_runs
from scdask.ingestion.overlap import Survey
from scdask.ingestion.records import Run


@dataclass(frozen=True)
class Surveyed:
    survey: Survey
    """Over the stored stores and the periods that were asked for."""
    gone: float
    """The quantity that is replaced, and the `new` one in those periods."""
    new: float
    emptied: list[int]
    """The stored places of the products that would have no row left."""

    def __add__(self, other: "Surveyed") -> "Surveyed":
        sums = map(np.add, vars(self.survey).values(), vars(other.survey).values())
        totals = self.gone + other.gone, self.new + other.new
        return Surveyed(Survey(*sums), *totals, self.emptied + other.emptied)


def survey_products(job: tuple[Assembly, Ints]) -> Surveyed:
    """Of a task of the second pass, in some of the stored periods."""
    task, periods = job
    earlier = task.earlier
    assert earlier is not None
    kept, shape = earlier.kept, earlier.kept.shape
    cells = np.ix_(earlier.rows, earlier.columns[periods])
    sums, gone, brought, emptied = np.zeros((3, shape[0], len(periods))), 0.0, 0.0, []
    for product, runs in zip(task.products, product_runs(task), strict=True):
        new = _quantities(runs, task.is_open.size).reshape(task.is_open.shape)
        brought += np.nansum(new[cells])
        if product.earlier_place is None:
            continue
        stored = earlier.sums(product.earlier_place, product.has_weights, 1, 0)[0].reshape(shape)
        if not kept.all():
            gone += np.nansum(stored[~kept])
            stored[~kept] = np.nan
            emptied += [product.earlier_place] * bool(
                np.isnan(stored).all() and np.isnan(new).all()
            )
        both = np.minimum(np.abs(stored[:, periods]), np.abs(new[cells]))
        sums += [np.nan_to_num(np.abs(stored[:, periods])), np.nan_to_num(both), ~np.isnan(both)]
    return Surveyed(Survey(sums[0], sums[1], sums[2].astype(np.int64)), gone, brought, emptied)


def _quantities(runs: Iterable[Run], n_cells: int) -> np.ndarray:
    """(cells,) NaN without a row."""
    found = np.full(n_cells, np.nan)
    for extract, records in runs:
        cells = extract.slots(records)
        found[cells] = np.nan_to_num(found[cells])
        np.add.at(found, cells, records["quantity"].astype(float))
    return found
