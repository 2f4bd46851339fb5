"""What each portfolio made, why, and how its benchmark did."""

from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.scope import Scope, sql_list

_STEPS = "attribution.portfolios"
_TOTAL, _WHOLE = "Total", "Whole history"
_PARTS = {
    "carry": "Carry",
    "roll_down": "Roll-down",
    "rates": "Rates",
    "spreads": "Spreads",
    "inflation": "Inflation",
    "currencies": "Currencies",
    "selection": "Selection",
}
_CHOICES = ("portfolio", "period")


def section(scope: Scope) -> Section:
    return Section(
        "returns",
        "Returns",
        f"The gain of the lines that were held, in {scope.currency}, before fees and trading costs. The {scope.step}s"
        " are linked as in Carino (1999), so that the parts sum to the whole.",
        tuple(exhibit(scope) for exhibit in (_waterfall, _by_cause, _by_period, _growth, _by_country)),
    )


def _periods(scope: Scope) -> dict[str, str]:
    """SQL for the close from which each period is counted."""
    return {
        "Past month": scope.months_ago(1),
        "Year to date": f"DATE '{scope.day.replace(month=1, day=1)}' - 1",
        "Last 12 months": scope.months_ago(12),
        _WHOLE: f"DATE '{scope.first}' - 1",
    }


def _over_periods(scope: Scope, macro: str, *, whole: bool = True) -> str:
    """SQL for a macro's rows for each period, with its name and `place`. The `whole` history is the slow one."""
    return "\n                UNION ALL ".join(
        f"SELECT {place} AS place, '{period}' AS period, * FROM {macro}({start}, {scope.until})"
        for place, (period, start) in enumerate(_periods(scope).items())
        if whole or period != _WHOLE
    )


def _benchmarks(scope: Scope) -> str:
    """SQL for the table of each portfolio's benchmark."""
    pairs = [sql_list([name, benchmark]) for name in scope.portfolios if (benchmark := scope.benchmark_of(name))]
    return f"benchmarks(portfolio, benchmark) AS (VALUES {', '.join(pairs) or '(NULL::VARCHAR, NULL::VARCHAR)'})"


def _causes_sql(scope: Scope) -> str:
    """SQL for each return's causes. The benchmark's are linked over the portfolio's steps, if it has them all."""
    parts = [*_PARTS, "total_return"]
    theirs = ", ".join(f"sum(b.{part} * scale)" for part in parts)
    return f"""
        WITH {_benchmarks(scope)},
        own AS (
            {_over_periods(scope, "attribution.between")}
        ),
        theirs AS (
            SELECT o.portfolio, place, product(1 + b.total_return) - 1 AS whole,
                list_transform([{theirs}],
                    lambda part: part * if(abs(whole) < 1e-9, 1, whole / ln(1 + whole))) AS parts
            FROM own o JOIN benchmarks USING (portfolio)
            JOIN {_STEPS} s ON s.portfolio = o.portfolio AND s.date BETWEEN first_step AND last_step
            JOIN (
                SELECT *, if(abs(total_return) < 1e-9, 1, ln(1 + total_return) / total_return) AS scale
                FROM {_STEPS} WHERE total_return > -1 AND coverage IS NOT NULL
            ) b ON b.portfolio = benchmark AND b.date = s.date
            WHERE s.coverage IS NOT NULL
            GROUP BY o.portfolio, place, steps HAVING count(*) = steps
        ),
        parts AS (
            SELECT portfolio, place, period, first_step, last_step AS date, benchmark, 100 * coverage AS coverage_pct,
                unnest(range({len(parts)})) AS step, unnest({[*_PARTS.values(), _TOTAL]}) AS part,
                100 * unnest([{", ".join(parts)}]) AS own_pct, 100 * unnest(parts) AS benchmark_pct
            FROM own LEFT JOIN theirs USING (portfolio, place) LEFT JOIN benchmarks USING (portfolio)
            WHERE total_return IS NOT NULL
        )
        SELECT * EXCLUDE (place, step), own_pct - benchmark_pct AS active_pct,
            if(part = '{_TOTAL}', 0, sum(own_pct) OVER earlier - own_pct) AS own_from,
            if(part = '{_TOTAL}', 0, sum(benchmark_pct) OVER earlier - benchmark_pct) AS benchmark_from
        FROM parts WHERE part = '{_TOTAL}' OR abs(own_pct) + abs(coalesce(benchmark_pct, 0)) > 1e-9
        WINDOW earlier AS (PARTITION BY portfolio, place ORDER BY step)
        ORDER BY portfolio, place, step"""


