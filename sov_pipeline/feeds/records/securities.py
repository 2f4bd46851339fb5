"""Bonds' terms by ISIN. They are read as those of holdings are, but one faulty bond stops no other."""

import re
from collections.abc import Iterable
from datetime import date

import numpy as np
import polars as pl

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.arrays import as_floats, as_texts
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.grid import Cell, Grid, shown
from sov_pipeline.feeds.parsing.results import Reading
from sov_pipeline.feeds.records import first_periods, headers
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.holdings import identities_of
from sov_pipeline.feeds.records.issuers import is_isin
from sov_pipeline.feeds.records.lines import Line, lines_of, settle_instrument_column
from sov_pipeline.feeds.records.notation import coupon_in
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.feeds.records.terms import add_terms
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.settings import Feed

ALWAYS = date(1900, 1, 1)  # the date of terms that have none
FAULTY = "faulty_terms"  # the topic of the notes that name a bond whose terms can't be used

_OF_A_BOND = (
    *("date", "isin", "issuer", "country", "bond", "name", "ticker", "instrument", "issuer_type", "asset_class"),
    *("sector", "security_type", "inflation_linked", "coupon_type", "currency", "coupon", "frequency", "maturity"),
    *("issue_date", "first_coupon", "factor", "index_ratio"),
)
_FURTHER_HEADERS = {
    "date": "close of business date|cob date|price date|pricing date|quote date|trade date|effective date",
    "name": "gilt name",
    "maturity": "redemption date",
}
FIELDS = {
    field: "|".join(filter(None, (headers.FIELDS[field], _FURTHER_HEADERS.get(field)))) for field in _OF_A_BOND
} | {
    "amount": (
        "amount outstanding|outstanding amount|amt outstanding|amt out|outstanding|nominal outstanding|"
        "amount in issue|amount|umlaufvolumen|encours|saldo vivo|circolante"
    )
}
_PLAIN = re.compile(r"conventional|nominal|bullet|straight|(plain )?vanilla", re.IGNORECASE)  # says nothing of whose
_KEY = ("date", "isin")
_TERMS = pl.Schema(
    dict.fromkeys(("country", "issuer_type", "instrument", "currency"), pl.String)
    | {"coupon_pct": pl.Float64, "frequency": pl.Int64}
    | dict.fromkeys(("maturity", "issue_date", "first_coupon"), pl.Date)
    | dict.fromkeys(("amount", "factor", "index_ratio"), pl.Float64)
)
_WORDS = ("name", "asset_class")
_SCHEMA = pl.Schema({"date": pl.Date, "isin": pl.String} | _TERMS | dict.fromkeys((*_WORDS, "fault"), pl.String))


class _Bonds(Records):
    """Records that keep a row's fault, where others would raise it."""

    faults: dict[int, str]  # by the grid's row

    def refuse_where(
        self, field: str, faulty: Mask, cause: str, remedy: str, rows: Rows | pl.DataFrame | None = None
    ) -> None:
        for index in np.flatnonzero(faulty).tolist():
            self.faults[self.rows[index]] = cause

    def cells(self, field: str) -> list[Cell]:
        """A coupon of N/A doesn't apply, and so is zero, unless the name has one. An empty cell is a gap."""
        cells = super().cells(field)
        if field != "coupon" or "N/A" not in cells or "N/A" in self.feed.missing:
            return cells
        names = self.labels("name" if "name" in self.columns else "bond")
        return [0.0 if cell == "N/A" and not coupon_in(name) else cell for cell, name in zip(cells, names, strict=True)]


