"""The default risk of a file of holdings on one day, by the code that builds the `default_risk` tables."""

import datetime
from dataclasses import dataclass

import polars as pl

from sov_pipeline.api.display import Figure, Part
from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.assets.default_risk import columns
from sov_pipeline.assets.default_risk.issuers import Issuers
from sov_pipeline.assets.default_risk.measure import measure
from sov_pipeline.valuation.book import Book


@dataclass(frozen=True)
class DefaultRisk(Part):
    """A row of `default_risk.portfolios`, for any day. Losses are negative, and None if no issuer has a spread."""

    date: datetime.date
    portfolio: str
    expected_loss: float | None
    var: float | None
    expected_shortfall: float | None
    probability_of_default: float | None
    coverage: float
    capital: float | None
    std_error: float | None
    measure: str | None
    correlations: str | None
    unsized_lines: int
    level: float
    horizon_years: float
    issuers: pl.DataFrame  # as `default_risk.issuers`, the largest loss first

    def headline(self) -> list[Figure]:
        """The losses are shares of the capital."""
        losses = {"defaults: expected": self.expected_loss, "defaults: shortfall": self.expected_shortfall}
        shares = (Figure(title, loss and self.capital and loss / self.capital) for title, loss in losses.items())
        return [*shares, Figure("default risk covers", self.coverage)]


def default_risk(inputs: RiskInputs, book: Book) -> tuple[DefaultRisk, dict[str, pl.DataFrame], list[str]]:
    """The risk; its row, under the name of its table; and the notes on it."""
    days, settings = inputs.market.days, inputs.settings
    known = inputs.remembered("issuers", lambda: Issuers(inputs, days, len(days) - 1, settings))
    measured = measure(book, known, swaps=False)
    total, issuers = measured.rows[columns.PORTFOLIOS], measured.rows[columns.ISSUERS]
    risk = DefaultRisk(
        **total.row(0, named=True),
        level=settings.default_risk.level,
        horizon_years=settings.factor.horizon_years,
        issuers=issuers.sort("jump_to_default", "issuer"),
    )
    notes = [note[0].upper() + note[1:] for note in inputs.notes_of_the_day(measured.findings)]
    return risk, {columns.PORTFOLIOS.name: total}, notes
