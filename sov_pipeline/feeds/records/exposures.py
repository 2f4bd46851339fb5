"""Firms, properties and retail pools, by their weights on countries and industries."""

import math
from collections.abc import Iterable

import polars as pl

from sov_pipeline.feeds.parsing import selection
from sov_pipeline.feeds.parsing.grid import Grid
from sov_pipeline.feeds.parsing.results import Reading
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


def read_exposures(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """A row is a slice of an entity's business. It comes out as one row for each entity and country or industry."""
    records = Records(name, grids, feed, _FIELDS, [("entity",), ("country",), ("r_squared",)])
    _keep_wanted(records)
    rows = (
        pl.DataFrame(
            {"entity": records.texts("entity"), "r_squared": _fractions(records, "r_squared")},
            schema={"entity": pl.String, "r_squared": pl.Float64},
        )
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
        weights = [1.0 if math.isnan(weight) else weight for weight in _fractions(records, field)]
        own = rows.with_columns(
            kind=pl.lit(kind),
            name=pl.Series(names, dtype=pl.String),
            weight=pl.Series(weights, dtype=pl.Float64) * (pl.Series(names, dtype=pl.String) != ""),
        )
        total, named = pl.col("weight").sum().over("entity"), (pl.col("name") != "").any().over("entity")
        records.refuse(own, field, pl.col("weight") < 0, "a weight can't be negative", "Mend the cell")
        wrong = ((total - 1).abs() > _WHOLE_WITHIN) & (named | (kind == "country"))
        records.refuse(own, field, wrong, f"the entity's {kind} weights don't sum to 1", "Mend them")
        parts.append(own.filter(pl.col("weight") > 0))
    lines = pl.Series([records.grid.row_numbers[row] + 1 for row in records.rows], dtype=pl.Int64)
    exposures = (
        pl.concat(parts)
        .group_by("entity", "kind", "name", maintain_order=True)
        .agg(pl.col("weight").sum(), pl.col("r_squared", "index").first())
    )
    exposures = exposures.with_columns(file_row=lines.gather(exposures["index"])).drop("index")
    return Reading(exposures, records.facts, records.notes)


def _keep_wanted(records: Records) -> None:
    """`only` keeps an entity whole: one that it names, or one whose countries it names all of."""
    feed = records.feed
    records.notes += selection.unused_settings(records.grid.name, feed, ["first", "until"], "exposures have no dates")
    if feed.only is not None:
        entities, countries = records.texts("entity"), records.countries("country", required=False)
        records.notes += selection.unused_only(records.grid.name, feed, [*entities, *countries])
        abroad = {entity for entity, code in zip(entities, countries, strict=True) if code and not feed.wants(code)}
        records.keep(entity in feed.only or entity not in abroad for entity in entities)


def _fractions(records: Records, field: str) -> list[float]:
    """Plain numbers are in percent if the header or their neighbours say so, and some are too large for fractions."""
    marked = records.marked_numbers(field, small=True)
    announced = records.stated(field).unit == "percent" or any(percent for _, percent in marked)
    in_percent = announced and any(value > 1 for value, percent in marked if not percent)
    return [value / 100 if percent or in_percent else value for value, percent in marked]
