"""`market.ratings`: one rating for each country and day, from its agencies'."""

import numpy as np
import polars as pl

from sov_pipeline.assets.inputs import raw
from sov_pipeline.common.calendar import Days
from sov_pipeline.common.ratings import LOWEST_INVESTMENT_GRADE, SCALE
from sov_pipeline.engine.columns import COUNTRY, DATE
from sov_pipeline.engine.panels import long_rows, standing
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.store.schema import Column, Table, count, text

RATINGS = Table(
    "market.ratings",
    "Each country's long-term rating at the close: the middle of three agencies', or the lower of two.",
    (DATE, COUNTRY),
    (
        text("rating", "The rating, in the letters of S&P and Fitch. Any default is `D`.", *SCALE),
        Column("investment_grade", "BOOLEAN", f"Whether the rating is {LOWEST_INVESTMENT_GRADE} or better."),
        count("notches", "How many steps the rating is below AAA."),
        count("agencies", "How many agencies rate the country."),
    ),
)


@builds(RATINGS, inputs=[raw.ratings], sparse=True)
def ratings(build: Build) -> pl.DataFrame:
    actions = build.read(raw.ratings).with_columns(notches=pl.col("rating").cast(pl.Enum(SCALE)).to_physical())
    countries = sorted(actions["country"].unique())
    foreign, local = (
        _by_agency(actions.filter(currency=currency), build.days, countries, sorted(actions["agency"].unique()))
        for currency in ("foreign", "local")
    )
    best_first = np.sort(np.where(np.isnan(foreign).all(axis=0), local, foreign), axis=0)
    agencies = (~np.isnan(best_first)).sum(axis=0)
    notches = np.nan_to_num(np.take_along_axis(best_first, agencies[None] // 2, axis=0)[0]).astype(np.int64)
    return long_rows(
        build.days,
        {"country": countries},
        agencies > 0,
        rating=np.array(SCALE)[notches],
        investment_grade=notches <= SCALE.index(LOWEST_INVESTMENT_GRADE),
        notches=notches,
        agencies=agencies,
    )


def _by_agency(actions: pl.DataFrame, days: Days, countries: list[str], agencies: list[str]) -> Floats:
    """Agencies × days × countries: the notches of each last rating; NaN if there is none, or it was withdrawn."""
    notches = np.full((max(len(agencies), 1), len(days), len(countries)), np.nan)
    for place, agency in enumerate(agencies):
        own = actions.filter(agency=agency).cast({"notches": pl.Float64})
        valid = own["date"].to_numpy(), np.full(len(own), np.datetime64("9999-12-31"))
        notches[place] = standing(own, "notches", days, valid, country=countries)
    return notches
