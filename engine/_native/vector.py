"""A vector type for kernels, with Python's operators. A scalar operand is broadcast.

LLVM splits these vectors to suit the processor, and every processor computes the same bits.
Integers wrap, and comparisons give masks, which are vectors of booleans.

AVX2 has no registers for masks, and LLVM would shuffle a vector of single bits together before each
logical operation, and apart after it. So there a mask's lane is a whole word of zeros or ones.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .processor import extension_of

LANES = 8  # The 64-bit lanes in a vector.
WORDS = 16  # The 32-bit lanes in a vector.
# 64-bit lanes that fill four registers. A hash is one long chain of multiplications, and a
# processor overlaps four such chains only if their instructions are interleaved.
BROAD = 32

Lanes = Any  # A vector, or in some routines a scalar as well.


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, count: int) -> None:
        self.element, self.count = element, count
        super().__init__(f"Vector({element}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        target = cpu_target.target_context.codegen().magic_tuple()
        if kind.element == types.boolean and extension_of(*target) == "AVX2":
            element = ir.IntType(32 if kind.count == WORDS else 64)
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def broadcast(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    """`value` as the type `wanted`, which may be a vector."""
    if kind == wanted or not isinstance(wanted, Vector):
        return context.cast(builder, value, kind, wanted)
    blank = ir.Constant(context.get_value_type(wanted), None)
    scalar = context.cast(builder, value, kind, wanted.element)
    if wanted.element == types.boolean:
        scalar = builder.sext(scalar, blank.type.element)
    first = builder.insert_element(blank, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), wanted.count)(None))


def _mask_of(builder: Any, flags: Any, shape: Any) -> Any:
    """A comparison's bits as a mask. The fence keeps LLVM from narrowing its lanes again."""
    if flags.type == shape:
        return flags
    floats = ir.VectorType(ir.FloatType(), shape.count * shape.element.width // 32)
    name = f"llvm.arithmetic.fence.v{floats.count}f32"
    fence = cgutils.get_or_insert_function(builder.module, ir.FunctionType(floats, [floats]), name)
    words = builder.bitcast(builder.sext(flags, shape), floats)
    return builder.bitcast(builder.call(fence, [words]), shape)


def common(*kinds: Any) -> Vector | None:
    """The one vector type among operands, unless a float would have to become an integer."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()
    floats = any(isinstance(kind, types.Float) for kind in kinds)
    return None if floats and not isinstance(vector.element, types.Float) else vector


def _define(function: Any, signed: str | None, unsigned: str | None, floating: str | None) -> None:
    """Each name is a method of LLVM's builder, or else a comparison."""

    def instruction(vector: Vector) -> str | None:
        if isinstance(vector.element, types.Float):
            return floating
        return signed if vector.element == types.int64 else unsigned

    @infer_global(function)
    class Template(AbstractTemplate):  # type: ignore[misc]
        def generic(self, kinds: Any, _named: Any) -> Any:
            vector = common(*kinds)
            if vector is None or (name := instruction(vector)) is None:
                return None
            result = vector if name[0].isalpha() else Vector(types.boolean, vector.count)
            return result(*map(types.unliteral, kinds))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = common(*signature.args)
        assert vector is not None
        name = str(instruction(vector))
        pairs = zip(values, signature.args, strict=True)
        left, right = (broadcast(context, builder, *pair, vector) for pair in pairs)
        if name[0].isalpha():
            return getattr(builder, name)(left, right)
        compare = builder.icmp_signed if vector.element == types.int64 else builder.icmp_unsigned
        if isinstance(vector.element, types.Float):
            compare = builder.fcmp_ordered
        shape = context.get_value_type(signature.return_type)
        return _mask_of(builder, compare(name, left, right), shape)

    for scalar in (types.Number, types.Boolean):
        lower_builtin(function, Vector, scalar)(emit)
        lower_builtin(function, scalar, Vector)(emit)
    lower_builtin(function, Vector, Vector)(emit)


_define(operator.add, "add", "add", "fadd")
_define(operator.sub, "sub", "sub", "fsub")
_define(operator.mul, "mul", "mul", "fmul")
_define(operator.truediv, None, None, "fdiv")
_define(operator.and_, "and_", "and_", None)
_define(operator.or_, "or_", "or_", None)
_define(operator.xor, "xor", "xor", None)
_define(operator.lshift, "shl", "shl", None)
_define(operator.rshift, "ashr", "lshr", None)
_define(operator.eq, "==", "==", "==")
_define(operator.ne, "!=", "!=", "!=")
_define(operator.lt, "<", "<", "<")
_define(operator.gt, ">", ">", ">")
_define(operator.ge, ">=", ">=", ">=")
