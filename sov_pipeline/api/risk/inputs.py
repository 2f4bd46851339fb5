"""What the risk of a file of holdings is measured on: the published tables as they stood on one day."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import PurePath
from typing import Any, TypedDict, TypeVar

import numpy as np
import polars as pl
from pydantic import ValidationError

from sov_pipeline.api.holdings import Holdings
from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.inputs import market
from sov_pipeline.assets.market_risk.inputs import market_of
from sov_pipeline.common.calendar import Days, as_date
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.engine.inputs import InputReader
from sov_pipeline.engine.panels import panel
from sov_pipeline.engine.recipe import Recipe, daily_data
from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.settings import Settings
from sov_pipeline.settings.load import describe
from sov_pipeline.settings.market_risk import LONGEST_HORIZON, MarketRisk
from sov_pipeline.store.published import Reader
from sov_pipeline.store.rows import empty
from sov_pipeline.store.schema import quoted
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.findings import Finding
from sov_pipeline.valuation.listed_terms import with_listed_terms
from sov_pipeline.valuation.market import Market
from sov_pipeline.valuation.statements import Statements

Span = tuple[date, date]
_Result = TypeVar("_Result")


class RiskOptions(TypedDict, total=False):
    day: date | None  # default: the latest with a measured risk
    shocks_bp: Mapping[str, float] | None  # changes of spreads, by country
    benchmark: "Holdings | None"  # an index scheme, a holdings feed's portfolio, a file or a frame
    benchmark_settings: Mapping[str, Any] | None  # for reading that file
    horizon: int | None  # of the VaR and the shortfall, in days; default: 1
    portfolio: str | None  # whose limits to check
    proxies: Mapping[str, str] | None  # for an issuer, the country to measure it as
    replays: Sequence[Span]  # periods to add to the stress scenarios
    currency: str | None  # of the amounts; default: `market_risk.currency`


@dataclass(frozen=True)
class RiskInputs:
    warehouse: Reader
    settings: Settings  # the warehouse's, with the options' proxies and currency
    day: date
    source: str  # what errors call the holdings
    options: RiskOptions  # with countries as codes
    published_currency: str  # that of the warehouse's own amounts
    traded_countries: frozenset[str] = frozenset()  # they may be shocked, though held only before or after the trades

    @classmethod
    def of(cls, warehouse: Reader, holdings: pl.DataFrame, source: str, options: RiskOptions) -> "RiskInputs":
        if unknown := options.keys() - RiskOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument '{min(unknown)}'")
        if (horizon := options.get("horizon")) is not None and horizon not in range(1, LONGEST_HORIZON + 1):
            cause = f"{horizon!r} is no whole number of days from 1 to {LONGEST_HORIZON}"
            raise UserError("--horizon", cause, "Give trading days, such as 20")
        settings = Settings.model_validate(json.loads(warehouse.about()["settings"]))
        given = options.get("proxies") or {}
        proxies = {code_of("--proxy", issuer): code_of("--proxy", proxy) for issuer, proxy in given.items()}
        shocks = {code_of("--shock", country): bp for country, bp in (options.get("shocks_bp") or {}).items()}
        day = options.get("day")
        day = _choose_day(warehouse, settings, day and settings.steps.on_or_before(day), holdings)
        own, codes = _with_options(settings, proxies, options.get("currency")), options.copy()
        codes["proxies"], codes["shocks_bp"] = proxies, shocks
        return cls(warehouse, own, day, source, codes, settings.market_risk.currency)

    @property
    def name(self) -> str:
        """The portfolio's, in the results."""
        return self.options.get("portfolio") or PurePath(self.source).stem

    def read(self, source: Recipe, since: Days | None = None, /, *columns: str, **equal: object) -> pl.DataFrame:
        """A table's rows up to the day, with the columns that an older warehouse lacks."""
        none = empty(source.table).select(columns or source.table.names)
        if source.name not in self.warehouse.remembered("tables", self._table_names):
            return none
        first, select = None if since is None else as_date(since[0]), ", ".join(map(quoted, columns)) or "*"
        reader = self.warehouse.remembered("rows", lambda: InputReader(self.warehouse))
        rows = pl.concat([none, reader.read(source.table, first, self.day, equal, select)], how="diagonal_relaxed")
        if "measure" in rows.columns:
            return rows.with_columns(pl.col("measure").fill_null(self.settings.spreads.source))
        return rows

    def _table_names(self) -> set[str]:
        return {row["name"] for row in self.warehouse.rows("SELECT name FROM meta.tables")}

    def panel(self, source: Recipe, value: str, days: Days, /, **axes: Sequence[str]) -> Floats:
        return panel(self.read(source, days), value, days, **axes)

    @property
    def days(self) -> Days:
        return self.settings.steps.between(self.day, self.day)

    @cached_property
    def market_lacks(self) -> str | None:
        """What market risk needs that the warehouse hasn't."""
        span = _market_span(self.warehouse, self.settings)
        if span and span[0] <= self.day <= span[1]:
            return None
        return daily_data(self.settings) or (
            f"a day from {span[0]} to {span[1]}" if span else "a `yields` feed, with enough history"
        )

    @cached_property
    def market(self) -> Market:
        history = self.settings.steps.between(self.settings.start, self.day)
        return self.remembered("market", lambda: market_of(self, history, self.settings))

    def remembered(self, name: str, compute: Callable[[], _Result]) -> _Result:
        """Something that rests on the day and the settings alone, so that a notebook's next question needn't wait."""
        return self.warehouse.remembered((name, self.day, self.settings.market_risk.model_dump_json()), compute)

    def standing(self, holdings: pl.DataFrame, source: str | None = None) -> pl.DataFrame:
        """The lines that stand on the day, as rows of `raw.holdings`. An undated file is taken to be of that day."""
        day, never = pl.col("date").fill_null(self.day), pl.lit(None, pl.Date)
        known = holdings.with_columns(day, priced_on=day, dated=True, held_until=never).filter(day <= self.day)
        if known.is_empty():
            cause = f"all its holdings are dated after {self.day}"
            raise UserError(source or self.source, cause, "Give a later --date, or remove its dates")
        return self.completed(known.filter(pl.col("date") == pl.col("date").max()))

    def completed(self, lines: pl.DataFrame) -> pl.DataFrame:
        """With the terms that they lack, from the securities."""
        return with_listed_terms(lines, self.market.listings, self.day)

    def book(self, lines: pl.DataFrame, name: str | None = None, *, days_ago: int = 0) -> Book:
        """The lines, valued on the last of the market's days, or on an earlier one."""
        day = np.array([len(self.market.days) - 1 - days_ago])
        return Statements.named(name or self.name, lines).book(self.market, day)

    def valued(self, lines: pl.DataFrame, source: str | None = None, name: str | None = None) -> Book:
        """As `book`, but checked. Amounts that can't be added up would give weights that look right and are wrong."""
        book, source = self.book(lines, name), source or self.source
        if not book.exists[-1]:
            cause = f"it holds nothing on {self.day}: its lines have matured, or have no size"
            raise UserError(source, cause, "Check it, or give an earlier --date")
        if (book.is_vague & ~np.isnan(book.worth.value + book.worth.exposure)).any():
            cause = (
                f"its sizes are in several currencies ({listing(sorted(book.labels['currency'].unique()))}), and the"
                f" warehouse has no rate for each in {self.settings.market_risk.currency} on {self.day}"
            )
            raise UserError(source, cause, "Add an `fx` feed, or give weights, or market values in one currency")
        return book

    def notes_of_the_day(self, findings: Iterable[Finding]) -> list[str]:
        return [finding.message for finding in findings if len(self.market.days) - 1 in finding.days]


