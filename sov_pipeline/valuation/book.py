"""A portfolio's lines, valued on a market. Credit risk, market risk, limits and trades all start from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.common.instruments import DERIVATIVES
from sov_pipeline.models.bonds.revaluation import Bonds
from sov_pipeline.models.bonds.scenarios import Exposures
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known, ratio
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.findings import Finding, findings_by_cause
from sov_pipeline.valuation.instruments import INSTRUMENTS
from sov_pipeline.valuation.issuers import curve_currencies, references
from sov_pipeline.valuation.legs import PRICE_SOURCES, Legs, Valued, Worth
from sov_pipeline.valuation.lines import with_conventions
from sov_pipeline.valuation.listed_terms import changes_of_terms, contradicts, lines_of_bonds, listed_on
from sov_pipeline.valuation.market import Market
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.sensitivities import Sensitivities

_LABELS = ("bond", "name", "country", "currency", "instrument", "issuer_type", "issuer", "reference", "domestic")
_TERMS = {"issuer_name": pl.String, "factor": pl.Float64, "attachment": pl.Float64, "detachment": pl.Float64}
_DETAILS = ("notional", "clean_price", "yield_pct", "index_ratio", "price_source")
_TITLE = pl.coalesce("name", "bond")
_MONTH = pl.col("date").dt.month_start()
_FAR_PRICE = 1.1  # times its curve's price, or that part of it
_ROUNDING = 1e-9
_POSITIONS_AT_ONCE, _FEWEST_DAYS = 150_000, 10  # each position takes about a kilobyte


@dataclass(frozen=True)
class Book:
    """A position for each line and day. Arrays by day cover all the market's days; amounts are in its currency."""

    name: str
    market: Market
    day: Ints
    labels: pl.DataFrame  # `_LABELS`, `_TERMS` and `_DETAILS`; `by_weight`, `stated`, `holdings_date` and `line`
    worth: Worth
    cause: Ints
    sensitivities: Sensitivities
    remarks: list[Finding]

    def by_day(self, values: Floats | Mask) -> Floats:
        return np.asarray(np.bincount(self.day, values, len(self.market.days)), dtype=float)

    @cached_property
    def measured(self) -> Mask:
        return causes.is_measured(self.cause)

    @cached_property
    def amount_only(self) -> Mask:
        """The line is meant to have a default risk and no other, so nothing is amiss."""
        return np.asarray(self.cause == Cause.AMOUNT_ONLY.value)

    @cached_property
    def measured_legs(self) -> Mask:
        return np.asarray(self.measured[self.sensitivities.position])

    @cached_property
    def exposures(self) -> Exposures:
        """Of the measured legs."""
        return self.sensitivities.exposures.where(self.measured_legs)

    @cached_property
    def value(self) -> Floats:
        """NaN where it isn't known."""
        return np.where(self.worth.known, self.worth.value, np.nan)

    @cached_property
    def size(self) -> Floats:
        """What each position counts for in the coverage: its gross exposure, as far as that can be told."""
        return np.abs(first_known(self.worth.exposure, self.worth.value, 0))

    @cached_property
    def exists(self) -> Mask:
        """By day: the portfolio holds something."""
        return self.by_day((self.size > 0) | np.isnan(self.worth.exposure)) > 0

    @cached_property
    def is_vague(self) -> Mask:
        """The position's value or exposure isn't known, even beside the portfolio's other lines."""
        return np.asarray(np.isnan(self.worth.value + self.worth.exposure) | ~self._is_comparable)

    @cached_property
    def _is_comparable(self) -> Mask:
        """With no exchange rates, amounts still compare if they share a currency, or the file states none."""
        unconverted = ~self.worth.known & ~np.isnan(self.worth.value)
        if not unconverted.any():
            return ~unconverted
        days = self.labels.select("currency", "stated", day=self.day)
        alike = days.select(((pl.col("currency").n_unique() == 1) | ~pl.col("stated").any()).over("day")).to_series()
        return np.asarray(~unconverted | alike.to_numpy())

    def share_of_whole(self, counted: Mask) -> Floats:
        """By day, these positions' share of the gross exposure."""
        return np.minimum(ratio(self.by_day(self.size * counted), self.by_day(self.size), 0.0), 1)

    @cached_property
    def of_weights(self) -> Mask:
        """By day: the values are weights, and the portfolio is worth 1."""
        return self.by_day(self.labels["by_weight"].to_numpy()) > 0

    def _net(self, counted: Mask) -> Floats:
        """These positions' net value by day. In a portfolio of weights, what the weights leave over counts as cash."""
        values = np.nan_to_num(self.worth.value)
        return np.where(self.of_weights, 1 - self.by_day(values * ~counted), self.by_day(values * counted))

    def net_or_gross(self, counted: Mask) -> Floats:
        """By day, these positions' net value; or their gross exposure, where that value isn't positive."""
        net, gross = self._net(counted), self.by_day(self.size * counted)
        return np.where(gross > 0, np.where(net > _ROUNDING * gross, net, gross), np.nan)

    @cached_property
    def market_value(self) -> Floats:
        """By day, the net value of the lines whose value is known; NaN if none's is."""
        return np.where(self.by_day(self.worth.known) > 0, self._net(self.worth.known), np.nan)

    @cached_property
    def whole(self) -> Floats:
        """By day, what a weight of 1 stands for."""
        return self.net_or_gross(self._is_comparable)

    @cached_property
    def of_gross(self) -> Mask:
        return np.asarray(self.whole > self._net(self._is_comparable))

    @cached_property
    def capital(self) -> Floats:
        """By day, as `whole` but of the measured lines alone, so that the others dilute no risk; NaN without any."""
        return self.net_or_gross(self.measured)

    def as_weight(self, amounts: Floats) -> Floats:
        return np.where(self._is_comparable, amounts / self.whole[self.day], np.nan)

    @cached_property
    def weight(self) -> Floats:
        return self.as_weight(self.worth.value)

    @cached_property
    def has_spread(self) -> Mask:
        """False for the bonds of the government whose curve is their currency's reference."""
        is_reference = pl.col("issuer_type").eq_missing("sovereign") & pl.col("country").eq_missing(pl.col("reference"))
        return np.asarray(self.labels.select(~is_reference | (pl.col("instrument") == "cds")).to_series().to_numpy())

    def findings(self) -> Iterator[Finding]:
        """The lines that aren't measured, or only by a stand-in, grouped by cause; and the other remarks."""
        yield from self.remarks
        yield from self._by_cause("left_out", ~self.measured & ~self.amount_only, "not measured")
        yield from self._by_cause("assumed", self.amount_only, "not measured")
        yield from self._by_cause("stand_ins", causes.is_stand_in(self.cause), "measured by a stand-in")

    def findings_without_market(self) -> Iterator[Finding]:
        """Those that matter where only credit risk is measured."""
        yield from (found for found in self.remarks if found.topic == "matured")
        lacking = ~causes.has_terms(self.cause) & ~self.amount_only
        yield from self._by_cause("left_out", lacking | self.is_vague, "not measured")
        yield from self._by_cause("assumed", self.amount_only & ~self.is_vague, "not measured")
        message = "the net value isn't positive, so weights are shares of the gross exposure"
        yield Finding("of_gross", self.name, message, np.flatnonzero(self.of_gross))

    def _by_cause(self, topic: str, kept: Mask, words: str) -> Iterator[Finding]:
        if kept.any():
            what = pl.format("{} ({})", pl.lit(words), causes.described(self.cause[kept])["reason"])
            rows = self.labels.filter(kept).select(label=_TITLE, day=self.day[kept], size=self.size[kept], what=what)
            yield from findings_by_cause(topic, self.name, rows)


