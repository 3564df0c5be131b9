"""Plain Python versions of the intrinsics, so that the kernels run with the JIT off.

    NUMBA_DISABLE_JIT=1 python -m tests.engine.interpreted

prints the answers on a few small streams, which test_checks.py compares with the compiled ones. To
step through a kernel in a debugger, call `install` before importing Engine, and use one thread.
"""

import ctypes
import functools
import itertools

import numpy as np
from numpy import float32, float64, int64, uint32, uint64

from rrstream.engine._native import addresses, intrinsics, jit, masked, threads
from rrstream.engine._native.vector import BROAD, LANES, WORDS


def widened(value):
    """A value as a kernel sees it: numbers have 64 bits, and a record's fields are attributes."""
    if type(value) is np.ndarray:
        return value.view(KernelArray)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(widened, value))
    return scalar(value)


def scalar(value):
    if isinstance(value, np.void):
        return Record(value)
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    return float64(value) if isinstance(value, np.floating) else value


def narrowed(value, dtype):
    """Storing an integer keeps its low bits."""
    if isinstance(value, Record):
        return vars(value)["void"]
    return np.array(int(value) % 2**64, uint64).astype(dtype) if dtype.kind in "iu" else value


class Record:
    def __init__(self, void):
        vars(self)["void"] = void

    def __getattr__(self, name):
        return scalar(self.void[name])

    def __setattr__(self, name, value):
        self.void[name] = narrowed(value, self.void.dtype[name])


class KernelArray(np.ndarray):
    def __getitem__(self, index):
        return scalar(super().__getitem__(index))

    def __setitem__(self, index, value):
        super().__setitem__(index, narrowed(value, self.dtype))

    def __iter__(self):
        return map(self.__getitem__, range(len(self)))


def kernel(function, **_options):
    @functools.wraps(function)
    def call(*values):
        result = function(*map(widened, values))
        return tuple(np.array(each).item() for each in result) if type(result) is tuple else result

    return call


def routine(function):
    return functools.wraps(function)(lambda *values: function(*map(scalar, values)))


def tuple_reader(example):
    def array_at(address, length, dtype):
        memory = (ctypes.c_char * (length * dtype.itemsize)).from_address(address)
        return np.frombuffer(memory, dtype)

    dtypes = [array.dtype for array in example]
    return lambda table: widened(example._make(map(array_at, table[::2], table[1::2], dtypes)))


def words(value, dtype):
    return np.array(value % 2**64 if isinstance(value, int) else value, ndmin=1).astype(dtype)


def is_vector(*values):
    return any(isinstance(value, np.ndarray) for value in values)


def mix(key, counter):
    bits = words(key, uint64) + words(counter, uint64) * 0x9E3779B97F4A7C15
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB
    bits = (bits ^ bits >> 31).view(int64)
    return bits if is_vector(key, counter) else bits.item()


def scramble(key, values, step, offset):
    bits = words(values, uint32) * words(step, uint32) + words(offset, uint32)
    bits = bits * 0x9E3779B1 + words(key, uint32)
    bits = (bits ^ bits >> 16) * 0x21F0AAAD
    bits = (bits ^ bits >> 15 ^ words(key >> 32, uint32)) * 0x735A2D97
    return (bits ^ bits >> 15).astype(values.dtype)


def for_each_lane(function):
    def apply(value):
        if not is_vector(value):
            return function(int(value) % 2**64)
        return np.array([apply(lane) for lane in value.tolist()], value.dtype)

    return apply


def bits_of(mask):
    return sum(1 << lane for lane in np.flatnonzero(mask).tolist())


def span(array, index, length, dtype=None):
    """`length` elements of `dtype` from `index` on, all of which must be inside the array."""
    part = np.asarray(array)[index:].view(np.uint8)[
        : length * np.dtype(dtype or array.dtype).itemsize
    ]
    part = part.view(dtype or array.dtype)
    if index < 0 or len(part) < length:
        raise IndexError(index)
    return part


def load_words(array, index, valid):
    vector, valid = np.zeros(WORDS, uint32), min(valid, WORDS)
    vector[:valid] = span(array, index, valid)
    return vector


