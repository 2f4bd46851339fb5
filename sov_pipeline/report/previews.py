"""The main assets' small previews and plotted figures, for Dagster's UI."""

import base64
import html
import re
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import Any

from sov_pipeline.report.charts.palette import SERIES_COLOURS
from sov_pipeline.report.formats import number
from sov_pipeline.store.meta import SIMULATED_LABEL
from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import Table

_MOST_SERIES = 12
_DAYS_BACK = 365
_WIDTH, _HEIGHT, _SPELLS = 440, 120, 26
_NEAR_TEN_YEARS = "tenor_years = (SELECT arg_min(tenor_years, abs(tenor_years - 10)) FROM newest)"
_ONE_STRUCTURE = "structure = (SELECT max((structure = '70:20:10', structure))[2] FROM newest)"


@dataclass(frozen=True)
class _Subject:
    """SQL for a table's series and their values; `narrowed` picks among the rows, and `about` says which it picked."""

    heading: str
    series: str
    column: str
    scale: int  # of the column, to the heading's unit
    decimals: int
    about: str = "''"
    narrowed: str = "true"

    @property
    def value(self) -> str:
        return f"{self.scale} * {self.column}"


def _of_one(column: str) -> tuple[str, str]:
    return column, f"{column} = (SELECT min(({column} <> 'debt', {column}))[2] FROM newest)"


_TENOR = "format('{:g} years', tenor_years)"
_STRUCTURE = (f"structure || ', ' || {_TENOR}", f"{_NEAR_TEN_YEARS} AND {_ONE_STRUCTURE}")
_SUBJECTS = {
    "market.cds_spreads": _Subject("CDS spread, bp", "country", "spread_bp", 1, 1),
    "market.bond_spreads": _Subject("Spread on dollar bonds, bp", "country", "spread_bp", 1, 1),
    "market.yield_spreads": _Subject("Yield spread, bp", "country", "spread_bp", 1, 1),
    "market.bond_yields": _Subject("Yield, %", "country", "yield_pct", 1, 2, _TENOR, _NEAR_TEN_YEARS),
    "risk.portfolios": _Subject("Sovereign risk, % a year", "portfolio", "sovereign_risk", 100, 2),
    "risk.contributions": _Subject("Share of risk, %", "country", "risk_share", 100, 1, *_of_one("portfolio")),
    "market_risk.portfolios": _Subject("Size of the value at risk", "portfolio", "var", -1, 4),
    "attribution.portfolios": _Subject("Level, from 100", "portfolio", "level", 1, 2),
    "attribution.countries": _Subject(
        "Part in the step's return, bp", "country", "total_return", 10_000, 1, *_of_one("portfolio")
    ),
    "default_risk.portfolios": _Subject(
        "Size of the shortfall from defaults", "portfolio", "expected_shortfall", -1, 4
    ),
    "default_risk.issuers": _Subject(
        "Size of the jump to default", "issuer", "jump_to_default", -1, 4, *_of_one("portfolio")
    ),
    "market.bond_prices": _Subject("Spread over the curve, bp", "isin", "spread_bp", 1, 1),
    "market.fitted_curves": _Subject("Par yield, %", "country", "yield_pct", 1, 2, _TENOR, _NEAR_TEN_YEARS),
    "market.real_yields": _Subject("Real yield, %", "country", "yield_pct", 1, 2, _TENOR, _NEAR_TEN_YEARS),
    "market.ratings": _Subject("Notches below AAA", "country", "notches", 1, 0),
    "indices.constituents": _Subject("Weight, %", "isin", "weight", 100, 2, *_of_one("scheme")),
    "indices.weights": _Subject("Weight, %", "country", "weight", 100, 1, *_of_one("scheme")),
    "indices.levels": _Subject("Level, index points", "scheme", "level", 1, 2),
    "sbbs.tranche_yields": _Subject("Yield, %", "tranche", "yield_pct", 1, 2, *_STRUCTURE),
    "sbbs.tail_risk": _Subject("Size of the value at risk, bp", "asset", "var_bp", -1, 1, *_STRUCTURE),
    "factor.r_squared": _Subject("R², %", "country", "r_squared", 100, 1),
    "cca.indicators": _Subject(
        "Distance to default, standard deviations",
        "country",
        "distance_to_default",
        1,
        2,
        "'volatility case ' || volatility_case",
        "volatility_case = (SELECT arg_min(volatility_case, (volatility_case <> 3, volatility_case)) FROM newest)",
    ),
}


