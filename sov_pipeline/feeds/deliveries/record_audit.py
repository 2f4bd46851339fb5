"""What the audits of all records share: counting the changes, and telling another unit from ordinary life."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
import polars as pl

from sov_pipeline.common.instruments import BONDS
from sov_pipeline.feeds.arrays import Groups, as_floats, as_mask, as_texts, distinct, is_given, numbers_of, only
from sov_pipeline.feeds.deliveries.books import RESCALED, times
from sov_pipeline.feeds.deliveries.ledger import Verdict
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, first_known

NEIGHBOURS = 4  # the dates on each side of a delivery that it is compared with
_ALL_DAYS = 1 << 23  # more than lie between any two dates
# What tells a record from the others of its date.
IDENTITY = {
    "holdings": ["bond", "country", "portfolio", "account"],
    "balance_sheets": ["country"],
    "exposures": ["entity", "kind", "name"],
    "securities": ["isin"],
    "ratings": ["country", "agency", "currency"],
}


class _Measure(NamedTuple):
    """What shows a record's unit."""

    name: str
    columns: Sequence[str]  # which sum to it
    factor: float  # by which it doesn't move
    floor: float = 0.0  # smaller values count as this: a bill's duration shrinks by any factor


_MEASURES = {
    "holdings": [
        _Measure("duration", ["duration"], 5, floor=0.2),
        _Measure("time to maturity", ["maturity_years"], 5, floor=0.2),
        _Measure("coupon", ["coupon_pct"], 20),
        _Measure("price", ["price"], 20),
        _Measure("weight", ["weight"], 50),
        _Measure("notional", ["notional"], 50),
        _Measure("market value", ["market_value"], 50),
    ],
    "balance_sheets": [
        _Measure("local liabilities", ["base_money", "local_debt"], 8),
        _Measure("foreign debt", ["short_term_foreign_debt", "long_term_foreign_debt"], 8),
    ],
    "exposures": [_Measure("R²", ["r_squared"], 50)],
    "securities": [_Measure("coupon", ["coupon_pct"], 20), _Measure("amount", ["amount"], 50)],
    "ratings": [],
}


def count_changes(kind: str, given: pl.DataFrame, replaced: pl.DataFrame) -> tuple[Verdict, pl.DataFrame]:
    """A verdict with a delivery's counts against the records that it replaces, and its records of the changed dates."""
    if replaced.is_empty():
        return Verdict(added=len(given), restated=0, withdrawn=0), given
    dated = "date" in given.columns
    identity = ["date"] * dated + IDENTITY[kind]
    changed = given.join(replaced, on=[c for c in given.columns if c != "file_row"], how="anti", nulls_equal=True)
    added = len(given.join(replaced, on=identity, how="anti", nulls_equal=True))
    withdrawn = len(replaced.join(given, on=identity, how="anti", nulls_equal=True))
    verdict = Verdict(added=added, restated=len(changed) - added, withdrawn=withdrawn)
    return verdict, given.join(changed, on="date", how="semi") if dated else given


def shrinks(has: int, had: int) -> str:
    return f"it has {has:,} records in place of {had:,}"


class _Sizes:
    """Some records' measures, with a gap for a zero, and what tells the records apart."""

    def __init__(self, kind: str, rows: pl.DataFrame, measures: Sequence[_Measure]) -> None:
        judged = np.ones(len(rows), dtype=bool)
        if kind == "holdings":  # cash and derivatives may move by any factor, so they show no unit
            judged = as_mask(instrument in BONDS for instrument in rows["instrument"].to_list())
        self.identities = list(compress(zip(*(rows[name].to_list() for name in IDENTITY[kind]), strict=True), judged))
        days = rows["date"].to_physical().to_numpy() if "date" in rows else np.zeros(len(rows))
        self.days = days[judged].astype(np.int64)
        # Each account of each portfolio is judged by itself, since its figures may come from a system of its own.
        self.groups = as_texts("\n".join(each[2:]) if kind == "holdings" else "" for each in self.identities)
        self.of: dict[str, Floats] = {}
        for name, columns, _, floor in measures:
            sizes = abs(np.sum([first_known(rows[column].to_numpy()[judged], 0) for column in columns], axis=0))
            self.of[name] = only(sizes > 0, np.maximum(sizes, floor))


