"""A chart of the report as a Plotly figure, for notebooks. It has the same declaration and query as on the page."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from html import escape
from typing import Any

import plotly.graph_objects as go
import polars as pl

from sov_pipeline.common.errors import UserError, listing, suggest
from sov_pipeline.report import windows
from sov_pipeline.report.charts.choices import label, offer, with_shared_rows, with_values
from sov_pipeline.report.charts.exhibits import Chart, Field
from sov_pipeline.report.charts.palette import asset_looks
from sov_pipeline.report.charts.thinning import GAP, mark_gaps
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections import sections


def charts(scope: Scope) -> dict[str, Chart]:
    return {each.name: each for section in sections(scope) for each in section.exhibits if isinstance(each, Chart)}


def figure(scope: Scope, name: str, chosen: Mapping[str, Any], field: str | None = None) -> go.Figure:
    """`chosen` picks among the chart's choices, such as the portfolio. The rest start where the page does."""
    if (chart := charts(scope).get(name)) is None:
        raise UserError("figure", f"the report has no chart '{name}'", suggest(name, charts(scope)))
    if absent := [table for table in chart.tables if not scope.has(table)]:
        raise UserError(f"the chart {name}", scope.why_absent(absent[0]).rstrip("."), "Choose another chart")
    rows = scope.reader.frame(chart.sql)
    if rows.is_empty():
        raise UserError(f"the chart {name}", scope.why_empty(chart.tables[0]).rstrip("."), "Choose another date")
    chart = replace(chart, choices=with_values(rows, chart.choices))
    rows, choices = _chosen_rows(scope, chart, rows, chosen)
    if chart.one_field:
        shown = _chosen_field(chart, field)
        chart = replace(chart, fields=(shown,), window=chart.window and shown == chart.fields[0])
    if chart.over_time:
        rows = mark_gaps(rows, scope.positions(rows["date"], chart.monthly))
    title = ", ".join([chart.title, *(label(scope, column, value) for column, value in choices.items())])
    drawn = go.Figure(list(_traces(scope, chart, rows)))
    drawn.update_layout(
        title=escape(title) + " (simulated data)" * scope.about["simulated"],
        template="plotly_white",
        barmode="group" if chart.kind in ("bars", "waterfall") else "relative",
    )
    if chart.kind == "scatter":
        drawn.update_layout(xaxis_title=_titled(chart.fields[0]), yaxis_title=_titled(chart.fields[1]))
    elif chart.kind == "curve":
        drawn.update_layout(xaxis_title=_titled(chart.fields[0]), yaxis_title=chart.axis)
    elif chart.kind not in ("matrix", "calendar"):
        drawn.update_layout(yaxis_title=chart.axis if len(chart.fields) > 1 else _titled(chart.fields[0]))
    return drawn


def _chosen_rows(
    scope: Scope, chart: Chart, rows: pl.DataFrame, chosen: Mapping[str, Any]
) -> tuple[pl.DataFrame, dict[str, Any]]:
    rows = with_shared_rows(rows, chart.choices)
    for column, value in chosen.items():
        if column not in chart.choices:
            remedy = f"Its choices are: {listing(chart.choices) or 'none'}"
            raise UserError(f"the chart {chart.name}", f"`{column}` is not one of its choices", remedy)
        if value not in (known := rows[column].unique().sort().to_list()):
            raise UserError(f"the chart {chart.name}", f"it has no {column} {value!r}", f"Use one of: {listing(known)}")
        rows = rows.filter(pl.col(column) == value)
    if not chart.choices:
        return rows, {}
    offered = offer(scope, chart.choices, rows.select(chart.choices).unique(maintain_order=True).rows())
    choices = dict(zip(chart.choices, offered.combinations[offered.first], strict=True))
    return rows.filter(**choices), choices


def _chosen_field(chart: Chart, column: str | None) -> Field:
    """The field with that column, or else the chart's first."""
    fields = {field.column: field for field in chart.fields}
    if column is not None and column not in fields:
        raise UserError(f"the chart {chart.name}", f"it doesn't show '{column}'", suggest(column, fields))
    return fields[column] if column else chart.fields[0]


def _titled(field: Field) -> str:
    return f"{field.label} ({field.unit})" if field.unit else field.label


def _traces(scope: Scope, chart: Chart, rows: pl.DataFrame) -> Iterator[Any]:
    values = [rows[field.column].to_list() for field in chart.fields]
    labels = [[escape(str(value)) for value in rows[column]] for column in chart.by]
    if chart.kind in ("matrix", "calendar"):
        yield go.Heatmap(y=labels[0], x=labels[1], z=values[0], colorbar_title=_titled(chart.fields[0]))
    elif chart.kind == "scatter":
        pairs = [" and ".join(names) for names in zip(*labels, strict=True)]
        yield go.Scatter(x=values[0], y=values[1], text=pairs, mode="markers")
    elif chart.kind == "curve":
        for field, y in zip(chart.fields[1:], values[1:], strict=True):
            mode = "markers" if field.mark == "dots" else "lines"
            yield go.Scatter(x=values[0], y=y, text=labels[0], name=field.label, mode=mode, connectgaps=True)
    elif chart.kind in ("bars", "columns", "waterfall"):
        places = rows["date"].to_list() if chart.kind == "columns" else labels[0]
        for field, y in zip(chart.fields, values, strict=True):
            yield go.Bar(x=places, y=y, name=field.label, base=rows[field.base].to_list() if field.base else None)
    else:
        yield from _lines(scope, chart, rows)
        if chart.window and len(jumps := rows.filter(windows.COLUMN)):
            x, y = (jumps[column].to_list() for column in ("date", chart.fields[0].column))
            yield go.Scatter(x=x, y=y, name=windows.LEGEND, mode="markers", marker_symbol="circle-open")


def _lines(scope: Scope, chart: Chart, rows: pl.DataFrame) -> Iterator[Any]:
    """A trace for each series and field, broken at each gap in the data."""
    looks = asset_looks(scope.settings.countries)
    series = rows.partition_by(chart.by, as_dict=True) if chart.by else {(): rows}
    for place, (key, own) in enumerate(series.items()):
        gaps = own.filter(GAP).select(pl.col("date") - pl.duration(days=1)).filter(pl.col("date") > own["date"][0])
        own = pl.concat([own, gaps], how="diagonal").sort("date")
        for field in (field for field in chart.fields if not (field.backdrop and place)):
            name = [] if field.backdrop else [escape(label(scope, *each)) for each in zip(chart.by, key, strict=True)]
            colour = looks[key[0]]["colour"] if name and key[0] in looks else None
            for column in filter(None, (field.column, field.upper)):
                yield go.Scatter(
                    x=own["date"].to_list(),
                    y=own[column].to_list(),
                    name=", ".join([*name, field.label] if len(chart.fields) > 1 or not name else name),
                    mode="markers" if field.mark in ("dots", "crosses") else "lines",
                    line={"color": colour, "dash": "dash" if field.mark in ("dashed", "band") else None},
                    stackgroup="all" if chart.kind == "stack" else None,
                )
