"""What reading a file gives."""

from dataclasses import dataclass, field
from datetime import date

import polars as pl

from sov_pipeline.common.errors import UserError

DISAGREES = "disagrees"  # the topic of a reader's note that a file's market values contradict its other figures


class NoTable(UserError):
    """A grid isn't a table of this feed's series in the way just tried. Another way, or sheet, may be."""


@dataclass(frozen=True)
class Note:
    """Something skipped or settled while reading."""

    topic: str  # that of the finding which it becomes
    subject: str
    message: str
    day: date | None = None


@dataclass(frozen=True)
class Reading:
    """`quotes` has a row for each cell that the file lists, with a null where the cell is empty."""

    quotes: pl.DataFrame
    facts: dict[str, str]
    notes: list[Note] = field(default_factory=list)
    unit_stated: bool = False  # by the settings, or by a sign beside the numbers
