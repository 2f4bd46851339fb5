"""A table is declared once. Its DDL, comments, validation and dictionary entry derive from that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

Every = Literal["step", "month", "year"]
SqlType = Literal["DATE", "VARCHAR", "DOUBLE", "INTEGER", "BOOLEAN", "TIMESTAMP"]


@dataclass(frozen=True)
class Column:
    name: str
    type: SqlType
    description: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    nullable: bool = False
    every: Every | None = None  # for a table's date: how often rows are due, if regularly

    @property
    def comment(self) -> str:
        unit = f" Unit: {self.unit}." if self.unit else ""
        choices = f" One of: {', '.join(self.choices)}." if self.choices else ""
        return f"{self.description}{unit}{choices}"


def number(
    name: str,
    description: str,
    unit: str,
    low: float | None = None,
    high: float | None = None,
    *,
    nullable: bool = False,
) -> Column:
    return Column(name, "DOUBLE", description, unit, low, high, nullable=nullable)


def count(name: str, description: str) -> Column:
    return Column(name, "INTEGER", description, "count", 0)


def text(name: str, description: str, *choices: str, nullable: bool = False) -> Column:
    return Column(name, "VARCHAR", description, choices=choices, nullable=nullable)


def day(name: str, description: str, *, nullable: bool = False, every: Every | None = None) -> Column:
    return Column(name, "DATE", description, nullable=nullable, every=every)


@dataclass(frozen=True)
class Table:
    name: str  # with its schema
    description: str
    key: tuple[Column, ...]
    values: tuple[Column, ...]

    @property
    def schema(self) -> str:
        return self.name.partition(".")[0]

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.key + self.values

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def key_names(self) -> list[str]:
        return [column.name for column in self.key]

    @property
    def dated(self) -> bool:
        return "date" in self.key_names

    @property
    def every(self) -> Every | None:
        return next((column.every for column in self.key if column.name == "date"), None)

    @property
    def raw(self) -> bool:
        """A raw table is loaded whole, whatever dates a run asks for, and its replaced values are kept."""
        return self.schema == "raw"

    def ddl(self) -> str:
        # Keys are checked before each write; an index on them would double the file and slow every insert.
        parts = (f"{quoted(c.name)} {c.type}{'' if c.nullable else ' NOT NULL'}" for c in self.columns)
        return f"CREATE TABLE IF NOT EXISTS {self.name} ({', '.join(parts)})"

    def comments(self, kind: str, prefix: str) -> list[str]:
        return [f"COMMENT ON {kind} {self.name} IS {literal(prefix + self.description)}"] + [
            f"COMMENT ON COLUMN {self.name}.{quoted(column.name)} IS {literal(column.comment)}"
            for column in self.columns
        ]


@dataclass(frozen=True)
class Query:
    """A view or, if it has `parameters`, a table macro."""

    table: Table
    sql: str
    parameters: str | None = None

    @property
    def kind(self) -> str:
        return "VIEW" if self.parameters is None else "MACRO TABLE"

    def ddl(self, prefix: str, guard: str) -> list[str]:
        """`guard` is a macro that only this file has.

        DuckDB looks a macro's tables up in the caller's current database, and version 1.0 a view's too. If that is
        another warehouse, the guard makes the query fail where it would have read the other's rows.
        """
        name, sql = self.table.name, f"FROM ({self.sql}\n) WHERE {guard}()"
        if self.parameters is None:
            return [f"CREATE VIEW {name} AS {sql}", *self.table.comments("VIEW", prefix)]
        return [f"CREATE MACRO {name}({self.parameters}) AS TABLE {sql}", self.table.comments(self.kind, prefix)[0]]


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(value: str) -> str:
    """Text as an SQL constant, for the statements that take no parameters."""
    return "'" + value.replace("'", "''") + "'"


def place_among(axes: Mapping[str, Sequence[str]]) -> str:
    """SQL for a row's place in a flattened array, each of whose axes has these labels in a column; else null."""
    place = "0"
    for name, labels in axes.items():
        known = f"TRY_CAST({quoted(name)} AS ENUM({', '.join(map(literal, labels))}))"
        place = f"({place} * {len(labels)} + enum_code({known})::BIGINT)"
    return place
