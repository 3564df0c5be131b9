"""Loads and stores of the lanes that a mask selects. None of them checks an index.

AVX-512 has an instruction for each. Elsewhere LLVM's own stand-ins branch on every lane, go through
the stack, or abort on floats, so these have their own. All of them give the same bits.
"""

from typing import Any

from llvmlite import ir
from numba import types

from .emit import I32, I64, Site, gives, suffix

_I8 = ir.IntType(8)
_REGISTER = ir.VectorType(I32, 8)  # Of AVX2.


@gives(types.void)
def store_selected(site: Site, array: Any, index: Any, value: Any, mask: Any) -> None:
    """Store the selected lanes side by side. The rest of a whole vector's room may be spoiled."""
    b, width = site.builder, site.kinds[2].element.bitwidth
    value = b.bitcast(value, ir.VectorType(ir.IntType(width), value.type.count))
    address = b.bitcast(site.element(array, index), value.type.element.as_pointer())
    if site.extension == "AVX-512":
        name = f"llvm.experimental.vector.compress.{suffix(value.type)}"
        site.store(address, site.call(name, value.type, value, mask, value.type(None)))
    elif site.extension == "AVX2":
        _store_permuted(site, address, value, site.bits(mask))
    else:
        for lane in map(I32, range(value.type.count)):
            site.store(address, b.extract_element(value, lane))
            address = b.gep(address, [b.zext(b.extract_element(mask, lane), I64)])


def _store_permuted(site: Site, address: Any, value: Any, bits: Any) -> None:
    """A register at a time, in an order that is looked up by its part of the mask."""
    b, lanes = site.builder, 256 // value.type.element.width
    orders = site.context.insert_const_bytes(b.module, _orders(lanes), f"orders_of_{lanes}")
    orders = b.bitcast(orders, ir.VectorType(_I8, 8).as_pointer())
    for start in range(0, value.type.count, lanes):
        places = ir.VectorType(I32, lanes)(list(range(start, start + lanes)))
        part = b.bitcast(b.shuffle_vector(value, value, places), _REGISTER)
        selected = b.and_(b.lshr(bits, I64(start)), I64((1 << lanes) - 1))
        order = b.zext(b.load(b.gep(orders, [selected]), align=1), _REGISTER)
        site.store(address, site.call("llvm.x86.avx2.permd", _REGISTER, part, order))
        address = b.gep(address, [b.ctpop(selected)])


def _orders(lanes: int) -> bytes:
    """For each mask of so many lanes, a register's eight words with the selected ones first."""
    return b"".join(
        bytes(word for word in range(8) if mask >> (word * lanes // 8) & 1).ljust(8, b"\0")
        for mask in range(1 << lanes)
    )


@gives(lambda _array, kind, _mask: kind)
def gather(site: Site, array: Any, index: Any, mask: Any) -> Any:
    """Words as wide as `index`'s, counted from the start of the array, or zero where masked off."""
    b, lanes, word = site.builder, site.shape.count, site.shape.element
    base = b.bitcast(site.element(array, I64(0)), word.as_pointer())
    if site.extension == "AVX-512":
        # llvmlite cannot work out the type of a vector of pointers.
        pointers = b.gep(base, [index], source_etype=word)
        pointers.type = ir.VectorType(word.as_pointer(), lanes)
        name = f"llvm.masked.gather.{suffix(site.shape)}.v{lanes}p0"
        return site.call(name, site.shape, pointers, I32(4), mask, site.shape(None))
    # Lanes that are masked off read word 0. Plain loads are as fast as AVX2's own gather.
    length = site.context.make_array(site.kinds[0])(site.context, b, array).nitems
    spare = b.bitcast(site.context.insert_const_bytes(b.module, bytes(8), "no_word"), base.type)
    base = b.select(b.icmp_signed(">", length, I64(0)), base, spare)
    index, words = b.select(mask, index, site.shape(None)), site.shape(None)
    for lane in map(I32, range(lanes)):
        address = b.gep(base, [b.zext(b.extract_element(index, lane), I64)])
        words = b.insert_element(words, b.load(address, align=1), lane)
    return b.select(mask, words, site.shape(None))
