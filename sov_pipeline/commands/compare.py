"""`sov compare`."""

import json
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

from sov_pipeline.api.compare import compare
from sov_pipeline.commands.output import SIMULATED, print_json, print_table, say
from sov_pipeline.store.folder import FILE_NAME, Folder


def print_comparison(first: Path, second: Path, form: str) -> None:
    """Each path is a warehouse's folder, or its published file."""
    found = compare(*(Folder((path.parent if path.name == FILE_NAME else path).absolute()) for path in (first, second)))
    if found.simulated:
        say(SIMULATED)
    if form == "json":
        print_json(asdict(found))
        return
    if found.settings:
        rows = [(each.setting, _written(each.first), _written(each.second)) for each in found.settings]
        print_table(["setting", "first", "second"], rows, "Settings that differ")
    else:
        print("The settings are the same.")
    if found.figures:
        names = ["table", "column", "figures", "from", "until", "largest on that day", "first", "second"]
        print_table(names, map(astuple, found.figures), "Figures that differ")
    if found.rows:
        print_table(
            ["table", "only in", "rows", "from", "until", "of"], map(astuple, found.rows), "Rows that one lacks"
        )
    others = "other " * bool(found.figures or found.rows)
    print(f"\nThe figures are the same in {found.same_tables} {others}tables.")


def _written(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)
