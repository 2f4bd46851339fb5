"""`sov risk`: the credit, market and default risk of a file of holdings."""

import re
from datetime import date
from pathlib import Path

import polars as pl

from sov_pipeline.api.holdings import Lines, lines_of
from sov_pipeline.api.risk.assess import Risk, assess_risk
from sov_pipeline.api.risk.inputs import RiskOptions, code_of
from sov_pipeline.api.risk.market import MarketRisk
from sov_pipeline.commands.basis import basis_lines
from sov_pipeline.commands.inspect import feed_from_options
from sov_pipeline.commands.output import SIMULATED, print_json, print_rows, say
from sov_pipeline.commands.pipes import until_the_reader_leaves
from sov_pipeline.commands.portfolio.changes import limit_messages, print_changes, print_country_changes, print_limits
from sov_pipeline.commands.portfolio.defaults import print_default_risk
from sov_pipeline.commands.portfolio.layout import Shown, amounts, decimals, name, print_fitted, print_text
from sov_pipeline.commands.portfolio.sheets import risk_sheets
from sov_pipeline.commands.workbook import Sheet, workbook_path, write_workbook
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.measures import measure_note
from sov_pipeline.common.numbers import figure, percent
from sov_pipeline.feeds.paths import read_file
from sov_pipeline.settings import Feed
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published

_CREDIT_COLUMNS = (
    name("bond"),
    name("country"),
    Shown("notional", "notional", decimals(2), spare=5),
    Shown("weight", "weight"),
    Shown("duration", "duration", decimals(2), spare=1),
    Shown("spread_bp", "spread, bp", decimals(0), spare=3),
    Shown("bond_volatility", "volatility", spare=4),
    Shown("risk_contribution", "contribution"),
    Shown("risk_share", "share"),
    Shown("loss", "loss"),
    Shown("shocked_risk_contribution", "new contribution", spare=2),
    Shown("shocked_risk_share", "new share"),
)
_EXIT_CODES = {None: 0, "pass": 0, "stop": 3, "unknown": 4}  # by verdict
_LAST_IN_CSV = ("name", "instrument")
_MARKET_IN_CSV = {  # the columns of a bond, of a country and of the total that each of the CSV's comes from
    "market_value": ("market_value", None, "market_value"),
    "market_weight": ("weight", "weight", None),
    "dv01": ("dv01", "dv01", "dv01"),
    "volatility_contribution": ("volatility_contribution", "volatility_contribution", "volatility"),
    "market_risk_share": (None, "risk_share", None),
    "shortfall_contribution": ("shortfall_contribution", "shortfall_contribution", "expected_shortfall"),
    "var": (None, None, "var"),
    "tracking_error": (None, None, "tracking_error"),
    "market_coverage": (None, None, "coverage"),
    "measured": ("measured", None, None),
    "exposure": ("exposure", "exposure", None),
    "spread_dv01": ("spread_dv01", "spread_dv01", "spread_dv01"),
    "stand_in_share": (None, None, "stand_in_share"),
}


def risk_options(
    day: date | None,
    shocks: list[str],
    benchmark: str | None,
    proxies: list[str],
    replays: list[str],
    currency: str | None,
    horizon: int | None,
    benchmark_settings: list[str],
) -> RiskOptions:
    reading = feed_from_options(Path(benchmark or "."), "holdings", benchmark_settings)
    number = r"([-+]?\d{1,6}(?:\.\d+)?)\s*bps?"
    changes = by_country("--shock", shocks, number, "a country and a change in basis points, as in IT=+200bp")
    return RiskOptions(
        day=day,
        shocks_bp={country: float(bp) for country, bp in changes.items()},
        benchmark=benchmark,
        proxies=by_country("--proxy", proxies, r"(\S.*?)", "an issuer and the country to measure it as, as in SI=AT"),
        replays=[_period(text) for text in replays],
        currency=currency,
        horizon=horizon,
        benchmark_settings=reading.model_dump(by_alias=True, exclude_unset=True),
    )


def by_country(option: str, texts: list[str], value: str, form: str) -> dict[str, str]:
    """From entries such as `IT=20`, which commas may join. `value` is a pattern with one group."""
    entries: dict[str, str] = {}
    for text in (part for given in texts for part in given.split(",")):
        found = re.fullmatch(rf"\s*(.+?)\s*=\s*{value}\s*", text.replace("−", "-"), re.I)
        if not found:
            raise UserError(option, f"'{text}' is not a {option.removeprefix('--').removesuffix('s')}", f"Write {form}")
        if (country := code_of(option, found[1])) in entries:
            raise UserError(option, f"{country} is given twice", "Give each country once")
        entries[country] = found[2]
    return entries


def _period(text: str) -> tuple[date, date]:
    try:
        first, until = (date.fromisoformat(part.strip()) for part in text.split(".."))
    except ValueError:
        raise UserError("--replay", f"'{text}' is not a period", "Write it as 2020-03-04..2020-03-18") from None
    return first, until


