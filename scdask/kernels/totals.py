"""The loops of ingest: rows are coded, sorted by product and added into (store, period) cells.

A record is a cell, a quantity, a row of `prices` and a row of `marks`. The prices are any of the
price paid, the regular price and the cost, each NaN where it must not enter the cell's mean. The
marks say which columns call the record promoted.
"""

import numpy as np
from numpy.typing import NDArray

from scdask._arrays import Floats, Ints, Mask
from scdask.kernels._compile.jit import kernel

Codes = NDArray[np.int32]
Cells = NDArray[np.uint32]
Quantities = NDArray[np.int32] | Floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing


@kernel
def factorize(values: Ints, codes: Codes, distinct: Ints, bits: int) -> int:
    """Fill `codes` and the head of `distinct`; return its length, or -1 if it is too short."""
    table = np.full(1 << bits, -1, np.int32)
    count = 0
    for row in range(len(values)):
        value = values[row]
        slot = np.int64((np.uint64(value) * _GOLDEN) >> np.uint64(64 - bits))
        while table[slot] >= 0 and distinct[table[slot]] != value:
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            if count == len(distinct):
                return -1
            table[slot], distinct[count] = count, value
            count += 1
        codes[row] = table[slot]
    return count


@kernel
def tally(codes: Codes, places: Ints, counts: Ints) -> None:
    """Count each code at its place."""
    for code in codes:
        counts[places[code]] += 1


@kernel
def distribute(
    codes: tuple[Codes, Codes, Codes],
    places: tuple[Ints, Ints, Ints],
    values: tuple[Floats, Floats, Mask],
    cursors: Ints,
    cells: Cells,
    quantities: Quantities,
    prices: Floats,
    marks: Mask,
) -> None:
    """One batch of a counting sort: write each row at its product's cursor.

    `codes` and `places` are of product, store and time; a cell is the sum of the last two places.
    `values` are the quantities, the (kinds, rows) prices and the (columns, rows) marks.
    """
    for row in range(len(values[0])):
        product = places[0][codes[0][row]]
        record = cursors[product]
        cursors[product] = record + 1
        cells[record] = places[1][codes[1][row]] + places[2][codes[2][row]]
        quantities[record] = values[0][row]
        for kind in range(prices.shape[1]):
            prices[record, kind] = values[1][kind, row]
        for column in range(marks.shape[1]):
            marks[record, column] = values[2][column, row]


@kernel
def merge_repeats(
    bounds: Ints, latest: Codes, cells: Cells, quantities: Quantities, prices: Floats, marks: Mask
) -> None:
    """Add up a product's records of one cell at one price, in place, and shrink `bounds` to fit.

    `latest` starts as -1 and ends non-negative for the cells that have a record of any product.
    """
    kept, start = 0, 0
    for product in range(len(bounds) - 1):
        for record in range(start, bounds[product + 1]):
            twin = latest[cells[record]]
            same = twin >= bounds[product]
            if same:
                for kind in range(prices.shape[1]):
                    one, other = prices[record, kind], prices[twin, kind]
                    same &= one == other or (np.isnan(one) and np.isnan(other))
            if same:
                quantities[twin] += quantities[record]
                for column in range(marks.shape[1]):
                    marks[twin, column] |= marks[record, column]
                continue
            latest[cells[record]] = kept
            cells[kept], quantities[kept] = cells[record], quantities[record]
            for kind in range(prices.shape[1]):
                prices[kept, kind] = prices[record, kind]
            for column in range(marks.shape[1]):
                marks[kept, column] = marks[record, column]
            kept += 1
        start, bounds[product + 1] = bounds[product + 1], kept


@kernel
def accumulate(
    cells: Cells,
    quantities: Quantities,
    prices: Floats,
    marks: Mask,
    time_bits: int,
    offsets: Ints,
    periods: Ints,
    totals: Floats,
    weights: Floats,
) -> int:
    """Add records to `totals`, (variables, cells): quantities, weighted mean prices, then marks.

    Means are updated, not divided at the end, so that equal prices average to just that price.
    `weights`, (kinds, cells), is the quantity behind each mean that is not NaN. Returns how many
    cells got their first record.
    """
    new_cells = 0
    for record in range(len(cells)):
        code, sold = cells[record], np.float64(quantities[record])
        cell = offsets[code >> time_bits] + periods[code & ((1 << time_bits) - 1)]
        total = totals[0, cell]
        new_cells += np.isnan(total)
        totals[0, cell] = (0.0 if np.isnan(total) else total) + sold
        for column in range(marks.shape[1]):
            variable = 1 + prices.shape[1] + column
            totals[variable, cell] = marks[record, column] | (totals[variable, cell] == 1)
        for kind in range(prices.shape[1]):
            price, mean = prices[record, kind], totals[1 + kind, cell]
            if np.isnan(price):
                continue
            first = np.isnan(mean)
            weight = sold if first else weights[kind, cell] + sold
            weights[kind, cell] = weight
            totals[1 + kind, cell] = price if first else mean + (price - mean) * sold / weight
    return new_cells


@kernel
def mark_exceptions(totals: Floats, weights: Floats, zeros: bool, marked: Mask) -> None:
    """Mark cells with a weight other than their quantity and, if `zeros`, with a quantity of 0."""
    quantity = totals[0]
    for cell in range(len(marked)):
        marked[cell] = zeros & (quantity[cell] == 0)
    for kind in range(len(weights)):
        mean, weight = totals[1 + kind], weights[kind]
        for cell in range(len(marked)):
            marked[cell] |= (not np.isnan(mean[cell])) & (weight[cell] != quantity[cell])


@kernel
def fill_unsold(quantity: Floats, is_open: Mask, silence: float) -> None:
    """Turn NaN to 0 where the store is open and carries the product; both are (stores, periods).

    It carries the product from its first row to its last, and beyond each unless the open periods
    there number `silence` times the mean interval between its rows.
    """
    n_stores, n_periods = quantity.shape
    firsts = np.zeros(n_stores, np.int64)
    for store in range(n_stores):
        while firsts[store] < n_periods and np.isnan(quantity[store, firsts[store]]):
            firsts[store] += 1
    launch = firsts.min()
    for store in range(n_stores):
        start, stop = firsts[store], n_periods
        if start == n_periods:
            continue
        sold, opened = quantity[store], is_open[store]
        while np.isnan(sold[stop - 1]):
            stop -= 1
        rows = 0
        for value in sold:
            rows += not np.isnan(value)
        longest = silence * np.count_nonzero(opened[start:stop]) / rows
        if np.count_nonzero(opened[launch:start]) < longest:
            start = launch
        if np.count_nonzero(opened[stop:]) < longest:
            stop = n_periods
        sold, opened = sold[start:stop], opened[start:stop]
        for period in range(len(sold)):
            sold[period] = 0.0 if opened[period] & np.isnan(sold[period]) else sold[period]
