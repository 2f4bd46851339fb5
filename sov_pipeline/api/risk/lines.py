"""A portfolio's credit risk split among its lines, and what shocks to spreads would do to it."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, is_reference
from sov_pipeline.assets.risk import credit
from sov_pipeline.assets.risk.coverage import risk_coverage
from sov_pipeline.assets.risk.portfolios import Portfolio, portfolio_of
from sov_pipeline.assets.risk.spreads import IssuerRisks
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.instruments import STATELESS
from sov_pipeline.models.bonds.returns import shock_loss
from sov_pipeline.models.numerics.arrays import Floats, Ints, ModelError, ratio
from sov_pipeline.models.portfolio.risk import risk_contributions
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.credit import credit_exposures, is_riskless, spread_exposures
from sov_pipeline.valuation.market import places

_SIZES = ("notional", "weight")
_PARTS = ("risk_contribution", "risk_share", "loss", "loss_amount", "shocked_risk_contribution", "shocked_risk_share")


@dataclass(frozen=True)
class CreditRisk:
    """A line whose risk can't be measured has null risk, and adds none to the sums."""

    bonds: pl.DataFrame
    countries: pl.DataFrame
    total: pl.DataFrame
    coverage: float  # the reference of yield spreads counts as covered
    unmeasured: list[str]  # countries
    exposures: Floats  # by line; 0 where it isn't measured
    covariance: Floats  # of the spreads' changes, in the order of `countries`
    notes: list[str]
    portfolio: Portfolio

    def tables(self, inputs: RiskInputs) -> dict[str, pl.DataFrame]:
        """What limits read of the day's row of `risk.portfolios`."""
        covered = risk_coverage(inputs, self.portfolio, credit.contributions)
        figures = {"date": inputs.days, "sovereign_risk": self.portfolio.sovereign_risk, "risk_coverage": covered}
        return {
            credit.portfolios.name: pl.DataFrame(figures).fill_nan(None).with_columns(portfolio=pl.lit(inputs.name))
        }


def credit_risk(inputs: RiskInputs, book: Book) -> CreditRisk:
    """`book` has the day alone."""
    settings, countries = inputs.settings, sorted(book.labels["country"].unique())
    held = credit_exposures(book, countries, book.day[:1])[book.name]
    risks = inputs.remembered("risks", lambda: IssuerRisks(inputs, settings))
    portfolio = portfolio_of(book.name, held, risks, inputs.days)
    lacking = {country for country, missing in zip(countries, portfolio.missing(settings)[0], strict=True) if missing}
    if proxies := {issuer: proxy for issuer, proxy in (inputs.options["proxies"] or {}).items() if issuer in lacking}:
        portfolio = portfolio_of(book.name, held, risks, inputs.days, proxies)
    reference = is_reference(settings, [proxies.get(country, country) for country in countries])
    spread, volatility, beta = (np.where(reference, 0, part) for part in _parameters(portfolio.risk))
    risk, issuer = (
        SpreadRisk(spread, volatility, beta, portfolio.risk.correlation),
        places(book.labels["country"], countries),
    )
    exposure = spread_exposures(book)
    duration = ratio(exposure, book.as_weight(book.worth.exposure))
    known = np.where(risk.measured[0, issuer] | (is_riskless(book) & risk.measured.any()), exposure, np.nan)
    columns = {
        "weight": book.weight,
        "duration": duration,
        "spread_bp": 10_000 * risk.spread[0, issuer],
        "bond_volatility": duration * risk.volatility[0, issuer],
    } | _split(known, duration, issuer, risk)
    if inputs.options["shocks_bp"]:
        columns |= _shocked(book, known, duration, issuer, risk, _shocks(inputs, countries, risk))
    by_line = book.labels.select("bond", "country", "notional").hstack(pl.DataFrame(columns)).fill_nan(None)
    by_country, total = _summed(by_line, book.labels["currency"], exposure)
    unmeasured = [
        c for c, measured in zip(countries, risk.measured[0], strict=True) if not measured and c not in STATELESS
    ]
    coverage = float(portfolio.share_of(risk.measured)[0]) if risk.measured.any() else 0.0
    notes = [f"{country}'s credit risk is measured as {proxy}'s" for country, proxy in proxies.items()]
    if portfolio.carried.any():
        lapsed = listing(np.array(countries)[portfolio.carried[0]])
        notes.append(f"With no recent quotes, these count at their last spread, volatility and correlations: {lapsed}")
    if settings.spreads.reference in countries:
        notes.append(
            f"{settings.spreads.reference} is the reference: its bonds count in the weights, but add no credit risk"
        )
    by_line = by_line.hstack(book.labels["name", "instrument"])
    return CreditRisk(
        by_line, by_country, total, coverage, unmeasured, np.nan_to_num(known), risk.covariance()[0], notes, portfolio
    )


