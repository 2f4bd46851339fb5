"""Putting a book together: each kind of line is valued by its instrument, and the results are joined."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from sov_pipeline.models.numerics.arrays import Floats, Ints
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.book import TITLE, Book
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.findings import Finding, findings_by_cause
from sov_pipeline.valuation.instruments import INSTRUMENTS
from sov_pipeline.valuation.legs import PRICE_SOURCES, Valued, Worth
from sov_pipeline.valuation.lines import STATEMENT
from sov_pipeline.valuation.listed_terms import contradicts, listed_on
from sov_pipeline.valuation.market import Market, places
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.sensitivities import Sensitivities

# A book's labels are these three groups, and `domestic`, `line`, `by_weight`, `stated` and `holdings_date`.
_NAMES = ("portfolio", "bond", "name", "country", "currency", "instrument", "issuer_type", "issuer", "reference")
TERMS = {"issuer_name": pl.String, "factor": pl.Float64, "attachment": pl.Float64, "detachment": pl.Float64}
_DETAILS = ("notional", "clean_price", "yield_pct", "index_ratio", "price_source")
# The date of the oldest file among a date's lines. Holdings that are only carried back have none.
_HOLDINGS_DATE = pl.when("dated").then("priced_on").min().over(STATEMENT)
_FAR_PRICE = 1.1  # times its curve's price, or that part of it
_NO_CURVE_THEN = "priced from the curve alone, as there was none on the holdings' date to take a spread over"
_FAR_FROM_CURVE = f"the file's price is over {_FAR_PRICE - 1:.0%} from the curve's; check it, and the bond's terms"
_OTHER_TERMS = "valued on the file's terms, which differ from those that `securities` gives the ISIN"


def book_of_lines(
    names: Sequence[str], lines: pl.DataFrame, line: Ints, day: Ints, market: Market, weights: Floats | None = None
) -> Book:
    """The book of these pairs of a line and a day. `weights`, one a pair, replace the lines' own."""
    kind_of_line, parts = places(lines["instrument"], list(INSTRUMENTS)), []
    kind, is_held = kind_of_line[line], np.bincount(line, minlength=len(lines)) > 0
    for name in lines["instrument"].filter(is_held).unique(maintain_order=True).to_list() or ["cash"]:
        number = list(INSTRUMENTS).index(name)
        at, own = np.flatnonzero(kind == number), kind_of_line == number
        positions = Positions(market, lines.filter(own), (np.cumsum(own) - 1)[line[at]], day[at], market.days[day[at]])
        positions = positions if weights is None else positions.with_column("weight", weights[at])
        with np.errstate(all="ignore"):  # what isn't known is NaN, and each instrument gives the cause
            valued = INSTRUMENTS[name].value(positions)
        cause = causes.gravest({Cause.AMOUNT_ONLY: positions["amount_only"]}, valued.cause)
        parts.append((at, replace(valued, cause=cause)))
    labels = lines.select(*_NAMES, *TERMS, "domestic", "line", "by_weight", "stated", holdings_date=_HOLDINGS_DATE)
    book = assembled(names, market, day, places(lines["portfolio"], names)[line], labels[line], parts)
    price_over_curve = _gathered(parts, "price_over_curve", len(day), 1.0)
    return replace(book, remarks=list(_remarks(book, lines, line, price_over_curve)))


def _remarks(book: Book, lines: pl.DataFrame, line: Ints, price_over_curve: Floats) -> Iterator[Finding]:
    """What was assumed of the lines, and what is odd about their prices and terms, which are used all the same."""
    is_far = (price_over_curve < 1 / _FAR_PRICE) | (price_over_curve > _FAR_PRICE)
    cases = [
        ("assumed", pl.col("assumed"), lines["assumed"].is_not_null().to_numpy()[line]),
        ("prices", pl.lit(_NO_CURVE_THEN), np.isnan(price_over_curve)),
        ("prices", pl.lit(_FAR_FROM_CURVE), is_far),
    ]
    if (listed := listed_on(lines, book.market.listings, pl.col("date"))) is not None:
        cases.append(("prices", pl.lit(_OTHER_TERMS), contradicts(lines, listed).to_numpy()[line]))
    for topic, what, holds in cases:
        if holds.any():
            rows = lines.select("portfolio", label=TITLE, what=what)[line[holds]]
            yield from findings_by_cause(topic, rows.with_columns(day=book.day[holds], size=book.size[holds]))


def _gathered(parts: Sequence[tuple[Ints, Valued]], detail: str, count: int, otherwise: float = np.nan) -> Floats:
    column = np.full(count, otherwise)
    for at, valued in parts:
        column[at] = valued.details.get(detail, otherwise)
    return column


def assembled(
    names: Sequence[str],
    market: Market,
    day: Ints,
    owner: Ints,
    labels: pl.DataFrame,
    parts: Sequence[tuple[Ints, Valued]],
) -> Book:
    """The book, from `parts`: each kind's places among the positions, and what its instrument says of them."""
    value, exposure = np.empty((2, len(day)))
    known, cause = np.empty(len(day), dtype=bool), np.empty(len(day), dtype=np.int64)
    for at, valued in parts:
        value[at], exposure[at], known[at] = valued.worth.value, valued.worth.exposure, valued.worth.known
        cause[at] = valued.cause
    cause = causes.gravest({Cause.NO_SIZE: np.isnan(value) & causes.is_measured(cause)}, cause)
    cause = causes.gravest({Cause.NO_RATE: ~known & causes.is_measured(cause)}, cause)
    details = {detail: pl.Series(_gathered(parts, detail, len(day)), nan_to_null=True) for detail in _DETAILS}
    details["price_source"] = pl.Series(PRICE_SOURCES).gather(details["price_source"].cast(pl.Int64))
    legs = [(at, leg) for at, valued in parts for leg in valued.legs]
    sensitivities = Sensitivities(market, day, owner, legs)
    worth = Worth(value, exposure, known)
    return Book(names, market, day, owner, labels.with_columns(**details), worth, cause, sensitivities, [])
