"""Modelled returns against real funds and indices."""

import numpy as np
import polars as pl
import pytest

import sov_pipeline
from tests.real.test_whole_books import reference


@pytest.fixture
def returns(shared, built_once):
    def of(settings, portfolio, start, end):
        folder = built_once(settings, "run", "--config", shared / "real" / f"{settings}.toml")
        with sov_pipeline.connect(folder.root) as warehouse:
            return warehouse.returns(portfolio, start, end)

    return of


def beside(result, closes):
    """The reference's return over the same period, and the correlation of the two's returns from close to close."""
    ours = result.days.select("date", ours=(1 + pl.col("total_return")).cum_prod())
    closes = closes.drop_nulls().filter(pl.col("date").is_between(result.start, result.end))
    both = closes.join(ours, on="date").sort("date").drop("date").select(pl.all().pct_change()).drop_nulls()
    return closes[-1, 1] / closes[0, 1] - 1, np.corrcoef(both.to_numpy().T)[0, 1]


def test_long_treasuries(returns, shared):
    result = returns("treasuries", "long", "2023-10-27", "2024-10-25")
    index, correlation = beside(result, reference(shared, "us_treasury_indices")["date", "LT11TRUU UST20+"])
    assert (result.total_return, index) == (pytest.approx(0.1450, abs=0.004), pytest.approx(0.1373, abs=1e-4))
    assert (result.days["carry"] + result.days["roll_down"]).sum() == pytest.approx(0.0425, abs=0.004)
    assert correlation >= 0.96


def test_linkers(returns, shared):
    result = returns("treasuries", "linkers", "2021-12-31", "2022-12-31")
    assert result.total_return == pytest.approx(-0.1127, abs=0.004)
    assert beside(result, reference(shared, "fund_closes")["date", "TIP"])[1] >= 0.92


def test_the_emerging_fund(returns, shared):
    result = returns("emerging", "fund", "2025-10-01", "2026-07-16")
    fund, _ = beside(result, reference(shared, "fund_closes")["date", "EMB"])
    assert result.total_return == pytest.approx(fund, abs=0.01)
