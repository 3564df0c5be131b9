"""A short way to write a numba intrinsic, which emits LLVM instructions where it is called."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, cast

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from .processor import extension_of
from .vector import broadcast

I1, I32, I64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)


class Site(NamedTuple):
    """Where an intrinsic is being emitted."""

    context: Any
    builder: Any
    kinds: Any
    result: Any

    @property
    def shape(self) -> Any:
        return self.context.get_value_type(self.result)

    @property
    def extension(self) -> str | None:
        return extension_of(*self.context.codegen().magic_tuple())

    def widened(self, place: int, value: Any) -> Any:
        return broadcast(self.context, self.builder, value, self.kinds[place], self.result)

    def constant(self, value: int) -> Any:
        return broadcast(self.context, self.builder, I64(value), types.int64, self.result)

    def element(self, array: Any, index: Any, count: Any = 1) -> Any:
        """The address of `count` elements of the first argument, from `index` on."""
        b = self.builder
        view = self.context.make_array(self.kinds[0])(self.context, b, array)
        count = I64(count) if isinstance(count, int) else count
        if config.BOUNDSCHECK:
            with b.if_then(b.icmp_signed(">", count, I64(0))):
                self.check(index, view.nitems)
                self.check(b.add(index, b.sub(count, I64(1))), view.nitems)
        return b.gep(view.data, [index])

    def check(self, index: Any, length: Any) -> None:
        """Under NUMBA_BOUNDSCHECK, raise IndexError unless 0 <= index < length."""
        if config.BOUNDSCHECK:
            cgutils.do_boundscheck(self.context, self.builder, index, length)

    def elements_in(self, value: Any) -> int:
        """How many of the first argument's elements a value covers."""
        return int(self.context.get_abi_sizeof(value.type) * 8 // self.kinds[0].dtype.bitwidth)

    def store(self, address: Any, value: Any) -> None:
        """Write a value of any type at an address that is aligned only to a word."""
        self.builder.store(value, self.builder.bitcast(address, value.type.as_pointer()), align=4)

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, values)

    def flags(self, mask: Any) -> Any:
        """A mask as LLVM's instructions take it, with one bit in each lane."""
        wide = mask.type.element != I1
        return self.builder.icmp_signed("<", mask, mask.type(None)) if wide else mask

    def registers(self, value: Any) -> list[Any]:
        """A vector in parts of 256 bits."""
        lanes = 256 // value.type.element.width
        starts, places = range(0, value.type.count, lanes), ir.VectorType(I32, lanes)
        parts = (places(list(range(start, start + lanes))) for start in starts)
        return [self.builder.shuffle_vector(value, value, part) for part in parts]

    def bits(self, mask: Any) -> Any:
        """A mask as one number, with its first lane in the lowest bit."""
        b, bits = self.builder, I64(0)
        if mask.type.element == I1:
            return b.zext(b.bitcast(mask, ir.IntType(mask.type.count)), I64)
        for place, part in enumerate(self.registers(mask)):
            signs = self.bits(self.flags(part))
            bits = b.or_(bits, b.shl(signs, I64(place * part.type.count)))
        return bits


def suffix(shape: Any) -> str:
    """A type, as the name of one of LLVM's intrinsics spells it."""
    return "i64" if shape == I64 else f"v{shape.count}{shape.element.intrinsic_name}"


def gives(result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make an intrinsic of `emit(site, *values)`. `result` is a type, or a function of types."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def typed(_context: Any, *kinds: Any) -> Any:
            kinds = tuple(types.int64 if isinstance(k, types.Integer) else k for k in kinds)
            kind = result if isinstance(result, types.Type) else result(*kinds)

            def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
                value = emit(Site(context, builder, kinds, kind), *values)
                return context.get_dummy_value() if kind == types.void else value

            return kind(*kinds), generate

        typed.__signature__ = inspect.signature(emit)  # type: ignore[attr-defined]
        typed.__name__ = emit.__name__
        return cast(Callable[..., Any], intrinsic(typed))

    return define
