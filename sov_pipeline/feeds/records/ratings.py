"""Countries' credit ratings: a row for each action, or a column for each agency or country."""

import re
from collections.abc import Iterable, Iterator

import polars as pl

from sov_pipeline.common.countries import plain
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.ratings import SCALE, rating_in
from sov_pipeline.feeds.parsing.grid import Grid, shown
from sov_pipeline.feeds.parsing.labels import series_name
from sov_pipeline.feeds.parsing.results import Note, Reading
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.settings import Feed

UNNAMED = "unnamed"  # the agency, where the file names none
KEY = ("date", "country", "agency", "currency")

_AGENCIES = {"Moody's": r"\bmoody", "S&P": r"\b(s ?(and |n)?p|standard (and )?poor ?s?)\b", "Fitch": r"\bfitch"}
_FIELDS = {
    "date": "date|rating date|action date|effective date|as of|as of date|datum|fecha|data",
    "country": "country|country code|sovereign|issuer|entity|iso|iso2|iso3|name|land|pays|pais|paese",
    "agency": "agency|rating agency|agentur|agence|agencia|agenzia|cra",
    "rating": "rating|long term rating|lt rating|credit rating|new rating|foreign currency rating|notation",
    "rating_and_outlook": "rating outlook|rating and outlook",  # it stands in where `rating` is empty
    "currency": "currency|currency type|rating type|type|wahrung|devise|moneda|valuta",
}
_WITHDRAWN = re.compile(r"nr|wr|wd|withdrawn|not rated|unrated")
_ONLY_AN_OUTLOOK = re.compile(r"((stable|positive|negative|developing|evolving|watch|outlook|under|review) ?)+")
_LOCAL = re.compile(r"\b(local\w*|lc|domestic|lokal\w*|landeswahrung)\b")
_NOT_LONG_TERM = re.compile(r"\b(short|st|outlook|watch|ceiling|date)\b")
_SCHEMA = pl.Schema({"date": pl.Date} | dict.fromkeys((*KEY[1:], "rating"), pl.String))


def read_ratings(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """A row for each date, country, agency and currency. The rating is null where it was withdrawn."""
    records = Records(name, grids, feed, _FIELDS, [("date",)])
    if "country" in records.columns:
        records.keep_wanted_countries(records.countries("country"))
    records.keep_wanted_days(records.dates("date", required=True))
    records.keep(not _NOT_LONG_TERM.search(plain(text)) for text in records.labels("currency"))
    rows = pl.DataFrame(list(_actions(records)), _SCHEMA, orient="row").unique(maintain_order=True)
    for day, country, agency, _ in rows.select(KEY).filter(pl.struct(KEY).is_duplicated()).unique().sort(KEY).rows():
        records.note("duplicates", country, f"{country} has two ratings from {agency} on {day}; the lower was kept")
    lowest_first = rows.sort(pl.col("rating").cast(pl.Enum(SCALE)), descending=True, nulls_last=True)
    return Reading(lowest_first.unique(KEY, keep="first").sort(KEY), records.facts, records.notes)


def _actions(records: Records) -> Iterator[tuple[object, ...]]:
    days = records.dates("date", required=True)
    countries = records.countries("country", required="country" in records.columns)
    agencies = [_known_agency(text) or text.title() or UNNAMED for text in records.labels("agency")]
    currencies = records.labels("currency")
    for column, agency, country in _columns_of_ratings(records):
        records.columns["rating"] = column
        header = records.header("rating")
        for k, texts in enumerate(zip(records.labels("rating"), records.labels("rating_and_outlook"), strict=True)):
            text = texts[0] or texts[1]
            if not text or _ONLY_AN_OUTLOOK.fullmatch(plain(text)):
                continue
            if not (rating := rating_in(text)) and not _WITHDRAWN.fullmatch(plain(text)):
                remedy = "Write it as in BBB- or Baa3, or list it in `missing` if it marks a gap"
                raise records.error(k, "rating", f"{shown(text)} is no long-term rating", remedy)
            currency = "local" if _LOCAL.search(plain(f"{currencies[k]} {header}")) else "foreign"
            yield days[k], country or countries[k], agency or agencies[k], currency, rating


def _columns_of_ratings(records: Records) -> list[tuple[int, str | None, str | None]]:
    """Each column's number, and the agency or the country that its header names."""
    others = [(j, header) for j, header, _ in records.other_columns() if not _NOT_LONG_TERM.search(plain(header))]
    own = [records.columns[field] for field in ("rating", "rating_and_outlook") if field in records.columns]
    found: list[tuple[int, str | None, str | None]]
    if "country" not in records.columns:
        found = [(j, None, code) for j, header in others if (code := series_name(header, records.feed))]
        records.notes += [
            Note("unknown_labels", header, f"{records.grid.name}: {shown(header)} is no known country, and was skipped")
            for _, header in others
            if header and not series_name(header, records.feed) and records.feed.only is None
        ]
    elif own:
        found = [(own[0], None, None)]
    else:
        found = [(j, agency, None) for j, header in others if (agency := _known_agency(header))]
    if not found:
        lacking = "rating" if "country" in records.columns else "country"
        remedy = f"Head a column '{lacking}', or name its header in `fields`"
        raise UserError(records.grid.name, f"no column gives the {lacking}", remedy)
    return [each for each in found if each[2] is None or records.feed.wants(each[2])]


def _known_agency(text: str) -> str | None:
    return next((name for name, pattern in _AGENCIES.items() if re.search(pattern, plain(text))), None)
