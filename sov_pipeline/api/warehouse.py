"""`connect`: the published warehouse, for notebooks and programs. Each method imports what it needs when called."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import date, datetime
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from sov_pipeline.api.tables import Day, as_day, read_table
from sov_pipeline.api.workspace import Workspace
from sov_pipeline.common.errors import UserError
from sov_pipeline.store.folder import FILE_NAME, Folder
from sov_pipeline.store.published import Reader, open_published

if TYPE_CHECKING:
    import pandas as pd
    import plotly.graph_objects as go
    import polars as pl

    from sov_pipeline.api.holdings import Holdings
    from sov_pipeline.api.returns import Returns
    from sov_pipeline.api.risk.assess import Risk
    from sov_pipeline.api.risk.inputs import RiskOptions
    from sov_pipeline.api.trades.plan import Trades


def connect(warehouse: str | PathLike[str] | None = None, *, config: str | PathLike[str] | None = None) -> "Warehouse":
    """Open the published snapshot, read-only. It never blocks a run, and no run changes what it sees.

    Args:
        warehouse: The warehouse's folder, or the `warehouse.duckdb` in it. By default `SOV_WAREHOUSE`, or else
            `warehouse/` beside the settings.
        config: The settings file, which only serves to find the warehouse. By default `SOV_CONFIG`, or `sov.toml`.
    """
    folder, settings = (Path(path).expanduser() if path else None for path in (warehouse, config))
    if folder and folder.name == FILE_NAME:
        folder = folder.parent
    return Warehouse(Workspace.find(settings, folder).folder)


class Warehouse:
    """One published snapshot. `connect` makes it; use it as a context manager, or `close` it."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._stack = folder, ExitStack()
        self._opened: Reader | None = None
        self.refresh()

    def refresh(self) -> Self:
        """Move to the latest publication."""
        self.close()
        self._opened = self._stack.enter_context(open_published(self._folder))
        return self

    def close(self) -> None:
        self._opened = None
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def _reader(self) -> Reader:
        if self._opened is None:
            raise UserError(self._folder.root, "the connection is closed", "Call `refresh()` to open it again")
        return self._opened

    @property
    def history_end(self) -> date:
        """The last day with results."""
        return as_day(self._reader.about()["history_end"], "history_end")

    @property
    def published_at(self) -> datetime:
        """When this snapshot was published, in UTC."""
        when: datetime = self._reader.about()["published_at"]
        return when

    @property
    def simulated(self) -> bool:
        """Whether the data are the demo's, and not real."""
        return bool(self._reader.about()["simulated"])

    def table(self, name: str, /, *, start: Day | None = None, end: Day | None = None, **equal: Any) -> "pl.DataFrame":
        """A table or view, such as `"risk.contributions"`.

        Args:
            name: With its schema.
            start: The first date wanted.
            end: The last date wanted.
            **equal: A value, or a list of values, for any column, as in `portfolio="debt"`.
        """
        return read_table(self._reader, name, start, end, equal)

    def sql(self, query: str, parameters: Sequence[Any] | Mapping[str, Any] | None = None) -> "pl.DataFrame":
        """The rows of a query that only reads. A list of `parameters` fills its `?`, and a dictionary its `$name`."""
        return self._reader.user_frame(query, parameters or ())

    def covariance(self, date: Day) -> "pd.DataFrame":
        """The covariance of the members' annual credit returns on a day, labelled by country in rows and columns.

        For an index's weights w, √(w'Σw) is its `sovereign_risk`. A member whose risk can't be measured is left out,
        with a warning. So is the reference country of yield spreads, which has no such risk.
        """
        from sov_pipeline.api.covariance import credit_covariance

        return credit_covariance(self._reader, as_day(date, "date"))

    def risk(
        self,
        holdings: "Holdings",
        *,
        date: Day | None = None,
        benchmark: "Holdings | None" = None,
        proxies: Mapping[str, str] | None = None,
        replays: Sequence[tuple[Day, Day]] = (),
        shocks_bp: Mapping[str, float] | None = None,
        currency: str | None = None,
        settings: Mapping[str, Any] | None = None,
        horizon: int | None = None,
        benchmark_settings: Mapping[str, Any] | None = None,
        trades: "Holdings | None" = None,
        trades_settings: Mapping[str, Any] | None = None,
        portfolio: str | None = None,
    ) -> "Risk":
        """The credit and market risk of some bonds, as `sov risk` gives it.

        Args:
            holdings: A file, or a Polars or pandas frame with the columns that a file would have.
            date: The day; by default the latest with a measured risk.
            benchmark: An index scheme, a holdings feed's portfolio, a file or a frame, for the relative risk.
            proxies: For an issuer with no quotes, the country to measure it as: `{"SI": "AT"}`.
            replays: Past periods to add to the stress scenarios, each as its first and last day.
            shocks_bp: Changes of credit spreads, by country: `{"IT": 200}`.
            currency: Of the amounts; by default `market_risk.currency`.
            settings: For reading the holdings, as a feed's: `{"where": {"Fund": "Core"}}`.
            horizon: The days that the VaR and the shortfall are over; by default one.
            benchmark_settings: As `settings`, for the benchmark.
            trades: Lines to add, paid for from cash, as a file or a frame. The result's `after` has the risk with them.
            trades_settings: As `settings`, for the trades.
            portfolio: Whose `limits` to check. With trades, the `verdict` is "pass", "stop" or "unknown".
        """
        from sov_pipeline.api.holdings import read_holdings
        from sov_pipeline.api.risk.assess import assess_risk

        rows, source, notes = read_holdings(holdings, settings or {})
        options = _risk_options(date, benchmark, proxies, replays, shocks_bp, currency, horizon, benchmark_settings)
        options["portfolio"] = portfolio
        orders = None if trades is None else read_holdings(trades, trades_settings or {}, "the trades")
        return assess_risk(self._reader, rows, source=source, notes=notes, trades=orders, **options)

    def trades(
        self,
        holdings: "Holdings",
        *,
        budgets: Mapping[str, float] | None = None,
        to: str | None = None,
        measure: Literal["credit", "market"] | None = None,
        max_turnover: float | None = None,
        lot: float | None = None,
        date: Day | None = None,
        benchmark: "Holdings | None" = None,
        proxies: Mapping[str, str] | None = None,
        replays: Sequence[tuple[Day, Day]] = (),
        shocks_bp: Mapping[str, float] | None = None,
        currency: str | None = None,
        settings: Mapping[str, Any] | None = None,
        horizon: int | None = None,
        benchmark_settings: Mapping[str, Any] | None = None,
        hedge: str | Sequence[str] | None = None,
        duration: float | None = None,
    ) -> "Trades":
        """What to buy and sell, as `sov trades` gives it. The arguments not listed here are those of `risk`.

        Args:
            holdings: A file, or a Polars or pandas frame.
            budgets: Each country's share of the risk, in percent or as fractions. Give this, `to` or `hedge`.
            to: An index scheme whose rule to apply to these bonds.
            measure: The risk that the budgets share out.
            max_turnover: The most to trade, one way, as a fraction of the portfolio.
            lot: Each order is a multiple of this face amount.
            hedge: Futures to trade, in whole `contracts`, for the least volatility: `["FGBL", "FBTP"]`.
            duration: The duration that the hedge must leave, in years.
        """
        from sov_pipeline.api.holdings import read_holdings
        from sov_pipeline.api.trades.plan import plan_trades

        rows, source, notes = read_holdings(holdings, settings or {})
        options = _risk_options(date, benchmark, proxies, replays, shocks_bp, currency, horizon, benchmark_settings)
        return plan_trades(
            self._reader,
            rows,
            budgets=budgets,
            to=to,
            measure=measure,
            max_turnover=max_turnover,
            lot=lot,
            hedge=hedge,
            duration=duration,
            source=source,
            notes=notes,
            **options,
        )

    def returns(
        self,
        portfolio: "Holdings",
        start: Day | None = None,
        end: Day | None = None,
        *,
        benchmark: str | None = None,
        settings: Mapping[str, Any] | None = None,
    ) -> "Returns":
        """What a portfolio made and why, as `sov returns` gives it.

        Args:
            portfolio: An index scheme or a holdings feed's portfolio; or a file, or a Polars or pandas frame.
            start: The close that the return is from; by default the end of the month before `end`.
            end: The close that it is to; by default the history's last.
            benchmark: A scheme or a feed's portfolio; by default that of `market_risk.benchmarks`.
            settings: For reading the holdings, as a feed's.
        """
        from sov_pipeline.api.returns import returns_of

        first, last = as_day(start, "start") if start else None, as_day(end, "end") if end else None
        return returns_of(self._reader, portfolio, first, last, benchmark, settings)

    def figure(self, name: str, /, *, date: Day | None = None, show: str | None = None, **choices: Any) -> "go.Figure":
        """A chart of the report, as of a `date`. `choices` are those of its menus, as in `portfolio="debt"`.

        Where the page offers one of several figures to draw, `show` names its column.
        """
        from sov_pipeline.report.figures import figure
        from sov_pipeline.report.scope import Scope

        return figure(Scope(self._reader, as_day(date, "date") if date else None), name, choices, show)

    def figures(self) -> dict[str, str]:
        """The name and title of each chart that this warehouse has the tables for."""
        from sov_pipeline.report.figures import charts
        from sov_pipeline.report.scope import Scope

        scope = Scope(self._reader, None)
        return {name: chart.title for name, chart in charts(scope).items() if scope.has(*chart.tables)}

    def __repr__(self) -> str:
        if self._opened is None:
            return f"Warehouse at {self._folder.root} (closed)"
        label = "SIMULATED DATA. " * self.simulated
        when = f"published {self.published_at:%Y-%m-%d %H:%M} UTC"
        return f"{label}Warehouse at {self._folder.root}, with history to {self.history_end}, {when}"

    def _repr_html_(self) -> str:
        rows = self._reader.rows("FROM meta.tables ORDER BY name") if self._opened else []
        cells = ((row["name"], row["first_date"] or "", row["last_date"] or "", f"{row['rows']:,}") for row in rows)
        lines = ("<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in line) + "</tr>" for line in cells)
        head = "<tr><th>table</th><th>first</th><th>last</th><th>rows</th></tr>"
        tables = f"<details><summary>{len(rows)} tables</summary><table>{head}{''.join(lines)}</table></details>"
        return f"<p>{escape(repr(self))}</p>{tables}"


def _risk_options(
    day: Day | None,
    benchmark: "Holdings | None",
    proxies: Mapping[str, str] | None,
    replays: Sequence[tuple[Day, Day]],
    shocks_bp: Mapping[str, float] | None,
    currency: str | None,
    horizon: int | None,
    benchmark_settings: Mapping[str, Any] | None,
) -> "RiskOptions":
    return {
        "day": as_day(day, "date") if day else None,
        "benchmark": benchmark,
        "proxies": proxies,
        "replays": [(as_day(first, "replays"), as_day(last, "replays")) for first, last in replays],
        "shocks_bp": shocks_bp,
        "currency": currency,
        "horizon": horizon,
        "benchmark_settings": benchmark_settings,
    }
