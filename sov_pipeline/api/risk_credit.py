"""The credit risk of a set of bonds on one day."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sov_pipeline.api.risk_inputs import RiskInputs
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, is_reference
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.assets.risk.positions import Positions, issuer_risk, positions, size_currencies
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.models.bonds.returns import shock_loss
from sov_pipeline.models.numerics.arrays import Floats, Ints, ModelError
from sov_pipeline.models.portfolio.bond_risk import bond_contributions

_SIZES = ("notional", "weight")
_PARTS = ("risk_contribution", "risk_share", "loss", "loss_amount", "shocked_risk_contribution", "shocked_risk_share")
_OLD_DURATIONS_DAYS = 183


@dataclass(frozen=True)
class CreditRisk:
    """A bond whose issuer can't be measured has null risk, and adds none to the sums."""

    bonds: pl.DataFrame
    countries: pl.DataFrame
    total: pl.DataFrame
    coverage: float
    unmeasured: list[str]
    covariance: Floats  # of the spreads' changes, in the order of `countries`
    notes: list[str]


def credit_risk(inputs: RiskInputs, bonds: pl.DataFrame) -> CreditRisk:
    countries, days = sorted(bonds["country"].unique()), inputs.days
    mixed = len(size_currencies(bonds)) > 1
    fx = inputs.read(raw.fx) if mixed else None
    held = positions(bonds, inputs.read(market.bond_yields, days), days, fx, inputs.settings.market_risk.currency)
    risk, proxied = _parameters(inputs, countries)
    _require_answerable(inputs, bonds, held)
    issuer = np.searchsorted(countries, bonds["country"].to_numpy().astype(str))
    weight, duration, measured = held.weight[0], held.duration[0], risk.measured[0]
    columns = {
        "weight": weight,
        "duration": duration,
        "spread_bp": 10_000 * risk.spread[0, issuer],
        "bond_volatility": duration * risk.volatility[0, issuer],
    } | _split(held, issuer, risk)
    if inputs.options["shocks_bp"]:
        columns |= _shocked(held, issuer, risk, _shocks(inputs, countries, risk))
    by_bond = bonds.select("bond", "country", "notional").hstack(pl.DataFrame(columns)).fill_nan(None)
    by_country, total = _summed(by_bond)
    if bonds["currency"].drop_nulls().n_unique() > 1:
        total = total.with_columns(notional=pl.lit(None, pl.Float64))
    gross = np.abs(weight)
    coverage = float(gross @ measured[issuer] / gross.sum()) if gross.any() else 0.0
    unmeasured = [country for country, known in zip(countries, measured, strict=True) if not known]
    notes = [*_notes(inputs, bonds, held), *proxied] if measured.any() else []
    return CreditRisk(by_bond, by_country, total, min(coverage, 1), unmeasured, risk.covariance()[0], notes)


def _parameters(inputs: RiskInputs, countries: list[str]) -> tuple[SpreadRisk, list[str]]:
    """Each country's own, or its proxy's if the options give one and it has none; and a note on each proxy."""

    def of(issuers: list[str]) -> SpreadRisk:
        distinct = sorted(set(issuers))
        risk = issuer_risk(inputs, distinct, inputs.days, distinct, inputs.settings)
        reference, at = is_reference(inputs.settings, distinct), [distinct.index(issuer) for issuer in issuers]
        risk.spread[:, reference] = risk.volatility[:, reference] = risk.beta[:, reference] = 0
        return SpreadRisk(
            risk.spread[:, at], risk.volatility[:, at], risk.beta[:, at], risk.correlation[:, at][..., at]
        )

    own, given = of(countries), inputs.options["proxies"] or {}
    proxies = {c: given[c] for c, known in zip(countries, own.measured[0], strict=True) if c in given and not known}
    notes = [f"{country}'s credit risk is measured as {proxy}'s" for country, proxy in proxies.items()]
    return (of([proxies.get(country, country) for country in countries]) if proxies else own), notes


def _require_answerable(inputs: RiskInputs, bonds: pl.DataFrame, held: Positions) -> None:
    if held.matured.any():
        cause = f"{listing(bonds['bond'].filter(held.matured[0]))} matured by {inputs.day}"
        raise UserError(inputs.source, cause, "Remove them, or give an earlier --date")
    if held.unconverted.any():
        cause = (
            f"its sizes are in several currencies ({listing(size_currencies(bonds))}), and the warehouse has no rate"
            f" for each in {inputs.settings.market_risk.currency} on {inputs.day}"
        )
        raise UserError(inputs.source, cause, "Add an `fx` feed, or give weights, or market values in one currency")


