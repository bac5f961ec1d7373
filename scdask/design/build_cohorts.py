"""From a campaign and its product's data to cohorts, with an account of all that was left out."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import InputError, counted
from scdask._notes import Note
from scdask.design import missing
from scdask.design.cohort import Cohort, Study, Unfit
from scdask.design.product import Product, named
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign, Window
from scdask.panel.model import NO_PRODUCT

_MANY_OWN_EPISODES = 0.1  # share of the fitted periods, from which they are a doubt


def partition(product: Product, campaign: Campaign, rules: Rules) -> list[Ints]:
    """Positions in ``campaign.units``, grouped by the periods that the units can use."""
    groups: dict[bytes, list[int]] = {}
    for position, unit in enumerate(campaign.units):
        usable = _own_periods(product, campaign, rules, unit)
        groups.setdefault(usable.tobytes(), []).append(position)
    return [np.array(group) for group in groups.values()]


def build_cohorts(product: Product, campaign: Campaign, rules: Rules) -> Iterator[Cohort | Unfit]:
    leaders = range(len(campaign.units))[campaign.leaders]
    for members in partition(product, campaign, rules):
        if int(members[0]) in leaders:
            yield from _with_studies(product, campaign, rules, members)


def donor_cohort(product: Product, window: Window, rules: Rules) -> Cohort | str:
    """The donors of a window with no treated unit, or why there is nothing to fit them on."""
    builder = _Builder(product, window, rules, np.zeros(0, np.int64))
    return builder.obstacle() or builder.cohort(builder.treated, [])


def _with_studies(
    product: Product, campaign: Campaign, rules: Rules, members: Ints
) -> Iterator[Cohort | Unfit]:
    builder = _Builder(product, campaign, rules, campaign.units[members])
    numbers = (campaign.first_study + members).tolist()
    studies = [
        Study(
            number,
            numbers[0],
            campaign.product,
            product.panel.units[unit],
            campaign.start,
            campaign.end,
            notes=builder.own_episodes(unit),
            discount=product.discount(unit, campaign.periods),
            digest=campaign.digest,
        )
        for number, unit in zip(numbers, builder.treated.tolist(), strict=True)
    ]
    if reason := builder.obstacle():
        yield from (Unfit(study, reason, builder.notes) for study in studies)
        return
    constant = _constant(product.outcome, builder.treated, builder.fitted)
    constant &= len(builder.fitted) > 1  # then the method's own minimum is the better message
    cohort = builder.cohort(builder.treated[~constant], list(compress(studies, ~constant)))
    for study in compress(studies, constant):
        yield Unfit(study, "the unit is constant in the fitted periods", cohort.notes)
    if cohort.studies:
        yield cohort


def _own_periods(product: Product, window: Window, rules: Rules, unit: int) -> Mask:
    """(periods,) the fitted and treated periods that this treated unit can use."""
    fit = rules.fit_span(window.start)
    usable = np.zeros(product.absent.shape[1], bool)
    usable[fit] = ~product.treated[unit, fit] if rules.skip_earlier else True
    usable[window.periods] = True
    return usable & ~product.absent[unit]


class _Builder:
    """A cohort in the making. Each step narrows its donors or periods and notes why."""

    def __init__(self, product: Product, window: Window, rules: Rules, treated: Ints) -> None:
        self.product, self.window, self.rules, self.treated = product, window, rules, treated
        self.fit = rules.fit_span(window.start)
        self.notes: list[Note] = []
        self.donors = np.flatnonzero(rules.eligible)
        self.hidden: Mask | None = None  # (donors, unscored periods)

        self._choose_untreated()
        if rules.missing == "error":
            self._refuse_holes()
        self._choose_periods()
        if len(self.fitted) and len(self.scored):
            self._choose_complete()
            self._choose_unscored()

    def _leave_out(self, unwanted: Mask, reason: str) -> None:
        if unwanted.any():
            ids = self.product.unit_ids(self.donors[unwanted])
            text = f"left out {named(ids, 'donor')}: {reason}"
            self.notes.append(Note("donors_left_out", text, ids))
            self.donors = self.donors[~unwanted]

    def _skip(self, periods: Mask, reason: str) -> None:
        if periods.any():
            times = self.product.period_texts(np.flatnonzero(periods))
            text = f"skipped {named(times, 'period')}: {reason}"
            self.notes.append(Note("periods_skipped", text, times))

    def _choose_untreated(self) -> None:
        product, window, spells = self.product, self.window.periods, self.window.spells
        together = spells.unit[(spells.start == window.start) & (spells.end == self.window.end)]
        self.donors = self.donors[~self._among(together)[self.donors]]
        busy = np.asarray(product.treated[:, window].any(axis=1))
        self._leave_out(busy[self.donors], "treated in the window")
        self._leave_out(product.price_cut(window)[self.donors], "price cut in the window")
        marked = np.asarray(product.marked[:, window].any(axis=1))
        self._leave_out(marked[self.donors], "marked as promoted in the window")
        if (groups := self.rules.groups) is not None:
            self._leave_out(np.isin(groups[self.donors], groups[busy]), "in a treated unit's group")
        if self.window.product != NO_PRODUCT:
            self._leave_out(
                np.asarray(product.absent.all(axis=1))[self.donors], "no data for this product"
            )

    def _refuse_holes(self) -> None:
        rows, periods = (
            np.concatenate([self.treated, self.donors]),
            np.r_[self.fit, self.window.periods],
        )
        holes = self.product.absent[rows][:, periods]
        if holes.any():
            of_product = self.window.product and f" of product {self.window.product}"
            raise InputError(
                f"The data{of_product} lack {self.product.name_cells(holes, rows, periods)}, and "
                "--missing is error. Complete the data, or choose auto, drop or zero."
            )

    def _choose_periods(self) -> None:
        product = self.product
        usable = wanted = np.zeros(product.absent.shape[1], bool)
        wanted[self.fit] = wanted[self.window.periods] = True
        if len(self.treated):  # they can all use the same periods
            unit = self.treated[0]
            usable = _own_periods(product, self.window, self.rules, unit)
            self._skip(wanted & product.absent[unit], "the treated unit has no value")
            self._skip(wanted & ~product.absent[unit] & ~usable, "its own earlier treatment")

        # Units that are absent throughout have no say in which periods "most donors" lack.
        for span, name in ((self.fit, "fitted"), (self.window.periods, "treated")):
            if usable[span].any():
                empty = np.asarray((product.absent[self.donors, span] | ~usable[span]).all(axis=1))
                self._leave_out(empty, f"no value in the {name} periods")
        covered = missing.covered_periods(product.absent[self.donors])
        self._skip(usable & ~covered, "most donors have no value")
        periods = np.flatnonzero(usable & covered)
        self.fitted, self.scored = np.split(periods, [np.searchsorted(periods, self.window.start)])

    def _choose_complete(self) -> None:
        policy = self.rules.missing
        self._leave_out(self._holes(self.scored) > 0, "a treated period absent")
        too_many = self._holes(self.fitted) > missing.most_holes(len(self.fitted), policy)
        share = "over a fifth of the" if policy == "auto" else "some"
        self._leave_out(too_many, f"{share} fitted periods absent")
        constant = _constant(self.product.outcome, self.donors, self.fitted)
        self._leave_out(constant, "constant in the fitted periods")

    def _holes(self, periods: Ints) -> Ints:
        """(donors,) how many of these periods each lacks."""
        first, stop = periods[0], periods[-1] + 1
        wanted = np.zeros(stop - first, bool)
        wanted[periods - first] = True
        return missing.count(self.product.absent[self.donors, first:stop] & wanted, axis=1)

    def _choose_unscored(self) -> None:
        """The periods between fit and treatment, and after it, that only the series shows."""
        absent = self.product.absent[self.donors]
        wanted = np.arange(absent.shape[1]) >= self.fit.stop
        wanted[self.window.periods] = False
        auto = self.rules.missing == "auto"
        shown = missing.covered_periods(absent) if auto else ~absent.any(axis=0)
        self._skip(wanted & ~shown, "not scored, and donors have no value")
        self.unscored = np.flatnonzero(wanted & shown)
        if self.rules.steady_prices:
            self._hide_promotions(absent)

    def _hide_promotions(self, absent: Mask) -> None:
        """A donor's promotion outside the window would look like a dip of the treated unit."""
        later = slice(self.fit.stop, absent.shape[1])
        hidden = self.product.promoted(later)[self.donors][:, self.unscored - later.start]
        lacking = hidden | absent[:, self.unscored]
        shown = (
            ~lacking.any(axis=0)
            if self.rules.missing == "drop"
            else missing.covered_periods(lacking)
        )
        skipped = np.zeros(absent.shape[1], bool)
        skipped[self.unscored[~shown]] = True
        self._skip(skipped, "not scored, and donors are promoted")
        self.unscored, self.hidden = self.unscored[shown], hidden[:, shown]

    def obstacle(self) -> str | None:
        if len(self.fitted) and len(self.scored):
            return None
        if len(self.treated) and self.product.absent[self.treated[0]].all():
            return "the unit has no data"
        if not len(self.fitted):
            return "no usable period before the start to fit on"
        return "no treated period in which the unit and most donors have a value"

    def cohort(self, treated: Ints, studies: Sequence[Study]) -> Cohort:
        times = np.concatenate([self.fitted, np.union1d(self.scored, self.unscored)])
        values = self._values(np.concatenate([self.donors, treated]), times)
        self._note_donors_episodes(self.fitted, "the fitted periods hold")
        if self.hidden is None:
            self._note_donors_episodes(self.unscored, "outside the window, the series holds")
        return Cohort(
            product=self.window.product,
            studies=studies,
            donors=self.product.unit_ids(self.donors),
            values=values,
            times=times,
            n_fitted=len(self.fitted),
            scored=(times >= self.window.start) & (times <= self.window.end),
            placebos=self._placebos(values[: len(self.donors), : len(self.fitted)]),
            groups=None if self.rules.groups is None else self.rules.groups[self.donors],
            notes=self.notes,
            never_negative=not (values[:, : np.searchsorted(times, self.window.end + 1)] < 0).any(),
        )

    def own_episodes(self, unit: int) -> list[Note]:
        if not (count := len(self._spells_in(np.array([unit]), self.fitted))):
            return []
        periods = self.fitted[self.product.treated[unit, self.fitted]]
        are_many = len(periods) >= _MANY_OWN_EPISODES * len(self.fitted)
        text = f"the fitted periods hold {counted(count, 'earlier episode')} of its own"
        code = "own_episodes" if are_many else "earlier_episodes"
        return [Note(code, text, self.product.period_texts(periods))]

    def _values(self, rows: Ints, times: Ints) -> Floats:
        product, n_donors = self.product, len(self.donors)
        values = _cells(product.outcome, rows, times)
        holes = np.isnan(values[:n_donors])
        unknown = holes
        if self.hidden is not None and self.hidden.any():
            unknown = holes.copy()
            unknown[:, np.searchsorted(times, self.unscored)] |= self.hidden
            ids = product.unit_ids(self.donors[self.hidden.any(axis=1)])
            text = f"outside the window, the promoted periods of {named(ids, 'donor')} were filled"
            self.notes.append(Note("values_filled", text, ids))
        if unknown.any():
            missing.fill(values[:n_donors], np.flatnonzero(unknown), len(self.fitted))
        if holes.any():
            ids = product.unit_ids(self.donors[holes.any(axis=1)])
            cells = product.name_cells(holes, self.donors, times)
            text = f"filled {cells} of {counted(len(ids), 'donor')}"
            self.notes.append(Note("values_filled", text, ids))
        if product.zeroed is not None and (zeroed := _cells(product.zeroed, rows, times)).any():
            text = f"read {product.name_cells(zeroed, rows, times)} as zero"
            ids = product.unit_ids(rows[zeroed.any(axis=1)])
            self.notes.append(Note("values_zeroed", text, ids))
        return values

    def _note_donors_episodes(self, periods: Ints, where: str) -> None:
        if len(owners := self._spells_in(self.donors, periods)):
            text = f"{where} {counted(len(owners), 'episode')} of donors"
            ids = self.product.unit_ids(np.unique(owners))
            self.notes.append(Note("donor_episodes", text, ids))

    def _spells_in(self, units: Ints, periods: Ints) -> Ints:
        """The unit of each treatment of these units that touches these periods."""
        spells = self.window.spells
        touching = np.searchsorted(periods, spells.start) < np.searchsorted(periods, spells.end + 1)
        return spells.unit[touching & self._among(units)[spells.unit]]

    def _among(self, units: Ints) -> Mask:
        chosen = np.zeros(len(self.product.outcome), bool)
        chosen[units] = True
        return chosen

    def _placebos(self, history: Floats) -> Ints:
        most = self.rules.max_placebos
        if most is None or most >= len(history):
            return np.arange(len(history))
        rng = np.random.default_rng(self.rules.seed)
        return np.sort(rng.choice(_by_values(history), most, replace=False))


def _cells(table: np.ndarray, rows: Ints, columns: Ints) -> np.ndarray:
    """A copy of ``table[rows, columns]``; unbroken spans, the usual case, copy far faster."""
    if len(columns) and columns[-1] - columns[0] + 1 == len(columns):
        return table[rows, columns[0] : columns[-1] + 1]
    return table[rows].take(columns, axis=1)


def _by_values(history: Floats) -> Ints:
    """An order of the rows that names do not change. The last few periods nearly always do."""
    order = np.lexsort(history[:, -16:].T)
    tied = (np.diff(history[order, -16:], axis=0) == 0).all(axis=1).any()
    return np.lexsort(history.T) if tied else order


def _constant(outcome: Floats, rows: Ints, periods: Ints) -> Mask:
    """(rows,) who does not vary beyond rounding. Absent values are ignored."""
    constant = np.ones(len(rows), bool)
    for looked_at in (periods[-8:], periods):  # a few periods settle it for nearly all
        values = outcome[np.ix_(rows[constant], looked_at)]
        low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        constant[constant] = ~(high - low > 1e-14 * np.abs(high))
    return constant