def read_holdings(feed: Feed) -> tuple[pl.DataFrame, list[str]]:
    return lines_of(feed.path, read_file(Path(feed.path)), feed)


def files_read(options: RiskOptions, *feeds: Feed | None) -> list[Path]:
    """Those that no output may replace."""
    benchmark = options.get("benchmark")
    return [Path(name) for name in (*(feed and feed.path for feed in feeds), benchmark) if isinstance(name, str)]


def print_risk(
    folder: Folder, feed: Feed, trades: Feed | None, options: RiskOptions, out: Path | None, form: str
) -> int:
    """Returns the command's exit code."""
    workbook = workbook_path(form, out, folder, *files_read(options, feed, trades))
    (holdings, notes), orders = read_holdings(feed), None
    if trades:
        rows, own_notes = read_holdings(trades)
        orders = Lines(rows, trades.path, own_notes)
    with open_published(folder) as warehouse:
        risk = assess_risk(warehouse, holdings, source=feed.path, notes=notes, trades=orders, **options)
    new_notes = (
        [f"With the trades: {note}" for note in risk.after.notes if note not in risk.notes] if risk.after else []
    )
    notes = [SIMULATED] * risk.simulated + risk.notes + new_notes + list(limit_messages(risk))
    for note in notes:
        say(note)
    if workbook:
        measured_from = measure_note(risk.measure, risk.reference)
        write_workbook(workbook, [*risk_sheets(risk), Sheet.of_notes([*notes, measured_from])])
    else:
        with until_the_reader_leaves():  # which must change no verdict
            _print(risk, form)
    return _EXIT_CODES[risk.verdict]


def _print(risk: Risk, form: str) -> None:
    if form == "json":
        return print_json(risk.to_dict())
    if form == "csv":
        rows = _in_csv(risk)
        if risk.after:
            sides = {"before": rows, "after": _in_csv(risk.after)}
            rows = pl.concat(
                (own.with_columns(when=pl.lit(when)) for when, own in sides.items()), how="diagonal_relaxed"
            )
        return print_rows(rows.columns, rows.rows(), form)
    if risk.after:
        _print_with_trades(risk, risk.after)
    else:
        if risk.sovereign_risk is not None:
            _print_credit_risk(risk)
        if risk.market_risk:
            print(end="" if risk.sovereign_risk is None else "\n")
            _print_market_risk(risk.market_risk)
        if risk.default_risk.correlations:
            print(end="" if risk.sovereign_risk is None and not risk.market_risk else "\n")
            unit = f", in {risk.currency}" if risk.currency else ""
            print_default_risk(risk.default_risk, unit + _covering(risk.default_risk.coverage))
    if risk.limits is not None:
        print_limits(risk.limits, risk.after.limits if risk.after else None)
    return None


def _print_with_trades(before: Risk, after: Risk) -> None:
    unit = f", in {before.currency}" if before.currency else ""
    print(f"Before and after the trades, on {before.date}{unit}\nThe holdings are of {before.holdings_date}.")
    if before.trades is not None:
        amount = amounts(before.trades.select(pl.col("exposure").abs().sum()).item())
        sizes = (Shown("notional", "notional", amount, spare=1), Shown("exposure", "exposure", amount))
        print_fitted(
            "Trades", before.trades, (name("bond"), name("country"), *sizes, Shown("market_value", "cost", amount))
        )
    print_changes(before, after)
    print_country_changes(before, after)


def _in_csv(risk: Risk) -> pl.DataFrame:
    rows = _in_one_table(risk)
    labels = (risk.bonds[column].extend_constant(None, len(rows) - len(risk.bonds)) for column in _LAST_IN_CSV)
    days = risk.market_risk.horizon_days if risk.market_risk else None
    return rows.with_columns(labels).with_columns(horizon_days=pl.lit(days))


def _in_one_table(risk: Risk) -> pl.DataFrame:
    """A row for each bond and each country, and the total. Market risk follows credit risk."""
    levels, market = (
        {"bond": risk.bonds.drop(_LAST_IN_CSV), "country": risk.countries, "total": risk.total},
        risk.market_risk,
    )
    parts = (part.select(pl.lit(level).alias("level"), pl.all()) for level, part in levels.items())
    rows = pl.concat(parts, how="diagonal").select(pl.lit(risk.date).alias("date"), pl.all())
    rows = rows.with_columns(measure=pl.lit(risk.measure), coverage=pl.when(level="total").then(risk.coverage))
    if market is None:
        return rows.with_columns(pl.lit(None).alias(column) for column in _MARKET_IN_CSV)
    sources = (
        risk.bonds.select("bond").join(market.bonds, on="bond", how="left", maintain_order="left"),
        risk.countries.select("country").join(market.countries, on="country", how="left", maintain_order="left"),
        pl.DataFrame({of_total: [getattr(market, of_total)] for *_, of_total in _MARKET_IN_CSV.values() if of_total}),
    )
    added = (
        source.select(pl.col(str(origins[k])).alias(column) for column, origins in _MARKET_IN_CSV.items() if origins[k])
        for k, source in enumerate(sources)
    )
    return rows.hstack(pl.concat(added, how="diagonal_relaxed").select(list(_MARKET_IN_CSV)))


