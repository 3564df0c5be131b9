"""Every random choice, as a pure function of (seed, pool, set number, vertex id, slot).

Roots are stratified. With n padded to a power of two P, each run of P consecutive sets takes every
rank below P as a root once, in a random order. An unused rank gives an empty set. The order can be
inverted, so the sets rooted at a new vertex are found without a search.
"""

from hashlib import blake2b

from ..._arrays import Array, Record
from ..._layout import HOLE, NOBODY, PIECE
from ..._native.intrinsics import (
    bits_of_float,
    count,
    float_from_bits,
    load,
    load_broad,
    mix,
    scramble,
    single_from_bits,
    store,
    to_float,
    to_int,
    where,
)
from ..._native.jit import inline
from ..._native.masked import gather
from ..._native.vector import BROAD, Lanes
from .scratch import CURSOR, GAP, KEY, NUMBER, number_of

_ONE = 0x3FF << 52
_ROOT_HALF = 0x3FE6A09E667F3BCD  # The bits of sqrt(1/2).
LN2 = 0.6931471805599453
# With fewer rounds, the roots of part of a run cluster measurably. Narrow halves mix more slowly.
_ROUNDS, _NARROW_ROUNDS, _NARROW = 8, 16, 10


def stream_of(seed: int, name: str) -> int:
    """The key of a family of coins. The pools are named 0 and 1."""
    digest = blake2b(f"{seed} {name}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


@inline
def low_half(words: Lanes) -> Lanes:
    return (words << 32) >> 32


@inline
def draw_key(row_key: Lanes, turn: Lanes) -> Lanes:
    """The key of draw number `turn`. `row_key` is the vertex's salt ^ the pool's stream."""
    return mix(row_key, 2 * turn)


@inline
def coin_key(row_key: Lanes, head: Lanes) -> Lanes:
    return mix(row_key, 2 * head + 1)


@inline
def _random_bits(part: Record, key: Lanes, walk: Lanes) -> Lanes:
    """32 random bits for this key and this walk's set."""
    return scramble(key, number_of(walk), part.shards, part.shard)


@inline
def uniform_of(bits: Lanes) -> Lanes:
    """A number in [0, 1), from 32 bits."""
    return float_from_bits(bits << 20 | _ONE) - 1.0


@inline
def draw_gaps(part: Record, columns: Array, walks: int) -> None:
    """Fill the GAP column with a unit exponential for each walk, to a relative error of 1e-10.

    The logarithm is a series, which runs in vectors and gives the same bits on every machine.
    """
    for place in range(0, walks, BROAD):
        walk = load_broad(columns, NUMBER + place)
        key = draw_key(load_broad(columns, KEY + place), low_half(walk))
        uniform = bits_of_float(uniform_of(_random_bits(part, key, walk) | 1))
        exponent = (uniform - _ROOT_HALF) >> 52
        near_one = float_from_bits(uniform - (exponent << 52))
        s = (near_one - 1.0) / (near_one + 1.0)
        z = s * s
        series = (2 + z * (2 / 3)) + z * z * (
            (2 / 5 + z * (2 / 7)) + z * z * (2 / 9 + z * (2 / 11))
        )
        store(columns, GAP + place, to_float(exponent) * -LN2 - s * series)


@inline
def land(columns: Array, place: int, stride: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Advance walks by their gaps. Return their NUMBER, CURSOR, slot, and whether the slot is new.

    Direct slots have negative numbers. A walk visits each of them in order, without a draw.
    """
    cursor = float_from_bits(load(columns, CURSOR + place))
    gap, is_drawn = float_from_bits(load(columns, GAP + place)) * stride, cursor >= -1.0
    moved = where(is_drawn, where(cursor > 0.0, cursor, 0.0) + gap, cursor + 1.0)
    slot = to_int(where(moved < 2.0**30, moved, 2.0**30))
    number = load(columns, NUMBER + place) + where(is_drawn, 1, 0)
    return number, moved, slot, slot != to_int(cursor)


@inline
def head_of(slots: Array, origin: Lanes, index: Lanes, valid: Lanes) -> tuple[Lanes, Lanes]:
    """The head of the edge that owns a slot, and its record, whose level is 0 if not `valid`."""
    return resolved(slots, origin, index, gather(slots, origin + index, valid))


@inline
def resolved(slots: Array, origin: Lanes, index: Lanes, slot: Lanes) -> tuple[Lanes, Lanes]:
    """`head_of` for slots that are already loaded."""
    piece = low_half(slot) < HOLE
    if count(piece):
        index = where(piece, PIECE - low_half(slot), index)
        slot = where(piece, gather(slots, origin + index, piece), slot)
    return index, slot


@inline
def cascade_arc(
    part: Record, walk: Lanes, key: Lanes, edge: tuple[Lanes, Lanes], total: Lanes
) -> Lanes:
    """The source of the edge that `head_of` gave, if its coin is live, or else NOBODY."""
    head, slot = edge
    live = uniform_of(_random_bits(part, coin_key(key, head), walk)) * total < single_from_bits(
        slot >> 32
    )
    return where(live, low_half(slot), NOBODY)


@inline
def _shuffle(key: Lanes, value: Lanes, width: int, backward: bool) -> Lanes:
    """A Feistel permutation of `width` bits, or its inverse."""
    low_mask = (1 << (width >> 1)) - 1
    high_mask = (1 << width) - 1 - low_mask
    rounds = _NARROW_ROUNDS if width < _NARROW else _ROUNDS
    for turn in range(rounds):
        round_ = rounds - 1 - turn if backward else turn
        kept, changed = (low_mask, high_mask) if round_ & 1 else (high_mask, low_mask)
        value = value ^ mix(key, (value & kept) * _NARROW_ROUNDS + round_) & changed
    return value


@inline
def root_rank_of(part: Record, width: int, number: Lanes) -> Lanes:
    """The rank of a set's root, among 2**width ranks."""
    overall = number * part.shards + part.shard
    return _shuffle(mix(part.stream, overall >> width), overall & ((1 << width) - 1), width, False)


@inline
def set_rooted_at(part: Record, width: int, rank: int, run: int) -> int:
    """The set of one run that is rooted at `rank`, or NOBODY if another shard holds it."""
    overall = (run << width) + _shuffle(mix(part.stream, run), rank, width, True)
    number: int = overall // part.shards
    return number if overall % part.shards == part.shard and number < part.sets else NOBODY


@inline
def runs_of(part: Record, width: int) -> int:
    return int(((part.sets * part.shards) >> width) + 1)
