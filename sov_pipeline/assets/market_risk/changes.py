"""`market_risk.changes`: why a portfolio's volatility moved: what was traded, what aged, and what the market did.

The positions give each line's part in the volatility, which is its size times its risk per unit. From those:

- Ageing is each line's part times the share of its duration that time took off. What yields did to the duration is
  taken out, by its convexity. A line that matures leaves the same risk on less value.
- Trades are the changes in size times the mean risk per unit before and after. In an unchanged market that is exact
  for lines held on both days. If much was opened or closed it isn't, so the market is given what the day's gain adds
  to the window, and trades the rest.
- The market is what remains, so that the parts sum to the change.

A name that ends in `_then` is a figure of the `eve`: the portfolio's last day before that had a volatility, if it
is recent enough to share some of the window.
"""

import polars as pl

from sov_pipeline.assets.indices.baskets import baskets
from sov_pipeline.assets.indices.levels import levels
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.market_risk.columns import DATE
from sov_pipeline.assets.market_risk.portfolios import cells_of_lines, portfolios, positions
from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.common.measures import LEAST_COVERAGE_CHANGE
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.recipe import Build, builds, rows_of_schemes
from sov_pipeline.models.bonds.scenarios import VOLATILITY_WINDOW
from sov_pipeline.store.rows import empty
from sov_pipeline.store.schema import Table, number

_MOST_TURNED_OVER = 0.05  # of the gross exposure, opened or closed in a day
_LAST_YEARS = 0.3  # a line with less duration than this that is gone without a trade has matured
_STEP = ["portfolio", "date"]
_FIGURES = {
    "change": "The change in `volatility` since the portfolio's last day that had one. The four parts sum to it.",
    "from_trades": "The part that is due to trades, or to an index's rebalance.",
    "from_ageing": "The part that is due to lines growing shorter or maturing.",
    "from_coverage": "The part that is due to lines starting or ceasing to be measured.",
    "from_market": "The rest: what prices did, and the days that entered and left the window.",
}
CHANGES = Table(
    "market_risk.changes",
    "Why each portfolio's volatility moved. The parts are estimates, from the lines' contributions on the two days.",
    (DATE, PORTFOLIO),
    tuple(number(name, description, "fraction a year") for name, description in _FIGURES.items()),
)


@builds(
    CHANGES,
    inputs=[portfolios, positions],
    optional=[raw.holdings, levels, baskets],
    settings=("market_risk.currency",),
    cells=rows_of_schemes,
    more_cells=cells_of_lines,
    sparse=True,
)
def changes(build: Build) -> pl.DataFrame:
    if (steps := _steps(build)).is_empty():
        return empty(CHANGES)
    rows = steps.lazy().join(_sums(_pairs(_lines(build, steps), steps.lazy())), on=_STEP)
    volatility, then, may_trade = pl.col("volatility"), pl.col("volatility_then"), pl.col("may_trade")
    ageing = (
        pl.col("aged")
        - (pl.col("from_currencies_then") * pl.col("aged_abroad")).fill_null(0)  # a currency's risk doesn't age
        + volatility * pl.col("repaid") / pl.col("capital_then")
    )
    gain = (pl.col("pnl") / pl.col("capital_then")).fill_null(0)
    unexplained = volatility - (then**2 * (1 - 1 / VOLATILITY_WINDOW) + gain**2).sqrt() - ageing
    resized = pl.col("held") / pl.col("capital") - _per(pl.col("if_untraded"), pl.col("untraded_capital"))
    covers_other = (pl.col("coverage") - pl.col("coverage_then")).abs() >= LEAST_COVERAGE_CHANGE
    trades = (
        pl.when(covers_other & ~may_trade)
        .then(0.0)
        .when(pl.col("overhauled") | covers_other)
        .then(unexplained)
        .otherwise(pl.col("changed") + pl.when(may_trade).then(resized).fill_null(0))
    )
    rows = rows.select(
        *_STEP,
        change=volatility - then,
        from_trades=trades,
        from_ageing=ageing,
        from_coverage=pl.when(covers_other & ~may_trade).then(unexplained).otherwise(0.0),
    )
    return rows.with_columns(from_market=pl.col("change") - pl.sum_horizontal("^from_.*$")).collect()


def _steps(build: Build) -> pl.DataFrame:
    """Each day to build that has a volatility and an `eve`. It `may_trade` if holdings came, or an index traded."""
    figures = ("volatility", "capital", "coverage", "from_currencies")
    window = build.looking_back(VOLATILITY_WINDOW)
    rows = build.read(portfolios, window, *_STEP, "pnl", *figures).filter(pl.col("volatility") > 0).sort("date")
    rows = rows.with_columns(
        pl.col(figures).shift().over("portfolio").name.suffix("_then"), eve=pl.col("date").shift().over("portfolio")
    )
    rebalances = build.read(levels, window, "scheme", "date", "turnover").filter(pl.col("turnover") > 0)
    trading = pl.concat(
        [build.read(raw.holdings, window, *_STEP).unique(), rebalances.select(portfolio="scheme", date="date")]
    )
    return (
        rows.filter(pl.col("date") >= build.start, pl.business_day_count("eve", "date") < VOLATILITY_WINDOW)
        .join_asof(trading.sort("date").with_columns(traded="date"), on="date", by="portfolio", check_sortedness=False)
        .with_columns(may_trade=(pl.col("traded") > pl.col("eve")).fill_null(False))
    )


