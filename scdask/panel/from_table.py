"""From a long or a wide table to a panel."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from scdask._arrays import Floats, Ints
from scdask._errors import InputError, counted, listing
from scdask.panel.calendar import Calendar
from scdask.panel.cells import first_row
from scdask.panel.ids import id_order, lookalikes
from scdask.panel.model import NO_PRODUCT, PRICES, Roles, not_binary, require_slab_memory
from scdask.panel.rows import ProductRows, RowPanel
from scdask.panel.tables import Ids, ReadOptions, Table, read_table
from scdask.panel.tables.reader import Source

_SHOWN = 3


def long_panel(source: Source, roles: Roles, options: ReadOptions) -> RowPanel:
    """A table with a row per unit, period and product."""
    named = roles.by_flag
    table = read_table(source, options, wanted=[*named.values(), roles.product_name, *PRICES])
    _check_columns(table, named)
    notes = list(table.notes)
    units = _key_ids(table, roles.unit, notes)
    calendar, periods = _periods(table, roles.time, notes)
    products = _products(table, roles, notes)
    values = {"outcome": _outcome(table, roles.outcome)}
    if roles.treatment is not None:
        values["treatment"] = _treatment(table, roles.treatment)
    values |= _prices(table, notes)
    require_slab_memory(units.names, calendar, len(values), len(table))
    cells = units.codes.astype(np.int64) * len(calendar) + periods
    rows = _by_product(products, units.names, calendar, cells, values, table.where)
    return RowPanel(units.names, calendar, rows, notes)


def wide_panel(source: Source, roles: Roles, options: ReadOptions) -> RowPanel:
    """A table with a row per period (and product), and a column per unit."""
    if roles.treatment is not None:
        raise InputError(
            "A wide table has no column for --treatment. Use --treated and --start, or --episodes."
        )
    table = read_table(source, options, wanted=[roles.time], all_columns=True)
    if not table.has(roles.time) and not table.names[0]:  # an index, as pandas and R write it
        table = replace(table, names=[roles.time, *table.names[1:]])
    _check_columns(
        table, {"--time": roles.time} | ({"--product": roles.product} if roles.product else {})
    )
    notes = list(table.notes)
    calendar, periods = _periods(table, roles.time, notes)
    products = _products(table, roles, notes)
    keys = {table.find(name) for name in (roles.time, roles.product_name) if table.has(name)}
    columns = _unit_columns(table, keys, notes)
    units = [table.names[column] for column in columns]
    require_slab_memory(units, calendar, 1, len(units) * len(table))
    cells = np.add.outer(np.arange(len(units)) * len(calendar), periods).reshape(-1)
    rows = _by_product(
        Ids(np.tile(products.codes, len(units)), products.names),
        units,
        calendar,
        cells,
        {"outcome": table.number_block(columns).reshape(-1)},
        lambda index: table.where(index % len(table)),
    )
    return RowPanel(units, calendar, rows, notes)


def _check_columns(table: Table, named: Mapping[str, str]) -> None:
    taken: dict[int, str] = {}
    for flag, name in named.items():
        try:
            position = table.find(name, flag)
        except InputError as error:
            could_be_wide = (
                flag == "--unit" and not table.has(named["--outcome"]) and len(table.names) > 2
            )
            hint = " If it has a column per unit, give --wide." if could_be_wide else ""
            raise InputError(f"{error}{hint}") from None
        if taken.setdefault(position, flag) != flag:
            raise InputError(
                f"{taken[position]} and {flag} both name the column {name!r}. Give each its own."
            )
    if not len(table):
        raise InputError(
            f"{table.origin} has a header but no rows. Check that it is the right file."
        )


def _key_ids(table: Table, name: str, notes: list[str]) -> Ids:
    ids = table.ids(name)
    table.require(ids, name)
    if groups := lookalikes(ids.names):
        pairs = listing([" and ".join(map(repr, group)) for group in groups], _SHOWN)
        notes.append(f"Some ids in {name!r} differ only in case, and were kept apart: {pairs}.")
    return ids


def _products(table: Table, roles: Roles, notes: list[str]) -> Ids:
    name = roles.product_name
    if table.has(name):
        others = {table.find(other) for other in roles.by_flag.values() if table.has(other)}
        if roles.product or (table.find(name) not in others and table.ids(name).names):
            return _key_ids(table, name, notes)
    return Ids(np.zeros(len(table), np.int32), [NO_PRODUCT])


def _periods(table: Table, name: str, notes: list[str]) -> tuple[Calendar, Ints]:
    """The calendar, and each row's position in it."""
    times = table.times(name)
    table.require(times, name)
    keys, offset = times.keys, None
    if times.offsets is not None and not np.isnat(times.offsets).any():
        clocks = keys - keys.astype("datetime64[D]")
        if np.ptp(times.offsets):
            # Local midnights are dates. Other clocks would skip and repeat an hour each year.
            if np.ptp(clocks):
                keys, offset = keys - times.offsets, np.timedelta64(0, "us")
                notes.append(
                    f"The times in {name!r} have several offsets, so they are shown in UTC."
                )
        else:
            offset = times.offsets[0]
    calendar = Calendar.covering(
        keys,
        times.format,
        rows=np.bincount(times.codes, minlength=len(keys)),
        name=f"Column {name!r}",
        place=lambda code: table.where(first_row(times.codes, code)),
    )
    positions = calendar.positions(keys)
    notes.extend(calendar.absence_notes(positions))
    return replace(calendar, offset=offset), positions[times.codes]


