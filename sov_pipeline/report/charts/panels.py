"""An exhibit's query, run, and made ready for the page."""

from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

import polars as pl

from sov_pipeline.report import windows
from sov_pipeline.report.charts.choices import Choices, asset_order, label, offer, with_shared_rows, with_values
from sov_pipeline.report.charts.exhibits import Chart, Exhibit, Field, Listing
from sov_pipeline.report.charts.packing import pack
from sov_pipeline.report.charts.thinning import GAP, mark_gaps, thin
from sov_pipeline.report.formats import number
from sov_pipeline.report.scope import Scope, tidy_sql

_SPELLS = (10, 20, 65, 260, 1300)


@dataclass(frozen=True)
class Dated:
    """The dates of the rows under one combination of choices."""

    text: str
    late: bool


@dataclass
class Panel:
    exhibit: Exhibit
    sql: str
    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    missing: str | None = None  # why there is nothing to show
    choices: Choices | None = None
    dates: list[Dated] = field(default_factory=list)
    bodies: list[list[list[str]]] = field(default_factory=list)  # a listing's cells, for each combination
    packed: dict[str, Any] | None = None  # a chart's rows
    cut: str | None = None  # what was left out to save room
    spell: int = 1
    terms: list[tuple[str, str]] = field(default_factory=list)  # those that it is the first of its subject to use

    @property
    def size(self) -> int:
        """Roughly, the bytes that a chart's rows add to the page."""
        columns = self.packed["columns"].values() if self.packed else ()
        return sum(len(column.get("bytes") or str(column)) for column in columns)

    def for_script(self) -> dict[str, Any]:
        described: dict[str, Any] = {"name": self.exhibit.name, "choices": self.choices and asdict(self.choices)}
        if not isinstance(chart := self.exhibit, Chart):
            return described
        drawn = ("title", "kind", "axis", "by", "one_field", "knee", "monthly", "lead", "totals")
        fields = [asdict(each) for each in chart.fields]
        described["window"] = {"column": windows.COLUMN, "label": windows.LEGEND} if chart.window else None
        return described | {key: getattr(chart, key) for key in drawn} | {"fields": fields, "rows": self.packed}


def fill(scope: Scope, exhibit: Exhibit) -> Panel:
    """The exhibit's tables must exist."""
    panel = Panel(exhibit, tidy_sql(exhibit.sql))
    known = exhibit.known if isinstance(exhibit, Listing) else None
    panel.rows = scope.frame(panel.sql) if known is None else pl.DataFrame(known, infer_schema_length=None)
    if scope.only is not None:
        panel.rows = _of_one_portfolio(scope, exhibit, panel.rows)
    if panel.rows.is_empty():
        panel.missing = exhibit.if_empty or scope.why_empty(exhibit.tables[0])
        return panel
    rows = panel.rows
    exhibit = panel.exhibit = replace(exhibit, choices=with_values(rows, exhibit.choices))
    if isinstance(exhibit, Listing) and scope.only is not None:  # its reader has no warehouse to ask for the rest
        exhibit = panel.exhibit = replace(exhibit, most=None)
    if isinstance(exhibit, Listing) and exhibit.sparse:
        exhibit = panel.exhibit = replace(exhibit, fields=tuple(f for f in exhibit.fields if rows[f.column].count()))
    parts = _parts(exhibit, rows)
    panel.choices = offer(scope, exhibit.choices, parts)
    ordered = [parts[combination] for combination in panel.choices.combinations]
    if "date" in rows.columns and not exhibit.if_empty:
        panel.dates = [_dated(scope, exhibit, part) for part in ordered]
    if isinstance(exhibit, Listing):
        panel.bodies = [_cells(scope, exhibit, part) for part in ordered]
        if exhibit.most and (longest := max(map(len, ordered))) > exhibit.most:
            count = f"{'up to ' * (len(ordered) > 1)}{longest:,}"
            panel.cut = f"Only the first {exhibit.most} of {count} rows are shown. The query below gives them all."
    elif isinstance(exhibit, Chart):
        if exhibit.over_time:
            panel.rows = mark_gaps(rows, scope.positions(rows["date"], exhibit.monthly, exhibit.weekly_until))
        panel.packed = _pack(exhibit, panel.rows)
    return panel


