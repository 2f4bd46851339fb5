"""Portfolios' lines, valued on a market. Credit risk, market risk, limits and trades all start from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.engine.panels import long_rows
from sov_pipeline.models.bonds.scenarios import Exposures
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known, ratio
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.causes import Cause
from sov_pipeline.valuation.findings import Finding, findings_by_cause
from sov_pipeline.valuation.legs import Worth
from sov_pipeline.valuation.market import Market
from sov_pipeline.valuation.sensitivities import Sensitivities

TITLE = pl.coalesce("name", "bond")  # of a line, in a finding
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Book:
    """A position for each line and day, of one portfolio or of several. Amounts are in the market's currency.

    A cell is one portfolio on one day. Arrays by cell are all the market's days × `names`, flattened, so with one
    portfolio they are by day.
    """

    names: Sequence[str]
    market: Market
    day: Ints
    owner: Ints  # the position's place in `names`
    labels: pl.DataFrame  # those of `assembly`
    worth: Worth
    cause: Ints
    sensitivities: Sensitivities
    remarks: list[Finding]

    @property
    def name(self) -> str:
        """Of a book of one portfolio."""
        (name,) = self.names
        return name

    @property
    def shape(self) -> tuple[int, int]:
        """Of the cells: days × portfolios."""
        return len(self.market.days), len(self.names)

    @cached_property
    def cell(self) -> Ints:
        """Each position's."""
        return self.day * len(self.names) + self.owner

    def by_cell(self, values: Floats | Mask) -> Floats:
        return np.asarray(np.bincount(self.cell, values, len(self.market.days) * len(self.names)), dtype=float)

    def for_each_portfolio(self, by_day: Any) -> Any:
        """An array by day, as one by cell."""
        return np.repeat(by_day, len(self.names))

    def rows(self, kept: Mask, **columns: Any) -> pl.DataFrame:
        """The `date` and `portfolio` of some cells. Each of the other columns is an array by cell, or a constant."""
        shaped = {name: own.reshape(self.shape) if np.ndim(own) else own for name, own in columns.items()}
        return long_rows(self.market.days, {"portfolio": self.names}, kept.reshape(self.shape), **shaped)

    def findings_where(self, topic: str, message: str, holds: Mask) -> Iterator[Finding]:
        """From a mask by cell."""
        by_portfolio = holds.reshape(self.shape).T
        for owner in np.flatnonzero(by_portfolio.any(axis=1)).tolist():
            yield Finding(topic, self.names[owner], message, np.flatnonzero(by_portfolio[owner]))

    @cached_property
    def measured(self) -> Mask:
        return causes.is_measured(self.cause)

    @cached_property
    def amount_only(self) -> Mask:
        """The line is meant to have a default risk and no other, so nothing is amiss."""
        return np.asarray(self.cause == Cause.AMOUNT_ONLY.value)

    @cached_property
    def measured_legs(self) -> Mask:
        return np.asarray(self.measured[self.sensitivities.position])

    @cached_property
    def exposures(self) -> Exposures:
        """Of the measured legs."""
        return self.sensitivities.exposures.where(self.measured_legs)

    @cached_property
    def value(self) -> Floats:
        """NaN where it isn't known."""
        return np.where(self.worth.known, self.worth.value, np.nan)

    @cached_property
    def size(self) -> Floats:
        """What each position counts for in the coverage: its gross exposure, as far as that can be told."""
        return np.abs(first_known(self.worth.exposure, self.worth.value, 0))

    @cached_property
    def exists(self) -> Mask:
        """By cell: the portfolio holds something."""
        return self.by_cell((self.size > 0) | np.isnan(self.worth.exposure)) > 0

    @cached_property
    def is_vague(self) -> Mask:
        """The position's value or exposure isn't known, even beside the portfolio's other lines."""
        return np.asarray(np.isnan(self.worth.value + self.worth.exposure) | ~self._is_comparable)

    @cached_property
    def _is_comparable(self) -> Mask:
        """With no exchange rates, amounts still compare if they share a currency, or the file states none."""
        unconverted = ~self.worth.known & ~np.isnan(self.worth.value)
        if not unconverted.any():
            return ~unconverted
        alike = ((pl.col("currency").n_unique() == 1) | ~pl.col("stated").any()).over("cell")
        cells = self.labels.select("currency", "stated", cell=self.cell)
        return np.asarray(~unconverted | cells.select(alike).to_series().to_numpy())

    def share_of_whole(self, counted: Mask) -> Floats:
        """By cell, these positions' share of the gross exposure."""
        return np.minimum(ratio(self.by_cell(self.size * counted), self.by_cell(self.size), 0.0), 1)

    @cached_property
    def of_weights(self) -> Mask:
        """By cell: the values are weights, and the portfolio is worth 1."""
        return self.by_cell(self.labels["by_weight"].to_numpy()) > 0

    def _net(self, counted: Mask) -> Floats:
        """These positions' net value by cell. In a portfolio of weights, what the weights leave over counts as cash."""
        values = np.nan_to_num(self.worth.value)
        return np.where(self.of_weights, 1 - self.by_cell(values * ~counted), self.by_cell(values * counted))

    def net_or_gross(self, counted: Mask) -> Floats:
        """By cell, these positions' net value; or their gross exposure, where that value isn't positive."""
        net, gross = self._net(counted), self.by_cell(self.size * counted)
        return np.where(gross > 0, np.where(net > _ROUNDING * gross, net, gross), np.nan)

    @cached_property
    def market_value(self) -> Floats:
        """By cell, the net value of the lines whose value is known; NaN if none's is."""
        return np.where(self.by_cell(self.worth.known) > 0, self._net(self.worth.known), np.nan)

    @cached_property
    def whole(self) -> Floats:
        """By cell, what a weight of 1 stands for."""
        return self.net_or_gross(self._is_comparable)

    @cached_property
    def of_gross(self) -> Mask:
        return np.asarray(self.whole > self._net(self._is_comparable))

    @cached_property
    def capital(self) -> Floats:
        """By cell, as `whole` but of the measured lines alone, so that the others dilute no risk; NaN without any."""
        return self.net_or_gross(self.measured)

    def as_weight(self, amounts: Floats) -> Floats:
        return np.where(self._is_comparable, amounts / self.whole[self.cell], np.nan)

    @cached_property
    def weight(self) -> Floats:
        return self.as_weight(self.worth.value)

    @cached_property
    def has_spread(self) -> Mask:
        """False for the bonds of the government whose curve is their currency's reference."""
        is_reference = pl.col("issuer_type").eq_missing("sovereign") & pl.col("country").eq_missing(pl.col("reference"))
        return np.asarray(self.labels.select(~is_reference | (pl.col("instrument") == "cds")).to_series().to_numpy())

    def findings(self) -> Iterator[Finding]:
        """The lines that aren't measured, or only by a stand-in, grouped by cause; and the other remarks."""
        yield from self.remarks
        yield from self._by_cause("left_out", ~self.measured & ~self.amount_only, "not measured")
        yield from self._by_cause("assumed", self.amount_only, "not measured")
        yield from self._by_cause("stand_ins", causes.is_stand_in(self.cause), "measured by a stand-in")

    def findings_without_market(self) -> Iterator[Finding]:
        """Those that matter where only credit risk is measured."""
        yield from (found for found in self.remarks if found.topic == "matured")
        lacking = ~causes.has_terms(self.cause) & ~self.amount_only
        yield from self._by_cause("left_out", lacking | self.is_vague, "not measured")
        yield from self._by_cause("assumed", self.amount_only & ~self.is_vague, "not measured")
        message = "the net value isn't positive, so weights are shares of the gross exposure"
        yield from self.findings_where("of_gross", message, self.of_gross)

    def _by_cause(self, topic: str, kept: Mask, words: str) -> Iterator[Finding]:
        if kept.any():
            what = pl.format("{} ({})", pl.lit(words), causes.described(self.cause[kept])["reason"])
            rows = self.labels.select("portfolio", label=TITLE, day=self.day, size=self.size).filter(kept)
            yield from findings_by_cause(topic, rows.with_columns(what=what))
