"""What the results rest on: which quotes there were, and which were held, carried or restated."""

from collections.abc import Callable
from dataclasses import asdict

from sov_pipeline.engine.health import causes_sql
from sov_pipeline.report.charts.choices import SPREAD_FEEDS
from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.names import capital, issuer_name, joined, subject_of, subjects_of
from sov_pipeline.report.scope import Scope, sql_list

# For each table of quotes, SQL for the name of a feed in it, and for its tenor.
_FEEDS = {table: (f"'{name}'", "NULL::DOUBLE") for table, name in SPREAD_FEEDS.items()} | {
    "market.bond_yields": ("format('{:g}-year yields', tenor_years)", "tenor_years"),
    "market.real_yields": ("format('{:g}-year real yields', tenor_years)", "tenor_years"),
}
_FEED_ORDER = "feed LIKE '%real%', tenor_years NULLS FIRST, feed"
_MOST_ROWS = 20


def section(scope: Scope) -> Section:
    return Section(
        "quality",
        "Data quality",
        "A missing quote is carried forward for a short while. A suspect jump is held back, and the last good value"
        " stands. A restated quote is one that a later delivery changed.",
        tuple(exhibit(scope) for exhibit in (_warnings, *_restatements(scope), _coverage, _statuses, _held, _restated)),
    )


def _feeds(scope: Scope) -> tuple[str, ...]:
    """The tables of quotes that are built. With none, all of them, so that the first is named as missing."""
    return tuple(table for table in _FEEDS if scope.has(table)) or tuple(_FEEDS)


def _quotes(scope: Scope, counts: str, by: str = "country") -> str:
    """SQL that groups each feed's quotes `by` some columns. The feed is named afterwards, once for a group."""
    selects = (
        f"SELECT {_FEEDS[table][0]} AS feed, * FROM (SELECT {_FEEDS[table][1]} AS tenor_years, {by},"
        f"\n                    {counts}\n                    FROM {table} WHERE date <= {scope.until} GROUP BY ALL)"
        for table in _feeds(scope)
    )
    return "\n                UNION ALL\n                ".join(selects)


def _warnings(scope: Scope) -> Listing:
    undated = (
        "Warnings with no date describe the warehouse as it stands now, and are left out. `sov status` lists them."
    )
    return Listing(
        name="warnings",
        title="Open warnings",
        reading=f"What the pipeline flagged for {scope.day}" + ("." if scope.earlier else ", or for a whole table."),
        tables=("meta.findings",),
        sql=causes_sql(scope.reader, scope.settings.calendar, scope.day, undated=not scope.earlier),
        fields=(
            Field("table_name", "In", wraps=True, written=lambda table: capital(subject_of(table))),
            Field("subjects", "About", wraps=True, written=lambda text: joined(map(scope.name, text.split(", ")), 12)),
            Field("message", "Warning", wraps=True),
            Field("affects", "Also affects", wraps=True, written=lambda text: subjects_of(text.split(", "), 12)),
        ),
        known=tuple(map(asdict, scope.health.causes)),
        notes=(undated,) * scope.earlier,
        most=_MOST_ROWS,
        if_empty="There are none.",
    )


def _restatements(scope: Scope) -> tuple[Callable[[Scope], Listing], ...]:
    """The exhibit of the last run's restatements; none for an earlier day, or a format that doesn't record them."""
    return () if scope.earlier or scope.about["format_version"] < 3 else (_restated_figures,)


def _restated_figures(scope: Scope) -> Listing:
    return Listing(
        name="restated-figures",
        title="Restated figures",
        reading="Published figures that the last run changed or withdrew, with the one that moved most in each column.",
        tables=("meta.restatements",),
        sql=f"""
            SELECT table_name || '.' || column_name AS figure, figures, first_date, last_date, example,
                format('{{:.6g}}', old_value) AS was, format('{{:.6g}}', new_value) AS now, cause
            FROM meta.restatements
            WHERE snapshot = {scope.about["snapshot"]}
            ORDER BY figures DESC, figure""",
        fields=(
            Field("figure", "Column"),
            Field("figures", "Figures", "", 0),
            Field("first_date", "From"),
            Field("last_date", "To"),
            Field("example", "Moved most", wraps=True),
            Field("was", "Was"),
            Field("now", "Is"),
            Field("cause", "Cause", wraps=True),
        ),
        most=_MOST_ROWS,
        if_empty="There are none.",
    )


