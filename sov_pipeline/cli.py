"""The `sov` command. Each command imports what it needs when it runs, so that the light ones start quickly."""

import os
import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.commands import deliveries
from sov_pipeline.commands.options import Config, FormatOrWorkbook, Warehouse, WorkbookFile, date_option
from sov_pipeline.commands.pipes import until_the_reader_leaves
from sov_pipeline.commands.streams import prepare_streams
from sov_pipeline.common.errors import UserError

app = typer.Typer(
    help="The risk of government bond portfolios, with bond indices and tranche yields, in a DuckDB warehouse.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(deliveries.app, name="deliveries")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"sov_pipeline {version('sov_pipeline')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the release.")] = False,
) -> None:
    pass


@app.command()
def demo(warehouse: Warehouse = None) -> None:
    """Build a warehouse from a simulated market, with no files and no network."""
    from sov_pipeline.commands.run import run_demo

    run_demo(warehouse)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    preset: Annotated[Literal["files", "public", "curves"], typer.Option(help="Where the data come from.")] = "files",
) -> None:
    """Write a commented sov.toml to start from."""
    from sov_pipeline.commands.init import write_settings

    write_settings(folder, preset)


@app.command()
def run(
    config: Config = None,
    warehouse: Warehouse = None,
    start: Annotated[date | None, date_option("--start", "Rebuild from this day, even if it is current.")] = None,
    end: Annotated[date | None, date_option("--end", "Build no further than this day.")] = None,
    only: Annotated[
        str | None, typer.Option(metavar="SCHEMA", help="Build one schema, and the tables it reads.")
    ] = None,
    offline: Annotated[bool, typer.Option("--offline", help="Ask no service; use the archived replies.")] = False,
) -> None:
    """Load the feeds, build whatever is missing or out of date, and publish it."""
    from sov_pipeline.commands.run import run_pipeline

    run_pipeline(Workspace.find(config, warehouse), start, end, only, offline)


@app.command()
def ui(
    config: Config = None, warehouse: Warehouse = None, port: Annotated[int, typer.Option(min=1, max=65535)] = 3000
) -> None:
    """Serve the Dagster UI on this machine only, and run the daily schedule."""
    from sov_pipeline.commands.ui import serve

    serve(Workspace.find(config, warehouse), port)


@app.command()
def sql(
    query: str,
    config: Config = None,
    warehouse: Warehouse = None,
    form: FormatOrWorkbook = "table",
    out: WorkbookFile = None,
) -> None:
    """Query the published warehouse, read-only. A query of - is read from standard input."""
    from sov_pipeline.commands.sql import print_query

    print_query(Workspace.find(config, warehouse).folder, sys.stdin.read() if query == "-" else query, form, out)


@app.command()
def status(
    config: Config = None,
    warehouse: Warehouse = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Exit with 1 if anything is stale, unchecked or overdue, a run failed, or an alert is due."
        ),
    ] = False,
    strict: Annotated[bool, typer.Option("--strict", help="As --check, and also if any warning is open.")] = False,
) -> None:
    """Show each table's dates, rows and freshness, and the open findings."""
    from sov_pipeline.commands.status import print_status

    if not print_status(Workspace.find(config, warehouse).folder, strict) and (check or strict):
        raise typer.Exit(1)


@app.command()
def inspect(
    file: Path,
    kind: Annotated[str, typer.Option(help="The kind of feed, such as cds, yields, gdp or debt.")],
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    series: Annotated[str | None, typer.Option(metavar="NAME", help="The name of the file's one series.")] = None,
    setting: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any other feed setting.")
    ] = None,
    form: Annotated[
        Literal["table", "csv"], typer.Option("--format", help="csv prints the rows that were read.")
    ] = "table",
) -> None:
    """Show how a file is read, and the [[feeds]] entry for it."""
    from sov_pipeline.commands.inspect import feed_from_options, print_reading

    print_reading(feed_from_options(file, kind, setting or [], sheet=sheet, series=series), form)