def _parameters(risk: SpreadRisk) -> tuple[Floats, Floats, Floats]:
    return risk.spread, risk.volatility, risk.beta


def _split(exposure: Floats, duration: Floats, issuer: Ints, risk: SpreadRisk) -> dict[str, Floats]:
    """Each line's marginal risk, contribution and share of risk; NaN where its `exposure` is NaN."""
    try:
        whole = risk_contributions(np.bincount(issuer, np.nan_to_num(exposure)), risk.covariance()[0])
    except ModelError:  # the positions cancel, or none has a spread
        nothing = np.full(len(exposure), np.nan)
        return {"marginal_risk": nothing, "risk_contribution": 0 * np.abs(exposure), "risk_share": nothing}
    part = exposure * whole.marginal[issuer]
    marginal = np.where(np.isnan(part), np.nan, duration * whole.marginal[issuer])
    return {"marginal_risk": marginal, "risk_contribution": part, "risk_share": part / whole.volatility}


def _shocks(inputs: RiskInputs, countries: list[str], risk: SpreadRisk) -> Floats:
    """Each country's change of spread, as a fraction."""
    shocks, reference = inputs.options["shocks_bp"] or {}, inputs.settings.spreads.reference
    for country, bp in shocks.items():
        if country not in countries and country in inputs.traded_countries:
            continue
        if country not in countries:
            cause = f"{inputs.source} holds no bond of {country}"
            raise UserError("--shock", cause, f"Shock one of: {listing(c for c in countries if c not in STATELESS)}")
        if country == reference:
            raise UserError("--shock", f"{country} is the reference, and has no spread", "Shock another country")
        spread_bp = 10_000 * risk.spread[0, countries.index(country)]
        if not risk.measured[0, countries.index(country)]:
            cause = f"{country} has no measured spread on {inputs.day}"
            raise UserError("--shock", cause, "Move its spread with `spreads_bp` in `[[scenarios]]` instead")
        if spread_bp + bp <= 0 and not reference:
            cause = f"{country}'s spread is {spread_bp:.0f} bp, and can't fall to zero or below"
            raise UserError("--shock", cause, "Give a smaller fall")
        if not -10_000 < bp < np.inf:
            raise UserError("--shock", f"no spread moves by {bp:g} bp", "Give a smaller change")
    return np.array([shocks.get(country, 0.0) / 10_000 for country in countries])


def _shocked(
    book: Book, exposure: Floats, duration: Floats, issuer: Ints, risk: SpreadRisk, change: Floats
) -> dict[str, Floats]:
    moved = risk.spread + change
    shocked = replace(risk, spread=moved, volatility=risk.volatility * moved**risk.beta / risk.spread**risk.beta)
    share_lost = np.where(change[issuer] == 0, 0, shock_loss(duration, change[issuer]))
    loss, parts = book.as_weight(book.worth.exposure) * share_lost, _split(exposure, duration, issuer, shocked)
    amount = np.where(book.of_weights[book.day], np.nan, loss * book.whole[book.day])
    columns = {"shock_bp": 10_000 * change[issuer], "loss": loss, "loss_amount": amount}
    return columns | {f"shocked_{name}": parts[name] for name in ("risk_contribution", "risk_share")}


def _summed(by_line: pl.DataFrame, currency: pl.Series, exposure: Floats) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows by country, and the total. Notionals in different currencies aren't added."""
    rows = by_line.with_columns(currency, exposure=pl.Series(exposure, nan_to_null=True))
    addable = {"notional": pl.col("currency").n_unique() == 1, "weight": pl.lit(True)}
    sums = [pl.when(pl.col(name).is_not_null().all() & addable[name]).then(pl.col(name).sum()) for name in _SIZES]
    sums += [pl.when(pl.col(name).is_not_null().any()).then(pl.col(name).sum()) for name in _PARTS if name in by_line]
    mean = pl.col("exposure").sum() / pl.col("weight").sum()
    duration = pl.when(mean.abs() < 1e6).then(mean).alias("duration")
    shared = [pl.col(name).first() for name in ("spread_bp", "shock_bp") if name in by_line]
    return rows.group_by("country").agg(*sums, duration, *shared).sort("country"), rows.select(*sums, duration)
