"""Firms, properties and retail pools, by their weights on countries and industries."""

import math

import polars as pl

from sov_pipeline.feeds.parsing.reader import Reading
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.settings import Feed

_FIELDS = {
    "entity": "entity|exposure|firm|name|company|obligor|id",
    "country": "country|country code",
    "industry": "industry|sector",
    "weight": "weight|share",
    "country_weight": "country weight",
    "industry_weight": "industry weight",
    "r_squared": "r squared|rsq|r2|rsquared",
}
_WHOLE_WITHIN = 1e-3  # thirds written as 0.3333 are meant to sum to 1


def read_exposures(name: str, data: bytes, feed: Feed) -> Reading:
    """A row is a slice of an entity's business. It comes out as one row for each entity and country or industry."""
    records = Records(name, data, feed, _FIELDS, [("entity",), ("country",), ("r_squared",)])

    def fractions(field: str) -> list[float]:
        values = records.numbers(field, small=True)
        return [value / 100 for value in values] if field in records.percent else values

    rows = (
        pl.DataFrame({"entity": records.texts("entity"), "r_squared": fractions("r_squared")})
        .fill_nan(None)
        .with_row_index()
    )
    given = pl.col("r_squared").drop_nulls()
    records.refuse(rows, "entity", pl.col("entity") == "", "the row names no entity", "Name it, or delete the row")
    records.refuse(
        rows, "r_squared", ~pl.col("r_squared").is_between(0, 1), "R² must be from 0 to 1", "Give it as a fraction"
    )
    records.refuse(
        rows,
        "r_squared",
        given.n_unique().over("entity") != 1,
        "the entity needs one R², and has none or several",
        "Give it on one or all of its rows",
    )
    rows = rows.with_columns(given.first().over("entity"))
    parts = []
    for kind, names in (
        ("country", records.countries("country", required=False)),
        ("industry", records.texts("industry")),
    ):
        field = f"{kind}_weight" if f"{kind}_weight" in records.columns else "weight"
        weights = [1.0 if math.isnan(weight) else weight for weight in fractions(field)]
        own = rows.with_columns(
            kind=pl.lit(kind), name=pl.Series(names), weight=pl.Series(weights) * (pl.Series(names) != "")
        )
        total, named = pl.col("weight").sum().over("entity"), (pl.col("name") != "").any().over("entity")
        records.refuse(own, field, pl.col("weight") < 0, "a weight can't be negative", "Mend the cell")
        wrong = ((total - 1).abs() > _WHOLE_WITHIN) & (named | (kind == "country"))
        records.refuse(own, field, wrong, f"the entity's {kind} weights don't sum to 1", "Mend them")
        parts.append(own.filter(pl.col("weight") > 0))
    lines = pl.Series([records.grid.row_numbers[row] + 1 for row in records.rows])
    exposures = (
        pl.concat(parts)
        .group_by("entity", "kind", "name", maintain_order=True)
        .agg(pl.col("weight").sum(), pl.col("r_squared", "index").first())
    )
    exposures = exposures.with_columns(file_row=lines.gather(exposures["index"])).drop("index")
    return Reading(exposures, records.facts, records.notes)
