"""The orders that bring a portfolio to its risk budgets or to a scheme's rule, or that hedge it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
import polars as pl

from sov_pipeline.api.display import Displayed
from sov_pipeline.api.risk.assess import Risk, by_country_compared, require_risk, risk_of
from sov_pipeline.api.risk.benchmark import Benchmark, benchmark_of
from sov_pipeline.api.risk.inputs import RiskInputs, RiskOptions, one_portfolio
from sov_pipeline.api.risk.lines import CreditRisk, credit_risk
from sov_pipeline.api.risk.orders import traded as with_trades
from sov_pipeline.api.risk.orders import with_sizes_scaled
from sov_pipeline.api.trades.hedge import contract_codes, hedge_with
from sov_pipeline.api.trades.holdings import restated
from sov_pipeline.api.trades.targets import Aim, aim_at_budgets, aim_at_scheme, target_weights
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.futures import CONTRACTS
from sov_pipeline.common.instruments import BONDS, STATELESS
from sov_pipeline.models.bonds.scenarios import scenario_covariance
from sov_pipeline.models.bonds.trades import Orders, orders
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, ratio
from sov_pipeline.store.published import Reader
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.market import places

Measure = Literal["credit", "market"]
_OF_STANDING = ("dated", "priced_on", "held_until", "portfolio")  # columns that no file has
_TOLERANCE = 0.005  # of a share of risk, before a note says that a budget is missed


class TradeOptions(TypedDict, total=False):
    budgets: Mapping[str, float] | None
    to: str | None
    measure: Measure | None
    max_turnover: float | None
    lot: float | None
    hedge: str | Sequence[str] | None
    duration: float | None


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
    contracts: pl.DataFrame | None = None  # of a hedge: how many of each to buy, or if negative to sell

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, under the keys of `--format json`."""
        names = ("date", "simulated", "measure", "turnover", "progress", "cash")
        return {name: getattr(self, name) for name in names} | {
            "bonds": self.bonds.to_dicts(),
            "countries": self.countries.to_dicts(),
            "before": self.before.to_dict(),
            "after": self.after.to_dict(),
            "notes": self.notes,
            **({} if self.contracts is None else {"contracts": self.contracts.to_dicts()}),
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
    hedge: str | Sequence[str] | None = None,
    duration: float | None = None,
    source: str = "the portfolio",
    notes: Sequence[str] = (),
    **options: Unpack[RiskOptions],
) -> Trades:
    """What `sov trades` shows. Give `budgets`, in percent or as fractions; the scheme to go `to`; or a `hedge`."""
    _check_options([budgets, to, hedge], measure, max_turnover, lot)
    _check_hedge(hedge, duration, measure, max_turnover, lot)
    codes = None if hedge is None else contract_codes(hedge, duration)
    inputs = RiskInputs.of(warehouse, one_portfolio(holdings, source, "--set"), source, options)
    given, benchmark = inputs.standing(holdings), benchmark_of(inputs)
    book = inputs.valued(given)
    before, lines = risk_of(inputs, given, book, benchmark, notes), restated(given, book)
    if codes:
        return _hedged(inputs, lines, before, benchmark, codes, duration)
    require_risk(inputs, before)
    book = inputs.book(lines)
    credit, country = credit_risk(inputs, book), book.labels["country"]
    is_bond = (book.labels["instrument"].is_in(BONDS) & ~country.is_in(STATELESS)).to_numpy()
    holds = is_bond & (np.nan_to_num(book.worth.value) != 0)
    held = sorted(country.filter(holds).unique())
    aim = aim_at_scheme(inputs, to, held) if to else aim_at_budgets(inputs, budgets or {}, held)
    measure = measure or _default_measure(inputs, aim, credit, before)
    traded = holds & _is_subject(inputs, aim, book, holds, credit, before, measure)
    plan = _orders(inputs, aim, book, traded, credit, measure, max_turnover, lot)
    scale = np.ones(len(lines))
    scale[traded] = plan.scale
    result = with_sizes_scaled(lines, scale)
    after, by_bond = risk_of(inputs, result, inputs.valued(result), benchmark), _by_bond(book, lines, result, scale)
    by_country = _by_country(by_bond, aim, before, after, measure)
    own_notes = [*aim.notes, *_notes(inputs, aim, by_country, plan, measure)]
    for kept, why in (
        (holds & ~traded, f"their {measure} risk isn't measured"),
        (~is_bond, "they are no country's bonds"),
    ):
        if kept.any():
            titles = book.labels.filter(kept).select(pl.coalesce("name", "bond")).to_series()
            own_notes.append(f"Not traded, as {why}: {listing(titles.unique(maintain_order=True), 3)}")
    trade_value = by_bond["trade_value"].drop_nulls().to_numpy()
    return Trades(
        date=inputs.day,
        simulated=before.simulated,
        measure=measure,
        turnover=float(np.abs(trade_value).sum() / 2 / _value_of(book)),
        progress=plan.progress,
        cash=-float(trade_value.sum()),
        bonds=by_bond,
        countries=by_country,
        holdings=result.filter(scale != 0).drop(_OF_STANDING),
        before=before,
        after=after,
        notes=[*before.notes, *own_notes],
    )


