"""One run's hold on the warehouse: which dates each table builds, its checks, and publishing at the end."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache, cached_property, partial
from typing import Any, cast

import polars as pl

from sov_pipeline.common.calendar import ends_period
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.checks import Outcome, are_sound, check_rows, pieces
from sov_pipeline.engine.columns import MONTH_END
from sov_pipeline.engine.inputs import InputReader
from sov_pipeline.engine.parallel import Map, ahead, workers
from sov_pipeline.engine.recipe import Build, Load, Recipe
from sov_pipeline.engine.restatements import restatements
from sov_pipeline.engine.suspects import name_suspects
from sov_pipeline.feeds.deliveries.dating import last_step
from sov_pipeline.feeds.deliveries.history import History
from sov_pipeline.feeds.load import Fetch, Inbox
from sov_pipeline.settings import Feed, Settings
from sov_pipeline.store import meta
from sov_pipeline.store import rows as checks
from sov_pipeline.store.comparison import LastPublished, last_published
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.private import open_private
from sov_pipeline.store.writer import Batch, Writer

_PIECES_AT_ONCE = 2  # each needs its own memory
_FEW_STEPS = 25


@dataclass(frozen=True)
class Built:
    recipe: Recipe
    batch: Batch
    outcomes: list[Outcome]
    start: date | None  # of the first piece
    rows: int
    suspects: str = ""  # if a check failed, a sentence on the deliveries that may be the cause

    def after(self, earlier: "Built") -> "Built":
        return replace(self, start=earlier.start, rows=self.rows + earlier.rows)

    @property
    def valid(self) -> bool:
        return are_sound(self.outcomes)

    @property
    def error(self) -> UserError:
        """Why it isn't valid. A check whose faults have a place, a cause and a remedy words its own error."""
        outcome = next(outcome for outcome in self.outcomes if len(outcome.faults))
        if outcome.faults.columns == ["place", "cause", "remedy"]:
            return UserError(*outcome.faults.row(0))
        first = ", ".join(f"{name} {value}" for name, value in outcome.faults.row(0, named=True).items())
        cause = f"the check {outcome.name} failed on {len(outcome.faults):,} rows, the first with {first}"
        return UserError(
            self.recipe.name, cause, f"Nothing was written; look at the inputs on that date{self.suspects}"
        )

    @property
    def first_faulty_day(self) -> date | None:
        days = (o.faults.select(pl.min("date")).item() for o in self.outcomes if "date" in o.faults)
        return min(filter(None, days), default=None)


@dataclass(frozen=True)
class Publication:
    snapshot: int
    previous: dict[str, Any] | None  # `meta.warehouse` as it was
    renewed: dict[str, list[tuple[date, date]]]  # by table, the spans of dates that are new since then


def history_end(settings: Settings, quotes: Iterable[pl.DataFrame]) -> date:
    if (end := last_step(settings, quotes)) is None:
        cause = f"the feeds have no CDS or yield quote from {settings.start} to {settings.as_of}"
        raise UserError(settings.file, cause, "Mend `start` and `end`, or the feeds' `from`, `until` and `only`")
    return end


def _by_month(recipe: Recipe) -> bool:
    return recipe.monthly or MONTH_END in recipe.table.key


def _within(rows: pl.DataFrame, start: date, end: date, *, undated: bool = False) -> pl.DataFrame:
    days = rows["date"]
    first, last = cast(date | None, days.min()), cast(date | None, days.max())
    if start <= (first or start) and (last or end) <= end and (undated or not days.has_nulls()):
        return rows
    return rows.filter(pl.col("date").is_between(start, end).fill_null(undated))


