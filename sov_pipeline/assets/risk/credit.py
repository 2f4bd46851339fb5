"""`risk`: the sovereign credit risk of each portfolio, and who contributes it."""

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated.spread_risk import is_reference
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.risk.coverage import risk_coverage
from sov_pipeline.assets.risk.portfolios import (
    PORTFOLIO_INPUTS,
    PORTFOLIO_SETTINGS,
    Portfolio,
    builds_from_portfolios,
    is_without_market_risk,
    valued_holdings,
)
from sov_pipeline.assets.risk.portfolios import portfolios as each_portfolio
from sov_pipeline.common.countries import EURO_ELEVEN
from sov_pipeline.common.errors import listing
from sov_pipeline.common.instruments import NO_COUNTRY, STATELESS
from sov_pipeline.engine.columns import COUNTRY, DATE, MEASURE, PORTFOLIO, sums_to_one
from sov_pipeline.engine.panels import long_rows, stacked
from sov_pipeline.engine.recipe import Build, Rule, builds, rows_of_schemes
from sov_pipeline.models.numerics.arrays import Floats, Mask, any_in_row, ratio
from sov_pipeline.models.portfolio.risk import gini, risk_contributions
from sov_pipeline.settings.model import OTHERS
from sov_pipeline.settings.sections import Risk
from sov_pipeline.store.rows import ROUNDING, empty
from sov_pipeline.store.schema import Table, number, text
from sov_pipeline.valuation.overdue import OVERDUE_COLUMNS, OVERDUE_SETTINGS, overdue_findings

_RATED = ("2010-01-01", "2012-12-31")  # the period that the default scale of ratings fits
YEARLY = "fraction a year"
_CONTRIBUTION = number(
    "risk_contribution",
    "The part of the portfolio's sovereign risk that these bonds bring: weight × marginal risk. The"
    " countries' contributions sum to the sovereign risk.",
    YEARLY,
)
_SHARE = number("risk_share", "The risk contribution as a share of the portfolio's sovereign risk.", "fraction")

CONTRIBUTIONS = Table(
    "risk.contributions",
    "Each country's part in each portfolio's credit risk. A country whose risk can't be measured has no row.",
    (DATE, PORTFOLIO, COUNTRY),
    (
        number("weight", "The country's weight in the portfolio at the close, net of short positions.", "fraction"),
        number(
            "duration",
            "The spread duration of the country's lines, per unit of its weight; null where long and short positions"
            " cancel. For a fixed-coupon bond it is the modified duration.",
            "years",
            nullable=True,
        ),
        number(
            "bond_volatility",
            "The annual volatility of the bonds' price that is due to their spread: duration × spread × spread"
            " volatility for CDS, and duration × spread volatility for yield spreads.",
            YEARLY,
            nullable=True,
        ),
        number(
            "marginal_risk",
            "The rise in the portfolio's sovereign risk per unit of weight added to the country.",
            YEARLY,
            nullable=True,
        ),
        _CONTRIBUTION,
        _SHARE,
        MEASURE,
        text(
            "status",
            "`carried` if the country's spread has lapsed, and it counts at its last spread, volatility and"
            " correlations. That lasts for `bonds.suspension_weekdays`.",
            "measured",
            "carried",
        ),
    ),
)


@builds_from_portfolios(CONTRIBUTIONS, rules=[sums_to_one("risk_share", ["date", "portfolio"])])
def contributions(build: Build) -> pl.DataFrame:
    parts = []
    for portfolio in each_portfolio(build, build.days):
        held, exposure = portfolio.held, portfolio.measured_exposure
        at = any_in_row(exposure)
        risk = risk_contributions(exposure[at], portfolio.risk.checked(at))
        duration = held.duration[at]
        parts.append(
            long_rows(
                build.days[at],
                {"country": held.countries},
                (portfolio.counted & portfolio.risk.measured)[at],
                portfolio=portfolio.name,
                weight=held.weight[at],
                duration=duration,
                bond_volatility=duration * portfolio.risk.volatility[at],
                marginal_risk=duration * risk.marginal,
                risk_contribution=risk.absolute,
                risk_share=risk.share,
                measure=build.settings.spreads.source,
                status=portfolio.carried[at],
            )
        )
    status = pl.when("status").then(pl.lit("carried")).otherwise(pl.lit("measured"))
    return pl.concat(parts).with_columns(status=status) if parts else empty(CONTRIBUTIONS)


