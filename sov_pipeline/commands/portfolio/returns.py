"""`sov returns`: what a portfolio made over a period, and why."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from sov_pipeline.api.returns import Returns, returns_of
from sov_pipeline.assets.attribution.periods import between, countries_between
from sov_pipeline.commands.output import SIMULATED, print_json, print_rows, say
from sov_pipeline.commands.portfolio.layout import Shown, name, print_fitted, print_text
from sov_pipeline.commands.workbook import Sheet, units_of, workbook_path, write_workbook
from sov_pipeline.common.numbers import percent
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published
from sov_pipeline.valuation.returns import PARTS

_SIDES = ("portfolio", "benchmark", "active")
_COUNTRY_COLUMNS = (
    name("country"),
    Shown("weight", "weight", percent, spare=1),
    *(Shown(part, part.replace("_", "-")) for part in PARTS),
    Shown("total_return", "total"),
    Shown("benchmark_return", "benchmark", spare=2),
    Shown("active_return", "active"),
)


def print_returns(
    folder: Folder,
    portfolio: str,
    period: tuple[date | None, date | None],
    benchmark: str | None,
    reading: Mapping[str, Any],
    form: str,
    out: Path | None,
) -> None:
    workbook = workbook_path(form, out, folder, Path(portfolio))
    with open_published(folder) as warehouse:
        returns = returns_of(warehouse, portfolio, *period, benchmark, reading)
    notes = [SIMULATED] * returns.simulated + returns.notes
    for note in notes:
        say(note)
    if workbook:
        write_workbook(workbook, [*_sheets(returns), Sheet.of_notes(notes)])
    elif form == "json":
        print_json(returns.to_dict())
    elif form == "csv":
        labels = {"portfolio": returns.portfolio, "start": returns.start, "end": returns.end}
        rows = _with_total(returns).select(*(pl.lit(value).alias(key) for key, value in labels.items()), pl.all())
        print_rows(rows.columns, rows.rows(), form)
    else:
        _print_tables(returns)


def _with_total(returns: Returns) -> pl.DataFrame:
    """A row for each country, and one for the portfolio."""
    figures = returns.to_dict() | returns.countries["weight", "unmeasured"].sum().row(0, named=True)
    total = pl.DataFrame([figures | {"country": "total"}], returns.countries.schema)
    return pl.concat([returns.countries, total])


def _print_tables(returns: Returns) -> None:
    covered = "" if returns.coverage == 1 else f", measured on {percent(min(returns.coverage, 0.999))} of it"
    period = f"from {returns.start} to {returns.end}, in {returns.currency}"
    print_text(f"Return of {returns.portfolio} {period}: {percent(returns.total_return, 2)}{covered}")
    if returns.benchmark_return is not None:
        figures = f"{percent(returns.benchmark_return, 2)}; active return: {percent(returns.active_return, 2)}"
        print_text(f"Its benchmark, {returns.benchmark}: {figures}")
    parts = returns.parts.with_columns(pl.col("part").str.replace("total_return", "total").str.replace("_", "-"))
    print_fitted("By cause", parts, (name("part"), *(Shown(side, side) for side in _SIDES)))
    idle = [part for part in PARTS if returns.countries[part].fill_null(0).abs().sum() < 1e-12]
    print_fitted("By country", _with_total(returns).drop(idle), _COUNTRY_COLUMNS)


def _sheets(returns: Returns) -> list[Sheet]:
    units = units_of(returns.currency, between.table, countries_between.table)
    return [
        Sheet.of_figures("summary", units, value=returns.to_dict()),
        Sheet.of_frame("parts", returns.parts, dict.fromkeys(_SIDES, "fraction")),
        Sheet.of_frame("countries", returns.countries, units),
        Sheet.of_frame("days", returns.days, units),
    ]
