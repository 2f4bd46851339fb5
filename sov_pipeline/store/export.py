"""The published tables as Parquet, for other warehouses."""

import json
import shutil
from pathlib import Path
from typing import Any

import duckdb

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
from sov_pipeline.store import meta
from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import literal, quoted

MANIFEST = "manifest.json"
_DRAFT = ".sov-export"
_MARK = "sov_pipeline export"
_MEMORY_MB = 250  # or DuckDB would keep all that it has read


def export(warehouse: Reader, target: Path) -> dict[str, Any]:
    """Write `SCHEMA/TABLE/year=YYYY/*.parquet`, in place of an earlier export. Returns the manifest.

    Nothing is replaced until all is written, and the manifest is absent while the tables are being swapped.
    """
    draft = target / _DRAFT
    try:
        earlier = _earlier_tables(target)
        shutil.rmtree(draft / "new", ignore_errors=True)
        warehouse.connection.execute(f"SET memory_limit = '{_MEMORY_MB}MB'")
        tables = {name: _write(warehouse, name, draft / "new") for name in _names(warehouse)}
        manifest = {"format": _MARK, "warehouse": warehouse.about(), "tables": tables}
        write_whole(
            draft / MANIFEST,
            json.dumps(manifest | {"tables": dict.fromkeys([*earlier, *tables])}, default=str).encode(),
        )
        (target / MANIFEST).unlink(missing_ok=True)
        for name in {*earlier, *tables}:
            shutil.rmtree(place := _place(target, name), ignore_errors=True)
            if name in tables:
                place.parent.mkdir(exist_ok=True)
                _place(draft / "new", name).rename(place)
        write_whole(target / MANIFEST, json.dumps(manifest, indent=1, default=str).encode())
        shutil.rmtree(draft)
    except (OSError, duckdb.IOException) as error:
        raise UserError(
            target, f"the export can't be written ({error})", "Check the disk, or give another folder"
        ) from None
    return manifest


def _earlier_tables(target: Path) -> list[str]:
    """The tables of an earlier export in the folder, even an interrupted one. Any other content is the user's."""
    for file in (target / _DRAFT / MANIFEST, target / MANIFEST):
        try:
            if (manifest := json.loads(file.read_bytes()))["format"] == _MARK:
                return [name for name in manifest["tables"] if _is_name(name)]
        except (OSError, ValueError, LookupError, TypeError):
            continue
    if target.exists() and any(path.name != _DRAFT for path in target.iterdir()):
        raise UserError(target, "the folder holds files, and no earlier export", "Give a new or empty folder")
    return []


def _is_name(name: str) -> bool:
    return name.count(".") == 1 and all(part.isidentifier() for part in name.split("."))


def _place(root: Path, name: str) -> Path:
    return root.joinpath(*name.split("."))


def _names(warehouse: Reader) -> list[str]:
    """The tables to export. A reader that opened the file for writing may have left others of its own."""
    stored = {
        row["name"] for row in warehouse.rows("SELECT schema_name || '.' || table_name AS name FROM duckdb_tables()")
    }
    ours = {row["name"] for row in warehouse.rows("FROM meta.tables")} | {table.name for table in meta.OWN_TABLES}
    return sorted(filter(_is_name, stored & ours))


def _write(warehouse: Reader, name: str, root: Path) -> dict[str, Any]:
    place, where = _place(root, name), "WHERE schema_name || '.' || table_name = ?"
    place.mkdir(parents=True)
    source = ".".join(map(quoted, name.split(".")))
    description = warehouse.value(f"SELECT comment FROM duckdb_tables() {where}", [name]) or ""
    columns = warehouse.rows(
        "SELECT column_name AS name, data_type AS type, is_nullable AS nullable, comment FROM duckdb_columns()"
        f" {where}",
        [name],
    )
    rows = warehouse.value(f"SELECT count(*) FROM {source}")
    by_year = bool(rows) and any(column["name"] == "date" and not column["nullable"] for column in columns)
    options = f"FORMAT parquet, COMPRESSION zstd, KV_METADATA {{description: {literal(description)}}}"
    parts = {place: source}
    if by_year:  # a query a year, since DuckDB's own partitioning gathers the rows in memory
        years = [row["year"] for row in warehouse.rows(f"SELECT DISTINCT year(date) AS year FROM {source}")]
        parts = {place / f"year={year}": f"(FROM {source} WHERE year(date) = {year})" for year in years}
    for folder, part in parts.items():
        folder.mkdir(exist_ok=True)
        warehouse.connection.execute(f"COPY {part} TO {literal(str(folder / 'data_0.parquet'))} ({options})")
    return {"description": description, "rows": rows, "partitioned_by": ["year"] * by_year, "columns": columns}