def store(array, index, value):
    span(array, index, len(value), value.dtype)[:] = value


def store_selected(array, index, value, mask):
    span(array, index, len(value), value.dtype)[: mask.sum()] = value[mask]


def gather(array, index, mask):
    vector = np.zeros_like(index)
    vector[mask] = np.asarray(array).view(index.dtype)[index[mask]]
    return vector


def load_selected(array, index, mask):
    return gather(array, index + np.arange(len(mask)), mask)


def exchange(array, index, value):
    old, array[index] = array[index], value
    return old


INTRINSICS = {
    "mix": mix,
    "scramble": scramble,
    "bit_length": for_each_lane(int.bit_length),
    "ones_through": for_each_lane(lambda value: 2 ** (value % 2**31).bit_length() - 1),
    "population": for_each_lane(int.bit_count),
    "wide": int,
    "at": int,
    "prefetch": lambda _array, _index: None,
    "prefetch_once": lambda _array, _index: None,
    "float_from_bits": lambda bits: bits.view(float64),
    "bits_of_float": lambda value: value.view(int64),
    "single_from_bits": lambda bits: bits.astype(uint32).view(float32).astype(float64),
    "singles_in": lambda bits: bits.view(float32),
    "to_single": lambda value: value.astype(float32),
    "words_in": lambda value: value.view(uint32),
    "to_words": lambda value: value.astype(uint32),
    "long_words": lambda value: value.astype(int64),
    "to_float": lambda value: value.astype(np.int32).astype(float64),
    "to_int": lambda value: value.astype(np.int32).astype(int64),
    "counting": lambda first: first + np.arange(LANES),
    "counting_broad": lambda first: first + np.arange(BROAD),
    "where": np.where,
    "count": lambda mask: int(mask.sum()),
    "bits_of": bits_of,
    "first": lambda mask: int(mask.argmax()) if mask.any() else 64,
    "beyond": lambda mask: bits_of(mask).bit_length(),
    "load": lambda array, index: span(array, index, LANES).astype(int64),
    "load_broad": lambda array, index: span(array, index, BROAD).astype(int64),
    "load_words": load_words,
    "store": store,
}


def install():
    """Replace what exists only in compiled code. No kernel's module may be imported yet."""
    objects = {}

    def address_of(value):
        objects[type(value)] = value  # One callback and one call's arguments are live at a time.
        return list(objects).index(type(value))

    def object_at(address):
        return list(objects.values())[address]

    vars(jit).update(kernel=kernel, callback=kernel, routine=routine, inline=routine)
    vars(jit).update(address_of=address_of, prepared=lambda *_: None)
    vars(addresses).update(tuple_reader=tuple_reader)
    vars(intrinsics).update(INTRINSICS)
    vars(masked).update(store_selected=store_selected, load_selected=load_selected, gather=gather)
    vars(threads).update(stack_address=address_of, stack_reader=lambda _example: object_at)
    vars(threads).update(call=lambda address, *values: object_at(address)(*values))
    vars(threads).update(peek=KernelArray.__getitem__, exchange=exchange)


def transcript():
    """For each model, the answers after a build, after repairs, and after a restore."""
    from rrstream.engine import Engine
    from tests.engine.probes import answers, engine_of, feed, random_stream, reach_by

    lines = []
    for model, window, sizing in [("lt", None, "lean"), ("ic", None, "paper"), ("wc", 60, "lean")]:
        stream = [(*update, at) for at, update in enumerate(random_stream(2, model, 100))]
        engine = engine_of(stream[:88], model=model, window=window, sizing=sizing, k=1)
        for start, end in itertools.pairwise([88, 88, 89, 92, 100]):
            feed(engine, stream[start:end])
            with reach_by("sets" if end % 2 else "cascades", trials=5):
                lines.append(answers(engine))
        assert engine.stats.repairs >= 2
        lines.append(repr(Engine.restore(engine.state(), **vars(engine.options)).graph))
    return "\n".join(lines)


if __name__ == "__main__":
    install()
    with np.errstate(all="ignore"):  # Lanes that are masked off hold anything.
        print(transcript())
