"""Valued portfolios' market risk, as the rows of the `market_risk` tables. The tables and `sov risk` share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sov_pipeline.assets.market_risk import columns
from sov_pipeline.assets.market_risk.stress import Stressed, stress
from sov_pipeline.common.calendar import Days
from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS, Exposures, ScenarioRisk, scenario_risk
from sov_pipeline.models.numerics.arrays import Floats, Mask, ratio
from sov_pipeline.models.tail.filtered import RETURNS_NEEDED
from sov_pipeline.settings.market_risk import Scenario
from sov_pipeline.store.rows import conform
from sov_pipeline.store.schema import Table
from sov_pipeline.valuation import causes
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.findings import Finding
from sov_pipeline.valuation.scenarios import next_days_gains

_BASIS_POINT = 1e-4
_SIZES = ("weight", "exposure", "exposure_weight")
_PARTS = ("dv01", "spread_dv01", "volatility_contribution", "shortfall_contribution")
_ACTIVE_PARTS = ("active_weight", "tracking_error_contribution")


@dataclass(frozen=True)
class Measured:
    rows: dict[Table, pl.DataFrame]
    findings: list[Finding]

    def since(self, first: int, days: Days) -> "Measured":
        """From the place `first` among the market's days."""
        rows = {table: own.filter(own["date"] >= days[first].item()) for table, own in self.rows.items()}
        return Measured(rows, [replace(found, days=found.days[found.days >= first]) for found in self.findings])


def measure(book: Book, benchmark: Book | None, scenarios: Sequence[Scenario]) -> Measured:
    """`benchmark` is one portfolio, which all of the book's are measured against."""
    options = book.market.settings.market_risk
    levels = options.var_level, options.shortfall_level
    risk = scenario_risk(book.exposures, book.market.moves, levels, len(book.names))
    tracking_error, active = _against(book, benchmark) if benchmark else (np.full(len(book.capital), np.nan), None)
    positions = _positions(book, risk)
    portfolios = _portfolios(book, positions, risk, benchmark.name if benchmark else None, tracking_error)
    stressed = list(stress(book, scenarios))
    rows = {
        columns.POSITIONS: conform(
            columns.POSITIONS, positions[columns.POSITIONS.names].filter(book.exists[book.cell])
        ),
        columns.PORTFOLIOS: portfolios,
        columns.CONTRIBUTIONS: _contributions(positions, active, portfolios),
        columns.KEY_RATES: _key_rates(book),
        columns.STRESS: _stress(book, stressed),
    }
    findings = [*book.findings(), *_findings(book, risk), *(found for result in stressed for found in result.findings)]
    return Measured(rows, findings)


def _positions(book: Book, risk: ScenarioRisk) -> pl.DataFrame:
    legs, exposure = book.sensitivities, book.worth.exposure

    def of_measured(values: Floats, of_legs: Mask | None = None) -> Floats:
        return np.where(book.measured, legs.by_position(values, of_legs), np.nan)

    to_rates = of_measured(legs.to_rates)
    return book.labels.with_columns(
        **causes.described(book.cause),
        date=book.market.days[book.day],
        market_value=book.value,
        weight=book.weight,
        exposure=np.where(book.worth.known, exposure, np.nan),
        exposure_weight=book.as_weight(exposure),
        modified_duration=ratio(to_rates, exposure),
        convexity=ratio(of_measured(legs.amount * legs.convexity * legs.on_rates**2), exposure),
        dv01=to_rates * _BASIS_POINT,
        spread_dv01=of_measured(legs.to_credit) * book.has_spread * _BASIS_POINT,
        volatility_contribution=of_measured(risk.volatility_parts, book.measured_legs) / book.capital[book.cell],
        shortfall_contribution=of_measured(risk.shortfall_parts, book.measured_legs),
    ).fill_nan(None)


def _portfolios(
    book: Book, positions: pl.DataFrame, risk: ScenarioRisk, benchmark: str | None, tracking_error: Floats
) -> pl.DataFrame:
    capital, dates = book.capital, np.full(len(book.capital), np.datetime64("NaT"), dtype="datetime64[D]")
    dv01, spread_dv01 = (
        np.where(np.isnan(capital), np.nan, book.by_cell(positions[name].fill_null(0).to_numpy()))
        for name in ("dv01", "spread_dv01")
    )
    dates[book.cell] = book.labels["holdings_date"].to_numpy()
    rows = book.rows(
        book.exists,
        market_value=book.market_value,
        coverage=book.share_of_whole(book.measured),
        duration=dv01 / capital / _BASIS_POINT,
        dv01=dv01,
        volatility=risk.volatility / capital,
        from_rates=risk.from_rates / capital,
        from_spreads=risk.from_spreads / capital,
        from_currencies=risk.from_currencies / capital,
        var=risk.var,
        expected_shortfall=risk.expected_shortfall,
        pnl=next_days_gains(book),
        benchmark=benchmark,
        tracking_error=tracking_error,
        capital=capital,
        shortfall_threshold=risk.shortfall_threshold,
        holdings_date=dates,
        stand_in_share=book.share_of_whole(causes.is_stand_in(book.cause)),
        from_real_yields=risk.from_real_yields / capital,
        spread_dv01=spread_dv01,
        unsized_lines=book.by_cell(book.is_vague | ~book.worth.known).astype(np.int32),
    )
    return conform(columns.PORTFOLIOS, rows)


