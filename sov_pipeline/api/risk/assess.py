"""The risk of a file of holdings, by whichever of the two measures the warehouse can support."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import polars as pl

from sov_pipeline.api.display import Displayed, Figure, Part
from sov_pipeline.api.holdings import Lines
from sov_pipeline.api.risk.benchmark import Benchmark, benchmark_of
from sov_pipeline.api.risk.defaults import DefaultRisk, default_risk
from sov_pipeline.api.risk.inputs import RiskInputs, RiskOptions, one_portfolio
from sov_pipeline.api.risk.limits import Verdict, judged_on, limits_of, verdict_on, with_effects
from sov_pipeline.api.risk.lines import CreditRisk, credit_risk
from sov_pipeline.api.risk.market import MarketRisk, market_risk
from sov_pipeline.api.risk.orders import traded
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.store.published import Reader
from sov_pipeline.valuation.book import Book

_OLD_DURATIONS_DAYS = 183
_LEAVES_OUT = "Credit risk leaves out"


@dataclass(frozen=True)
class Risk(Displayed):
    """Credit risk, with `market_risk` and `default_risk`. A figure that can't be measured is None."""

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
    default_risk: DefaultRisk
    notes: list[str]
    holdings_date: datetime.date
    currency: str | None  # of the amounts; None if they are weights, or in a currency that has no rate
    limits: pl.DataFrame | None = (
        None  # the portfolio's rows of `market_risk.limits`; after trades, with their `effect`
    )
    trades: pl.DataFrame | None = None  # as they were valued
    after: "Risk | None" = None  # the risk with those trades
    verdict: Verdict | None = None  # of the limits on those trades

    @property
    def parts(self) -> dict[str, Part]:
        """The kinds of risk besides credit risk that were measured, by their fields' names."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Part)}

    def headline(self) -> list[Figure]:
        """The figures to compare before and after trades."""
        credit = [Figure("sovereign risk", self.sovereign_risk), Figure("loss from the shocks", self.loss)]
        credit.append(Figure("credit risk covers", None if self.sovereign_risk is None else self.coverage))
        return [*credit, *(figure for part in self.parts.values() for figure in part.headline())]

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, under the keys of `--format json`."""
        names = ["date", "simulated", "measure", "sovereign_risk"]
        names += ["loss", "loss_amount", "shocked_sovereign_risk"] if "loss" in self.bonds else []
        values = {name: getattr(self, name) for name in names} | {
            "bonds": self.bonds.to_dicts(),
            "countries": self.countries.to_dicts(),
            "coverage": self.coverage,
            "sized_by": self.sized_by,
            "market_risk": None,
            "notes": self.notes,
            "holdings_date": self.holdings_date,
        }
        values |= {name: part.to_dict() for name, part in self.parts.items()}
        values |= {name: rows.to_dicts() for name in ("limits", "trades") if (rows := getattr(self, name)) is not None}
        return values | ({"after": self.after.to_dict(), "verdict": self.verdict} if self.after else {})


def assess_risk(
    warehouse: Reader,
    holdings: pl.DataFrame,
    *,
    source: str = "the portfolio",
    notes: Sequence[str] = (),
    trades: Lines | None = None,
    **options: Unpack[RiskOptions],
) -> Risk:
    """What `sov risk` shows. `holdings` and `notes` are the reader's, and errors call the holdings `source`."""
    holdings = one_portfolio(holdings, source, "--set", options.get("portfolio"))
    inputs = RiskInputs.of(warehouse, holdings, source, options)
    if trades:
        return _before_and_after(inputs, inputs.standing(holdings), notes, trades)
    lines = inputs.standing(holdings)
    return require_risk(inputs, risk_of(inputs, lines, inputs.valued(lines), benchmark_of(inputs), notes))


def _before_and_after(inputs: RiskInputs, lines: pl.DataFrame, notes: Sequence[str], trades: Lines) -> Risk:
    rows = one_portfolio(trades.rows, trades.source, "--with-set", inputs.options.get("portfolio"))
    rows = inputs.completed(rows.with_columns(priced_on="date"))
    inputs = replace(inputs, traded_countries=frozenset([*lines["country"], *rows["country"]]))
    book, benchmark = inputs.valued(lines), benchmark_of(inputs)
    result = traded(inputs, lines, book, rows, trades.source)
    before = risk_of(inputs, lines, book, benchmark, notes)
    book = inputs.valued(result.lines, f"{inputs.source} with {trades.source}")
    after = risk_of(inputs, result.lines, book, benchmark, [*trades.notes, *result.notes], before.holdings_date)
    if before.sovereign_risk is None and before.market_risk is None:
        require_risk(inputs, after)
    if before.limits is None or after.limits is None:
        unasked = ["No limit was checked: name the portfolio with --portfolio"] * bool(inputs.settings.limits)
        return replace(before, trades=result.orders, after=replace(after, notes=after.notes + unasked))
    limits = with_effects(before.limits, after.limits)
    return replace(before, trades=result.orders, after=replace(after, limits=limits), verdict=verdict_on(limits))


