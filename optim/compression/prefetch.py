"""A hint that lets a kernel load memory before it needs it."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _typed(context: Any, array: Any, index: Any) -> tuple[Any, Any]:
    """`prefetch(array, index)` starts to fetch that item. An index out of range is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.intp)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        flag = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
        hint = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, keep_near, is_data = flag(0), flag(3), flag(1)
        builder.call(hint, [address, for_reading, keep_near, is_data])

    return types.void(array, index), generate


prefetch: Any = intrinsic(_typed)
