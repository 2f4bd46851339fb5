"""The results of `sov risk` and `sov trades` as the sheets of a workbook, under the names that their JSON has."""

from collections.abc import Iterator, Mapping

import polars as pl

from sov_pipeline.api.risk.assess import Risk
from sov_pipeline.api.trades.plan import Trades
from sov_pipeline.assets.default_risk import columns as defaults
from sov_pipeline.assets.market_risk.columns import CONTRIBUTIONS, KEY_RATES, MONEY, PORTFOLIOS, POSITIONS, STRESS
from sov_pipeline.assets.market_risk.horizons import HORIZONS
from sov_pipeline.assets.market_risk.limits import unit_of
from sov_pipeline.assets.risk import credit
from sov_pipeline.commands.workbook import BY_ROW, Sheet, in_currency, units_of

_TABLES = (credit.CONTRIBUTIONS, credit.PORTFOLIOS, HORIZONS, STRESS, KEY_RATES, CONTRIBUTIONS, POSITIONS, PORTFOLIOS)
_NOT_IN_TABLES = {
    "fraction": ("loss", "shocked_risk_share", "var_level", "shortfall_level", "turnover", "progress", "budget"),
    "fraction a year": ("shocked_sovereign_risk", "shocked_risk_contribution"),
    MONEY: ("loss_amount", "cash", "trade_value"),
    "the line's currency": ("trade_notional",),
    "probability": ("level",),
    "years": ("horizon_years",),
    "bp": ("shock_bp",),
    "per 100": ("price",),
    "ratio": ("relative_var",),
    "trading days": ("horizon_days",),
    "count": ("contracts", "held"),
}


def risk_sheets(risk: Risk) -> list[Sheet]:
    trades = [] if risk.trades is None else [Sheet.of_frame("trades", risk.trades, _units(risk))]
    sides = {"before": risk, "after": risk.after} if risk.after else {"value": risk}
    return [*_figures(sides), *trades, *_tables(sides)]


def trade_sheets(trades: Trades, holdings: pl.DataFrame) -> list[Sheet]:
    """`holdings` are those that result, in the columns that `sov risk` reads."""
    units, sides = _units(trades.before), {"before": trades.before, "after": trades.after}
    frames = {"contracts": trades.contracts, "bonds": trades.bonds, "countries": trades.countries}
    return [
        Sheet.of_figures("trades", units, value=trades.to_dict()),
        *(Sheet.of_frame(name, frame, units) for name, frame in frames.items() if frame is not None),
        Sheet.of_frame("holdings", holdings, {name: units[name] for name in ("notional", "price", "duration")}),
        *_figures(sides),
        *_tables(sides),
    ]


def _currency(risk: Risk) -> str:
    return risk.currency or "that of the file's sizes"


def _units(risk: Risk) -> dict[str, str]:
    units = units_of(_currency(risk), defaults.PORTFOLIOS, defaults.ISSUERS, *_TABLES)
    units |= {name: in_currency(unit, _currency(risk)) for unit, names in _NOT_IN_TABLES.items() for name in names}
    return units | {f"{name}_{when}": unit for name, unit in units.items() for when in ("before", "after")}


def _figures(sides: Mapping[str, Risk]) -> Iterator[Sheet]:
    """The single figures, with a column for each side: a sheet for each kind of risk."""
    units = _units(next(iter(sides.values())))
    plain = {side: risk.to_dict() for side, risk in sides.items()}
    summary = {
        side: {k: v for k, v in own.items() if k not in ("market_risk", "verdict")} for side, own in plain.items()
    }
    if verdict := plain.get("before", {}).get("verdict"):
        summary["after"]["verdict"] = verdict
    yield Sheet.of_figures("summary", units, **summary)
    for name in dict.fromkeys(name for risk in sides.values() for name in risk.parts):
        yield Sheet.of_figures(name, units, **{side: own.get(name) or {} for side, own in plain.items()})


def _tables(sides: Mapping[str, Risk]) -> Iterator[Sheet]:
    for side, risk in sides.items():
        prefix, units = f"{side} " * (len(sides) > 1), _units(risk)
        if risk.limits is not None:
            unit = pl.Series([in_currency(unit_of(measure), _currency(risk)) for measure in risk.limits["measure"]])
            by_row = dict.fromkeys(("value", "maximum", "minimum"), BY_ROW)
            yield Sheet.of_frame(f"{prefix}limits", risk.limits.with_columns(unit=unit), units | by_row)
        frames = {"bonds": risk.bonds, "countries": risk.countries}
        for kind, part in risk.parts.items():
            frames |= {f"{kind} {name}": rows for name, rows in vars(part).items() if isinstance(rows, pl.DataFrame)}
        yield from (Sheet.of_frame(prefix + name, rows, units) for name, rows in frames.items())
