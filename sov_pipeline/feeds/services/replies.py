"""Each publisher's reply, as one table of observations that the file reader can take."""

import csv
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sov_pipeline.feeds.services.faults import ServiceFault, complaint, refuse_markup

_ECB_ATTRIBUTES = ("UNIT", "UNIT_MULT")
_FEDERAL_SECURITIES = ("BBSSY.", "BBSIS.")


@dataclass(frozen=True)
class Observation:
    period: str
    value: str  # as printed
    key: str  # the publisher's name for the series
    country: str | None = None
    dimensions: dict[str, str] = field(default_factory=dict)  # with what the reply says of its unit and scale


@contextmanager
def _expecting(form: str, body: bytes) -> Iterator[None]:
    refuse_markup(body)
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, csv.Error, RecursionError):
        if said := complaint(body) if re.search(rb'"(error|error_code|message|status)"', body[:500]) else "":
            raise ServiceFault(f"it answered with an error ({said})") from None
        raise ServiceFault(f"the reply is cut short, or isn't {form}", passing=True) from None


def _rows(body: bytes) -> tuple[list[str], list[list[str]]]:
    header, *rows = filter(None, csv.reader(io.StringIO(body.decode("utf-8-sig"), newline=""), strict=True))
    if len(header) < 2 or any(len(row) != len(header) for row in rows):
        raise ValueError
    return header, rows


def _sdmx(body: bytes) -> Iterator[tuple[dict[str, str], dict[str, str]]]:
    """Each row's cells by name, and its dimensions: the columns before the period."""
    header, rows = _rows(body)
    dimensions = [name for name in header[: header.index("TIME_PERIOD")] if name not in ("DATAFLOW", "LAST UPDATE")]
    for row in rows:
        cells = dict(zip(header, row, strict=True))
        yield cells, {name: cells[name] for name in dimensions}


def ecb(body: bytes) -> list[Observation]:
    with _expecting("SDMX-CSV", body):
        return [
            Observation(
                cells["TIME_PERIOD"],
                cells["OBS_VALUE"],
                cells["CURRENCY" if "CURRENCY_DENOM" in dimensions and "CURRENCY" in dimensions else "KEY"],
                cells.get("REF_AREA"),
                dimensions | {name: cells[name] for name in _ECB_ATTRIBUTES if name in cells},
            )
            for cells, dimensions in _sdmx(body)
        ]


def eurostat(body: bytes) -> list[Observation]:
    with _expecting("SDMX-CSV", body):
        return [
            Observation(
                cells["TIME_PERIOD"],
                cells["OBS_VALUE"],
                cells.get("currency") or ".".join(dimensions.values()),
                cells.get("geo"),
                dimensions,
            )
            for cells, dimensions in _sdmx(body)
        ]


def bundesbank(body: bytes) -> list[Observation]:
    """A column a series, under rows of facts about it."""
    with _expecting("the Bundesbank's CSV", body):
        header, rows = _rows(body)
        facts = {row[0]: row for row in rows if not row[0][:4].isdecimal()}
        said = {
            "key": header,
            "unit multiplier": facts["unit multiplier"],
            "unit": facts.get("unit", [""] * len(header)),
        }
        return [
            Observation(
                row[0],
                row[j],
                key,
                "DE" if key.startswith(_FEDERAL_SECURITIES) else None,
                {name: cells[j] for name, cells in said.items()},
            )
            for j, key in enumerate(header)
            if j and not key.endswith("_FLAGS")
            for row in rows
            if row[0] not in facts
        ]


def fred(body: bytes, series: str, country: str | None = None) -> list[Observation]:
    """The chart's CSV, or a page of the keyed API, which doesn't name its series."""
    with _expecting("FRED's CSV or JSON", body):
        if body.lstrip().startswith(b"{"):
            return [
                Observation(row["date"], row["value"], series, country, {"key": series})
                for row in json.loads(body)["observations"]
            ]
        (dates, key), rows = _rows(body)
        if dates not in ("observation_date", "DATE"):
            raise ValueError
        return [Observation(period, value, key, country, {"key": key}) for period, value in rows]


def world_bank(body: bytes) -> list[Observation]:
    with _expecting("the World Bank's JSON", body):
        _, rows = json.loads(body)
        return [
            Observation(
                row["date"],
                "" if row["value"] is None else repr(float(row["value"])),
                row["country"]["value"],
                row["countryiso3code"] or row["country"]["id"],
                {
                    "indicator": row["indicator"]["id"],
                    "unit": row["indicator"].get("value", ""),
                    "unit multiplier": "0",
                },
            )
            for row in rows or ()
        ]


def paging(body: bytes, *names: str) -> list[int]:
    """Numbers from the head of a JSON page."""
    with _expecting("a numbered page", body):
        page: Any = json.loads(body)
        return [int((page[0] if isinstance(page, list) else page)[name]) for name in names]
