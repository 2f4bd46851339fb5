"""A priced portfolio's market risk, as the rows of the `market_risk` tables. The tables and `sov risk` share it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sov_pipeline.assets.market_risk import columns
from sov_pipeline.assets.market_risk.book import Book
from sov_pipeline.assets.market_risk.market import Finding
from sov_pipeline.assets.market_risk.stress import Stressed, daily_pnl, stress
from sov_pipeline.engine.panels import long_rows
from sov_pipeline.models.bonds.scenarios import FEWEST_SCENARIOS, ScenarioRisk, scenario_risk
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.models.tail.filtered import RETURNS_NEEDED
from sov_pipeline.settings.market_risk import Scenario
from sov_pipeline.store.rows import conform
from sov_pipeline.store.schema import Table

_BASIS_POINT = 1e-4
_PARTS = ("weight", "dv01", "volatility_contribution", "shortfall_contribution")
_ACTIVE_PARTS = ("active_weight", "tracking_error_contribution")


@dataclass(frozen=True)
class Measured:
    rows: dict[Table, pl.DataFrame]
    findings: list[Finding]


def measure(book: Book, benchmark: Book | None, scenarios: Sequence[Scenario]) -> Measured:
    options = book.market.settings.market_risk
    risk = scenario_risk(book.exposures, book.market.moves, (options.var_level, options.shortfall_level))
    tracking_error, active = _against(book, benchmark) if benchmark else (np.full(len(book.capital), np.nan), None)
    positions = _positions(book, risk)
    portfolios = _portfolios(book, risk, benchmark.name if benchmark else None, tracking_error)
    stressed = list(stress(book, scenarios))
    rows = {
        columns.POSITIONS: positions,
        columns.PORTFOLIOS: portfolios,
        columns.CONTRIBUTIONS: _contributions(positions, active, portfolios),
        columns.KEY_RATES: _key_rates(book, positions),
        columns.STRESS: _stress(book, stressed),
    }
    findings = [*book.findings, *_findings(book, risk), *(found for result in stressed for found in result.findings)]
    return Measured(rows, findings)


def _positions(book: Book, risk: ScenarioRisk) -> pl.DataFrame:
    held = book.exposures
    rows = book.labels.drop("basis").with_columns(
        date=book.market.days[held.day],
        portfolio=pl.lit(book.name),
        market_value=held.value,
        weight=book.weights.value,
        yield_pct=100 * book.bonds.bond_yield,
        modified_duration=held.duration,
        convexity=held.convexity,
        dv01=held.value * held.duration * _BASIS_POINT,
        volatility_contribution=risk.volatility_parts / book.capital[held.day],
        shortfall_contribution=risk.shortfall_parts,
    )
    return conform(columns.POSITIONS, rows)


def _portfolios(book: Book, risk: ScenarioRisk, benchmark: str | None, tracking_error: Floats) -> pl.DataFrame:
    capital, held = book.capital, book.exposures
    duration = book.by_day(held.value * held.duration) / capital
    rows = long_rows(
        book.market.days,
        {},
        book.whole_size > 0,
        portfolio=book.name,
        market_value=book.market_value,
        coverage=book.share_of_whole(),
        duration=duration,
        dv01=duration * capital * _BASIS_POINT,
        volatility=risk.volatility / capital,
        from_rates=risk.from_rates / capital,
        from_spreads=risk.from_spreads / capital,
        from_currencies=risk.from_currencies / capital,
        var=risk.var,
        expected_shortfall=risk.expected_shortfall,
        pnl=daily_pnl(book),
        benchmark=benchmark,
        tracking_error=tracking_error,
        capital=capital,
        shortfall_threshold=risk.shortfall_threshold,
    )
    return conform(columns.PORTFOLIOS, rows)


def _against(book: Book, benchmark: Book) -> tuple[Floats, pl.DataFrame]:
    """The tracking error by day, and the active parts of each position of the two, on the days that have both."""
    both = ~np.isnan(book.capital + benchmark.capital)
    own, theirs = both[book.exposures.day], both[benchmark.exposures.day]
    sold = replace(benchmark.weights, value=-benchmark.weights.value)
    active = book.weights.where(own).joined(sold.where(theirs))
    risk = scenario_risk(active, book.market.moves, None)
    countries = pl.concat([book.labels["country"].filter(own), benchmark.labels["country"].filter(theirs)])
    parts = countries.to_frame().with_columns(
        date=book.market.days[active.day],
        portfolio=pl.lit(book.name),
        active_weight=active.value,
        tracking_error_contribution=risk.volatility_parts,
    )
    return risk.volatility, parts.fill_nan(None)


def _contributions(positions: pl.DataFrame, active: pl.DataFrame | None, portfolios: pl.DataFrame) -> pl.DataFrame:
    """A country that only the benchmark holds has a row too, so that the active parts sum to their whole."""
    key = ["date", "portfolio", "country"]
    rows = positions.group_by(key).agg(pl.col(_PARTS).sum())
    if active is None:
        rows = rows.with_columns(pl.lit(None, pl.Float64).alias(part) for part in _ACTIVE_PARTS)
    else:
        relative = active.group_by(key).agg(pl.col(_ACTIVE_PARTS).sum())
        rows = rows.join(relative, on=key, how="full", coalesce=True).with_columns(pl.col(_PARTS).fill_null(0))
    rows = rows.join(portfolios["date", "volatility", "expected_shortfall", "tracking_error"], on="date").with_columns(
        pl.when(pl.col(whole).is_not_null()).then(part)
        for part, whole in (
            ("volatility_contribution", "volatility"),
            ("shortfall_contribution", "expected_shortfall"),
            ("tracking_error_contribution", "tracking_error"),
        )
    )
    share = pl.when(pl.col("volatility") > 0).then(pl.col("volatility_contribution") / pl.col("volatility"))
    return conform(columns.CONTRIBUTIONS, rows.with_columns(risk_share=share)[columns.CONTRIBUTIONS.names].sort(key))


def _key_rates(book: Book, positions: pl.DataFrame) -> pl.DataFrame:
    held, key = book.exposures, columns.KEY_RATES.key_names
    shorter, longer, share = book.market.curves.key_tenors(held.day, held.curve, held.years)
    part, tenor = np.concatenate([1 - share, share]), np.concatenate([shorter, longer])
    twice = pl.concat([positions["date", "portfolio", "country", "dv01"]] * 2)
    sides = twice.with_columns(tenor_years=tenor, dv01=pl.col("dv01") * part).filter(part > 0)
    return conform(columns.KEY_RATES, sides.group_by(key).agg(pl.col("dv01").sum()).sort(key))


def _stress(book: Book, results: Sequence[Stressed]) -> pl.DataFrame:
    days, names = book.market.days, [result.name for result in results]
    pnl = np.reshape([result.pnl for result in results], (len(names), len(days))).T
    coverage = np.reshape([result.coverage for result in results], (len(names), len(days))).T
    rows = long_rows(
        days,
        {"scenario": names},
        ~np.isnan(coverage),
        portfolio=book.name,
        pnl=pnl,
        pnl_share=pnl / book.capital[:, None],
        coverage=coverage,
    )
    return conform(columns.STRESS, rows)


def _findings(book: Book, risk: ScenarioRisk) -> list[Finding]:
    market, measured = book.market, ~np.isnan(book.capital)
    no_volatility, no_var = measured & np.isnan(risk.volatility), measured & np.isnan(risk.var)
    cases = (
        ("of_gross", "the net value isn't positive, so weights and volatility are shares of the gross", book.of_gross),
        ("short_history", f"no volatility: there are under {FEWEST_SCENARIOS} scenarios", no_volatility),
        ("short_history", f"no VaR or shortfall: there are under {RETURNS_NEEDED} scenarios", no_var),
    )
    held = np.zeros(market.has_curve.shape, dtype=bool)
    held[book.exposures.day, book.exposures.curve] = True
    findings = [Finding(topic, book.name, message, np.flatnonzero(days)) for topic, message, days in cases]
    return [*findings, *market.thin_curves(held)]
