"""`LANES` numbers that a kernel treats as one, and that the compiler keeps in vector registers.

numba vectorises a loop by itself, but keeps a sum of many rows in memory, and knows no shuffle or paired product.
Lanes take `+`, `-`, `|`, `&`, `>>` and the functions below, in whatever vector instructions the processor has. An
operator's result has the type of its left side. Arrays must be contiguous, and no bounds are checked.
"""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64  # Enough independent sums to keep the multipliers busy, and few enough for AVX2's registers.


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"lanes({dtype})")
        self.dtype = dtype


def _vector(context: Any, dtype: Any, n: int = LANES) -> Any:
    return ir.VectorType(context.get_data_type(dtype), n)


def _converted(context: Any, builder: Any, lanes: Any, dtype: Any, wanted: Any) -> Any:
    if dtype == wanted:
        return lanes
    if isinstance(dtype, types.Float):
        convert = builder.fptrunc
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


def _spread(_: Any, number: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        one = builder.insert_element(_vector(context, number, 1)(None), arguments[0], ir.IntType(32)(0))
        return _picked(builder, one, one, [0] * LANES)

    return _Lanes(number)(number), generate


def _where_larger(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`np.where(abs(a) > abs(b), then, otherwise)`, for `a` and `b` of one signed type."""

    def generate(_: Any, builder: Any, __: Any, lanes: Any) -> Any:
        is_float = isinstance(a.dtype, types.Float)
        compare, negated = (builder.fcmp_ordered, builder.fneg) if is_float else (builder.icmp_signed, builder.neg)
        sizes = (builder.select(compare("<", each, each.type(None)), negated(each), each) for each in lanes[:2])
        return builder.select(compare(">", *sizes), *lanes[2:])

    return then(a, a, then, then), generate


def _define(operation: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, lanes: Any) -> Any:
        left, right = (each.dtype for each in signature.args)
        build = getattr(builder, "f" * isinstance(left, types.Float) + instruction)
        return build(lanes[0], _converted(context, builder, lanes[1], right, left))

    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, _Lanes) and isinstance(b, _Lanes) else None)
    lower_builtin(operation, _Lanes, _Lanes)(generate)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager[lanes.dtype].get_data_type(), LANES))


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.or_, "or_")
_define(operator.and_, "and_")
_define(operator.rshift, "lshr")
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
store_pairs: Any = intrinsic(_store_pairs)
weigh_pairs: Any = intrinsic(_weigh_pairs)
spread: Any = intrinsic(_spread)
where_larger: Any = intrinsic(_where_larger)
