"""What the audits of all records share: counting the changes, and telling another unit from ordinary life."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import polars as pl

from sov_pipeline.feeds.deliveries.books import RESCALED, times
from sov_pipeline.feeds.deliveries.ledger import Verdict

NEIGHBOURS = 4  # the dates on each side of a delivery that it is compared with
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


def change_of_unit(kind: str, given: pl.DataFrame, before: pl.DataFrame) -> tuple[str | None, str | None]:
    """The fault if most records, or any balance sheet, are out of scale with their nearest earlier values.

    Each account of each portfolio is judged by itself, since its figures may come from a system of its own.
    """
    measures = [each for each in _MEASURES[kind] if any(given[c].null_count() < len(given) for c in each.columns)]
    new, old = _sizes(kind, given, measures), _sizes(kind, before, measures)
    pairs, doubt = _pairs(new, old, IDENTITY[kind]), None
    for name, _, factor, _ in measures:
        ratio = pairs[name] / pairs[f"{name}_old"]
        ratios = pairs["group", "label"].hstack([ratio.alias("ratio")]).filter(ratio.is_not_null())
        if set(new["group"].unique()) - set(ratios["group"].unique()):
            doubt = _typical_leap(new.join(ratios, on="group", how="anti"), old, name, 2 * factor) or doubt
        for leaps in (side for side in (ratios["ratio"] >= factor, ratios["ratio"] <= 1 / factor) if side.any()):
            counts = {"leaping": pl.col("leaps").sum().over("group"), "paired": pl.len().over("group")}
            leaping = ratios.with_columns(leaps=leaps).with_columns(**counts).filter("leaps")
            if kind != "balance_sheets":  # any one position may be traded
                records = new.unique(IDENTITY[kind]).group_by("group").len("records")
                leaping = leaping.join(records, on="group", maintain_order="left").filter(
                    2 * pl.col("leaping") > pl.col("paired"), 4 * pl.col("leaping") > pl.col("records")
                )
            for label, size in leaping.select("label", "ratio").head(1).rows():
                found = f"it makes the {name} of {label} {times(size)} the last figure"
                return f"the unit seems to have changed: {found}", None
    return _rescaling(new, old, measures) if kind == "balance_sheets" else None, doubt


def _sizes(kind: str, rows: pl.DataFrame, measures: Sequence[_Measure]) -> pl.DataFrame:
    """Each record's measures, its `label` for messages, and the `group` that it is judged with."""
    sizes = [pl.sum_horizontal(m.columns).abs().replace(0, None).clip(m.floor).alias(m.name) for m in measures]
    label, group = pl.col(IDENTITY[kind][0]), pl.lit("")
    if kind == "holdings":
        group = pl.concat_str("portfolio", "account", separator="\n")
        label = pl.format("{} in {}", label, "portfolio") if rows["portfolio"].n_unique() > 1 else label
    day = pl.col("date") if "date" in rows.columns else pl.lit(date.min)
    return rows.select(*IDENTITY[kind], *sizes, date=day, label=label, group=group)


def _pairs(new: pl.DataFrame, old: pl.DataFrame, identity: list[str]) -> pl.DataFrame:
    """For each record's identity, its new row that is nearest in time to an old one, beside that one."""
    if "bond" in identity:  # a bond that is known only by its line in the file may be another one now
        new = new.filter(~pl.col("bond").str.starts_with("#"))
    old = old.sort("date").with_columns(date_old="date")
    pairs = new.sort("date", maintain_order=True).join_asof(
        old, on="date", by=identity, strategy="nearest", suffix="_old", check_sortedness=False
    )
    nearest = pairs.drop_nulls("date_old").sort((pl.col("date") - pl.col("date_old")).abs(), maintain_order=True)
    return nearest.unique(identity, keep="first", maintain_order=True)


def _typical_leap(unpaired: pl.DataFrame, old: pl.DataFrame, name: str, factor: float) -> str | None:
    """The doubt if a group's median leaps by the factor, or None. It is for new records that match no old one."""
    if unpaired[name].null_count() == len(unpaired):
        return None
    now, then = (rows.group_by("group").agg(pl.median(name)) for rows in (unpaired, old))
    ratios = now.join(then, on="group").sort("group").select(pl.col(name) / pl.col(f"{name}_right"))[name]
    for ratio in ratios.filter((ratios >= factor) | (ratios <= 1 / factor)):
        return f"the unit may have changed: the typical {name} is {times(ratio)} the last one"
    return None


def _rescaling(new: pl.DataFrame, old: pl.DataFrame, measures: Sequence[_Measure]) -> str | None:
    """Whether most of one country's balance sheets are multiplied or divided."""
    pairs = old.join(new, on=["date", "country"], how="left", suffix="_new")
    for name, *_ in measures:
        ratio = pl.col(f"{name}_new") / pl.col(name)
        leaps = ((ratio >= RESCALED) | (ratio <= 1 / RESCALED)).fill_null(False)
        most = pairs.filter(leaps & (leaps.mean().over("country") > 0.5)).select("country", ratio)
        if len(most):
            country, factor = most.row(0)
            return f"it makes most of the history of the {name} of {country} {times(factor)} what it was"
    return None