def _hedged(
    inputs: RiskInputs,
    lines: pl.DataFrame,
    before: Risk,
    benchmark: Benchmark | None,
    codes: list[str],
    duration: float | None,
) -> Trades:
    futures, contracts = hedge_with(inputs, lines, before.market_risk, codes, duration)
    result, orders = lines, futures.filter(pl.col("contracts") != 0)
    if len(orders):
        result = with_trades(inputs, lines, inputs.book(lines), orders, "--hedge").lines
    after = risk_of(inputs, result, inputs.valued(result), benchmark)
    size = pl.col("contract").replace_strict({code: float(CONTRACTS[code].size) for code in codes})
    by_bond = contracts.select(
        futures["bond"],
        "country",
        "price",
        notional=pl.col("held") * size,
        trade_notional=pl.col("contracts") * size,
        notional_after=pl.col("held_after") * size,
        **dict.fromkeys(("market_value", "trade_value", "market_value_after"), 0.0),
    )
    idle = [] if len(orders) else ["No whole number of these contracts does better than none"]
    return Trades(
        date=inputs.day,
        simulated=before.simulated,
        measure="market",
        turnover=0.0,
        progress=1.0,
        cash=0.0,
        bonds=by_bond,
        countries=by_country_compared(before, after),
        holdings=result.drop(_OF_STANDING),
        before=before,
        after=after,
        notes=list(dict.fromkeys([*before.notes, *after.notes, *idle])),
        contracts=contracts,
    )


def _value_of(book: Book) -> float:
    """What turnover and weights are shares of. In a file of weights, that is their sum."""
    return float(np.nansum(book.worth.value))


def _check_hedge(
    hedge: object, duration: float | None, measure: str | None, max_turnover: float | None, lot: float | None
) -> None:
    if hedge is None and duration is not None:
        raise UserError("--duration", "it is the target of a hedge", "Name the contracts, as in --hedge FGBL")
    if hedge is not None and (measure == "credit" or max_turnover is not None or lot is not None):
        cause = "it trades whole contracts against market risk"
        raise UserError("--hedge", cause, "Leave out --measure, --max-turnover and --lot")


def _check_options(targets: list[object], measure: str | None, max_turnover: float | None, lot: float | None) -> None:
    if sum(target is not None for target in targets) != 1:
        remedy = "Give either --budgets DE=40,IT=60, --to SCHEME or --hedge FGBL,FBTP"
        raise UserError("the options", "trades need one target", remedy)
    if measure not in (None, "credit", "market"):
        raise UserError("--measure", f"'{measure}' is no measure", "Give credit or market")
    if max_turnover is not None and not 0 <= max_turnover <= 1:
        raise UserError("--max-turnover", f"{max_turnover:g} is not a fraction from 0 to 1", "Write 0.1 for 10%")
    if lot is not None and not 0 < lot < math.inf:
        raise UserError("--lot", f"{lot:g} is not a positive amount", "Give a face amount, such as 1000")


def _default_measure(inputs: RiskInputs, aim: Aim, credit: CreditRisk, before: Risk) -> Measure:
    if aim.scheme.measure == "shortfall":
        cause = "the scheme's budgets are on the shortfall, and trades are planned on a volatility"
        raise UserError("--to", cause, "Give --measure market to meet the same budgets on that")
    if aim.scheme.measure == "market":
        return "market"
    budgeted = {country for country, budget in aim.budgets.items() if budget}
    riskless = {*credit.unmeasured, inputs.settings.spreads.reference if aim.option == "--budgets" else None}
    return "market" if before.market_risk and budgeted & riskless else "credit"


def _is_subject(
    inputs: RiskInputs, aim: Aim, book: Book, holds: Mask, credit: CreditRisk, before: Risk, measure: Measure
) -> Mask:
    """The lines that the rule applies to. Those that the measure can't see stay as they are, unless they are sold."""
    country = book.labels["country"]
    if aim.scheme.method == "weight":
        return holds
    if measure == "market":
        if before.market_risk is None or before.market_risk.volatility is None:
            cause = f"the market risk of {inputs.source} can't be measured on {inputs.day}"
            raise UserError("--measure", cause, "Give --measure credit; `sov risk` says what is lacking")
        seen = book.measured
    else:
        reference = inputs.settings.spreads.reference if aim.option == "--budgets" else None
        seen = (credit.bonds["risk_contribution"].is_not_null() & country.ne_missing(reference)).to_numpy()
    budgeted = {name for name, budget in aim.budgets.items() if budget}
    if unseen := sorted(budgeted - set(country.filter(seen & holds))):
        other = "market" if measure == "credit" else "credit"
        cause = f"the bonds of {listing(unseen)} have no measured {measure} risk on {inputs.day}, so can meet no budget"
        raise UserError(aim.option, cause, f"Leave them out of the budgets, or give --measure {other} or a --proxy")
    return np.asarray(seen | country.is_in([name for name, budget in aim.budgets.items() if not budget]).to_numpy())


