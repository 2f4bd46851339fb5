"""The units of a query's columns, where they can be told."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from sov_pipeline.commands.workbook import in_currency
from sov_pipeline.store.published import Reader

_COMBINING = ("SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "PIVOT", "TABLE_FUNCTION")
_NAMING = ("alias", "aliases", "column_name_alias", "replace_list", "rename_list", "qualified_replace_list")


def units_of_query(warehouse: Reader, query: str, names: Sequence[str]) -> dict[str, str]:
    """Those of the columns that come straight from a table. One that the query names may be in any unit."""
    parsed = json.loads(warehouse.value("SELECT json_serialize_sql(?::VARCHAR)", [query]))
    nodes = list(_nodes(parsed))
    if parsed["error"] or any(node.get("type") in _COMBINING for node in nodes):
        return {}
    named = set(re.findall(r"\w+", json.dumps([node.get(key) for node in nodes for key in _NAMING]).lower()))
    tables = [
        f"{node['schema_name']}.{node['table_name']}".lower() for node in nodes if node.get("type") == "BASE_TABLE"
    ]
    found: dict[str, set[str]] = {}
    described = "SELECT column_name, comment FROM duckdb_columns() WHERE schema_name || '.' || table_name IN ?"
    for column in warehouse.rows(described, [tables]) if tables else []:
        unit = re.search(r" Unit: (.*?)\.(?: One of:|$)", column["comment"] or "")
        found.setdefault(column["column_name"], set()).add(unit[1] if unit else "")
    currency = json.loads(warehouse.about()["settings"]).get("market_risk", {}).get("currency", "EUR")
    units = {name: min(found[name]) for name in set(names) - named if len(found.get(name, ())) == 1}
    return {name: in_currency(unit, currency) for name, unit in units.items() if unit}


def _nodes(tree: Any) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict):
        yield tree
    for branch in tree.values() if isinstance(tree, dict) else tree if isinstance(tree, list) else ():
        yield from _nodes(branch)
