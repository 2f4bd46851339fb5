"""Reading a build's inputs. Several tables ask for the same rows, so small results are kept while the run lasts."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import polars as pl

from sov_pipeline.store.published import Reader
from sov_pipeline.store.schema import Table

_MOST_BYTES_KEPT = 2_000_000  # of each table


class InputReader:
    def __init__(self, store: Reader) -> None:
        self._store = store
        self._kept: dict[str, dict[str, pl.DataFrame]] = defaultdict(dict)

    def read(
        self, table: Table, since: date | None, until: date | None, equal: Mapping[str, object], select: str
    ) -> pl.DataFrame:
        """As `Reader.read`. Each caller gets its own frame, which it may change."""
        kept, question = self._kept[table.name], repr((since, until, equal, select))
        if (rows := kept.get(question)) is None:
            rows = self._store.read(table, since, until, equal, select)
            if sum(each.estimated_size() for each in [rows, *kept.values()]) <= _MOST_BYTES_KEPT:
                kept[question] = rows
        return rows.clone()

    def forget(self, table: Table) -> None:
        """Call it when the table has been written."""
        self._kept.pop(table.name, None)
