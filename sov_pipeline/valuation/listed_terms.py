"""Holdings completed from the securities' terms, so that an ISIN and a size are enough."""

from datetime import date

import polars as pl

from sov_pipeline.common.instruments import NO_COUNTRY
from sov_pipeline.feeds.records.holdings import LINE_SCHEMA
from sov_pipeline.valuation.listings import Listings

LISTED_KINDS = ("fixed", "linker", "floater")
_FILLED = ("currency", "coupon_pct", "frequency", "maturity", "issue_date", "first_coupon")
_TERMS = ("country", "issuer_type", "instrument", *_FILLED)
_OF_A_FEED = {"portfolio": pl.String(), "held_until": pl.Date()}
_COUPON_ROUNDING, _MOVED_FOR_HOLIDAYS = 0.051, 7  # in percent, and in days


def listed_on(lines: pl.DataFrame, listings: Listings, day: pl.Expr) -> pl.DataFrame | None:
    """For each line, its bond's last sound row of securities by that day, or nulls; None if no bond has any.

    `listed_on` is the date of that row.
    """
    if (terms := listings.terms(lines["isin"])).is_empty():
        return None
    isin = pl.when(pl.col("instrument").is_in(LISTED_KINDS)).then("isin")
    asked = lines.select(isin=isin, date=day).with_row_index().sort("date")
    found = asked.join_asof(terms.with_columns(listed_on="date"), on="date", by="isin", check_sortedness=False)
    return found.sort("index")


def contradicts(lines: pl.DataFrame, listed: pl.DataFrame) -> pl.Series:
    """Whether each line gives another maturity, coupon or currency than its row of `listed_on`."""
    other_maturity = (lines["maturity"] - listed["maturity"]).dt.total_days().abs() > _MOVED_FOR_HOLIDAYS
    other_coupon = (lines["coupon_pct"] - listed["coupon_pct"]).abs() > _COUPON_ROUNDING
    other_coupon &= listed["instrument"] != "floater"
    return (other_maturity | other_coupon | (lines["currency"] != listed["currency"])).fill_null(False)


def with_listed_terms(lines: pl.DataFrame, listings: Listings, day: date | None = None) -> pl.DataFrame:
    """The lines with the terms that they lack, as those were known on a day: by default, each line's date.

    What the file says stands. But the reader takes a bond of which little is said for a fixed one, of the government
    that its ISIN suggests, and those guesses give way.
    """
    listed = listed_on(lines, listings, pl.lit(day) if day else pl.col("date"))
    then = listed_on(lines, listings, pl.coalesce("priced_on", "date", pl.lit(day, pl.Date)))
    if listed is None or then is None:
        return lines
    applies = pl.lit(listed["maturity"].is_not_null() & ~contradicts(lines, listed))
    country = pl.col("country")
    is_guessed = applies & ((country == NO_COUNTRY) | (country == pl.col("isin").str.slice(0, 2)))

    def listed_where(case: pl.Expr, name: str) -> pl.Expr:
        return pl.when(case).then(listed[name]).otherwise(name).alias(name)

    return lines.with_columns(
        *(listed_where(applies & pl.col(name).is_null(), name) for name in (*_FILLED, "name")),
        listed_where(is_guessed, "country"),
        listed_where(is_guessed & (pl.col("issuer_type") == "sovereign"), "issuer_type"),
        listed_where(applies & (pl.col("instrument") == "fixed"), "instrument"),
        maturity_years=pl.when(~applies).then("maturity_years"),
        factor=pl.coalesce("factor", pl.when(applies).then(then["factor"].fill_null(listed["factor"]))),
    )


def changes_of_terms(isins: pl.Series, listings: Listings) -> pl.DataFrame:
    """The `date` and `isin` of each row of securities that is its bond's first, or gives it other terms."""
    if (terms := listings.terms(isins)).is_empty():
        return pl.DataFrame(schema={"date": pl.Date, "isin": pl.String})
    whole = pl.struct(_TERMS).hash()
    return terms.filter(whole.ne_missing(whole.shift()).over("isin")).select("date", "isin")


def as_terms_became_known(holdings: pl.DataFrame, listings: Listings) -> pl.DataFrame:
    """Rows of holdings, completed. A date's lines come again whenever one of them gets new terms."""
    changes = changes_of_terms(holdings["isin"], listings)
    if changes.is_empty():
        return holdings
    holdings = holdings.with_columns(priced_on=pl.coalesce("priced_on", "date"))
    key = ["portfolio", "date"]
    news = holdings.select("portfolio", "isin").unique().join(changes.rename({"date": "known"}), on="isin")
    dates = holdings.select(key).unique().sort("date")
    later = news.sort("known").join_asof(
        dates, left_on="known", right_on="date", by="portfolio", check_sortedness=False
    )
    later = later.filter(pl.col("known") > pl.col("date")).join(holdings, on=[*key, "isin"], how="semi")
    again = holdings.join(later.select(*key, "known").unique(), on=key, maintain_order="left")
    return with_listed_terms(pl.concat([holdings, again.with_columns(date="known").drop("known")]), listings)


def lines_of_bonds(bonds: pl.DataFrame, listings: Listings) -> pl.DataFrame:
    """Rows of holdings, from rows with a `date`, an `isin` and any other of their columns."""
    lines = pl.concat([pl.DataFrame(schema=LINE_SCHEMA | _OF_A_FEED), bonds], how="diagonal")
    instrument = pl.col("instrument").fill_null("fixed")
    lines = lines.with_columns(
        instrument,
        pl.col("country").fill_null(NO_COUNTRY),
        bond="isin",
        issuer_type=pl.when(instrument != "cash").then(pl.lit("sovereign")),
        dated=True,
        priced_on="date",
    )
    return with_listed_terms(lines, listings)
