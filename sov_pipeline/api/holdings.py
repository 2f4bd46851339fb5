"""Holdings from a file or a data frame. Both go through the one reader, so the same rules hold."""

import io
import pickle
from collections.abc import Mapping
from functools import lru_cache
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import polars as pl
from pydantic import ValidationError

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.results import DISAGREES
from sov_pipeline.feeds.paths import read_file
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed
from sov_pipeline.settings.load import describe

if TYPE_CHECKING:
    import pandas as pd

Holdings: TypeAlias = "str | PathLike[str] | pl.DataFrame | pd.DataFrame"


class Lines(NamedTuple):
    rows: pl.DataFrame  # the reader's
    source: str  # what errors should call them
    notes: list[str]  # on how they were read


def read_holdings(holdings: Holdings, settings: Mapping[str, Any], called: str = "the data frame") -> Lines:
    """The lines of a file, or of a frame that is `called` so. `settings` are a feed's."""
    if isinstance(holdings, str | PathLike):
        name = fspath(holdings)
        data = read_file(Path(name).expanduser())
    else:
        name, data = called, _as_parquet(holdings)
    entry = {**settings, "kind": "holdings", "path": name}
    try:
        feed = Feed.model_validate(entry)
    except ValidationError as error:
        place, cause, remedy = describe(error, Feed, entry)
        raise UserError(f"settings, {place[0]}" if place else "settings", cause, remedy) from None
    rows, notes = _recent_lines(name, data, pickle.dumps(feed))
    return Lines(rows.clone(), name, list(notes))


@lru_cache(4)
def _recent_lines(name: str, data: bytes, feed: bytes) -> tuple[pl.DataFrame, list[str]]:
    """As `lines_of`, with the feed pickled to make it a key. A notebook asks many questions of the same holdings."""
    return lines_of(name, data, pickle.loads(feed))


def lines_of(name: str, data: bytes, feed: Feed) -> tuple[pl.DataFrame, list[str]]:
    """A file's lines, and the notes on how it was read. A file that contradicts itself is refused."""
    reading = read(name, data, feed)
    for note in reading.notes:
        if note.topic == DISAGREES:
            raise UserError(
                name, note.message.removeprefix(name).lstrip(":, ").removesuffix("."), "Nothing was measured"
            )
    return reading.quotes, [note.message for note in reading.notes]


def _as_parquet(frame: Any) -> bytes:
    if not isinstance(frame, pl.DataFrame):
        import pandas as pd

        if not isinstance(frame, pd.DataFrame):
            cause = f"a {type(frame).__name__} can't be read"
            raise UserError("the holdings", cause, "Give a path, or a Polars or pandas data frame")
        frame = frame.reset_index(drop=not any(frame.index.names))  # a named index is a column
        mixed = frame.select_dtypes("object", exclude="string").columns
        frame = pl.from_pandas(frame.astype(dict.fromkeys(mixed, "string")).rename(columns=str))
    buffer = io.BytesIO()
    frame.fill_nan(None).write_parquet(buffer)
    return buffer.getvalue()
