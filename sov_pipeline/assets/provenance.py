"""`meta.trace`: from a published row back to its run, code, settings and files."""

from sov_pipeline.engine.recipe import View
from sov_pipeline.store import meta
from sov_pipeline.store.schema import Query, Table

_SQL = """WITH build AS (
    FROM meta.builds
    WHERE table_name = name AND coalesce(day::DATE BETWEEN coalesce(first_date, DATE '0001-01-01') AND last_date, true)
    ORDER BY built_at DESC LIMIT 1
)
SELECT build.run_id, build.code_version, build.built_at, runs.package_version, runs.settings,
    lineage.raw_table, files.source, files.archived_as, files.sha256, files.first_date, files.last_date, files.id
FROM build JOIN meta.runs runs USING (run_id)
JOIN meta.lineage lineage ON lineage.table_name = build.table_name
LEFT JOIN meta.deliveries files
    ON files.raw_table = lineage.raw_table AND coalesce(files.first_date <= day::DATE, true)
    AND (lineage.raw_table <> name OR coalesce(day::DATE <= files.last_date, true))
ORDER BY lineage.raw_table, files.first_date, files.archived_as"""

trace: View = View(
    Table(
        "meta.trace",
        "Where the rows of the table `name` on `day` came from: a row for each delivery that they may rest on.",
        (),
        (*meta.BUILDS.values[-3:], *meta.RUNS.values[-2:], *meta.DELIVERIES.values),
    ),
    lambda settings: Query(trace.table, _SQL, "name, day"),
    [],
)
