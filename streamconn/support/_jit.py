"""How every kernel is compiled: serial, without the GIL, and cached where a cache can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

from streamconn.support._compiling import watch_compiler

watch_compiler()

F = TypeVar("F", bound=Callable[..., Any])


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no writable home: compile in each process.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile `function`. numba's cache misses edits to other files, so call only kernels of the same file."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """As `kernel`, but float sums may be reordered, which lets reductions use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def _prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, start to fetch `array.flat[index]` into the cache. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        pointer, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], function_type)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        builder.call(function, [address, word(0), word(2), word(1)])  # To read, second-level cache, data.

    return numba.void(array, numba.int64), generate


prefetch: Any = intrinsic(_prefetch)
