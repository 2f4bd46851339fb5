"""`sov inspect`."""

import json
import sys
import tomllib
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from sov_pipeline.commands.output import csv_cell, print_rows, print_table, printable, say
from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.units import check_level
from sov_pipeline.feeds.parsing.results import Reading
from sov_pipeline.feeds.paths import read_file
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed
from sov_pipeline.settings.load import describe

_MOST_NOTES = 30
_ROWS_AT_ONCE = 200_000


def feed_from_options(file: Path, kind: str, settings: list[str], **options: str | None) -> Feed:
    """`settings` are `KEY=VALUE`, with the value as in the settings file; plain text needs no quotes."""
    entry: dict[str, Any] = {"kind": kind, "path": file.as_posix()} | {
        key: value for key, value in options.items() if value
    }
    for setting in settings:
        key, _, value = setting.partition("=")
        try:
            entry |= tomllib.loads(setting)
        except tomllib.TOMLDecodeError:
            entry[key.strip()] = value.strip()
    try:
        return Feed.model_validate(entry)
    except ValidationError as error:
        place, cause, remedy = describe(error, Feed, entry)
        raise UserError(f"the option {place[0]}" if place else "the options", cause, remedy) from None


def print_reading(feed: Feed, form: str) -> None:
    reading = read(feed.path, read_file(Path(feed.path)), feed)
    is_series = feed.expects.series != "records"
    rows = reading.quotes.drop_nulls("value") if is_series else reading.quotes
    if is_series and not reading.unit_stated:
        check_level(feed.path, rows, feed)
    if form == "csv":
        for message in _messages(reading):
            say(message)
        print_rows(rows.columns, () if is_series else rows.iter_rows(), form)
        for block in rows.iter_slices(_ROWS_AT_ONCE) if is_series else ():
            sys.stdout.write(csv_lines(block))
        return
    print_table(["file", feed.path], reading.facts.items())
    if is_series:
        spans = rows.group_by(pl.exclude("date", "value"), maintain_order=True).agg(
            first=pl.col("date").min(),
            last=pl.col("date").max(),
            values=pl.len(),
            lowest=pl.col("value").min(),
            highest=pl.col("value").max(),
        )
        print_table(spans.columns, spans.rows(), f"Series: {len(spans)}")
        if empty := sorted(filter(feed.wants, set(reading.quotes["series"]) - set(spans["series"]))):
            print(printable(f"With no values: {', '.join(empty)}"))
    else:
        if feed.kind == "holdings":
            _print_kinds(rows)
            rows = _for_the_eye(rows)
        filled = rows.select(column.name for column in rows if column.null_count() < len(rows) or rows.is_empty())
        print_table(filled.columns, filled.head(_MOST_NOTES).rows(), f"Rows: {len(rows)}")
    if reading.notes:
        print(f"\nSkipped or settled: {len(reading.notes)}")
    for message in _messages(reading):
        print(printable(f"  {message}"))
    entry = feed.model_dump(by_alias=True, exclude_unset=True)
    entry |= {key: reading.facts[key] for key in ("member", "sheet") if key in reading.facts}
    entry |= {"tenor_years": feed.tenor_years} if feed.expects.of_yields else {}
    print("\n# For sov.toml; `path` is relative to that file.\n[[feeds]]")
    for key, value in entry.items():
        print(f"{key} = {_toml(value)}")
    if feed.kind == "fx" and not feed.base:
        print('# base = "EUR"  # required: the currency of which each rate prices one unit')


def _print_kinds(holdings: pl.DataFrame) -> None:
    """How the lines were told apart. The table of rows shows only the first, and a file's cash comes last."""
    kinds = holdings.group_by("instrument", "issuer_type", maintain_order=True).agg(
        lines=pl.len(), first=pl.coalesce("name", "bond").first()
    )
    print_table(kinds.columns, kinds.rows(), f"Kinds of line: {len(kinds)}")


def _for_the_eye(holdings: pl.DataFrame) -> pl.DataFrame:
    """The holdings with the columns that identify a line first, and without those that repeat another."""
    first = ("date", "portfolio", "bond", "instrument", "issuer_type", "country", "currency")
    repeated = [name for name in ("name", "isin") if holdings[name].equals(holdings["bond"])]
    return holdings.select(*first, pl.exclude(*first, *repeated, "sized_by"))


def csv_lines(quotes: pl.DataFrame) -> str:
    """Rows of series as `print_rows` writes them, but by Polars."""
    names = quotes["series"].unique().to_list()
    if rewritten := {name: cell for name in names if (cell := csv_cell(name)) != name}:
        quotes = quotes.with_columns(pl.col("series").replace(rewritten))
    for numbers in quotes.select(pl.col(pl.Float64)):
        size = numbers.abs()
        unlike = (((size > 0) & (size < 1e-4)) | (size >= 1e15)).arg_true()  # Python writes its exponents otherwise
        if len(unlike):
            texts = [repr(number) for number in numbers.gather(unlike).to_list()]
            quotes = quotes.with_columns(numbers.cast(pl.String).scatter(unlike, texts))
    return quotes.write_csv(include_header=False, quote_style="never")


def _messages(reading: Reading) -> list[str]:
    """The first notes, those on the whole file coming before those on one label or one day."""
    notes = sorted(reading.notes, key=lambda note: (note.day is not None, note.topic in ("skipped", "unknown_labels")))
    rest = [f"... and {len(notes) - _MOST_NOTES} more"] if len(notes) > _MOST_NOTES else []
    return [note.message for note in notes[:_MOST_NOTES]] + rest


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    return str(value) if isinstance(value, date) else json.dumps(value, ensure_ascii=False)
