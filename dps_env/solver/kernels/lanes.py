"""Short vectors as Numba types, so that kernels use vector instructions and read like scalar code.

A lane is one BS or one user of the *same* frame. A single frame is therefore as fast as one in a batch, and
no result depends on the batch. LLVM maps the vectors to what the processor has (AVX-512, AVX2, NEON).

Lanes support `+`, `-`, `*` and `/` by a real, with each other and with scalars, and `lanes[index]`.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from dps_env.utils.compiling import intrinsic
from dps_env.utils.numba_hooks import cgutils, target

WIDTH = 8 if "+avx512f" in target().features else 4

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FUSE = ("contract",)


class LanesType(types.Type):
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__(name="ComplexLanes" if is_complex else "RealLanes")


REAL, COMPLEX = LanesType(False), LanesType(True)
_OPERANDS = {REAL, COMPLEX, types.intp, types.float64, types.complex128}


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _PAIR if kind.is_complex else _VECTOR)


def _is_complex(kind: Any) -> bool:
    return kind == COMPLEX or isinstance(kind, types.Complex)


def shuffle(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """The chosen lanes of two LLVM vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))


def broadcast(builder: Any, scalar: Any) -> Any:
    """An LLVM vector with one number in all lanes."""
    single = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _split(builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real part and, if there is one, the imaginary part, as vectors. A scalar fills all lanes."""
    if isinstance(kind, types.Integer):
        value = builder.sitofp(value, ir.DoubleType())
    parts = (
        [builder.extract_value(value, 0), builder.extract_value(value, 1)] if _is_complex(kind) else [value]
    )
    return parts if isinstance(kind, LanesType) else [broadcast(builder, part) for part in parts]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _add(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fadd(x, y, flags=_FUSE) for x, y in zip(left, right, strict=True)]


def _subtract(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return [builder.fsub(x, y, flags=_FUSE) for x, y in zip(left, right, strict=True)]


def _multiply(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in left for y in right]
    if len(terms) < 4:
        return terms
    return [builder.fsub(terms[0], terms[3], flags=_FUSE), builder.fadd(terms[1], terms[2], flags=_FUSE)]


def _divide(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    (divisor,) = right
    return [builder.fdiv(x, divisor) for x in left]


def _define_operator(emit: Callable[..., list[Any]], symbol: Any) -> None:
    def result_type(left, right):  # type: ignore[no-untyped-def]  # Numba compares the typer's signature
        operands = {left, right}
        if operands & {REAL, COMPLEX} and operands <= _OPERANDS:
            return COMPLEX if _is_complex(left) or _is_complex(right) else REAL
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (_split(builder, *operand) for operand in zip(signature.args, values, strict=True))
        return _join(builder, emit(builder, left, right))

    type_callable(symbol)(lambda context: result_type)
    for operands in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(symbol, *operands)(lower)


for _emit, _symbols in {
    _add: (operator.add, operator.iadd),
    _subtract: (operator.sub, operator.isub),
    _multiply: (operator.mul, operator.imul),
    _divide: (operator.truediv,),
}.items():
    for _symbol in _symbols:
        _define_operator(_emit, _symbol)


@type_callable(operator.getitem)
def _lane_type(context: Any) -> Any:
    def result_type(lanes, index):  # type: ignore[no-untyped-def]
        if isinstance(lanes, LanesType) and isinstance(index, types.Integer):
            return types.complex128 if lanes.is_complex else types.float64
        return None

    return result_type


@lower_builtin(operator.getitem, LanesType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    parts = [
        builder.extract_element(part, values[1]) for part in _split(builder, signature.args[0], values[0])
    ]
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _on_parts(result: Any, operands: tuple[Any, ...], emit: Callable[..., list[Any]]) -> Any:
    """The signature and code of an intrinsic that `emit` writes in terms of real and imaginary vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_split(builder, *operand) for operand in zip(operands, values, strict=True)]
        return _join(builder, emit(builder, *parts))

    return result(*operands), lower


@intrinsic
def fill(typing: Any, scalar: Any) -> Any:
    """The same number in all lanes."""
    return _on_parts(COMPLEX if _is_complex(scalar) else REAL, (scalar,), lambda builder, parts: parts)


@intrinsic
def conj(typing: Any, lanes: Any) -> Any:
    return _on_parts(COMPLEX, (lanes,), lambda builder, z: [z[0], builder.fneg(z[1], flags=_FUSE)])


@intrinsic
def real(typing: Any, lanes: Any) -> Any:
    return _on_parts(REAL, (lanes,), lambda builder, z: z[:1])


@intrinsic
def imag(typing: Any, lanes: Any) -> Any:
    return _on_parts(REAL, (lanes,), lambda builder, z: z[1:])


@intrinsic
def paired(typing: Any, real_part: Any, imaginary_part: Any) -> Any:
    return _on_parts(COMPLEX, (real_part, imaginary_part), lambda builder, x, y: x + y)


