"""LLVM's prefetch instruction, which numba does not offer."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

_FOR_WRITING, _KEEP_NEAR, _DATA = 1, 3, 1


def prefetch(array: NDArray[Any], index: int) -> None:
    """In a kernel, have the processor fetch an element ahead of its use. Any index is harmless."""


@overload(prefetch, inline="always", strict=False)
def _in_a_kernel(array: Any, index: Any) -> Callable[[Any, Any], None]:
    return lambda array, index: _instruction(array, index)  # type: ignore[call-arg]


@intrinsic
def _instruction(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        data = context.make_array(array)(context, builder, given[0]).data
        address = builder.bitcast(builder.gep(data, [given[1]]), cgutils.voidptr_t)
        arguments = [address, *map(cgutils.int32_t, (_FOR_WRITING, _KEEP_NEAR, _DATA))]
        kind = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        declared = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(declared, arguments)

    return types.void(array, index), emit
