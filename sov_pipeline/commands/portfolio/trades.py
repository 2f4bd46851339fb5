"""`sov trades`: the orders that meet risk budgets or follow a scheme's rule."""

import io
from contextlib import redirect_stdout
from pathlib import Path

import polars as pl

from sov_pipeline.api.risk.assess import Risk
from sov_pipeline.api.risk.inputs import RiskOptions
from sov_pipeline.api.trades.plan import Measure, TradeOptions, Trades, plan_trades
from sov_pipeline.commands.output import SIMULATED, percent, print_json, print_rows, say
from sov_pipeline.commands.portfolio.layout import Shown, amounts, decimals, name, print_fitted, print_text
from sov_pipeline.commands.portfolio.risk import by_country, read_holdings
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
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
    budgets: str | None, to: str | None, measure: Measure | None, max_turnover: float | None, lot: float | None
) -> TradeOptions:
    shares = None
    if budgets is not None:
        given = by_country(
            "--budgets", [budgets], r"(-?\d*\.?\d+)\s*%?", "each country and its share, as in DE=60,IT=40"
        )
        shares = {country: float(share) for country, share in given.items()}
    return TradeOptions(budgets=shares, to=to, measure=measure, max_turnover=max_turnover, lot=lot)


def print_trades(
    folder: Folder, feed: Feed, target: TradeOptions, options: RiskOptions, out: Path | None, form: str
) -> None:
    if out:
        _require_free(out, folder, Path(feed.path))
    holdings, notes = read_holdings(feed)
    with open_published(folder) as warehouse:
        trades = plan_trades(warehouse, holdings, source=feed.path, notes=notes, **target, **options)
    if out:
        _write_holdings(trades.holdings, out)
    for note in [SIMULATED] * trades.simulated + trades.notes + [f"Wrote the new holdings to {out}"] * bool(out):
        say(note)
    if form == "json":
        print_json(trades.to_dict())
    elif form == "csv":
        print_rows(trades.bonds.columns, trades.bonds.rows(), form)
    else:
        _print_tables(trades)


def _require_free(out: Path, folder: Folder, holdings: Path) -> None:
    """Only an earlier output may be replaced."""
    if out.resolve().is_relative_to(folder.root.resolve()):
        raise UserError("--out", f"{out} is in the warehouse's folder", "Give a file outside it")
    if out.resolve() == holdings.resolve():
        raise UserError("--out", f"{out} is the file of holdings itself", "Give another name")
    try:
        with out.open("rb") as file:
            header = file.readline(10_000).rstrip()
    except FileNotFoundError:
        return
    except OSError as error:
        raise UserError("--out", f"{out} can't be written ({error.strerror})", "Give another name") from None
    if out.stat().st_size and not header.endswith(_MARK.encode()):
        raise UserError("--out", f"{out} exists, and `sov trades` didn't write it", "Give another name, or remove it")


def _write_holdings(holdings: pl.DataFrame, out: Path) -> None:
    """In the columns that `sov risk` reads. Percent signs leave no doubt about the units."""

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
    rows = columns.select(column for column in columns if not column.is_null().all()).with_columns(**{_MARK: None})
    with redirect_stdout(io.StringIO()) as text:
        print_rows(rows.columns, rows.rows(), "csv")
    try:
        write_whole(out, text.getvalue().encode())
    except OSError as error:
        raise UserError("--out", f"{out} can't be written ({error.strerror})", "Give another name") from None


def _print_tables(trades: Trades) -> None:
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
    before, after = _headline(trades.before), _headline(trades.after)
    figures = pl.DataFrame([(key, before[key], after.get(key)) for key in before], ["figure", "a", "b"], orient="row")
    print_fitted("The portfolio", figures, (name("figure"), Shown("a", "before"), Shown("b", "after")))


def _headline(risk: Risk) -> dict[str, float]:
    """The figures that are known, as fractions."""
    figures = {"sovereign risk": risk.sovereign_risk, "loss from the shocks": risk.loss}
    if market := risk.market_risk:
        figures |= {"volatility": market.volatility, "tracking error": market.tracking_error}
        figures |= {"VaR": market.var and market.var / market.capital}
        figures |= {f"stress: {scenario}": gain for scenario, gain in market.stress["scenario", "pnl_share"].rows()}
    return {key: value for key, value in figures.items() if value is not None}