def book_of_holdings(name: str, holdings: pl.DataFrame, market: Market, days: Ints) -> Book:
    """From one portfolio's rows of holdings, on these of the market's days. A date's lines stand until the next's."""
    lines = holdings.sort("date", maintain_order=True).with_row_index("line")
    on, line = _standing(lines["date"].to_numpy(), market.days[days])
    used, line = np.unique(line, return_inverse=True)
    lines, day = with_conventions(lines[used], market), days[on]
    today = market.days[day]
    ended = today > lines["held_until"].to_numpy()[line]
    matured = (today >= lines.select(_leaves_on()).to_series().to_numpy()[line]) & ~ended
    remarks = list(_maturities(name, lines, line[matured], day[matured], market))
    return _valued(name, lines, line[~matured & ~ended], day[~matured & ~ended], market, remarks)


def book_of_constituents(name: str, constituents: pl.DataFrame, market: Market) -> Book:
    """From an index's rows of date, isin, country, currency, instrument and weight. It is worth 1."""
    changes = changes_of_terms(constituents["isin"], market.listings).with_columns(known="date")
    rows = constituents.sort("date", "isin").join_asof(changes, on="date", by="isin", check_sortedness=False)
    day = market.last_day_by(rows["date"].to_numpy())
    # A bond's terms are looked up once a month, and when they change.
    held = rows.select("isin", "country", "currency", "instrument", date=pl.max_horizontal(_MONTH, "known"))
    bonds = held.unique(maintain_order=True)
    line = held.join(bonds.with_row_index(), on=held.columns, nulls_equal=True, maintain_order="left")["index"]
    lines = lines_of_bonds(bonds.with_columns(sized_by=pl.lit("weight")), market.listings).with_row_index("line")
    lines = with_conventions(lines, market, of_index=True)
    book = _valued(name, lines, line.to_numpy().astype(np.int64), day, market, [], rows["weight"].to_numpy())
    return replace(book, labels=book.labels.with_columns(holdings_date=rows["date"]))


