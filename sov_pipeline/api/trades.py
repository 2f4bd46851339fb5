"""The orders that bring a portfolio to its risk budgets, or to a scheme's rule."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import polars as pl

from sov_pipeline.api.display import Displayed
from sov_pipeline.api.risk import Risk, risk_of
from sov_pipeline.api.risk_credit import CreditRisk, credit_risk
from sov_pipeline.api.risk_inputs import RiskInputs, RiskOptions
from sov_pipeline.api.risk_market import book_of
from sov_pipeline.api.trades_targets import Aim, aim_at_budgets, aim_at_scheme, target_weights
from sov_pipeline.api.trades_values import valued, with_sizes_scaled
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.models.bonds.scenarios import scenario_covariance
from sov_pipeline.models.bonds.trades import Orders, orders
from sov_pipeline.models.numerics.arrays import Floats, Ints, ratio
from sov_pipeline.store.published import Reader

Measure = Literal["credit", "market"]
_TOLERANCE = 0.005  # of a share of risk, before a note says that a budget is missed


class TradeOptions(TypedDict, total=False):
    budgets: Mapping[str, float] | None
    to: str | None
    measure: Measure | None
    max_turnover: float | None
    lot: float | None


@dataclass(frozen=True)
class Trades(Displayed):
    """Amounts are in the currency of market risk; for a file of weights, they are shares of the portfolio."""

    date: date
    simulated: bool
    measure: Measure
    turnover: float  # half of all that is bought and sold, over the portfolio's value
    progress: float  # the part of the way to the target that the cap on turnover allows
    cash: float  # what rounding to lots leaves over; negative if it must be paid in
    bonds: pl.DataFrame  # the orders
    countries: pl.DataFrame  # budgets, and weights and shares of risk before and after
    holdings: pl.DataFrame  # those that result, at the day's prices
    before: Risk
    after: Risk
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As the JSON has it."""
        names = ("date", "simulated", "measure", "turnover", "progress", "cash")
        return {name: getattr(self, name) for name in names} | {
            "bonds": self.bonds.to_dicts(),
            "countries": self.countries.to_dicts(),
            "before": self.before.to_dict(),
            "after": self.after.to_dict(),
            "notes": self.notes,
        }


def plan_trades(
    warehouse: Reader,
    holdings: pl.DataFrame,
    *,
    budgets: Mapping[str, float] | None = None,
    to: str | None = None,
    measure: Measure | None = None,
    max_turnover: float | None = None,
    lot: float | None = None,
    source: str = "the portfolio",
    notes: Sequence[str] = (),
    **options: Unpack[RiskOptions],
) -> Trades:
    """What `sov trades` shows. Give `budgets`, in percent or as fractions, or the scheme to go `to`."""
    _check_options(budgets, to, measure, max_turnover, lot)
    inputs = RiskInputs.of(warehouse, holdings, source, options)
    given = inputs.standing(holdings)
    before = risk_of(inputs, given, credit_risk(inputs, given), notes)
    bonds, value_notes = valued(inputs, given, before.market_risk)
    held = sorted(bonds.filter(pl.col("value") != 0)["country"].unique())
    aim = aim_at_scheme(inputs, to, held) if to else aim_at_budgets(inputs, budgets or {}, held)
    credit = credit_risk(inputs, bonds)
    measure = measure or _default_measure(inputs, aim, credit, before)
    traded = _tradable(inputs, aim, bonds, credit, before, measure)
    plan = _orders(inputs, aim, bonds, traded, credit, measure, max_turnover, lot)
    scale = np.ones(len(bonds))
    scale[traded.to_numpy()] = plan.scale
    result = with_sizes_scaled(bonds, scale)
    after = risk_of(inputs, result, credit_risk(inputs, result))
    by_bond = _by_bond(bonds, scale)
    by_country = _by_country(by_bond, aim, before, after, measure)
    own_notes = [*value_notes, *aim.notes, *_notes(inputs, aim, by_country, plan, measure)]
    if not traded.all():
        own_notes.append(f"Not traded, as they add nothing to {measure} risk: {listing(bonds.filter(~traded)['bond'])}")
    return Trades(
        date=inputs.day,
        simulated=before.simulated,
        measure=measure,
        turnover=float(np.abs(by_bond["trade_value"].to_numpy()).sum() / 2 / bonds["value"].to_numpy().sum()),
        progress=plan.progress,
        cash=-float(by_bond["trade_value"].to_numpy().sum()),
        bonds=by_bond,
        countries=by_country,
        holdings=result.filter(scale != 0).drop("value", "dated"),
        before=before,
        after=after,
        notes=[*before.notes, *own_notes],
    )


