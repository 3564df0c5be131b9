"""Draws under the linear threshold model, which are uniform over a row until an edge accepts one.

When a row grows, a draw should move only if it lands on a new slot, or sets would change
needlessly. That is consistent hashing, done here in a fixed number of steps after Ertl's
JumpBackHash. Slots 2**b to 2**(b + 1) - 1 are octave b. Bit b of a draw's first word says that it
reaches that octave, and it lands in the highest of the row's octaves that it reaches.
"""

from ..._arrays import Array, Record
from ..._layout import NOBODY
from ..._native.intrinsics import (
    load,
    load_broad,
    ones_through,
    population,
    scramble,
    single_from_bits,
    store,
    where,
)
from ..._native.jit import inline
from ..._native.vector import BROAD, Lanes
from .coins import draw_key, head_of, low_half, uniform_of
from .scratch import CURSOR, GAP, KEY, NUMBER, number_of

# Even weights give levels just below 1. From this level on, every coin is accepted.
CERTAIN = 1 - 2.0**-19

OCTAVES, PLACE, RETRIES, COIN = range(4)  # A draw's words.

Draw = tuple[Lanes, Lanes]  # Two words in each.


@inline
def word_of(part: Record, key: Lanes, tags: Lanes, word: int) -> Lanes:
    """One of the four random words of a draw, for the sets with these tags."""
    return scramble(key, tags, 4 * part.shards, 4 * (part.shard - part.shards) + word)


@inline
def slot_of(used: Lanes, octaves: Lanes, place: Lanes, retries: Lanes) -> Lanes:
    """Where a draw lands in a row of `used` slots. Every slot is as likely, and some draws miss.

    A draw past the row's end tries twice more, or once in a row longer than 2**16, so at most an
    eighth or a quarter miss. If a try falls in the lower octaves, the draw keeps the slot that it
    had before the row grew into its last octave.
    """
    every = ones_through(used - 1)
    lower = every >> 1
    reached = octaves & lower
    # Consecutive octaves that a draw reaches need independent places, so two words alternate.
    place = place ^ where(population(reached) & 1 == 0, octaves, 0)
    within = ones_through(reached) >> 1
    slot = octaves & every ^ place & lower
    slot = where(slot < used, slot, retries & every)
    slot = where((slot < used) | (every > 0xFFFF), slot, retries >> 16 & every)
    return where(slot > lower, slot, reached ^ (reached ^ place) & within)


@inline
def draw_of(part: Record, walk: Lanes, row_key: Lanes) -> Draw:
    """A walk's next draw."""
    key, tags = draw_key(row_key, low_half(walk)), number_of(walk) + 1
    return (
        word_of(part, key, tags, PLACE) << 32 | word_of(part, key, tags, OCTAVES),
        word_of(part, key, tags, COIN) << 32 | word_of(part, key, tags, RETRIES),
    )


@inline
def make_draws(part: Record, columns: Array, walks: int) -> None:
    """Compute each walk's next draw. `drawn` reads it back."""
    for place in range(0, walks, BROAD):
        walk, key = load_broad(columns, NUMBER + place), load_broad(columns, KEY + place)
        first, second = draw_of(part, walk, key)
        store(columns, GAP + place, first)
        store(columns, CURSOR + place, second)


@inline
def drawn(columns: Array, place: int) -> Draw:
    return load(columns, GAP + place), load(columns, CURSOR + place)


@inline
def landing(used: Lanes, draw: Draw) -> Lanes:
    return slot_of(used, draw[0], draw[0] >> 32, draw[1])


@inline
def threshold_arc(slots: Array, origin: Lanes, index: Lanes, draw: Draw, inside: Lanes) -> Lanes:
    """The source of the edge that accepts a draw which landed at `index`, or NOBODY."""
    _, slot = head_of(slots, origin, index, inside)
    coin = uniform_of(draw[1] >> 32 & 0xFFFFFFFF) * CERTAIN
    return where(coin < single_from_bits(slot >> 32), low_half(slot), NOBODY)