def _waterfall(scope: Scope) -> Chart:
    return Chart(
        name="waterfall",
        title="From the causes to the return",
        reading="Each bar starts where the one above ends: carry and roll-down; the moves of the reference curve's"
        " rates, and of the issuers' spreads over it; inflation, currencies and selection. A cause that brought"
        " nothing is left out.",
        tables=(_STEPS,),
        sql=_causes_sql(scope),
        kind="waterfall",
        by=("part",),
        totals=(_TOTAL,),
        choices=_CHOICES,
        axis="Return (%)",
        fields=(
            Field("own_pct", "Portfolio", "%", 2, base="own_from"),
            Field("benchmark_pct", "Benchmark", "%", 2, base="benchmark_from", backdrop=True),
        ),
    )


_AGAINST = (
    Field("own_pct", "Portfolio", "%", 2),
    Field("benchmark_pct", "Benchmark", "%", 2),
    Field("active_pct", "Difference", "points", 2),
)


def _by_cause(scope: Scope) -> Listing:
    return Listing(
        name="return-causes",
        title="By cause",
        reading="An index of whole countries has one tenor, and so no roll-down.",
        tables=(_STEPS,),
        sql=_causes_sql(scope),
        choices=_CHOICES,
        sparse=True,
        fields=(Field("part", "Cause"), *_AGAINST),
    )


def _by_period(scope: Scope) -> Listing:
    return Listing(
        name="return-periods",
        title="By period",
        reading="Returns over the whole period, not a year's. The benchmark's is given if it has one on all the same"
        f" {scope.step}s. A line outside the coverage adds only what is known of its gain.",
        tables=(_STEPS,),
        sql=f"FROM ({_causes_sql(scope)}\n        ) WHERE part = '{_TOTAL}'",
        choices=("portfolio",),
        sparse=True,
        fields=(
            Field("period", "Period"),
            *_AGAINST,
            Field("coverage_pct", "Coverage", "%", 1),
            Field("first_step", f"First {scope.step}"),
            Field("benchmark", "Against"),
        ),
    )


def _growth(scope: Scope) -> Chart:
    return Chart(
        name="growth",
        title="What 100 would have become",
        reading="With coupons reinvested. The benchmark starts level with the portfolio, on the first day of both.",
        tables=(_STEPS,),
        sql=f"""
            WITH {_benchmarks(scope)}
            SELECT s.portfolio, s.date, s.level,
                b.level * first(s.level / b.level IGNORE NULLS) OVER days AS benchmark_level
            FROM {_STEPS} s LEFT JOIN benchmarks USING (portfolio)
            LEFT JOIN {_STEPS} b ON b.portfolio = benchmark AND b.date = s.date
            WHERE s.date <= {scope.until} AND s.level IS NOT NULL
            WINDOW days AS (PARTITION BY s.portfolio ORDER BY s.date)
            ORDER BY s.portfolio, s.date""",
        kind="lines",
        choices=("portfolio",),
        axis="Level (index points)",
        fields=(
            Field("level", "Portfolio", "points", 2, rebased=True),
            Field("benchmark_level", "Benchmark", "points", 2, "dashed", rebased=True),
        ),
    )


def _by_country(scope: Scope) -> Listing:
    parts = ", ".join(f"100 * nullif(c.{part}, 0) AS {part}_pct" for part in _PARTS)
    return Listing(
        name="return-countries",
        title="By country",
        reading="What each country's lines added to the whole, in percentage points, best first, over up to a year.",
        tables=("attribution.countries", _STEPS),
        sql=f"""
            SELECT portfolio, c.period, first_step, last_step AS date, country, 100 * weight AS weight_pct,
                {parts},
                100 * c.total_return AS own_pct, 100 * c.benchmark_return AS benchmark_pct,
                100 * c.active_return AS active_pct
            FROM (
                {_over_periods(scope, "attribution.countries_between", whole=False)}
            ) c JOIN (
                {_over_periods(scope, "attribution.between", whole=False)}
            ) USING (portfolio, place)
            ORDER BY portfolio, place, own_pct DESC, country""",
        choices=_CHOICES,
        ranked=True,
        sparse=True,
        fields=(
            Field("country", "Country"),
            Field("weight_pct", "Mean weight", "%", 1),
            Field("own_pct", _TOTAL, "", 2),
            *(Field(f"{part}_pct", label, "", 2) for part, label in _PARTS.items()),
            Field("benchmark_pct", "In the benchmark", "", 2),
            Field("active_pct", "Difference", "", 2),
        ),
    )
