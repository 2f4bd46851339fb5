"""The lines' coupons, maturities, durations and prices. Only a bond is refused for them."""

import math
import re
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.records import notation
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.headers import TERMS
from sov_pipeline.feeds.records.instruments import has_no_coupon
from sov_pipeline.feeds.records.lines import Line
from sov_pipeline.feeds.records.maturities import with_maturities

IS_BOND = pl.col("instrument").is_in(BONDS)
_FREQUENCIES = {
    2: r"2|s|sa|s a|6m|semi.*|half.*|halb.*|semestr.*",
    4: r"4|q|3m|quarter.*|viertel.*|quartal.*|trimestr.*",
    12: r"12|m|1m|month.*|monat.*|mensu.*|mensil.*",
    1: r"1|a|y|1y|12m|ann?ual.*|annuel.*|year.*|ja?e?hrlich",
}
_LONGEST_BILL_YEARS = 1.05  # a twelve-month bill is sold some days before it is issued
_LEAST_BASIS_POINTS = 20  # a CDS pays 25 to 1,000 bp, which is 0.25 to 10%


def floats(values: list[float]) -> pl.Series:
    return pl.Series(np.array(values, dtype=float), nan_to_null=True)


def with_terms(records: Records, lines: list[Line], rows: pl.DataFrame) -> pl.DataFrame:
    """Adds every column that describes a line's payments, and its `price` and `dirty_price`."""
    is_bond = rows.select(IS_BOND).to_series().to_list()
    others = [not each for each in is_bond]
    duration = floats([value for value, _ in records.marked_numbers("duration", small=True, spared=others)])
    bonds = records.part(is_bond)
    rows = rows.with_columns(
        duration=pl.when(IS_BOND).then(duration).when(duration.abs() <= 100).then(duration.abs()),
        coupon_pct=_coupons(records, rows["instrument"].to_list()),
        frequency=pl.Series(_frequencies(records, is_bond), dtype=pl.Int64),
        **{field: _prices(records, field, others) for field in ("price", "dirty_price")},
        **{field: _spread(bonds.dates(field), is_bond, pl.Date) for field in ("first_coupon", "issue_date")},
        factor=_spread(_factors(bonds), is_bond, pl.Float64).fill_nan(None),
    )
    rows = _with_missing_coupons(records, lines, with_maturities(records, lines, rows))
    _check(records, rows)
    return _with_ratios(records, rows)


def _spread(values: list[Any], at: list[bool], dtype: type[pl.DataType]) -> pl.Series:
    """Some lines' values, among nulls for the others."""
    given = iter(values)
    return pl.Series([next(given) if wanted else None for wanted in at], dtype=dtype)


def _prices(records: Records, field: str, spared: list[bool]) -> pl.Series:
    marked = records.marked_numbers(field, small=True, notation=notation.price, spared=spared)
    return floats([price if price > 0 else math.nan for price, _ in marked])


def _factors(bonds: Records) -> list[float]:
    """The bonds' factors as fractions. Capitalised interest may take one a little above 1, but never to 2."""
    marked = bonds.marked_numbers("factor", small=True)
    in_percent = any(value > 2 for value, percent in marked if not percent)
    return [value / 100 if percent or in_percent else value for value, percent in marked]


def _frequencies(records: Records, is_bond: list[bool]) -> list[int | None]:
    texts, counts = records.labels("frequency"), {}
    of_bonds = set(compress(texts, is_bond))
    for text in dict.fromkeys(texts):
        key = key_of(re.sub(r"[.,]0+$", "", text))
        counts[text] = next((count for count, names in _FREQUENCIES.items() if re.fullmatch(names, key)), None)
        if counts[text] is None and text in of_bonds and not re.fullmatch("|0|zero.*", key):
            cause = f"{shown(text)} is no known frequency"
            records.fault(texts.index(text), "frequency", cause, "Give 1, 2, 4 or 12 coupons a year")
    return [counts[text] for text in texts]


def _coupons(records: Records, instruments: list[str]) -> pl.Series:
    """The coupons of bonds, swaps and CDS, in percent."""
    spared = [instrument not in ("fixed", "linker") for instrument in instruments]  # a floater's may be "3M + 50"
    marked = records.marked_numbers("coupon", small=True, notation=notation.coupon, spared=spared)
    for index, (instrument, (value, percent)) in enumerate(zip(instruments, marked, strict=True)):
        if instrument not in (*BONDS, "swap", "cds"):
            marked[index] = math.nan, False
        elif instrument == "cds" and abs(value) >= _LEAST_BASIS_POINTS and not percent:
            marked[index] = abs(value) / 100, True
    scale = 100 if _are_fractions(records, marked, instruments) else 1
    return floats([value if percent or scale == 1 else float(f"{value * scale:.15g}") for value, percent in marked])


