"""Telling another unit from an ordinary move: by a feed's whole level, and by the values around a new one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.values.bulk import Floats, Mask
from sov_pipeline.settings import Feed

# The factor by which no market moves from one value to the next, and by which its other units differ at least.
_LEAP = {"cds": 20.0, "bond_spreads": 20.0, "corporate_cds": 20.0, "gdp": 8.0, "debt": 8.0}
_LEAP_OF_PRICES = 5.0
_LEAP_OF_RETURNS = 20.0  # against their average size
_LEAP_OF_RATES = 50.0
_RATE_MOVE = 1.5  # points; a rate that leaves zero or falls to it moves by any factor, but by less than this
RATES = ("yields", "real_yields", "rates")


@dataclass(frozen=True)
class Leaps:
    """For each run of new values: +1 or -1 if it is out of scale with the values around it, and if that is sure."""

    direction: NDArray[Any]
    sure: Mask


def level_leaps(kind: str, levels: Floats, around: Floats) -> Leaps:
    """Compare sizes (runs × neighbours; NaN for no neighbour). A run leaps only if it does so from all its neighbours.

    So neither a correction of a bad quote leaps, nor a sound quote that follows one.
    """
    known = ~np.isnan(around)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = levels / around

    def everywhere(holds: Mask) -> Mask:
        return np.asarray((holds | ~known).all(axis=1) & known.any(axis=1))

    def beyond(factor: float) -> NDArray[Any]:
        return np.asarray(everywhere(ratio >= factor).astype(int) - everywhere(ratio <= 1 / factor))

    if kind not in RATES:
        return Leaps(beyond(_LEAP.get(kind, _LEAP_OF_PRICES)), np.ones(len(levels), dtype=bool))
    move = np.abs(levels - around)
    sure = everywhere(move > _RATE_MOVE)
    hundredfold = ((ratio > 80) & (ratio < 125)) | ((ratio > 1 / 125) & (ratio < 1 / 80))
    likely = (hundredfold & (move > 0.25)).any(axis=1)
    return Leaps(beyond(_LEAP_OF_RATES) * (sure | likely), sure)


def return_leaps(sizes: Floats, usual: Floats, days: NDArray[Any]) -> Leaps:
    """Compare runs' average returns, in size, with the usual ones. One quiet day proves nothing, and a week does."""
    week = days >= 5
    up, down = sizes >= _LEAP_OF_RETURNS * usual, week & (sizes > 0) & (sizes <= usual / _LEAP_OF_RETURNS)
    return Leaps(up.astype(int) - down, week | (sizes > 0.1))


def check_level(name: str, quotes: pl.DataFrame, feed: Feed) -> None:
    """Refuse quotes (date, series, value) whose unit isn't stated and isn't plausible."""
    values = quotes["value"].to_numpy()
    size = values[values > 0] if feed.kind in ("cds", "bond_spreads") else np.abs(values)
    if not len(size):
        return
    typical, high = np.quantile(size, [0.5, 0.95], overwrite_input=True)
    likelier, tightest = None, 15 if feed.kind == "bond_spreads" else 3  # bp
    if feed.expects.unit == "bp" and not tightest <= typical <= 30_000:
        likelier = "a fraction" if typical < 0.1 else "percent" if typical < tightest else "no known unit"
    elif feed.kind in RATES and typical > 25:
        likelier = "bp"
    elif feed.kind in RATES and 0.003 < high < 0.4 and typical < 0.15 and _barely_moves(quotes):
        likelier = "a fraction"
    elif feed.kind == "bond_returns" and typical > 0.02:
        likelier = "percent" if typical < 5 else "an index level or bp"
    elif feed.kind == "bond_prices" and not 10 <= typical <= 400:
        likelier = "a fraction" if typical < 1.5 else "a yield" if typical < 10 else "per mille"
    elif feed.kind == "durations" and typical > 50:
        raise UserError(name, f"the typical duration is {typical:.4g}, which can't be years", "Give durations in years")
    if likelier:
        cause = f"the typical value is {typical:.4g}, which looks like {likelier} and not {feed.expects.unit}"
        raise UserError(name, cause, _remedy(feed))


def _barely_moves(quotes: pl.DataFrame) -> bool:
    """Yields near zero still move by about a basis point; yields as fractions, by a hundredth of that."""
    series = [name for name in ("series", "tenor_years") if name in quotes]
    moves = quotes.sort(*series, "date").select(pl.col("value").diff().over(series).abs())["value"]
    moves = moves.filter(moves > 0)
    if len(moves) >= 5:
        return bool(np.median(moves.to_numpy()) < 0.002)
    return bool((quotes["value"] > 0).all()) and quotes["series"].n_unique() > 2


def _remedy(feed: Feed) -> str:
    return "Set `unit` to " + " or ".join(f'"{unit}"' for unit in feed.expects.units) + " to settle it"
