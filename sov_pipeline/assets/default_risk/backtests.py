"""`default_risk.backtests`: what the model said of each index a year before, beside the loss that came."""

import polars as pl

from sov_pipeline.assets.default_risk import columns
from sov_pipeline.assets.default_risk.portfolios import portfolios
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.bond_returns import bond_returns
from sov_pipeline.common.calendar import ends_period
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.panels import stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.store.schema import Table, day, number, text

BACKTESTS = Table(
    "default_risk.backtests",
    "Each index's default risk at a year's end, beside what the same holdings lost in the next year. The defaults are"
    " the `[[credit_events]]`, and a defaulted country's return runs up to its event.",
    (day("date", "The last step of the year that was forecast.", every="year"), PORTFOLIO),
    (
        day("forecast_date", "The end of the year before, on which the next five figures were made."),
        columns.EXPECTED_LOSS,
        columns.VAR,
        columns.SHORTFALL,
        columns.ANY_DEFAULT,
        columns.COVERAGE,
        text("defaulted", "The countries held that had a credit event in the year.", nullable=True),
        number("default_loss", "The sum of those countries' weights times their bonds' returns.", "fraction"),
        text("worst_country", "The country whose bonds cost the index most, or earned least, default or not."),
        number("worst_loss", "That country's weight times its bonds' return.", "fraction"),
    ),
)


@builds(
    BACKTESTS,
    inputs=[portfolios, schemes.weights, bond_returns],
    optional=[baskets],
    settings=("factor.horizon_years", "bond_schemes"),
    needs=lambda settings: None if settings.factor.horizon_years == 1 else "a `factor.horizon_years` of 1",
    monthly=True,
)
def backtests(build: Build) -> pl.DataFrame:
    ends = build.history[ends_period(build.history, 12)]
    years = pl.DataFrame({"forecast_date": ends[:-1], "date": ends[1:]}).filter(pl.col("date") >= build.start)
    if years.is_empty():
        return stacked(BACKTESTS, [])
    since, is_event = years["forecast_date"].to_numpy(), pl.col("status") == "credit_event"
    usual = build.read(bond_returns, since, "date", "country", "daily_return", "status")
    of_bonds = build.read(baskets, since, "date", "country", "daily_return", "scheme").rename({"scheme": "basket"})
    of_bonds = of_bonds.join(usual.drop("daily_return"), on=["date", "country"])
    returns = (
        pl.concat([usual.with_columns(basket=pl.lit("")), of_bonds], how="diagonal")
        .sort("date")
        .group_by("basket", "country", year=pl.col("date").dt.year())
        .agg(
            growth=(1 + pl.col("daily_return")).filter(is_event.cum_sum() == is_event.cast(pl.UInt32)).product(),
            defaulted=is_event.any(),
        )
    )
    weights = build.read(schemes.weights, since, "date", "scheme", "country", "weight").filter(pl.col("weight") > 0)
    loss, country = pl.col("weight") * (pl.col("growth") - 1), pl.col("country")
    is_of_bonds = pl.col("scheme").is_in(list(build.settings.bond_schemes))
    outcomes = (
        years.with_columns(year=pl.col("date").dt.year())
        .join(weights, left_on="forecast_date", right_on="date")
        .with_columns(basket=pl.when(is_of_bonds).then("scheme").otherwise(pl.lit("")))
        .join(returns, on=["year", "basket", "country"])
        .sort("country")
        .group_by("date", "forecast_date", portfolio="scheme")
        .agg(
            defaulted=country.filter("defaulted").str.join(", ").replace("", None),
            default_loss=loss.filter("defaulted").sum(),
            worst_country=country.get(loss.arg_min()),
            worst_loss=loss.min(),
        )
    )
    forecasts = build.read(portfolios, since).rename({"date": "forecast_date"})
    return outcomes.join(forecasts, on=["forecast_date", "portfolio"]).select(BACKTESTS.names)
