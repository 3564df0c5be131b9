"""The checkpoint format, and its reader under seeded damage."""

import gc
import hashlib
import json
import random
import weakref
from collections import Counter
from contextlib import suppress
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import zstandard

from rrstream.consumer._fingerprint import Fingerprint
from rrstream.consumer._settings import EngineSettings
from rrstream.consumer._store.checkpoints import restore
from rrstream.consumer._store.format import (
    Damaged,
    TooNew,
    read_manifest,
    read_state,
    write_manifest,
    write_state,
)
from rrstream.engine import Engine
from tests.consumer.store.samples import CONTENTS, assert_same, sealed, state_of
from tests.integration.deployment import LIGHT
from tests.schemas.fuzzing import mutations

ODD_VALUES = [None, -1, 0, 1, 2**62, 2**64, 1.5, "", "O", "f8", "u1", [], {}, ["x"], True]


def written(state, chunk_bytes=256, contents=CONTENTS):
    chunks = {}
    return write_state("0" * 16, contents, state, chunks.__setitem__, chunk_bytes), chunks


@pytest.mark.parametrize("chunk_bytes", [1, 7, 256, 800, 1 << 20])
def test_any_chunk_size_gives_the_state_back(chunk_bytes):
    manifest, chunks = written(state_of(0), chunk_bytes)
    opened = read_manifest(write_manifest(manifest))
    assert opened.contents == CONTENTS
    assert_same(read_state(opened, chunks.get), state_of(0))


def test_the_texts_of_a_manifest_are_not_kept_in_a_cache():
    last = {0: Fingerprint(offset=4, checksum="f" * 16, leader_epoch=0)}
    contents = CONTENTS.model_copy(update={"fingerprints": last})
    record = write_manifest(written(state_of(0), contents=contents)[0])
    first, second = read_manifest(record).contents, read_manifest(record).contents
    assert first.digest is not second.digest
    assert first.fingerprints[0].checksum is not second.fingerprints[0].checksum


def test_chunks_are_compressed_little_endian_numbers():
    manifest, chunks = written({"a": np.ones(10_000, ">u2")}, 1 << 20)
    assert zstandard.decompress(chunks[0]) == b"\1\0" * 10_000
    assert manifest.stored_bytes == len(chunks[0]) < 100


@pytest.mark.parametrize("chunk_bytes", [1, 5, 64])
def test_chunks_of_zeros_keep_their_place_among_the_others(chunk_bytes):
    values = np.zeros(200, np.int64)
    values[[0, 77, 78, 150]] = -1, 1 << 56, 1, 256
    state = {"sparse": values, "zeros": np.zeros(50), "empty": np.zeros(0, np.int32)}
    manifest, chunks = written(state, chunk_bytes)
    assert_same(read_state(manifest, chunks.get), state)


def test_a_newer_version_is_refused_and_not_taken_for_damage():
    with pytest.raises(TooNew, match="format 3, and this rrstream reads up to 2; upgrade"):
        read_manifest(sealed(b'{"version": 3, "anything": "else"}'))


def test_every_changed_byte_of_a_manifest_is_damage():
    record = write_manifest(written(state_of(0))[0])
    for index in range(len(record)):
        with pytest.raises(Damaged):
            read_manifest(record[:index] + bytes([record[index] ^ 3]) + record[index + 1 :])


def test_a_changed_missing_or_misplaced_chunk_is_damage():
    manifest, chunks = written(state_of(0))
    for number, chunk in chunks.items():
        others = [other for other in chunks.values() if other != chunk]
        for wrong in [None, *others, *mutations([chunk], number, 50)]:
            if wrong != chunk:
                with pytest.raises(Damaged, match=f"chunk {number} "):
                    read_state(manifest, (chunks | {number: wrong}).get)


