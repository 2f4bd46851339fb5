"""The tables that the store itself keeps."""

from sov_pipeline.store.schema import Column, Table, count, day, number, text

FORMAT_VERSION = 3
SIMULATED_LABEL = "SIMULATED DATA. "

_RUN = text("run_id", "The Dagster run that wrote the row.", nullable=True)

WAREHOUSE = Table(
    "meta.warehouse",
    "One row about the warehouse as a whole.",
    (),
    (
        Column("format_version", "INTEGER", "The version of the warehouse's format."),
        Column("simulated", "BOOLEAN", "Whether the data are the demo's, and not real."),
        day("history_start", "The `start` setting.", nullable=True),
        day("history_end", "The last day with a CDS or yield quote, or `end` if that is earlier.", nullable=True),
        day("settings_end", "The `end` setting, against which freshness is judged if it is set.", nullable=True),
        Column("stale_after_weekdays", "INTEGER", "How far a table may lag before it is stale.", nullable=True),
        Column("snapshot", "INTEGER", "The number of this publication."),
        Column("published_at", "TIMESTAMP", "When it was published, in UTC.", nullable=True),
        text("settings", "The settings of the run that published it, as JSON.", nullable=True),
        text("package_version", "The release of sov_pipeline that published it.", nullable=True),
        _RUN,
        text("calendar", "The steps of the dated tables.", "weekdays", "month-ends", nullable=True),
        text("spread_source", "What credit risk is measured from.", "cds", "yields", nullable=True),
        text("spread_reference", "The country that yield spreads are over.", nullable=True),
    ),
)
TABLES = Table(
    "meta.tables",
    "How far each table has been built.",
    (text("name", "The table, with its schema."),),
    (
        day(
            "current_through",
            "The table is up to date through this day; for a raw table, its last date.",
            nullable=True,
        ),
        count("rows", "Rows in the table."),
        _RUN,
        day("first_date", "The date of its first row.", nullable=True),
        day("last_date", "The date of its last row.", nullable=True),
        day(
            "built_through",
            "The last day ever built. Later than `current_through` only in an unpublished file.",
            nullable=True,
        ),
        text("fingerprint", "A digest of the code, settings and inputs' names that the rows were built with."),
        text("every", "How often rows are due; null if they aren't regular.", "step", "month", "year", nullable=True),
    ),
)
SWITCHED_OFF = Table(
    "meta.switched_off",
    "Tables and default index schemes that the settings leave out.",
    (text("name", "The table, or the scheme."),),
    (text("reason", "What would switch it on."),),
)
FINDINGS = Table(
    "meta.findings",
    "Everything that was held, dropped, restated, left out or not solved, with the reason.",
    (),
    (
        day("date", "The day concerned; null if the finding is about the table as it now stands.", nullable=True),
        text("table_name", "The table whose build raised it."),
        text("subject", "The country, series, scheme or file concerned."),
        text("severity", "A warning deserves a look; the rest is for the record.", "info", "warning"),
        text("message", "What happened, and why."),
        text("topic", "The kind of finding. Warnings of one topic make up the asset check of that name."),
    ),
)
REVISIONS = Table(
    "raw.revisions",
    "Each value in a raw table that a later delivery, or a changed feed, replaced or withdrew.",
    (),
    (
        text("table_name", "The raw table."),
        day("date", "The date of the observation.", nullable=True),
        text("series", "The country, or the name of the series."),
        number("tenor_years", "The tenor, for a yield.", "years", nullable=True),
        text("column_name", "The column that changed."),
        number("old_value", "The value that was replaced.", "that of the column"),
        number("new_value", "What replaced it; null if it was withdrawn.", "that of the column", nullable=True),
        text("old_source", "The file that gave the old value."),
        text("new_source", "The file that gave the new one.", nullable=True),
        Column("revised_at", "TIMESTAMP", "When the change was loaded, in UTC."),
        _RUN,
    ),
)
AS_PUBLISHED = Table(
    "meta.as_published",
    "Each index level and held weight as it was first published. Rows are never changed.",
    (
        day("date", "The day that the figure is for."),
        text("scheme", "The index scheme."),
        text("measure", "Which figure.", "level", "weight"),
        text("country", "The country, for a weight; null for a level.", nullable=True),
    ),
    (
        number("value", "The figure.", "index points, or a fraction"),
        Column("snapshot", "INTEGER", "The publication that it first appeared in."),
        Column("published_at", "TIMESTAMP", "When, in UTC."),
    ),
)
RUNS = Table(
    "meta.runs",
    "Each run that opened the warehouse for writing, whether or not it published.",
    (text("run_id", "The Dagster run."),),
    (
        Column("started_at", "TIMESTAMP", "When it got the warehouse, in UTC."),
        text("package_version", "The release of sov_pipeline."),
        text("settings", "Its settings, as JSON."),
    ),
)
BUILDS = Table(
    "meta.builds",
    "Which run computed which rows. Where spans overlap, the latest stands.",
    (),
    (
        text("table_name", "The table."),
        day("first_date", "The first day computed; null for the table's beginning.", nullable=True),
        day("last_date", "The last day computed; null for a table that is built whole.", nullable=True),
        text("run_id", "The Dagster run that computed the rows."),
        text("code_version", "A digest of the source that built them, as in the Dagster UI."),
        Column("built_at", "TIMESTAMP", "When, in UTC."),
    ),
)
_RAW_TABLE = text("raw_table", "A table of the schema `raw`.")
LINEAGE = Table(
    "meta.lineage", "The raw tables that each table rests on.", (text("table_name", "The table."), _RAW_TABLE), ()
)
DELIVERIES = Table(
    "meta.deliveries",
    "The archived files and replies that the raw tables' rows come from.",
    (),
    (
        _RAW_TABLE,
        text("source", "The file, or the service and query, as in the raw table."),
        text("archived_as", "Its copy, relative to the warehouse folder."),
        text("sha256", "The digest of its bytes."),
        day("first_date", "The first date for which it still speaks.", nullable=True),
        day("last_date", "The last such date.", nullable=True),
        text("id", "The delivery's name in `sov deliveries`.", nullable=True),
    ),
)
RESTATEMENTS = Table(
    "meta.restatements",
    "The published figures that each later publication changed or withdrew, summed up by table and column.",
    (
        Column("snapshot", "INTEGER", "The publication that changed them."),
        text("table_name", "The table."),
        text("column_name", "The column."),
    ),
    (
        count("figures", "How many published values of the column changed by more than 1e-9, or were withdrawn."),
        day("first_date", "The earliest date with such a value."),
        day("last_date", "The latest date with such a value."),
        text("example", "The key of the row whose value moved most."),
        number("old_value", "That row's value in the publication before.", "that of the column"),
        number("new_value", "Its value in this one; null if it was withdrawn.", "that of the column", nullable=True),
        text("cause", "The deliveries, settings or release behind the change."),
        Column("published_at", "TIMESTAMP", "When it was published, in UTC."),
    ),
)

OWN_TABLES = (
    WAREHOUSE,
    TABLES,
    SWITCHED_OFF,
    FINDINGS,
    REVISIONS,
    AS_PUBLISHED,
    RUNS,
    BUILDS,
    LINEAGE,
    DELIVERIES,
    RESTATEMENTS,
)
