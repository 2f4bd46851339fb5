"""The tables that the store itself keeps."""

from sov_pipeline.store.schema import Column, Table, count, day, number, text

FORMAT_VERSION = 4
SIMULATED_LABEL = "SIMULATED DATA. "

_RUN = text("run_id", "The Dagster run that wrote the row.", nullable=True)

WAREHOUSE = Table(
    "meta.warehouse",
    "One row about the warehouse as a whole.",
    (),
    (
        Column("format_version", "INTEGER", "The version of the warehouse's format."),
        Column("simulated", "BOOLEAN", "Whether the data are the demo's, and not real."),
        day("history_start", "The history's first day: the `start` setting.", nullable=True),
        day("history_end", "The last day with a CDS or yield quote, or `end` if that is earlier.", nullable=True),
        day("settings_end", "The `end` setting, against which freshness is judged if it is set.", nullable=True),
        Column("stale_after_weekdays", "INTEGER", "How far a table may lag before it is stale.", nullable=True),
        Column("snapshot", "INTEGER", "The number of this publication."),
        Column("published_at", "TIMESTAMP", "When the change was published, in UTC.", nullable=True),
        text("settings", "The settings of the run that published the warehouse, as JSON.", nullable=True),
        text("package_version", "The release of sov_pipeline that published the warehouse.", nullable=True),
        _RUN,
        text("calendar", "The steps of the dated tables.", "weekdays", "month-ends", nullable=True),
        text("spread_source", "What credit risk is measured from.", "cds", "yields", "bond_spreads", nullable=True),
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
        count("rows", "The number of rows in the table."),
        _RUN,
        day("first_date", "The date of the table's first row.", nullable=True),
        day("last_date", "The date of the table's last row.", nullable=True),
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
    (text("reason", "The feed or setting that would switch the table or scheme on."),),
)
FINDINGS = Table(
    "meta.findings",
    "Everything that was held, dropped, restated, left out or not solved, with the reason.",
    (),
    (
        day("date", "The day concerned; null if the finding is about the table as it now stands.", nullable=True),
        text("table_name", "The table whose build raised the finding."),
        text("subject", "The country, series, scheme or file concerned."),
        text(
            "severity",
            "How much the finding matters. A warning deserves a look, and the rest is for the record.",
            "info",
            "warning",
        ),
        text("message", "What happened, and why."),
        text("topic", "The kind of finding. Warnings of one topic make up the asset check of that name."),
    ),
)
REVISIONS = Table(
    "raw.revisions",
    "Each value in a raw table that a later delivery, or a changed feed, replaced or withdrew.",
    (),
    (
        text("table_name", "The raw table in which a value was revised."),
        day("date", "The date of the observation.", nullable=True),
        text("series", "The country, or the name of the series."),
        number("tenor_years", "The tenor, for a yield.", "years", nullable=True),
        text("column_name", "The column that changed."),
        number("old_value", "The value that was replaced.", "that of the column"),
        number(
            "new_value",
            "The value that replaced the old one; null if the old one was withdrawn.",
            "that of the column",
            nullable=True,
        ),
        text("old_source", "The file that gave the old value."),
        text("new_source", "The file that gave the new value.", nullable=True),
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
        text("measure", "Whether the figure is an index's level or a country's weight in it.", "level", "weight"),
        text("country", "The country, for a weight; null for a level.", nullable=True),
    ),
    (
        number("value", "The level or weight, as it was first published.", "index points, or a fraction"),
        Column("snapshot", "INTEGER", "The number of the publication in which the figure first appeared."),
        Column("published_at", "TIMESTAMP", "When the figure was first published, in UTC."),
    ),
)
AS_REPORTED = Table(
    "meta.as_reported",
    "Each portfolio's headline figures, and each limit's state, as they were first published. Rows are never changed.",
    (
        day("date", "The day that the figure is for."),
        text("portfolio", "The index scheme, or the portfolio from a holdings feed."),
        text(
            "measure",
            "The figure's column in `market_risk.portfolios`, `risk.portfolios` or `attribution.portfolios`; with its"
            " schema where that name is taken, as in `default_risk.var`. A limit is `limit:NAME`.",
        ),
    ),
    (
        number("value", "The figure; null for a limit that had none.", "that of the column", nullable=True),
        Column("snapshot", "INTEGER", "The number of the publication in which the figure first appeared."),
        Column(
            "published_at",
            "TIMESTAMP",
            "When the figure was first published, in UTC. For history that was built later, it is long after `date`.",
        ),
        text("status", "A limit's state.", "kept", "near", "breached", "unchecked", nullable=True),
        number("minimum", "The least that a limit allowed.", "that of the value", nullable=True),
        number("maximum", "The most that a limit allowed.", "that of the value", nullable=True),
        text("currency", "The setting `market_risk.currency` at that publication.", nullable=True),
        number("var_level", "The setting `market_risk.var_level` at that publication.", "probability", nullable=True),
    ),
)
RUNS = Table(
    "meta.runs",
    "Each run that opened the warehouse for writing, whether or not it published.",
    (text("run_id", "The id of the Dagster run."),),
    (
        Column("started_at", "TIMESTAMP", "When the run got the warehouse's lock, in UTC."),
        text("package_version", "The release of sov_pipeline."),
        text("settings", "The run's settings, as JSON."),
    ),
)
BUILDS = Table(
    "meta.builds",
    "Which run computed which rows. Where spans overlap, the latest stands.",
    (),
    (
        text("table_name", "The table's name, with its schema."),
        day("first_date", "The first day computed; null for the table's beginning.", nullable=True),
        day("last_date", "The last day computed; null for a table that is built whole.", nullable=True),
        text("run_id", "The Dagster run that computed the rows."),
        text("code_version", "A digest of the source that built them, as in the Dagster UI."),
        Column("built_at", "TIMESTAMP", "When the rows were built, in UTC."),
    ),
)
_RAW_TABLE = text("raw_table", "A table of the schema `raw`.")
LINEAGE = Table(
    "meta.lineage",
    "The raw tables that each table rests on.",
    (text("table_name", "The table's name, with its schema."), _RAW_TABLE),
    (),
)
DELIVERIES = Table(
    "meta.deliveries",
    "The archived files and replies that the raw tables' rows come from.",
    (),
    (
        _RAW_TABLE,
        text("source", "The file, or the service and query, as in the raw table."),
        text("archived_as", "The path of the delivery's archived copy, relative to the warehouse folder."),
        text("sha256", "The SHA-256 digest of the delivery's bytes."),
        day("first_date", "The first date for which the history still rests on the delivery.", nullable=True),
        day("last_date", "The last date for which the history still rests on the delivery.", nullable=True),
        text("id", "The delivery's name in `sov deliveries`.", nullable=True),
    ),
)
RESTATEMENTS = Table(
    "meta.restatements",
    "The published figures that each later publication changed or withdrew, summed up by table and column.",
    (
        Column("snapshot", "INTEGER", "The number of the publication that changed the figures."),
        text("table_name", "The table's name, with its schema."),
        text("column_name", "The column whose published values changed."),
    ),
    (
        count("figures", "How many published values of the column changed by more than 1e-9, or were withdrawn."),
        day("first_date", "The earliest date of a value that changed."),
        day("last_date", "The latest date of a value that changed."),
        text("example", "The key of the row whose value moved most."),
        number("old_value", "The value that moved most, as it was in the publication before.", "that of the column"),
        number(
            "new_value",
            "The value that moved most, as it is in this publication; null if it was withdrawn.",
            "that of the column",
            nullable=True,
        ),
        text("cause", "The deliveries, settings or release behind the change."),
        Column("published_at", "TIMESTAMP", "When the change was published, in UTC."),
    ),
)

OWN_TABLES = (
    WAREHOUSE,
    TABLES,
    SWITCHED_OFF,
    FINDINGS,
    REVISIONS,
    AS_PUBLISHED,
    AS_REPORTED,
    RUNS,
    BUILDS,
    LINEAGE,
    DELIVERIES,
    RESTATEMENTS,
)
