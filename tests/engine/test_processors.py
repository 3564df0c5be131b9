"""The instructions that differ from one processor to another."""

import ctypes
import mmap
import os
import subprocess
import sys

import llvmlite.binding as llvm
import numba
import numpy as np
import pytest

from rrstream.engine._native import intrinsics
from rrstream.engine._native.masked import gather, load_selected, store_selected
from rrstream.engine._native.vector import LANES, WORDS
from tests.support import ROOT

FEATURES = llvm.get_host_cpu_features()
# A machine runs its own kind and every older one.
BASELINES = ["generic"] + ["x86-64-v3"] * bool(FEATURES.get("avx2"))
# NUMBA_CPU_NAME, NUMBA_CPU_FEATURES, and the instruction that should move the selected lanes.
TARGETS = [("generic", "", None)] + [
    ("x86-64-v3", "", "vpermd"),
    ("znver3", "", "vpermd"),
    ("x86-64-v3", "-avx", None),
    ("x86-64-v4", "", "vpcompressd"),
    ("skylake-avx512", "-avx512f", "vpermd"),
] * ("sse2" in FEATURES)


@numba.njit
def select_long(values, flags, out):
    mask, lanes = intrinsics.load(flags, 0) != 0, intrinsics.load(values, 0)
    store_selected(out, 1, lanes, mask)
    store_selected(out, 1 + 2 * LANES, intrinsics.float_from_bits(lanes), mask)


@numba.njit
def select_short(values, flags, out):
    mask = intrinsics.load_words(flags, 0, WORDS) != 0
    lanes = intrinsics.load_words(values, 0, WORDS)
    store_selected(out, 1, lanes, mask)
    store_selected(out, 1 + 2 * WORDS, intrinsics.singles_in(lanes), mask)


@numba.njit
def gather_long(table, places, flags, out):
    mask = intrinsics.load(flags, 0) != 0
    intrinsics.store(out, 0, gather(table, intrinsics.load(places, 0), mask))


@numba.njit
def gather_short(table, places, flags, out):
    mask = intrinsics.load_words(flags, 0, WORDS) != 0
    intrinsics.store(out, 0, gather(table, intrinsics.load_words(places, 0, WORDS), mask))


@numba.njit
def load_long(table, start, flags, out):
    intrinsics.store(out, 0, load_selected(table, start, intrinsics.load(flags, 0) != 0))


def combine(load):
    """Masks from comparisons, joined with each other and with one boolean."""

    @numba.njit
    def combined(left, right, flag, out):
        first, second = load(left) > 0, load(right) > 0
        mask = ((first & flag) ^ second) | (first & second)
        intrinsics.store(out, 0, intrinsics.where(mask, load(left), load(right)))
        ends = intrinsics.first(mask), intrinsics.beyond(mask)
        return intrinsics.bits_of(mask), intrinsics.count(mask), ends

    return combined


@numba.njit
def fill_ones(long, short):
    intrinsics.store(long, 0, intrinsics.ones_through(intrinsics.load(long, 0)))
    intrinsics.store(short, 0, intrinsics.ones_through(intrinsics.load_words(short, 0, WORDS)))


def check_every_mask(select, fetch, dtype, lanes):
    rng = np.random.default_rng(0)
    table = rng.integers(1, np.iinfo(dtype).max, 100, dtype)
    masks = (np.arange(1 << lanes)[:, None] >> np.arange(lanes) & 1).astype(dtype)
    places = rng.integers(0, len(table), masks.shape, dtype)
    wild = np.where(masks, places, np.iinfo(dtype).max).astype(dtype)
    stored, fetched = np.ones((len(masks), 2, 2 * lanes), dtype), np.ones_like(masks)
    for row, flags in enumerate(masks):
        select(table, flags, stored[row].ravel())
        fetch(table if row else table[:0], wild[row], flags, fetched[row])
    rows, chosen = masks.nonzero()
    assert (stored[rows, :, masks.cumsum(axis=1)[rows, chosen]] == table[chosen, None]).all()
    assert (stored[:, :, 0] == 1).all()
    assert (stored[:, :, 1 + lanes :] == 1).all()
    assert (fetched == table[places] * masks).all()


