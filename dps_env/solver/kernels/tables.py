"""Tables: bare arrays in C order, whose elements may be lanes.

A table is an address and a shape. It owns no memory and knows no negative index, so it takes a fraction of
a NumPy array's code and time to compile. It has `table[i, j]`, `table[i]`, `len` and `shape`.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import infer_getattr, lower_builtin, lower_getattr, models, register_model, type_callable

from dps_env.solver.kernels.lanes import COMPLEX, REAL, WIDTH, shuffle
from dps_env.utils.compiling import intrinsic
from dps_env.utils.numba_hooks import AttributeTemplate, cgutils

Table = Any

ALIGNMENT = 64
_INDEX, _DOUBLE = cgutils.intp_t, ir.DoubleType()
_WHOLE_NUMBERS = ir.VectorType(ir.IntType(32), WIDTH)


class TableType(types.Type):
    def __init__(self, dtype: Any, ndim: int, holds_integers: bool = False) -> None:
        """With `holds_integers`, 32-bit integers are read and written as real lanes."""
        self.dtype, self.ndim, self.holds_integers = dtype, ndim, holds_integers
        super().__init__(name=f"Table({dtype}, {ndim}, {holds_integers})")


@register_model(TableType)
class _TableModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: TableType) -> None:
        element = _WHOLE_NUMBERS if kind.holds_integers else manager.lookup(kind.dtype).get_data_type()
        super().__init__(manager, kind, ir.LiteralStructType([element.as_pointer(), *[_INDEX] * kind.ndim]))


def _make(context: Any, builder: Any, kind: TableType, address: Any, shape: list[Any]) -> Any:
    struct = context.get_value_type(kind)
    return cgutils.make_anonymous_struct(builder, [builder.bitcast(address, struct.elements[0]), *shape])


def _shape(builder: Any, table: Any, first_axis: int = 0) -> list[Any]:
    return [builder.extract_value(table, 1 + axis) for axis in range(first_axis, len(table.type) - 1)]


def _indices(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """An index or a tuple of them, as LLVM integers, or vectors of them for lanes."""
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        return [index for member in members for index in _indices(context, builder, *member)]
    if kind == REAL:
        return [builder.sext(builder.fptosi(value, _WHOLE_NUMBERS), ir.VectorType(_INDEX, WIDTH))]
    return [context.cast(builder, value, kind, types.intp)]


def _flat_index(builder: Any, indices: list[Any], lengths: list[Any]) -> Any:
    """`lengths` are those of every axis but the first. Missing indices are 0."""
    flat, *others = indices
    for axis, length in enumerate(lengths):
        flat = builder.mul(flat, length, flags=("nsw",))
        flat = builder.add(flat, others[axis], flags=("nsw",)) if axis < len(others) else flat
    return flat


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    indices = _indices(context, builder, signature.args[1], values[1])
    flat = _flat_index(builder, indices, _shape(builder, values[0], 1))
    return builder.gep(builder.extract_value(values[0], 0), [flat], inbounds=True)


@type_callable(operator.getitem)
def _item_type(context: Any) -> Any:
    def result_type(table, index):  # type: ignore[no-untyped-def]  # Numba compares the typer's signature
        if not isinstance(table, TableType):
            return None
        axes_left = table.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
        return TableType(table.dtype, axes_left, table.holds_integers) if axes_left else table.dtype

    return result_type


@lower_builtin(operator.getitem, TableType, types.Any)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table, result, address = (
        signature.args[0],
        signature.return_type,
        _address(context, builder, signature, values),
    )
    if isinstance(result, TableType):
        return _make(context, builder, result, address, _shape(builder, values[0], table.ndim - result.ndim))
    if table.holds_integers:
        return builder.sitofp(builder.load(address), context.get_value_type(REAL))
    return context.unpack_value(builder, result, address)


type_callable(operator.setitem)(
    lambda context: lambda table, index, value: types.none if isinstance(table, TableType) else None
)


@lower_builtin(operator.setitem, TableType, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table, address = signature.args[0], _address(context, builder, signature, values)
    value = context.cast(builder, values[2], signature.args[2], table.dtype)
    if table.holds_integers:
        builder.store(builder.fptosi(value, _WHOLE_NUMBERS), address)
    else:
        context.pack_value(builder, table.dtype, value, address)
    return context.get_dummy_value()


type_callable(len)(lambda context: lambda table: types.intp if isinstance(table, TableType) else None)
lower_builtin(len, TableType)(lambda context, builder, signature, values: builder.extract_value(values[0], 1))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = TableType

    def resolve_shape(self, kind: TableType) -> Any:
        return types.UniTuple(types.intp, kind.ndim)


@lower_getattr(TableType, "shape")
def _shape_tuple(context: Any, builder: Any, kind: TableType, table: Any) -> Any:
    return cgutils.pack_array(builder, _shape(builder, table))


@intrinsic
def as_tables(typing: Any, items: Any) -> Any:
    """A tuple with a view in place of each NumPy array in C order."""
    kinds = [
        TableType(kind.dtype, kind.ndim) if getattr(kind, "layout", "") == "C" else kind for kind in items
    ]
    result = types.Tuple(kinds)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        members = cgutils.unpack_tuple(builder, values[0])
        for n, kind in enumerate(kinds):
            if kind != items[n]:
                array = context.make_array(items[n])(context, builder, members[n])
                members[n] = _make(
                    context, builder, kind, array.data, cgutils.unpack_tuple(builder, array.shape)
                )
        return context.make_tuple(builder, result, members)

    return result(items), lower


@intrinsic
def on_stack(typing: Any, dtype: Any, length: Any) -> Any:
    """A table of a constant length. It lives in registers where the loops over it are unrolled."""
    result = TableType(dtype.instance_type, 1)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = cgutils.alloca_once(builder, context.get_data_type(result.dtype), size=length.literal_value)
        return _make(context, builder, result, address, [values[1]])

    return result(dtype, length), lower


def _size_of(dtype: Any) -> int:
    return {REAL: 8 * WIDTH, COMPLEX: 16 * WIDTH, types.boolean: 1}.get(dtype) or dtype.bitwidth // 8


@intrinsic
def carve(typing: Any, cursor: Any, dtype: Any, shape: Any) -> Any:
    """A new table at the address in `cursor[0]`, which moves on to the next aligned address after it."""
    result = TableType(dtype.instance_type, len(shape) if isinstance(shape, types.BaseTuple) else 1)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place, lengths = builder.extract_value(values[0], 0), _indices(context, builder, shape, values[2])
        start, size = builder.load(place), _size_of(result.dtype)
        end = builder.add(start, _flat_index(builder, [_INDEX(size)], lengths))
        builder.store(builder.and_(builder.add(end, _INDEX(ALIGNMENT - 1)), _INDEX(-ALIGNMENT)), place)
        return _make(context, builder, result, builder.inttoptr(start, cgutils.voidptr_t), lengths)

    return result(cursor, dtype, shape), lower


@intrinsic
def in_lanes(typing: Any, table: Any) -> Any:
    """A view of an aligned table (..., WIDTH n) of floats or 32-bit integers as real lanes (..., n)."""
    result = TableType(REAL, table.ndim, holds_integers=table.dtype == types.int32)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        *shape, last = _shape(builder, values[0])
        shape.append(builder.udiv(last, _INDEX(WIDTH)))
        return _make(context, builder, result, builder.extract_value(values[0], 0), shape)

    return (result(table), lower) if table.dtype in (types.int32, types.float64) else None


@intrinsic
def lane_of(typing: Any, table: Any, index: Any) -> Any:
    """`table[item // WIDTH, ...][item % WIDTH]` for the index `(item, ...)`, reading that lane alone."""
    is_complex = table.dtype == COMPLEX

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item, *others = _indices(context, builder, index, values[1])
        width, size = _INDEX(WIDTH), _INDEX(WIDTH * (1 + is_complex))
        indices = [builder.udiv(item, width), *others, builder.urem(item, width)]
        flat = _flat_index(builder, indices, [*_shape(builder, values[0], 1), size])
        start = builder.bitcast(builder.extract_value(values[0], 0), _DOUBLE.as_pointer())
        starts = [builder.gep(start, [_INDEX(WIDTH * part)]) for part in range(1 + is_complex)]
        parts = [builder.load(builder.gep(first, [flat])) for first in starts]
        return cgutils.make_anonymous_struct(builder, parts) if is_complex else parts[0]

    return (types.complex128 if is_complex else types.float64)(table, index), lower


@intrinsic
def collect(typing: Any, table: Any, places: Any, offset: Any) -> Any:
    """The complex numbers at the flat indices `places + offset`, where `places` are lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.bitcast(builder.extract_value(values[0], 0), ir.VectorType(_DOUBLE, 2).as_pointer())
        (indices,) = _indices(context, builder, places, values[1])
        starts = [builder.gep(start, [builder.extract_element(indices, _INDEX(n))]) for n in range(WIDTH)]
        numbers = [builder.load(builder.gep(first, [values[2]]), align=8) for first in starts]
        # Two vectors of numbers as they lie in memory, then unzipped: the fewest instructions.
        pieces = numbers[0::2] + numbers[1::2]
        while len(pieces) > 2:
            both = range(2 * pieces[0].type.count)
            pieces = [shuffle(builder, x, y, both) for x, y in zip(pieces[::2], pieces[1::2], strict=True)]
        real_parts = [n + half for n in range(0, WIDTH, 2) for half in (0, WIDTH)]
        even, odd = pieces
        parts = [shuffle(builder, even, odd, [n + part for n in real_parts]) for part in range(2)]
        return cgutils.pack_array(builder, parts)

    return COMPLEX(table, places, types.intp), lower


@intrinsic
def prefetch(typing: Any, table: Any, index: Any) -> Any:
    """Start to bring the element at a flat index into the cache."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.gep(builder.extract_value(values[0], 0), [values[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        read_data_into_level_two = [cgutils.int32_t(flag) for flag in (0, 2, 1)]
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(element, cgutils.voidptr_t), *read_data_into_level_two])
        return context.get_dummy_value()

    return types.none(table, types.intp), lower