def preview(reader: Reader, table: Table, *, simulated: bool) -> str | None:
    """Markdown, of a few KB, on a main table as it now stands; None for other tables, and for one with no values.

    It has a chart of the last year of the three highest series, as an SVG data URI, and a list of the highest values
    on the last day. Users' names are escaped. It ends with the table's comment, which says whether the data
    are simulated and what credit risk is measured from.
    """
    if not (subject := _SUBJECTS.get(table.name)):
        return None
    last = reader.value(f"SELECT max(date) FROM {table.name} WHERE {subject.value} IS NOT NULL")
    if last is None:
        return None
    rows = reader.rows(
        f"""WITH newest AS (FROM {table.name} WHERE date = $1)
        SELECT {subject.series} AS name, any_value({subject.about}) AS about, arg_max({subject.value}, date) AS latest,
            list(date ORDER BY date) AS days, list({subject.value} ORDER BY date) AS path
        FROM {table.name}
        WHERE date >= $1 - {_DAYS_BACK} AND {subject.value} IS NOT NULL AND {subject.narrowed}
        GROUP BY name HAVING max(date) = $1 ORDER BY latest DESC, name""",
        [last],
    )
    if not rows:
        return None
    comment = SIMULATED_LABEL * simulated + table.description
    heading = ", ".join(filter(None, (subject.heading, rows[0]["about"])))
    chart = _chart([(row["name"], row["days"], row["path"]) for row in rows[:3]], last, subject.decimals)
    lines = [
        f"**{_escaped(heading)}**",
        "",
        f"![The last year](data:image/svg+xml;base64,{base64.b64encode(chart.encode()).decode()})",
        "",
        f"| | {last} |",
        "|---|--:|",
        *(
            f"| {_escaped(_short(row['name']))} | {number(row['latest'], subject.decimals)} |"
            for row in rows[:_MOST_SERIES]
        ),
        "",
        f"The highest {_MOST_SERIES} of {len(rows)}. " * (len(rows) > _MOST_SERIES) + _escaped(comment),
    ]
    return "\n".join(lines)


def headline_figures(reader: Reader, table: Table, since: date) -> list[dict[str, Any]]:
    """The `date`, `name` and `value` of a main table's figures from a day on, by date; none for other tables.

    A name is the column's and the series', as in "sovereign_risk: debt". Only the first series by name are given.
    """
    if not (subject := _SUBJECTS.get(table.name)):
        return []
    return reader.rows(
        f"""WITH newest AS (FROM {table.name} WHERE date = (SELECT max(date) FROM {table.name})),
        first AS (SELECT DISTINCT {subject.series} FROM newest WHERE {subject.narrowed} ORDER BY 1 LIMIT {_MOST_SERIES})
        SELECT date, '{subject.column}: ' || {subject.series} AS name, {subject.column} AS value FROM {table.name}
        WHERE date >= ? AND value IS NOT NULL AND {subject.narrowed} AND {subject.series} IN (FROM first)
        ORDER BY date, name""",
        [since],
    )


def _chart(series: list[tuple[str, list[date], list[float]]], last: date, decimals: int) -> str:
    first = min(days[0] for _, days, _ in series)
    low, high = (pick(value for _, _, values in series for value in values) for pick in (min, max))
    left, right, bottom = 55, _WIDTH - 110, _HEIGHT - 20

    def point(day: date, value: float) -> str:
        x = left + (right - left) * (day - first).days / ((last - first).days or 1)
        return f"{x:.0f} {bottom - (bottom - 8) * (value - low) / (high - low or 1):.0f}"

    parts = [
        f'<text y="12">{number(high, decimals)}</text><text y="{bottom}">{number(low, decimals)}</text>',
        f'<text x="{left}" y="{_HEIGHT - 4}">{first}</text><text x="{right - 60}" y="{_HEIGHT - 4}">{last}</text>',
    ]
    for k, (name, days, values) in enumerate(series):
        path = "".join("M" + " ".join(point(days[i], values[i]) for i in run) + "h0" for run in _runs(days, values))
        colour, label = SERIES_COLOURS[k], html.escape(_short(name, 16))
        parts.append(f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.5" stroke-linecap="round"/>')
        parts.append(f'<text x="{right + 8}" y="{14 + 16 * k}" fill="{colour}">{label}</text>')
    frame = f'width="{_WIDTH}" height="{_HEIGHT}" font-family="sans-serif" font-size="11" style="background:#fff"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {frame}>{"".join(parts)}</svg>'


def _runs(days: list[date], values: list[float]) -> list[list[int]]:
    """The points to join, between gaps: each run's ends, and the highest and lowest of each spell within it."""
    steps = [(later - earlier).days for earlier, later in pairwise(days)]
    longest = 3 if min(steps, default=1) < 20 else 35  # a weekend, or a month
    starts = [0, *(k + 1 for k, step in enumerate(steps) if step > longest), len(days)]
    spell = max(len(days) // _SPELLS, 1)
    runs = []
    for start, end in pairwise(starts):
        spells = [range(k, min(k + spell, end)) for k in range(start, end, spell)]
        runs.append(sorted({start, end - 1, *(pick(s, key=values.__getitem__) for s in spells for pick in (min, max))}))
    return runs


def _short(name: str, most: int = 40) -> str:
    name = "".join(c if c.isprintable() else " " for c in name)
    return name if len(name) <= most else name[: most - 1] + "…"


def _escaped(text: str) -> str:
    """The text with a backslash before any punctuation that Markdown would act on."""
    return re.sub(r"([!-+/:-@\[-`{-~])", r"\\\1", text)
