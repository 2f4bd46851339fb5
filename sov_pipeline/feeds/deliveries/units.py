"""Catching a feed whose whole level suggests another unit than the one assumed."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.archive import Delivery
from sov_pipeline.settings import Feed

_LEAP = 20  # no market's level moves by this factor from one delivery to the next
_NEAR_ZERO = 0.5  # except a yield below this


def check_level(name: str, quotes: pl.DataFrame, feed: Feed) -> None:
    """Refuse quotes (date, series, value) whose unit isn't stated and isn't plausible."""
    size = quotes["value"].abs()
    if feed.kind == "cds":
        size = size.filter(quotes["value"] > 0)
    if size.is_empty():
        return
    typical, high = np.quantile(size.to_numpy(), [0.5, 0.95])
    likelier = None
    if feed.kind in ("cds", "corporate_cds") and not 3 <= typical <= 30_000:
        likelier = "a fraction" if typical < 0.1 else "percent" if typical < 3 else "no known unit"
    elif feed.kind in ("yields", "rates") and typical > 25:
        likelier = "bp"
    elif feed.kind in ("yields", "rates") and 0.003 < high < 0.4 and typical < 0.15 and _barely_moves(quotes):
        likelier = "a fraction"
    elif feed.kind == "bond_returns" and typical > 0.02:
        likelier = "percent" if typical < 5 else "an index level or bp"
    elif feed.kind == "durations" and typical > 50:
        raise UserError(name, f"the typical duration is {typical:.4g}, which can't be years", "Give durations in years")
    if likelier:
        cause = f"the typical value is {typical:.4g}, which looks like {likelier} and not {feed.expects.unit}"
        raise UserError(name, cause, _remedy(feed))


def _barely_moves(quotes: pl.DataFrame) -> bool:
    """Yields near zero still move by about a basis point; yields as fractions, by a hundredth of that."""
    moves = quotes.sort("series", "date").select(pl.col("value").diff().over("series").abs())["value"]
    moves = moves.filter(moves > 0)
    if len(moves) >= 5:
        return bool(np.median(moves.to_numpy()) < 0.002)
    return bool((quotes["value"] > 0).all()) and quotes["series"].n_unique() > 2


def check_continuity(parts: Mapping[Delivery, pl.DataFrame], feed: Feed) -> None:
    """Refuse a fresh delivery whose quotes are on another scale than their neighbours from other deliveries."""
    if feed.kind not in ("cds", "corporate_cds", "yields", "gdp", "debt") or len(parts) < 2:
        return
    deliveries = list(parts)
    rows = pl.concat(part.with_columns(pl.col("value").abs(), part=k) for k, part in enumerate(parts.values()))
    before = pl.col("date", "value", "part").shift().over("series").name.suffix("_before")
    near = (pl.col("date") - pl.col("date_before")).dt.total_days() <= (800 if feed.expects.periodic else 31)
    seams = rows.sort("series", "date").with_columns(before).filter(near, pl.col("part") != pl.col("part_before"))
    levels = seams.group_by("part", "part_before", maintain_order=True).agg(pl.median("value", "value_before"))
    for later, earlier, level, level_before in levels.rows():
        sides = [(deliveries[later], level, level_before), (deliveries[earlier], level_before, level)]
        leaps = max(level, level_before) > max(_LEAP * min(level, level_before), _NEAR_ZERO)
        for delivery, own, other in (
            side for side in sides if leaps and side[0].fresh and min(level, level_before) > 0
        ):
            cause = (
                f"its typical value is {own:.4g}, but the feed's other deliveries have {other:.4g}: the unit seems to"
                " have changed"
            )
            raise UserError(
                delivery.label, cause, "Deliver it in the earlier unit, or give it a feed of its own with `unit`"
            )


def _remedy(feed: Feed) -> str:
    return "Set `unit` to " + " or ".join(f'"{unit}"' for unit in feed.expects.units) + " to settle it"
