"""What the results rest on: which quotes there were, and which were held, carried or restated."""

from sov_pipeline.engine.health import causes_sql
from sov_pipeline.report.charts.exhibits import Chart, Field, Listing, Section
from sov_pipeline.report.scope import Scope

_FEEDS = {"market.cds_spreads": "'CDS'", "market.bond_yields": "format('{:g}-year yields', tenor_years)"}
_MOST_ROWS = 20


def section(scope: Scope) -> Section:
    return Section(
        "quality",
        "Data quality",
        "A missing quote is carried forward for a short while. A suspect jump is held back, and the last good value"
        " stands. A restated quote is one that a later delivery changed.",
        tuple(exhibit(scope) for exhibit in (_warnings, _coverage, _statuses, _held, _restated)),
    )


def _feeds(scope: Scope) -> tuple[str, ...]:
    """Either feed will do; with neither built, the first is named as missing."""
    return tuple(table for table in _FEEDS if scope.has(table)) or tuple(_FEEDS)


def _quotes(scope: Scope) -> str:
    selects = (
        f"SELECT {_FEEDS[table]} AS feed, country, date, status FROM {table} WHERE date <= {scope.until}"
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
        sql=causes_sql(scope.reader, scope.calendar, scope.day, undated=not scope.earlier),
        fields=(
            Field("table_name", "Table"),
            Field("subjects", "About", wraps=True),
            Field("message", "Warning", wraps=True),
            Field("affects", "Also affects", wraps=True),
        ),
        notes=(undated,) * scope.earlier,
        most=_MOST_ROWS,
        if_empty="There are none.",
    )


def _coverage(scope: Scope) -> Chart:
    steps = "day = last_day(day)" if scope.month_ends else "isodow(day) <= 5"
    share = f"{'Whether a month has' if scope.month_ends else 'The share of weekdays with'} a fresh, accepted quote."
    # Days that haven't been built aren't days without quotes.
    last = min(scope.day, *(scope.built.get(table) or scope.first for table in _feeds(scope)))
    return Chart(
        name="coverage",
        title="Coverage by country and month",
        reading=f"{share} Pale is complete; the darker a cell, the more was carried, held or missing.",
        tables=_feeds(scope),
        sql=f"""
            WITH quotes AS (
                {_quotes(scope)}
            ),
            months AS (
                SELECT date_trunc('month', day)::DATE AS month, count(*) AS steps
                FROM generate_series(DATE '{scope.first}', DATE '{last}', INTERVAL 1 DAY) days(day)
                WHERE {steps} GROUP BY month
            ),
            series AS (
                SELECT feed, country FROM quotes
                UNION SELECT feed, unnest([{scope.members[1:-1]}]) FROM (SELECT DISTINCT feed FROM quotes)
            ),
            counts AS (
                SELECT feed, country, date_trunc('month', date)::DATE AS month, count(*) AS quoted
                FROM quotes WHERE status = 'quoted' AND date <= DATE '{last}' GROUP BY ALL
            )
            SELECT feed, if(country IN {scope.members}, 'Members', 'Others') AS countries,
                country, month, 100 * coalesce(quoted, 0) / steps AS quoted_pct
            FROM series CROSS JOIN months LEFT JOIN counts USING (feed, country, month)
            ORDER BY feed <> 'CDS', feed, countries, country, month""",
        kind="calendar",
        by=("country", "month"),
        choices=("feed", "countries"),
        fields=(Field("quoted_pct", "Quoted", "%", 0),),
    )


def _statuses(scope: Scope) -> Listing:
    return Listing(
        name="statuses",
        title="Quoted, carried and held",
        reading=f"Counts of {scope.step}s over the whole history, for each member that has quotes.",
        tables=_feeds(scope),
        sql=f"""
            WITH quotes AS (
                {_quotes(scope)}
            )
            SELECT feed, country, count(*) FILTER (status = 'quoted') AS quoted,
                count(*) FILTER (status = 'carried') AS carried, count(*) FILTER (status = 'held') AS held,
                max(date) FILTER (status = 'carried') AS last_carried,
                max(date) FILTER (status = 'quoted') AS last_quoted
            FROM quotes
            WHERE country IN {scope.members}
            GROUP BY feed, country
            ORDER BY feed <> 'CDS', feed, country""",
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
            WHERE topic = 'held_quotes' AND table_name IN ('market.cds_spreads', 'market.bond_yields')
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
            Field("table_name", "Table"),
            Field("series", "Series"),
            Field("column_name", "Column"),
            Field("was", "Was"),
            Field("now", "Is"),
            Field("loaded", "Loaded", "UTC"),
            Field("new_source", "From", wraps=True),
        ),
        most=_MOST_ROWS,
        if_empty="None has been restated.",
    )
