"""The decorators of a kernel's parts, and the records that they pass by reference."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_allclose, assert_array_equal

from scdask.kernels._compile.routines import leaf, routine
from scdask.kernels._compile.steps import as_index, by_reference, inlined, merged, step


class Record(NamedTuple):
    flag: bool
    matrix: np.ndarray
    count: int
    out: np.ndarray
    scale: float


@pytest.mark.parametrize("decorator", [step, inlined, merged, routine, leaf])
def test_a_part_computes_as_numpy_does(decorator):
    @decorator
    def divide(top, bottom, out):
        n_nan = 0
        for i in range(len(out)):
            out[i] = top[i] / bottom[i]
            n_nan += np.isnan(out[i])
        return n_nan

    # A merged part takes the error model of its caller, which is always a kernel or a part.
    caller = numba.njit(error_model="numpy")(lambda top, bottom, out: divide(top, bottom, out))
    top, bottom, out = np.array([[1, -1, 0, np.nan, 3], [0, 0, 0, 1, 4], [0] * 5])
    assert caller(top, bottom, out) == 2
    assert_array_equal(out, [np.inf, -np.inf, np.nan, np.nan, 0.75])


@pytest.mark.parametrize("decorator", [step, inlined, leaf])
def test_a_part_that_counts_no_references_cannot_allocate(decorator):
    allocate = decorator(lambda count: np.zeros(count))
    with pytest.raises(TypingError, match=r"NRT required|Only accept returning of array"):
        numba.njit(lambda count: allocate(count))(3)


def test_indices_of_any_type_compile_a_step_once():
    part = step(lambda index: index + 1)
    caller = numba.njit(lambda small: part(as_index(0)) + part(as_index(small)))
    assert caller(np.uint8(255)) == 257
    assert part.signatures == [(numba.int64,)]


@step
def add_rows(record):
    for row in range(record.count):
        for column in range(len(record.out)):
            record.out[column] += record.scale * record.matrix[row, column]
    return record.flag


@pytest.mark.parametrize("flag", [False, True])
def test_a_reference_reads_each_field_and_writes_to_the_callers_arrays(flag):
    matrix, out = np.random.default_rng(0).normal(size=(5, 6))[:, ::2], np.ones(3)
    caller = numba.njit(lambda record: add_rows(by_reference(record)))
    assert caller(Record(flag, matrix, 4, out, -0.5)) == flag
    assert_allclose(out, 1 - 0.5 * matrix[:4].sum(axis=0), rtol=1e-14)


def test_two_references_of_one_type_stay_apart():
    @numba.njit
    def counts(one, other):
        first, second = by_reference(one), by_reference(other)
        return first.count, second.count

    record = Record(True, np.ones((1, 1)), 1, np.ones(1), 1.0)
    assert counts(record, record._replace(count=2)) == (1, 2)


def test_an_array_read_through_a_reference_is_neither_leaked_nor_freed():
    take = numba.njit(lambda record: by_reference(record).out)
    record = Record(True, np.ones((1, 1)), 1, np.arange(3.0), 1.0)
    take(record)
    before = sys.getrefcount(record.out)
    for _ in range(10):
        assert_array_equal(take(record), [0, 1, 2])
    after = sys.getrefcount(record.out)
    assert after == before


def test_an_unknown_field_does_not_compile():
    with pytest.raises(TypingError, match="colour"):
        numba.njit(lambda record: by_reference(record).colour)(Record(True, 0, 1, 0, 1.0))
