"""The lines' coupons, maturities, durations and prices. Only a bond is refused for them."""

import math
import re
from itertools import compress
from typing import Any

import numpy as np

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.feeds.arrays import as_days, as_floats, is_given, only
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.records import notation
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.headers import TERMS
from sov_pipeline.feeds.records.instruments import has_no_coupon
from sov_pipeline.feeds.records.lines import Line
from sov_pipeline.feeds.records.maturities import add_maturities
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.models.numerics.arrays import Floats, Mask, first_known

_FREQUENCIES = {
    2: r"2|s|sa|s a|6m|semi.*|half.*|halb.*|semestr.*",
    4: r"4|q|3m|quarter.*|viertel.*|quartal.*|trimestr.*",
    12: r"12|m|1m|month.*|monat.*|mensu.*|mensil.*",
    1: r"1|a|y|1y|12m|ann?ual.*|annuel.*|year.*|ja?e?hrlich",
}
_LONGEST_BILL_YEARS = 1.05  # a twelve-month bill is sold some days before it is issued
_LEAST_BASIS_POINTS = 20  # a CDS pays 25 to 1,000 bp, which is 0.25 to 10%


def add_terms(records: Records, lines: list[Line], rows: Rows) -> None:
    """Adds every column that describes a line's payments, and its `price` and `dirty_price`."""
    is_bond, others = rows.is_bond.tolist(), (~rows.is_bond).tolist()
    duration = as_floats(value for value, _ in records.marked_numbers("duration", small=True, spared=others))
    rows.duration = np.where(rows.is_bond, duration, only(abs(duration) <= 100, abs(duration)))
    rows.coupon_pct = _coupons(records, rows.instrument.tolist())
    rows.frequency = as_floats(_frequencies(records, is_bond))
    rows.price, rows.dirty_price = (_prices(records, field, others) for field in ("price", "dirty_price"))
    bonds = records.part(is_bond)
    for field in ("first_coupon", "issue_date"):
        rows[field] = as_days(_spread(bonds.dates(field), is_bond))
    rows.factor = as_floats(_spread(_factors(bonds), is_bond))
    add_maturities(records, lines, rows)
    _fill_coupons(records, lines, rows)
    _check(records, rows)
    _settle_ratios(records, rows)


def _spread(values: list[Any], at: list[bool]) -> list[Any]:
    """Some lines' values, with None for the others."""
    given = iter(values)
    return [next(given) if wanted else None for wanted in at]


def _prices(records: Records, field: str, spared: list[bool]) -> Floats:
    marked = records.marked_numbers(field, small=True, notation=notation.price, spared=spared)
    return as_floats(price if price > 0 else math.nan for price, _ in marked)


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


def _coupons(records: Records, instruments: list[str]) -> Floats:
    """The coupons of bonds, swaps and CDS, in percent."""
    spared = [instrument not in ("fixed", "linker") for instrument in instruments]  # a floater's may be "3M + 50"
    marked = records.marked_numbers("coupon", small=True, notation=notation.coupon, spared=spared)
    for index, (instrument, (value, percent)) in enumerate(zip(instruments, marked, strict=True)):
        if instrument not in (*BONDS, "swap", "cds"):
            marked[index] = math.nan, False
        elif instrument == "cds" and abs(value) >= _LEAST_BASIS_POINTS and not percent:
            marked[index] = abs(value) / 100, True
    scale = 100 if _are_fractions(records, marked, instruments) else 1
    return as_floats(value if percent or scale == 1 else float(f"{value * scale:.15g}") for value, percent in marked)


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


def _fill_coupons(records: Records, lines: list[Line], rows: Rows) -> None:
    """Take each missing coupon from the name, or set it to 0 for a bill, a strip or a zero."""
    years = first_known(rows.maturity_years, (rows.maturity - rows.date) / np.timedelta64(1, "D") / DAYS_PER_YEAR)
    is_short = (np.isnan(rows.duration) | ("coupon" in records.columns)) & (years <= _LONGEST_BILL_YEARS)
    coupons, types = rows.coupon_pct.copy(), records.labels("coupon_type")
    for index in np.flatnonzero(np.isnan(coupons) & _states_its_end(rows)).tolist():
        line, instrument, coupon = lines[index], rows.instrument[index], None
        if instrument in ("fixed", "linker", "swap", "cds"):
            coupon = notation.coupon_in(line.name or line.bond)
        if coupon is None and instrument == "fixed":
            words = " ".join((*line.clues.names, *line.clues.classes, types[index]))
            coupon = 0.0 if is_short[index] or has_no_coupon(words) else None
        coupons[index] = math.nan if coupon is None else coupon
    rows.coupon_pct = only(rows.is_bond | (abs(coupons) <= 100), coupons)


def _states_its_end(rows: Rows) -> Mask:
    return is_given(rows.maturity) | is_given(rows.maturity_years) | rows.perpetual


def _settle_ratios(records: Records, rows: Rows) -> None:
    """Only a linker has an index ratio. Some vendors give it as the bond's factor."""
    ratio, factor, is_linker = rows.index_ratio, rows.factor, rows.instrument == "linker"
    faulty = rows.is_bond & ~is_linker & is_given(ratio) & (ratio != 1)
    cause = "the bond has an index ratio, but is marked as no linker"
    records.refuse_where("index_ratio", faulty, cause, "Mend the one or the other")
    uplifts = is_linker & (factor > 1) & (np.isnan(ratio) | (ratio == factor))
    rows.index_ratio, rows.factor = np.where(uplifts, factor, only(is_linker, ratio)), only(~uplifts, factor)


def _check(records: Records, rows: Rows) -> None:
    duration, coupon, years, factor = rows.duration, rows.coupon_pct, rows.maturity_years, rows.factor
    no_end, has_isin, mend = ~_states_its_end(rows), is_given(rows.isin), "Mend the cell"
    no_duration = np.isnan(duration) & ~(no_end & has_isin)  # `securities` may have its terms
    if records.columns.keys() & {*TERMS, "coupon"}:
        field = next(field for field in (*TERMS, "coupon") if field in records.columns)
        cause = "the bond has neither a duration nor a coupon and a maturity"
        lacking = no_duration & (rows.instrument == "fixed") & (no_end | np.isnan(coupon))
        records.refuse_where(field, lacking, cause, "Give one or the other. A bill's coupon is 0")
        lacking = no_duration & (rows.instrument == "floater") & no_end
        records.refuse_where(field, lacking, "the floater has no maturity", "Give it")
    elif (rows.is_bond & no_end & ~has_isin).any():
        records.note("assumed", "terms", "no column gives a duration or a maturity. If one does, name it in `fields`")
    for field, faulty, cause, remedy in (
        (
            "duration",
            (duration < 0) | (duration > 100),
            "the duration must be from 0 to 100 years",
            "For a short position, make the notional negative",
        ),
        ("coupon", (coupon < 0) | (coupon > 100), "the coupon must be from 0 to 100%", mend),
        ("maturity", (years <= 0) | (years > 200), "the maturity must be a date, or from 0 to 200 years", mend),
        ("factor", (factor <= 0) | (factor > 20), "the factor must be a fraction above 0", mend),
    ):
        records.refuse_where(field, rows.is_bond & faulty, cause, remedy)
