"""Rows that would count a position twice: subtotals, and other days' lines under a header that isn't known."""

import math
import re
from collections import defaultdict
from itertools import takewhile

from sov_pipeline.common.countries import country_code, plain
from sov_pipeline.common.errors import listing
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.values.dates import written
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.instruments import is_a_class
from sov_pipeline.feeds.records.issuers import any_of, issuer_of_class
from sov_pipeline.feeds.records.sizes import SIZES
from sov_pipeline.feeds.records.table import TOTAL
from sov_pipeline.feeds.records.weights import is_whole

_NAMES = ("name", "bond", "isin", "id", "instrument")
_GROUPS = ("issuer", "country", "asset_class", "sector", "security_type", "currency")
_MENTIONS_A_TOTAL = re.compile(r"tota|sum|gesamt", re.IGNORECASE)
_TOTAL_OF = re.compile(rf"{TOTAL.pattern}( for| of| fur)? (?P<after>.+)|(?P<before>.+?) {TOTAL.pattern}")
# Days that belong to a lot or a bond, and not to the holdings.
_OF_A_LINE = any_of(
    r"trade\w*|purchase\w*|bought|acqui\w+|settle\w*|open\w*|lot|kauf\w*|handel\w*|achat|compra|acquisto|call|put|"
    r"coupon|next|reset|matur\w+|issue\w*|start|redemption"
)


def drop_subtotals(records: Records) -> None:
    """A row that is called a total; or one with no name or terms of its own that sums up others."""
    labels = {field: records.labels(field) for field in (*_NAMES, *_GROUPS) if field in records.columns}
    known = {plain(text) for field in _GROUPS for text in set(labels.get(field, ()))}
    called = {
        text
        for texts in labels.values()
        for text in set(texts)
        if _MENTIONS_A_TOTAL.search(text) and _is_called_a_total(text, known)
    }
    totals = {k for texts in labels.values() for k, text in enumerate(texts) if text in called} if called else set()
    totals |= _unmarked_totals(records, labels, totals)
    if totals:
        numbers = listing(records.grid.row_numbers[records.rows[k]] + 1 for k in sorted(totals))
        records.note(
            "skipped", "subtotals", f"skipped as totals of other lines: row{'s' * (len(totals) > 1)} {numbers}"
        )
        dropped = {records.rows[k] for k in totals}
        records.all_rows = [row for row in records.all_rows if row not in dropped]
        records.keep(row not in dropped for row in records.rows)


def _is_called_a_total(text: str, groups: set[str]) -> bool:
    """As in "Subtotal" and "Total Italy", but not in "Total Capital SA" or "Total return swap"."""
    key = plain(text)
    if TOTAL.fullmatch(key):
        return True
    found = _TOTAL_OF.fullmatch(key)
    rest = found and (found["after"] or found["before"])
    if not rest or re.search(r"\d|\b(return|market|etf|fund|sa|se)\b", rest):
        return False
    return bool(rest in groups or country_code(rest) or is_a_class(rest))


def _unmarked_totals(records: Records, labels: dict[str, list[str]], marked: set[int]) -> set[int]:
    names = [next(filter(None, texts), "") for texts in zip(*(labels[f] for f in _NAMES if f in labels), strict=True)]
    terms = zip(*map(records.labels, ("maturity", "maturity_years", "isin")), strict=True)
    field = next((field for field in SIZES if field in records.columns and not records.is_empty(field)), None)
    suspects = {
        k for k, (name, own) in enumerate(zip(names, terms, strict=False)) if not any(own) and _is_heading(name)
    }
    if not field or not suspects - marked or len(suspects | marked) == len(records.rows):
        return set()
    sizes = [value for value, _ in records.marked_numbers(field, small=field == "weight", spared=[True] * len(names))]
    books = list(zip(records.texts("date"), records.texts("portfolio"), strict=True))
    plain_lines = defaultdict(list)
    for k in range(len(names)):
        if k not in suspects and k not in marked:
            plain_lines[books[k]].append(k)
    counts: dict[int, int] = {}
    for k in suspects - marked:
        own = [(texts, texts[k]) for name, texts in labels.items() if name in _GROUPS and texts[k]]
        if not own and not names[k]:  # a bare number is an error, unless it is the table's last row
            continue
        alike = {j for j in plain_lines[books[k]] if all(texts[j] == text for texts, text in own)}
        runs = [list(takewhile(alike.__contains__, way)) for way in (range(k - 1, -1, -1), range(k + 1, len(names)))]
        for run in (*runs, list(alike) if own else []):
            if run and math.isclose(sum(sizes[j] for j in run), sizes[k], rel_tol=0.001):
                counts[k] = max(len(run), counts.get(k, 0))
    return set(counts) if any(count > 1 for count in counts.values()) else set()  # two lines may be equal by chance


def _is_heading(name: str) -> bool:
    """Whether a name could stand over a group: none, a total's, a country's, or that of a type of issuer."""
    if _MENTIONS_A_TOTAL.search(name) and _TOTAL_OF.fullmatch(plain(name)):
        return True
    if any(map(str.isdigit, name)):
        return False
    return not name or bool(country_code(name) or (issuer_of_class(name) and re.search(r"(?i)bonds|anleihen", name)))


def find_date_column(records: Records) -> None:
    """Take as `date` a column of days on which the same lines recur, if each day's weights are a whole."""
    if "date" in records.columns:
        return
    for j, header, cells in list(records.other_columns()):
        days = set(cells)
        if not 1 < len(days) <= len(cells) / 1.5 and not len(days) == len(cells) <= 3:
            continue
        shapes = map(written, days)
        if len(days) < 2 or not all(day and (not day.weak or day.form == "YYYYMMDD") for day in shapes):
            continue
        if _OF_A_LINE.search(key_of(header)):
            continue
        records.columns["date"] = j
        if is_whole(records):
            records.note("assumed", "date", f"each day in the column {shown(header)} has its own holdings")
            return
        del records.columns["date"]
        on_days = defaultdict(set)
        keys = zip(*map(records.texts, (*_NAMES, "issuer", "country", "maturity", "coupon")), strict=True)
        for key, cell in zip(keys, cells, strict=True):
            on_days[key].add(cell)
        if not is_whole(records) and 2 * sum(len(each) > 1 for each in on_days.values()) >= len(on_days):
            cause = f"the same lines recur under several dates in the column {shown(header)}"
            remedy = (
                f'If each is a day\'s holdings, set `fields = {{ date = "{header}" }}`. If they are lots, head it'
                " 'trade date' or leave it out with `columns`"
            )
            raise records.grid.error(records.header_row, j, cause, remedy)
