"""Applies updates to an engine, and builds its snapshots and responses."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rrstream.engine import QueryError
from rrstream.schemas import TopKRequest
from rrstream.schemas.internal import Columns, Costs, Refusal, Request, Vertices, field_type, select

from .._mapping.mapper import Mapped, Mapper
from .handlers import HANDLERS, Context, ServiceStatus, ranking
from .messages import MAX_OUTPUT_BYTES, Body, encode, error_response

if TYPE_CHECKING:
    from rrstream.engine import Engine, Rejection

Stamps = Sequence[int] | NDArray[np.int64]

_MAX_SECONDS_AHEAD = 86400.0
_FUTURE = ("future_timestamp", "ts is more than a day ahead of the Kafka record's timestamp")


class Rejected(NamedTuple):
    """An event with an update that changed nothing. `row` is its index in the batch."""

    row: int
    code: str
    message: str


class Batch(NamedTuple):
    """Row i of the columns came from event `origins[i]`. `rejected` grows as rows are applied."""

    columns: Columns
    origins: NDArray[np.int64]
    rejected: dict[int, Rejected]


class Consumed(NamedTuple):
    """The first `events` of a batch were read, and the rest must be offered again."""

    events: int
    rejected: list[Rejected]


class Pipeline:
    """Like its engine, a pipeline may be used by only one thread at a time.

    The caller keeps `offsets` (partition -> next offset to read) current, since only it knows about
    gaps and transaction markers. `rejected` counts events by the code of their first fault, and
    `filtered` those for which the mapping gave no update. A restart restores all three.
    """

    def __init__(self, engine: "Engine", mapper: Mapper | None = None) -> None:
        from rrstream.engine.internal import events_of  # It loads numba, which --help must not.

        self.engine = engine
        self._events_of = events_of
        self.offsets: dict[int, int] = {}
        self.rejected: Counter[str] = Counter()
        self.filtered = 0
        self.use(mapper or Mapper())

    @property
    def events(self) -> int:
        return self._events_of(self.engine)[0]

    def use(self, mapper: Mapper) -> None:
        from .transpose import transpose  # It loads numba, which --help must not.

        self.mapper = mapper
        mapper.prepare_for(self.engine.options.model, transpose)

    def consume(self, values: Sequence[bytes | None], timestamps: Stamps | None = None) -> Consumed:
        """Decode and apply whole events. Raises SchemaUnavailable, having changed nothing."""
        mapped = self.mapper.decode(values, for_engine=True)
        batch = self.admit(mapped, timestamps)
        refused = [row for row, _, _ in self._apply(batch, 0, len(batch.origins))]
        rejected = sorted(batch.rejected.values())
        if rejected and self.mapper.settings.needs_objects:
            # Whoever sends a dead letter again must know that a part of it already counts.
            applied = np.bincount(np.delete(batch.origins, refused), minlength=len(values))
            rejected = [_with_count(each, int(applied[each.row])) for each in rejected]
        return Consumed(len(mapped.events), rejected)

    def admit(self, mapped: Mapped, timestamps: Stamps | None = None) -> Batch:
        """Count the malformed and the filtered events, and give each update a time.

        `timestamps` are the Kafka records' own, in milliseconds; a negative one means none.
        """
        _, columns, origins, faults, filtered = mapped
        rejected = {row: Rejected(row, fault.code, fault.message) for row, fault in faults.items()}
        if timestamps is not None:
            stamps = np.asarray(timestamps, np.int64)[origins] / 1e3
            stamps[stamps < 0] = np.nan
            own = stamps if columns.ts is None else columns.ts
            columns = columns._replace(ts=np.where(np.isnan(own), stamps, own))
            future = own > stamps + _MAX_SECONDS_AHEAD
            if self.engine.options.window is not None and future.any():
                rejected = {r: Rejected(r, *_FUTURE) for r in origins[future].tolist()} | rejected
                columns, origins = select(columns, ~future), origins[~future]
        self.rejected.update(rejection.code for rejection in rejected.values())
        self.filtered += len(filtered)
        return Batch(columns, origins, rejected)

    def apply(self, batch: Batch, start: int, stop: int) -> list[Rejected]:
        """Apply a range of rows, and return the events that they add to `batch.rejected`."""
        known = len(batch.rejected)
        self._apply(batch, start, stop)
        return list(islice(reversed(batch.rejected.values()), len(batch.rejected) - known))[::-1]

    def _apply(self, batch: Batch, start: int, stop: int) -> list["Rejection"]:
        if start == stop:
            return []
        columns: Any = batch.columns
        if stop - start < len(batch.origins):
            columns = [None if column is None else column[start:stop] for column in columns]
        src, dst, op, weight, ts = columns
        refused = self.engine.apply(src, dst, weight, "add" if op is None else op, ts)
        for row, code, message in refused:
            if (event := int(batch.origins[start + row])) not in batch.rejected:
                batch.rejected[event] = Rejected(event, code, message)
                self.rejected[code] += 1
        return refused

    def snapshot(self) -> bytes:
        """This refreshes the sample, which may take seconds."""
        options = self.engine.options
        result = ranking(self.engine.top_k())
        head = {"v": 1, "type": "snapshot", "model": options.model, "k": options.k}
        message = head | self.position() | result
        return encode(message, message, TopKRequest.truncatable)

    def is_due(self, request: Request | Refusal, now: float | None = None) -> bool:
        """A request is due once its `min_offsets` are reached or its deadline has passed."""
        return (
            isinstance(request, Refusal)
            or _expired(request, now)
            or not self._missing_offsets(request)
        )

    def answer(
        self,
        request: Request | Refusal,
        now: float | None = None,
        service: ServiceStatus | None = None,
    ) -> bytes:
        """The response to whatever `parse_request` returned.

        A deadline counts only if `now` (Unix seconds) is given. A request that is not due gets
        the error `offsets_not_reached`. Only a status request reads `service`.
        """
        if isinstance(request, Refusal):
            return error_response(request.id, request.code, request.message)
        if _expired(request, now):
            return error_response(request.id, "expired", "the request's deadline has passed")
        if missing := self._missing_offsets(request):
            return error_response(request.id, "offsets_not_reached", missing)
        context = Context(
            self.engine, self.rejected.total(), self.filtered, service or ServiceStatus()
        )
        try:
            if self.mapper.settings.fold_case:
                request = _folded(request)
            result = HANDLERS[type(request)](request, context)
        except QueryError as error:
            return error_response(request.id, error.code, error.message)
        head = {"v": 1, "type": "response", "id": request.id, "ok": True}
        data = encode(head | self.position() | {"result": result}, result, request.truncatable)
        if len(data) > MAX_OUTPUT_BYTES:
            cause = f"the answer has {len(data):,} bytes and the limit is {MAX_OUTPUT_BYTES:,}"
            return error_response(request.id, "too_large", f"{cause}; ask for fewer vertices")
        return data

    def _missing_offsets(self, request: Request) -> str | None:
        for partition, wanted in (request.min_offsets or {}).items():
            reached = self.offsets.get(int(partition), 0)
            if reached < wanted:
                return f"partition {partition} is at offset {reached}, short of {wanted}"
        return None

    def position(self) -> Body:
        """The fields `as_of` and `graph` of a message."""
        (events, event_time), graph = self._events_of(self.engine), self.engine.graph
        return {
            "as_of": {
                "events": events,
                "offsets": {str(p): int(offset) for p, offset in sorted(self.offsets.items())},
                "event_time": event_time,
            },
            "graph": {"vertices": graph.vertices, "edges": graph.edges, "digest": graph.digest},
        }


def _with_count(rejected: Rejected, applied: int) -> Rejected:
    if not applied:
        return rejected
    return rejected._replace(message=f"{rejected.message} (applied: {applied:,} of its updates)")


def _folded(request: Request) -> Request:
    folded: dict[str, object] = {}
    for name, ids in request:
        kind = field_type(type(request), name) if ids else None
        if kind == Vertices:
            folded[name] = list(map(str.casefold, ids))
        elif kind == Costs:
            folded[name] = costs = {vertex.casefold(): cost for vertex, cost in ids.items()}
            if len(costs) < len(ids):
                message = f"{name} names a vertex twice, since --fold-case ignores case"
                raise QueryError("invalid_request", message)
    return request.model_copy(update=folded)


def _expired(request: Request, now: float | None) -> bool:
    return now is not None and request.deadline is not None and now > request.deadline