RiskDay = Annotated[date | None, date_option("--date", "Default: the latest day with a measured risk.")]
Shocks = Annotated[
    list[str] | None, typer.Option("--shock", metavar="IT=+200bp", help="Move a country's spread. May be repeated.")
]
FileSettings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A setting for reading the file.")
]
Benchmark = Annotated[
    str | None, typer.Option("--benchmark", metavar="NAME_OR_FILE", help="An index, a portfolio or a file of holdings.")
]
BenchmarkSettings = Annotated[
    list[str] | None, typer.Option("--benchmark-set", metavar="KEY=VALUE", help="As --set, for the benchmark's file.")
]
Horizon = Annotated[
    int | None, typer.Option("--horizon", metavar="20", help="The days that VaR and shortfall are over. Default: 1.")
]
Proxies = Annotated[
    list[str] | None, typer.Option("--proxy", metavar="SI=AT", help="Measure an issuer as another. May be repeated.")
]
Replays = Annotated[
    list[str] | None, typer.Option("--replay", metavar="FROM..UNTIL", help="Replay a past period. May be repeated.")
]
Currency = Annotated[
    str | None, typer.Option("--currency", metavar="USD", help="Of the amounts. Default: market_risk.currency.")
]


@app.command()
def risk(
    holdings: Path,
    config: Config = None,
    warehouse: Warehouse = None,
    day: RiskDay = None,
    shock: Shocks = None,
    setting: FileSettings = None,
    form: FormatOrWorkbook = "table",
    benchmark: Benchmark = None,
    proxy: Proxies = None,
    replay: Replays = None,
    currency: Currency = None,
    horizon: Horizon = None,
    benchmark_setting: BenchmarkSettings = None,
    with_trades: Annotated[
        Path | None, typer.Option("--with", metavar="TRADES", help="Lines to add, paid for from cash.")
    ] = None,
    trades_setting: Annotated[
        list[str] | None, typer.Option("--with-set", metavar="KEY=VALUE", help="As --set, for the file of trades.")
    ] = None,
    portfolio: Annotated[str | None, typer.Option(metavar="NAME", help="Check this portfolio's limits.")] = None,
    out: WorkbookFile = None,
) -> None:
    """Show the credit and market risk of a file of bonds, by bond and by country.

    With --with and --portfolio, it exits with 3 if the trades would break a limit, worsen a breach, or make a limit
    impossible to check; and with 4 if a limit can be checked neither before nor after them.
    """
    from sov_pipeline.commands.inspect import feed_from_options
    from sov_pipeline.commands.portfolio.risk import print_risk, risk_options

    feed = feed_from_options(holdings, "holdings", setting or [])
    orders = feed_from_options(with_trades, "holdings", trades_setting or []) if with_trades else None
    options = risk_options(
        day, shock or [], benchmark, proxy or [], replay or [], currency, horizon, benchmark_setting or []
    )
    options["portfolio"] = portfolio
    raise typer.Exit(print_risk(Workspace.find(config, warehouse).folder, feed, orders, options, out, form))


