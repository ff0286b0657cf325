"""Eight floats as one value in Numba kernels, so that a row of periods is one instruction.

LLVM will not vectorise a loop as short as a row, but it maps these vectors to whatever the
processor has. There is no fast-math, so every processor gives the same result.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

from graphops.arrays import Indices

LANES = 8
_CACHE_LINE = 64
_INDEX = ir.IntType(32)

Table = NDArray[np.floating[Any]]
# A vector exists only inside compiled code.
Vector = Any
_Function = TypeVar("_Function", bound=Callable[..., Any])
_intrinsic: Any = intrinsic


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and so need not count references to arrays."""
    options: dict[str, Any] = {"cache": True, "nogil": True, "_nrt": False, "forceinline": True}
    return cast(_Function, njit(**options)(function))


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Table:
    """A table whose vectors never straddle two cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, dtype=np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    table: Table = raw[start : start + size].view(dtype).reshape(shape)
    return table


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector({dtype})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))  # type: ignore[no-untyped-call]


def address_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The element that a call's first two arguments name: an array and a flat offset."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        address = address_of(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, vector.as_pointer()), align=1)

    return _VectorType(array.dtype)(array, types.intp), generate


def _store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = address_of(context, builder, signature, arguments)
        vector = arguments[2]
        builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)

    return types.void(array, types.intp, _VectorType(array.dtype)), generate


def _spread(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = ir.Constant(context.get_value_type(signature.return_type), None)
        value = builder.load(address_of(context, builder, signature, arguments))
        return _shuffle(
            builder, builder.insert_element(blank, value, _INDEX(0)), blank, [0] * LANES
        )

    return _VectorType(array.dtype)(array, types.intp), generate


def _item(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(address_of(context, builder, signature, arguments))
        return context.cast(builder, value, array.dtype, types.intp)

    return types.intp(array, types.intp), generate


def _multiply_add(typing: Any, first: Any, second: Any, third: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, name = arguments[0].type, f"llvm.fma.v{LANES}f{first.dtype.bitwidth}"
        kind = ir.FunctionType(vector, [vector] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return first(first, second, third), generate


def _square_root(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, name = arguments[0].type, f"llvm.sqrt.v{LANES}f{value.dtype.bitwidth}"
        kind = ir.FunctionType(vector, [vector])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return value(value), generate


def _zeros(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _VectorType(array.dtype)(array), generate


def _prefetch(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(
            address_of(context, builder, signature, arguments), cgutils.voidptr_t
        )
        read, keep_near, data = _INDEX(0), _INDEX(3), _INDEX(1)
        builder.call(function, [address, read, keep_near, data])

    return types.void(array, types.intp), generate


def _window(start: int) -> Any:
    """The lanes from `start` on, of two vectors laid end to end."""

    def window(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return _shuffle(builder, arguments[0], arguments[1], list(range(start, start + LANES)))

        return first(first, second), generate

    return intrinsic(window)


def _choice(comparison: str) -> Any:
    def choice(typing: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *arguments), *arguments)

        return first(first, second), generate

    return intrinsic(choice)


def _define_operator(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    def result_type(first: Any, second: Any) -> Any:
        return first if isinstance(first, _VectorType) and first == second else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    type_callable(operation)(lambda context: result_type)
    lower_builtin(operation, _VectorType, _VectorType)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

# How many edges ahead a row is asked for, to hide the wait for memory.
LOOKAHEAD = 24

# Offsets are flat, into C-contiguous arrays, and unchecked.
load: Callable[[Table, int], Vector] = _intrinsic(_load)
store: Callable[[Table, int, Vector], None] = _intrinsic(_store)
spread: Callable[[Table, int], Vector] = _intrinsic(_spread)
item: Callable[[Indices, int], int] = _intrinsic(_item)
multiply_add: Callable[[Vector, Vector, Vector], Vector] = _intrinsic(_multiply_add)
square_root: Callable[[Vector], Vector] = _intrinsic(_square_root)
zeros: Callable[[Table], Vector] = _intrinsic(_zeros)
prefetch: Callable[[Table, int], None] = _intrinsic(_prefetch)
larger: Callable[[Vector, Vector], Vector] = _choice(">")
smaller: Callable[[Vector, Vector], Vector] = _choice("<")
# previous(vector before, vector) and following(vector, vector after) shift by one period.
previous: Callable[[Vector, Vector], Vector] = _window(LANES - 1)
following: Callable[[Vector, Vector], Vector] = _window(1)
