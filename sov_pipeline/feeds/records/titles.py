"""The day that the lines above a table say it is of."""

import re
from collections.abc import Iterator
from datetime import date

from sov_pipeline.common.countries import plain
from sov_pipeline.common.errors import listing
from sov_pipeline.feeds.parsing.grid import Cell, text_of
from sov_pipeline.feeds.parsing.values.dates import read_dates, written
from sov_pipeline.feeds.records.fields import Records

_AS_OF = re.compile(
    r"\b(as (of|at)|asof|holdings?|positions?|portfolio|valuation|per|stand|stichtag|zum|vom|\w*bestand|"
    r"fondsposition\w*|au|al|a fecha|a dia|posiciones|cartera|posizioni|portafoglio|portefeuille)\b"
)
_ANOTHER_DAY = re.compile(
    r"\b(inception|launch\w*|since|print\w*|generat\w*|creat\w*|export\w*|download\w*|run|matur\w*|next|previous|"
    r"aufl[ae]g\w*|erstellt\w*|gedruckt|seit|lancement|imprim\w*|genere|edite|lanzamiento|inicio|cread\w|generad\w|"
    r"lancio|avvio|stampat\w)\b"
)
_LONGEST_DATE = 5  # words, as in "1 de septiembre de 2011"


def title_date(records: Records, others: list[Cell]) -> date | None:
    """The one day in the titles, other than a fund's launch or the like. `others` may settle day or month first."""
    found = [
        (row, column, cell, bool(_AS_OF.search(before)))
        for row in range(records.header_row)
        for column, cell, before in _days_in(records.grid.row(row), records.feed.date_format)
        if not _ANOTHER_DAY.search(before or plain(" ".join(map(text_of, records.grid.row(row)))))
    ]
    found = [each for each in found if each[3]] or found
    if not found:
        return None
    cells = [cell for _, _, cell, _ in found]
    date_format = None if all(map(written, cells)) else records.feed.date_format
    feed = records.feed.model_copy(update={"period": "day", "date_format": date_format})
    grid = records.grid
    days = sorted(
        set(read_dates(cells, feed, lambda k: grid.place(*found[k][:2]), others=others, from_1904=grid.from_1904).days)
    )
    if len(days) > 1:
        remedy = "Add a column 'date', or leave just the holdings' own day above the header"
        raise records.grid.error(*found[-1][:2], f"the title has several days: {listing(days)}", remedy)
    return days[0]


def _days_in(row: list[Cell], date_format: str | None) -> Iterator[tuple[int, Cell, str]]:
    """Each day in a row, whether a cell or part of one, with its column and the words since the day before it."""
    before = ""
    for column, cell in enumerate(row):
        parts: list[Cell] = [*cell.split()[:60]] if isinstance(cell, str) else [cell]
        while parts:
            announced = bool(re.search(r"\b(as of|as at|date|datum|stichtag|per|stand)$", plain(before)))
            for length in range(min(len(parts), _LONGEST_DATE), 0, -1):
                text = " ".join(map(text_of, parts[:length])).strip("()[],;.") if isinstance(cell, str) else cell
                day = written(text) or (written(text, date_format) if date_format else None)
                if day and not day.months and (announced or not day.weak):
                    yield column, text, plain(before)
                    before, parts = "", parts[length:]
                    break
            else:
                before += f" {text_of(parts.pop(0))}"
