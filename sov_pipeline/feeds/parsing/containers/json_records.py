"""JSON that holds a list of records, or has a record on each line."""

import json
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.containers.cells import cell_of
from sov_pipeline.feeds.parsing.grid import Cell
from sov_pipeline.feeds.parsing.labels import DATE_WORDS, key_of

_DATE_KEYS = DATE_WORDS | {"index", "maturity", "maturity date", "issue date", "first coupon"}
_DEEPEST = 4


def is_json(text: str) -> bool:
    return re.match(r"\s*(\[\s*[\[{\]]|\{\s*[\"}])", text[:2000]) is not None


def json_rows(name: str, text: str) -> list[list[Cell]]:
    """The longest list of records in the document, under their keys. The texts beside that list become titles."""
    limits.require_cells(name, text.count('":'))
    try:
        document = _parsed(text)
        found = max(_lists(document, 0, []), key=lambda pair: len(pair[0]), default=None)
        records = [dict(_flat(record, "")) for record in found[0]] if found else []
    except (ValueError, RecursionError, OverflowError) as error:
        cause = f"the JSON is damaged or cut short ({str(error)[:100]})"
        raise UserError(name, cause, "Save or download it again") from None
    if not found:
        raise UserError(name, "the JSON holds no list of records", "Save it as a list with one object a row, or as CSV")
    keys = list(dict.fromkeys(key for record in records for key in record))
    limits.require_shape(name, len(records), len(keys))
    titles: list[list[Cell]] = [[cell_of(title)] for title in found[1][:20]]
    return [*titles, [cell_of(key) for key in keys], *([record.get(key, "") for key in keys] for record in records)]


def _parsed(text: str) -> Any:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    is_one_record = isinstance(document, dict) and not any(isinstance(each, list | dict) for each in document.values())
    return [document] if is_one_record else document


def _lists(value: Any, depth: int, titles: list[str]) -> Iterator[tuple[list[dict[str, Any]], list[str]]]:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        yield value, titles
    elif isinstance(value, list | dict) and depth < _DEEPEST:
        if isinstance(value, dict):
            titles = titles + [f"{key}: {each}" for key, each in value.items() if isinstance(each, str)]
        for each in value.values() if isinstance(value, dict) else value:
            yield from _lists(each, depth + 1, titles)


def _flat(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Cell]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif isinstance(value, int | float) and 1e8 <= value < 1e13 and key_of(key) in _DATE_KEYS:
            yield prefix + key, datetime.fromtimestamp(value / 1000 if value > 1e10 else value, UTC)  # since 1970
        else:
            yield prefix + key, cell_of(value)
