"""The risk of a file of holdings, by whichever of the two measures the warehouse can support."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import polars as pl

from sov_pipeline.api.display import Displayed
from sov_pipeline.api.risk.inputs import RiskInputs, RiskOptions
from sov_pipeline.api.risk.lines import CreditRisk, credit_risk
from sov_pipeline.api.risk.market import MarketRisk, market_risk, notes_of_the_day
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.store.published import Reader
from sov_pipeline.valuation.book import Book

_OLD_DURATIONS_DAYS = 183


@dataclass(frozen=True)
class Risk(Displayed):
    """Credit risk, with market risk in `market_risk`. A figure that can't be measured is None."""

    date: datetime.date
    simulated: bool
    measure: str  # the spreads that credit risk is measured from: "cds", "bond_spreads" or "yields"
    reference: str | None  # the country that yield spreads are over
    sized_by: str  # the file's own sizes: "weight", "market_value" or "notional"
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
    holdings_date: datetime.date

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, under the keys of `--format json`."""
        names = ["date", "simulated", "measure", "sovereign_risk"]
        names += ["loss", "loss_amount", "shocked_sovereign_risk"] if "loss" in self.bonds else []
        return {name: getattr(self, name) for name in names} | {
            "bonds": self.bonds.to_dicts(),
            "countries": self.countries.to_dicts(),
            "coverage": self.coverage,
            "sized_by": self.sized_by,
            "market_risk": self.market_risk and self.market_risk.to_dict(),
            "notes": self.notes,
            "holdings_date": self.holdings_date,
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
    return risk_of(inputs, inputs.standing(holdings), notes)


def valued(inputs: RiskInputs, lines: pl.DataFrame) -> Book:
    """The lines on the day. Amounts that can't be added up would give weights that look right and are wrong."""
    book = inputs.book(lines)
    if not book.exists[-1]:
        cause = f"it holds nothing on {inputs.day}: its lines have matured, or have no size"
        raise UserError(inputs.source, cause, "Check it, or give an earlier --date")
    if (book.is_vague & ~np.isnan(book.worth.value + book.worth.exposure)).any():
        cause = (
            f"its sizes are in several currencies ({listing(sorted(book.labels['currency'].unique()))}), and the"
            f" warehouse has no rate for each in {inputs.settings.market_risk.currency} on {inputs.day}"
        )
        raise UserError(inputs.source, cause, "Add an `fx` feed, or give weights, or market values in one currency")
    return book


def risk_of(inputs: RiskInputs, lines: pl.DataFrame, notes: Sequence[str] = ()) -> Risk:
    book = valued(inputs, lines)
    credit, (market, market_notes) = credit_risk(inputs, book), market_risk(inputs, lines)
    total, gaps = credit.total.row(0, named=True), _credit_gaps(inputs, credit)
    if inputs.market_lacks:
        market_notes += notes_of_the_day(inputs, book.findings_without_market())
    if market is None and total["risk_contribution"] is None:
        raise UserError(inputs.source, "; ".join([*gaps, *market_notes]), "No risk can be measured as it is")
    if not (total["risk_contribution"] or (market and market.volatility != 0)) and not gaps:
        cause = "the positions cancel, or are all cash or the reference country's, so there is no risk to split"
        raise UserError(inputs.source, cause, "Check their signs and sizes")
    spreads = inputs.settings.spreads
    return Risk(
        date=inputs.day,
        simulated=inputs.warehouse.about()["simulated"],
        measure=spreads.source,
        reference=spreads.reference,
        sized_by=lines["sized_by"][0],
        sovereign_risk=total["risk_contribution"],
        coverage=credit.coverage,
        loss=total.get("loss"),
        loss_amount=total.get("loss_amount"),
        shocked_sovereign_risk=total.get("shocked_risk_contribution"),
        bonds=credit.bonds,
        countries=credit.countries,
        total=credit.total,
        market_risk=market,
        notes=[*notes, *credit.notes, *gaps, *_on_age(inputs, lines, book), *market_notes],
        holdings_date=lines["date"][0],
    )


def _credit_gaps(inputs: RiskInputs, credit: CreditRisk) -> list[str]:
    source, notes = inputs.settings.spreads.source, []
    if credit.unmeasured:
        spreads = {"cds": "CDS quotes", "yields": "yields in the reference's currency"}.get(source, "bond spreads")
        notes.append(f"Credit risk leaves out {listing(credit.unmeasured)}, for want of enough recent {spreads}")
    others = credit.bonds.filter(pl.col("risk_contribution").is_null(), ~pl.col("country").is_in(credit.unmeasured))
    if credit.coverage and len(others):
        titles = others.sort(pl.col("weight").abs(), descending=True).select(pl.coalesce("name", "bond"))
        named = listing(titles.to_series().unique(maintain_order=True), 3)
        notes.append(f"Credit risk leaves out the lines that have no country or no known duration: {named}")
    return notes


def _on_age(inputs: RiskInputs, lines: pl.DataFrame, book: Book) -> list[str]:
    matured = lines.with_row_index().filter(~pl.col("index").is_in(book.labels["line"].implode()))
    titles = matured.select(pl.coalesce("name", "bond")).to_series().unique(maintain_order=True)
    notes = [f"Matured since the holdings' date, and no longer held: {listing(titles, 3)}"] * bool(len(titles))
    ageless = lines.filter(pl.col("instrument").is_in(BONDS), pl.col("duration") > 0, pl.col("maturity").is_null())
    if len(ageless) and (inputs.day - (dated := lines["date"][0])).days > _OLD_DURATIONS_DAYS:
        notes.append(f"The bonds with no maturity date keep the file's durations, of {dated}; give it, and they age")
    return notes
