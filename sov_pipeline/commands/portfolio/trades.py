"""`sov trades`: the orders that meet risk budgets or follow a scheme's rule, or the futures that hedge."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import polars as pl

from sov_pipeline.api.risk.inputs import RiskOptions
from sov_pipeline.api.trades.plan import Measure, TradeOptions, Trades, plan_trades
from sov_pipeline.commands.output import SIMULATED, print_json, print_rows, say
from sov_pipeline.commands.portfolio.changes import print_changes, print_country_changes
from sov_pipeline.commands.portfolio.layout import Shown, amounts, decimals, name, print_fitted, print_text
from sov_pipeline.commands.portfolio.risk import by_country, files_read, read_holdings
from sov_pipeline.commands.portfolio.sheets import trade_sheets
from sov_pipeline.commands.workbook import Sheet, is_taken, is_workbook, workbook_path, write_output, write_workbook
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.numbers import percent
from sov_pipeline.settings import Feed
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published

_OF_OTHER_KINDS = (
    "instrument",
    "issuer_type",
    "index_ratio",
    "factor",
    "contract",
    "contracts",
    "sell_currency",
    "sell_amount",
)
_MARK = "written_by_sov_trades"  # the last header of an output, which tells it from any other file


def trade_options(
    budgets: str | None,
    to: str | None,
    measure: Measure | None,
    max_turnover: float | None,
    lot: float | None,
    hedge: list[str] | None,
    duration: float | None,
) -> TradeOptions:
    shares = None
    if budgets is not None:
        given = by_country(
            "--budgets", [budgets], r"(-?\d*\.?\d+)\s*%?", "each country and its share, as in DE=60,IT=40"
        )
        shares = {country: float(share) for country, share in given.items()}
    contracts = ",".join(hedge) if hedge else None
    return TradeOptions(
        budgets=shares, to=to, measure=measure, max_turnover=max_turnover, lot=lot, hedge=contracts, duration=duration
    )


def print_trades(
    folder: Folder, feed: Feed, target: TradeOptions, options: RiskOptions, out: Path | None, form: str
) -> None:
    inputs, workbook = files_read(options, feed), None
    if form == "xlsx" or (out and is_workbook(out)):
        workbook = workbook_path(form, out, folder, *inputs)
    elif out and is_taken(out, folder, *inputs) and not _is_ours(out):
        raise UserError("--out", f"{out} exists, and `sov trades` didn't write it", "Give another name, or remove it")
    holdings, notes = read_holdings(feed)
    with open_published(folder) as warehouse:
        trades = plan_trades(warehouse, holdings, source=feed.path, notes=notes, **target, **options)
    notes = [SIMULATED] * trades.simulated + trades.notes
    if workbook:
        write_workbook(workbook, [*trade_sheets(trades, _as_read(trades.holdings)), Sheet.of_notes(notes)])
    elif out:
        _write_holdings(trades.holdings, out)
        notes.append(f"Wrote the new holdings to {out}")
    for note in notes:
        say(note)
    if form == "json":
        print_json(trades.to_dict())
    elif form == "csv":
        orders = trades.bonds if trades.contracts is None else trades.contracts
        print_rows(orders.columns, orders.rows(), form)
    elif not workbook:
        if trades.contracts is None:
            _print_orders(trades)
        else:
            _print_hedge(trades, trades.contracts)
        print_changes(trades.before, trades.after)


def _is_ours(out: Path) -> bool:
    with out.open("rb") as file:
        return file.readline(10_000).rstrip().endswith(_MARK.encode())


def _write_holdings(holdings: pl.DataFrame, out: Path) -> None:
    rows = _as_read(holdings).with_columns(**{_MARK: None})
    with redirect_stdout(io.StringIO()) as text:
        print_rows(rows.columns, rows.rows(), "csv")
    write_output(out, text.getvalue().encode())


def _as_read(holdings: pl.DataFrame) -> pl.DataFrame:
    """The holdings in the columns that `sov risk` reads. Percent signs leave no doubt about the units."""

    def in_percent(values: pl.Expr) -> pl.Expr:
        return values.map_elements(lambda value: f"{value:.12f}".rstrip("0").rstrip(".") + "%", pl.String)

    currencies, terms = (
        holdings["value_currency"].drop_nulls().unique(),
        ("frequency", "first_coupon", "issue_date", "duration"),
    )
    columns = holdings.select(
        *("date", "bond", "name", "isin", "country", "asset_class", "currency", "notional", "price"),
        pl.col("market_value").alias(f"market value ({currencies[0]})" if len(currencies) == 1 else "market value"),
        weight=in_percent(100 * pl.col("weight")),
        coupon=in_percent(pl.col("coupon_pct")),
        maturity=pl.col("maturity" if holdings["maturity_years"].is_null().all() else "maturity_years"),
        **{column: column for column in (*terms, *_OF_OTHER_KINDS, *["value_currency"] * (len(currencies) > 1))},
    )
    return columns.select(column for column in columns if not column.is_null().all())


def _print_hedge(trades: Trades, contracts: pl.DataFrame) -> None:
    amount = amounts(contracts.select(pl.col("exposure").abs().sum()).item() or 1e6)
    print(f"A hedge on {trades.date}, in {trades.before.currency}")
    columns = (
        name("contract"),
        name("country"),
        Shown("price", "price", decimals(2), spare=1),
        Shown("held", "held", "{:,g}".format),
        Shown("contracts", "buy or sell", "{:,}".format),
        Shown("held_after", "new position", "{:,g}".format),
        Shown("exposure", "exposure", amount, spare=2),
        Shown("dv01", "DV01", amount),
    )
    print_fitted("Contracts; a negative number is a sale", contracts, columns)
    print_country_changes(trades.before, trades.after)


def _print_orders(trades: Trades) -> None:
    amount = amounts(trades.bonds.select(pl.col("market_value").abs().sum()).item())
    print(f"Trades on {trades.date}, by {trades.measure} risk: a turnover of {percent(trades.turnover, 2)}, one way")
    if trades.progress < 1:
        print(f"The cap on turnover allows {percent(trades.progress)} of the way to the target.")
    if amount(trades.cash) != amount(0):
        print_text(f"Rounding to lots {'leaves' if trades.cash > 0 else 'costs'} {amount(abs(trades.cash))} in cash.")
    orders = (
        name("bond"),
        name("country"),
        Shown("price", "price", decimals(2), spare=2),
        Shown("notional", "notional", amount, spare=3),
        Shown("trade_notional", "buy or sell", amount),
        Shown("notional_after", "new notional", amount, spare=1),
        Shown("trade_value", "value traded", amount),
    )
    print_fitted("Orders; a negative amount is a sale", trades.bonds, orders)
    shares = (
        name("country"),
        Shown("weight_before", "weight"),
        Shown("weight_after", "new weight"),
        Shown("risk_share_before", "risk share"),
        Shown("risk_share_after", "new share"),
        Shown("budget", "budget"),
    )
    print_fitted("By country", trades.countries, shares)