def read_securities(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """A row for each date and ISIN. One whose terms are missing, impossible or in conflict has a `fault`."""
    records = limits.within(limits.SECURITIES, grids, lambda tables: _wanted(name, tables, feed))
    if not records.rows:
        return Reading(pl.DataFrame(schema=_SCHEMA), records.facts, records.notes)
    days = pl.Series(records.dates("date", required=True), dtype=pl.Date)
    accrued = first_periods.accrued_interest(records)
    firsts: dict[tuple[Cell, ...], int] = {}  # a file of prices repeats each bond's terms every day
    columns = (records.cells(field) for field in records.columns if field != "date")
    first_alike = pl.Series([firsts.setdefault(cells, k) for k, cells in enumerate(zip(*columns, strict=True))])
    records.keep(is_first := first_alike.is_first_distinct())
    rows = _terms(records, days.filter(is_first))[first_alike.rank("dense") - 1]
    rows = first_periods.with_first_periods(records, rows.with_columns(date=days), accrued)
    rows = rows.with_columns(pl.col("date").fill_null(ALWAYS))
    rows = _one_a_date(rows.filter(pl.col("country").is_in(list(filter(feed.wants, rows["country"].unique())))))
    for isin, fault in rows.drop_nulls("fault").select("isin", "fault").unique(maintain_order=True).rows():
        records.note(FAULTY, isin, f"{isin} is left out: {fault}")
    return Reading(rows, records.facts, list(dict.fromkeys(records.notes)))


def _wanted(name: str, grids: list[Grid], feed: Feed) -> _Bonds:
    """The rows that have an ISIN, within `from` and `until`."""
    fields, extras = FIELDS | first_periods.FIELDS, (*headers.EXTRAS, *first_periods.FIELDS)
    records = _Bonds(name, grids, feed, fields, [("isin",), ("maturity",)], extras)
    records.faults = {}
    settle_instrument_column(records)
    _keep_identified(records)
    records.keep_wanted_days(records.dates("date", required=True))
    limits.require_names(records.grid.name, feed.kind, len(set(map(str.upper, records.labels("isin")))))
    return records


def _terms(records: _Bonds, days: pl.Series) -> pl.DataFrame:
    lines = list(map(_without_plain_classes, lines_of(records)))
    rows = identities_of(records, lines, dict.fromkeys(records.rows, 0))
    rows.date = days.to_numpy()
    add_terms(records, lines, rows)
    amounts = _amounts(records)
    _check(records, rows, amounts)
    return rows.frame(_SCHEMA, amount=amounts, fault=as_texts(map(records.faults.get, records.rows)))


def _keep_identified(records: Records) -> None:
    texts = records.labels("isin")
    if not any(map(is_isin, texts)):
        raise UserError(records.grid.name, f"{shown(records.header('isin'))} holds no ISIN", "Name them in `fields`")
    if others := [
        records.grid.row_numbers[i] + 1 for i, text in zip(records.rows, texts, strict=True) if not is_isin(text)
    ]:
        records.note(FAULTY, "isin", f"these rows have no ISIN, and are left out: {listing(others)}")
    records.keep(map(is_isin, texts))


def _without_plain_classes(line: Line) -> Line:
    return line._replace(classes={field: text for field, text in line.classes.items() if not _PLAIN.fullmatch(text)})


def _amounts(records: Records) -> Floats:
    power = records.stated("amount").power
    return as_floats(records.numbers("amount")) * (1.0 if power is None else 10.0 ** (power - 6))


def _check(records: Records, rows: Rows, amounts: Floats) -> None:
    first, issued, maturity = rows.first_coupon, rows.issue_date, rows.maturity
    for faulty, cause in (
        (~rows.is_bond, "it is no bond"),
        (np.isnat(maturity), "the bond has no date of maturity"),
        (np.isnan(rows.coupon_pct) & (rows.instrument != "floater"), "the bond has no coupon"),
        (issued >= maturity, "the bond matures before it is issued"),
        ((first <= issued) | (first > maturity), "the first coupon is outside the bond's life"),
        (amounts < 0, "the amount is negative"),
    ):
        records.refuse_where("isin", faulty, cause, "")


def _one_a_date(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows of one date and ISIN fill each other's gaps. A bond with a fault keeps only its name."""
    rows = rows.group_by(_KEY).agg(
        pl.col(*_TERMS, *_WORDS, "fault").drop_nulls().first(),
        **{f"{term} differs": pl.col(term).drop_nulls().n_unique() > 1 for term in _TERMS},
    )
    differing = [pl.when(f"{term} differs").then(pl.lit(term)) for term in _TERMS]
    conflict = pl.concat_str(differing, separator=" and ", ignore_nulls=True)
    when = pl.when(pl.col("date") > ALWAYS).then(pl.format(" of {}", "date")).otherwise(pl.lit(""))
    fault = pl.when(conflict != "").then(pl.format("its rows{} differ in {}", when, conflict)).otherwise("fault")
    rows = rows.with_columns(fault=fault)
    return (
        rows.with_columns(pl.when(pl.col("fault").is_null()).then(pl.col(*_TERMS))).select(_SCHEMA.names()).sort(_KEY)
    )
