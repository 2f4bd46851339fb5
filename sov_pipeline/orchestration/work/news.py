"""What a run has to tell Dagster, in order. It is plain data, so it can go to another process."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from sov_pipeline.store.schema import Table

STEP = "warehouse_tables"  # the Dagster step that records it


@dataclass(frozen=True)
class DeclaredCheck:
    name: str
    claim: str
    blocking: bool


@dataclass(frozen=True)
class Node:
    table: Table
    inputs: list[str]
    code_version: str | None  # a view has none, and no checks
    checks: list[DeclaredCheck]


@dataclass(frozen=True)
class Outline:
    """All that Dagster needs to know of the catalog."""

    tables: list[Node]
    views: list[Node]


@dataclass(frozen=True)
class Check:
    name: str
    blocking: bool
    faults: int
    examples: str


@dataclass(frozen=True)
class Written:
    name: str
    rows: int
    rows_built: int
    dates_built: str
    seconds: float
    preview: str | None  # Markdown
    checks: list[Check]


@dataclass(frozen=True)
class Opened:
    """The run holds the warehouse's lock."""

    killed_run: str | None
    old_runs: list[str]


@dataclass(frozen=True)
class Loaded:
    """The raw tables are written."""

    history_end: date


@dataclass(frozen=True)
class Checked:
    """These blocking checks of a table failed, and the run is about to stop."""

    name: str
    checks: list[Check]


@dataclass(frozen=True)
class Ready:
    """Every table is written. Asking for the next news publishes them."""


@dataclass(frozen=True)
class Published:
    tables: list[Written]
    withheld: str | None  # why they weren't published after all


@dataclass(frozen=True)
class Reported:
    path: Path


@dataclass(frozen=True)
class Stopped:
    """The process that builds has failed."""

    why: str


News = Opened | Loaded | Checked | Ready | Published | Reported | Stopped
