"""Seeded damage to valid messages."""

import random

TOKENS = [
    *(bytes([byte]) for byte in b'{}[]",:\\-.e0\0\xff\xc3\x1b'),
    *(b"null", b"true", b"NaN", b"1e999", b"-0", b"9" * 30, rb"\ud800", rb"\u0000", b"[" * 2000),
]


def mutations(messages, seed, count):
    """Messages with up to three edits each, and a tombstone now and then."""
    rng = random.Random(seed)
    for _ in range(count):
        data = rng.choice(messages)
        for _ in range(rng.randrange(4)):
            start = rng.randrange(len(data) + 1)
            other = rng.choice(messages)
            cut = rng.randrange(len(other))
            patch = rng.choice([b"", rng.choice(TOKENS), other[cut : cut + 12], rng.randbytes(1)])
            data = data[:start] + patch + data[start + rng.choice([0, 0, 1, 5]) :]
        yield None if rng.random() < 0.01 else data