def _check_options(
    budgets: object, to: str | None, measure: str | None, max_turnover: float | None, lot: float | None
) -> None:
    if (budgets is None) == (to is None):
        raise UserError("the options", "trades need one target", "Give either --budgets DE=40,IT=60 or --to SCHEME")
    if measure not in (None, "credit", "market"):
        raise UserError("--measure", f"'{measure}' is no measure", "Give credit or market")
    if max_turnover is not None and not 0 <= max_turnover <= 1:
        raise UserError("--max-turnover", f"{max_turnover:g} is not a fraction from 0 to 1", "Write 0.1 for 10%")
    if lot is not None and not 0 < lot < math.inf:
        raise UserError("--lot", f"{lot:g} is not a positive amount", "Give a face amount, such as 1000")


def _default_measure(inputs: RiskInputs, aim: Aim, credit: CreditRisk, before: Risk) -> Measure:
    budgeted = {country for country, budget in aim.budgets.items() if budget}
    riskless = {*credit.unmeasured, inputs.settings.spreads.reference if aim.option == "--budgets" else None}
    return "market" if before.market_risk and budgeted & riskless else "credit"


def _tradable(
    inputs: RiskInputs, aim: Aim, bonds: pl.DataFrame, credit: CreditRisk, before: Risk, measure: Measure
) -> pl.Series:
    """The bonds that the rule applies to. Those that the measure can't see stay as they are."""
    held, country = bonds["value"] != 0, bonds["country"]
    if aim.scheme.method == "weight":
        return held
    if measure == "market":
        if before.market_risk is None or before.market_risk.volatility is None:
            cause = f"the market risk of {inputs.source} can't be measured on {inputs.day}"
            raise UserError("--measure", cause, "Give --measure credit; `sov risk` says what is lacking")
        seen = bonds["bond"].is_in(before.market_risk.bonds["bond"].implode())
    else:
        reference = inputs.settings.spreads.reference if aim.option == "--budgets" else None
        seen = ~country.is_in([*credit.unmeasured, *filter(None, [reference])])
    budgeted = {name for name, budget in aim.budgets.items() if budget}
    if unseen := sorted(budgeted - set(country.filter(seen & held))):
        other = "market" if measure == "credit" else "credit"
        cause = f"the bonds of {listing(unseen)} have no measured {measure} risk on {inputs.day}, so can meet no budget"
        raise UserError(aim.option, cause, f"Leave them out of the budgets, or give --measure {other} or a --proxy")
    return held & (seen | country.is_in([name for name, budget in aim.budgets.items() if not budget]))


def _orders(
    inputs: RiskInputs,
    aim: Aim,
    bonds: pl.DataFrame,
    traded: pl.Series,
    credit: CreditRisk,
    measure: Measure,
    max_turnover: float | None,
    lot: float | None,
) -> Orders:
    own = bonds.filter(traded)
    countries, value = sorted(own["country"].unique()), own["value"].to_numpy()
    issuer = np.searchsorted(countries, own["country"].to_numpy().astype(str))
    net, gross = (np.bincount(issuer, amounts).astype(float) for amounts in (value, np.abs(value)))
    short = [c for c, is_short in zip(countries, net <= 1e-9 * gross, strict=True) if is_short and aim.budgets.get(c)]
    if short or min(net.sum(), bonds["value"].to_numpy().sum()) <= 1e-9 * gross.sum():
        cause = f"the net position{f' in {listing(short)}' * bool(short)} isn't long, so no scaling gives it a budget"
        raise UserError(inputs.source, cause, "Close the short positions first, or give their issuers a budget of 0")
    if lot and own["notional"].null_count():
        raise UserError("--lot", f"{inputs.source} doesn't give each bond's notional", "Add them, or leave out --lot")
    if aim.scheme.method == "weight":
        covariance = np.eye(len(countries))
    else:
        gains = _market_gains(inputs, own, countries) if measure == "market" else _credit_gains(credit, traded, issuer)
        covariance = ratio(gains, np.outer(net, net), 0.0)
    target = target_weights(inputs, aim, countries, covariance / (np.abs(covariance).max() or 1), measure)
    most_sold = np.inf if max_turnover is None else max_turnover * bonds["value"].to_numpy().sum()
    return orders(value, issuer, target, most_sold, lot * np.abs(value / own["notional"].to_numpy()) if lot else None)