def _covering(coverage: float) -> str:
    return "" if coverage > 1 - 1e-9 else f", on {percent(min(coverage, 0.999))} of the portfolio"


def _print_credit_risk(risk: Risk) -> None:
    print(f"Sovereign risk on {risk.date}: {percent(risk.sovereign_risk, 4)} a year{_covering(risk.coverage)}")
    (print_text if risk.market_risk else print)(measure_note(risk.measure, risk.reference))
    print(f"The holdings are of {risk.holdings_date}.")
    if risk.loss is not None:
        shocks = risk.countries.filter(pl.col("shock_bp") != 0)["country", "shock_bp"].rows()
        moves = ", ".join(f"{country} {bp:+g} bp" for country, bp in shocks) or "no move"
        amount = "" if risk.loss_amount is None else f" ({figure(risk.loss_amount, 2)})"
        after = percent(risk.shocked_sovereign_risk, 4)
        print_text(f"After {moves}: a loss of {percent(risk.loss, 2)}{amount}, and a risk of {after}")
    print_fitted("By bond", risk.bonds, _CREDIT_COLUMNS)
    total = risk.total.with_columns(country=pl.lit("total"))
    print_fitted("By country", pl.concat([risk.countries, total], how="diagonal"), _CREDIT_COLUMNS)


def _print_market_risk(risk: MarketRisk) -> None:
    amount = amounts(risk.capital)

    def loss(value: float | None) -> str:
        return "-" if value is None else f"{amount(value)} ({percent(value / risk.capital, 2)})"

    horizon = "one day" if risk.horizon_days == 1 else f"{risk.horizon_days} days"
    parts = {"rates": risk.from_rates} | ({"real yields": risk.from_real_yields} if risk.from_real_yields else {})
    parts |= {"spreads": risk.from_spreads, "currencies": risk.from_currencies}
    split = ", ".join(f"{part} {percent(value, 2)}" for part, value in parts.items())
    lines = {
        "Market value": amount(risk.market_value),
        "Duration; DV01": f"{figure(risk.duration, 2)}; {amount(risk.dv01)}",
        "Spread DV01": amount(risk.spread_dv01),
        "Volatility, a year": f"{percent(risk.volatility, 2)}: {split}",
        f"VaR, {horizon}, {100 * risk.var_level:g}%": loss(risk.var),
        f"Shortfall, {100 * risk.shortfall_level:g}%": loss(risk.expected_shortfall),
    }
    if risk.horizon_days > 1:
        lines["Horizon"] = f"VaR and shortfall are one day's times the root of {risk.horizon_days}"
    if risk.benchmark:
        lines["Tracking error"] = f"{percent(risk.tracking_error, 2)} against {risk.benchmark}"
        lines["Relative VaR"] = f"{percent(risk.relative_var, 0)} of the benchmark's"
    largest = risk.bonds.filter(measured="none").sort(pl.col("exposure").abs(), descending=True, nulls_last=False)
    lines |= basis_lines(risk.holdings_date, risk.stand_in_share, largest.to_dicts())
    print(f"Market risk on {risk.date}, in {risk.currency}{_covering(risk.coverage)}")
    for label, text in lines.items():
        print_text(f"  {label:<20} {text}")
    columns = (
        name("bond"),
        name("country"),
        Shown("measured", "measured", lambda how: how.replace("_", "-"), spare=1),
        Shown("clean_price", "price", decimals(2), spare=3),
        Shown("market_value", "value", amount, spare=2),
        Shown("weight", "weight"),
        Shown("exposure", "exposure", amount, spare=5),
        Shown("modified_duration", "duration", decimals(2), spare=4),
        Shown("dv01", "DV01", amount, spare=1),
        Shown("volatility_contribution", "volatility"),
        Shown("risk_share", "share"),
        Shown("shortfall_contribution", "shortfall", amount),
        Shown("active_weight", "active"),
        Shown("tracking_error_contribution", "tracking"),
    )
    # A book of plain bonds needs neither column.
    plain = ["measured"] * (risk.bonds["measured"] == "own").all()
    plain += ["exposure"] * risk.bonds["exposure"].equals(risk.bonds["market_value"])
    print_fitted("Market risk by bond", risk.bonds.drop(plain), columns)
    print_fitted("Market risk by country", risk.countries.drop(plain, strict=False), columns)
    by_tenor = risk.key_rates.group_by("tenor_years").agg(pl.col("dv01").sum()).sort("tenor_years")
    print_fitted("By key rate", by_tenor, (Shown("tenor_years", "years", "{:g}".format), Shown("dv01", "DV01", amount)))
    gains = (Shown("pnl", "gain", amount), Shown("pnl_share", "share"), Shown("coverage", "coverage"))
    if len(risk.stress):
        print_fitted("Stress", risk.stress, (name("scenario"), *gains))
