"""`raw`: what the feeds delivered, in the stored unit."""

from dataclasses import replace

import polars as pl

from sov_pipeline.assets.inputs.feed_tables import FEED, OBSERVED, SOURCE, feed_table, series_table
from sov_pipeline.assets.inputs.portfolios import summed
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.common.instruments import INSTRUMENTS, ISSUER_TYPES
from sov_pipeline.common.ratings import SCALE
from sov_pipeline.engine.columns import COUNTRY, PORTFOLIO, TENOR
from sov_pipeline.engine.recipe import Build
from sov_pipeline.feeds.parsing.results import DISAGREES
from sov_pipeline.feeds.records.securities import ALWAYS, FAULTY
from sov_pipeline.feeds.records.sizes import SIZES
from sov_pipeline.settings import Feed
from sov_pipeline.store.schema import Column, day, number, text

NAME = text("series", "The series' name.")


def _as_read(feed: Feed, rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    return rows


def _apart_from_sovereigns(column: str) -> pl.Expr:
    """The firm's name, with " (firm)" added if it looks like a country's code, as Deere's ticker DE does."""
    name = pl.col(column)
    return pl.when(name.str.contains("^[A-Z]{2}$")).then(name + " (firm)").otherwise(name)


def _firm_quotes(feed: Feed, rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    return rows.with_columns(
        entity=_apart_from_sovereigns("series"), spread_bp="value", country=pl.lit(feed.country, pl.String)
    )


def _exchange_rates(feed: Feed, rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    return rows.with_columns(currency=pl.col("series").str.to_uppercase(), base=pl.lit(feed.base), rate="value")


def _exposures(feed: Feed, rows: pl.DataFrame, build: Build) -> pl.DataFrame:
    industries = [name for name in build.read(factors)["series"].unique() if not country_code(name)]
    for row in rows.filter(pl.col("kind") == "industry", ~pl.col("name").is_in(industries)).iter_rows(named=True):
        remedy = (
            suggest(row["name"], industries) if industries else "Add a `factors` feed with a series for each industry"
        )
        raise UserError(
            f"{row['source']}, row {row['file_row']}",
            f"the industry '{row['name']}' is not in the `factors` feed",
            remedy,
        )
    return rows.with_columns(entity=_apart_from_sovereigns("entity"))


_AMOUNT = "millions of one currency"

cds = series_table("cds", "Sovereign CDS quotes as delivered.", COUNTRY, number("spread_bp", "The CDS spread.", "bp"))
yields = series_table(
    "yields",
    "Government bond yields as delivered.",
    COUNTRY,
    number("yield_pct", "The yield to maturity.", "percent"),
    TENOR,
)
real_yields = series_table(
    "real_yields",
    "Yields of inflation-linked government bonds as delivered.",
    COUNTRY,
    number("yield_pct", "The real yield to maturity.", "percent"),
    TENOR,
)
bond_spreads = series_table(
    "bond_spreads",
    "Spreads on governments' dollar bonds as delivered.",
    COUNTRY,
    number("spread_bp", "The bonds' spread over Treasuries.", "bp"),
)
price_index = series_table(
    "price_index",
    "Monthly consumer price indices as delivered, not seasonally adjusted.",
    text("country", "The country, as its ISO 3166 alpha-2 code; `EA` for the euro area."),
    number("level", "The month's price index.", "index points", 0),
)
gdp = series_table(
    "gdp", "Gross domestic product as delivered.", COUNTRY, number("amount", "GDP for the period.", _AMOUNT, 0)
)
debt = series_table(
    "debt",
    "Government debt as delivered.",
    COUNTRY,
    number("amount", "Government debt at the end of the period.", _AMOUNT, 0),
)
durations = series_table(
    "durations",
    "Durations of each country's bond index.",
    COUNTRY,
    number("duration", "The modified duration of the country's bonds.", "years", 0),
)
bond_returns = series_table(
    "bond_returns",
    "Daily total returns of each country's bond index.",
    COUNTRY,
    number("daily_return", "The total return of the country's bonds on the day.", "fraction"),
)
rates = series_table(
    "rates", "Interest rates as delivered.", NAME, number("rate_pct", "The interest rate.", "percent a year")
)
funds = series_table(
    "funds",
    "Net asset values of active funds.",
    text("fund", "The fund's name."),
    number("nav", "Net asset value, with income reinvested.", "any", 0),
)
holdings = feed_table(
    "holdings",
    "The lines of each portfolio, from all its feeds and files. Those of one date stand until the next date's.",
    (
        day("date", "The day from which the portfolio has these lines."),
        PORTFOLIO,
        text("bond", "The line's name, or its number in the file. Further lots of it are numbered."),
    ),
    (
        text("country", "The issuer's country, as its ISO 3166 alpha-2 code; or `supranational`, or `none`."),
        number("notional", "The face amount held; negative if short.", "the bond's currency", nullable=True),
        number("weight", "The position's share of the portfolio, where the file gives it.", "fraction", nullable=True),
        number("duration", "Modified duration, where given.", "years", 0, nullable=True),
        number("coupon_pct", "The annual coupon.", "percent", 0, nullable=True),
        day("maturity", "The maturity date.", nullable=True),
        number("maturity_years", "The time to maturity, where given in place of a date.", "years", 0, nullable=True),
        SOURCE,
        number("market_value", "The position's value, where the file gives it.", "`value_currency`", nullable=True),
        number("price", "The bond's clean price, where the file gives it.", "per 100 of notional", 0, nullable=True),
        text("currency", "The ISO code of the bond's currency, where the file gives it.", nullable=True),
        text("isin", "The bond's ISIN, where the file gives it.", nullable=True),
        Column(
            "frequency", "INTEGER", "The number of coupons a year, where the file gives it.", "count", 0, nullable=True
        ),
        text("asset_class", "The file's asset class or sector for the bond.", nullable=True),
        day("first_coupon", "The date of the bond's first coupon, where the file gives it.", nullable=True),
        day("issue_date", "The day from which the bond bears interest, where the file gives it.", nullable=True),
        text("name", "The bond's name, where the file gives one.", nullable=True),
        text("sized_by", "The column that gives the positions' sizes; it is the same for a whole file.", *SIZES),
        text("value_currency", "The currency of `market_value`, where the file says.", nullable=True),
        Column("dated", "BOOLEAN", "Whether the line's price, value and duration are of a known day, `priced_on`."),
        text("instrument", "The kind of line. Bills and strips are `fixed`.", *INSTRUMENTS),
        text("issuer_type", "The kind of issuer, for a line that has one.", *ISSUER_TYPES, nullable=True),
        number("index_ratio", "A linker's index ratio, where the file gives it.", "ratio", 0, nullable=True),
        number(
            "factor", "The share of the notional that is still to be repaid, if given.", "fraction", 0, nullable=True
        ),
        text("contract", "A future's contract, by its exchange's code if that is known.", nullable=True),
        number("contracts", "The number of futures contracts; negative if short.", "count", nullable=True),
        text("sell_currency", "The currency that a forward sells.", nullable=True),
        number("sell_amount", "The amount that a forward sells.", "`sell_currency`", nullable=True),
        text(
            "date_source",
            "What dates the line: its file, the file's name, or the history's last day at its arrival. With `start`, it"
            " is a copy of the earliest undated holdings, carried back through the history.",
            "file",
            "name",
            "arrival",
            "start",
        ),
        day(
            "priced_on",
            "The day that the line's price, value and duration are of, if it is `dated`. It is before `date` where"
            " another feed or file of the portfolio is newer.",
            nullable=True,
        ),
        day("held_until", "The last day on which the line stands, if its feed has `until`.", nullable=True),
        FEED,
        text("issuer_name", "A supranational or a firm, as the file names it; or a tranche's name.", nullable=True),
    ),
    _as_read,
    merge=summed,
    settings=("schemes",),
    warnings={DISAGREES: "No file in use has market values that contradict its notionals and prices."},
)
_LEVEL = number("level", "The index's closing level.", "index points", 0)
FIRM = text("entity", "The firm's name; one that could pass for a country's code has ` (firm)` added.")
FIRM_COUNTRY = text("country", "The firm's country, from the `country` setting of its feed.", nullable=True)

equity = series_table("equity", "Stock indices as delivered, one a country.", COUNTRY, _LEVEL)
volatility = series_table("volatility", "Volatility indices, such as the VIX, as delivered.", NAME, _LEVEL)
factors = series_table(
    "factors", "The user's own factors, as indices: countries, regions and industries.", NAME, _LEVEL
)
corporate_cds = feed_table(
    "corporate_cds",
    "Firms' CDS quotes as delivered.",
    (OBSERVED, FIRM),
    (number("spread_bp", "The CDS spread.", "bp"), FIRM_COUNTRY),
    _firm_quotes,
)
fx = feed_table(
    "fx",
    "Exchange rates as delivered.",
    (
        OBSERVED,
        text("currency", "The currency's code."),
        text("base", "The currency of which the rate prices one unit."),
    ),
    (number("rate", "The price of one unit of the `base` currency.", "the currency", 0),),
    _exchange_rates,
)
balance_sheets = feed_table(
    "balance_sheets",
    "Sovereigns' liabilities as delivered. All amounts of a row have the same multiple, such as millions.",
    (OBSERVED, COUNTRY),
    (
        text("local_currency", "The currency of base money and local debt."),
        text("foreign_currency", "The currency of the foreign debt and its interest."),
        number("base_money", "The monetary base.", "local currency", 0),
        number(
            "local_debt",
            "Debt in local currency, held outside the government and the central bank.",
            "local currency",
            0,
        ),
        number(
            "short_term_foreign_debt",
            "Public debt in foreign currency that is due within a year.",
            "foreign currency",
            0,
        ),
        number(
            "long_term_foreign_debt",
            "Public debt in foreign currency that is due in more than a year.",
            "foreign currency",
            0,
        ),
        number("foreign_interest", "A year's interest on the foreign debt.", "foreign currency", 0),
    ),
    _as_read,
)
ISIN = text("isin", "The bond's ISIN.")
bond_prices = series_table(
    "bond_prices",
    "Bonds' prices as delivered.",
    ISIN,
    number("clean_price", "The price without accrued interest.", "per 100 of face", 0),
)
_OF_HOLDINGS = {column.name: replace(column, nullable=True) for column in holdings.table.values}
securities = feed_table(
    "securities",
    "Bonds' terms as delivered. A row stands until the bond's next. One with a `fault` has no terms.",
    (day("date", f"The day from which the terms are known; {ALWAYS} if the file gives none."), ISIN),
    (
        *(_OF_HOLDINGS[name] for name in ("name", "country", "issuer_type", "instrument", "asset_class", "currency")),
        *(_OF_HOLDINGS[name] for name in ("coupon_pct", "frequency", "maturity", "issue_date", "first_coupon")),
        number(
            "amount",
            "The face amount outstanding, before any index ratio.",
            "the bond's currency: millions if the header states any scale, and else as given",
            0,
            nullable=True,
        ),
        *(_OF_HOLDINGS[name] for name in ("factor", "index_ratio")),
        text("fault", "Why the bond's terms can't be used, if so.", nullable=True),
    ),
    _as_read,
    warnings={FAULTY: "Every bond has usable terms, and one set of them for each date."},
)
ratings = feed_table(
    "ratings",
    "Long-term credit ratings as delivered. Each stands until the same agency's next.",
    (
        day("date", "The day of the rating."),
        COUNTRY,
        text("agency", "The rating agency; `unnamed` where the file doesn't say."),
        text("currency", "The debt that is rated; `foreign` where the file doesn't say.", "foreign", "local"),
    ),
    (text("rating", "The rating, in the letters of S&P and Fitch; null if it was withdrawn.", *SCALE, nullable=True),),
    _as_read,
)
exposures = feed_table(
    "exposures",
    "Each firm's, property's or retail pool's weights on countries and industries, and its R².",
    (
        FIRM,
        text(
            "kind", "Whether the row gives the entity's exposure to a country or to an industry.", "country", "industry"
        ),
        text("name", "The country's code, or the industry."),
    ),
    (
        number(
            "weight",
            "The share of the entity's business in this country or industry. Its countries' weights sum to 1,"
            " and so do its industries', if it has any.",
            "fraction",
            0,
            1.001,
        ),
        number(
            "r_squared",
            "The share of the variance of the entity's asset returns that its factors explain.",
            "fraction",
            0,
            1,
        ),
    ),
    _exposures,
    factors,
)
