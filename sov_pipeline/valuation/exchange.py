"""The rows of `raw.fx` as the worth of each currency in one of them."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.engine.panels import carried
from sov_pipeline.models.numerics.arrays import Floats


def exchange_rates(fx: pl.DataFrame, days: Days, currencies: Sequence[str], home: str, weekdays: int) -> Floats:
    """What a unit of each currency is worth in `home`, days × currencies; NaN if no rate is that recent.

    Each feed's rates price its base, and a currency is reached through as many bases as it takes.
    """
    known = sorted({home, *currencies, *fx["currency"].unique(), *fx["base"].unique()})
    worth = np.full((len(days), len(known)), np.nan)
    worth[:, known.index(home)] = 1
    by_base = []
    for base in sorted(fx["base"].unique()):
        rates = carried(fx.filter(pl.col("rate") > 0, base=base), "rate", days, weekdays, currency=known)
        rates[:, known.index(base)] = 1
        by_base.append(rates)
    for rates in by_base * len(by_base):
        candidates = worth * rates
        base_worth = np.take_along_axis(candidates, np.isnan(candidates).argmin(axis=1)[:, None], axis=1)
        worth = np.where(np.isnan(worth), base_worth / rates, worth)
    return worth[:, [known.index(currency) for currency in currencies]]
