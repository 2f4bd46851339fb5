"""The tables that one analysis of each portfolio fills."""

from dataclasses import replace

from sov_pipeline.common.instruments import INSTRUMENTS, ISSUER_TYPES
from sov_pipeline.engine import columns
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.store.schema import Table, count, day, number, text
from sov_pipeline.valuation.causes import MEASURED
from sov_pipeline.valuation.legs import PRICE_SOURCES

DATE = replace(columns.DATE, every=None)  # a portfolio that can't be measured on a day has no parts
MONEY, _YEARLY = "`market_risk.currency`", "fraction a year"
COUNTRY = text(
    "country",
    "The issuer's country, as its ISO 3166 alpha-2 code; agencies and firms count with theirs. Lines that have none"
    " stand under `supranational` or `none`.",
)
_WEIGHT = number(
    "weight",
    "The market value over the portfolio's, or over its gross exposure where that value isn't positive.",
    "fraction",
    nullable=True,
)
_EXPOSURE = number(
    "exposure",
    "The amount that is at risk, negative if short: a bond's value, a future's contracts times their size and price,"
    " and a swap's, a CDS's or a forward's notional.",
    MONEY,
    nullable=True,
)
_DV01 = number(
    "dv01", "What a fall of one basis point in yields would gain; positive for a long position.", MONEY, nullable=True
)
_SPREAD_DV01 = number(
    "spread_dv01",
    "What a fall of one basis point in issuers' spreads would gain. The government whose curve is its currency's"
    " reference has no spread.",
    MONEY,
    nullable=True,
)
_VOLATILITY_PART = number(
    "volatility_contribution",
    "The part of the portfolio's volatility that this holding brings: the covariance of its gains with"
    " the portfolio's, over that volatility. The parts sum to the volatility.",
    _YEARLY,
    nullable=True,
)
_SHORTFALL_PART = number(
    "shortfall_contribution",
    "The holding's mean gain on the days that make up the portfolio's expected shortfall. The holdings'"
    " parts sum to that shortfall.",
    MONEY,
    nullable=True,
)

