"""`rrstream record`."""

import bz2
import gzip
import signal
import sys
import threading
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from .._errors import UserError
from .._mapping.schemas import Schemas, schema_id
from .._output import counted, note, progress
from .._recording import VERSION, End, Record, Schema, Start, write_line
from .._settings import (
    OFFSET_OR_OFFSETS,
    PAST_TIME,
    PATH,
    SWITCH,
    KafkaSettings,
    RegistrySettings,
    argument,
    setting,
)
from .signals import interruption

if TYPE_CHECKING:
    from .._kafka.history import History

_Offsets = int | dict[int, int] | None


@dataclass(frozen=True, kw_only=True)
class RecordSettings:
    """Recording"""

    file: Path = argument(
        "Where to write; .gz, .bz2 and .zst compress; - is standard output.", PATH
    )
    from_offset: _Offsets = setting(
        None,
        "Start here: 120 in every partition, or 0:120,1:80.",
        OFFSET_OR_OFFSETS,
        flag_only=True,
    )
    to_offset: _Offsets = setting(
        None, "Stop before this, such as a snapshot's offsets.", OFFSET_OR_OFFSETS, flag_only=True
    )
    from_time: float | None = setting(
        None, "Start at this record time, or 2h before now.", PAST_TIME, flag_only=True
    )
    to_time: float | None = setting(
        None, "Stop before this record time.", PAST_TIME, flag_only=True
    )
    force: bool = setting(False, "Overwrite FILE.", SWITCH, flag_only=True)

    def __post_init__(self) -> None:
        for end in ("from", "to"):
            if None not in (getattr(self, f"{end}_offset"), getattr(self, f"{end}_time")):
                raise UserError(f"give --{end}-offset or --{end}-time, not both")
        if (
            self.from_time is not None
            and self.to_time is not None
            and self.from_time > self.to_time
        ):
            raise UserError("--from-time is after --to-time; swap them")


def run(record: RecordSettings, kafka: KafkaSettings, registry: RegistrySettings) -> int:
    """Save the updates topic as a recording, which `replay` and `feed` read.

    It keeps every committed record whole, malformed ones too. By default it runs from the oldest
    record to the newest one that is there when it starts. With --schema-registry it keeps the
    records' schemas too, so that a replay needs no registry.
    """
    from .._kafka.configs import drops_older_records
    from .._kafka.history import History

    if str(record.file) != "-" and record.file.is_file() and not record.force:
        raise UserError(f"{record.file} exists; choose another name, or add --force")
    keeper = _SchemaKeeper(registry)
    with closing(History(kafka, kafka.topics.updates)) as history:
        ranges = _ranges(history, record)
        if drops_older_records(kafka, history.topic):
            note(f"warning: {history.topic} is compacted, so a replay may lack older updates.")
        try:
            with _create(record.file) as out, interruption() as interrupted:
                count, reached = _copy(history, ranges, keeper, out, interrupted)
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = f"cannot write {record.file}: {error.strerror}"
            raise UserError(f"{cause}; record to another place") from None
    offsets = ",".join(f"{partition}:{offset}" for partition, offset in reached.items())
    early = "Interrupted. " if interrupted.is_set() else ""
    records = counted(count, "record")
    note(f"{early}Recorded {records} of {history.topic}, up to offsets {offsets}.")
    return 128 + signal.SIGINT if interrupted.is_set() else 0


class _SchemaKeeper:
    def __init__(self, registry: RegistrySettings) -> None:
        self._schemas = Schemas(registry)
        self._seen: set[int] = set()
        self.enabled = self._schemas.in_use

    def new_schema(self, record: Record) -> Schema | None:
        """The schema that the record names, if it is the first to do so."""
        number = schema_id(record.value)
        if number is None or number in self._seen:
            return None
        if not self.enabled and not self._seen:
            note("Records name a registry's schemas. With --schema-registry those are saved too.")
        self._seen.add(number)
        return self._schemas.fetch(number) or Schema(number, None, ()) if self.enabled else None


def _ranges(history: "History", record: RecordSettings) -> dict[int, range]:
    held = history.held
    starts = _bound(history, "--from-offset", record.from_offset, record.from_time)
    stops = _bound(history, "--to-offset", record.to_offset, record.to_time)
    ranges = {}
    for partition, span in held.items():
        start = span.start if starts is None else starts.get(partition, span.start)
        # A snapshot that does not name a partition had read nothing of it.
        stop = span.stop if stops is None else stops.get(partition, start)
        if stop < start and record.to_offset is not None:
            raise UserError(f"partition {partition} would end at {stop}, before its start {start}")
        ranges[partition] = range(start, max(start, stop))
    if starts is None and any(span.start for span in held.values()):
        note(f"{history.topic} has lost its oldest records, so a replay will not have them either.")
    return ranges


def _bound(
    history: "History", flag: str, given: _Offsets, seconds: float | None
) -> dict[int, int] | None:
    if given is None:
        return None if seconds is None else history.offsets_at(seconds)
    held = history.held
    if isinstance(given, int):
        # A single offset is capped at each partition's end, unless it is past all of them.
        past_all = given > max(span.stop for span in held.values())
        given = {p: given if past_all else min(given, span.stop) for p, span in held.items()}
    for partition, offset in given.items():
        if partition not in held:
            raise UserError(f"{flag}: {history.topic} has partitions 0 to {max(held)} only")
        span = held[partition]
        if not span.start <= offset <= span.stop:
            raise UserError(
                f"{flag}: partition {partition} runs from offset {span.start} to {span.stop}; "
                f"{offset} is outside it"
            )
    return given


def _copy(
    history: "History",
    ranges: dict[int, range],
    keeper: _SchemaKeeper,
    out: IO[bytes],
    interrupted: threading.Event,
) -> tuple[int, dict[int, int]]:
    reached = {partition: span.start for partition, span in ranges.items()}
    out.write(write_line(Start(history.topic, reached, VERSION if keeper.enabled else 1)))
    count, total = 0, sum(map(len, ranges.values()))
    with progress("Recording") as report:
        for count, entry in enumerate(history.read(ranges), 1):
            if schema := keeper.new_schema(entry):
                out.write(write_line(schema))
            out.write(write_line(entry))
            reached[entry.partition] = entry.offset + 1
            if interrupted.is_set():
                break
            if count % 4096 == 0:
                report(count, total, f"{count:,} records")
        else:
            reached = {partition: span.stop for partition, span in ranges.items()}
    out.write(write_line(End(reached)))
    return count, reached


def _create(path: Path) -> Any:
    """A context manager that gives a binary stream to `path`, compressed as its name says."""
    if str(path) == "-":
        return nullcontext(sys.stdout.buffer)
    if path.suffix == ".gz":
        return gzip.open(path, "wb", compresslevel=6)
    if path.suffix == ".zst":
        import zstandard

        return zstandard.open(path, "wb", zstandard.ZstdCompressor(write_checksum=True))
    return bz2.open(path, "wb") if path.suffix == ".bz2" else path.open("wb")
