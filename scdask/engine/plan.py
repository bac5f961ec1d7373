"""Size a request and cut it into parts.

Nothing here depends on where the work runs, so every cluster gets the same graphs.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scdask._arrays import Ints
from scdask._errors import InputError, byte_size, counted
from scdask.analysis.checks import TIME_WINDOWS
from scdask.analysis.fitting import MOST_LEFT_OUT
from scdask.analysis.settings import Analysis
from scdask.design.rules import Rules
from scdask.design.schedule import Schedule
from scdask.engine.cohort_forecast import cut_into_pieces
from scdask.panel.model import Panel

_TASK_SECONDS = 1.0
_SETUPS_PER_BLOCK = 5  # a block repeats the shared algebra, so it must be worth several of them
_TRAVEL_BYTES = 6e6  # of data in one graph; Dask warns at 10 MB
_MOST_PAIRS, _MOST_SECONDS = 1e9, 120  # of one cohort; past both, the unit is likely a slip
_PATH_CELLS = 2e7  # of placebo series kept for plots, over a whole run
_CONFORMAL_FITS = 70

# The work around the fits.
_READ_SECONDS, _COHORT_SECONDS, _STUDY_SECONDS, _CELL_SECONDS = 3e-3, 1e-3, 3e-4, 2e-8


@dataclass(frozen=True)
class Estimate:
    """What a run would take. Donors that the data rule out still count, so sizes are bounds."""

    studies: int
    cohorts: int
    """Judged from a few products, where there are many."""
    fits: int
    tasks: int
    seconds: float
    """On one core, within a factor of three or so."""
    bytes_read: int
    bytes_stored: int
    memory_per_task: int
    """Bytes, beside the libraries' own few hundred megabytes."""


@dataclass(frozen=True)
class Batch:
    """The cohorts whose first study lies in a range. They become one part of the run."""

    studies: range
    blocks: dict[str, int] | None
    """For a large cohort, the number of blocks of each method."""

    @property
    def n_tasks(self) -> int:
        return 1 if self.blocks is None else 2 + sum(self.blocks.values())


@dataclass(frozen=True)
class _Needs:
    """Of one cohort."""

    seconds: float
    blocks: dict[str, int]
    fits: int
    memory: float
    stored: float