POSITIONS = Table(
    "market_risk.positions",
    "Every line's value; and if it is measured, its sensitivities and its part in its portfolio's risk.",
    (DATE, PORTFOLIO, text("bond", "The line's ISIN or name; in an index of countries, the country's code.")),
    (
        COUNTRY,
        text("currency", "The ISO 4217 code of the line's currency."),
        number(
            "notional",
            "The face amount; null where only a weight is known. In an index of bonds, that in each 1 of its value.",
            "the line's currency",
            nullable=True,
        ),
        number("clean_price", "The price without accrued interest; a linker's is real.", "per 100", nullable=True),
        text(
            "price_source",
            "Where the price comes from: the holdings file; the day's quote; a curve, with or without a spread; par,"
            " for a bond that nothing prices; or for a future, the model of its bond.",
            *PRICE_SOURCES,
            nullable=True,
        ),
        number(
            "market_value",
            "The value with accrued interest; where only weights are known, the weight. Null if it can't be told, as"
            " for want of an exchange rate.",
            MONEY,
            nullable=True,
        ),
        _WEIGHT,
        number("yield_pct", "The yield to maturity, compounded at the coupon frequency.", "percent", nullable=True),
        number("modified_duration", "The loss per unit of rise in yields, over the exposure.", "years", nullable=True),
        number(
            "convexity", "The second derivative of the value by yields, over the exposure.", "years²", nullable=True
        ),
        _DV01,
        _VOLATILITY_PART,
        _SHORTFALL_PART,
        text("name", "The line's name, where the file gives one.", nullable=True),
        text("instrument", "The kind of line.", *INSTRUMENTS),
        text("issuer_type", "The kind of issuer, for a line that has one.", *ISSUER_TYPES, nullable=True),
        text("measured", "Whether its risk is measured on its own quotes, by a stand-in, or not at all.", *MEASURED),
        _EXPOSURE,
        _SPREAD_DV01,
        number("index_ratio", "A linker's index ratio on the day.", "ratio", 0, nullable=True),
        text("reason", "Why it takes a stand-in, or isn't measured.", nullable=True),
    ),
)
PORTFOLIOS = Table(
    "market_risk.portfolios",
    "Each portfolio's value and market risk. The risks are those of the lines that are measured, and are null if there"
    " is none, or too little history. Losses are negative.",
    (DATE, PORTFOLIO),
    (
        number(
            "market_value",
            "The net value of all the lines, with accrued interest; 1 for an index or a file of weights.",
            MONEY,
            nullable=True,
        ),
        number("coverage", "The measured lines' share of the gross exposure, stand-ins included.", "fraction", 0, 1),
        number("duration", "The portfolio's modified duration: 10,000 DV01s over `capital`.", "years", nullable=True),
        _DV01,
        number(
            "volatility",
            "The annual volatility of the portfolio's value: that of what today's positions would have gained"
            " on each of the last 260 days.",
            _YEARLY,
            0,
            nullable=True,
        ),
        number("from_rates", "The part of the volatility due to the reference curves.", _YEARLY, nullable=True),
        number("from_spreads", "The part of the volatility due to spreads over those curves.", _YEARLY, nullable=True),
        number("from_currencies", "The part of the volatility due to exchange rates.", _YEARLY, nullable=True),
        number(
            "var",
            "The value at risk: the next day's gain should fall below this with the probability"
            " `market_risk.var_level`. A loss is negative.",
            MONEY,
            nullable=True,
        ),
        number(
            "expected_shortfall",
            "The next day's mean gain on the worst `market_risk.shortfall_level` of days. A loss is negative.",
            MONEY,
            nullable=True,
        ),
        number(
            "pnl",
            "What the day before's positions made from this day's moves, without carry; null on a day with no quotes.",
            MONEY,
            nullable=True,
        ),
        text(
            "benchmark",
            "The scheme or portfolio that the tracking error is measured against, from `market_risk.benchmarks`.",
            nullable=True,
        ),
        number("tracking_error", "The volatility of the portfolio less its benchmark.", _YEARLY, 0, nullable=True),
        number(
            "capital",
            "What risks are shares of: the measured lines' net value, or their gross exposure where that value isn't"
            " positive. So a line that isn't measured dilutes no risk.",
            MONEY,
            0,
            nullable=True,
        ),
        number(
            "shortfall_threshold",
            "The next day's value at risk at `market_risk.shortfall_level`, beyond which the shortfall is the mean.",
            MONEY,
            nullable=True,
        ),
        day(
            "holdings_date",
            "The date of the holdings that stand on the day; of the oldest, if several files add up. Null where undated"
            " holdings are carried back.",
            nullable=True,
        ),
        number("stand_in_share", "The share of the gross exposure that is measured by a stand-in.", "fraction", 0, 1),
        number("from_real_yields", "The part of the volatility due to real curves.", _YEARLY, nullable=True),
        _SPREAD_DV01,
        count("unsized_lines", "How many lines have no known value or exposure, and so are in no total."),
    ),
)
CONTRIBUTIONS = Table(
    "market_risk.contributions",
    "Each country's part in each portfolio's market risk. A country that only the benchmark holds has a weight of 0.",
    (DATE, PORTFOLIO, COUNTRY),
    (
        _WEIGHT,
        _DV01,
        _VOLATILITY_PART,
        number("risk_share", "The contribution to the volatility over that volatility.", "fraction", nullable=True),
        _SHORTFALL_PART,
        number(
            "active_weight",
            "The country's weight in the portfolio less its weight in the benchmark.",
            "fraction",
            nullable=True,
        ),
        number(
            "tracking_error_contribution",
            "The country's part in the tracking error. These sum to it.",
            _YEARLY,
            nullable=True,
        ),
        _EXPOSURE,
        number(
            "exposure_weight",
            "The exposure, as a share like `weight`. Limits on weights are on this.",
            "fraction",
            nullable=True,
        ),
        _SPREAD_DV01,
    ),
)
KEY_RATES = Table(
    "market_risk.key_rates",
    "Each portfolio's DV01 by country and tenor. A line's is split between the tenors on each side of its maturity.",
    (DATE, PORTFOLIO, COUNTRY, number("tenor_years", "A tenor of the curve that the lines are on.", "years", 0)),
    (replace(_DV01, nullable=False),),
)
STRESS = Table(
    "market_risk.stress",
    "What each scenario would do to each day's positions, revalued in full. A replay has rows from its last day on.",
    (DATE, PORTFOLIO, text("scenario", "The scenario's name.")),
    (
        number(
            "pnl",
            "The portfolio's gain in the scenario, negative for a loss; null if the scenario covers nothing.",
            MONEY,
            nullable=True,
        ),
        number(
            "pnl_share",
            "The gain over the portfolio's `capital`, plus the value of any other lines that a haircut or a currency's"
            " move reaches.",
            "fraction",
            nullable=True,
        ),
        number("coverage", "The share of the gross exposure that the scenario covers.", "fraction", 0, 1),
    ),
)
