"""`sov sql`."""

import re
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from sov_pipeline.commands.output import SIMULATED, Row, print_rows, printable, say
from sov_pipeline.commands.query_units import units_of_query
from sov_pipeline.commands.workbook import Sheet, workbook_path, write_workbook
from sov_pipeline.common.measures import measure_note
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published

_WIDEST_LINE = 250  # where the output is no terminal
_LONGEST_TEXT = 400
_OF_CREDIT_RISK = re.compile(r'\b(risk|calibrated)"?\.|\bsovereign_risk\b', re.IGNORECASE)


def print_query(folder: Folder, query: str, form: str, out: Path | None = None) -> None:
    workbook = workbook_path(form, out, folder)
    with open_published(folder) as warehouse:
        about = warehouse.about()
        names, rows = warehouse.user_query(query)
        units = units_of_query(warehouse, query, names) if workbook else {}
    notes = [SIMULATED] * about["simulated"]
    if about["spread_source"] != "cds" and _OF_CREDIT_RISK.search(query):
        notes.append(measure_note(about["spread_source"], about["spread_reference"]))
    for note in notes:
        say(note)
    if workbook:
        write_workbook(workbook, [Sheet("result", names, rows, units), *[Sheet.of_notes(notes)] * bool(notes)])
    elif form == "table" and _too_wide(rows):
        _print_records(names, rows)
    else:
        print_rows(names, rows, form)


def _too_wide(rows: Sequence[Row]) -> bool:
    """Whether the text alone, such as the paths and settings of `meta.trace`, is more than a line can hold."""
    room = max(shutil.get_terminal_size().columns, 120) if sys.stdout.isatty() else _WIDEST_LINE
    return any(sum(len(value) + 2 for value in row if isinstance(value, str)) > room for row in rows)


def _print_records(names: Sequence[str], rows: Sequence[Row]) -> None:
    """A line for each value. What all the rows share is printed once, first."""
    shared = [k for k in range(len(names)) if all(row[k] == rows[0][k] for row in rows)]
    own = [k for k in range(len(names)) if k not in shared]
    width, blocks = max(map(len, names)), [(rows[0], shared), *((row, own) for row in rows)]
    lines = ([printable(f"{names[k]:<{width}}  {_shortened(row[k])}") for k in columns] for row, columns in blocks)
    print("\n\n".join("\n".join(block) for block in lines if block))


def _shortened(value: object) -> str:
    text = "NULL" if value is None else str(value)
    if len(text) <= _LONGEST_TEXT:
        return text
    return f"{text[:40]}... ({len(text):,} characters; see --format json)"