def shrink(scope: Scope, panels: list[Panel], excess: int) -> None:
    """Save `excess` bytes by thinning the largest chart, again and again. One that can't be thinned is left out."""
    room = max(sum(panel.size for panel in panels) - excess, 0)
    while sum(panel.size for panel in panels) > room:
        panel = max(panels, key=lambda panel: panel.size)
        chart, spell = panel.exhibit, next((steps for steps in _SPELLS if steps > panel.spell), None)
        if not (isinstance(chart, Chart) and chart.over_time and spell):
            panel.packed, panel.missing = None, "It has too many rows for a file of this size. Its query gives them."
            continue
        positions = scope.positions(panel.rows["date"], chart.monthly, chart.weekly_until)
        panel.spell, panel.packed = spell, _pack(chart, thin(chart, panel.rows, positions, spell))
        kept = "the total's highest and lowest, and each band's own over all time" if chart.kind == "stack" else ""
        panel.cut = (
            f"Thinned to keep the file small. Of every {spell} {'month' if chart.monthly else 'point'}s it draws"
            f" {kept or 'the highest and lowest values'}. The query gives every row."
        )


def _of_one_portfolio(scope: Scope, exhibit: Exhibit, rows: pl.DataFrame) -> pl.DataFrame:
    """The rows that its report may hold. Those that name no portfolio are left out, as they may tell of any."""
    if "portfolio" not in rows or not (rows["portfolio"] == scope.only).any():
        return rows.clear()
    return rows.filter(pl.col("portfolio").is_in(scope.portfolios if exhibit.compares else [scope.only]))


def _parts(exhibit: Exhibit, rows: pl.DataFrame) -> dict[tuple[Any, ...], pl.DataFrame]:
    """The rows of each combination of choices. For a chart, which may have a million, only the first and last dates."""
    if not exhibit.choices:
        return {(): rows}
    if isinstance(exhibit, Chart):
        ends = [pl.min("first_step")] * ("first_step" in rows)
        ends += [pl.concat_list(pl.min("date"), pl.max("date"))] * ("date" in rows)
        rows = rows.group_by(exhibit.choices, maintain_order=True).agg(ends)
        rows = rows.explode("date") if "date" in rows else rows
    return with_shared_rows(rows, exhibit.choices).partition_by(exhibit.choices, as_dict=True)


def _dated(scope: Scope, exhibit: Exhibit, rows: pl.DataFrame) -> Dated:
    """The caption with the rows' dates. Rows that sum up a period have its `first_step` beside their `date`."""
    first, last = rows["first_step" if "first_step" in rows else "date"].min(), rows["date"].max()
    assert isinstance(first, date)
    assert isinstance(last, date)
    late = scope.is_late(last, exhibit.monthly)
    text = f"On {last}" if first == last else f"{first} to {last}"
    weekly = exhibit.weekly_until if isinstance(exhibit, Chart) else None
    if late:  # a sampled series may end on a day that isn't drawn
        ends = "it ends within a week of that" if weekly and last <= weekly else "there is nothing later"
        text += f": {ends}, though the report runs to {scope.day}"
    if weekly and first <= weekly:
        text += f". Up to {weekly} only Wednesdays are drawn, so a peak or a gap between two of them doesn't show"
    return Dated(text, late)


def _pack(chart: Chart, rows: pl.DataFrame) -> dict[str, Any]:
    wanted = {*chart.choices, *chart.by, *chart.decimals, "date", GAP, windows.COLUMN}
    return pack(rows[[name for name in rows.columns if name in wanted]], chart.decimals)


def _cells(scope: Scope, listing: Listing, rows: pl.DataFrame) -> list[list[str]]:
    records = rows.head(listing.most or len(rows)).to_dicts()
    first = listing.fields[0].column
    if first in ("asset", "country") and not listing.ranked:
        records.sort(key=lambda record: asset_order(record[first]))
    elif first == "portfolio" and not listing.ranked:
        records.sort(key=lambda record: scope.portfolio_order(record[first]))
    return [[_cell(scope, each, record[each.column]) for each in listing.fields] for record in records]


def _cell(scope: Scope, column: Field, value: Any) -> str:
    if column.written and value is not None:
        return column.written(value)
    if column.unit == "p-value" and value is not None and value < 0.001:
        return "<0.001"
    if column.decimals is not None or value is None:
        return number(value, column.decimals or 0)
    return label(scope, column.column, value)
