"""The risk of a set of bonds, from the published parameters."""

import json
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, is_reference
from sov_pipeline.assets.inputs import market
from sov_pipeline.assets.risk.positions import Positions, issuer_risk, positions
from sov_pipeline.common.calendar import Days, as_date
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.models.bonds.returns import shock_loss
from sov_pipeline.models.numerics.arrays import Floats, ModelError
from sov_pipeline.models.portfolio.bond_risk import bond_contributions
from sov_pipeline.settings import Settings
from sov_pipeline.settings.sections import Spreads
from sov_pipeline.store.published import Reader
from sov_pipeline.store.rows import empty

_ADDITIVE = (
    "notional",
    "weight",
    "risk_contribution",
    "risk_share",
    "loss",
    "loss_amount",
    "shocked_risk_contribution",
    "shocked_risk_share",
)


@dataclass(frozen=True)
class Risk:
    date: date
    simulated: bool
    spreads: Spreads
    bonds: pl.DataFrame
    countries: pl.DataFrame
    total: pl.DataFrame
    notes: list[str]


def assess_risk(
    warehouse: Reader, holdings: pl.DataFrame, source: str, day: date | None, shocks: dict[str, float]
) -> Risk:
    about = warehouse.about()
    settings = Settings.model_validate(json.loads(about["settings"]))
    day = _choose_day(warehouse, day and settings.steps.on_or_before(day))
    bonds, days = _holdings_on(holdings, day, source), np.array([day], dtype="datetime64[D]")

    def read(table: Recipe, since: Days | None) -> pl.DataFrame:
        first = None if since is None else as_date(since[0])
        rows = warehouse.read(table.table, first, day) if warehouse.has(table.name) else empty(table.table)
        return rows.with_columns(measure=pl.lit(about["spread_source"]))  # format 1 lacks the column

    countries = sorted(bonds["country"].unique())
    risk = issuer_risk(read, countries, days, countries, settings)
    reference = is_reference(settings, countries)
    risk.spread[:, reference] = risk.volatility[:, reference] = risk.beta[:, reference] = 0
    held = positions(bonds, read(market.bond_yields, days), days)
    _require_answerable(source, day, bonds, held, countries, risk, shocks, settings.spreads.reference)
    by_bond = _by_bond(source, bonds, held, countries, risk, shocks)
    notes = [
        f"{bond}: its issuer has no yield, so its duration is that at par"
        for bond in bonds["bond"].filter(held.at_par[0])
    ]
    notes += (
        ["The net notional isn't positive, so weights are shares of the gross notional"] if held.of_gross[0] else []
    )
    over = settings.spreads.reference
    notes += [f"{over} is the reference: its bonds count in the weights, but add no risk"] * int(reference.any())
    return Risk(day, about["simulated"], settings.spreads, by_bond, *_summed(by_bond), notes)


def _choose_day(warehouse: Reader, day: date | None) -> date:
    table = dynamics.spread_dynamics.name
    span = (
        warehouse.rows(
            f"""SELECT min(date) AS first, max(date) AS last FROM {table}
        WHERE date <= (SELECT current_through FROM meta.tables WHERE name = 'calibrated.spread_correlations')"""
        )[0]
        if warehouse.has(table)
        else {}
    )
    if not span.get("last"):
        raise UserError(
            table,
            "the warehouse has no measured risk",
            'Add a `cds` feed or `[spreads] source = "yields"`, with enough history, and `sov run`',
        )
    day = day or span["last"]
    if not span["first"] <= day <= span["last"]:
        raise UserError("--date", f"no risk is measured on {day}", f"Give a day from {span['first']} to {span['last']}")
    return day


def _holdings_on(holdings: pl.DataFrame, day: date, source: str) -> pl.DataFrame:
    known = holdings.filter((pl.col("date") <= day).fill_null(True))
    if known.is_empty():
        raise UserError(
            source, f"all its holdings are dated after {day}", "Give a later --date, or remove its date column"
        )
    return known.filter(pl.col("date").eq_missing(pl.col("date").max()))


def _require_answerable(
    source: str,
    day: date,
    bonds: pl.DataFrame,
    held: Positions,
    countries: list[str],
    risk: SpreadRisk,
    shocks: dict[str, float],
    reference: str | None,
) -> None:
    """A total that left bonds out would look right and be wrong, so they are refused."""
    if held.matured.any():
        raise UserError(
            source,
            f"{listing(bonds['bond'].filter(held.matured[0]))} matured by {day}",
            "Remove them, or give an earlier --date",
        )
    if not risk.measured.all():
        missing = listing(np.array(countries)[~risk.measured[0]])
        cause = f"the risk of {missing} can't be measured on {day}, for want of enough recent quotes"
        raise UserError(source, cause, "Give another --date, add quotes to the feeds, or remove those bonds")
    for country, change in shocks.items():
        if country not in countries:
            raise UserError("--shock", f"{source} holds no bond of {country}", f"Shock one of: {listing(countries)}")
        if country == reference:
            raise UserError("--shock", f"{country} is the reference, and has no spread", "Shock another country")
        if (spread := risk.spread[0, countries.index(country)]) + change <= 0 and not reference:
            raise UserError(
                "--shock",
                f"{country}'s spread is {10_000 * spread:.0f} bp, and can't fall to zero or below",
                "Give a smaller fall",
            )


def _by_bond(
    source: str, bonds: pl.DataFrame, held: Positions, countries: list[str], risk: SpreadRisk, shocks: dict[str, float]
) -> pl.DataFrame:
    issuer = np.searchsorted(countries, bonds["country"].to_numpy().astype(str))
    weight, duration = held.weight[0], held.duration[0]

    def split(risk: SpreadRisk) -> dict[str, Floats]:
        try:
            parts = bond_contributions(weight, duration, issuer, risk.covariance()[0])
        except ModelError:
            raise UserError(
                source,
                "the positions cancel, or are all the reference country's, so there is no risk to split",
                "Check their signs and sizes",
            ) from None
        return {"marginal_risk": parts.marginal, "risk_contribution": parts.absolute, "risk_share": parts.share}

    spread = risk.spread[0, issuer]
    columns = {
        "weight": weight,
        "duration": duration,
        "spread_bp": 10_000 * spread,
        "bond_volatility": duration * risk.volatility[0, issuer],
    }
    columns |= split(risk)
    if shocks:
        change = np.array([shocks.get(country, 0.0) for country in countries])
        moved = risk.spread + change
        shocked = replace(risk, spread=moved, volatility=risk.volatility * moved**risk.beta / risk.spread**risk.beta)
        loss = weight * shock_loss(duration, change[issuer])
        columns |= {"shock_bp": 10_000 * change[issuer], "loss": loss, "loss_amount": loss * held.capital[0]}
        columns |= {f"shocked_{name}": values for name, values in split(shocked).items() if name != "marginal_risk"}
    return bonds.select("bond", "country", "notional").hstack(pl.DataFrame(columns)).fill_nan(None)


def _summed(by_bond: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    sums = [
        pl.when(pl.col(name).is_not_null().all()).then(pl.col(name).sum())
        for name in _ADDITIVE
        if name in by_bond.columns
    ]
    duration = ((pl.col("weight") * pl.col("duration")).sum() / pl.col("weight").sum()).alias("duration")
    shared = [pl.col(name).first() for name in ("spread_bp", "shock_bp") if name in by_bond.columns]
    finite = pl.when(pl.col("duration").abs() < 1e6).then("duration")
    by_country = by_bond.group_by("country").agg(*sums, duration, *shared).sort("country").with_columns(finite)
    total = by_bond.select(*sums, duration).with_columns(finite)
    return by_country, total
