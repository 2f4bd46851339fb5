"""What a portfolio holds: its kinds of line, its hedges, its stand-ins and its lines."""

from sov_pipeline.common.instruments import DERIVATIVES, INSTRUMENTS, NO_COUNTRY
from sov_pipeline.report.charts.exhibits import Field, Listing, Section
from sov_pipeline.report.lines import lines_sql
from sov_pipeline.report.names import KINDS, capital, country_name, joined
from sov_pipeline.report.scope import Scope, sql_list
from sov_pipeline.report.sections.notes import amounts

_TABLES = ("market_risk.positions", "market_risk.portfolios")
_MEASURED = {"own": "Yes", "stand_in": "By a stand-in", "none": "No"}
_MOST_LINES = 25
_PART = Field("volatility_pct", "Part in the volatility", "% a year", 3)


def section(scope: Scope) -> Section:
    has_lines = scope.has_whole_books and bool(scope.rows(f"FROM ({lines_sql(scope)}) WHERE itemised LIMIT 1"))
    return Section(
        "book",
        "The book",
        "Every line counts in the value. Its risk is measured on its own quotes, by a stand-in, or not at all.",
        tuple(exhibit(scope) for exhibit in (_kinds, _hedges, _stand_ins, _lines) if has_lines),
        "Book",
    )


def _book(scope: Scope) -> str:
    """SQL for the lines, with `share` their part of the gross exposure."""
    return f"""WITH lines AS (
                SELECT *, abs(exposure) / sum(abs(exposure)) OVER (PARTITION BY portfolio) AS share
                FROM ({lines_sql(scope)}) WHERE itemised
            )"""


def _kind(instrument: str) -> str:
    return capital(KINDS[instrument][0])


def _issuer(country: str) -> str:
    return "–" if country == NO_COUNTRY else country_name(country)


def _kinds(scope: Scope) -> Listing:
    names = {name: capital(several) for name, (_, several) in KINDS.items()} | {"all": "The whole book"}
    return Listing(
        name="kinds",
        title="By kind of line",
        reading="A derivative has little value and a large exposure. What is on stand-ins, or isn't measured, is a"
        " share of the whole book's gross exposure.",
        tables=_TABLES,
        sql=f"""
            {_book(scope)}
            SELECT portfolio, date, coalesce(instrument, 'all') AS kind, count(*) AS lines,
                sum(unit * market_value) AS value, 100 * sum(weight) AS weight_pct, sum(unit * exposure) AS exposure,
                sum(unit * dv01) AS dv01, sum(unit * spread_dv01) AS spread_dv01,
                100 * sum(volatility_contribution) AS volatility_pct,
                100 * sum(share) FILTER (measured = 'stand_in') AS stand_in_pct,
                100 * sum(share) FILTER (measured = 'none') AS unmeasured_pct
            FROM lines GROUP BY portfolio, date, ROLLUP (instrument)
            ORDER BY portfolio, list_position({list(INSTRUMENTS)}, instrument)""",
        choices=("portfolio",),
        sparse=True,
        fields=(
            Field("kind", "Kind", written=names.__getitem__),
            Field("lines", "Lines", "", 0),
            *amounts(scope, ("value", "Value")),
            Field("weight_pct", "Weight", "%", 1),
            *amounts(scope, ("exposure", "Exposure"), ("dv01", "DV01"), ("spread_dv01", "Spread DV01")),
            _PART,
            Field("stand_in_pct", "On stand-ins", "%", 1),
            Field("unmeasured_pct", "Not measured", "%", 1),
        ),
    )


def _hedges(scope: Scope) -> Listing:
    is_hedge = f"instrument IN {sql_list(DERIVATIVES)} OR coalesce(exposure, 0) < 0 AND instrument <> 'cash'"
    return Listing(
        name="hedges",
        title="Hedges and other derivatives",
        reading="Futures, forwards, swaps, CDS and short bonds. A line with a negative part in the volatility lowers"
        " it at the margin.",
        tables=_TABLES,
        sql=f"""
            {_book(scope)}
            SELECT portfolio, date, title, instrument, country, maturity, unit * exposure AS amount,
                unit * dv01 AS dv01, unit * spread_dv01 AS spread_dv01, 100 * volatility_contribution AS volatility_pct,
                measured
            FROM lines WHERE {is_hedge}
            UNION ALL BY NAME
            SELECT portfolio, date, 'None' AS title FROM lines GROUP BY portfolio, date
            HAVING NOT bool_or({is_hedge})
            ORDER BY portfolio, volatility_pct, title""",
        choices=("portfolio",),
        most=_MOST_LINES,
        sparse=True,
        fields=(
            Field("title", "Line"),
            *amounts(scope, ("amount", "Exposure"), ("dv01", "DV01"), ("spread_dv01", "Spread DV01")),
            _PART,
            Field("instrument", "Kind", written=_kind),
            Field("country", "On", written=_issuer),
            Field("maturity", "Maturity"),
            Field("measured", "Measured", written=_MEASURED.__getitem__),
        ),
    )


def _stand_ins(scope: Scope) -> Listing:
    return Listing(
        name="stand-ins",
        title="Stand-ins, and what isn't measured",
        reading="A stand-in misses whatever is particular to its line. A line that isn't measured adds no risk.",
        tables=_TABLES,
        sql=f"""
            {_book(scope)}
            SELECT portfolio, date, measured, coalesce(reason, 'it has its own quotes') AS why, count(*) AS lines,
                100 * sum(share) AS share_pct, 100 * sum(volatility_contribution) AS volatility_pct,
                list(title ORDER BY share DESC NULLS FIRST, title)[:3] AS largest
            FROM lines GROUP BY portfolio, date, measured, why
            ORDER BY portfolio, list_position(['none', 'stand_in', 'own'], measured), share_pct DESC, why""",
        choices=("portfolio",),
        fields=(
            Field("measured", "Measured", written=_MEASURED.__getitem__),
            Field("why", "Why", wraps=True, written=capital),
            Field("lines", "Lines", "", 0),
            Field("share_pct", "Share of the gross exposure", "%", 1),
            _PART,
            Field("largest", "The largest", wraps=True, written=joined),
        ),
    )


def _lines(scope: Scope) -> Listing:
    return Listing(
        name="bonds",
        title="Line by line",
        reading="Those that aren't measured come first, and then those that bring the most risk.",
        tables=_TABLES,
        sql=f"""
            {_book(scope)}
            SELECT portfolio, date, title, nullif(isin, title) AS isin, country, coupon_pct, maturity,
                unit * market_value AS value, 100 * weight AS weight_pct, clean_price, yield_pct, modified_duration,
                unit * dv01 AS dv01, 100 * volatility_contribution AS volatility_pct, measured
            FROM lines
            ORDER BY portfolio, abs(volatility_contribution) DESC NULLS FIRST, bond""",
        choices=("portfolio",),
        most=_MOST_LINES,
        sparse=True,
        fields=(
            Field("title", "Line"),
            Field("coupon_pct", "Coupon", "%", 3),
            Field("maturity", "Maturity"),
            Field("isin", "ISIN"),
            Field("country", "Issuer", written=_issuer),
            *amounts(scope, ("value", "Value")),
            Field("weight_pct", "Weight", "%", 1),
            Field("clean_price", "Price", "per 100", 2),
            Field("yield_pct", "Yield", "%", 2),
            Field("modified_duration", "Duration", "years", 1),
            *amounts(scope, ("dv01", "DV01")),
            _PART,
            Field("measured", "Measured", written=_MEASURED.__getitem__),
        ),
    )
