"""A country's balance sheet at each month end, in the terms of the model."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.assets.cca.monthly import at_month_ends, month_ends, monthly_changes
from sov_pipeline.assets.inputs import raw
from sov_pipeline.engine.panels import as_published
from sov_pipeline.engine.recipe import Build
from sov_pipeline.feeds.records.balance_sheets import AMOUNTS
from sov_pipeline.models.numerics.arrays import Floats, lagged, shares


@dataclass(frozen=True)
class SovereignSheet:
    """One value a month end, NaN where unknown. Amounts are in the foreign currency."""

    base_money: Floats
    local_debt: Floats
    barrier: Floats
    rate: Floats
    liability_volatility: Floats  # of base money and local debt together
    index_volatility: Floats


def sovereign_sheet(build: Build, country: str, sheets: pl.DataFrame, fx: pl.DataFrame) -> SovereignSheet:
    """Reports each month that has a balance sheet but lacks something else."""
    days, options = month_ends(build), build.settings.cca
    number = as_published(sheets.with_row_index(), "index", days, [country], build.settings)[:, 0]
    known = ~np.isnan(number)
    standing = sheets[np.nan_to_num(number).astype(int)]
    money, local, short, long, interest = (np.where(known, standing[name].to_numpy(), np.nan) for name in AMOUNTS)
    exchange, rate = np.full((2, len(days)), np.nan)
    for (home, foreign), _ in sheets.group_by("local_currency", "foreign_currency"):
        at = (
            known
            & (standing["local_currency"] == home).to_numpy()
            & (standing["foreign_currency"] == foreign).to_numpy()
        )
        name = options.rate.get(foreign, f"for {foreign}") if isinstance(options.rate, dict) else options.rate or ""
        exchange[at] = _cross_rate(build, fx, home, foreign)[at]
        rate[at] = at_month_ends(build, build.read(raw.rates), "rate_pct", series=[name])[at, 0] / 100
        build.report(
            "missing_input",
            country,
            f"no indicators: the `fx` feed has no rate of {home} against {foreign}",
            days[at & np.isnan(exchange)],
        )
        build.report(
            "missing_input", country, f"no indicators: the `rates` feed has no rate {name}", days[at & np.isnan(rate)]
        )
    build.report("no_balance_sheet", country, "no indicators: no balance sheet counts on this day", days[~known])

    claims = np.column_stack([money, local]) / exchange[:, None]
    logs = np.log(np.where(claims == 0, 1, claims))
    same_terms = (standing["foreign_currency"] == standing["foreign_currency"].shift()).fill_null(False).to_numpy()
    changes = np.where(same_terms[:, None] & ((claims == 0) == (lagged(claims) == 0)), logs - lagged(logs), np.nan)
    returns = monthly_changes(build, build.read(raw.equity), pl.col("level").log(), country=[country])
    return SovereignSheet(
        claims[:, 0],
        claims[:, 1],
        short + interest + options.long_term_share * long,
        rate,
        _volatility(build, changes, shares(claims)),
        _volatility(build, returns, np.ones_like(returns)),
    )


def _cross_rate(build: Build, fx: pl.DataFrame, home: str, foreign: str) -> Floats:
    """Units of `home` for one of `foreign`, through the first base currency that gives both."""
    cross = np.full(len(month_ends(build)), 1.0 if home == foreign else np.nan)
    for base in sorted(fx["base"].unique()):
        quotes = fx.filter(pl.col("currency").is_in([home, foreign]), base=base)
        rates = np.where(
            np.array([home, foreign]) == base, 1, at_month_ends(build, quotes, "rate", currency=[home, foreign])
        )
        cross = np.where(np.isnan(cross), rates[:, 0] / rates[:, 1], cross)
    return cross


def _volatility(build: Build, changes: Floats, weights: Floats) -> Floats:
    """At each month, the annual volatility of that month's mix of the series, over the window."""
    options, result = build.settings.cca, np.full(len(changes), np.nan)
    for month in range(len(changes)):
        mixed = (changes[max(month + 1 - options.window_months, 0) : month + 1] * weights[month]).sum(axis=1)
        if np.count_nonzero(~np.isnan(mixed)) >= options.min_months:
            result[month] = np.nanstd(mixed, ddof=1) * np.sqrt(12)
    return result
