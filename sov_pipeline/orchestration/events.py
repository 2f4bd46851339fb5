"""A run's news as Dagster's events."""

from collections.abc import Iterable, Iterator
from typing import Any

import dagster as dg

from sov_pipeline.orchestration.check_events import CheckEvents
from sov_pipeline.orchestration.job import REPORT, asset_key
from sov_pipeline.orchestration.pruning import prune_runs
from sov_pipeline.orchestration.watcher import Watcher
from sov_pipeline.orchestration.work.news import Checked, News, Opened, Published, Reported, Stopped, Written
from sov_pipeline.store.folder import Folder


class Events:
    def __init__(self, context: dg.AssetExecutionContext, folder: Folder, watcher: Watcher) -> None:
        self.context, self.folder, self.watcher = context, folder, watcher
        self._checks = CheckEvents(context)

    def of(self, all_news: Iterable[News]) -> Iterator[Any]:
        for news in all_news:
            match news:
                case Opened():
                    self._tidy_history(news)
                case Checked(name, checks):
                    yield from self._checks.of(name, checks)
                case Published(tables, withheld):
                    self._require_published(withheld)
                    for table in tables:
                        yield _materialisation(table)
                        yield from self._checks.of(table.name, table.checks)
                case Reported(path):
                    size = round(path.stat().st_size / 1e6, 1)
                    about: dict[str, Any] = {"path": dg.MetadataValue.path(path), "megabytes": size}
                    if REPORT in self.context.selected_asset_keys:
                        yield dg.MaterializeResult(asset_key=REPORT, metadata=about)
                    else:
                        self.context.log_event(dg.AssetMaterialization(REPORT, metadata=about))
                case Stopped(why):
                    raise dg.Failure(why, allow_retries=False)

    def _tidy_history(self, opened: Opened) -> None:
        instance, killed = self.context.instance, opened.killed_run
        dead = instance.get_run_by_id(killed) if killed and killed != self.context.run.run_id else None
        if dead and not dead.is_finished:
            instance.report_run_failed(dead, "Its process ended before it finished.")
        prune_runs(instance, opened.old_runs)

    def _require_published(self, withheld: str | None) -> None:
        if not withheld:
            self.context.log.info(f"Published {self.folder.published}")
        elif self.context.job_def.asset_layer.selected_asset_keys - self.context.selected_asset_keys:
            self.watcher.errors.append(failure := dg.Failure(withheld, allow_retries=False))
            raise failure  # or the run's other assets would read the rows of the last publication
        else:
            self.context.log.warning(withheld)


def _materialisation(table: Written) -> dg.MaterializeResult[Any]:
    metadata: dict[str, Any] = {
        "dagster/row_count": table.rows,
        "rows_built": table.rows_built,
        "dates_built": table.dates_built,
        "seconds": round(table.seconds, 2),
    }
    if table.preview:
        metadata["preview"] = dg.MetadataValue.md(table.preview)
    return dg.MaterializeResult(asset_key=asset_key(table.name), metadata=metadata)
