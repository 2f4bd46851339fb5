"""`indices.selections`: the bonds that each index of bonds chooses at a rebalance, with what was known that day."""

from functools import partial

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.inputs.bond_prices import bond_prices
from sov_pipeline.assets.market_risk.inputs import FOR_BONDS, market_of
from sov_pipeline.common.calendar import MONTHS_IN, Days, ends_period
from sov_pipeline.common.errors import listing
from sov_pipeline.engine.columns import COUNTRY, DATE, SCHEME
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.numerics.arrays import Mask
from sov_pipeline.settings import Scheme, Settings
from sov_pipeline.settings.schemes import BondRules
from sov_pipeline.store.schema import Table, number, text
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.lapses import Unlapsed
from sov_pipeline.valuation.lines import NO_REAL_PRICE
from sov_pipeline.valuation.listed_terms import lines_of_bonds
from sov_pipeline.valuation.market import MARKET_SETTINGS, Market, places
from sov_pipeline.valuation.securities import usual_terms, with_terms
from sov_pipeline.valuation.statements import Statements

CURRENCY = text("currency", "The ISO 4217 code of the bonds' currency.")
AMOUNT_UNIT = "that of `raw.securities.amount`"
CELLS_OF_BONDS = 2_000  # so that a piece has about two years of rows

SELECTIONS = Table(
    "indices.selections",
    "The bonds that pass each scheme's rules, at each of its rebalances and on the first day with any bond's price.",
    (DATE, SCHEME, raw.ISIN),
    (COUNTRY, CURRENCY, number("amount", "The face amount outstanding, as last known.", AMOUNT_UNIT, 0)),
)


def needs_bonds(settings: Settings) -> str | None:
    return None if settings.bond_schemes else "a scheme with `bonds` in `[indices]`"


# The declaration of a table that calls `local_market`.
BOND_INPUTS = (market.bond_yields, raw.fx, *FOR_BONDS)
BOND_SETTINGS = (*MARKET_SETTINGS, "countries", "schemes", "bond_schemes")
builds_from_bonds = partial(
    builds, optional=BOND_INPUTS, settings=BOND_SETTINGS, needs=needs_bonds, cells=lambda _: CELLS_OF_BONDS, sparse=True
)


def local_market(build: Build) -> Unlapsed:
    """The market on which a country's bonds are valued in their own currency, as an index's level has them."""
    quotes = Unlapsed.of(market_of(build, build.history, build.settings, FOR_BONDS))
    quotes.market.exchange = quotes.market.last_exchange = np.ones(quotes.market.exchange.shape)
    return quotes


def _first_priced(build: Build) -> Days:
    return build.read(bond_prices, None, "date")["date"].unique().bottom_k(1).to_numpy()


def selection_days(build: Build, scheme: Scheme) -> Mask:
    """Over the whole history, the days on which a scheme chooses its bonds."""
    first = build.once(_first_priced)
    return np.asarray(ends_period(build.history, MONTHS_IN[scheme.rebalance]) | np.isin(build.history, first))


@builds_from_bonds(
    SELECTIONS, warnings={"left_out": "Every bond that might pass a scheme's rules has terms, an amount and a price."}
)
def selections(build: Build) -> pl.DataFrame:
    schemes, is_new = build.settings.bond_schemes, build.history >= np.datetime64(build.start)
    due = {name: build.history[selection_days(build, scheme) & is_new] for name, scheme in schemes.items()}
    days = np.unique(np.concatenate(list(due.values())))
    if not len(days):
        return stacked(SELECTIONS, [])
    quotes, terms = local_market(build).market, usual_terms(build.read(raw.securities), build.settings)
    terms = terms.with_columns(pl.col("amount", "country").forward_fill().over("isin"))
    known, parts = _known_bonds(terms, quotes, days), []
    for name, scheme in schemes.items():
        bonds = known.filter(pl.col("date").is_in(pl.Series(due[name]).implode()))
        faulty = bonds.filter(pl.col("fault").is_not_null(), "is_recent").with_columns(lack="fault")
        passing = bonds.filter(_passes(scheme.bonds or BondRules()))
        judged = passing.with_columns(lack=pl.coalesce("lack", _lacks_value(passing, quotes)))
        left_out = pl.concat([judged.drop_nulls("lack"), faulty]).group_by("date", "lack").agg(pl.col("isin").sort())
        for day, lack, isins in left_out.rows():
            build.report("left_out", name, f"left out, as {lack}: {listing(isins)}", day)
        parts.append(judged.filter(pl.col("lack").is_null()).with_columns(scheme=pl.lit(name))[SELECTIONS.names])
    return stacked(SELECTIONS, parts)