@intrinsic
def abs2(typing: Any, lanes: Any) -> Any:
    """|z|^2."""

    def emit(builder: Any, z: list[Any]) -> list[Any]:
        return _add(builder, _multiply(builder, z[:1], z[:1]), _multiply(builder, z[1:], z[1:]))

    return _on_parts(REAL, (lanes,), emit)


def _accumulate(step: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    """A complex product, added term by term so that each term becomes one fused multiply-add."""

    def emit(builder: Any, total: list[Any], x: list[Any], y: list[Any]) -> list[Any]:
        total = step(builder, total, _multiply(builder, x[:1], y))
        return step(builder, total, _multiply(builder, x[1:], [builder.fneg(y[1]), y[0]]))

    return emit


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """total + left * right, for complex numbers."""
    return _on_parts(COMPLEX, (total, left, right), _accumulate(_add))


@intrinsic
def subtract_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    """total - left * right, for complex numbers."""
    return _on_parts(COMPLEX, (total, left, right), _accumulate(_subtract))


def _choose(comparison: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, x: list[Any], y: list[Any], yes: list[Any], no: list[Any]) -> list[Any]:
        holds = builder.fcmp_ordered(comparison, x[0], y[0])
        return [builder.select(holds, *parts) for parts in zip(yes, no, strict=True)]

    return emit


@intrinsic
def where_larger(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left > right else otherwise`, lane by lane, for real numbers."""
    return _on_parts(REAL, (left, right, then, otherwise), _choose(">"))


@intrinsic
def where_equal(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """The same for `left == right`. `then` and `otherwise` may both be complex."""
    return _on_parts(COMPLEX if _is_complex(then) else REAL, (left, right, then, otherwise), _choose("=="))


def _larger(builder: Any, left: list[Any], right: list[Any]) -> list[Any]:
    return _choose(">")(builder, left, right, left, right)


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    return _on_parts(REAL, (left, right), _larger)


@intrinsic
def smaller(typing: Any, left: Any, right: Any) -> Any:
    return _on_parts(REAL, (left, right), lambda builder, x, y: _choose("<")(builder, x, y, x, y))


def _permute(builder: Any, vector: Any, indices: Any) -> Any:
    if WIDTH == 8:  # LLVM does not find this instruction by itself
        kind = ir.FunctionType(_VECTOR, [_VECTOR, indices.type])
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx512.permvar.df.512")
        return builder.call(permute, [vector, indices])
    result = _VECTOR(ir.Undefined)
    for lane in map(ir.IntType(32), range(WIDTH)):
        number = builder.extract_element(vector, builder.extract_element(indices, lane))
        result = builder.insert_element(result, number, lane)
    return result


@intrinsic
def pick(typing: Any, lanes: Any, places: Any, otherwise: Any) -> Any:
    """`lanes[place]` for each lane's place, or `otherwise` where there is no such lane."""

    def emit(builder: Any, parts: list[Any], places: list[Any], others: list[Any]) -> list[Any]:
        whole = ir.VectorType(ir.IntType(64), WIDTH)
        indices = builder.sext(builder.fptosi(places[0], ir.VectorType(ir.IntType(32), WIDTH)), whole)
        inside = builder.icmp_unsigned("<", indices, whole([WIDTH] * WIDTH))
        return [
            builder.select(inside, _permute(builder, part, indices), other)
            for part, other in zip(parts, others, strict=True)
        ]

    return _on_parts(lanes, (lanes, places, otherwise), emit)


@intrinsic
def any_larger(typing: Any, lanes: Any, limit: Any) -> Any:
    """Whether a real lane exceeds the limit."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (limits,) = _split(builder, limit, values[1])
        bits = builder.bitcast(builder.fcmp_ordered(">", values[0], limits), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(REAL, limit), lower


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, 2 and so on."""
    return _on_parts(REAL, (), lambda builder: [_VECTOR([float(lane) for lane in range(WIDTH)])])


@intrinsic
def add_neighbours(typing: Any, first: Any, second: Any) -> Any:
    """The sums of lanes 0 and 1, 2 and 3 and so on, of two real vectors laid end to end."""

    def emit(builder: Any, x: list[Any], y: list[Any]) -> list[Any]:
        return _add(builder, *([shuffle(builder, x[0], y[0], range(n, 2 * WIDTH, 2))] for n in range(2)))

    return _on_parts(REAL, (first, second), emit)


def _reduction(combine: Callable[..., list[Any]]) -> Any:
    """The signature and code of an intrinsic that combines the halves of real lanes until one is left."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = values
        while (count := vector.type.count) > 1:
            halves = range(count // 2), range(count // 2, count)
            (vector,) = combine(builder, *([shuffle(builder, vector, vector, half)] for half in halves))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(REAL), lower


@intrinsic
def sum_of(typing: Any, lanes: Any) -> Any:
    return _reduction(_add)


@intrinsic
def largest_of(typing: Any, lanes: Any) -> Any:
    return _reduction(_larger)
