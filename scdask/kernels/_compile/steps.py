"""How the parts of one large kernel are compiled, and how they pass their state around.

Parts allocate nothing and cannot be called from Python. Only the kernel above them is cached.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from scdask.kernels._compile.jit import FAST_MATH, Function

as_index = cast(Callable[[Any], int], np.int64)
"""Gives every index one type, so that no part is compiled twice."""

unsigned = cast(Callable[[Any], int], np.uint32)
"""An index that numba need not test for counting from the end."""

_OPTIONS: dict[str, Any] = {
    "fastmath": FAST_MATH,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # counting references to its arrays would cost more than most parts do
}


def step(function: Function) -> Function:
    """Compile a part as a function of its own."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a part that is too short to pay for a call."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def merged(function: Function) -> Function:
    """Paste a part into its caller, as numba optimises all callees anew at each level of calls."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def instruction(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Turn ``typer(context, *types) -> signature, emit`` into a function for parts to call."""
    return cast(Callable[..., Any], intrinsic(typer))


def keep_loops_rolled(builder: Any) -> None:
    """Parts loop a few turns at a time, so unrolling only slows them and their compilation."""
    builder.function.attributes.add("optsize")


class _Reference(types.Type):
    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"Reference({fields})")


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        pointer = manager.lookup(reference.fields).get_value_type().as_pointer()
        super().__init__(manager, reference, pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:  # type: ignore[override]
        return self.context.resolve_getattr(reference.fields, name)


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    keep_loops_rolled(builder)
    index = reference.fields.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    if context.enable_nrt:
        context.nrt.incref(builder, reference.fields[index], value)
    return value


@instruction
def by_reference(_: Any, fields: Any) -> Any:
    """A named tuple as one pointer, where numba would pass seven words or more for each array.

    It holds until the calling function returns or comes to the same line again.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return _Reference(fields)(fields), emit
