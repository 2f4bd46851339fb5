"""A portfolio before and after some trades, and its limits, in the terminal."""

from collections.abc import Iterator, Mapping
from typing import Any

import polars as pl

from sov_pipeline.api.risk.assess import Risk, by_country_compared
from sov_pipeline.api.risk.limits import EFFECTS
from sov_pipeline.assets.market_risk.columns import MONEY
from sov_pipeline.commands.portfolio.layout import Shown, amounts, decimals, name, print_fitted
from sov_pipeline.common.numbers import figure, limited_value, percent


def print_changes(before: Risk, after: Risk) -> None:
    """Each figure that either has. A coverage is left out while it is whole."""
    amount = amounts(before.market_risk.capital if before.market_risk else 1)
    formats = {MONEY: amount, "fraction": lambda value: percent(value, 2)}
    first, second = ({each.title: each for each in risk.headline()} for risk in (before, after))
    rows = []
    for title, either in (first | second).items():
        old, new = (side[title].value if title in side else None for side in (first, second))
        if (old, new) == (None, None) or (title.endswith("covers") and min(old or 0, new or 0) > 1 - 1e-9):
            continue
        change = None if old is None or new is None else new - old
        rows.append((title, *map(formats.get(either.unit, decimals(2)), (old, new, change))))
    columns = ("figure", "before", "after", "change")
    print_fitted("The portfolio", pl.DataFrame(rows, columns, orient="row"), [name(column) for column in columns])


def print_country_changes(before: Risk, after: Risk) -> None:
    rows = by_country_compared(before, after)
    amount = amounts(before.market_risk.capital if before.market_risk else 1)
    size = "exposure_weight" if "dv01_before" in rows else "weight"
    rows = rows.filter(pl.any_horizontal(pl.exclude("country").ne_missing(0)))  # not those of the benchmark alone
    columns = (
        name("country"),
        Shown(f"{size}_before", size.partition("_")[0]),
        Shown(f"{size}_after", "after"),
        Shown("dv01_before", "DV01", amount, spare=1),
        Shown("dv01_after", "after", amount, spare=2),
        Shown("risk_share_before", "risk share"),
        Shown("risk_share_after", "after"),
    )
    print_fitted("By country", rows, columns)


def print_limits(before: pl.DataFrame, after: pl.DataFrame | None) -> None:
    rows = [
        {"limit": row["name"], "allowed": _allowed(row), "value": _value(row), "status": row["status"]}
        for row in before.to_dicts()
    ]
    if after is not None:
        for row, new in zip(rows, after.to_dicts(), strict=True):
            row |= {"after": _value(new), "new status": new["status"]}
    print_fitted("Limits", pl.DataFrame(rows), [name(column) for column in rows[0]])


def limit_messages(risk: Risk) -> Iterator[str]:
    """One for each limit that is breached or can't be checked, after the trades if there are any."""
    limits = (risk.after or risk).limits
    for row in [] if limits is None else limits.to_dicts():
        state = f"it is {_value(row)}, where {_allowed(row)} is allowed" if row["breached"] else None
        what = EFFECTS.get(row.get("effect", ""), "breached" if row["breached"] else "not checked")
        if state or row["reason"]:
            yield f"Limit {row['name']}: {what}: {'; '.join(filter(None, (state, row['reason'])))}"


def _value(limit: Mapping[str, Any]) -> str:
    return figure(None, 0) if limit["value"] is None else limited_value(limit["measure"], limit["value"])


def _allowed(limit: Mapping[str, Any]) -> str:
    least, most = (
        None if limit[k] is None else limited_value(limit["measure"], limit[k]) for k in ("minimum", "maximum")
    )
    return f"{least} to {most}" if least and most else f"up to {most}" if most else f"from {least}"