@app.command()
def trades(
    holdings: Path,
    budgets: Annotated[
        str | None, typer.Option(metavar="DE=40,IT=20,...", help="Each country's share of the risk, in percent.")
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="SCHEME", help="Follow an index scheme's rule instead.")] = None,
    measure: Annotated[
        Literal["credit", "market"] | None, typer.Option(help="Default: credit, if it can meet the budgets.")
    ] = None,
    max_turnover: Annotated[
        float | None, typer.Option(metavar="0.1", help="The most to sell, as a fraction of the portfolio.")
    ] = None,
    lot: Annotated[float | None, typer.Option(metavar="1000", help="Trade multiples of this face amount.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The holdings that result, as CSV; or the workbook.")
    ] = None,
    config: Config = None,
    warehouse: Warehouse = None,
    day: RiskDay = None,
    shock: Shocks = None,
    setting: FileSettings = None,
    form: FormatOrWorkbook = "table",
    benchmark: Benchmark = None,
    proxy: Proxies = None,
    replay: Replays = None,
    currency: Currency = None,
    horizon: Horizon = None,
    benchmark_setting: BenchmarkSettings = None,
    hedge: Annotated[
        list[str] | None, typer.Option(metavar="FGBL,FBTP", help="Trade these futures, for the least volatility.")
    ] = None,
    duration: Annotated[float | None, typer.Option(metavar="5", help="The duration that the hedge must leave.")] = None,
) -> None:
    """Show what to buy and sell to meet risk budgets, to follow a scheme's rule, or to hedge."""
    from sov_pipeline.commands.inspect import feed_from_options
    from sov_pipeline.commands.portfolio.risk import risk_options
    from sov_pipeline.commands.portfolio.trades import print_trades, trade_options

    feed = feed_from_options(holdings, "holdings", setting or [])
    options = risk_options(
        day, shock or [], benchmark, proxy or [], replay or [], currency, horizon, benchmark_setting or []
    )
    target = trade_options(budgets, to, measure, max_turnover, lot, hedge, duration)
    print_trades(Workspace.find(config, warehouse).folder, feed, target, options, out, form)


@app.command()
def returns(
    portfolio: Annotated[str, typer.Argument(help="An index, a feed's portfolio, or a file of holdings.")],
    start: Annotated[date | None, date_option("--from", "From this close. Default: the month's end before.")] = None,
    end: Annotated[date | None, date_option("--until", "To this close. Default: the history's last.")] = None,
    benchmark: Annotated[
        str | None, typer.Option(metavar="NAME", help="An index or portfolio. Default: market_risk.benchmarks.")
    ] = None,
    config: Config = None,
    warehouse: Warehouse = None,
    setting: FileSettings = None,
    form: FormatOrWorkbook = "table",
    out: WorkbookFile = None,
) -> None:
    """Show what a portfolio made over a period, by cause and by country, against its benchmark."""
    from sov_pipeline.commands.inspect import feed_from_options
    from sov_pipeline.commands.portfolio.returns import print_returns

    reading = (
        feed_from_options(Path(portfolio), "holdings", setting).model_dump(exclude_unset=True, by_alias=True)
        if setting
        else {}
    )
    print_returns(Workspace.find(config, warehouse).folder, portfolio, (start, end), benchmark, reading, form, out)


@app.command()
def report(
    config: Config = None,
    warehouse: Warehouse = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: report.html in this folder.")] = None,
    day: Annotated[date | None, date_option("--date", "The report as of an earlier day.")] = None,
    portfolio: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this portfolio or index, and its benchmark.")
    ] = None,
) -> None:
    """Write the results as one HTML file that opens with no network."""
    from sov_pipeline.commands.report import print_report

    print_report(Workspace.find(config, warehouse).folder, out, day, portfolio)


@app.command()
def compare(
    first: Annotated[Path, typer.Argument(metavar="WAREHOUSE")],
    second: Annotated[Path, typer.Argument(metavar="WAREHOUSE")],
    form: Annotated[Literal["table", "json"], typer.Option("--format", help="How to print the result.")] = "table",
) -> None:
    """Show which settings and which figures differ between two warehouses."""
    from sov_pipeline.commands.compare import print_comparison

    print_comparison(first, second, form)


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR")], config: Config = None, warehouse: Warehouse = None
) -> None:
    """Write the published tables as Parquet, partitioned by year."""
    from sov_pipeline.commands.export import export_tables

    export_tables(Workspace.find(config, warehouse).folder, folder)


@app.command()
def dictionary(config: Config = None) -> None:
    """Print every table and column as Markdown, those of the plugins too."""
    from sov_pipeline.commands.dictionary import print_dictionary

    print_dictionary(Workspace.find(config))


def main() -> None:
    prepare_streams()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small, and its idle threads spin
    try:
        with until_the_reader_leaves():
            app(prog_name="sov")
    except UserError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
