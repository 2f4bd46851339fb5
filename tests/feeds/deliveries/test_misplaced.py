"""Values under the wrong date, or in the wrong column."""

import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.calendar import weekdays
from sov_pipeline.feeds import load
from tests.feeds.deliveries.desk import Desk, market, quotes_of, scaled
from tests.support import day, wide


@pytest.mark.parametrize(
    ("kind", "text", "held"),
    [
        ("cds", "date,DE\n2011-09-13,80", False),
        ("cds", "date,DE\n2011-09-14,80", True),
        ("cds", "date,DE\n2011-09-30,80", True),
        ("cds", "date,DE\n2011-09-13,80\n2012-09-13,", False),
        ("cds", "date,DE\n2011-09,80", False),
        ("cds", "date,DE\n2011-10,80", True),
        ("cds", "date,DE\n2011-08-31,79\n2011-09-30,80", False),
        ("rates", "date,R\n2011-Q3,1.5", False),
        ("fx", "date,USD\n2012-09-13,1.3", True),
        ("gdp", "date,DE\n2011,2500000\n2014,2800000", False),
        ("holdings", "date,issuer,notional,duration\n2011-09-13,DE,1,5", False),
        ("holdings", "date,issuer,notional,duration\n2012-09-13,DE,1,5", True),
    ],
)
def test_a_date_over_a_day_after_the_arrival_is_held_and_a_period_counts_from_its_start(
    tmp_path, monkeypatch, kind, text, held
):
    monkeypatch.setattr(load, "now", lambda: "2011-09-12 17:00:00")
    desk = Desk(tmp_path, kind)
    delivery = desk.deliver(text)
    assert (delivery.status, "but arrived on 2011-09-12" in str(delivery.reason)) == (
        "held" if held else "applied",
        held,
    )
    assert not desk.decide(delivery, "accepted").stops


def moved(table, order):
    """With the headers in their places, and the columns in another order."""
    names = table.columns[1:]
    return table.select("date", *(pl.col(names[k]).alias(name) for k, name in zip(order, names, strict=True)))


@pytest.mark.parametrize("kind", ["cds", "yields", "fx", "equity"])
@pytest.mark.parametrize("order", [(3, 1, 2, 0), (1, 2, 3, 0)], ids=["swapped", "shifted"])
@pytest.mark.parametrize(("first", "wrong_from"), [(200, 200), (0, 200), (180, 180), (0, 0)])
def test_series_that_change_places_are_held(tmp_path, kind, order, first, wrong_from):
    desk, table = Desk(tmp_path, kind), market(kind)
    delivery = desk.deliver(table[:200], pl.concat([table[first:wrong_from], moved(table[wrong_from:202], order)]))
    assert (delivery.status, desk.quotes) == ("held", quotes_of(table[:200]))
    assert f"changed places on {table['date'][wrong_from]}" in delivery.reason
    assert desk.deliver(table[:202]).status == "applied"


def test_series_that_cross_or_jump_apart_or_together_pass(tmp_path):
    desk, table = Desk(tmp_path), market()
    close = table.with_columns(ES=pl.col("DE") * 1.05, FR=pl.col("DE") * 2, IT=pl.col("DE") * 4)
    days = [moved(close[200], (1, 0, 2, 3)), scaled(close[201], 2), scaled(scaled(close[202], 6, "IT"), 0.5, "DE")]
    desk.deliver(close[:200], *days)
    assert {delivery.status for delivery in desk.deliveries} == {"applied"}


def test_among_a_thousand_series_jumps_that_meet_by_chance_pass(tmp_path):
    days = weekdays(day("2005-01-03"), day("2006-06-30"))
    moves = 0.01 * np.random.default_rng(0).standard_t(3, size=(len(days), 1000))
    table = wide(days, (100 * np.exp(moves.cumsum(axis=0))).round(2), [f"Firm {k}" for k in range(1000)])
    assert Desk(tmp_path, "corporate_cds").deliver(table).status == "applied"
