"""The tables that one analysis of each portfolio fills."""

from dataclasses import replace

from sov_pipeline.assets.market_risk.pricing import PRICE_SOURCES
from sov_pipeline.engine import columns
from sov_pipeline.engine.columns import COUNTRY, PORTFOLIO
from sov_pipeline.store.schema import Table, number, text

DATE = replace(columns.DATE, every=None)  # a portfolio that can't be measured on a day has no parts
_MONEY, _YEARLY = "`market_risk.currency`", "fraction a year"
_WEIGHT = number("weight", "The market value over the portfolio's `capital`; negative if short.", "fraction")
_DV01_TEXT = "What a fall of one basis point in yields would gain; positive for a long position."
_DV01 = number("dv01", _DV01_TEXT, _MONEY)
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
    _MONEY,
    nullable=True,
)

POSITIONS = Table(
    "market_risk.positions",
    "Each bond's price, sensitivities and part in its portfolio's risk. A bond that can't be measured has no row, and"
    " a finding names it.",
    (DATE, PORTFOLIO, text("bond", "The bond's name; in an index, the country's code.")),
    (
        COUNTRY,
        text("currency", "The ISO 4217 code of the bond's currency."),
        number("notional", "The face amount; null where only a weight is known.", "the bond's currency", nullable=True),
        number("clean_price", "The price without accrued interest; null in an index.", "per 100", nullable=True),
        text(
            "price_source",
            "Where the price comes from: the holdings file, the issuer's curve with or without the spread that the"
            " bond had on the holdings' date, or par for a bond that has only a duration.",
            *PRICE_SOURCES,
        ),
        number("market_value", "The value with accrued interest; where only a weight is known, that weight.", _MONEY),
        _WEIGHT,
        number("yield_pct", "The yield to maturity, compounded at the coupon frequency.", "percent"),
        number("modified_duration", "The relative fall in value per unit of rise in the yield.", "years", 0),
        number("convexity", "The second derivative of the value by the yield, over the value.", "years²", 0),
        _DV01,
        _VOLATILITY_PART,
        _SHORTFALL_PART,
    ),
)
PORTFOLIOS = Table(
    "market_risk.portfolios",
    "Each portfolio's value and market risk. The figures are those of the bonds that can be measured, and are null if"
    " there is none, or too little history. Losses are negative.",
    (DATE, PORTFOLIO),
    (
        number(
            "market_value",
            "The net value of the measured bonds, with accrued interest; 1 for an index or a file of weights.",
            _MONEY,
            nullable=True,
        ),
        number("coverage", "The measured bonds' share of the gross size of all the bonds.", "fraction", 0, 1),
        number(
            "duration", "The portfolio's modified duration: the sum of weights times durations.", "years", nullable=True
        ),
        number("dv01", _DV01_TEXT, _MONEY, nullable=True),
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
            _MONEY,
            nullable=True,
        ),
        number(
            "expected_shortfall",
            "The next day's mean gain on the worst `market_risk.shortfall_level` of days. A loss is negative.",
            _MONEY,
            nullable=True,
        ),
        number(
            "pnl",
            "What the day before's positions made from this day's moves, without carry; null on a day with no quotes.",
            _MONEY,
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
            "What a weight of 1 stands for: the market value, or the gross value where that isn't positive.",
            _MONEY,
            0,
            nullable=True,
        ),
        number(
            "shortfall_threshold",
            "The next day's value at risk at `market_risk.shortfall_level`, beyond which the shortfall is the mean.",
            _MONEY,
            nullable=True,
        ),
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
    ),
)
KEY_RATES = Table(
    "market_risk.key_rates",
    "Each portfolio's DV01 by issuer and tenor. A bond's is split between the tenors on each side of its maturity.",
    (DATE, PORTFOLIO, COUNTRY, number("tenor_years", "A tenor of the issuer's curve, or of its proxy's.", "years", 0)),
    (_DV01,),
)
STRESS = Table(
    "market_risk.stress",
    "What each scenario would do to each day's positions, revalued in full. A replay has rows from its last day on.",
    (DATE, PORTFOLIO, text("scenario", "The scenario's name.")),
    (
        number(
            "pnl",
            "The portfolio's gain in the scenario, negative for a loss; null if the scenario covers nothing.",
            _MONEY,
            nullable=True,
        ),
        number("pnl_share", "The gain over the portfolio's `capital`.", "fraction", nullable=True),
        number(
            "coverage", "The share of the portfolio that is measured and has data for the scenario.", "fraction", 0, 1
        ),
    ),
)
