"""The curves fitted to bonds' prices, and the bonds that stand off them."""

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.lines import securities_sql
from sov_pipeline.report.names import capital
from sov_pipeline.report.scope import Scope

_TABLES = ("market.fitted_curves", "market.bond_prices", "raw.securities")
_EACH_SIDE = 8
_CURVES = {"fitted": "Fitted curve", "nominal": "Quoted yields"}


def section(scope: Scope) -> Section:
    return Section(
        "curves",
        "Curves and bonds",
        "Each government's Svensson curve, on its last day with prices, and its fixed-coupon bonds that were quoted"
        " that day, from a year to the curve's end. A bond is cheap if it yields more than its curve gives it, and"
        " rich if less.",
        (_curve(scope), _rich_and_cheap(scope), _fits(scope)),
        "Curves",
    )


def _bonds(scope: Scope) -> str:
    """SQL for the last fitted `curves`, and the `bonds` of their days."""
    return f"""WITH curves AS (
                FROM market.fitted_curves WHERE date <= {scope.until}
                QUALIFY date = max(date) OVER (PARTITION BY country)
            ),
            bonds AS (
                SELECT country, p.date, isin, name, coupon_pct, maturity,
                    (maturity - p.date) / {DAYS_PER_YEAR} AS years,
                    clean_price, yield_pct, spread_bp, curve
                FROM market.bond_prices p JOIN (
                    {securities_sql(scope)}
                ) s USING (isin)
                SEMI JOIN curves c ON c.country = s.country AND c.date = p.date
                    AND tenor_years >= (maturity - p.date) / {DAYS_PER_YEAR}
                WHERE price_source = 'quoted' AND instrument = 'fixed' AND issuer_type = 'sovereign'
                    AND years >= 1 AND spread_bp IS NOT NULL
            )"""


def _curve(scope: Scope) -> Chart:
    return Chart(
        name="fitted-curve",
        title="The curve, and its bonds",
        reading="The line is the yield of a bond at par. One with a low or a high coupon lies off it without being"
        " mispriced. Where a feed quotes the country's yields, rich and cheap are judged against those.",
        tables=(*_TABLES, "market.bond_yields"),
        sql=f"""
            {_bonds(scope)}
            SELECT country, date, '' AS bond, tenor_years AS years, yield_pct AS fitted_pct FROM curves
            UNION ALL BY NAME
            SELECT country, date, '' AS bond, tenor_years AS years, yield_pct AS quoted_pct
            FROM market.bond_yields SEMI JOIN curves USING (country, date) WHERE feed <> 0
            UNION ALL BY NAME
            SELECT country, date, format('{{}}, {{:g}}% {{}}, {{:+.1f}} bp', isin, coupon_pct, maturity, spread_bp)
                    AS bond,
                years, if(spread_bp >= 0, yield_pct, NULL) AS cheap_pct, if(spread_bp < 0, yield_pct, NULL) AS rich_pct
            FROM bonds
            ORDER BY country, years, bond, fitted_pct""",
        kind="curve",
        by=("bond",),
        choices=("country",),
        axis="Yield (%)",
        fields=(
            Field("years", "Time to maturity", "years", 2),
            Field("fitted_pct", "Fitted curve", "%", 3),
            Field("quoted_pct", "Quoted yields", "%", 3, "dashed", backdrop=True),
            Field("cheap_pct", "Cheap bonds", "%", 3, "dots"),
            Field("rich_pct", "Rich bonds", "%", 3, "dots"),
        ),
    )


def _rich_and_cheap(scope: Scope) -> Listing:
    return Listing(
        name="rich-and-cheap",
        title="The cheapest and the richest bonds",
        reading=f"Up to {_EACH_SIDE} of each. A gap within the curve's own error says little, and a lasting one may"
        " pay for poor liquidity.",
        tables=_TABLES,
        sql=f"""
            {_bonds(scope)}
            SELECT *, if(spread_bp >= 0, 'cheap', 'rich') AS side FROM bonds
            QUALIFY row_number() OVER (PARTITION BY country, side ORDER BY abs(spread_bp) DESC, isin) <= {_EACH_SIDE}
            ORDER BY country, spread_bp DESC, isin""",
        choices=("country",),
        sparse=True,
        fields=(
            Field("isin", "ISIN"),
            Field("spread_bp", "Yield over the curve", "bp", 1),
            Field("side", "It is", written=capital),
            Field("name", "Name", written=str),
            Field("coupon_pct", "Coupon", "%", 3),
            Field("maturity", "Maturity"),
            Field("clean_price", "Price", "per 100", 2),
            Field("yield_pct", "Yield", "%", 3),
            Field("curve", "Curve", written=_CURVES.__getitem__),
        ),
    )


def _fits(scope: Scope) -> Listing:
    tenors = (2, 5, 10, 30)
    yields = ", ".join(f"max(yield_pct) FILTER (tenor_years = {years}) AS at_{years}" for years in tenors)
    return Listing(
        name="curve-fits",
        title="How well the curves fit",
        reading="The error is the root mean square of the bonds' yields less the curve's, without odd prices.",
        tables=_TABLES,
        sql=f"""
            {_bonds(scope)}
            SELECT country, date AS fitted_on, max(curves.bonds) AS bonds, max(error_bp) AS error_bp,
                {yields}
            FROM curves GROUP BY ALL ORDER BY country""",
        fields=(
            Field("country", "Country"),
            Field("bonds", "Bonds", "", 0),
            Field("error_bp", "Error", "bp", 1),
            *(Field(f"at_{years}", f"{years} years", "%", 2) for years in tenors),
            Field("fitted_on", "On the day"),
        ),
    )