def _against(book: Book, benchmark: Book) -> tuple[Floats, pl.DataFrame]:
    """The tracking error by cell, and the active parts of each position of the two, in the cells that have both."""
    both, count = ~np.isnan(book.capital + book.for_each_portfolio(benchmark.capital)), len(book.names)
    ours, theirs = book.exposures, benchmark.exposures
    short = theirs.scaled(-1 / benchmark.capital[theirs.day])
    sides = [(book, book.owner, ours.scaled(1 / book.capital[ours.day * count + ours.owner]), 1)]
    sides += [(benchmark, benchmark.owner + k, replace(short, owner=short.owner + k), -1) for k in range(count)]
    kept = [legs.where(both[legs.day * count + legs.owner]) for _, _, legs, _ in sides]
    risk = scenario_risk(Exposures.joined(*kept), book.market.moves, None, count)
    by_side, parts = np.split(risk.volatility_parts, np.cumsum([len(legs.day) for legs in kept])[:-1]), []
    for (side, owner, _, sign), own in zip(sides, by_side, strict=True):
        has_both, legs = both[side.day * count + owner], side.sensitivities
        figures = {
            "date": book.market.days[side.day],
            "portfolio": pl.Series(book.names).gather(owner),
            "country": side.labels["country"],
            "active_weight": sign * side.weight,
            "tracking_error_contribution": legs.by_position(own, side.measured_legs & has_both[legs.position]),
        }
        parts.append(pl.DataFrame(figures).filter(has_both))
    return risk.volatility, pl.concat(parts).fill_nan(None)


def _contributions(positions: pl.DataFrame, active: pl.DataFrame | None, portfolios: pl.DataFrame) -> pl.DataFrame:
    """The rows by country.

    A country that only the benchmark holds has a row too, so that the active parts sum to their whole.
    """
    key = ["date", "portfolio", "country"]
    known = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()) for name in (*_SIZES, *_PARTS))
    rows = positions.group_by(key).agg(known)
    if active is None:
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(part) for part in _ACTIVE_PARTS)
    else:
        relative = active.group_by(key).agg(pl.col(_ACTIVE_PARTS).sum())
        not_held = relative.join(rows, on=key, how="anti").select(
            *key, *(pl.lit(0.0).alias(n) for n in _SIZES + _PARTS)
        )
        rows = pl.concat([rows, not_held]).join(relative, on=key, how="left")
    wholes = portfolios["date", "portfolio", "volatility", "expected_shortfall", "tracking_error"]
    rows = rows.join(wholes, on=["date", "portfolio"]).with_columns(
        pl.when(pl.col(whole).is_not_null()).then(part)
        for part, whole in (
            ("volatility_contribution", "volatility"),
            ("shortfall_contribution", "expected_shortfall"),
            ("tracking_error_contribution", "tracking_error"),
        )
    )
    share = pl.when(pl.col("volatility") > 0).then(pl.col("volatility_contribution") / pl.col("volatility"))
    return conform(columns.CONTRIBUTIONS, rows.with_columns(risk_share=share)[columns.CONTRIBUTIONS.names].sort(key))


def _key_rates(book: Book) -> pl.DataFrame:
    legs, key = book.sensitivities, columns.KEY_RATES.key_names
    at = np.flatnonzero(book.measured_legs & (legs.on_rates != 0))
    shorter, longer, share = book.market.curves.key_tenors(legs.day[at], legs.curve[at], legs.years[at])
    twice, part = np.r_[at, at], np.r_[1 - share, share]
    sides = book.labels["portfolio", "country"][legs.position[twice]].with_columns(
        date=book.market.days[legs.day[twice]],
        tenor_years=np.r_[shorter, longer],
        dv01=legs.to_rates[twice] * part * _BASIS_POINT,
    )
    sides = sides.filter((part > 0) & book.exists[book.cell[legs.position[twice]]])
    return conform(columns.KEY_RATES, sides.group_by(key).agg(pl.col("dv01").sum()).sort(key))


def _stress(book: Book, results: Sequence[Stressed]) -> pl.DataFrame:
    parts = (
        book.rows(
            ~np.isnan(own.coverage), scenario=own.name, pnl=own.pnl, pnl_share=own.pnl_share, coverage=own.coverage
        )
        for own in results
    )
    return conform(columns.STRESS, *parts)


def _findings(book: Book, risk: ScenarioRisk) -> list[Finding]:
    market, measured = book.market, ~np.isnan(book.capital)
    no_volatility, no_var = measured & np.isnan(risk.volatility), measured & np.isnan(risk.var)
    cases = (
        ("of_gross", "the net value isn't positive, so weights and volatility are shares of the gross", book.of_gross),
        ("short_history", f"no volatility: there are under {FEWEST_SCENARIOS} scenarios", no_volatility),
        ("short_history", f"no VaR or shortfall: there are under {RETURNS_NEEDED} scenarios", no_var),
    )
    held = np.zeros(market.current.shape, dtype=bool)
    held[book.exposures.day, book.sensitivities.curve[book.measured_legs]] = True
    return [*(found for case in cases for found in book.findings_where(*case)), *market.thin_curves(held)]