def _orders(
    inputs: RiskInputs,
    aim: Aim,
    book: Book,
    traded: Mask,
    credit: CreditRisk,
    measure: Measure,
    max_turnover: float | None,
    lot: float | None,
) -> Orders:
    countries, value = sorted(book.labels["country"].filter(traded).unique()), book.worth.value[traded]
    place, notional = places(book.labels["country"], countries), book.labels["notional"].to_numpy()[traded]
    net, gross = (np.bincount(place[traded], amounts).astype(float) for amounts in (value, np.abs(value)))
    short = [c for c, is_short in zip(countries, net <= 1e-9 * gross, strict=True) if is_short and aim.budgets.get(c)]
    if short or min(net.sum(), _value_of(book)) <= 1e-9 * gross.sum():
        cause = f"the net position{f' in {listing(short)}' * bool(short)} isn't long, so no scaling gives it a budget"
        raise UserError(inputs.source, cause, "Close the short positions first, or give their issuers a budget of 0")
    if lot and np.isnan(notional).any():
        raise UserError("--lot", f"{inputs.source} doesn't give each bond's notional", "Add them, or leave out --lot")
    count = len(countries)
    covariance = np.diag(np.r_[np.ones(count), np.zeros(count + 1)])
    if aim.scheme.method != "weight":
        group = np.where(traded, place, np.where(place < 0, 2 * count, count + place))
        gains = (
            _market_gains(book, group, 2 * count + 1)
            if measure == "market"
            else _credit_gains(credit, group, 2 * count + 1)
        )
        unit = np.r_[net, np.full(count + 1, net.sum())]
        covariance = ratio(gains, np.outer(unit, unit), 0.0)
    target = target_weights(inputs, aim, countries, covariance / (np.abs(covariance).max() or 1), measure)
    most_sold = np.inf if max_turnover is None else max_turnover * _value_of(book)
    return orders(value, place[traded], target, most_sold, lot * np.abs(value / notional) if lot else None)


def _market_gains(book: Book, group: Ints, groups: int) -> Floats:
    """The covariance of the gains on each group of lines."""
    of_leg = group[book.sensitivities.position[book.measured_legs]]
    return scenario_covariance(book.exposures, of_leg, groups, book.market.moves)


def _credit_gains(credit: CreditRisk, group: Ints, groups: int) -> Floats:
    """The covariance of what each group of lines makes from spreads, as shares of the portfolio."""
    exposures = np.zeros((groups, len(credit.countries)))
    np.add.at(
        exposures, (group, places(credit.bonds["country"], credit.countries["country"].to_list())), credit.exposures
    )
    return np.asarray(exposures @ credit.covariance @ exposures.T)


def _by_bond(book: Book, lines: pl.DataFrame, after: pl.DataFrame, scale: Floats) -> pl.DataFrame:
    value = book.worth.value
    return lines.select(
        "bond",
        "country",
        "price",
        "notional",
        trade_notional=(after["notional"] - pl.col("notional")).round(6),
        notional_after=after["notional"],
        market_value=value,
        trade_value=value * scale - value,
        market_value_after=value * scale,
    ).fill_nan(None)


def _by_country(by_bond: pl.DataFrame, aim: Aim, before: Risk, after: Risk, measure: Measure) -> pl.DataFrame:
    def shares_of(risk: Risk, name: str) -> pl.DataFrame:
        rows = risk.market_risk.countries if measure == "market" and risk.market_risk else risk.countries
        return rows.select("country", pl.col("risk_share").alias(name))

    sums = by_bond.group_by("country").agg(pl.col("market_value", "trade_value", "market_value_after").sum())
    budget = pl.col("country").replace_strict(aim.budgets, default=0.0) / sum(aim.budgets.values())
    rows = sums.select(
        "country",
        budget=pl.when(aim.scheme.budgeted & ~pl.col("country").is_in(STATELESS)).then(budget),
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
        budgeted, share = by_country.filter(pl.col("budget") > 0), pl.col("risk_share_after")
        if len(missed := budgeted.filter((share / share.sum() - pl.col("budget")).abs() > _TOLERANCE)["country"]):
            notes.append(
                f"Whole lots, or the scheme's limits, keep {listing(missed)} over half a point from the budget"
            )
        if abs(rest := 1 - budgeted.select(share.sum()).item()) > _TOLERANCE:
            notes.append(f"The lines with no budget bring {rest:.1%} of the risk, and the budgets share out the rest")
    return notes