def _known_bonds(terms: pl.DataFrame, quotes: Market, days: Days) -> pl.DataFrame:
    """By day, the members' bonds that had been quoted by then, with their terms and any `lack` that keeps one out."""
    settings = quotes.settings
    isins = terms.filter(pl.col("country").is_in(settings.countries))["isin"].unique().sort()
    place, longest = quotes.listings.places(isins), settings.steps.steps_in(settings.bonds.suspension_weekdays)
    asked = pl.DataFrame({"date": days}).join(pl.DataFrame({"isin": isins, "place": place}), how="cross")
    quoted_on, _ = quotes.listings.last_quote(asked["place"].to_numpy(), quotes.last_day_by(asked["date"].to_numpy()))
    bonds = with_terms(asked.with_columns(quoted_on=quoted_on).filter(quoted_on >= 0), terms)
    bonds = bonds.filter(pl.col("country").is_in(settings.countries))
    day, country = quotes.last_day_by(bonds["date"].to_numpy()), places(bonds["country"], quotes.with_events)
    bonds = bonds.with_columns(is_recent=pl.col("quoted_on") >= pl.max("quoted_on").over("date", "country") - longest)
    lack = (
        pl.when(pl.col("quoted_on") < pl.Series(quotes.last_events[day, country]))
        .then(pl.lit("the bond has had no price since its country's credit event"))
        .when(~pl.col("is_recent"))
        .then(pl.lit("the bond's prices have stopped, and its country's other bonds' haven't"))
        .when(pl.col("amount").is_null())
        .then(pl.lit("no `amount` outstanding is given"))
        .when(NO_REAL_PRICE)
        .then(pl.lit("the bond is quoted with its inflation uplift"))
    )
    return bonds.with_columns(lack=lack)


def _passes(rules: BondRules) -> pl.Expr:
    """Of rows with `usual_terms`. A bond whose amount isn't known passes here, so that it is named."""

    def after(years: float) -> pl.Expr:
        return pl.col("date").dt.offset_by(f"{round(12 * years)}mo")

    maturity, amount = pl.col("maturity"), pl.col("amount")
    return pl.all_horizontal(
        pl.col("issuer_type") == "sovereign",
        pl.col("instrument").is_in(rules.instruments) & ~pl.col("is_strip"),
        pl.col("currency") == rules.currency if rules.currency else pl.col("domestic"),
        (pl.col("issue_date") <= pl.col("date")).fill_null(True),
        (maturity > pl.col("date")) & (maturity >= after(rules.min_years)),
        maturity < after(rules.max_years) if rules.max_years else pl.lit(True),
        ((amount > 0) & (amount >= rules.min_amount)).fill_null(True),
    )


def _lacks_value(bonds: pl.DataFrame, quotes: Market) -> pl.Series:
    """For rows in order of date, why the valuation gives each bond no price of its own; null if it does."""
    if bonds.is_empty():
        return pl.Series(dtype=pl.String)
    lines = lines_of_bonds(bonds.select("date", "isin", notional=1.0, sized_by=pl.lit("notional")), quotes.listings)
    book = Statements.named("", lines).book(quotes, quotes.last_day_by(bonds["date"].unique().sort().to_numpy()))
    is_priced = book.labels["price_source"].is_in(["quoted", "curve_and_spread"]) & pl.Series(book.worth.value > 0)
    reason = causes.described(book.cause)["reason"].fill_null("no yield gives its price")
    return pl.select(pl.when(~is_priced).then(reason)).to_series()
