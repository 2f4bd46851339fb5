"""`indices`: statistics of the levels, their revisions, and the comparison with active funds."""

from importlib.resources import files

import numpy as np
import polars as pl

from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.indices.levels import levels
from sov_pipeline.assets.inputs import raw
from sov_pipeline.common.calendar import DAYS_PER_YEAR, Days
from sov_pipeline.engine.columns import DATE, SAMPLE, SCHEME
from sov_pipeline.engine.panels import carried, long_rows, panel, stacked
from sov_pipeline.engine.recipe import Build, View, builds
from sov_pipeline.models.numerics.arrays import Floats
from sov_pipeline.settings import Settings
from sov_pipeline.store import meta
from sov_pipeline.store.schema import Column, Query, Table, count, literal, number

QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)

_STATISTICS = (
    *SAMPLE,
    number("total_return", "The index's return from the close of `sample_start` to that of `sample_end`.", "fraction"),
    number(
        "annual_return", "The index's total return as a yearly rate, compounded per calendar year.", "fraction a year"
    ),
    number("net_annual_return", "The index's annual return after trading costs.", "fraction a year"),
    number(
        "volatility",
        "The standard deviation of the index's returns, annualised by √260, or on monthly data by √12.",
        "fraction a year",
    ),
    number("sharpe", "The Sharpe ratio: the annual return above the risk-free rate, over the volatility.", "ratio"),
    number("tracking_error", "The volatility of returns less the benchmark's.", "fraction a year"),
    number("information_ratio", "The annual return above the benchmark's, over the tracking error.", "ratio"),
    number("correlation", "The correlation of the index's returns with the benchmark's.", "fraction"),
    number("beta", "The slope of the index's returns on the benchmark's.", "ratio"),
    number("max_drawdown", "The largest fall from an earlier peak in the period, as a positive number.", "fraction"),
    number("annual_turnover", "One-way turnover per calendar year.", "fraction a year"),
    number(
        "target_share",
        "The share of the period's steps on which the scheme had a target. Without one it only keeps its holdings, so"
        " the other figures are then not those of its rule.",
        "fraction",
        0,
        1,
    ),
)


def _statistics(settings: Settings) -> Query:
    defaults = f"benchmark := {literal(settings.benchmark or '')}, risk_free := {settings.performance.risk_free_rate!r}"
    sql = files("sov_pipeline.assets.indices").joinpath("statistics.sql").read_text(encoding="utf-8")
    return Query(statistics.table, sql.format(steps=settings.steps.steps_per_year), f"first_day, last_day, {defaults}")


statistics = View(
    Table(
        "indices.statistics",
        "Each index's performance from the close of `first_day` to that of `last_day`, or over the part that it has.",
        (SCHEME,),
        _STATISTICS,
    ),
    _statistics,
    [levels, schemes.weights],
)

yearly_statistics: View = View(
    Table(
        "indices.yearly_statistics",
        "Each index's performance by calendar year.",
        (Column("year", "INTEGER", "The calendar year."), SCHEME),
        _STATISTICS,
    ),
    lambda settings: Query(
        yearly_statistics.table,
        """SELECT year::INTEGER AS year, statistics.*
        FROM (SELECT DISTINCT year(date) AS year FROM indices.levels) years,
        indices.statistics(make_date(year - 1, 12, 31), make_date(year, 12, 31)) statistics""",
    ),
    [levels],
)

restatements: View = View(
    Table(
        "indices.restatements",
        "Each level and weight that now differs from what was first published.",
        meta.AS_PUBLISHED.key,
        (
            number("first_value", "The figure as it was first published.", "index points, or a fraction"),
            number("value", "The figure as it stands now; null if it is gone.", "index points, or a fraction"),
            meta.AS_PUBLISHED.values[-1],
        ),
    ),
    lambda settings: Query(
        restatements.table,
        f"""SELECT o.date, o.scheme, o.measure, o.country, o.value AS first_value, n.value, o.published_at
        FROM meta.as_published o
        LEFT JOIN ({levels.first_published} UNION ALL {schemes.weights.first_published}) n
            ON o.date = n.date AND o.scheme = n.scheme AND o.country IS NOT DISTINCT FROM n.country
        WHERE n.value IS NULL OR abs(n.value - o.value) > 1e-9 * greatest(abs(o.value), 1)""",
    ),
    [levels, schemes.weights],
)