def one_portfolio(rows: pl.DataFrame, source: str, option: str, wanted: str | None = None) -> pl.DataFrame:
    """A file's rows. Of several portfolios', those of the `wanted` one; or else `option` must choose."""
    if rows.is_empty():
        raise UserError(source, "no bond is left to measure", "Check the file, and `only`, `from` and `until`")
    if len(names := rows["portfolio"].drop_nulls().unique(maintain_order=True)) < 2:
        return rows
    if wanted in names.to_list() and not rows["portfolio"].has_nulls():
        return rows.filter(portfolio=wanted)
    remedy = f"Choose one, as with {option} 'where={{portfolio={json.dumps(names[0])}}}'"
    raise UserError(source, f"it holds more than one portfolio: {listing(names)}", remedy)


def code_of(option: str, country: str) -> str:
    if code := country_code(country):
        return code
    raise UserError(option, f"'{country}' is no known country", "Use an ISO 3166 code, such as IT")


def _with_options(settings: Settings, proxies: dict[str, str], currency: str | None) -> Settings:
    own = settings.market_risk
    entry = own.model_dump() | {"proxies": own.proxies | proxies, "currency": currency or own.currency}
    try:
        return settings.model_copy(update={"market_risk": MarketRisk.model_validate(entry)})
    except ValidationError as error:
        place, cause, remedy = describe(error, MarketRisk, entry)
        raise UserError("--currency" if "currency" in place else "--proxy", cause, remedy) from None


def _choose_day(warehouse: Reader, settings: Settings, day: date | None, holdings: pl.DataFrame) -> date:
    """The day to measure.

    By default it is the last day of credit risk. If there is none, or the holdings are later, it is that of market
    risk.
    """
    spans = list(filter(None, (_credit_span(warehouse), _market_span(warehouse, settings))))
    if not spans:
        cause = f"the warehouse has no measured risk, which needs over {FEWEST_SCENARIOS} days of quotes"
        remedy = "Give a `cds`, `yields` or `bond_prices` feed that much history, and `sov run`"
        raise UserError(dynamics.spread_dynamics.name, cause, remedy)
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    if day is None:
        return spans[0][1] if not (holdings["date"] > spans[0][1]).any() else last
    if not any(span[0] <= day <= span[1] for span in spans):
        raise UserError("--date", f"no risk is measured on {day}", f"Give a day from {first} to {last}")
    return day


def _credit_span(warehouse: Reader) -> Span | None:
    query = """SELECT min(date), max(date) FROM calibrated.spread_dynamics
        WHERE date <= (SELECT current_through FROM meta.tables WHERE name = 'calibrated.spread_correlations')"""
    return _span(warehouse, query) if warehouse.has(dynamics.spread_dynamics.name) else None


def _market_span(warehouse: Reader, settings: Settings) -> Span | None:
    query = f"""SELECT min(date), max(date) FROM (
        SELECT DISTINCT date FROM market.bond_yields
        WHERE date <= (SELECT current_through FROM meta.tables WHERE name = 'market.bond_yields')
        ORDER BY date OFFSET {FEWEST_SCENARIOS})"""
    has_curves = warehouse.has(market.bond_yields.name) and not daily_data(settings)
    return warehouse.remembered(query, lambda: _span(warehouse, query)) if has_curves else None


def _span(warehouse: Reader, query: str) -> Span | None:
    first, last = warehouse.rows(query)[0].values()
    return (first, last) if last else None
