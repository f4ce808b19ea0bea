"""`LANES` numbers that a kernel treats as one, and that the compiler keeps in vector registers.

numba vectorises a loop by itself, but keeps a sum of many rows in memory, and knows no shuffle or paired product.
Lanes take `+ - * / | & ^ >> >`, `abs`, `min`, `max`, `np.sqrt` and the functions below, in whatever vector
instructions the processor has. The right side may be one number, and takes the type of the left. Arrays must be
contiguous, and no bounds are checked.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64  # Enough independent sums to keep the multipliers busy, and few enough for AVX2's registers.


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lanes({dtype})")
        self.dtype = dtype


def _vector(context: Any, dtype: Any, n: int = LANES) -> Any:
    return ir.VectorType(context.get_value_type(dtype), n)


def _converted(context: Any, builder: Any, lanes: Any, dtype: Any, wanted: Any) -> Any:
    if dtype == wanted:
        return lanes
    if isinstance(dtype, types.Float):
        convert = builder.fptrunc if wanted.bitwidth < dtype.bitwidth else builder.fpext
    elif isinstance(wanted, types.Float):
        convert = builder.sitofp if dtype.signed else builder.uitofp
    else:
        convert = builder.trunc if wanted.bitwidth < dtype.bitwidth else builder.zext
    return convert(lanes, _vector(context, wanted))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any, n: int = LANES) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _vector(context, array_type.dtype, n).as_pointer())


def _picked(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    """These places of `a` followed by `b`."""
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(places))(list(places)))


def _load(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index : index + LANES]`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=1)

    return _Lanes(array.dtype)(array, types.int64), generate


def _store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array.flat[index : index + LANES] = lanes`."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        values = _converted(context, builder, arguments[2], lanes.dtype, array.dtype)
        builder.store(values, _address(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.int64, lanes), generate


def _store_pairs(_: Any, array: Any, index: Any, a: Any, b: Any) -> Any:
    """From `array.flat[index]` on, `a[0], b[0], a[1], b[1]` and so on."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        one, other = (_converted(context, builder, each, a.dtype, array.dtype) for each in arguments[2:])
        values = _picked(builder, one, other, [k // 2 + k % 2 * LANES for k in range(2 * LANES)])
        builder.store(values, _address(context, builder, array, arguments[0], arguments[1], 2 * LANES), align=1)

    return types.void(array, types.int64, a, a), generate


def _weigh_pairs(_: Any, array: Any, index: Any, weights: Any, at: Any) -> Any:
    """`a * weights.flat[at] + b * weights.flat[at + 1]` of stored pairs: int32 from int16, or else float64."""
    is_whole = array.dtype == types.int16

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pairs = builder.load(_address(context, builder, array, arguments[0], arguments[1], 2 * LANES), align=1)
        two = builder.load(_address(context, builder, weights, arguments[2], arguments[3], 2), align=1)
        factors = pairs, _picked(builder, two, two, [0, 1] * LANES)
        if is_whole:
            products = builder.mul(*(builder.sext(f, _vector(context, types.int32, 2 * LANES)) for f in factors))
        else:
            products = builder.fmul(*factors)
        halves = (_picked(builder, products, products, range(k, 2 * LANES, 2)) for k in (0, 1))
        return (builder.add if is_whole else builder.fadd)(*halves)

    return _Lanes(types.int32 if is_whole else array.dtype)(array, types.int64, weights, types.int64), generate


def _repeated(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, 1)(None), number, ir.IntType(32)(0))
    return _picked(builder, one, one, [0] * LANES)


def _spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _Lanes(number)(number), lambda _, builder, __, arguments: _repeated(builder, arguments[0])


def _first(_: Any, n: Any) -> Any:
    """True in the first `n` lanes."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        numbers = _vector(context, types.int32)(list(range(LANES)))
        return builder.icmp_signed("<", numbers, _repeated(builder, arguments[0]))

    return _Lanes(types.boolean)(types.int32), generate


def _where(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    return then(condition, then, then), lambda _, builder, __, lanes: builder.select(*lanes)


def _view(_: Any, lanes: Any, kind: Any) -> Any:
    """The same bits as another type of the same size."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _vector(context, kind.instance_type))

    return _Lanes(kind.instance_type)(lanes, kind), generate


def _greater(builder: Any, dtype: Any, a: Any, b: Any) -> Any:
    if isinstance(dtype, types.Float):
        return builder.fcmp_ordered(">", a, b)
    return (builder.icmp_signed if dtype.signed else builder.icmp_unsigned)(">", a, b)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, dtype, a, b: getattr(builder, "f" * isinstance(dtype, types.Float) + name)(a, b)


def _define(operation: Any, build: Callable[..., Any], result: Any = None) -> None:
    def typer(a: Any, b: Any) -> Any:
        return (result or a) if isinstance(a, _Lanes) and isinstance(b, _Lanes | types.Number) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = signature.args
        if isinstance(right, _Lanes):
            other = _converted(context, builder, values[1], right.dtype, left.dtype)
        else:
            other = _repeated(builder, context.cast(builder, values[1], right, left.dtype))
        return build(builder, left.dtype, values[0], other)

    type_callable(operation)(lambda _: typer)
    for right in (_Lanes, types.Number):
        lower_builtin(operation, _Lanes, right)(generate)


@lower_builtin(abs, _Lanes)
def _abs(context: Any, builder: Any, signature: Any, lanes: Any) -> Any:
    dtype, kind = signature.return_type.dtype, lanes[0].type
    if isinstance(dtype, types.Float):
        whole = ir.VectorType(ir.IntType(dtype.bitwidth), LANES)
        no_sign = whole([2 ** (dtype.bitwidth - 1) - 1] * LANES)
        return builder.bitcast(builder.and_(builder.bitcast(lanes[0], whole), no_sign), kind)
    return builder.select(_greater(builder, dtype, kind(None), lanes[0]), builder.neg(lanes[0]), lanes[0])


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.dtype].get_value_type(), LANES))


@lower_builtin(np.sqrt, _Lanes)
def _sqrt(context: Any, builder: Any, signature: Any, lanes: Any) -> Any:
    name, kind = f"llvm.sqrt.v{LANES}f{signature.return_type.dtype.bitwidth}", lanes[0].type
    return builder.call(builder.module.declare_intrinsic(name, fnty=ir.FunctionType(kind, [kind])), lanes)


for _function in (abs, np.sqrt):
    type_callable(_function)(lambda _: lambda a: a if isinstance(a, _Lanes) else None)
_define(operator.add, _arithmetic("add"))
_define(operator.sub, _arithmetic("sub"))
_define(operator.mul, _arithmetic("mul"))
_define(operator.truediv, _arithmetic("div"))
_define(operator.or_, _arithmetic("or_"))
_define(operator.and_, _arithmetic("and_"))
_define(operator.xor, _arithmetic("xor"))
_define(operator.rshift, _arithmetic("lshr"))
_define(operator.gt, _greater, _Lanes(types.boolean))
_define(max, lambda builder, dtype, a, b: builder.select(_greater(builder, dtype, a, b), a, b))
_define(min, lambda builder, dtype, a, b: builder.select(_greater(builder, dtype, b, a), a, b))
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
store_pairs: Any = intrinsic(_store_pairs)
weigh_pairs: Any = intrinsic(_weigh_pairs)
spread: Any = intrinsic(_spread)
first_lanes: Any = intrinsic(_first)
where: Any = intrinsic(_where)
view: Any = intrinsic(_view)
