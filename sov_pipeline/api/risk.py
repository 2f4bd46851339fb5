"""The risk of a set of bonds, by whichever of the two measures the warehouse can support."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Unpack

import polars as pl

from sov_pipeline.api.display import Displayed
from sov_pipeline.api.risk_credit import CreditRisk, credit_risk
from sov_pipeline.api.risk_inputs import RiskInputs, RiskOptions
from sov_pipeline.api.risk_market import MarketRisk, issuers_with_curves, market_risk
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.store.published import Reader


@dataclass(frozen=True)
class Risk(Displayed):
    """Credit risk, with market risk in `market_risk`. A figure that can't be measured is None."""

    date: date
    simulated: bool
    measure: str  # the spreads that credit risk is measured from: "cds" or "yields"
    reference: str | None  # the country that yield spreads are over
    sized_by: str  # the column that gives the weights of credit risk
    sovereign_risk: float | None  # a fraction a year
    coverage: float  # the share of the portfolio whose credit risk is measured
    loss: float | None  # this and the next two: after the shocks, if any
    loss_amount: float | None
    shocked_sovereign_risk: float | None
    bonds: pl.DataFrame
    countries: pl.DataFrame
    total: pl.DataFrame
    market_risk: MarketRisk | None
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As the JSON has it."""
        names = ["date", "simulated", "measure", "sovereign_risk"]
        names += ["loss", "loss_amount", "shocked_sovereign_risk"] if "loss" in self.bonds else []
        return {name: getattr(self, name) for name in names} | {
            "bonds": self.bonds.to_dicts(),
            "countries": self.countries.to_dicts(),
            "coverage": self.coverage,
            "sized_by": self.sized_by,
            "market_risk": self.market_risk and self.market_risk.to_dict(),
            "notes": self.notes,
        }


def assess_risk(
    warehouse: Reader,
    holdings: pl.DataFrame,
    *,
    source: str = "the portfolio",
    notes: Sequence[str] = (),
    **options: Unpack[RiskOptions],
) -> Risk:
    """What `sov risk` shows. `holdings` and `notes` are the reader's, and errors call the holdings `source`."""
    inputs = RiskInputs.of(warehouse, holdings, source, options)
    bonds = inputs.standing(holdings)
    return risk_of(inputs, bonds, credit_risk(inputs, bonds), notes)


def risk_of(inputs: RiskInputs, bonds: pl.DataFrame, credit: CreditRisk, notes: Sequence[str] = ()) -> Risk:
    _require_covered(inputs, credit.unmeasured)
    market, market_notes = market_risk(inputs, bonds)
    total = credit.total.row(0, named=True)
    if market is None and total["risk_contribution"] is None:
        raise UserError(
            inputs.source, "; ".join(market_notes) or "it holds nothing", "No risk can be measured as it is"
        )
    if not (total["risk_contribution"] or (market and market.volatility != 0)):
        cause = "the positions cancel, or are all the reference country's, so there is no risk to split"
        raise UserError(inputs.source, cause, "Check their signs and sizes")
    spreads = inputs.settings.spreads
    return Risk(
        date=inputs.day,
        simulated=inputs.warehouse.about()["simulated"],
        measure=spreads.source,
        reference=spreads.reference,
        sized_by=bonds["sized_by"][0],
        sovereign_risk=total["risk_contribution"],
        coverage=credit.coverage,
        loss=total.get("loss"),
        loss_amount=total.get("loss_amount"),
        shocked_sovereign_risk=total.get("shocked_risk_contribution"),
        bonds=credit.bonds,
        countries=credit.countries,
        total=credit.total,
        market_risk=market,
        notes=[*notes, *credit.notes, *_credit_gaps(inputs, credit), *market_notes],
    )


def _require_covered(inputs: RiskInputs, without_credit: list[str]) -> None:
    """A total that left an issuer out of both measures would look right and be wrong."""
    if missing := sorted(set(without_credit) - set(issuers_with_curves(inputs, without_credit))):
        cause = f"the risk of {listing(missing)} can't be measured on {inputs.day}, for want of enough recent quotes"
        remedy = (
            f"Measure it as a country that has them, with --proxy {missing[0]}=COUNTRY; or give another --date, add"
            " quotes to the feeds, or remove those bonds"
        )
        raise UserError(inputs.source, cause, remedy)


def _credit_gaps(inputs: RiskInputs, credit: CreditRisk) -> list[str]:
    if not credit.unmeasured:
        return []
    spreads = "CDS quotes" if inputs.settings.spreads.source == "cds" else "yield spreads"
    return [f"Credit risk leaves out {listing(credit.unmeasured)}, for want of enough recent {spreads}"]