PORTFOLIOS = Table(
    "risk.portfolios",
    "Each portfolio's sovereign risk and characteristics.",
    (DATE, PORTFOLIO),
    (
        number(
            "sovereign_risk",
            "The annual volatility of the portfolio's value that is due to credit spreads. It covers only the"
            " holdings whose risk can be measured, and is null if there are none.",
            YEARLY,
            0,
            nullable=True,
        ),
        number(
            "coverage",
            "The share of the gross exposure whose risk could be measured, or that has none, like cash. The rest adds"
            " nothing to the risk.",
            "fraction",
            0,
            1,
        ),
        number("yield_pct", "The weighted mean yield of the holdings that have one.", "percent", nullable=True),
        number("duration", "The portfolio's spread duration: the sum of weights times durations.", "years"),
        number(
            "spread_bp",
            "The weighted mean spread of the measured holdings and the reference country's.",
            "bp",
            nullable=True,
        ),
        text(
            "implied_rating",
            "The best rating on the `risk.ratings` scale whose limit the mean spread doesn't exceed. The scale"
            " is for CDS alone, and the default one for the euro's debt crisis, from 2010 to 2012. Null while"
            " `risk_coverage` is below `risk.low_coverage`.",
            nullable=True,
        ),
        number(
            "weight_gini",
            "The Gini coefficient of the weights; null with a short position.",
            "fraction",
            0,
            1,
            nullable=True,
        ),
        number(
            "risk_gini",
            "The Gini coefficient of the contributions; null if one is negative.",
            "fraction",
            0,
            1,
            nullable=True,
        ),
        MEASURE,
        number(
            "risk_coverage",
            "The share of the portfolio's risk that is measured: 1 less the share that is known to be missing."
            " An issuer that is held but not measured counts at its last share of risk, scaled by its weight now"
            " over its weight then; or at its weight, if it was never measured.",
            "fraction",
            0,
            1,
        ),
    ),
)