@dataclass(frozen=True)
class Plan:
    panel: Panel
    schedule: Schedule
    rules: Rules
    analysis: Analysis
    pieces: Ints
    """(cohorts + 1,) bounds of ranges of studies, one for each cohort that is expected."""

    @classmethod
    def of(cls, panel: Panel, schedule: Schedule, rules: Rules, analysis: Analysis) -> "Plan":
        """Raises `InputError` for a request that is hopeless whatever the values."""
        pieces = cut_into_pieces(panel, schedule, rules)
        path_cells = (len(pieces) - 1) * len(analysis.methods) * len(panel.calendar)
        drawn = int(np.clip(_PATH_CELLS / path_cells, 10, analysis.drawn_placebos))
        plan = cls(panel, schedule, rules, replace(analysis, drawn_placebos=drawn), pieces)
        plan._refuse_hopeless()
        return plan

    @cached_property
    def estimate(self) -> Estimate:
        counts = np.bincount(self._shapes[1])
        totals = {
            name: float(counts @ [getattr(needs, name) for needs in self._needs])
            for name in ("seconds", "fits", "stored")
        }
        n_products = len(np.unique(self.schedule.heads.product))
        return Estimate(
            studies=len(self.schedule.studies),
            cohorts=len(self.pieces) - 1,
            fits=int(totals["fits"]),
            tasks=sum(
                batch.n_tasks for batch in self.batches([], sends_data=not self.panel.location)
            ),
            seconds=totals["seconds"] + n_products * self._read_seconds,
            bytes_read=n_products * self._product_bytes,
            bytes_stored=int(totals["stored"]),
            memory_per_task=int(max(needs.memory for needs in self._needs)),
        )

    def batches(self, finished: Sequence[range], *, sends_data: bool) -> Iterator[Batch]:
        """Cover the studies that are not `finished`, which another release may have cut."""
        done = np.zeros(self.pieces[-1], bool)
        for part in finished:
            done[part.start : part.stop] = True
        cuts = np.union1d(self.pieces, np.flatnonzero(np.diff(done)) + 1)
        shapes = self._shapes[1][np.searchsorted(self.pieces, cuts[:-1], side="right") - 1]
        bounds, products = cuts.tolist(), self.schedule.studies.product[cuts[:-1]].tolist()
        skipped = [*done[cuts[:-1]].tolist(), True]
        needs = [self._needs[shape] for shape in shapes.tolist()]
        most_products = _TRAVEL_BYTES / self._product_bytes if sends_data else math.inf

        first, seconds, n_products = 0, 0.0, 0
        for number, own in enumerate(needs):
            if skipped[number]:
                first = number + 1
                continue
            if number == first or products[number] != products[number - 1]:
                seconds, n_products = seconds + self._read_seconds, n_products + 1
            seconds += own.seconds
            large, stop = own.seconds > _TASK_SECONDS, number + 1
            if (
                skipped[stop]
                or seconds >= _TASK_SECONDS
                or needs[stop].seconds > _TASK_SECONDS
                or (n_products + 1 > most_products and products[stop] != products[number])
            ):
                yield Batch(range(bounds[first], bounds[stop]), own.blocks if large else None)
                first, seconds, n_products = stop, 0.0, 0

    @property
    def _product_bytes(self) -> int:
        arrays = 2 if self.rules.steady_prices else 1
        return 8 * arrays * len(self.panel.units) * len(self.panel.calendar)

    @cached_property
    def _read_seconds(self) -> float:
        return _READ_SECONDS + 2e-9 * self._product_bytes

    @cached_property
    def _shapes(self) -> tuple[Ints, Ints]:
        """The distinct (donors, fitted periods, treated units), and each piece's among them."""
        schedule, rules = self.schedule, self.rules
        were_eligible = rules.eligible[schedule.studies.unit].astype(np.int64)
        no_donors = np.add.reduceat(were_eligible, schedule.bounds[:-1])
        fit_stop = rules.fit_span(len(self.panel.calendar)).stop
        n_fitted = np.maximum(0, np.minimum(schedule.heads.start, fit_stop) - rules.fit_start)
        of = np.searchsorted(schedule.bounds, self.pieces[:-1], side="right") - 1
        n_treated = np.diff(schedule.bounds) // np.bincount(of)
        shapes = np.stack([rules.eligible.sum() - no_donors, n_fitted, n_treated], axis=1)
        distinct, which = np.unique(shapes, axis=0, return_inverse=True)
        return distinct, which.ravel()[of]

    @cached_property
    def _needs(self) -> list[_Needs]:
        return [self._needs_of(*shape) for shape in self._shapes[0].tolist()]

    def _needs_of(self, n_donors: int, n_fitted: int, n_treated: int) -> _Needs:
        analysis, n_periods = self.analysis, len(self.panel.calendar)
        n_placebos = min(n_donors, self.rules.max_placebos or n_donors)
        n_targets = n_placebos + n_treated
        windows = 1 + TIME_WINDOWS * ("time" in analysis.checks)
        alone = n_treated * min(n_donors, MOST_LEFT_OUT) * ("donors" in analysis.checks)
        fits = windows * n_targets + alone + n_treated * ("holdout" in analysis.checks)
        fits += n_treated * _CONFORMAL_FITS * (analysis.conformal is not None)
        if self.rules.groups is not None:
            alone += windows * min(n_placebos, int((np.bincount(self.rules.groups) > 1).sum()))

        seconds, blocks, shared = 0.0, {}, 0.0
        for label, method in analysis.methods.items():
            cost = analysis.screened(method).cost(max(1, n_donors), max(1, n_fitted))
            work = fits * (cost.fit_seconds + _CELL_SECONDS * n_periods)
            work += alone * cost.setup_seconds
            setup = windows * cost.setup_seconds
            block_seconds = max(_TASK_SECONDS, _SETUPS_PER_BLOCK * setup)
            blocks[label] = min(n_targets, math.ceil((setup + work) / block_seconds))
            seconds += setup + work + _COHORT_SECONDS + n_treated * _STUDY_SECONDS
            shared = max(shared, cost.shared_bytes)

        n_methods = len(analysis.methods)
        gaps = 8 * n_periods * n_targets * windows * (n_methods + 2)
        memory = shared + gaps + (3 + windows) * self._product_bytes
        drawn = min(n_placebos, analysis.drawn_placebos)
        stored = n_treated * (45 * n_periods + 10 * n_donors + 300)
        stored += 45 * n_placebos + 4 * n_periods * drawn
        return _Needs(seconds, blocks, fits * n_methods, memory, stored * n_methods)

    def _refuse_hopeless(self) -> None:
        most_donors, longest, _ = self._shapes[0].max(axis=0).tolist()
        for method in map(self.analysis.screened, self.analysis.methods.values()):
            # The data may still thin the pool, and some methods want few donors.
            reasons = [method.refusal(n, longest) for n in (most_donors, min(most_donors, 1))]
            if all(reasons):
                raise InputError(f"{reasons[0]}.")
        unbounded = self.rules.max_placebos is None and most_donors**2 > _MOST_PAIRS
        if unbounded and (seconds := max(needs.seconds for needs in self._needs)) > _MOST_SECONDS:
            raise InputError(
                f"Refitting every one of {counted(most_donors, 'donor')} would take about "
                f"{seconds / 60:,.0f} core-minutes a study and "
                f"{byte_size(self.estimate.memory_per_task)} of memory. Check that --unit names "
                "the units, or say how many to refit with --max-placebos; --max-donors makes each "
                "fit cheaper."
            )
