"""Which file prevails, and what its name says."""

import json

import pytest

from sov_pipeline.feeds.deliveries.names import dates_in, without_dates
from tests.feeds.deliveries.desk import Desk, market, quotes_of, scaled

CDS = market()


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path, path="drops/*.csv")


def as_format_3(desk):
    """Take from the ledger what the releases before format 4 didn't write."""
    file, new = desk.folder.deliveries / "ledger.json", ("batch", "was_applied", "history_day", "ends")
    entries = [{key: entry[key] for key in entry if key not in new} for entry in json.loads(file.read_text())]
    file.write_text(json.dumps([entry | {"verdicts": {}} for entry in entries]))


@pytest.mark.parametrize(("first", "second"), [("30-11", "01-12"), ("v9", "v10"), ("test", "cds"), ("a", "b")])
def test_the_later_arrival_prevails_whatever_its_name_and_dates(desk, first, second):
    desk.put(CDS[:200], f"drops/{first}.csv")
    desk.run()
    desk.put(correction := scaled(CDS[190:195], 1.01), f"drops/{second}.csv")
    for _ in range(2):
        desk.run()
        assert (desk.quotes, desk.warnings) == (quotes_of(CDS[:200], correction), [])


@pytest.mark.parametrize(
    ("loser", "winner", "more_days"),
    [
        ("z_2012-01-02", "a_2011-01-02", 1),
        ("30-11-2011", "01-12-2011", 0),
        ("b_30Nov2011", "a_1Dec2011", 0),
        ("v9", "v10", 0),
        ("a", "B", 0),
    ],
)
def test_of_files_that_arrive_together_the_later_end_prevails_and_then_the_name(desk, loser, winner, more_days):
    desk.put(CDS[:200], f"drops/{loser}.csv")
    desk.put(better := scaled(CDS[195 : 200 + more_days], 1.01), f"drops/{winner}.csv")
    for _ in range(2):
        desk.run()
        assert desk.quotes == quotes_of(CDS[:200], better)


def test_deliveries_of_an_earlier_format_keep_their_order_and_a_new_one_prevails(desk):
    desk.put(CDS[:200], "drops/cds_0.csv")
    desk.put(stray := scaled(CDS[195:200], 1.1), "drops/test.csv")
    desk.run()
    (desk.root / "drops/test.csv").unlink()
    desk.put(CDS[195:201], "drops/cds_1.csv")
    desk.run()
    as_format_3(desk)
    desk.run()
    assert desk.quotes == quotes_of(CDS[:201], stray)
    assert [f"`sov deliveries reject {desk.deliveries[1].id}`" in warning for warning in desk.warnings] == [True]
    desk.put(CDS[195:202], "drops/cds_2.csv")
    desk.run()
    assert (desk.quotes, desk.warnings) == (quotes_of(CDS[:202]), [])


@pytest.mark.parametrize(
    ("name", "days"),
    [
        ("pos_2011-09-13.csv", ["2011-09-13"]),
        ("2011/09/13/pos.csv", ["2011-09-13"]),
        ("4711_20110913T1800.csv", ["2011-09-13"]),
        ("20110913180000.csv", ["2011-09-13"]),
        ("13092011.csv", ["2011-09-13"]),
        ("09-13-2011.csv", ["2011-09-13"]),
        ("01.09.2011.csv", ["2011-09-01"]),
        ("01-09-2011.csv", ["2011-01-09", "2011-09-01"]),
        ("fund 13 Sept 2011.xlsx", ["2011-09-13"]),
        ("fund_Sep-13-2011.csv", ["2011-09-13"]),
        ("fund_2011-09.csv", ["2011-09-30"]),
        ("Bestand März 2011.csv", ["2011-03-31"]),
        *((name, []) for name in ("30-11.csv", "tips_2021.csv", "v10.csv", "account_20119999.csv", "2011-02-30.csv")),
    ],
)
def test_a_name_gives_a_date_only_with_its_year(name, days):
    assert [str(day) for found in dates_in(name) for day in found.days] == days


def test_an_accounts_files_share_their_name_but_for_the_date():
    assert {without_dates(f"acct7_{day}.csv") for day in ("2011-09-13", "20110914", "30-11")} == {"acct7_*.csv"}
