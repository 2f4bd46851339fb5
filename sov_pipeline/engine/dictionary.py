"""The data dictionary, from the tables' declarations. `make dictionary` writes it to `warehouse/README.md`."""

from sov_pipeline.engine.declared import Declared
from sov_pipeline.settings import Settings
from sov_pipeline.store.meta import OWN_TABLES
from sov_pipeline.store.schema import Table

_HEAD = """\
# Data dictionary

Generated from the tables' declarations by `make dictionary`. The same text is in the warehouse as comments:
`SELECT * FROM duckdb_columns()`. [queries/](queries) holds tested examples; run one with
`sov sql - < warehouse/queries/NAME.sql`.

Countries are ISO 3166 alpha-2 codes. A column that ends in `_bp` or `_pct` is in that unit; other rates, weights and
volatilities are fractions. **Bold** columns are the key. A table with `sample_start` and `sample_end` in place of
`date` uses the whole sample, so it is not point in time, and no dated table reads it.
"""


def dictionary(everything: Declared, settings: Settings) -> str:
    """Markdown. The settings only give the macros' defaults."""
    entries = dict.fromkeys(OWN_TABLES, "")
    for recipe in everything.recipes:
        sources = ", ".join(f"`{source.name}`" for source in (*recipe.inputs, *recipe.optional))
        checks = "".join(f" {rule.description}" for rule in recipe.rules)
        entries[recipe.table] = (f" Reads {sources}." if sources else "") + (
            f" Checked before writing:{checks}" if checks else ""
        )
    for view in everything.views:
        parameters = view.query(settings).parameters
        entries[view.table] = " A view." if parameters is None else f" A macro: `FROM {view.name}({parameters})`."
    schemas = [*everything.schemas, *(table.schema for table in OWN_TABLES)]
    ordered = sorted(entries, key=lambda table: (schemas.index(table.schema), table.name))
    return "\n".join([_HEAD, *(_entry(table, entries[table]) for table in ordered)])


def _entry(table: Table, more: str) -> str:
    lines = [f"## {table.name}", "", table.description + more, "", "| Column | Type | Meaning |", "|---|---|---|"]
    for column in table.columns:
        name = f"**{column.name}**" if column in table.key else column.name
        lines.append(f"| {name} | {column.type} | {column.comment} |")
    return "\n".join([*lines, ""])