def _outcome(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    if np.isnan(values).all():
        raise InputError(f"{table.origin} has no values in column {name!r}. Check --outcome.")
    return values


def _treatment(table: Table, name: str) -> Floats:
    values = table.numbers(name)
    if (other := not_binary(values)).any():
        row = int(other.argmax())
        raise InputError(
            f"{table.where(row)}: column {name!r} has {values[row]:g}, but --treatment takes "
            "only 0 and 1. Recode it, or name another column."
        )
    return values


def _prices(table: Table, notes: list[str]) -> dict[str, Floats]:
    """Nobody named these columns, so a fault in them must not stop a study that has no need."""
    try:
        return {
            name: table.numbers(name) for name in PRICES if table.has("price") and table.has(name)
        }
    except InputError as error:
        notes.append(f"Prices are not used. {error}")
        return {}


def _unit_columns(table: Table, keys: set[int], notes: list[str]) -> list[int]:
    """The columns of a wide table that are units, in the order of their names."""
    others = [column for column in range(len(table.names)) if column not in keys]
    columns = [column for column in others if table.names[column]]
    names = [table.names[column] for column in columns]
    if not columns:
        raise InputError(f"{table.origin} has no column beside the time. Check --separator.")
    if repeated := [repr(name) for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"{table.origin} has more than one column called {listing(repeated)}. "
            "Give each unit one column."
        )
    if unnamed := len(others) - len(columns):
        notes.append(f"{table.origin}: left out {counted(unnamed, 'column')} without a name.")
    return [columns[index] for index in id_order(names)]


def _by_product(
    products: Ids,
    units: list[str],
    calendar: Calendar,
    cells: Ints,
    values: Mapping[str, Floats],
    where: Callable[[int], str],
) -> dict[str, ProductRows]:
    """Sort the rows, so that their order in the source leaves no trace, and refuse repeats."""
    slab = len(units) * len(calendar)
    keys = cells + products.codes.astype(np.int64) * slab
    if not (keys[1:] > keys[:-1]).all():
        order = np.argsort(keys, kind="stable")
        keys, cells = keys[order], cells[order]
        if len(repeats := np.flatnonzero(keys[1:] == keys[:-1])):
            firsts = repeats[np.diff(keys[repeats], prepend=-1) > 0]
            shown = []
            for index in firsts[:_SHOWN]:
                product, (unit, period) = (
                    products.names[keys[index] // slab],
                    divmod(cells[index], len(calendar)),
                )
                lines = " and ".join(
                    where(order[k]).rpartition(", ")[2] for k in (index, index + 1)
                )
                of = f" for product {product!r}" if product else ""
                shown.append(f"{units[unit]!r} at {calendar.text(period)}{of} ({lines})")
            raise _repeated(shown, len(firsts), has_products=products.names != [NO_PRODUCT])
        values = {field: column[order] for field, column in values.items()}
    starts = np.searchsorted(keys, np.arange(len(products.names) + 1) * slab)
    return {
        name: ProductRows(
            cells[start:stop], {field: column[start:stop] for field, column in values.items()}
        )
        for name, start, stop in zip(products.names, starts, starts[1:], strict=False)
    }


def _repeated(shown: list[str], count: int, has_products: bool) -> InputError:
    more = f", and {count - len(shown):,} more" if count > len(shown) else ""
    products = (
        "" if has_products else " If they are different products, name that column with --product."
    )
    return InputError(
        f"Repeated keys: a unit has more than one row for a period: {'; '.join(shown)}{more}. "
        f"If such rows should be added up, `scdask ingest` does that.{products} "
        "Otherwise delete the repeats."
    )