def _market_gains(inputs: RiskInputs, bonds: pl.DataFrame, countries: list[str]) -> Floats:
    """The covariance of the gains on each country's bonds."""
    book = book_of(inputs, bonds)
    issuer = np.searchsorted(countries, book.labels["country"].to_numpy().astype(str))
    return scenario_covariance(book.exposures, issuer, len(countries), inputs.market.moves)


def _credit_gains(credit: CreditRisk, traded: pl.Series, issuer: Ints) -> Floats:
    """The covariance of the credit returns of each traded country's bonds, times their weights."""
    own = credit.bonds.filter(traded)
    exposure = np.bincount(issuer, (own["weight"] * own["duration"]).to_numpy())
    kept = credit.countries["country"].is_in(own["country"].implode()).to_numpy()
    return np.asarray(credit.covariance[np.ix_(kept, kept)] * np.outer(exposure, exposure))


def _by_bond(bonds: pl.DataFrame, scale: Floats) -> pl.DataFrame:
    after = with_sizes_scaled(bonds, scale)
    return bonds.select(
        "bond",
        "country",
        "price",
        "notional",
        trade_notional=(after["notional"] - pl.col("notional")).round(6),
        notional_after=after["notional"],
        market_value="value",
        trade_value=after["value"] - pl.col("value"),
        market_value_after=after["value"],
    )


def _by_country(by_bond: pl.DataFrame, aim: Aim, before: Risk, after: Risk, measure: Measure) -> pl.DataFrame:
    def shares_of(risk: Risk, name: str) -> pl.DataFrame:
        rows = risk.market_risk.countries if measure == "market" and risk.market_risk else risk.countries
        return rows.select("country", pl.col("risk_share").alias(name))

    sums = by_bond.group_by("country").agg(pl.col("market_value", "trade_value", "market_value_after").sum())
    budget = pl.col("country").replace_strict(aim.budgets, default=0.0) / sum(aim.budgets.values())
    rows = sums.select(
        "country",
        budget=budget if aim.scheme.budgeted else pl.lit(None, pl.Float64),
        trade_value="trade_value",
        weight_before=pl.col("market_value") / pl.col("market_value").sum(),
        weight_after=pl.col("market_value_after") / pl.col("market_value_after").sum(),
    )
    for risk, name in ((before, "risk_share_before"), (after, "risk_share_after")):
        rows = rows.join(shares_of(risk, name), on="country", how="left")
    return rows.sort("country")


def _notes(inputs: RiskInputs, aim: Aim, by_country: pl.DataFrame, plan: Orders, measure: Measure) -> list[str]:
    notes, reference = [], inputs.settings.spreads.reference
    unlisted = by_country.filter(~pl.col("country").is_in(list(aim.budgets)), pl.col("trade_value") != 0)["country"]
    if len(unlisted):
        notes.append(f"Sold, as they have no budget: {listing(unlisted)}")
    if measure == "credit" and aim.scheme.method != "weight" and aim.budgets.get(reference or ""):
        notes.append(f"{reference} has no credit risk, so its budget is its weight, and the others share the risk")
    elif plan.progress == 1 and aim.scheme.method == "risk_budget":
        missed = by_country.filter((pl.col("risk_share_after") - pl.col("budget")).abs() > _TOLERANCE)["country"]
        if len(missed):
            notes.append(
                f"Whole lots, or the scheme's limits, keep {listing(missed)} over half a point from the budget"
            )
    return notes
