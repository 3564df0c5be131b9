"""The graph as plain arrays, and back. The sample is a function of these, so it is not saved.

Version 2. Vertices appear in the order of their ranks, and are named by rank.

    header            version, model, padded n, events, self-loops, late events, jump streak
    clock             window (0 for none), newest time, time of the last jump
    self_weight       the default self-weight; version 1 lacks it, and means 0
    names, name_sizes UTF-8 ids end to end, and their lengths
    vertex_*, row_*   for each vertex, the fields of tables.VERTEX and layout.ROW in transfer.Flat
    slot_*            the rows end to end: each slot's source, and the next slot in its chain
    edge_*, tenure_*  for each head slot in that order; tenure_* is tables.HISTORY, under a window
    event_*           the window's heap; an end that has since been removed is -1
"""

from collections.abc import Callable, Mapping

import numpy as np

from .._arrays import Array
from .._errors import StateError
from .._layout import NOBODY
from .._native.addresses import Addressed
from .._ops import MAX_ID_BYTES, MOST_WEIGHT
from .._options import Options
from .graph import Graph
from .ids import SEPARATOR
from .memory import paging_in, quick_copy, zeros
from .names import Names, spelled
from .room import Owner, fit_lookup, fit_records, fit_vertices, place_blocks
from .tables import EVENT, LEAST_PADDED_N, MODELS, empty_tables
from .transfer import FIELDS, SOURCE, START, Flat, link_rows, place_rows

VERSION = 2

_HEADER = ("model", "padded_n", "events", "self_loops", "late", "jump_streak")
_CLOCK = ("window", "newest", "jump_time")
_HISTORY = ("born", "whole", "attos")
_EVENT = ("time", "serial", "weight", "src", "dst")
_NAMES_AT_ONCE = 1 << 14


def start_saving(graph: Graph) -> Callable[[], dict[str, Array]]:
    """Fix the state as it is now, and return the function that copies it.

    Another thread may call that function while this one goes on with updates and queries.
    """
    counters = graph.counters.copy()
    copy, (keys, text) = graph.start_copy(), graph.names.frozen()
    heap = quick_copy(graph.tables.heap[: counters["pending"]])

    def finish() -> dict[str, Array]:
        rows = copy.finish()._asdict()
        names = spelled(keys[copy.handles()], text)
        sizes = np.diff(np.flatnonzero(names == SEPARATOR), prepend=-1) - 1
        state: dict[str, Array] = {
            "header": np.array([VERSION, *(counters[name] for name in _HEADER)], np.int64),
            "clock": np.array([counters[name] for name in _CLOCK], np.float64),
            "self_weight": np.array([counters["self_weight"]]),
            "names": names[names != SEPARATOR],
            "name_sizes": sizes.astype(np.int32),
        }
        if not counters["window"]:
            return state | {name: rows[name] for name in rows if not name.startswith("tenure")}
        state |= rows | {f"event_{name}": heap[name].copy() for name in _EVENT}
        # NOBODY indexes the last element, so each array gets one that stands for no vertex.
        ranks, born = np.append(copy.ranks, np.int32(NOBODY)), np.append(rows["vertex_born"], 0)
        for name in ("event_src", "event_dst"):
            ends = ranks[state[name]]
            state[name] = np.where(born[ends] <= state["event_serial"], ends, np.int32(NOBODY))
        return state

    return finish


