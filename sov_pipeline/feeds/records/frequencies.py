"""How many coupons a year bonds pay."""

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.common.currencies import coupons_a_year


def frequencies(lines: pl.DataFrame) -> pl.Series:
    """Each line's own `frequency`, or else what is usual in its market."""
    markets = lines.select(
        "currency",
        "country",
        sovereign=pl.col("issuer_type").eq_missing("sovereign"),
        term=((pl.col("maturity") - pl.col("issue_date")).dt.total_days() / DAYS_PER_YEAR).round().fill_null(np.nan),
    )
    distinct = markets.unique()
    counts = [coupons_a_year(*market, sovereign=own, term_years=term) for *market, own, term in distinct.rows()]
    known = distinct.with_columns(usual=pl.Series(counts, dtype=pl.Int32))
    usual = markets.join(known, on=markets.columns, how="left", maintain_order="left")["usual"]
    italian = (pl.col("country") == "IT") & (pl.col("issuer_type") == "sovereign")
    quarterly = (pl.col("instrument") == "floater") & ~italian.fill_null(False)
    chosen = pl.when(pl.col("frequency") > 0).then("frequency").when(quarterly).then(4).otherwise(usual)
    return lines.select(chosen.cast(pl.Float64)).to_series()