def test_a_wrong_manifest_under_a_right_checksum_opens_or_is_refused():
    manifest, chunks = written(state_of(0))
    text, rng, outcomes = manifest.model_dump_json().encode(), random.Random(0), Counter()
    bodies = [body for body in mutations([text], 0, 2000) if body is not None]
    for _ in range(2000):
        tree = json.loads(text)
        node = rng.choice([tree, tree["contents"], *tree["arrays"]])
        node[rng.choice(list(node))] = rng.choice(ODD_VALUES)
        bodies.append(json.dumps(tree).encode())
    for body in [*bodies, b"[]", b"7", b'"version"', b"null"]:
        try:
            read_state(read_manifest(sealed(body)), chunks.get)
            outcomes["opened"] += 1
        except (Damaged, TooNew):
            outcomes["refused"] += 1
    assert outcomes["opened"] > 100
    assert outcomes["refused"] > 2000


def test_a_wrong_frame_under_a_right_checksum_is_never_inflated_past_its_length():
    manifest, chunks = written({"a": np.arange(32)})
    bomb = zstandard.compress(bytes(50 << 20))
    unsized = zstandard.ZstdCompressor(write_content_size=False).compress(bytes(256))
    refused = 0
    for frame in [bomb, unsized, *filter(None, mutations([chunks[0]], 0, 1000))]:
        manifest.arrays[0].chunks[0] = hashlib.sha256(frame).hexdigest()
        try:
            assert read_state(manifest, {0: frame}.get)["a"].nbytes == 256
        except Damaged:
            refused += 1
    assert refused > 300


def with_a_cut_frame():
    manifest, chunks = written({"a": np.arange(1000)})
    chunks[5] = chunks[5][:-3]
    manifest.arrays[0].chunks[5] = hashlib.sha256(chunks[5]).hexdigest()
    return manifest, chunks


def test_a_state_too_large_for_memory_is_damage_only_if_a_frame_is(monkeypatch):
    cut, sound = with_a_cut_frame(), written({"a": np.arange(1000)})
    monkeypatch.setattr(np, "zeros", mock.Mock(side_effect=MemoryError))
    with pytest.raises(Damaged, match="chunk 5 is not a zstd frame"):
        read_state(cut[0], cut[1].get)
    with pytest.raises(MemoryError):
        read_state(sound[0], sound[1].get)


def test_a_damaged_state_is_freed_without_the_cycle_collector(monkeypatch):
    (manifest, chunks), zeros, made = with_a_cut_frame(), np.zeros, []

    def noted(*arguments):
        made.append(weakref.ref(array := zeros(*arguments)))
        return array

    monkeypatch.setattr(np, "zeros", noted)
    gc.disable()
    try:
        with suppress(Damaged):
            read_state(manifest, chunks.get)
            pytest.fail("the cut frame was read")
        assert [array() is None for array in made] == [True]
    finally:
        gc.enable()


@pytest.mark.parametrize("window", [None, 50.0])
def test_wrong_numbers_in_a_state_are_refused_or_give_the_same_graph(window):
    rng, settings = np.random.default_rng(0), EngineSettings(**LIGHT, window=window)
    with Engine(**LIGHT, window=window) as engine:
        engine.apply(*rng.integers(0, 12, (2, 80)), rng.random(80), ts=np.arange(80.0))
        sound, graph = engine.state(), engine.graph
    manifest = written(sound, contents=CONTENTS.model_copy(update={"digest": graph.digest}))[0]
    refused = 0
    for _ in range(300):
        state = {name: array.copy() for name, array in sound.items()}
        name = rng.choice([name for name, array in state.items() if len(array)])
        raw, damage = state[name].view(np.uint8), rng.integers(5)
        if damage == 0:
            del state[name]
        elif damage == 1:
            state[name] = state[name][:-1]
        else:
            raw[rng.integers(len(raw))] ^= 1 << rng.integers(8)
        try:
            engine = restore(SimpleNamespace(read=lambda _, state=state: state), manifest, settings)
        except (Damaged, TooNew):
            refused += 1
            continue
        with engine:
            assert engine.graph.digest == graph.digest
            engine.apply(["a"], ["b"], ts=100.0)
            assert engine.top_k().top
    assert refused > 150