def _are_fractions(records: Records, coupons: list[tuple[float, bool]], instruments: list[str]) -> bool:
    """Spreadsheets store 3.5% as 0.035, and hardly a sovereign pays under 0.1% but more than nothing."""
    if records.feed.unit or "coupon" not in records.columns or records.header("coupon") == "coupon_pct":
        return records.feed.unit == "fraction"
    unmarked = [(value, k) for k, (value, percent) in enumerate(coupons) if not percent and value > 0]
    highest, index = max([pair for pair in unmarked if instruments[pair[1]] in BONDS] or unmarked, default=(0, 0))
    signed = (percent for (_, percent), instrument in zip(coupons, instruments, strict=True) if instrument != "cds")
    announced = records.stated("coupon").unit == "percent" or any(signed)
    if 0 < highest < 0.1 if announced else 0.1 <= highest < 0.2 and instruments[index] != "linker":
        cause = f"a coupon of {highest:g} could be in percent or a fraction"
        raise records.error(index, "coupon", cause, "Write it with a percent sign, or set `unit`")
    if 0 < highest < 0.1:
        records.note("assumed", "coupon", "the coupons were read as fractions")
    return 0 < highest < 0.1


def _with_missing_coupons(records: Records, lines: list[Line], rows: pl.DataFrame) -> pl.DataFrame:
    """The rows with each missing coupon taken from the name, or set to 0 for a bill, a strip or a zero."""
    years = pl.coalesce("maturity_years", (pl.col("maturity") - pl.col("date")).dt.total_days() / DAYS_PER_YEAR)
    could_be_a_bill = pl.col("duration").is_null() | pl.lit("coupon" in records.columns)
    lacking = rows.with_row_index().filter(
        pl.col("coupon_pct").is_null(), years.is_not_null() | pl.col("maturity").is_not_null() | pl.col("perpetual")
    )
    coupons, types = rows["coupon_pct"].to_list(), records.labels("coupon_type")
    short = (could_be_a_bill & (years <= _LONGEST_BILL_YEARS)).alias("short")
    for index, instrument, is_short in lacking.select("index", "instrument", short).rows():
        line = lines[index]
        if instrument in ("fixed", "linker", "swap", "cds"):
            coupons[index] = notation.coupon_in(line.name or line.bond)
        if coupons[index] is None and instrument == "fixed":
            is_zero = is_short or has_no_coupon(" ".join((*line.clues.names, *line.clues.classes, types[index])))
            coupons[index] = 0.0 if is_zero else None
    coupon = pl.Series(coupons, dtype=pl.Float64)
    return rows.with_columns(coupon_pct=pl.when(IS_BOND | (coupon.abs() <= 100)).then(coupon))


def _with_ratios(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Only a linker has an index ratio. Some vendors give it as the bond's factor."""
    ratio, factor, is_linker = pl.col("index_ratio"), pl.col("factor"), pl.col("instrument") == "linker"
    cause = "the bond has an index ratio, but is marked as no linker"
    records.refuse(rows, "index_ratio", IS_BOND & ~is_linker & (ratio != 1), cause, "Mend the one or the other")
    uplifts = (is_linker & (factor > 1) & (ratio.is_null() | (ratio == factor))).fill_null(False)
    return rows.with_columns(
        index_ratio=pl.when(uplifts).then(factor).when(is_linker).then(ratio), factor=pl.when(~uplifts).then(factor)
    )


def _check(records: Records, rows: pl.DataFrame) -> None:
    duration, coupon, years = pl.col("duration"), pl.col("coupon_pct"), pl.col("maturity_years")
    no_end = pl.col("maturity").is_null() & years.is_null() & ~pl.col("perpetual")
    instrument, mend = pl.col("instrument"), "Mend the cell"
    no_duration = duration.is_null() & ~(no_end & pl.col("isin").is_not_null())  # `securities` may have its terms
    if records.columns.keys() & {*TERMS, "coupon"}:
        field = next(field for field in (*TERMS, "coupon") if field in records.columns)
        cause = "the bond has neither a duration nor a coupon and a maturity"
        lacking = no_duration & (instrument == "fixed") & (no_end | coupon.is_null())
        records.refuse(rows, field, lacking, cause, "Give one or the other. A bill's coupon is 0")
        lacking = no_duration & (instrument == "floater") & no_end
        records.refuse(rows, field, lacking, "the floater has no maturity", "Give it")
    elif rows.select((IS_BOND & no_end & pl.col("isin").is_null()).any()).item():
        records.note("assumed", "terms", "no column gives a duration or a maturity. If one does, name it in `fields`")
    for field, faulty, cause, remedy in (
        (
            "duration",
            ~duration.is_between(0, 100),
            "the duration must be from 0 to 100 years",
            "For a short position, make the notional negative",
        ),
        ("coupon", ~coupon.is_between(0, 100), "the coupon must be from 0 to 100%", mend),
        ("maturity", ~years.is_between(0, 200, "right"), "the maturity must be a date, or from 0 to 200 years", mend),
        ("factor", ~pl.col("factor").is_between(0, 20, "right"), "the factor must be a fraction above 0", mend),
    ):
        records.refuse(rows, field, IS_BOND & faulty, cause, remedy)
