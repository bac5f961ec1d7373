"""From a campaign and its product's data to cohorts, with an account of all that was left out."""

from collections.abc import Iterator

import numpy as np

from scdask._arrays import Floats, Ints, Mask
from scdask._errors import InputError, counted
from scdask.design import missing
from scdask.design.cohort import Cohort, Study, Unfit
from scdask.design.product import Product
from scdask.design.rules import Rules
from scdask.design.schedule import Campaign
from scdask.panel.model import NO_PRODUCT


def partition(product: Product, campaign: Campaign, rules: Rules) -> list[Ints]:
    """Positions in ``campaign.units``, grouped by the periods that the units can use."""
    groups: dict[bytes, list[int]] = {}
    for position, unit in enumerate(campaign.units):
        usable = _own_periods(product, campaign, rules, unit)
        groups.setdefault(usable.tobytes(), []).append(position)
    return [np.array(group) for group in groups.values()]


def form_cohorts(product: Product, campaign: Campaign, rules: Rules) -> Iterator[Cohort | Unfit]:
    leaders = range(len(campaign.units))[campaign.leaders]
    for members in partition(product, campaign, rules):
        if int(members[0]) in leaders:
            yield from _Draft(product, campaign, rules, members).finish()


def _own_periods(product: Product, campaign: Campaign, rules: Rules, unit: int) -> Mask:
    """(periods,) the fitted and treated periods that this treated unit can use."""
    fit = rules.fit_span(campaign.start)
    usable = np.zeros(product.absent.shape[1], bool)
    usable[fit] = ~product.treated[unit, fit] if rules.skip_earlier else True
    usable[campaign.start : campaign.end + 1] = True
    return usable & ~product.absent[unit]