def _contributions_miss_the_risk(rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    parts = build.read(contributions, build.days, "date", "portfolio", "risk_contribution")
    totals = parts.group_by("date", "portfolio").sum()
    both = (
        rows.select("date", "portfolio", "sovereign_risk")
        .join(totals, on=["date", "portfolio"], how="full", coalesce=True)
        .fill_null(0)
    )
    return both.filter(
        (pl.col("sovereign_risk") - pl.col("risk_contribution")).abs() > ROUNDING * pl.col("sovereign_risk")
    )


@builds_from_portfolios(
    PORTFOLIOS,
    rules=[
        Rule(
            "contributions_sum_to_risk",
            "The countries' contributions sum to the sovereign risk.",
            _contributions_miss_the_risk,
        )
    ],
    warnings={
        "low_coverage": "Enough of each portfolio's risk can be measured.",
        "holdings": "Every line counts as it was given.",
        "overdue": "No portfolio's holdings have stopped arriving.",
    },
    notes=["carried"],
    inputs=[*PORTFOLIO_INPUTS, contributions],
    settings=(*PORTFOLIO_SETTINGS, *OVERDUE_SETTINGS, "risk"),
)
def portfolios(build: Build) -> pl.DataFrame:
    days, options, measure = build.days, build.settings.risk, build.settings.spreads.source
    ratings, limits = zip(*sorted(options.ratings.items(), key=lambda pair: pair[1]), strict=True)
    parts = []
    for portfolio in each_portfolio(build, days):
        held, counted, measured = portfolio.held, portfolio.counted, portfolio.risk.measured
        variance_parts = portfolio.risk.variance_parts(portfolio.measured_exposure)
        of_risk, spread_bp = risk_coverage(build, portfolio, contributions), _mean_spread_bp(build, portfolio)
        rating = np.array(ratings)[np.minimum(np.searchsorted(limits, spread_bp), len(limits) - 1)]
        rated = (spread_bp >= 0) & (of_risk >= options.low_coverage - ROUNDING) & _suits_the_scale(build, portfolio)
        rows = long_rows(
            days,
            {},
            held.exists,
            portfolio=portfolio.name,
            coverage=portfolio.share_of(measured),
            measure=measure,
            spread_bp=spread_bp,
            implied_rating=np.where(rated, rating, ""),
            risk_coverage=of_risk,
            sovereign_risk=portfolio.sovereign_risk,
            yield_pct=_mean(held.income, held.yielding),
            duration=held.exposure.sum(axis=1),
            weight_gini=gini(np.where(counted, held.weight, np.nan)),
            risk_gini=gini(np.where(counted & measured, variance_parts, np.nan)),
        )
        parts.append(rows)
        _report_coverage(build, portfolio, of_risk)
    if is_without_market_risk(build):  # or its tables say these things
        for found in build.shared(valued_holdings)[1]:
            on = build.history[found.days]
            build.report("holdings", found.subject, found.message, on, warn=found.topic != "assumed")
        for found in overdue_findings(build.read(raw.holdings, None, *OVERDUE_COLUMNS), days, build.settings):
            build.report("overdue", found.subject, found.message, days[found.days])
    return stacked(PORTFOLIOS, parts).with_columns(pl.col("implied_rating").replace("", None))


def _suits_the_scale(build: Build, portfolio: Portfolio) -> Mask:
    """The days on which the portfolio may be given an implied rating.

    The same spread means another rating in another market or time, so the default scale rates only its own.
    """
    settings, held, days = build.settings, portfolio.held, build.days
    in_crisis = (days >= np.datetime64(_RATED[0])) & (days <= np.datetime64(_RATED[1]))
    in_euro_area = ~any_in_row((held.gross > 0) & ~np.isin(held.countries, [*EURO_ELEVEN, *STATELESS]))
    is_ours = settings.risk.ratings == Risk().ratings
    return np.asarray(((in_crisis & in_euro_area) | (not is_ours)) & (settings.spreads.source == "cds"))


def _mean(weighted: Floats, weight: Floats) -> Floats:
    total = weight.sum(axis=1)
    return ratio(weighted.sum(axis=1), total * (total > ROUNDING))


def _mean_spread_bp(build: Build, portfolio: Portfolio) -> Floats:
    held, spread = portfolio.held, portfolio.risk.spread
    any_known = (~np.isnan(spread) & (held.gross > 0)).any(axis=1, keepdims=True)
    spread = np.where(is_reference(build.settings, held.countries) & any_known, 0, spread)
    return _mean(np.nan_to_num(held.weight * spread * 10_000), held.weight * ~np.isnan(spread))


def _report_coverage(build: Build, portfolio: Portfolio, of_risk: Floats) -> None:
    held, measured, names = portfolio.held, portfolio.risk.measured, np.array(portfolio.held.countries)
    reference, coverage = is_reference(build.settings, held.countries), portfolio.share_of(measured)
    labels = np.where(names == NO_COUNTRY, "other lines", names)
    labels = np.where(measured, np.char.add("some of ", labels), labels)
    left_out = ((held.gross > 0) & ~measured) | (held.unknown > 0)
    enough, gross = build.settings.risk.low_coverage, held.gross.sum(axis=1)
    excused = ratio(np.where(reference, held.gross, held.amount_only).sum(axis=1), gross + held.riskless)
    intended = ratio(held.amount_only.sum(axis=1), gross, 0.0)
    low = (coverage < enough * (1 - excused) - ROUNDING) | (of_risk < enough * (1 - intended) - ROUNDING)
    for warn in (True, False):
        at = np.flatnonzero((of_risk < 1) & (low == warn))
        messages = (
            f"the risk covers {coverage[t]:.1%} of the portfolio: it leaves out {listing(labels[t, left_out[t]])}"
            + (f", and so about {1 - of_risk[t]:.0%} of the whole risk" if of_risk[t] > 0 else "")
            for t in at
        )
        build.report("low_coverage", portfolio.name, messages, build.days[at], warn=warn)
    at = np.flatnonzero(portfolio.carried.any(axis=1))
    messages = (
        f"at their last spread, volatility and correlations: {listing(names[portfolio.carried[t]])}" for t in at
    )
    build.report("carried", portfolio.name, messages, build.days[at])


GROUPS = Table(
    "risk.groups",
    "The risk of each named group of countries, GIIPS by default. `others` are the countries of no group.",
    (DATE, PORTFOLIO, text("group_name", "The group of countries: a name in `groups`, or `others`.")),
    (
        number(
            "weight", "The portfolio's weight in those of the group's countries whose risk is measured.", "fraction"
        ),
        _CONTRIBUTION,
        _SHARE,
    ),
)


@builds(GROUPS, inputs=[contributions], settings=("groups",), cells=rows_of_schemes)
def groups(build: Build) -> pl.DataFrame:
    rows, named = build.read(contributions, build.days), build.settings.groups
    inside = {name: pl.col("country").is_in(members) for name, members in named.items()}
    inside[OTHERS] = ~pl.col("country").is_in([country for members in named.values() for country in members])
    totals = pl.col("weight", "risk_contribution", "risk_share").sum()
    parts = (
        rows.filter(test).group_by("date", "portfolio").agg(totals).with_columns(group_name=pl.lit(name))
        for name, test in inside.items()
    )
    return stacked(GROUPS, parts)