def risk_of(
    inputs: RiskInputs,
    lines: pl.DataFrame,
    book: Book,
    benchmark: Benchmark | None,
    notes: Sequence[str] = (),
    dated: datetime.date | None = None,
) -> Risk:
    """`book` is the `lines` on the day. They are `dated` as they say, unless they come from earlier holdings."""
    has_limits, dated, spreads = bool(limits_of(inputs)), dated or lines["date"][0], inputs.settings.spreads
    credit, (market, tables, market_notes) = credit_risk(inputs, book), market_risk(inputs, lines, book, benchmark)
    defaults, default_tables, default_notes = default_risk(inputs, book)
    total, in_money = credit.total.row(0, named=True), book.worth.known.any() and not book.of_weights[-1]
    if inputs.market_lacks:
        market_notes += inputs.notes_of_the_day(book.findings_without_market())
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
        default_risk=defaults,
        notes=[
            *notes,
            *credit.notes,
            *_credit_gaps(inputs, credit),
            *_on_age(inputs, lines, book, dated),
            *market_notes,
            *default_notes,
        ],
        holdings_date=dated,
        currency=inputs.settings.market_risk.currency if in_money else None,
        limits=judged_on(inputs, tables | credit.tables(inputs) | default_tables, dated) if has_limits else None,
    )


def require_risk(inputs: RiskInputs, risk: Risk) -> Risk:
    """The risk, if there is any to show."""
    market, gaps = risk.market_risk, [note for note in risk.notes if note.startswith(_LEAVES_OUT)]
    if risk.default_risk.expected_shortfall:
        return risk
    if market is None and risk.sovereign_risk is None:
        raise UserError(inputs.source, "; ".join(risk.notes), "No risk can be measured as it is")
    if not (risk.sovereign_risk or (market and market.volatility != 0) or gaps or risk.limits is not None):
        cause = "the positions cancel, or are all cash or the reference country's, so there is no risk to split"
        raise UserError(inputs.source, cause, "Check their signs and sizes")
    return risk


def by_country_compared(before: Risk, after: Risk) -> pl.DataFrame:
    """Each country's weight and share of risk, before and after: of market risk if both have it, with its exposure."""
    sides = [before.countries, after.countries]
    if before.market_risk and after.market_risk:
        sides = [before.market_risk.countries, after.market_risk.countries]
    names = [name for name in ("weight", "exposure_weight", "dv01", "risk_share") if name in sides[0]]
    countries = pl.concat(side.select("country") for side in sides).unique().sort("country")
    for side, when in zip(sides, ("before", "after"), strict=True):
        absent = countries.join(side, on="country", how="anti").select("country", **dict.fromkeys(names, 0.0))
        rows = pl.concat([side.select("country", *names), absent]).rename({name: f"{name}_{when}" for name in names})
        countries = countries.join(rows, on="country", maintain_order="left")
    return countries


def _credit_gaps(inputs: RiskInputs, credit: CreditRisk) -> list[str]:
    source, notes = inputs.settings.spreads.source, []
    if credit.unmeasured:
        spreads = {"cds": "CDS quotes", "yields": "yields in the reference's currency"}.get(source, "bond spreads")
        notes.append(f"{_LEAVES_OUT} {listing(credit.unmeasured)}, for want of enough recent {spreads}")
    others = credit.bonds.filter(pl.col("risk_contribution").is_null(), ~pl.col("country").is_in(credit.unmeasured))
    if credit.coverage and len(others):
        titles = others.sort(pl.col("weight").abs(), descending=True).select(pl.coalesce("name", "bond"))
        named = listing(titles.to_series().unique(maintain_order=True), 3)
        notes.append(f"{_LEAVES_OUT} the lines that have no country or no known duration: {named}")
    return notes


def _on_age(inputs: RiskInputs, lines: pl.DataFrame, book: Book, dated: datetime.date) -> list[str]:
    matured = lines.with_row_index().filter(~pl.col("index").is_in(book.labels["line"].implode()))
    titles = matured.select(pl.coalesce("name", "bond")).to_series().unique(maintain_order=True)
    notes = [f"Matured since the holdings' date, and no longer held: {listing(titles, 3)}"] * bool(len(titles))
    ageless = lines.filter(pl.col("instrument").is_in(BONDS), pl.col("duration") > 0, pl.col("maturity").is_null())
    if len(ageless) and (inputs.day - dated).days > _OLD_DURATIONS_DAYS:
        notes.append(f"The bonds with no maturity date keep the file's durations, of {dated}; give it, and they age")
    return notes
