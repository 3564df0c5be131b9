"""The darts of the linear threshold model, which land evenly on a row until an edge accepts one.

When a row grows, a dart should move only if it lands on a new slot, or sets change for nothing.
That is consistent hashing, done here in a fixed number of steps after Ertl's JumpBackHash. Slots
2**b to 2**(b + 1) - 1 are octave b. Bit b of a dart's first word says that it reaches that octave,
and it lands in the highest of the row's octaves that it reaches.
"""

from .._arrays import Array, Record
from .._layout import NOBODY
from .._native.intrinsics import (
    bit_length,
    load,
    load_broad,
    population,
    scramble,
    single_from_bits,
    store,
    where,
)
from .._native.jit import inline
from .._native.vector import BROAD, Lanes
from .coins import dart_key, head_of, low_half, uniform_of
from .scratch import CURSOR, GAP, KEY, NUMBER, number_of

# Even weights give levels just below 1. From this level on, every coin is accepted.
CERTAIN = 1 - 2.0**-19

OCTAVES, PLACE, RETRIES, COIN = range(4)  # A dart's words.

Dart = tuple[Lanes, Lanes]  # Two words in each.


@inline
def word_of(lane: Record, key: Lanes, tags: Lanes, word: int) -> Lanes:
    """One of the words that a dart's key gives to the sets with these tags."""
    return scramble(key, tags, 4 * lane.shards, 4 * (lane.shard - lane.shards) + word)


@inline
def slot_of(used: Lanes, octaves: Lanes, place: Lanes, retries: Lanes) -> Lanes:
    """Where a dart lands in a row of `used` slots. Every slot is as likely, and some darts miss.

    A dart past the row's end tries twice more, or once in a row beyond 2**16, so at most an eighth
    or a quarter miss. A try in the lower octaves stands for the slot that the dart had before the
    last octave was begun.
    """
    every = (1 << bit_length(used - 1)) - 1
    lower = every >> 1
    reached = octaves & lower
    # Consecutive octaves that a dart reaches must get independent places, so two take turns.
    place = place ^ where(population(reached) & 1 == 0, octaves, 0)
    within = ((1 << bit_length(reached)) - 1) >> 1
    slot = octaves & every ^ place & lower
    slot = where(slot < used, slot, retries & every)
    slot = where((slot < used) | (every > 0xFFFF), slot, retries >> 16 & every)
    return where(slot > lower, slot, reached ^ (reached ^ place) & within)


@inline
def dart_of(lane: Record, walk: Lanes, row_key: Lanes) -> Dart:
    """A walk's next dart."""
    key, tags = dart_key(row_key, low_half(walk)), number_of(walk) + 1
    return (
        word_of(lane, key, tags, PLACE) << 32 | word_of(lane, key, tags, OCTAVES),
        word_of(lane, key, tags, COIN) << 32 | word_of(lane, key, tags, RETRIES),
    )


@inline
def draw_darts(lane: Record, columns: Array, walks: int) -> None:
    """Work out each walk's next dart, for `drawn`."""
    for place in range(0, walks, BROAD):
        walk, key = load_broad(columns, NUMBER + place), load_broad(columns, KEY + place)
        first, second = dart_of(lane, walk, key)
        store(columns, GAP + place, first)
        store(columns, CURSOR + place, second)


@inline
def drawn(columns: Array, place: int) -> Dart:
    return load(columns, GAP + place), load(columns, CURSOR + place)


@inline
def landing(used: Lanes, dart: Dart) -> Lanes:
    return slot_of(used, dart[0], dart[0] >> 32, dart[1])


@inline
def threshold_arc(slots: Array, origin: Lanes, used: Lanes, dart: Dart, valid: Lanes) -> Lanes:
    """The source of the edge that accepts the dart, or NOBODY."""
    index = landing(used, dart)
    _, slot = head_of(slots, origin, index, valid & (index < used))
    coin = uniform_of(dart[1] >> 32 & 0xFFFFFFFF) * CERTAIN
    return where(coin < single_from_bits(slot >> 32), low_half(slot), NOBODY)
