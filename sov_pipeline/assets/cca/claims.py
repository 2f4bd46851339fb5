"""`cca`: market-implied sovereign assets, and the default indicators that follow from them."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from sov_pipeline.assets.cca.balance_sheet import sovereign_sheet
from sov_pipeline.assets.cca.monthly import month_ends
from sov_pipeline.assets.inputs import market, raw
from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.columns import COUNTRY, MONTH_END
from sov_pipeline.engine.panels import PUBLICATION, long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, builds
from sov_pipeline.models.credit.contingent_claims import (
    SIZE_RANGE,
    ContingentClaims,
    assets_behind,
    claims_of_assets,
    pricing_errors,
    solve_contingent_claims,
)
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.store.schema import Column, Table, number, text

CASE = Column(
    "volatility_case",
    "INTEGER",
    "How the junior claims' volatility is measured. 1: that of local debt and base money, valued in the"
    " foreign currency. 2: the stock index's. 3: the stock index's times the country's size parameter."
    " 4: the stock index's times a size parameter common to all. Cases 2 to 4 leave base money out.",
    low=1,
    high=4,
)
_AMOUNT = "the balance sheet's, in its foreign currency"
INPUTS = ("junior_value", "junior_volatility", "barrier", "rate")
INDICATORS = Table(
    "cca.indicators",
    "Sovereign assets implied by Merton's model, with foreign debt as the senior claim, and the default indicators.",
    (MONTH_END, COUNTRY, CASE),
    (
        number(
            "size_parameter",
            "The multiple applied to the junior claims' volatility. It is fitted to the CDS spreads known so"
            " far, and is 1 in cases 1 and 2.",
            "ratio",
            0,
        ),
        number("junior_value", "The value of the junior claims: local debt, and in case 1 base money too.", _AMOUNT, 0),
        number(
            "junior_volatility", "The junior claims' volatility, with the size parameter applied.", "fraction a year", 0
        ),
        number(
            "barrier",
            "The default barrier: short-term foreign debt, a year's interest, and `cca.long_term_share` of the"
            " long-term foreign debt.",
            _AMOUNT,
            0,
        ),
        number("rate", "The risk-free rate, taken as continuously compounded.", "fraction a year"),
        number("asset_value", "The implied value of the sovereign's assets.", _AMOUNT, 0),
        number("asset_volatility", "The implied volatility of the sovereign's assets.", "fraction a year", 0),
        number(
            "distance_to_default",
            "How far the assets are above the barrier: (assets − barrier) / (assets × their volatility).",
            "standard deviations",
        ),
        number("d2", "Merton's d2: the risk-neutral distance to default at the horizon.", "standard deviations"),
        number(
            "default_probability",
            "The risk-neutral probability of default within the horizon: N(−d2).",
            "probability",
            0,
            1,
        ),
        number("spread_bp", "The model's credit spread.", "bp", 0),
        number("cds_bp", "The market's CDS spread, for comparison.", "bp", 0, nullable=True),
    ),
)


def indicators_of(claims: ContingentClaims) -> dict[str, Floats]:
    """The three that are compared with CDS, by their columns' names."""
    return {
        "distance_to_default": claims.distance_to_default,
        "default_probability": claims.default_probability,
        "spread_bp": 10_000 * claims.spread,
    }


def solve(rows: pl.DataFrame, horizon: float) -> ContingentClaims:
    junior, volatility, barrier, rate = (rows[name].to_numpy() for name in INPUTS)
    return solve_contingent_claims(junior, volatility, barrier, rate, horizon)


def size_fits(base: pl.DataFrame, horizon: float) -> Iterator[tuple[int, pl.DataFrame, pl.DataFrame]]:
    """For each country (case 3) and all together (case 4): the rows of case 2, and the best size up to each date."""
    quoted = base.drop_nulls("cds_bp").sort("date", "country")
    if quoted.is_empty():
        return
    junior, volatility, barrier, rate = (quoted[name].to_numpy() for name in INPUTS)
    sizes, errors = pricing_errors(junior, volatility, barrier, rate, horizon, quoted["cds_bp"].to_numpy() / 10_000)
    samples = [(3, pl.col("country") == country) for country in sorted(quoted["country"].unique())]
    for case, inside in [*samples, (4, pl.col("country").is_not_null())]:
        totals = np.cumsum(errors[quoted.select(inside).to_series().to_numpy()], axis=0)
        fits = quoted.filter(inside).select(
            "date",
            size_parameter=pl.Series(sizes[totals.argmin(axis=1)]),
            mape=pl.Series(totals.min(axis=1) / np.arange(1, len(totals) + 1)),
            months=pl.col("date").rank("dense"),
        )
        yield case, base.filter(inside).sort("date"), fits.unique("date", keep="last", maintain_order=True)


def scaled(rows: pl.DataFrame, case: int) -> pl.DataFrame:
    return rows.with_columns(pl.col("junior_volatility") * pl.col("size_parameter"), volatility_case=case)


