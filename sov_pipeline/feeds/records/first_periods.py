"""The day from which a new bond bears interest, told from the accrued interest in a file that gives no issue dates.

A file doesn't say when its prices settle. Most bonds are in a regular period, so theirs shows the day. A bond that has
accrued much more or less than they would by then is in a long or a short first period.
"""

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import DAYS_PER_YEAR, Days
from sov_pipeline.common.currencies import HOME_CURRENCIES
from sov_pipeline.common.errors import listing
from sov_pipeline.feeds.arrays import as_floats
from sov_pipeline.feeds.records import headers
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.frequencies import frequencies
from sov_pipeline.models.bonds.cash_flows import day_with_periods_left, periods_left
from sov_pipeline.models.numerics.arrays import Floats, first_known

FIELDS = {
    "accrued": "accrued interest|accrued|stuckzinsen|stueckzinsen|coupon couru|cupon corrido|rateo",
    "dirty_price": headers.FIELDS["dirty_price"],
    "price": headers.FIELDS["price"],
}
_LATEST_SETTLEMENT = 7  # days after the price's date
_DAY_COUNTS_DIFFER, _ROUNDING = 7, 0.011  # in days, and per 100


def accrued_interest(records: Records) -> Floats:
    """Per 100, as the file gives it or as its two prices differ. These columns are then put aside."""
    anything = [True] * len(records.rows)

    def column(field: str) -> Floats:
        return as_floats(value for value, _ in records.marked_numbers(field, small=True, spared=anything))

    accrued = column("accrued")
    if "dirty_price" in records.columns:
        accrued = first_known(accrued, column("dirty_price") - column("price"))
    records.columns = {field: j for field, j in records.columns.items() if field not in FIELDS}
    return accrued


def with_first_periods(records: Records, terms: pl.DataFrame, accrued: Floats) -> pl.DataFrame:
    """Rows of securities, with an `issue_date` and a `first_coupon` where the accrued interest calls for them."""
    if np.isnan(accrued).all():
        return terms
    is_telling = (pl.col("instrument") == "fixed") & (pl.col("coupon_pct") > 0) & (pl.col("maturity") > pl.col("date"))
    # A bond may have several rows a day. Only one gets dates, and only if none has any, or they might conflict.
    has_no_dates = pl.coalesce("issue_date", "first_coupon").is_null().all().over("date", "isin")
    bonds = terms.with_row_index().with_columns(accrued=pl.Series(accrued, nan_to_null=True), is_open=has_no_dates)
    bonds = bonds.filter(is_telling, pl.col("accrued") > 0, pl.col("fault").is_null())  # ex dividend, it is negative
    if (bonds := bonds.unique(["date", "isin"], keep="first", maintain_order=True)).is_empty():
        return terms
    home = pl.col("country").replace_strict(HOME_CURRENCIES, default="")
    frequency = frequencies(bonds.with_columns(pl.col("currency").fill_null(home))).to_numpy()
    day, maturity = bonds["date"].to_numpy(), bonds["maturity"].to_numpy()
    coupon, period_days = bonds["coupon_pct"].to_numpy() / frequency, DAYS_PER_YEAR / frequency
    periods = bonds["accrued"].to_numpy() / coupon

    def beyond_regular(on: Days) -> Floats:
        left = periods_left(on, maturity, frequency)
        return np.asarray(periods - (np.ceil(left) - left))

    ahead = pl.Series(beyond_regular(day) * period_days)
    market = bonds.with_columns(ahead=ahead).select(pl.col("ahead").median().over("date", "country").round())
    wait = market.to_series().to_numpy()
    settlement = day + wait.astype("timedelta64[D]")
    off = abs(beyond_regular(settlement))
    is_odd = (off * period_days > _DAY_COUNTS_DIFFER) & (off * coupon > _ROUNDING) & (periods < 2)
    is_odd &= (wait >= 0) & (wait <= _LATEST_SETTLEMENT)
    is_odd &= bonds["is_open"].to_numpy()
    left, at = periods_left(settlement, maturity, frequency)[is_odd], bonds["index"].filter(is_odd)
    if len(at):
        named = listing(terms["isin"][at].unique(maintain_order=True))
        records.note("assumed", "issue_date", f"took an odd first coupon from the accrued interest of {named}")
    found = {"issue_date": left + periods[is_odd], "first_coupon": np.ceil(left) - 1}
    days = {name: day_with_periods_left(each, maturity[is_odd], frequency[is_odd]) for name, each in found.items()}
    return terms.with_columns(terms[name].clone().scatter(at, pl.Series(each)) for name, each in days.items())
