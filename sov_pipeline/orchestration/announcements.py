"""A publication as Dagster's materialisations: one for each partition of a table that is new, or not shown as built."""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from functools import cache
from typing import Any

import dagster as dg

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.engine.session import Publication
from sov_pipeline.orchestration.history import History
from sov_pipeline.orchestration.partitions import last_day_of, requested_keys
from sov_pipeline.orchestration.specs import REPORT, asset_key
from sov_pipeline.orchestration.tags import partition_of
from sov_pipeline.orchestration.work.building import Written
from sov_pipeline.report.previews import headline_figures, preview
from sov_pipeline.report.restated import describe, last_restated
from sov_pipeline.store.published import Reader

Metadata = dict[str, Any]


class Announcements:
    """With no `publication`, the run has only drawn the report again."""

    def __init__(
        self, context: dg.AssetExecutionContext, catalog: Catalog, warehouse: Reader, publication: Publication | None
    ) -> None:
        self._context, self._catalog, self._warehouse = context, catalog, warehouse
        self._periods: Any = context.assets_def.partitions_def
        self._keys: Sequence[str] = self._periods.get_partition_keys()
        self._requested, self._end = requested_keys(context), warehouse.about()["history_end"]
        self._rows = {row["name"]: row["rows"] for row in warehouse.rows("SELECT name, rows FROM meta.tables")}
        self._key_of = cache(lambda day: str(partition_of(catalog.settings, day)))
        history = History(context.instance)
        announced = history.announced_at(publication.previous) if publication else None
        self._renewed = publication.renewed if publication and announced else None  # None if Dagster has missed some
        self._may_show_failures = bool(announced and history.has_failure_since(announced))

    def tables(self, written: Mapping[str, Written]) -> Iterator[Any]:
        """Also of the tables that an earlier run built and couldn't publish, and of the views."""
        through, restated = self._warehouse.built_through(), last_restated(self._warehouse)
        for recipe in (recipe for recipe in self._catalog.recipes if recipe.name in through):
            key, end = asset_key(recipe.name), self._end if recipe.table.raw else through[recipe.name]
            spans = [(date.min, end)] if self._renewed is None else self._renewed[recipe.name]
            if partitions := self._partitions(key, spans, end):
                news = [describe(row) for row in restated if row["table_name"] == recipe.name]
                each = self._by_partition(recipe, partitions, end, written.get(recipe.name))
                each[partitions[-1]] |= self._of_whole_table(recipe, written.get(recipe.name), news)
                yield from self._materialisations(key, each)
        for view in self._catalog.views:
            yield dg.AssetMaterialization(asset_key(view.name), "It is defined on the tables just published.")

    def report(self, about: Metadata) -> Iterator[Any]:
        """The report shows the whole history, so it is up to date for every partition that has data."""
        renewed = [(date.min, self._end)] if self._renewed is None else self._renewed_anywhere()
        partitions = self._partitions(REPORT, [*renewed, (self._end, self._end)], self._end)
        yield from self._materialisations(REPORT, {partition: dict(about) for partition in partitions})

    def _renewed_anywhere(self) -> list[tuple[date, date]]:
        spans = (span for each in (self._renewed or {}).values() for span in each)
        return [(first, min(last, self._end)) for first, last in spans if first <= self._end]

    def _partitions(self, key: dg.AssetKey, spans: Sequence[tuple[date, date]], end: date) -> list[str]:
        """The partitions to announce: the spans', the run's, and any up to `end` that a failed run has turned red."""
        found = {partition for span in spans for partition in self._keys_between(*span)}
        if key in self._context.selected_asset_keys:
            found.update(self._requested or self._keys_between(end, end))
        if self._may_show_failures and (others := [k for k in self._keys_between(date.min, end) if k not in found]):
            shown = self._context.instance.get_status_by_partition(key, others, self._periods) or {}
            found.update(k for k in others if (status := shown.get(k)) is None or status.value == "FAILED")
        return sorted(found)

    def _keys_between(self, first: date, last: date) -> Sequence[str]:
        return self._keys[bisect_left(self._keys, self._key_of(first)) : bisect_right(self._keys, self._key_of(last))]

    def _by_partition(
        self, recipe: Recipe, partitions: Sequence[str], end: date, written: Written | None
    ) -> dict[str, Metadata]:
        """Each partition's rows, and its last headline figures. A table with no dates counts with its last day."""
        table, since = recipe.table, date.fromisoformat(partitions[0])
        until = last_day_of(self._catalog.settings, date.fromisoformat(partitions[-1]))
        day = "date" if table.dated else f"DATE '{end}'"
        counts, figures = Counter[str](), defaultdict[str, Metadata](dict)
        query = f"SELECT {day} AS day, count(*) AS rows FROM {table.name} WHERE {day} BETWEEN ? AND ? GROUP BY ALL"
        for row in self._warehouse.rows(query, [since, until]):
            counts[self._key_of(row["day"])] += row["rows"]
        for row in headline_figures(self._warehouse, table, since):
            figures[self._key_of(row["date"])][row["name"]] = row["value"]
        built = {"dates_built": written.dates_built} if written else {}
        return {key: {"dagster/partition_row_count": counts[key], **figures[key], **built} for key in partitions}

    def _of_whole_table(self, recipe: Recipe, written: Written | None, restated: Sequence[str]) -> Metadata:
        about: Metadata = {"dagster/row_count": self._rows[recipe.name]}
        if written:
            about |= {"rows_built": written.rows_built, "seconds": round(written.seconds, 2)}
        if restated:
            about["restated"] = dg.MetadataValue.text("\n".join(restated))
        simulated = self._catalog.settings.simulated
        if text := preview(self._warehouse, self._catalog.described(recipe), simulated=simulated):
            about["preview"] = dg.MetadataValue.md(text)
        return about

    def _materialisations(self, key: dg.AssetKey, each: Mapping[str, Metadata]) -> Iterator[Any]:
        """An asset's events, in the partitions' order.

        The partitions that the run asks for share its output, for which later assets wait.
        """
        is_selected = key in self._context.selected_asset_keys
        asked = set(self._requested) if is_selected else set()
        for partition, metadata in each.items():
            if partition not in asked:
                yield dg.AssetMaterialization(key, partition=partition, metadata=metadata)
                continue
            self._context.add_asset_metadata(metadata, key, partition)
            if partition == self._requested[-1]:
                yield dg.MaterializeResult(asset_key=key)
        if is_selected and not asked:
            yield dg.MaterializeResult(asset_key=key, metadata=each[max(each)] if each else {})