class _Draft:
    """A cohort in the making. Each step narrows its donors or periods and notes why."""

    def __init__(self, product: Product, campaign: Campaign, rules: Rules, members: Ints) -> None:
        self.product, self.campaign, self.rules, self.members = product, campaign, rules, members
        self.treated = campaign.units[members]
        self.fit = rules.fit_span(campaign.start)
        self.window = slice(campaign.start, campaign.end + 1)
        self.notes: list[str] = []
        self.donors = np.flatnonzero(rules.eligible)

        self._choose_untreated()
        if rules.missing == "error":
            self._refuse_holes()
        self._choose_periods()
        if len(self.fitted) and len(self.scored):
            self._choose_complete()
            self._choose_unscored()

    def _leave_out(self, unwanted: Mask, reason: str) -> None:
        if unwanted.any():
            named = self.product.name_units(self.donors[unwanted], "donor")
            self.notes.append(f"left out {named}: {reason}")
            self.donors = self.donors[~unwanted]

    def _skip(self, periods: Mask, reason: str) -> None:
        if periods.any():
            named = self.product.name_periods(np.flatnonzero(periods))
            self.notes.append(f"skipped {named}: {reason}")

    def _choose_untreated(self) -> None:
        product, window, spells = self.product, self.window, self.campaign.spells
        together = spells.unit[(spells.start == window.start) & (spells.end == self.campaign.end)]
        self.donors = self.donors[~self._among(together)[self.donors]]
        busy = np.asarray(product.treated[:, window].any(axis=1))
        self._leave_out(busy[self.donors], "treated in the window")
        self._leave_out(product.price_cut(window)[self.donors], "price cut in the window")
        if (groups := self.rules.groups) is not None:
            self._leave_out(np.isin(groups[self.donors], groups[busy]), "in a treated unit's group")
        if self.campaign.product != NO_PRODUCT:
            self._leave_out(
                np.asarray(product.absent.all(axis=1))[self.donors], "no data for this product"
            )

    def _refuse_holes(self) -> None:
        rows, periods = np.concatenate([self.treated, self.donors]), np.r_[self.fit, self.window]
        holes = self.product.absent[rows][:, periods]
        if holes.any():
            of_product = self.campaign.product and f" of product {self.campaign.product}"
            raise InputError(
                f"The data{of_product} lack {self.product.name_cells(holes, rows, periods)}, and "
                "--missing is error. Complete the data, or choose auto, drop or zero."
            )

    def _choose_periods(self) -> None:
        product, unit = self.product, self.treated[0]
        usable = _own_periods(product, self.campaign, self.rules, unit)
        wanted = np.zeros_like(usable)
        wanted[self.fit] = wanted[self.window] = True
        self._skip(wanted & product.absent[unit], "the treated unit has no value")
        self._skip(wanted & ~product.absent[unit] & ~usable, "its own earlier treatment")

        # Units that are absent throughout have no say in which periods "most donors" lack.
        for span, name in ((self.fit, "fitted"), (self.window, "treated")):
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
        wanted[self.window] = False
        auto = self.rules.missing == "auto"
        shown = missing.covered_periods(absent) if auto else ~absent.any(axis=0)
        self._skip(wanted & ~shown, "not scored, and donors have no value")
        self.unscored = np.flatnonzero(wanted & shown)

    def finish(self) -> Iterator[Cohort | Unfit]:
        if not len(self.fitted) or not len(self.scored):
            yield from (Unfit(self._study(member), self._why_empty()) for member in self.members)
            return
        times = np.concatenate([self.fitted, np.union1d(self.scored, self.unscored)])
        constant = _constant(self.product.outcome, self.treated, self.fitted)
        constant &= len(self.fitted) > 1  # then the method's own minimum is the better message
        values = self._values(np.concatenate([self.donors, self.treated[~constant]]), times)
        self._note_other_treatments()
        for member in self.members[constant]:
            yield Unfit(self._study(member), "the unit is constant in the fitted periods")
        if constant.all():
            return
        placebos = self._placebos(values[: len(self.donors), : len(self.fitted)])
        yield Cohort(
            studies=[self._study(member) for member in self.members[~constant]],
            donors=[self.product.panel.units[row] for row in self.donors.tolist()],
            values=values,
            times=times,
            n_fitted=len(self.fitted),
            scored=(times >= self.campaign.start) & (times <= self.campaign.end),
            placebos=placebos,
            groups=None if self.rules.groups is None else self.rules.groups[self.donors],
        )

    def _why_empty(self) -> str:
        if self.product.absent[self.treated[0]].all():
            return "the unit has no data"
        if not len(self.fitted):
            return "no usable period before the start to fit on"
        return "no treated period in which the unit and most donors have a value"

    def _values(self, rows: Ints, times: Ints) -> Floats:
        product, n_donors = self.product, len(self.donors)
        values = _cells(product.outcome, rows, times)
        holes = np.isnan(values[:n_donors])
        if holes.any():
            missing.fill(values[:n_donors], np.flatnonzero(holes), len(self.fitted))
            named = product.name_cells(holes, self.donors, times)
            self.notes.append(f"filled {named} of {counted(holes.any(axis=1).sum(), 'donor')}")
        if product.zeroed is not None and (zeroed := _cells(product.zeroed, rows, times)).any():
            self.notes.append(f"read {product.name_cells(zeroed, rows, times)} as zero")
        return values

    def _note_other_treatments(self) -> None:
        if count := self._count_spells(self.donors, self.fitted):
            self.notes.append(f"the fitted periods hold {counted(count, 'episode')} of donors")
        if count := self._count_spells(self.donors, self.unscored):
            self.notes.append(
                f"outside the window, the series holds {counted(count, 'episode')} of donors"
            )

    def _count_spells(self, units: Ints, periods: Ints) -> int:
        spells = self.campaign.spells
        touching = np.searchsorted(periods, spells.start) < np.searchsorted(periods, spells.end + 1)
        return int((touching & self._among(units)[spells.unit]).sum())

    def _among(self, units: Ints) -> Mask:
        chosen = np.zeros(len(self.product.outcome), bool)
        chosen[units] = True
        return chosen

    def _placebos(self, history: Floats) -> Ints:
        most = self.rules.max_placebos
        if most is None or most >= len(history):
            return np.arange(len(history))
        self.notes.append(f"placebos are a seeded sample of {most:,} of {len(history):,} donors")
        rng = np.random.default_rng(self.rules.seed)
        return np.sort(rng.choice(_by_values(history), most, replace=False))

    def _study(self, member: int) -> Study:
        campaign, unit = self.campaign, self.campaign.units[member]
        notes = self.notes
        if count := self._count_spells(np.array([unit]), self.fitted):
            notes = [
                *notes,
                f"the fitted periods hold {counted(count, 'earlier episode')} of its own",
            ]
        name = self.product.panel.units[unit]
        number, cohort = (campaign.first_study + int(at) for at in (member, self.members[0]))
        when, discount = (campaign.start, campaign.end), self.product.discount(unit, self.window)
        return Study(number, cohort, campaign.product, name, *when, notes, discount)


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