def change_of_unit(kind: str, given: pl.DataFrame, before: pl.DataFrame) -> tuple[str | None, str | None]:
    """The fault if most records, or any balance sheet, are out of scale with their nearest earlier values."""
    measures = [each for each in _MEASURES[kind] if any(given[c].null_count() < len(given) for c in each.columns)]
    new, old = _Sizes(kind, given, measures), _Sizes(kind, before, measures)
    if not (measures and new.identities and old.identities):
        return None, None
    (of_new, of_old), doubt = _pairs(kind, new, old), None
    groups = Groups(new.groups)
    for name, _, factor, _ in measures:
        ratios = np.full(len(new.identities), np.nan)
        ratios[of_new] = new.of[name][of_new] / old.of[name][of_old]
        paired = groups.sum(is_given(ratios))
        doubt = _typical_leap(new, old, paired == 0, name, 2 * factor) or doubt
        for leaps in (side for side in (ratios >= factor, ratios <= 1 / factor) if side.any()):
            if kind != "balance_sheets":  # any one position may be traded
                leaping, records = groups.sum(leaps), groups.sum(_is_first(numbers_of(new.identities)))
                leaps &= (2 * leaping > paired) & (4 * leaping > records)
            for index in of_new[leaps[of_new]]:
                found = f"it makes the {name} of {_label(kind, new, index)} {times(ratios[index])} the last figure"
                return f"the unit seems to have changed: {found}", None
    return _rescaling(new, old, measures) if kind == "balance_sheets" else None, doubt


def _label(kind: str, sizes: _Sizes, index: int) -> str:
    """What a message calls a record."""
    if kind == "holdings" and len({portfolio for _, _, portfolio, _ in sizes.identities}) > 1:
        bond, _, portfolio, _ = sizes.identities[index]
        return f"{bond} in {portfolio}"
    return str(sizes.identities[index][0])


def _is_first(numbers: Ints) -> Mask:
    """Whether each number occurs for the first time."""
    is_first = np.zeros(len(numbers), dtype=bool)
    is_first[np.unique(numbers, return_index=True)[1]] = True
    return is_first


def _pairs(kind: str, new: _Sizes, old: _Sizes) -> tuple[Ints, Ints]:
    """For each record's identity, the index of its new row that is nearest in time to an old one, and that one's.

    The nearest pairs come first. Of two old rows that are as near, the later is taken.
    """
    numbers = numbers_of([*new.identities, *old.identities])
    ours, theirs = numbers[: len(new.days)], numbers[len(new.days) :]
    rising = np.lexsort((old.days, theirs))
    place = np.searchsorted((theirs * _ALL_DAYS + old.days)[rising], ours * _ALL_DAYS + new.days)
    beside = rising[np.array([np.minimum(place, len(rising) - 1), np.maximum(place - 1, 0)])]
    after, before = np.where(theirs[beside] == ours, abs(old.days[beside] - new.days), _ALL_DAYS)
    nearest, apart = np.where(after <= before, *beside), np.minimum(after, before)
    is_paired = apart < _ALL_DAYS
    if kind == "holdings":  # a bond that is known only by its line in the file may be another one now
        is_paired &= as_mask(not bond.startswith("#") for bond, *_ in new.identities)
    order = np.lexsort((new.days, apart))
    order = order[is_paired[order] & _is_first(ours[order])]
    return order, nearest[order]


def _typical_leap(new: _Sizes, old: _Sizes, unpaired: Mask, name: str, factor: float) -> str | None:
    """The doubt if a group's median leaps by the factor, or None. It is for new records that match no old one."""
    if not (groups := distinct(new.groups[unpaired & is_given(new.of[name])])):
        return None
    now, then = (dict(zip(each.groups, Groups(each.groups).median(each.of[name]), strict=True)) for each in (new, old))
    for ratio in (now[group] / then[group] for group in sorted(groups & then.keys())):
        if ratio >= factor or ratio <= 1 / factor:
            return f"the unit may have changed: the typical {name} is {times(ratio)} the last one"
    return None


def _rescaling(new: _Sizes, old: _Sizes, measures: Sequence[_Measure]) -> str | None:
    """Whether most of one country's balance sheets are multiplied or divided."""
    countries = as_texts(country for (country,) in old.identities)
    histories = Groups(countries)
    for name, *_ in measures:
        restated = dict(zip(zip(new.identities, new.days, strict=True), new.of[name], strict=True))
        ratios = as_floats(map(restated.get, zip(old.identities, old.days, strict=True))) / old.of[name]
        leaps = (ratios >= RESCALED) | (ratios <= 1 / RESCALED)
        for index in np.flatnonzero(leaps & (histories.sum(leaps) > histories.sum(~leaps))):
            country, factor = countries[index], ratios[index]
            return f"it makes most of the history of the {name} of {country} {times(factor)} what it was"
    return None