def _lines(build: Build, steps: pl.DataFrame) -> pl.LazyFrame:
    """The measured lines of the steps' days and eves."""
    kept = ("bond", "instrument", "notional", "exposure", "market_value", "yield_pct", "convexity")
    others = ("modified_duration", "volatility_contribution", "dv01", "spread_dv01", "price_source", "currency")
    days = pl.concat([steps["eve"], steps["date"]]).unique().sort()
    rows = build.read(positions, days.to_numpy(), *_STEP, *kept, *others, "measured", date=days.to_list())
    is_abroad = (pl.col("currency") != build.settings.market_risk.currency) & (pl.col("instrument") != "fx_forward")
    return (
        rows.lazy()
        .filter(pl.col("measured") != "none")
        .select(
            *_STEP,
            *kept,
            duration="modified_duration",
            part="volatility_contribution",
            of_index=pl.col("price_source").eq_missing("index"),
            years=_per(1e4 * pl.max_horizontal(pl.col("dv01", "spread_dv01").abs()), pl.col("exposure").abs()),
            abroad=pl.when(is_abroad).then(pl.col("market_value").abs()).otherwise(0.0),
        )
    )


def _pairs(lines: pl.LazyFrame, steps: pl.LazyFrame) -> pl.LazyFrame:
    """Each line on a step's day beside itself on the eve, with what that shows. Either may be missing."""
    before = lines.select("portfolio", "bond", pl.exclude(*_STEP, "bond").name.suffix("_then"), eve="date")
    before = before.join(steps.select(*_STEP, "eve"), on=["portfolio", "eve"]).drop("eve")
    pairs = before.join(lines, on=[*_STEP, "bond"], how="full", coalesce=True).join(steps, on=_STEP)

    may_trade, kind, duration = pl.col("may_trade"), pl.col("instrument_then"), pl.col("duration_then")
    risk_then, risk = (
        _per(pl.col(f"part{of}") * pl.col(f"capital{of}"), pl.col(f"exposure{of}")) for of in ("_then", "")
    )
    volatility_then, volatility = pl.col("volatility_then"), pl.col("volatility")
    mean_risk = (volatility_then * risk_then + volatility * risk) / (volatility_then + volatility)
    untraded = pl.when(may_trade).then(_per(pl.col("notional_then"), pl.col("notional"))).otherwise(1.0)
    by_yields = (duration**2 - pl.col("convexity_then")) * (pl.col("yield_pct") - pl.col("yield_pct_then")) / 100
    shortened = pl.col("duration") - duration - by_yields.fill_null(0)
    # Two files may give one name to different bonds.
    replaced = (may_trade & (shortened.abs() > 0.1 + 0.1 * duration.abs())).fill_null(False)
    passed = (pl.col("date") - pl.col("eve")).dt.total_days() / DAYS_PER_YEAR
    is_gone, is_new = pl.col("exposure").is_null(), pl.col("exposure_then").is_null()
    return pairs.with_columns(
        risk_per_unit=pl.coalesce(mean_risk, risk_then, risk),
        untraded_exposure=pl.coalesce(pl.col("exposure") * untraded, "exposure_then"),
        untraded_value=pl.coalesce(pl.col("market_value") * untraded, "market_value_then"),
        growth=pl.when(kind.is_in(["floater", "swap", "cds"]))
        .then(-pl.min_horizontal(_per(passed, pl.col("years_then")), 1))
        .when(kind != "bond_future")
        .then(_per(shortened, duration)),
        by_trade=pl.col("of_index_then").fill_null(False) | replaced,
        matured=~may_trade & is_gone & (pl.col("years_then").fill_null(0) < _LAST_YEARS),
        turned=(is_gone | is_new | replaced) & (pl.coalesce(kind, "instrument") != "cash"),
    )


def _sums(pairs: pl.LazyFrame) -> pl.LazyFrame:
    """Each step's sums over its lines. `growth` is that of a line's duration, as a share of it."""
    by_trade, growth, matured = pl.col("by_trade"), pl.col("growth"), pl.col("matured")
    size, untraded_value = pl.coalesce("exposure", "exposure_then").abs(), pl.sum("untraded_value")

    def total(values: pl.Expr, where: pl.Expr) -> pl.Expr:
        return pl.when(where).then(values).sum()

    return pairs.group_by(_STEP).agg(
        held=(pl.col("risk_per_unit") * pl.col("exposure")).sum(),
        if_untraded=(pl.col("risk_per_unit") * pl.col("untraded_exposure")).sum(),
        untraded_capital=pl.when(untraded_value > 0)
        .then(untraded_value)
        .otherwise(pl.col("untraded_exposure").abs().sum()),
        changed=total(pl.col("part_then") * growth, by_trade),
        aged=total(pl.col("part_then") * growth, ~by_trade),
        aged_abroad=_per(total(pl.col("abroad_then") * growth, ~by_trade), pl.sum("abroad_then")),
        repaid=total(pl.col("market_value_then"), matured),
        overhauled=total(size, pl.col("turned") & ~matured) > _MOST_TURNED_OVER * size.sum(),
    )


def _per(top: pl.Expr, bottom: pl.Expr) -> pl.Expr:
    """Null where the bottom is zero."""
    return pl.when(bottom != 0).then(top / bottom)
