"""The headline results, printed after a run. Each is for the latest day that has it."""

import json
from collections import Counter, defaultdict
from typing import Any

from sov_pipeline.commands.basis import basis_lines
from sov_pipeline.commands.output import SIMULATED, print_table, printable, say
from sov_pipeline.commands.restated import print_restated
from sov_pipeline.common.measures import measure_note
from sov_pipeline.common.numbers import figure, percent
from sov_pipeline.engine.health import health_of
from sov_pipeline.settings.market_risk import MarketRisk
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader, open_published

_WIDEST = 6  # portfolios side by side
_MOST_PORTFOLIOS = 12
_STATES = {"breached": "broken", "near": "near", "kept": "kept", "unchecked": "not checked"}
_MILD_VAR = """\
They are left there to teach something. Each says that the VaR of the paper on
bond-backed securities fails its backtest, here as on real yields. The forecast
to use is in sbbs.filtered_tail, and docs/sbbs.md compares the two."""


def print_summary(folder: Folder) -> None:
    """The user's own portfolios and limits, then the indices and tranches, then what to know about the data."""
    with open_published(folder) as warehouse:
        if warehouse.about()["simulated"]:
            print(SIMULATED)
        own = _own_portfolios(warehouse)
        for portfolio in own[:_MOST_PORTFOLIOS]:
            _market_risk(warehouse, portfolio)
            if not warehouse.has("market_risk.portfolios"):
                _default_risk(warehouse, portfolio)
        if len(own) > _MOST_PORTFOLIOS:
            print(f"\nThe tables have {len(own) - _MOST_PORTFOLIOS} more portfolios than are shown here.")
        _limits(warehouse)
        _indices_and_tranches(warehouse)
        print_restated(warehouse)
        for finding in warehouse.rows("FROM meta.findings WHERE topic = 'service' ORDER BY subject"):
            say(f"Warning: {finding['subject']}: {finding['message']}")
        _publication(warehouse, folder)
        warnings = warehouse.value("SELECT count(*) FROM meta.findings WHERE severity = 'warning'")
        print(
            f"Warnings: {len(health_of(warehouse).causes)} open (see `sov status`), {warnings:,} in all (see"
            " meta.findings)."
        )


def print_demo_summary(folder: Folder) -> None:
    """The demo's tables, and last, where they stay on the screen, its fund and why it has warnings."""
    with open_published(folder) as warehouse:
        _indices_and_tranches(warehouse)
        print_restated(warehouse)
        _publication(warehouse, folder)
        print(f"\n{SIMULATED}")
        _market_risk(warehouse, "sample_fund")
        _limits(warehouse)
        causes = health_of(warehouse).causes
    others = [cause for cause in causes if cause.table_name != "sbbs.backtests"]
    if len(others) < len(causes):
        print(f"\nOpen warnings on sbbs.backtests: {len(causes) - len(others)} (see `sov status`).\n{_MILD_VAR}")
    if others:
        print(
            f"\nOpen warnings on other tables: {len(others)} (see `sov status`).\n"
            "They show what the checks report: the simulated market has bad days, as real ones do."
        )


def _publication(warehouse: Reader, folder: Folder) -> None:
    about = warehouse.about()
    if folder.lag:
        say(f"Warning: {folder.lag}")
    print(f"\nPublished {folder.published}, with history from {about['history_start']} to {about['history_end']}.")


def _own_portfolios(warehouse: Reader) -> list[str]:
    if not warehouse.has("raw.holdings"):
        return []
    return [row["portfolio"] for row in warehouse.rows("SELECT DISTINCT portfolio FROM raw.holdings ORDER BY 1")]


def _market_risk(warehouse: Reader, portfolio: str) -> None:
    """What a portfolio is worth and could lose: in money, unless its file gives only weights."""
    if not warehouse.has("market_risk.portfolios") or not warehouse.has("market_risk.positions"):
        return
    latest = warehouse.rows("FROM market_risk.portfolios WHERE portfolio = ? ORDER BY date DESC LIMIT 1", [portfolio])
    if not latest or latest[0]["market_value"] is None:
        print(f"\n{printable(portfolio)}: it has no market risk to show. See `sov status`.")
        return
    row, about = latest[0], warehouse.about()
    options = MarketRisk.model_validate(json.loads(about["settings"]).get("market_risk", {}))
    capital, value = row["capital"], row["market_value"]
    in_money, decimals = value != 1, 0 if max(capital or 0, value) >= 1e6 else 2

    def gain(amount: float | None, share: float | None = None) -> str:
        if amount is None:
            return "not known yet: the history is too short" if capital else "not measured"
        text = percent(amount / capital if share is None else share, 2)
        return f"{figure(amount, decimals)} ({text})" if in_money else text

    lines = {"Market value": figure(row["market_value"], decimals)} if in_money else {}
    lines["Volatility, a year"] = percent(row["volatility"], 2)
    lines[f"VaR, one day, {100 * options.var_level:g}%"] = gain(row["var"])
    for worst in warehouse.rows(
        "FROM market_risk.stress WHERE portfolio = ? AND date = ? AND pnl IS NOT NULL ORDER BY pnl, scenario LIMIT 1",
        [portfolio, row["date"]],
    ):
        lines["Worst stress"] = (
            f"{gain(worst['pnl'], worst['pnl_share'])} in {worst['scenario']}{_covering(worst['coverage'])}"
        )
    unmeasured = warehouse.rows(
        """SELECT name, bond, weight FROM market_risk.positions WHERE portfolio = ? AND date = ? AND measured = 'none'
        ORDER BY abs(exposure) DESC NULLS FIRST, bond""",
        [portfolio, row["date"]],
    )
    lines |= basis_lines(row["holdings_date"], row["stand_in_share"], unmeasured)
    unit = f", in {options.currency}" if in_money else ""
    late = "" if row["date"] == about["history_end"] else ", its last day with a market risk"
    print(f"\n{printable(portfolio)} on {row['date']}{late}{unit}{_covering(row['coverage'])}")
    for label, text in lines.items():
        print(printable(f"  {label:<20} {text}"))


