"""Passing a named tuple of tables by reference, and the steps that only some such tuples need.

Numba passes a tuple field by field, which for a workspace is some 70 words at every call: more work than
most kernels do, and much of the compile time.
"""

import hashlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from dps_env.utils.compiling import intrinsic
from dps_env.utils.numba_hooks import AttributeTemplate, cgutils


class ReferenceType(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # The name is the type's identity. It also goes into every symbol, so it must be short.
        digest = hashlib.sha256(target.name.encode()).hexdigest()[:16]
        super().__init__(name=f"Reference({target.instance_class.__name__}, {digest})")


@register_model(ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: ReferenceType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = ReferenceType

    def generic_resolve(self, kind: ReferenceType, name: str) -> Any:
        return kind.target[kind.target.fields.index(name)] if name in kind.target.fields else None


@lower_getattr_generic(ReferenceType)
def _field(context: Any, builder: Any, kind: ReferenceType, pointer: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    return _load_invariant(builder, cgutils.gep_inbounds(builder, pointer, 0, index))


def _load_invariant(builder: Any, pointer: Any) -> Any:
    """Tuples never change, so loops need not read a field again. LLVM keeps that mark only on plain words."""
    kind = pointer.type.pointee
    if isinstance(kind, ir.Aggregate):
        value = ir.Constant(kind, ir.Undefined)
        for index in range(len(kind)):
            member = _load_invariant(builder, cgutils.gep_inbounds(builder, pointer, 0, index))
            value = builder.insert_value(value, member, index)
        return value
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@intrinsic
def by_reference(typing: Any, record: Any) -> Any:
    """A reference that reads like the tuple. It holds until its caller returns."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = cgutils.alloca_once_value(builder, values[0])
        # An empty barrier, so that no invariant load moves above the store that fills the tuple.
        barrier = ir.FunctionType(pointer.type, [pointer.type])
        return builder.asm(barrier, "", "=r,0,~{memory}", [pointer], side_effect=True)

    return ReferenceType(record)(record), lower


def _call(typing: Any, step: Any, operands: tuple[Any, ...]) -> Any:
    """The signature and code of an intrinsic that calls a subkernel, or None, on its last operand."""
    call = None if step == types.none else step.get_call_type(typing, tuple(operands[-1]), {})

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if call is None:
            return context.get_dummy_value()
        return context.get_function(step, call)(builder, cgutils.unpack_tuple(builder, values[-1]))

    return (types.none if call is None else call.return_type)(*operands), lower


@intrinsic
def unless_none(typing: Any, field: Any, step: Any, arguments: Any) -> Any:
    """`step(*arguments)`, or None if the field is None. Then the step is not even compiled."""
    return _call(typing, field if field == types.none else step, (field, step, arguments))


@intrinsic
def if_length(typing: Any, items: Any, length: Any, step: Any, otherwise: Any, arguments: Any) -> Any:
    """`step(*arguments)` if a tuple has this length, and else `otherwise`. Only that one is compiled."""
    chosen = step if len(items) == length.literal_value else otherwise
    return _call(typing, chosen, (items, length, step, otherwise, arguments))
