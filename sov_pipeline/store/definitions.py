"""Giving the private file the tables, views, macros and comments that the catalog declares.

The caller of each function holds a transaction.
"""

import secrets
from collections.abc import Mapping, Sequence

from sov_pipeline.store import meta
from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import Query, Table, quoted


def define_tables(store: Reader, tables: Mapping[Table, str]) -> None:
    """Make the file hold just these tables. A table whose fingerprint changed is out of date."""
    run, label = store.connection.execute, _label(store)
    stored = {row["name"]: row["fingerprint"] for row in store.rows("FROM meta.tables")}
    if any(table.name not in stored for table in tables):
        _drop_queries(store)  # one of an earlier release may have the new table's name
    for name in stored.keys() - {table.name for table in tables}:
        run(f"DROP TABLE IF EXISTS {name}")
        run("DELETE FROM meta.tables WHERE name = ?", [name])
        run("DELETE FROM meta.deliveries WHERE raw_table = ?", [name])
        for records in (meta.FINDINGS, meta.BUILDS):
            run(f"DELETE FROM {records.name} WHERE table_name = ?", [name])
    changed = {table: fingerprint for table, fingerprint in tables.items() if stored.get(table.name) != fingerprint}
    for table, fingerprint in changed.items():
        _renew(store, table, fingerprint, table.name in stored, label)
    if changed:  # only a release changes our own tables' comments, and it changes every fingerprint
        run(";".join(comment for table in meta.OWN_TABLES for comment in table.comments("TABLE", label)))


def define_queries(store: Reader, queries: Sequence[Query], switched_off: Mapping[str, str]) -> None:
    """Renew what only readers need: the views and macros, and the list of what is switched off."""
    run, label = store.connection.execute, _label(store)
    _drop_queries(store)
    guard = f"meta.needs_USE_of_its_own_database_{secrets.token_hex(4)}"
    run(f"CREATE MACRO {guard}() AS true")
    for query in queries:
        run(";".join(query.ddl(label, guard)))
    run("DELETE FROM meta.switched_off")
    run("INSERT INTO meta.switched_off SELECT unnest(?), unnest(?)", [list(switched_off), list(switched_off.values())])


def _label(store: Reader) -> str:
    return meta.SIMULATED_LABEL if store.about()["simulated"] else ""


def _drop_queries(store: Reader) -> None:
    ours = "database_name = current_database() AND NOT internal"
    found = store.rows(f"""SELECT 'VIEW' AS kind, schema_name, view_name AS name FROM duckdb_views() WHERE {ours}
        UNION SELECT if(function_type = 'macro', 'MACRO', 'MACRO TABLE'), schema_name, function_name
        FROM duckdb_functions() WHERE {ours}""")
    for query in found:
        store.connection.execute(f"DROP {query['kind']} {quoted(query['schema_name'])}.{quoted(query['name'])}")


def _renew(store: Reader, table: Table, fingerprint: str, exists: bool, label: str) -> None:
    """Old rows stay for comparison, so that only real changes spread, unless the columns have changed.

    Columns that are only added, and may be null, don't count: a raw table's revisions are then kept through an upgrade.
    """
    run = store.connection.execute
    if exists:
        described = store.rows(f"DESCRIBE {table.name}")
        columns = [(column["column_name"], column["column_type"], column["null"] == "YES") for column in described]
        kept, added = table.columns[: len(columns)], table.columns[len(columns) :]
        if columns == [(c.name, c.type, c.nullable) for c in kept] and all(c.nullable for c in added):
            for column in added:
                run(f"ALTER TABLE {table.name} ADD COLUMN {quoted(column.name)} {column.type}")
        else:
            run(f"DROP TABLE {table.name}")
    else:
        run("INSERT INTO meta.tables (name, rows, fingerprint) VALUES (?, 0, '')", [table.name])
    run(
        "UPDATE meta.tables SET current_through = NULL, fingerprint = ?, every = ? WHERE name = ?",
        [fingerprint, table.every, table.name],
    )
    run(";".join([f"CREATE SCHEMA IF NOT EXISTS {table.schema}", table.ddl(), *table.comments("TABLE", label)]))