def _rebased_funds(build: Build) -> tuple[Days, Floats, list[str]]:
    """From the base day on, the funds that had a value then, each at 100: days × funds, NaN once one has gone.

    The base is the first day, from `funds_from`, on which there are funds and every index has started.
    """
    settings, days = build.settings, build.history
    navs = build.read(raw.funds)
    names = sorted(navs["fund"].unique())
    values = carried(navs, "nav", days, settings.performance.nav_valid_weekdays, fund=names)
    started = ~np.isnan(panel(build.read(levels), "level", days, scheme=list(settings.schemes)))
    possible = ~np.isnan(values).all(axis=1) & started.all(axis=1)
    possible &= days >= np.datetime64(settings.performance.funds_from or settings.start)
    base = int(possible.argmax()) if possible.any() else len(days)
    return days[base:], 100 * values[base:] / values[base : base + 1], names


_FUNDS = count("funds", "The number of funds compared: those with a value on the base day and on this one.")
_FUND_SETTINGS = ("schemes", "performance.funds_from", "performance.nav_valid_weekdays")


@builds(
    Table(
        "indices.fund_quantiles",
        "Quantiles of active funds' performance since the base day.",
        (
            DATE,
            number(
                "quantile", "Which quantile of the funds the row gives: 0.1, 0.25, 0.5, 0.75 or 0.9.", "fraction", 0, 1
            ),
        ),
        (number("level", "The quantile of the funds' values, each 100 on the base day.", "index points", 0), _FUNDS),
    ),
    inputs=[raw.funds, levels],
    settings=_FUND_SETTINGS,
    notes=["left_out"],
)
def fund_quantiles(build: Build) -> pl.DataFrame:
    days, funds, names = _rebased_funds(build)
    compared = ~np.isnan(funds)
    for j, name in enumerate(names):
        gone = ~compared[:, j] & np.r_[True, compared[:-1, j]][: len(days)]
        why = (
            "left out from here: its value is out of date"
            if compared[:1, j].all()
            else "left out: it has no value on the base day"
        )
        build.report("left_out", name, why, days[gone])
    wanted = compared.any(axis=1) & (days >= np.datetime64(build.start))
    level = np.full((len(days), len(QUANTILES)), np.nan)
    if wanted.any():
        level[wanted] = np.nanquantile(funds[wanted], QUANTILES, axis=1).T
    return long_rows(days, {"quantile": QUANTILES}, ~np.isnan(level), level=level, funds=compared.sum(axis=1)[:, None])


FUND_RANKS = Table(
    "indices.fund_ranks",
    "Each index, before and after costs, against the active funds since the base day.",
    (DATE, SCHEME),
    (
        number(
            "level",
            "The index's level, set to 100 on the day from which it is compared with the funds.",
            "index points",
            0,
        ),
        Column(
            "rank",
            "INTEGER",
            "The index's rank among the funds: 1 plus the number of funds that have done better.",
            low=1,
        ),
        _FUNDS,
        number(
            "implied_fee_bp",
            "The index's annual return less the median fund's; null in the first year.",
            "bp a year",
            nullable=True,
        ),
        number("net_level", "As `level`, after the scheme's `cost_bp` on its trades.", "index points", 0),
        Column("net_rank", "INTEGER", "As `rank`, after those costs.", low=1),
    ),
)


@builds(FUND_RANKS, inputs=[raw.funds, levels], settings=_FUND_SETTINGS)
def fund_ranks(build: Build) -> pl.DataFrame:
    days, funds, _ = _rebased_funds(build)
    names, compared = list(build.settings.schemes), (~np.isnan(funds)).sum(axis=1)
    wanted = (compared > 0) & (days >= np.datetime64(build.start))
    if not wanted.any():
        return stacked(FUND_RANKS, [])
    both = np.array([build.panel(levels, name, days, scheme=names) for name in ("level", "net_level")])
    (level, net_level), funds = (100 * both / both[:, :1])[:, wanted], funds[wanted]
    rank, net_rank = (1 + (funds[:, None] > own[..., None] * (1 + 1e-12)).sum(axis=2) for own in (level, net_level))
    years = (days - days[0]).astype(float)[wanted, None] / DAYS_PER_YEAR
    per_year = np.divide(1, years, out=np.full_like(years, np.nan), where=years >= 1)
    fee = (level / 100) ** per_year - (np.nanmedian(funds, axis=1, keepdims=True) / 100) ** per_year
    return long_rows(
        days[wanted],
        {"scheme": names},
        ~np.isnan(level),
        level=level,
        funds=compared[wanted, None],
        rank=rank,
        implied_fee_bp=np.where(years >= 1, 10_000 * fee, np.nan),
        net_level=net_level,
        net_rank=net_rank,
    )