@builds(
    INDICATORS,
    inputs=[raw.balance_sheets, raw.fx, raw.rates],
    optional=[raw.equity, market.cds_spreads],
    settings=(
        *PUBLICATION,
        "rate_valid_weekdays",
        "cca.rate",
        "cca.horizon_years",
        "cca.long_term_share",
        "cca.window_months",
        "cca.min_months",
        "cca.min_fit_months",
    ),
    warnings={
        "missing_input": "Every balance sheet has its exchange rate and interest rate.",
        "unsolved": "Every month's junior claims have a value and a volatility, and no size parameter is at its limit.",
    },
    notes=["too_few", "no_balance_sheet"],
    needs=lambda settings: None if settings.cca.rate else "`cca.rate` in the settings",
)
def indicators(build: Build) -> pl.DataFrame:
    days, options = month_ends(build), build.settings.cca
    if not (days >= np.datetime64(build.start)).any():
        return stacked(INDICATORS, [])
    parts = list(_unscaled_cases(build, days))
    if not parts:
        return stacked(INDICATORS, [])
    base = pl.concat(parts).filter(volatility_case=2)
    for case, own, fits in size_fits(base, options.horizon_years):
        known = fits.filter(pl.col("months") >= options.min_fit_months).select("date", "size_parameter")
        parts.append(scaled(own.drop("size_parameter").join_asof(known, on="date").drop_nulls("size_parameter"), case))
    rows = pl.concat(parts)
    _report_sizes(build, base, rows)
    claims = solve(rows, options.horizon_years)
    solved = indicators_of(claims) | {
        "asset_value": claims.asset_value,
        "asset_volatility": claims.asset_volatility,
        "d2": claims.d2,
    }
    return rows.hstack(pl.DataFrame(solved))


def _unscaled_cases(build: Build, days: Days) -> Iterator[pl.DataFrame]:
    """The inputs of cases 1 and 2, for every month of the history."""
    fx, spreads, options = build.read(raw.fx), build.read(market.cds_spreads), build.settings.cca
    for (country,), sheets in build.read(raw.balance_sheets).group_by("country", maintain_order=True):
        sheet = sovereign_sheet(build, country, sheets, fx)
        cases = {
            1: (sheet.base_money + sheet.local_debt, sheet.liability_volatility),
            2: (sheet.local_debt, sheet.index_volatility),
        }
        for case, (junior, volatility) in cases.items():
            ready, what = ~np.isnan(junior + sheet.rate), "case 1" if case == 1 else "cases 2 to 4"
            solvable = ready & (junior > 0) & (volatility > 0) & (sheet.barrier > 0)
            build.report(
                "too_few",
                country,
                f"nothing for {what}: the volatility needs {options.min_months} monthly changes",
                days[ready & np.isnan(volatility)],
            )
            build.report(
                "unsolved",
                country,
                f"nothing for {what}: the junior value, its volatility or the barrier is zero",
                days[ready & ~np.isnan(volatility) & ~solvable],
            )
            yield (
                long_rows(
                    days,
                    {},
                    solvable,
                    country=country,
                    volatility_case=case,
                    junior_value=junior,
                    junior_volatility=volatility,
                    barrier=sheet.barrier,
                    rate=sheet.rate,
                    cds_bp=panel(spreads, "spread_bp", days, country=[country])[:, 0],
                    size_parameter=1.0,
                ).fill_nan(None)
            )


def _report_sizes(build: Build, base: pl.DataFrame, rows: pl.DataFrame) -> None:
    at_limit = ~pl.col("size_parameter").is_between(SIZE_RANGE[0] * 1.0001, SIZE_RANGE[1] / 1.0001)
    for (country, case), own in rows.filter(at_limit).group_by("country", "volatility_case"):
        build.report(
            "unsolved",
            country,
            f"case {case}'s size parameter is at an end of its range, {SIZE_RANGE}",
            own["date"].to_numpy(),
        )
    for case in (3, 4):
        for (country,), own in base.join(
            rows.filter(volatility_case=case), on=["date", "country"], how="anti"
        ).group_by("country"):
            why = f"nothing for case {case}: the size parameter needs {build.settings.cca.min_fit_months} months of CDS"
            build.report("too_few", country, why, own["date"].to_numpy())


SENSITIVITIES = Table(
    "cca.sensitivities",
    "The change in each indicator under a shock. A depreciation lowers the junior claims' foreign value, and with it "
    "the assets; their volatility stays.",
    (
        MONTH_END,
        COUNTRY,
        CASE,
        text(
            "shock", "The shock that is applied to the balance sheet.", "asset_fall", "volatility_rise", "depreciation"
        ),
    ),
    (
        number(
            "size",
            "The shock's size: the fall in assets, the rise in their volatility, or the rise in the price of"
            " the foreign currency.",
            "fraction",
            0,
        ),
        number(
            "distance_to_default_change",
            "The distance to default after the shock, less that before.",
            "standard deviations",
        ),
        number(
            "default_probability_change",
            "The default probability after the shock, less that before.",
            "probability",
            -1,
            1,
        ),
        number("spread_change_bp", "The model's spread after the shock, less that before.", "bp"),
    ),
)


@builds(
    SENSITIVITIES,
    inputs=[indicators],
    settings=("cca.horizon_years", "cca.asset_fall", "cca.volatility_rise", "cca.depreciation"),
)
def sensitivities(build: Build) -> pl.DataFrame:
    rows, options, parts = build.read(indicators, build.days), build.settings.cca, []
    assets, volatility, junior, barrier, rate = (
        rows[name].to_numpy() for name in ("asset_value", "asset_volatility", "junior_value", "barrier", "rate")
    )
    shocks = {
        "asset_fall": (assets * (1 - options.asset_fall), volatility),
        "volatility_rise": (assets, volatility + options.volatility_rise),
        "depreciation": (
            assets_behind(junior / (1 + options.depreciation), volatility, barrier, rate, options.horizon_years),
            volatility,
        ),
    }
    for shock, (value, risk) in shocks.items():
        after = indicators_of(claims_of_assets(value, risk, barrier, rate, options.horizon_years))
        changes = {
            column.name: values - rows[name].to_numpy()
            for column, (name, values) in zip(SENSITIVITIES.values[1:], after.items(), strict=True)
        }
        parts.append(
            rows.select(INDICATORS.key_names)
            .hstack(pl.DataFrame(changes))
            .with_columns(shock=pl.lit(shock), size=getattr(options, shock))
        )
    return stacked(SENSITIVITIES, parts)