class Session:
    def __init__(self, catalog: Catalog, store: Writer, run_id: str, inbox: Inbox, spread: Map) -> None:
        self.catalog, self.store, self.run_id, self.inbox = catalog, store, run_id, inbox
        self.settings, self._map = catalog.settings, spread
        self._ahead = min(self.settings.compute.threads or _PIECES_AT_ONCE, _PIECES_AT_ONCE)
        self._memory: dict[object, object] = {}
        self._inputs = InputReader(store)
        self.publication: Publication | None = None

    def loader(self, recipe: Recipe) -> Load:
        return partial(self._inputs.read, recipe.table)

    def build(self, recipe: Recipe, inputs: Mapping[str, Load], first: date, last: date) -> Built:
        """Compute and check what a table needs to be current through `last`, and anew from `first`.

        A span too large for memory is built in pieces. All but the last, or the first that fails, are written here.
        """
        start, end = (None, self.settings.today) if recipe.table.raw else self._span(recipe, first, last)
        current = not recipe.table.raw and self._nothing_new(recipe, first, end)
        whole = self._build(recipe, inputs, start, end)
        spans = [(start, end)] if current else pieces(whole, self.settings, start)
        built = None
        try:
            with closing(ahead(lambda span: self._piece(whole, *span, current), spans, self._ahead)) as parts:
                for number, piece in enumerate(parts, 1):
                    built = piece.after(built) if built else piece
                    if not built.valid or number == len(spans):
                        break
                    self.write(built)
        except UserError as error:
            if recipe.table.raw or not self.inbox.published.checksums:  # on a first run, any file may be the cause
                raise
            raise UserError(error.place, error.cause, error.remedy + self._suspects(recipe, None, None)) from None
        assert built is not None
        if built.valid:
            return built
        return replace(built, suspects=self._suspects(recipe, built.batch.deliveries, built.first_faulty_day))

    def is_little_work(self, recipe: Recipe, first: date, last: date) -> bool:
        """Whether `build` has just a few steps of one of our own tables to compute. It may then run beside another."""
        if recipe.table.raw or recipe.plugin or self.settings.compute.threads == 1:
            return False
        start, end = self._span(recipe, first, last)
        if self._nothing_new(recipe, first, end):
            return True
        return (
            start is not None and not _by_month(recipe) and len(self.settings.steps.between(start, end)) <= _FEW_STEPS
        )

    def _nothing_new(self, recipe: Recipe, first: date, end: date) -> bool:
        """Whether the stored rows are those through `end`: no step, or none that ends a month, is to be built."""
        progress = self.store.progress(recipe.table)
        if progress.current_through is None or progress.built_through != progress.current_through:
            return False
        if progress.current_through > end and not recipe.table.dated:
            return False
        due = self.settings.steps.between(min(first, progress.current_through + timedelta(days=1)), end)
        return not (ends_period(due).any() if _by_month(recipe) else len(due))

    def _build(self, recipe: Recipe, inputs: Mapping[str, Load], start: date | None, end: date) -> Build:
        settings, feeds = self.settings, cache(self.inbox.histories)
        span, visible = (start or settings.start, end), settings.restricted_to(recipe.settings)
        return Build(recipe, visible, *span, inputs, str(settings.file), feeds, self._map, self._memory)

    def _piece(self, whole: Build, start: date | None, end: date, current: bool) -> Built:
        recipe, table, settings = whole.recipe, whole.recipe.table, self.settings
        if current and table.dated:
            start = max(settings.steps.on_or_before(end), settings.start)
        build = whole.piece(start, end)
        if current:  # nothing to compute; the checks speak for its last day
            rows, findings = self.store.read(table, start, end), checks.empty(meta.FINDINGS)
        else:
            rows = checks.conform(table, recipe.build(build)) if table.raw or len(build.days) else checks.empty(table)
            findings = build.findings
        if table.raw:
            end = (rows.select(pl.col("date").max()).item() if table.dated else None) or settings.start
        elif not current:
            if table.dated:
                rows, findings = _within(rows, build.start, end), _within(findings, build.start, end, undated=True)
            rows = rows.sort(table.key_names, nulls_last=True)
        deliveries = self._deliveries(table.name, build.feeds(recipe.feed_kind)) if recipe.feed_kind else None
        batch = Batch(
            table, rows, findings, start, end, None if current else self.catalog.code_version(recipe), deliveries
        )
        return Built(recipe, batch, check_rows(rows, build), start, len(rows))

    def _deliveries(self, table: str, feeds: list[tuple[Feed, History]]) -> pl.DataFrame:
        archive = self.store.folder.deliveries.name
        rows = [
            (table, delivery.source, f"{archive}/{delivery.archived_as}", delivery.sha256, *span, delivery.id)
            for _, history in feeds
            for delivery, span in history.spans.items()
        ]
        return pl.DataFrame(list(dict.fromkeys(rows)), checks.empty(meta.DELIVERIES).schema, orient="row")

    def _suspects(self, recipe: Recipe, own: pl.DataFrame | None, day: date | None) -> str:
        """Text that names the deliveries that may have caused a failure.

        `own` are a raw table's deliveries, which aren't written yet.
        """
        if own is None:
            upstream = [source.name for source in self.catalog.with_upstream([recipe])]
            own = self.store.read(meta.DELIVERIES).filter(pl.col("raw_table").is_in(upstream))
        return name_suspects(own, self.inbox.published.checksums, day)

    def _span(self, recipe: Recipe, first: date, last: date) -> tuple[date | None, date]:
        """The first and last dates to build; the first is None for the whole history.

        The span starts where the table stops being current, if that is before `first`, and runs past `last` over
        superseded rows.
        """
        horizon, own = self.history_end, self.store.progress(recipe.table)
        wanted = min(last, horizon)
        superseded = own.current_through != own.built_through or not recipe.table.dated
        end = min(max(wanted, own.built_through or wanted), horizon) if superseded else wanted
        for source in self.catalog.inputs(recipe):
            through = self.store.progress(source.table).current_through
            if through is None or (through < self.settings.steps.on_or_before(wanted) and not source.table.raw):
                state = f"current only through {through}" if through else "not built under these settings"
                raise UserError(
                    recipe.name, f"its input {source.name} is {state}", "Materialise that too, or use `sov run`"
                )
            end = end if source.table.raw else min(end, max(through, wanted))
        if own.current_through is None or not recipe.table.dated:
            return None, end
        start = min(first, own.current_through + timedelta(days=1))
        return (start if start > self.settings.start else None), end

    @cached_property
    def history_end(self) -> date:
        """Raw tables are written first, so this is settled before anything asks."""
        tables = (source.table for source in self.catalog.recipes if source.ends_history)
        return history_end(self.settings, (self.store.read(table, select="DISTINCT date") for table in tables))

    def write(self, built: Built) -> int:
        if not built.valid:
            raise built.error
        dependents = [other.name for other in self.catalog.dependents(built.recipe)]
        rows = self.store.write(built.batch, dependents, self.run_id)
        self._inputs.forget(built.recipe.table)
        return rows

    def publish(self) -> str | None:
        """Publish, unless a table holds superseded rows: then return which to rebuild."""
        self.store.describe([self.catalog.query(view) for view in self.catalog.views], self.catalog.switched_off)
        recipes, settings, end = self.catalog.recipes, self.settings, self.history_end
        self.store.end_history([recipe.table for recipe in recipes], end)
        if stale := self.store.superseded():
            return (
                f"Nothing was published: these tables hold rows built from inputs or settings that have changed: "
                f"{listing(stale, most=100)}. Rebuild them, and those downstream, with `sov run`."
            )
        about = {
            "history_start": settings.start,
            "history_end": end,
            "settings_end": settings.end,
            "stale_after_weekdays": settings.schedule.stale_after_weekdays,
            "settings": settings.as_json(),
            "run_id": self.run_id,
            "calendar": settings.calendar,
            "spread_source": settings.spreads.source,
            "spread_reference": settings.spreads.reference,
        }
        first_published = [recipe.first_published for recipe in recipes if recipe.first_published]
        with last_published(self.store) as before:
            restated = restatements(self.catalog, self.store, before)
            renewed = self._renewed(before) if before else {}
        snapshot = self.store.publish(about, first_published, restated)
        self.publication = Publication(snapshot, before.about if before else None, renewed)
        with suppress(OSError):  # the run has published; the next one tidies up
            self.inbox.tidy()
        return None

    def _renewed(self, before: LastPublished) -> dict[str, list[tuple[date, date]]]:
        through = self.store.built_through()
        tables = (recipe.table for recipe in self.catalog.recipes if recipe.name in through)
        return {t.name: before.renewed(t, self.history_end if t.raw else through[t.name]) for t in tables}


@contextmanager
def open_session(
    catalog: Catalog, folder: Folder, run_id: str, say: Callable[[str], None], fetch: Fetch = "recent"
) -> Iterator[Session]:
    """Every feed's new files are archived first, so that no later failure loses one."""
    with ExitStack() as stack:
        store = stack.enter_context(open_private(folder, catalog.settings.simulated, say))
        inbox = Inbox(catalog.settings, folder, fetch)
        inbox.receive()
        stack.callback(inbox.close)
        spread = stack.enter_context(workers(catalog.settings.compute))
        store.limit_memory(catalog.settings.compute.duckdb_memory_mb)
        tables = {catalog.described(recipe): catalog.fingerprint(recipe) for recipe in catalog.recipes}
        store.declare(tables)
        lineage = [
            (r.name, source.name) for r in catalog.recipes for source in catalog.with_upstream([r]) if source.table.raw
        ]
        store.begin_run(run_id, catalog.settings.as_json(), lineage)
        yield Session(catalog, store, run_id, inbox, spread)