def _valued(
    name: str,
    lines: pl.DataFrame,
    line: Ints,
    day: Ints,
    market: Market,
    remarks: list[Finding],
    weights: Floats | None = None,
) -> Book:
    """The book of these pairs of a line and a day. `weights`, one a pair, replace the lines' own."""
    kinds, parts = lines["instrument"].to_numpy(), []
    for kind in dict.fromkeys(lines["instrument"].gather(np.unique(line))) or ["cash"]:
        at, own = np.flatnonzero((kinds == kind)[line]), np.flatnonzero(kinds == kind)
        positions = Positions(market, lines[own], np.searchsorted(own, line[at]), day[at], market.days[day[at]])
        positions = positions if weights is None else positions.with_column("weight", weights[at])
        with np.errstate(all="ignore"):  # what isn't known is NaN, and each instrument gives the cause
            valued = INSTRUMENTS[kind].value(positions)
        cause = causes.gravest({Cause.AMOUNT_ONLY: positions["amount_only"]}, valued.cause)
        parts.append((at, replace(valued, cause=cause)))
    labels = lines.select(*_LABELS, *_TERMS, "line", "by_weight", "stated", holdings_date=_holdings_date())[line]
    book = _assembled(name, market, day, labels, parts, remarks)
    rows = lines.select("assumed", label=_TITLE)[line].with_columns(day=day, size=book.size)
    remarks += findings_by_cause("assumed", name, rows.rename({"assumed": "what"}).drop_nulls("what"))
    doubts = rows.with_columns(what=_doubts(_gathered(parts, "price_over_curve", len(day), 1.0)))
    remarks += findings_by_cause("prices", name, doubts.drop_nulls("what"))
    if (listed := listed_on(lines, market.listings, pl.col("date"))) is not None:
        what = pl.lit("valued on the file's terms, which differ from those that `securities` gives the ISIN")
        differing = rows.filter(contradicts(lines, listed).gather(line))
        remarks += findings_by_cause("prices", name, differing.with_columns(what=what))
    return book


def spans_of(holdings: pl.DataFrame, first: int, stop: int) -> Iterator[range]:
    """The places from `first` to before `stop`, in spans over which a book of these holdings fits in memory."""
    return spans_for(int(holdings["date"].unique_counts().to_numpy().max(initial=1)), first, stop)


