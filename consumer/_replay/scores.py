"""`replay --scores`: every vertex's score as a table."""

from pathlib import Path
from typing import TYPE_CHECKING

from .._output import counted, note, progress
from .._pipeline.messages import rounded_columns
from .._table_writer import Schema, is_marked, is_parquet, table_writer

if TYPE_CHECKING:
    from rrstream.engine import Scores

_FIGURES = ("influence", "low", "high")
_COLUMNS: Schema = {"vertex": "text", **dict.fromkeys(_FIGURES, "float"), "rank": "integer"}
_BATCH = 1 << 17


def write_scores(path: Path, scores: "Scores") -> None:
    marked = 0
    with table_writer(path, _COLUMNS, spreadsheet=True) as write, progress("Writing") as show:
        for start in range(0, len(scores), _BATCH):
            batch = {
                name: cells[start : start + _BATCH] for name, cells in scores.columns().items()
            }
            figures = rounded_columns([batch[name] for name in _FIGURES])
            write(batch | dict(zip(_FIGURES, figures, strict=True)))
            marked += 0 if is_parquet(path) else sum(map(is_marked, batch["vertex"]))
            show(start, len(scores), f"{start:,} scores")
    note(f"wrote {counted(len(scores), 'score')} to {path}")
    if marked:
        why = "so that a spreadsheet shows text and runs no formula"
        note(f"{counted(marked, 'id')} got a leading apostrophe, {why}; Parquet keeps ids exact")
    if scores.limited_by_memory:
        note("--max-memory limited the sample, so the intervals are wider than usual")
