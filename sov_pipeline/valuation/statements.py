"""Rows of holdings: which lines stand on a day, and their book."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.common.instruments import DERIVATIVES
from sov_pipeline.models.numerics.arrays import Ints
from sov_pipeline.valuation.assembly import book_of_lines
from sov_pipeline.valuation.book import TITLE, Book
from sov_pipeline.valuation.findings import Finding, findings_by_cause
from sov_pipeline.valuation.instruments import INSTRUMENTS
from sov_pipeline.valuation.lines import STATEMENT, with_conventions
from sov_pipeline.valuation.market import Market, places


class Statements:
    """Some portfolios' rows of holdings. A statement is one portfolio's on one date, and stands until its next."""

    def __init__(self, names: Sequence[str], rows: pl.DataFrame) -> None:
        self.names, self.rows = names, rows.sort(STATEMENT, maintain_order=True).with_row_index("line")

    @classmethod
    def named(cls, name: str, rows: pl.DataFrame) -> Self:
        """The rows as one portfolio, whatever they say of that."""
        return cls([name], rows.with_columns(portfolio=pl.lit(name)))

    def book(self, market: Market, days: Ints) -> Book:
        """On these of the market's days."""
        on, line = self._standing(market.days[days])
        is_used = np.bincount(line, minlength=len(self.rows)) > 0
        lines = with_conventions(self.rows.filter(is_used), market)
        line, day = (np.cumsum(is_used) - 1)[line], days[on]
        today = market.days[day]
        ended = today > lines["held_until"].to_numpy()[line]
        matured = (today >= lines.select(_leaves_on()).to_series().to_numpy()[line]) & ~ended
        book = book_of_lines(self.names, lines, line[~matured & ~ended], day[~matured & ~ended], market)
        return replace(book, remarks=[*_maturities(lines, line[matured], day[matured], market), *book.remarks])

    def _standing(self, days: Days) -> tuple[Ints, Ints]:
        """The places of each pair of a day and a line that stands on it."""
        dates, owner = self.rows["date"].to_numpy(), places(self.rows["portfolio"], self.names)
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        first, stop = np.zeros((2, len(starts), len(days)), dtype=np.int64)
        for number, (start, own) in enumerate(zip(starts, np.split(dates, starts)[1:], strict=True)):
            known = np.searchsorted(own, days, side="right")
            first[number], stop[number] = start + np.searchsorted(own, own[np.maximum(known - 1, 0)]), start + known
        counts = (stop - first).ravel()
        within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(np.tile(np.arange(len(days)), len(starts)), counts), np.repeat(first, counts) + within


def most_lines(rows: pl.DataFrame) -> dict[str, int]:
    """For each `portfolio`, the most rows that it has on any `date`."""
    return dict(rows.group_by(STATEMENT).len().group_by("portfolio").agg(pl.max("len")).rows())


def standing_from(rows: pl.DataFrame, day: date) -> pl.DataFrame:
    """The rows of holdings that stand on a day or later."""
    latest = pl.when(pl.col("date") <= day).then("date").max().over("portfolio")
    return rows.filter(pl.col("date") >= latest.fill_null(day))


def _leaves_on() -> pl.Expr:
    """A line leaves on its maturity. A bond that the file lists after that is in default, and stays."""
    expiring = [kind for kind, instrument in INSTRUMENTS.items() if instrument.expires]
    maturity, listed = pl.col("maturity"), pl.col("priced_on")
    in_default = pl.col("dated") & (maturity < listed) & ~pl.col("instrument").is_in(DERIVATIVES)
    day = pl.when(pl.col("dated") & (maturity <= listed)).then(listed + pl.duration(days=1)).otherwise(maturity)
    return pl.when(pl.col("instrument").is_in(expiring) & ~in_default).then(day)


def _maturities(lines: pl.DataFrame, line: Ints, day: Ints, market: Market) -> Iterator[Finding]:
    """A finding for each line that matures, on the first day that it is gone."""
    gone = lines.select(pl.max_horizontal(_leaves_on(), "date")).to_series().to_numpy()[line]
    first = day == np.searchsorted(market.days, gone)
    rows = lines.select("portfolio", label=TITLE, size="notional")[line[first]]
    what = pl.lit("matured, and left the portfolio")
    return findings_by_cause("matured", rows.with_columns(day=day[first], what=what))