def spans_for(lines: int, first: int, stop: int) -> Iterator[range]:
    """Likewise, for a book of so many lines a day."""
    size = max(_POSITIONS_AT_ONCE // max(lines, 1), _FEWEST_DAYS)
    return (range(start, min(start + size, stop)) for start in range(first, stop, size))


def _standing(dates: Days, days: Days) -> tuple[Ints, Ints]:
    """The places of each pair of a day and a line that stands on it."""
    stop = np.searchsorted(dates, days, side="right")
    first = np.where(stop > 0, np.searchsorted(dates, dates[np.maximum(stop - 1, 0)]), 0)
    counts = stop - first
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.repeat(np.arange(len(days)), counts), np.repeat(first, counts) + within


def _leaves_on() -> pl.Expr:
    """A line leaves on its maturity. A bond that the file lists after that is in default, and stays."""
    expiring = [kind for kind, instrument in INSTRUMENTS.items() if instrument.expires]
    maturity, listed = pl.col("maturity"), pl.col("priced_on")
    in_default = pl.col("dated") & (maturity < listed) & ~pl.col("instrument").is_in(DERIVATIVES)
    day = pl.when(pl.col("dated") & (maturity <= listed)).then(listed + pl.duration(days=1)).otherwise(maturity)
    return pl.when(pl.col("instrument").is_in(expiring) & ~in_default).then(day)


def _holdings_date() -> pl.Expr:
    """The date of the oldest file among a date's lines. Holdings that are only carried back have none."""
    return pl.when("dated").then("priced_on").min().over("date")


def _maturities(portfolio: str, lines: pl.DataFrame, line: Ints, day: Ints, market: Market) -> Iterator[Finding]:
    """A finding for each line that matures, on the first day that it is gone."""
    gone = lines.select(pl.max_horizontal(_leaves_on(), "date")).to_series().to_numpy()[line]
    first = day == np.searchsorted(market.days, gone)
    rows = lines.select(label=_TITLE, size="notional")[line[first]]
    what = pl.lit("matured, and left the portfolio")
    return findings_by_cause("matured", portfolio, rows.with_columns(day=day[first], what=what))


def _doubts(price_over_curve: Floats) -> pl.Expr:
    """What is odd about a government bond's price, which is used all the same."""
    to_curve = pl.lit(pl.Series(price_over_curve))
    return (
        pl.when(to_curve.is_nan())
        .then(pl.lit("priced from the curve alone, as there was none on the holdings' date to take a spread over"))
        .when(~to_curve.is_between(1 / _FAR_PRICE, _FAR_PRICE))
        .then(pl.lit(f"the file's price is over {_FAR_PRICE - 1:.0%} from the curve's; check it, and the bond's terms"))
    )


def book_of_index(name: str, holdings: pl.DataFrame, market: Market) -> Book:
    """From an index's rows of date, country, weight and duration. Each holding moves with the index's tenor."""
    settings, country = market.settings, pl.col("country")
    currencies, issuer = curve_currencies(settings), country.replace(settings.market_risk.proxies)
    currency = pl.coalesce(each.replace_strict(currencies, default=None) for each in (country, issuer))
    rows = holdings.filter(pl.col("weight") > 0).sort("date", "country")
    labels = rows.select(
        "country",
        *(pl.lit(None, dtype).alias(term) for term, dtype in _TERMS.items()),
        bond=country,
        name=pl.lit(None, pl.String),
        currency=currency.fill_null(settings.market_risk.currency),
        instrument=pl.lit("fixed"),
        issuer_type=pl.lit("sovereign"),
        issuer=issuer,
        reference=currency.replace_strict(references(settings), default=None),
        domestic=True,
        line=pl.int_range(pl.len()),
        by_weight=True,
        stated=True,
        holdings_date="date",
    )
    day, weight, years = (
        market.last_day_by(rows["date"].to_numpy()),
        rows["weight"].to_numpy(),
        np.full(len(rows), settings.bond_tenor),
    )
    curve, place = market.place("curve", labels["issuer"]), market.currency_of(labels["currency"])
    bonds, none = Bonds.of_durations(rows["duration"].to_numpy()), np.full(len(rows), -1)
    cases = {
        Cause.PROXY: (labels["issuer"] != labels["country"]).to_numpy(),
        Cause.SHORT_CURVE: ~market.long_enough[day, curve],
        Cause.NO_RATE: np.isnan(market.exchange[day, place]),
        Cause.NO_YIELDS: ~market.current[day, curve],
    }
    details = {
        "yield_pct": np.where(market.current[day, curve], 100 * market.level(day, curve, years), np.nan),
        "price_source": np.full(len(rows), float(PRICE_SOURCES.index("index"))),
    }
    leg = Legs(place, weight, weight, bonds, years, curve, none, on_rates=1, on_credit=1)
    valued = Valued(Worth(weight, weight, weight > 0), causes.gravest(cases), [leg], details)
    return _assembled(name, market, day, labels, [(np.arange(len(rows)), valued)], [])


def _gathered(parts: Sequence[tuple[Ints, Valued]], detail: str, count: int, otherwise: float = np.nan) -> Floats:
    column = np.full(count, otherwise)
    for at, valued in parts:
        column[at] = valued.details.get(detail, otherwise)
    return column


def _assembled(
    name: str,
    market: Market,
    day: Ints,
    labels: pl.DataFrame,
    parts: Sequence[tuple[Ints, Valued]],
    remarks: list[Finding],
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
    sensitivities = Sensitivities(market, day, legs)
    return Book(
        name, market, day, labels.with_columns(**details), Worth(value, exposure, known), cause, sensitivities, remarks
    )