def _coverage(scope: Scope) -> Chart:
    steps = "day = last_day(day)" if scope.month_ends else "isodow(day) <= 5"
    share = f"{'Whether a month has' if scope.month_ends else 'The share of weekdays with'} a fresh, accepted quote."
    # Days that haven't been built aren't days without quotes.
    last = min(scope.day, *(scope.built.get(table) or scope.first for table in _feeds(scope)))
    quoted = f"count(*) FILTER (status = 'quoted' AND date <= DATE '{last}') AS quoted"
    return Chart(
        name="coverage",
        title="Coverage by country and month",
        reading=f"{share} Pale is complete; the darker a cell, the more was carried, held or missing.",
        tables=_feeds(scope),
        sql=f"""
            WITH counts AS (
                {_quotes(scope, quoted, "country, date_trunc('month', date)::DATE AS month")}
            ),
            months AS (
                SELECT date_trunc('month', day)::DATE AS month, count(*) AS steps
                FROM generate_series(DATE '{scope.first}', DATE '{last}', INTERVAL 1 DAY) days(day)
                WHERE {steps} GROUP BY month
            ),
            series AS (
                SELECT feed, tenor_years, country FROM counts
                UNION SELECT feed, tenor_years, unnest([{scope.members[1:-1]}]) FROM (
                    -- A member with no quote at all is a gap only in a feed that the indices need.
                    SELECT DISTINCT feed, tenor_years FROM counts WHERE country IN {scope.members}
                        AND (tenor_years IS NULL OR feed = '{scope.settings.bond_tenor:g}-year yields')
                )
            )
            SELECT feed, if(country IN {scope.members}, 'Members', 'Others') AS countries,
                country, month, 100 * coalesce(quoted, 0) / steps AS quoted_pct
            FROM series CROSS JOIN months LEFT JOIN (SELECT * EXCLUDE (tenor_years) FROM counts)
                USING (feed, country, month)
            ORDER BY {_FEED_ORDER}, countries, country, month""",
        kind="calendar",
        by=("country", "month"),
        choices=("feed", "countries"),
        fields=(Field("quoted_pct", "Quoted", "%", 0),),
    )


def _statuses(scope: Scope) -> Listing:
    counts = """count(*) FILTER (status = 'quoted') AS quoted, count(*) FILTER (status = 'carried') AS carried,
                    count(*) FILTER (status = 'held') AS held, max(date) FILTER (status = 'carried') AS last_carried,
                    max(date) FILTER (status = 'quoted') AS last_quoted"""
    return Listing(
        name="statuses",
        title="Quoted, carried and held",
        reading=f"Counts of {scope.step}s over the whole history, for each member and each curve that has quotes.",
        tables=_feeds(scope),
        sql=f"""
            SELECT * FROM (
                {_quotes(scope, counts)}
            )
            WHERE country IN {scope.members} OR tenor_years IS NOT NULL
            ORDER BY {_FEED_ORDER}, country""",
        choices=("feed",),
        fields=(
            Field("country", "Country"),
            Field("quoted", "Quoted", "", 0),
            Field("carried", "Carried", "", 0),
            Field("held", "Held", "", 0),
            Field("last_carried", "Last carried"),
            Field("last_quoted", "Last quoted"),
        ),
    )


def _held(scope: Scope) -> Listing:
    return Listing(
        name="held",
        title="Held quotes",
        reading="Sovereign quotes that were kept out on their day, newest first. An entry under [[quotes]] in the"
        " settings overrules one.",
        tables=_feeds(scope),
        sql=f"""
            SELECT date, subject AS country, message FROM meta.findings
            WHERE topic = 'held_quotes' AND table_name IN {sql_list(_FEEDS)}
                AND date <= {scope.until}
            ORDER BY date DESC, subject, message""",
        fields=(Field("date", "Date"), Field("country", "Country"), Field("message", "Why", wraps=True)),
        most=_MOST_ROWS,
        if_empty="None has been held.",
    )


def _restated(scope: Scope) -> Listing:
    return Listing(
        name="restated",
        title="Restated quotes",
        reading="Values that a later delivery replaced or, where there is no new value, withdrew; the latest change"
        " first. Every figure in this report uses the newest value.",
        tables=("raw.revisions",),
        sql=f"""
            SELECT date, table_name, series || coalesce(format(', {{:g}} years', tenor_years), '') AS series,
                column_name, format('{{:.10g}}', old_value) AS was, format('{{:.10g}}', new_value) AS now,
                strftime(revised_at, '%Y-%m-%d %H:%M') AS loaded, new_source
            FROM raw.revisions
            WHERE date <= {scope.until}
            ORDER BY revised_at DESC, date DESC, table_name, series, column_name""",
        fields=(
            Field("date", "Date"),
            Field("table_name", "In", written=lambda table: capital(subject_of(table))),
            Field("series", "Series", written=issuer_name),
            Field("column_name", "Column"),
            Field("was", "Was"),
            Field("now", "Is"),
            Field("loaded", "Loaded", "UTC"),
            Field("new_source", "From", wraps=True),
        ),
        most=_MOST_ROWS,
        if_empty="None has been restated.",
    )
