"""The SIMD instructions, and the vector operations made of them, against NumPy."""

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_allclose, assert_array_equal

from scdask.kernels._compile.lanes import (
    DOUBLES,
    SINGLES,
    above,
    gather,
    load,
    lowest_bit,
    padded_zeros,
    pair_sums,
    prefetch,
    splice,
    store,
    total,
    zeros,
)
from scdask.kernels._compile.vectors import add_multiple, clear, dot

each_width = pytest.mark.parametrize(
    ("dtype", "width"), [(np.float64, DOUBLES), (np.float32, SINGLES)]
)


def normals(*shape, dtype=np.float64):
    return np.random.default_rng(0).normal(size=shape).astype(dtype)


@pytest.mark.parametrize(
    ("dtype", "width"), [(np.float64, DOUBLES), (np.float32, SINGLES), (np.int16, SINGLES)]
)
def test_padded_zeros_are_aligned_and_hold_whole_lanes(dtype, width):
    for length, n_lanes in [(0, 0), (1, 1), (width, 1), (width + 1, 2)]:
        array = padded_zeros(2, 3, length, dtype=dtype)
        assert_array_equal(array, np.zeros((2, 3, n_lanes * width), dtype), strict=True)
        assert array.flags.c_contiguous
        assert array.ctypes.data % 64 == 0


@numba.njit
def copy(source, start, out, at):
    prefetch(source, start)
    store(out, at, load(source, start))


@each_width
def test_a_copy_moves_one_set_of_lanes_from_any_offset(dtype, width):
    source = normals(3 * width, dtype=dtype)
    source[2:5] = np.nan, np.inf, -np.inf
    for start, at in [(0, 0), (1, 3), (2 * width, width - 1), (5, 2 * width)]:
        out, expected = np.ones((2, 3 * width), dtype)
        expected[at : at + width] = source[start : start + width]
        copy(source, start, out, at)
        assert_array_equal(out, expected)


def test_int16_is_read_as_float32_with_its_sign():
    source = np.linspace(-(2**15), 2**15 - 1, SINGLES + 1).astype(np.int16)
    out = np.zeros(SINGLES, np.float32)
    for start in (0, 1):
        copy(source, start, out, 0)
        assert_array_equal(out, source[start : start + SINGLES])


@pytest.mark.parametrize(
    ("source", "out", "message"),
    [
        (np.zeros(32)[::2], np.zeros(16), "contiguous vector"),
        (np.zeros(16), np.zeros((2, 8)), "contiguous vector"),
        (np.zeros(16, np.int16), np.zeros(16, np.int16), "cannot be written"),
    ],
)
def test_arrays_that_lanes_would_misread_do_not_compile(source, out, message):
    with pytest.raises(TypingError, match=message):
        copy(source, 0, out, 0)


@numba.njit
def arithmetic(left, right, number, out):
    x, y = load(left, 0), load(right, 0)
    store(out[0], 0, x + y)
    store(out[1], 0, x - y)
    store(out[2], 0, x * y)
    store(out[3], 0, x + number)
    store(out[4], 0, x - number)
    store(out[5], 0, x * number)
    store(out[6], 0, abs(x))
    store(out[7], 0, number)
    return total(x)


@each_width
@pytest.mark.parametrize("number", [-3, 0.375])
def test_arithmetic_is_numpys(dtype, width, number):
    (x, y), out = normals(2, width, dtype=dtype), np.zeros((8, width), dtype)
    y[:2] = np.nan, np.inf
    summed = arithmetic(x, y, number, out)
    expected = [x + y, x - y, x * y, x + number, x - number, x * number, abs(x), 0 * x + number]
    assert_array_equal(out, expected)
    assert abs(summed - x.sum(dtype=float)) <= np.finfo(dtype).eps * abs(x).sum()


def test_zeros_start_a_sum():
    @numba.njit
    def fill(out):
        store(out, 0, zeros())

    fill(out := np.ones(DOUBLES + 1))
    assert_array_equal(out, [0] * DOUBLES + [1])


@each_width
def test_a_gather_reads_unsigned_indices_from_any_offset(dtype, width):
    @numba.njit
    def gathered(values, indices, start, out):
        store(out, 0, gather(values, indices, start))

    values, out = normals(256, dtype=dtype), np.zeros(width, dtype)
    indices = np.arange(255, 0, -7).astype(np.uint8)
    for start in (0, 3):
        gathered(values, indices, start, out)
        assert_array_equal(out, values[indices[start : start + width]])


@each_width
def test_pair_sums_add_neighbours_in_order(dtype, width):
    @numba.njit
    def summed(rows, out):
        store(out, 0, pair_sums(load(rows[0], 0), load(rows[1], 0)))

    rows, out = normals(2, width, dtype=dtype), np.zeros(width, dtype)
    summed(rows, out)
    assert_array_equal(out, rows.reshape(width, 2).sum(axis=1))


@each_width
def test_a_splice_takes_any_count(dtype, width):
    @numba.njit
    def spliced(head, tail, count, out):
        store(out, 0, splice(load(head, 0), load(tail, 0), count))

    head, tail, out = normals(3, width, dtype=dtype)
    for count in [-(2**40), *range(-1, width + 2), 2**40]:
        spliced(head, tail, count, out)
        assert_array_equal(out, np.where(np.arange(width) < count, head, tail))


@each_width
def test_above_is_strict_and_false_for_nan(dtype, width):
    @numba.njit
    def bits(values, limits):
        return above(load(values, 0), limits[0]), above(load(values, 0), load(limits, 0))

    values = normals(width, dtype=dtype)
    values[1] = np.nan
    for first in (-np.inf, values[0], 0, np.inf, np.nan):
        limits = np.r_[first, values[:0:-1]].astype(dtype)
        expected = [(values > limit) @ 2 ** np.arange(width) for limit in (first, limits)]
        assert list(bits(values, limits)) == expected


def test_the_lowest_bit_is_found_in_every_place():
    find = numba.njit(lambda bits: lowest_bit(bits))
    assert [find(-1 << place) for place in range(64)] == list(range(64))


@numba.njit
def vector_operations(left, right, added, cleared, count):
    add_multiple(added, left, -2.5, count)
    clear(cleared, count)
    return dot(left, right, count)


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 24])
def test_vector_operations_stop_at_the_end_of_the_last_lanes(count):
    left, right, added, cleared = before = normals(4, 4 * DOUBLES)
    reached = np.arange(len(left)) < count + -count % DOUBLES
    left[count : reached.sum()] = 0
    after = before.copy()
    assert vector_operations(*after, count) == pytest.approx(left[:count] @ right[:count], 1e-13)
    expected = [left, right, added - 2.5 * left * reached, cleared * ~reached]
    assert_allclose(after, expected, rtol=0, atol=1e-14)