def _split(held: Positions, issuer: Ints, risk: SpreadRisk) -> dict[str, Floats]:
    unknown = np.where(risk.measured[0, issuer], 0, np.nan)
    try:
        parts = bond_contributions(held.weight[0], held.duration[0], issuer, risk.covariance()[0])
    except ModelError:  # the positions cancel, or none has a spread
        return {"marginal_risk": unknown + np.nan, "risk_contribution": unknown, "risk_share": unknown + np.nan}
    columns = {"marginal_risk": parts.marginal, "risk_contribution": parts.absolute, "risk_share": parts.share}
    return {name: values + unknown for name, values in columns.items()}


def _shocks(inputs: RiskInputs, countries: list[str], risk: SpreadRisk) -> Floats:
    """Each country's change of spread, as a fraction."""
    shocks, reference = inputs.options["shocks_bp"] or {}, inputs.settings.spreads.reference
    for country, bp in shocks.items():
        if country not in countries:
            cause = f"{inputs.source} holds no bond of {country}"
            raise UserError("--shock", cause, f"Shock one of: {listing(countries)}")
        if country == reference:
            raise UserError("--shock", f"{country} is the reference, and has no spread", "Shock another country")
        spread_bp = 10_000 * risk.spread[0, countries.index(country)]
        if not risk.measured[0, countries.index(country)]:
            cause = f"{country} has no measured spread on {inputs.day}"
            raise UserError("--shock", cause, "Move its yields with `yields_bp` in `[[scenarios]]` instead")
        if spread_bp + bp <= 0 and not reference:
            cause = f"{country}'s spread is {spread_bp:.0f} bp, and can't fall to zero or below"
            raise UserError("--shock", cause, "Give a smaller fall")
        if not -10_000 < bp < np.inf:
            raise UserError("--shock", f"no spread moves by {bp:g} bp", "Give a smaller change")
    return np.array([shocks.get(country, 0.0) / 10_000 for country in countries])


def _shocked(held: Positions, issuer: Ints, risk: SpreadRisk, change: Floats) -> dict[str, Floats]:
    moved = risk.spread + change
    shocked = replace(risk, spread=moved, volatility=risk.volatility * moved**risk.beta / risk.spread**risk.beta)
    loss, parts = held.weight[0] * shock_loss(held.duration[0], change[issuer]), _split(held, issuer, shocked)
    columns = {"shock_bp": 10_000 * change[issuer], "loss": loss, "loss_amount": loss * held.capital[0]}
    return columns | {f"shocked_{name}": parts[name] for name in ("risk_contribution", "risk_share")}


def _summed(by_bond: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows by country, and the total."""
    sums = [pl.when(pl.col(name).is_not_null().all()).then(pl.col(name).sum()) for name in _SIZES]
    sums += [pl.when(pl.col(name).is_not_null().any()).then(pl.col(name).sum()) for name in _PARTS if name in by_bond]
    mean = (pl.col("weight") * pl.col("duration")).sum() / pl.col("weight").sum()
    duration = pl.when(mean.abs() < 1e6).then(mean).alias("duration")
    shared = [pl.col(name).first() for name in ("spread_bp", "shock_bp") if name in by_bond]
    return by_bond.group_by("country").agg(*sums, duration, *shared).sort("country"), by_bond.select(*sums, duration)


def _notes(inputs: RiskInputs, bonds: pl.DataFrame, held: Positions) -> list[str]:
    at_par, reference = bonds["bond"].filter(held.at_par[0]), inputs.settings.spreads.reference
    notes = [f"{bond}: its issuer has no yield, so its duration is that at par" for bond in at_par]
    if (inputs.day - (dated := bonds["date"][0])).days > _OLD_DURATIONS_DAYS and bonds["duration"].is_not_null().any():
        notes.append(f"Credit risk uses the file's durations, of {dated}; a bond's duration shortens as it ages")
    if held.of_gross[0]:
        size = bonds["sized_by"][0].replace("_", " ")
        notes.append(f"The net {size} isn't positive, so weights are shares of the gross {size}")
    if reference in bonds["country"]:
        notes.append(f"{reference} is the reference: its bonds count in the weights, but add no credit risk")
    return notes
