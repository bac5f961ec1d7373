"""Explicit SIMD for kernels whose vectors are too short for the compiler's own loops.

`load` reads 64 bytes of a contiguous float vector as one value, which takes ``+``, ``-``, ``*``
and ``abs``. LLVM maps it to the registers that the CPU has. Arrays come from `padded_zeros`,
because bounds are checked only under ``NUMBA_BOUNDSCHECK=1``.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from scdask.kernels._compile.steps import instruction, keep_loops_rolled

_BYTES = 64
DOUBLES = _BYTES // 8
SINGLES = _BYTES // 4


def padded_zeros(*shape: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """Zeros that start on a cache line, with rows lengthened to whole lanes."""
    itemsize = np.dtype(dtype).itemsize
    shape = (*shape[:-1], shape[-1] + -shape[-1] % min(_BYTES // itemsize, SINGLES))
    memory = np.zeros(math.prod(shape) * itemsize + _BYTES, np.uint8)
    return np.ndarray(shape, dtype, memory, offset=-memory.ctypes.data % _BYTES)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = 8 * _BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _lanes_of(vector: Any) -> _Lanes:
    if vector.ndim != 1 or vector.layout != "C":
        raise TypingError(f"Lanes need a contiguous vector, not {vector}.")
    return _Lanes(types.float32 if vector.dtype == types.int16 else vector.dtype)


def _address(context: Any, builder: Any, vector: Any, value: Any, start: Any) -> Any:
    keep_loops_rolled(builder)
    data = context.make_array(vector)(context, builder, value).data
    pointer = ir.VectorType(data.type.pointee, _lanes_of(vector).count).as_pointer()
    return builder.bitcast(builder.gep(data, [start]), pointer)


def _checked_address(context: Any, builder: Any, vector: Any, value: Any, start: Any) -> Any:
    """Numba's own checks cannot see a raw pointer, so these follow the same switch."""
    if context.enable_boundscheck:
        length = context.make_array(vector)(context, builder, value).nitems
        for index in (start, builder.add(start, start.type(_lanes_of(vector).count - 1))):
            cgutils.do_boundscheck(context, builder, index, length)
    return _address(context, builder, vector, value, start)


def _entry(context: Any, builder: Any, vector: Any, value: Any, index: Any) -> Any:
    array = context.make_array(vector)(context, builder, value)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.load(builder.gep(array.data, [index]))


def _repeat(builder: Any, scalar: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, count), None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), count)(None))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: _Lanes) -> Any:
    """Lanes as they are, and a number in every lane."""
    if kind == lanes:
        return value
    return _repeat(builder, context.cast(builder, value, kind, lanes.dtype), lanes.count)


def _llvm(builder: Any, name: str, lanes: _Lanes, returns: Any, *args: Any) -> Any:
    signature = ir.FunctionType(returns, [arg.type for arg in args])
    name = f"llvm.{name}.v{lanes.count}f{lanes.dtype.bitwidth}"
    function = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(function, args, fastmath=("reassoc", "nsz"))


@instruction
def load(_: Any, vector: Any, start: Any) -> Any:
    """The lanes of a vector from ``start`` on. Int16 is read as float32."""
    lanes = _lanes_of(vector)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        value = builder.load(_checked_address(context, builder, vector, *args), align=1)
        if vector.dtype == lanes.dtype:
            return value
        return builder.sitofp(value, context.get_value_type(lanes))

    return lanes(vector, types.intp), emit


@instruction
def gather(_: Any, vector: Any, indices: Any, start: Any) -> Any:
    """The entries of a vector at the unsigned ``indices`` from ``start`` on.

    They are loaded one by one, which beats the gather instruction of many CPUs.
    """
    lanes = _lanes_of(vector)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        keep_loops_rolled(builder)
        value = context.get_constant_null(lanes)
        for lane in range(lanes.count):
            at = builder.add(args[2], args[2].type(lane))
            index = builder.zext(_entry(context, builder, indices, args[1], at), at.type)
            entry = _entry(context, builder, vector, args[0], index)
            value = builder.insert_element(value, entry, cgutils.int32_t(lane))
        return value

    return lanes(vector, indices, types.intp), emit


@instruction
def prefetch(_: Any, vector: Any, start: Any) -> Any:
    """Ask for the cache line of an entry ahead of its use. Any address is harmless.

    It goes to the second level of cache, which can await many more lines than the first.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, vector, *args), cgutils.voidptr_t)
        read, second_level, data = (cgutils.int32_t(flag) for flag in (0, 2, 1))
        signature = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, read, second_level, data])

    return types.void(vector, types.intp), emit


@instruction
def store(_: Any, vector: Any, start: Any, value: Any) -> Any:
    """Write lanes, or one number to each lane, from ``start`` on."""
    lanes = _lanes_of(vector)
    if vector.dtype != lanes.dtype:
        raise TypingError(f"Lanes cannot be written to {vector}.")

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        spread = _spread(context, builder, args[2], value, lanes)
        builder.store(spread, _checked_address(context, builder, vector, *args[:2]), align=1)

    return types.void(vector, types.intp, value), emit


@instruction
def zeros(_: Any) -> Any:
    """Float64 lanes to start a sum from."""

    def emit(context: Any, _: Any, signature: Any, args: Any) -> Any:
        return context.get_constant_null(signature.return_type)

    return _Lanes(types.float64)(), emit


@instruction
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        zero = context.get_constant(lanes.dtype, 0)
        return _llvm(builder, "vector.reduce.fadd", lanes, zero.type, zero, args[0])

    return lanes.dtype(lanes), emit


@instruction
def pair_sums(_: Any, left: Any, right: Any) -> Any:
    """The sums of neighbouring lanes: those of ``left``, then those of ``right``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        picks = ir.VectorType(cgutils.int32_t, left.count)
        even, odd = (picks(list(range(first, 2 * left.count, 2))) for first in (0, 1))
        return builder.fadd(builder.shuffle_vector(*args, even), builder.shuffle_vector(*args, odd))

    return left(left, left), emit


@instruction
def splice(_: Any, head: Any, tail: Any, count: Any) -> Any:
    """The first ``count`` lanes of ``head``, which may be none or all, then those of ``tail``."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        limit = _repeat(builder, args[2], head.count)
        early = builder.icmp_signed("<", limit.type(list(range(head.count))), limit)
        return builder.select(early, args[0], args[1])

    return head(head, tail, types.intp), emit


@instruction
def above(_: Any, lanes: Any, limit: Any) -> Any:
    """An integer whose bit i says that lane i exceeds the limit."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        over = builder.fcmp_ordered(">", args[0], _spread(context, builder, args[1], limit, lanes))
        return builder.zext(builder.bitcast(over, ir.IntType(lanes.count)), ir.IntType(64))

    return types.int64(lanes, limit), emit


@instruction
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the first bit that is set."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), emit


def _define_arithmetic(operation: Callable[..., Any], opcode: str) -> None:
    """Lanes on the left; lanes or a number on the right."""

    @type_callable(operation)
    def result_type(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, _Lanes) else None

    @lower_builtin(operation, _Lanes, types.Any)
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        right = _spread(context, builder, args[1], signature.args[1], signature.args[0])
        return getattr(builder, opcode)(args[0], right, flags=("contract",))


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.mul, "fmul")


@type_callable(abs)
def _abs_type(_: Any) -> Any:
    return lambda lanes: lanes if isinstance(lanes, _Lanes) else None


@lower_builtin(abs, _Lanes)
def _abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _llvm(builder, "fabs", signature.return_type, args[0].type, args[0])
