"""How every kernel is compiled: serial, without the GIL, and cached where a cache can be written."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic, register_jitable

from streamconn.support._compiling import watch_compiler

watch_compiler()

F = TypeVar("F", bound=Callable[..., Any])


@cache
def _imports_digest(module: str) -> int:
    """Of the project's files that a module imports from: numba's cache sees changes to a kernel's own file alone."""
    names = {str(getattr(value, "__module__", "")) for value in vars(sys.modules[module]).values()} - {module}
    files = (sys.modules[name].__file__ for name in sorted(names) if name.startswith("streamconn"))
    return zlib.crc32(b"".join(Path(str(file)).read_bytes() for file in files))


def _compile(function: F, **options: Any) -> F:
    function.__qualname__ += f"_{_imports_digest(function.__module__):08x}"  # The cache's files are named after it.
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install with no writable home: compile in each process.
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile `function`, which should be called with few combinations of types."""
    return _compile(function)


def fast_kernel(function: F) -> F:
    """As `kernel`, but float sums may be reordered, which lets reductions use vector instructions."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz", "arcp"})


def bare_kernel(function: F) -> F:
    """As `kernel`, for one that makes and returns no array. It keeps no reference counts, and compiles sooner."""
    return _compile(function, _nrt=False)


def subkernel(function: F) -> F:
    """For a function that only kernels call. It takes its caller's options, and compiles sooner than a kernel."""
    return cast(F, register_jitable(error_model="numpy", no_cfunc_wrapper=True, forceinline=True)(function))


@subkernel
def first_from(values: Any, at: int, least: Any) -> int:
    """In a kernel, the first index from `at` on whose value is `least` or more. The values are in order.

    It is for a pointer that follows another. Steps of a few are taken without a branch, which could not be predicted.
    """
    while at + 4 <= values.size:
        step = 0
        for k in range(4):
            step += values[numba.uint64(at + k)] < least
        at += step
        if step < 4:
            return at
    while at < values.size and values[at] < least:
        at += 1
    return at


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