def test_masked_loads_and_stores_agree_with_numpy():
    check_every_mask(select_long, gather_long, np.int64, LANES)
    check_every_mask(select_short, gather_short, np.uint32, WORDS)


def test_masks_combine_as_in_numpy():
    rng = np.random.default_rng(0)
    long = combine(numba.njit(lambda array: intrinsics.load(array, 0)))
    short = combine(numba.njit(lambda array: intrinsics.load_words(array, 0, WORDS)))
    for combined, dtype, lanes in ((long, np.int64, LANES), (short, np.uint32, WORDS)):
        for flag in (False, True) * 100:
            left, right, out = rng.integers(0, 3, (3, lanes)).astype(dtype)
            mask = ((left > 0) & flag ^ (right > 0)) | (left > 0) & (right > 0)
            chosen = np.flatnonzero(mask).tolist()
            ends = min(chosen, default=64), max(chosen, default=-1) + 1
            bits = sum(1 << lane for lane in chosen)
            assert combined(left, right, flag, out) == (bits, len(chosen), ends)
            assert (out == np.where(mask, left, right)).all()


def test_ones_are_filled_in_below_the_highest_bit():
    for value in {2**power + step for power in range(31) for step in (-1, 0, 1)} | {2**31 - 1}:
        long, short = np.full(LANES, value), np.full(WORDS, value, np.uint32)
        fill_ones(long, short)
        assert {*long, *short} == {2 ** value.bit_length() - 1}


def test_a_gather_reads_nothing_of_an_empty_array():
    page = mmap.mmap(-1, mmap.PAGESIZE)
    table, zeros = np.frombuffer(page, np.int64), np.zeros(LANES, np.int64)
    address, out = ctypes.c_void_p(table.ctypes.data), zeros + 1
    assert ctypes.CDLL(None).mprotect(address, mmap.PAGESIZE, 0) == 0
    gather_long(table[:0], zeros, zeros, out)
    assert not out.any()


def test_a_masked_load_reads_only_its_lanes():
    """The table is one page, between two that cannot be read."""
    pages = np.frombuffer(mmap.mmap(-1, 3 * mmap.PAGESIZE), np.int64).reshape(3, -1)
    table, out = pages[1], np.empty(LANES, np.int64)
    table[:] = np.arange(1, len(table) + 1)
    for page in pages[::2]:
        assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(page.ctypes.data), mmap.PAGESIZE, 0) == 0
    for start in (-LANES, -3, 5, len(table) - 3, len(table)):
        places = start + np.arange(LANES)
        for mask in range(1 << LANES):
            flags = (mask >> np.arange(LANES) & 1) * (places >= 0) * (places < len(table))
            load_long(table, start, flags, out)
            assert (out == (places + 1) * flags).all()


def compiled_for(name, features, code):
    result = subprocess.run(
        [sys.executable, "-c", f"from tests.engine.test_processors import *; {code}"],
        env=os.environ | {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features},
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def assembly():
    words = numba.uint32[::1]
    select_short.compile((words,) * 3)
    gather_short.compile((words,) * 4)
    return select_short.inspect_asm((words,) * 3)


@pytest.mark.parametrize(("name", "features", "expected"), TARGETS)
def test_each_processor_gets_its_own_instructions(name, features, expected):
    code = compiled_for(name, features, "print(assembly())").replace("vpermps", "vpermd")
    assert {word for word in ("vpermd", "vpcompressd") if word in code} == {expected} - {None}


@pytest.mark.parametrize("baseline", BASELINES)
def test_older_processors_agree_with_numpy_too(baseline):
    checks = (
        test_masked_loads_and_stores_agree_with_numpy,
        test_a_masked_load_reads_only_its_lanes,
        test_masks_combine_as_in_numpy,
        test_ones_are_filled_in_below_the_highest_bit,
    )
    compiled_for(baseline, "", "; ".join(f"{check.__name__}()" for check in checks))
