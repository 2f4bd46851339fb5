"""Which published figures a run is about to change, from what to what, and what made it."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from functools import cache, partial
from typing import Any

import polars as pl

from sov_pipeline.common.errors import listing
from sov_pipeline.common.source import source_digest
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.store import meta
from sov_pipeline.store.comparison import LastPublished
from sov_pipeline.store.rows import empty
from sov_pipeline.store.writer import Writer


def restatements(catalog: Catalog, store: Writer, before: LastPublished | None) -> pl.DataFrame:
    """The rows of `meta.restatements` for the next publication, without its number and time."""
    found = _restated(catalog, store, before) if before else ()
    rows = [{"table_name": recipe.name, "cause": cause} | restated for recipe, cause, restated in found]
    return pl.DataFrame(rows, empty(meta.RESTATEMENTS).drop("snapshot", "published_at").schema)


def _restated(catalog: Catalog, store: Writer, before: LastPublished) -> Iterator[tuple[Recipe, str, dict[str, Any]]]:
    delivered = cache(partial(_deliveries_behind, store, before))
    upgraded = cache(lambda: source_digest() not in before.code_versions())
    for recipe in catalog.recipes:
        if recipe.table.raw or not recipe.table.dated or not (columns := before.restated(recipe.table)):
            continue
        sources = catalog.with_upstream([recipe])
        causes = [cause for source in sources if source.table.raw and (cause := delivered(source))]
        if any(before.tables.get(r.name, {}).get("fingerprint") != catalog.fingerprint(r) for r in sources):
            causes.append("a new release" if upgraded() else "changed settings" + " or code" * bool(recipe.plugin))
        yield from ((recipe, "; ".join(causes) or "a rebuild", asdict(column)) for column in columns)


def _deliveries_behind(store: Writer, before: LastPublished, source: Recipe) -> str | None:
    """The deliveries that changed a raw table on dates that were already published, if any did."""
    if not (dates := before.changed_dates(source.table, before.about["history_end"])):
        return None

    def named(rows: list[dict[str, Any]], others: list[dict[str, Any]]) -> str:
        return listing(
            (
                f"delivery {row['id']} ({row['source']})" if row.get("id") else f"a delivery of {row['source']}"
                for row in rows
                if row["sha256"] not in {other["sha256"] for other in others}
                and (row["first_date"] or date.min) <= dates[1]
                and (row["last_date"] or date.max) >= dates[0]
            ),
            most=3,
        )

    now = store.rows("FROM meta.deliveries WHERE raw_table = ? ORDER BY first_date, source", [source.name])
    came, went = named(now, before.deliveries(source.table)), named(before.deliveries(source.table), now)
    if came and went:
        return f"{came}, in place of {went}"
    return came or (f"{went}, which no longer counts" if went else f"changed rows of {source.name}")
