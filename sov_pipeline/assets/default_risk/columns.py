"""The `default_risk` tables' columns."""

from sov_pipeline.assets.market_risk.columns import MONEY
from sov_pipeline.engine.columns import MONTH_END, PORTFOLIO
from sov_pipeline.store.schema import Table, count, number, text

ASSUMED = " The probabilities are implied by spreads, under an assumed price of risk."
SOURCES = ("cds", "bond_spreads", "yields", "reference", "own_bonds")
CORRELATIONS = ("factor_model", "assumed", "both")

EXPECTED_LOSS = number(
    "expected_loss", "The mean loss from defaults within the horizon, as a negative number.", MONEY, nullable=True
)
VAR = number(
    "var",
    "The loss from defaults that is exceeded with a probability of at most `default_risk.level`.",
    MONEY,
    nullable=True,
)
SHORTFALL = number(
    "expected_shortfall",
    "The mean loss from defaults in the worst `default_risk.level` of outcomes.",
    MONEY,
    nullable=True,
)
ANY_DEFAULT = number(
    "probability_of_default",
    "The probability that at least one issuer to which the portfolio is exposed defaults within the horizon.",
    "probability",
    0,
    1,
    nullable=True,
)
COVERAGE = number(
    "coverage",
    "The share of the gross exposure whose default risk is measured, or that has none, like cash. With none of the"
    " first kind, and some that isn't measured, the figures are null.",
    "fraction",
    0,
    1,
)
PORTFOLIOS = Table(
    "default_risk.portfolios",
    "What correlated defaults may cost each portfolio within `factor.horizon_years`." + ASSUMED,
    (MONTH_END, PORTFOLIO),
    (
        EXPECTED_LOSS,
        VAR,
        SHORTFALL,
        ANY_DEFAULT,
        COVERAGE,
        number(
            "capital",
            "The net value of the covered lines; or their gross, if that isn't positive.",
            MONEY,
            nullable=True,
        ),
        number("std_error", "The standard error of the shortfall; 0 where the sum is exact.", MONEY, 0, nullable=True),
        text("measure", "The spreads that the probabilities come from: the issuers' `source`s.", nullable=True),
        text(
            "correlations",
            "Whether the issuers' correlations are the factor model's, `default_risk.correlation`, or some of each.",
            *CORRELATIONS,
            nullable=True,
        ),
        count("unsized_lines", "The number of lines whose value or exposure can't be told, and that are in no figure."),
    ),
)
ISSUERS = Table(
    "default_risk.issuers",
    "Each issuer's part in each portfolio's default risk, with what is held of it through tranches." + ASSUMED,
    (
        MONTH_END,
        PORTFOLIO,
        text("issuer", "A country's code, with its agencies; or the name of a supranational or a firm."),
    ),
    (
        number("jump_to_default", "The loss if this issuer alone defaulted today. It is positive for a gain.", MONEY),
        number(
            "default_probability",
            "The probability of default within the horizon, at least 0.03%; null if no spread is known.",
            "probability",
            0,
            1,
            nullable=True,
        ),
        EXPECTED_LOSS,
        number("shortfall_contribution", "The issuer's part of the expected shortfall.", MONEY, nullable=True),
        number("spread_bp", "The spread that the probability is implied by.", "bp", nullable=True),
        text(
            "source",
            "Where that spread is from. `reference` is a government that spreads are measured over, and `own_bonds` the"
            " prices of the bonds that are held.",
            *SOURCES,
            nullable=True,
        ),
        text(
            "status",
            "`carried` if the spread has lapsed, and its last value stands; `proxy` if it is another country's.",
            "quoted",
            "carried",
            "proxy",
            nullable=True,
        ),
    ),
)
SWAPPED = Table(
    "default_risk.swapped",
    "The portfolio's default risk if its bonds of the pool's members were swapped for one tranche, at the same value."
    + ASSUMED,
    (
        MONTH_END,
        PORTFOLIO,
        text("structure", "The tranches' sizes in percent, senior first, such as 70:20:10."),
        text("tranche", "What is held instead: senior, mezzanine or junior; or `pool`, which is all of them."),
    ),
    (EXPECTED_LOSS, SHORTFALL),
)
DISTRIBUTION = Table(
    "default_risk.distribution",
    "The tail of each portfolio's loss from defaults." + ASSUMED,
    (MONTH_END, PORTFOLIO, number("probability", "A probability, from 20% to 0.01%.", "probability", 0, 1)),
    (number("loss", "The loss that is exceeded with at most that probability, as a negative number.", MONEY),),
)
