"""Telling the user which published figures the last run changed."""

from itertools import groupby
from typing import Any

from sov_pipeline.commands.output import printable
from sov_pipeline.report.restated import describe, headline_first, last_restated
from sov_pipeline.store.published import Reader

_MOST = 4


def print_restated(warehouse: Reader) -> None:
    def cause(row: dict[str, Any]) -> str:
        return str(row["cause"])

    for why, group in groupby(sorted(last_restated(warehouse), key=cause), cause):
        rows = headline_first(group)
        print()
        print(printable(f"Published figures were restated by {why}:"))
        for row in rows[:_MOST]:
            print(printable(f"  {describe(row)}"))
        if len(rows) > _MOST:
            print(f"  meta.restatements lists {len(rows) - _MOST} more columns.")
