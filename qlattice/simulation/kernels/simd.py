"""A few numbers that a kernel holds in one register, and works on with one instruction.

Numba finds such instructions only for long loops, and a gate mixes only a few amplitudes. A *pack*
can be added to, taken from or multiplied with another, and scaled from the left. It exists only
inside kernels. LLVM splits it if the processor's registers are shorter.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qlattice.kernel_cache import subroutine

Pack = Any
"""Python never sees one, so this serves only to annotate kernels."""
# For a helper of an innermost loop. It allocates nothing, so it need not count references.
inlined = subroutine(fastmath=True, forceinline=True, _nrt=False)
# Such a function gets the types of a kernel's arguments, and says which instructions to emit.
_as_instructions: Any = intrinsic(prefer_literal=True)


class _PackType(types.Type):
    def __init__(self, number: types.Float, width: int) -> None:
        self.number = number
        self.width = width
        super().__init__(f"Pack({number}, {width})")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: _PackType) -> None:
        number = manager.lookup(pack.number).get_value_type()
        super().__init__(manager, pack, ir.VectorType(number, pack.width))


def _holds_packs(array: Any) -> bool:
    is_contiguous = isinstance(array, types.Array) and array.layout == "C"
    return is_contiguous and isinstance(array.dtype, types.Float)


def _address(context: Any, builder: Any, call: Any, values: Any, pack: _PackType) -> Any:
    """Of the pack that begins in the array ``values[0]`` at the flat index ``values[1]``."""
    array = context.make_array(call.args[0])(context, builder, values[0])
    first = builder.gep(array.data, [values[1]])
    return builder.bitcast(first, context.get_value_type(pack).as_pointer())


@_as_instructions
def load(_: Any, array: Any, start: Any, width: Any) -> Any:
    """``width`` numbers of an array, from the flat index ``start``. No bounds are checked."""
    if not _holds_packs(array) or not isinstance(width, types.IntegerLiteral):
        return None
    pack = _PackType(array.dtype, width.literal_value)

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, call, values, pack), align=1)

    return pack(array, types.intp, width), emit


@_as_instructions
def store(_: Any, array: Any, start: Any, pack: Any) -> Any:
    """Write a pack where ``load`` would read it."""
    if not _holds_packs(array) or array.dtype != pack.number:
        return None

    def emit(context: Any, builder: Any, call: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, call, values, pack), align=1)

    return types.none(array, types.intp, pack), emit


def _as_pack(builder: Any, value: Any, like: Any) -> Any:
    """A lone number is repeated."""
    if value.type == like.type:
        return value
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), like.type.count), None)
    first = builder.insert_element(like, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, zeros)


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            fits = isinstance(right, _PackType) and left in (right, right.number)
            return right if fits else None

        return result

    @lower_builtin(operation, _PackType, _PackType)
    @lower_builtin(operation, types.Float, _PackType)
    def emit(_: Any, builder: Any, call: Any, values: Any) -> Any:
        left, right = values
        return getattr(builder, instruction)(_as_pack(builder, left, right), right)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@_as_instructions
def entry(_: Any, pack: Any, index: Any) -> Any:
    """One of the numbers of a pack."""

    def emit(context: Any, builder: Any, call: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return pack.number(pack, types.intp), emit
