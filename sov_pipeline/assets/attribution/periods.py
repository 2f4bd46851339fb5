"""`attribution.between`: returns over any period, with the steps linked as in Carino (1999).

Each step's parts are scaled by its ln(1 + r) / r, over the same of the period's return. They then sum to that return.
"""

from sov_pipeline.assets.attribution import columns
from sov_pipeline.assets.attribution.columns import ACTIVE_RETURN, BENCHMARK_RETURN, RETURN_NAMES, RETURNS, fraction
from sov_pipeline.assets.attribution.portfolios import countries, portfolios
from sov_pipeline.assets.market_risk.columns import COUNTRY
from sov_pipeline.engine.columns import PORTFOLIO
from sov_pipeline.engine.recipe import View
from sov_pipeline.store.schema import Query, Table, count, day
from sov_pipeline.valuation.returns import PARTS


def _log_ratio(of: str) -> str:
    """SQL for ln(1 + r) / r. Near zero the quotient would lose its digits, and from a total loss on there is none."""
    return f"CASE WHEN abs({of}) < 1e-5 THEN 1 - {of} / 2 + {of} * {of} / 3 WHEN {of} > -1 THEN ln(1 + {of}) / {of} END"


def _scaled_steps(steps: str, first: str, last: str) -> str:
    """SQL for each step, with the period's returns, and the `scale` of its parts and of its benchmark's."""
    return f"""WITH steps AS (
        SELECT *, product(1 + total_return) OVER own - 1 AS period_return,
            CASE WHEN bool_and(benchmark_return IS NOT NULL) OVER own
                THEN product(1 + benchmark_return) OVER own - 1 END AS period_benchmark,
            min(total_return) OVER own > -1 AS can_link
        FROM {steps} WHERE date > {first}::DATE AND date <= {last}::DATE AND coverage IS NOT NULL
        WINDOW own AS (PARTITION BY portfolio)
    ), scaled AS (
        SELECT *, CASE WHEN can_link THEN {_log_ratio("total_return")} / {_log_ratio("period_return")} END AS scale,
            {_log_ratio("benchmark_return")} / {_log_ratio("period_benchmark")} AS benchmark_scale
        FROM steps
    )"""


def linked_portfolios(steps: str, first: str, last: str) -> str:
    """The query of `attribution.between`. The arguments are SQL: rows like `attribution.portfolios`, and two dates."""
    return f"""{_scaled_steps(steps, first, last)}
    SELECT portfolio, min(period_return) AS total_return, {", ".join(f"sum({p} * scale) AS {p}" for p in PARTS)},
        min(period_benchmark) AS benchmark_return, min(period_return - period_benchmark) AS active_return,
        avg(coverage) AS coverage, min(date) AS first_step, max(date) AS last_step, count(*)::INTEGER AS steps
    FROM scaled GROUP BY portfolio ORDER BY portfolio"""


def linked_countries(steps: str, by_country: str, first: str, last: str) -> str:
    """The query of `attribution.countries_between`. `by_country` has rows like `attribution.countries`.

    Its dates are narrowed too, or DuckDB would read them all before the join.
    """
    own, theirs = "sum(c.total_return * s.scale)", "sum(c.benchmark_return * s.benchmark_scale)"
    return f"""{_scaled_steps(steps, first, last)}, counted AS (
        SELECT *, count(*) OVER (PARTITION BY portfolio) AS step_count FROM scaled
    )
    SELECT s.portfolio, c.country, {", ".join(f"sum(c.{p} * s.scale) AS {p}" for p in RETURN_NAMES)},
        {theirs} AS benchmark_return,
        CASE WHEN bool_and(s.can_link) THEN coalesce({own}, 0) - {theirs} END AS active_return,
        sum(c.weight / s.step_count) AS weight, sum(c.unmeasured / s.step_count) AS unmeasured
    FROM counted s JOIN {by_country} c ON c.date = s.date AND c.portfolio = s.portfolio
    WHERE c.date > {first}::DATE AND c.date <= {last}::DATE
    GROUP BY s.portfolio, c.country ORDER BY s.portfolio, c.country"""


_STEPS, _BY_COUNTRY = columns.PORTFOLIOS.name, columns.COUNTRIES.name
between: View = View(
    Table(
        "attribution.between",
        "Each portfolio's return over the steps after `first`, through `last`, with the parts linked so that they sum"
        " to it. The benchmark's is null unless it has a return on each of these steps.",
        (PORTFOLIO,),
        (
            *RETURNS,
            BENCHMARK_RETURN,
            ACTIVE_RETURN,
            fraction("coverage", "The mean share of the gross exposure whose gain is known in full."),
            day("first_step", "The first step in the period on which the portfolio has a return."),
            day("last_step", "The last such step."),
            count("steps", "The number of such steps."),
        ),
    ),
    lambda settings: Query(between.table, linked_portfolios(_STEPS, "first", "last"), "first, last"),
    [portfolios],
)
countries_between: View = View(
    Table(
        "attribution.countries_between",
        "What each country adds to the figures of `attribution.between`.",
        (PORTFOLIO, COUNTRY),
        (
            *RETURNS,
            BENCHMARK_RETURN,
            ACTIVE_RETURN,
            fraction("weight", "The country's mean weight."),
            fraction("unmeasured", "The mean of `unmeasured` in `attribution.countries`."),
        ),
    ),
    lambda settings: Query(
        countries_between.table, linked_countries(_STEPS, _BY_COUNTRY, "first", "last"), "first, last"
    ),
    [portfolios, countries],
)
