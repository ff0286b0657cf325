"""Counters that threads share in compiled code, where waking a sleeping thread takes too long."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic

from graphops.arrays import Ints
from optim.native.simd import address_of

_intrinsic: Any = intrinsic


def _count_up(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "acq_rel")

    return types.int64(array, types.intp), generate


def _count_of(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(address_of(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.intp), generate


# `count_up` returns the count before. Whoever reads the new one sees what was written before it.
count_up: Callable[[Ints, int], int] = _intrinsic(_count_up)
count_of: Callable[[Ints, int], int] = _intrinsic(_count_of)