def load(state: Mapping[str, Array], options: Options) -> Graph:
    """Build a graph from a state. Kernels do not check indexes, so this checks every array."""
    header = _array(state, "header", np.int64)
    _require(len(header) > 0 and header[0] >= 1, "header")
    if header[0] > VERSION:
        message = f"the state has version {header[0]}, from a later rrstream; upgrade to open it"
        raise StateError("state_too_new", message)
    owner = Addressed(empty_tables(options))
    counters = owner.value.counters[0]
    header = _array(state, "header", np.int64, 1 + len(_HEADER))
    clock = _array(state, "clock", np.float64, len(_CLOCK))
    _require(header.min() >= 0 and header[1] < len(MODELS) and np.isfinite(clock[0]), "header")
    _require_same("model", list(MODELS)[header[1]], options.model)
    _require_same("window", float(clock[0]) or None, options.window)
    self_weight = _array(state, "self_weight", np.float64, 1)[0] if header[0] > 1 else 0
    _require_same("self_weight", float(self_weight), float(options.self_weight))
    for name, value in zip(_HEADER + _CLOCK, [*header[1:], *clock], strict=True):
        counters[name] = value

    count, padded = len(_array(state, "name_sizes", np.int32)), int(counters["padded_n"])
    _require(max(count, LEAST_PADDED_N) <= padded <= max(LEAST_PADDED_N, 3 * count), "header")
    _require(padded.bit_count() == 1, "header")
    flat = _flat(state, count, bool(options.window))
    fit_vertices(owner, max(count, padded // 2))
    counters["vertices"] = count
    place_rows(owner.addresses, Addressed(flat).addresses)
    place_blocks(owner)
    used = slice(counters["slot_top"])
    with paging_in(owner.value.slots[used], owner.value.links[used]):
        names, salts = _names(state)
    _load_rows(owner, flat, salts)
    g = owner.value
    if options.window:
        _fill(g.histories[: counters["records"]], state, "tenure", _HISTORY)
        g = g._replace(heap=_events(state, count))
        counters["pending"] = len(g.heap)
        ends = np.concatenate((g.heap["src"], g.heap["dst"]))
        g.vertices["mentions"][:count] = np.bincount(ends[ends != NOBODY], minlength=count)
        _require(_accounts_for(g.heap, flat, g.vertices["degree"][:count]), "window")
    return Graph(g, names)


def _names(state: Mapping[str, Array]) -> tuple[Names, Array]:
    """The ids, with their ranks as handles, and their salts."""
    sizes = _array(state, "name_sizes", np.int32)
    _require(((sizes > 0) & (sizes <= MAX_ID_BYTES)).all(), "ids")
    text = _array(state, "names", np.uint8, int(sizes.sum()))
    names, salts, start = Names(), np.empty(len(sizes), np.int64), 0
    names.reserve(len(sizes), MAX_ID_BYTES)
    for first in range(0, len(sizes), _NAMES_AT_ONCE):
        ends = sizes[first : first + _NAMES_AT_ONCE].cumsum()
        part, start = text[start : start + ends[-1]], start + ends[-1]
        try:
            np.insert(part, ends, 0).tobytes().decode()
        except UnicodeDecodeError:
            _require(False, "ids")
        handles = names.of_text(np.insert(part, ends, SEPARATOR).tobytes(), SEPARATOR, len(ends))
        _require(names.handles == first + len(ends), "ids")
        salts[handles] = names.salts(handles)
        names.clear_fresh()
    return names, salts


def _flat(state: Mapping[str, Array], vertices: int, window: bool) -> Flat:
    sides = [_array(state, name, np.int32, vertices) for name in ("row_direct", "row_used")]
    _require(all((side >= 0).all() for side in sides), "rows")
    slots, edges = int(sides[0].sum() + sides[1].sum()), len(_array(state, "edge_whole", np.int64))
    lengths = {"vertex": vertices, "row": vertices, "slot": slots, "edge": edges, "tenure": edges}
    return Flat._make(
        _array(state, name, dtype.type, lengths[kind])
        if window or kind != "tenure"
        else np.zeros(0, dtype)
        for name, (kind, dtype) in FIELDS.items()
    )


def _load_rows(owner: Owner, flat: Flat, salts: Array) -> None:
    saved, count, done = Addressed(flat), len(salts), 0
    sources, start = zeros(count, SOURCE), np.zeros(1, START)
    sources["salt"] = owner.value.rows["salt"][:count] = salts
    while (done := link_rows(owner.addresses, saved.addresses, sources, start, done)) != count:
        _require(done != NOBODY, "rows")
        fit_records(owner)
    _require(start["edge"][0] == len(flat.edge_whole), "rows")
    owner.value.vertices["out_degree"][:count] = sources["out_degree"]
    fit_lookup(owner)


def _events(state: Mapping[str, Array], vertices: int) -> Array:
    events = np.zeros(len(_array(state, "event_time", np.float64)), EVENT)
    _fill(events, state, "event", _EVENT)
    for end in ("src", "dst"):
        _require(((events[end] >= NOBODY) & (events[end] < vertices)).all(), "window")
    _require(((events["weight"] >= 0) & (events["weight"] <= MOST_WEIGHT)).all(), "window")
    _require(np.isfinite(events["time"]).all(), "window")
    return events


def _accounts_for(events: Array, flat: Flat, degrees: Array) -> bool:
    """Whether the events add up to the edges' weights and what `sub` cancelled of them."""
    if not len(flat.edge_whole):
        return True
    src, dst = flat.slot_source[flat.slot_source >= 0], np.arange(len(degrees)).repeat(degrees)
    keys = src.astype(np.int64) << 32 | dst
    wanted = events["src"].astype(np.int64) << 32 | events["dst"]
    order = keys.argsort()
    found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    counts = (keys[found] == wanted) & (flat.tenure_born[found] <= events["serial"])
    added = np.bincount(found[counts], events["weight"][counts], len(keys))
    held = flat.edge_whole + flat.edge_attos / 1e18 + (flat.tenure_whole + flat.tenure_attos / 1e18)
    agrees = np.isclose(added, held, rtol=1e-3, atol=0) & (flat.tenure_whole >= 0)
    return bool((agrees | (src == dst)).all())


def _fill(records: Array, state: Mapping[str, Array], prefix: str, fields: tuple[str, ...]) -> None:
    for name in fields:
        records[name] = _array(state, f"{prefix}_{name}", records[name].dtype.type, len(records))


def _array(state: Mapping[str, Array], name: str, kind: type, length: int | None = None) -> Array:
    _require(name in state, name)
    array = np.asarray(state[name])
    _require(array.dtype.type is kind and array.ndim == 1 and length in (None, len(array)), name)
    return np.require(array, kind, ["C", "A"])


def _require(holds: object, part: str) -> None:
    if not holds:
        raise StateError("state_damaged", f"the saved state is damaged ({part})")


def _require_same(name: str, saved: object, asked: object) -> None:
    if saved != asked:
        message = (
            f"the saved graph was built with {name} {saved}, so it means something else under "
            f"{name} {asked}; keep the old {name}, or start afresh"
        )
        raise StateError("state_mismatch", message)
