"""Holdings restated at the prices of the day of the trades, so that they give the same risk when read again."""

import polars as pl

from sov_pipeline.common.instruments import BONDS
from sov_pipeline.models.numerics.arrays import ratio
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.causes import has_terms


def restated(lines: pl.DataFrame, book: Book) -> pl.DataFrame:
    """The lines that `book` still holds on its one day, in its order, dated on that day.

    They keep their terms and their kind of size, except that weights give way to market values where those are known.
    """
    today, legs, ours = book.market.days[book.day[0]].item(), book.sensitivities, book.labels
    lines, by_weight = lines[ours["line"]], bool(ours["by_weight"][0])
    is_bond, sound = pl.col("instrument").is_in(BONDS), pl.lit(pl.Series(has_terms(book.cause)))
    aged = sound & (pl.col("priced_on") != today)
    priced = sound & pl.lit(ours["price_source"].ne("par").fill_null(False))
    priced |= pl.lit(ours["price_source"].eq_missing("quoted"))
    duration = pl.Series(ratio(legs.by_position(legs.to_rates), book.worth.exposure), nan_to_null=True)
    sized_by = "weight" if by_weight else "notional" if lines["sized_by"][0] == "notional" else "market_value"
    has_value = pl.lit(not by_weight) & (pl.col("market_value").is_not_null() | (sized_by == "market_value"))
    in_home = pl.lit(pl.Series(book.worth.known))  # without a rate, an amount stays in the file's own currency
    return lines.with_columns(
        date=pl.lit(today),
        priced_on=pl.lit(today),
        price=pl.when(priced).then(ours["clean_price"]).otherwise("price"),
        index_ratio=pl.when(sound).then(pl.coalesce(ours["index_ratio"], "index_ratio")).otherwise("index_ratio"),
        duration=pl.when(aged & is_bond & pl.col("duration").is_not_null()).then(duration).otherwise("duration"),
        sized_by=pl.lit(sized_by),
        weight=pl.when(by_weight).then("weight"),
        notional=pl.when(is_bond).then(ours["notional"]).otherwise("notional"),
        market_value=pl.when(has_value).then(pl.Series(book.worth.value, nan_to_null=True)),
        value_currency=pl.when(has_value & in_home)
        .then(pl.lit(book.market.settings.market_risk.currency))
        .when(has_value)
        .then(pl.when(pl.col("market_value").is_null()).then(ours["currency"]).otherwise("value_currency")),
    )
