"""The tables of returns and their causes."""

from sov_pipeline.assets.market_risk.columns import COUNTRY, DATE
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.store.schema import Column, Table, number


def fraction(name: str, description: str) -> Column:
    return number(name, description, "fraction", nullable=True)


RETURNS = (
    fraction("total_return", "The sum of the seven parts; null if nothing is known of any line's gain."),
    fraction("carry", "The part from time passing at unchanged yields, with the coupons."),
    fraction("roll_down", "The part from the shorter maturities, on the curves of the day before."),
    fraction("rates", "The part from the moves of reference curves and real curves."),
    fraction("spreads", "The part from the moves of issuers' spreads, and from credit events."),
    fraction("inflation", "The part from linkers' index ratios."),
    fraction("currencies", "The part from exchange rates against `market_risk.currency`."),
    fraction(
        "selection",
        "What the lines' own new prices leave over; in an index of countries, what a `bond_returns` feed does.",
    ),
)
RETURN_NAMES = [column.name for column in RETURNS]
BENCHMARK_RETURN = fraction(
    "benchmark_return", "The same as `total_return`, for the benchmark in `market_risk.benchmarks`; null without one."
)
ACTIVE_RETURN = fraction("active_return", "`total_return` less `benchmark_return`.")

COUNTRIES = Table(
    "attribution.countries",
    "What each country's lines add to each portfolio's return over a step. They sum to `attribution.portfolios`."
    " A country that only the benchmark holds has a weight of 0.",
    (DATE, PORTFOLIO, COUNTRY),
    (
        *RETURNS,
        ACTIVE_RETURN,
        BENCHMARK_RETURN,
        fraction("weight", "The country's weight at the close before; null on a portfolio's first day."),
        fraction(
            "unmeasured",
            "The share of the portfolio's gross exposure that is in this country's lines whose gain isn't known in"
            " full; null on a portfolio's first day.",
        ),
    ),
)
PORTFOLIOS = Table(
    "attribution.portfolios",
    "Each portfolio's and index's return over a step, and its causes: the gain of the lines of the close before, over"
    " their market value. It is 0 on the first day.",
    (DATE, PORTFOLIO),
    (
        *RETURNS,
        BENCHMARK_RETURN,
        number("level", "The returns, compounded from 100 on the portfolio's first day.", "index points"),
        number(
            "coverage",
            "The share of the gross exposure whose gain is known in full. The rest adds only what is known of it,"
            " such as a new price. Null on the first day.",
            "fraction",
            0,
            1,
            nullable=True,
        ),
    ),
)
