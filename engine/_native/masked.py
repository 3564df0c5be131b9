"""Loads and stores of the vector lanes that a mask selects.

AVX-512 has an instruction for each. On other processors LLVM's fallbacks branch on every lane, go
through the stack, or abort on floats, so stores and gathers have their own here. `load_selected`
leaves it to LLVM. All give the same bits.
"""

from typing import Any

from llvmlite import ir
from numba import config, types

from .emit import I32, I64, Site, gives, suffix
from .vector import Vector

_I8 = ir.IntType(8)
_REGISTER = ir.VectorType(I32, 8)  # Of AVX2.


@gives(types.void)
def store_selected(site: Site, array: Any, index: Any, value: Any, mask: Any) -> None:
    """Store the selected lanes contiguously. Up to a whole vector's room may be overwritten."""
    b, width = site.builder, site.kinds[2].element.bitwidth
    value = b.bitcast(value, ir.VectorType(ir.IntType(width), value.type.count))
    address = site.element(array, index, site.elements_in(value))
    address = b.bitcast(address, value.type.element.as_pointer())
    if site.extension == "AVX-512":
        name = f"llvm.experimental.vector.compress.{suffix(value.type)}"
        site.store(address, site.call(name, value.type, value, mask, value.type(None)))
    elif site.extension == "AVX2":
        _store_permuted(site, address, value, mask)
    else:
        for lane in map(I32, range(value.type.count)):
            site.store(address, b.extract_element(value, lane))
            address = b.gep(address, [b.zext(b.extract_element(mask, lane), I64)])


def _store_permuted(site: Site, address: Any, value: Any, mask: Any) -> None:
    """Permute one register at a time, with a permutation looked up by its part of the mask."""
    b, lanes = site.builder, 256 // value.type.element.width
    permutations = site.context.insert_const_bytes(
        b.module, _permutations(lanes), f"permutations_of_{lanes}"
    )
    permutations = b.bitcast(permutations, ir.VectorType(_I8, 8).as_pointer())
    for register, wanted in zip(site.registers(value), site.registers(mask), strict=True):
        part, selected = b.bitcast(register, _REGISTER), site.bits(site.flags(wanted))
        permutation = b.zext(b.load(b.gep(permutations, [selected]), align=1), _REGISTER)
        site.store(address, site.call("llvm.x86.avx2.permd", _REGISTER, part, permutation))
        address = b.gep(address, [b.ctpop(selected)])


def _permutations(lanes: int) -> bytes:
    """For each mask of so many lanes, a register's eight words with the selected ones first."""
    return b"".join(
        bytes(word for word in range(8) if mask >> (word * lanes // 8) & 1).ljust(8, b"\0")
        for mask in range(1 << lanes)
    )


@gives(lambda _array, _index, mask: Vector(types.int64, mask.count))
def load_selected(site: Site, array: Any, index: Any, mask: Any) -> Any:
    """Elements of 64 bits from `index` on, or zero where masked off. It is a cheaper `gather`."""
    b, mask = site.builder, site.flags(mask)
    view = site.context.make_array(site.kinds[0])(site.context, b, array)
    for lane in range(site.shape.count if config.BOUNDSCHECK else 0):
        with b.if_then(b.extract_element(mask, I32(lane))):
            site.check(b.add(index, I64(lane)), view.nitems)
    address = b.bitcast(site.element(array, index, 0), site.shape.as_pointer())
    name = f"llvm.masked.load.{suffix(site.shape)}.p0"
    return site.call(name, site.shape, address, I32(4), mask, site.shape(None))


@gives(lambda _array, kind, _mask: kind)
def gather(site: Site, array: Any, index: Any, mask: Any) -> Any:
    """Words as wide as `index`'s, counted from the start of the array, or zero where masked off."""
    b, lanes, word = site.builder, site.shape.count, site.shape.element
    base, mask = b.bitcast(site.element(array, I64(0), 0), word.as_pointer()), site.flags(mask)
    view = site.context.make_array(site.kinds[0])(site.context, b, array)
    length = b.udiv(b.mul(view.nitems, view.itemsize), I64(word.width // 8))
    for lane in map(I32, range(lanes if config.BOUNDSCHECK else 0)):
        with b.if_then(b.extract_element(mask, lane)):
            site.check(b.zext(b.extract_element(index, lane), I64), length)
    if site.extension == "AVX-512":
        # llvmlite cannot work out the type of a vector of pointers.
        pointers = b.gep(base, [index], source_etype=word)
        pointers.type = ir.VectorType(word.as_pointer(), lanes)
        name = f"llvm.masked.gather.{suffix(site.shape)}.v{lanes}p0"
        return site.call(name, site.shape, pointers, I32(4), mask, site.shape(None))
    # Lanes that are masked off read word 0. Plain loads are as fast as AVX2's own gather.
    spare = b.bitcast(site.context.insert_const_bytes(b.module, bytes(8), "no_word"), base.type)
    base = b.select(b.icmp_signed(">", length, I64(0)), base, spare)
    index, words = b.select(mask, index, site.shape(None)), site.shape(None)
    for lane in map(I32, range(lanes)):
        address = b.gep(base, [b.zext(b.extract_element(index, lane), I64)])
        words = b.insert_element(words, b.load(address, align=1), lane)
    return b.select(mask, words, site.shape(None))