def _covering(coverage: float) -> str:
    return "" if coverage > 0.9995 else f", covering {percent(coverage)} of the portfolio"


def _default_risk(warehouse: Reader, portfolio: str) -> None:
    """Print the default risk of the last month end, as shares of the covered value."""
    query = """SELECT date, coverage, expected_loss / capital AS mean, expected_shortfall / capital AS tail
        FROM default_risk.portfolios WHERE portfolio = ? ORDER BY date DESC LIMIT 1"""
    for row in warehouse.rows(query, [portfolio]) if warehouse.has("default_risk.portfolios") else ():
        if row["tail"] is not None:
            partial = f", on {percent(min(row['coverage'], 0.999))} of it" if row["coverage"] < 1 - 1e-9 else ""
            print(f"\n{printable(portfolio)}: default risk on {row['date']}{partial}")
            print(f"  Expected loss {percent(row['mean'], 3)}; expected shortfall {percent(row['tail'], 2)}")


def _limits(warehouse: Reader) -> None:
    if not warehouse.has("market_risk.limits"):
        return
    day = warehouse.about()["history_end"]
    statuses = Counter(row["status"] for row in warehouse.rows("FROM market_risk.limits WHERE date = ?", [day]))
    counts = (f"{statuses[status]} {word}" for status, word in _STATES.items() if statuses[status])
    print(f"\nLimits on {day}: {', '.join(counts) or 'not built'}")
    for finding in warehouse.rows(
        "FROM meta.findings WHERE table_name = 'market_risk.limits' AND date = ? ORDER BY topic, subject", [day]
    ):
        print(printable(f"  {finding['subject']}: {finding['message']}"))


def _indices_and_tranches(warehouse: Reader) -> None:
    about = warehouse.about()
    if rows := _latest(warehouse, "risk.contributions", "portfolio", "risk_share"):
        own = _own_portfolios(warehouse)
        rows = [row for row in rows if row["name"] not in own[_MOST_PORTFOLIOS:]]
        rows.sort(key=lambda row: row["name"] not in own)
        totals = warehouse.rows("FROM risk.portfolios WHERE date = ?", [rows[0]["date"]])
        foot = {
            "sovereign risk": {row["portfolio"]: percent(row["sovereign_risk"], 2) for row in totals},
            "coverage": {row["portfolio"]: percent(row["coverage"], 0) for row in totals},
        }
        if partial := {
            row["portfolio"]: percent(row["risk_coverage"], 0) for row in totals if row["risk_coverage"] < 0.995
        }:
            foot["partial: risk covered"] = partial
        _by_country("Risk contributions, as shares of each portfolio's credit risk", rows, foot)
        print(measure_note(about["spread_source"], about["spread_reference"]))
    if rows := _latest(warehouse, "indices.weights", "scheme", "weight"):
        levels = warehouse.rows("FROM indices.levels WHERE date = ?", [rows[0]["date"]])
        _by_country("Index weights", rows, {"level": {row["scheme"]: figure(row["level"], 2) for row in levels}})
    _tranches(warehouse)


def _latest(warehouse: Reader, table: str, column: str, value: str) -> list[dict[str, Any]]:
    if not warehouse.has(table):
        return []
    return warehouse.rows(f"""SELECT date, country, {column} AS name, {value} AS value FROM {table}
        WHERE date = (SELECT max(date) FROM {table}) ORDER BY name, country""")


def _by_country(title: str, rows: list[dict[str, Any]], foot: dict[str, dict[str, str]]) -> None:
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for row in rows:
        cells[row["country"]][row["name"]] = percent(row["value"])
    names = list(dict.fromkeys(row["name"] for row in rows))
    for first in range(0, len(names), _WIDEST):
        shown = names[first : first + _WIDEST]
        lines = [
            [label, *(line.get(name, "-") for name in shown)] for label, line in (*sorted(cells.items()), *foot.items())
        ]
        print_table(["country", *shown], lines, f"{title}, {rows[0]['date']}")


def _tranches(warehouse: Reader) -> None:
    if not warehouse.has("sbbs.tranche_yields"):
        return
    rows = warehouse.rows("""SELECT * FROM sbbs.tranche_yields WHERE date = (SELECT max(date) FROM sbbs.tranche_yields)
        ORDER BY length(structure), structure, tranche <> 'senior', tranche = 'junior', tranche""")
    cells: dict[tuple[str, str], dict[float, str]] = defaultdict(dict)
    for row in rows:
        cells[row["structure"], row["tranche"]][row["tenor_years"]] = figure(row["yield_pct"], 2, "%")
    if tenors := sorted({row["tenor_years"] for row in rows}):
        lines = [[*key, *(line.get(tenor, "-") for tenor in tenors)] for key, line in cells.items()]
        print_table(
            ["structure", "tranche", *(f"{tenor:g} years" for tenor in tenors)],
            lines,
            f"Tranche yields, {rows[0]['date']}",
        )
