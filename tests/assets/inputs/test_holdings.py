"""Which holdings count on which day, when they come undated, in several files, or for several portfolios."""

from dataclasses import replace

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds import load
from sov_pipeline.feeds.deliveries.ledger import Ledger
from sov_pipeline.feeds.parsing.results import Note
from tests.support import Project, day

START, MON, TUE, WED = "2011-01-03", "2011-09-26", "2011-09-27", "2011-09-28"
GLOB = 'path = "in/*.csv"\n'
ADD = GLOB + 'combine = "add"'


def lines(when=None, size="notional", **sizes):
    rows = (f"{bond},IT,{amount},5" + f",{when}" * bool(when) for bond, amount in sizes.items())
    return "\n".join([f"bond,issuer,{size},duration" + ",date" * bool(when), *rows])


class Fund(Project):
    def feeds(self, *options):
        holdings = "".join(f'[[feeds]]\nkind = "holdings"\n{each}\n' for each in options)
        quotes = "".join(f'[[feeds]]\nkind = "{kind}"\npath = "{kind}.csv"\n' for kind in ("cds", "yields"))
        self.configure('[indices]\nequal = { basis = "equal" }', holdings + quotes)

    def run(self, quoted_to, files=()):
        """Deliver quotes and holdings, and return the published sizes by date."""
        for kind in ("cds", "yields"):
            self.write(kind, self.tables[kind].filter(pl.col("date") <= day(quoted_to)))
        for name, text in dict(files).items():
            self.write(name, text)
        self.build(only="raw")
        sizes = {}
        for when, bond, size in self.sql(
            "SELECT date, bond, coalesce(notional, market_value) FROM raw.holdings"
        ).rows():
            sizes.setdefault(str(when), {})[bond] = size
        return sizes

    def column(self, name, where="true"):
        rows = self.sql(f"SELECT {name}::VARCHAR FROM raw.holdings WHERE {where} ORDER BY date, portfolio, bond")
        return rows.to_series().to_list()

    def decide(self, decision):
        last = [d for d in Ledger(self.folder.deliveries).deliveries.values() if d.kind == "holdings"][-1]
        Ledger.decide(self.folder.deliveries, last.id, decision)


@pytest.fixture
def fund(tmp_path):
    fund = Fund(tmp_path)
    fund.feeds('path = "book.csv"')
    return fund


def test_undated_holdings_are_of_the_last_day_quoted_with_them_and_change_no_past_day(fund):
    assert fund.run(MON, {"book": lines(A=1)}) == {START: {"A": 1}, MON: {"A": 1}}
    assert (fund.column("date_source"), fund.column("dated")) == (["start", "arrival"], ["false", "true"])
    assert fund.column("priced_on") == [None, MON]
    assert fund.run(MON, {"book": lines(A=2)}) == {START: {"A": 1}, MON: {"A": 2}}
    assert fund.run(TUE, {"book": lines(A=3)}) == fund.run(WED) == {START: {"A": 1}, MON: {"A": 2}, TUE: {"A": 3}}


def test_undated_holdings_wait_for_their_day_while_the_quotes_are_held(fund):
    fund.run(MON, {"book": lines(A=1)})
    with pytest.raises(UserError, match=r"cds\.csv"):
        fund.run(TUE, {"book": lines(A=2), "cds": "<html>503</html>"})
    assert fund.run(TUE) == {START: {"A": 1}, MON: {"A": 1}, TUE: {"A": 2}}


def test_nothing_is_carried_back_over_holdings_with_dates(fund):
    fund.run(MON, {"book": lines("2011-06-30", A=1)})
    assert fund.run(TUE, {"book": lines(A=2)}) == {"2011-06-30": {"A": 1}, TUE: {"A": 2}}


def test_under_replace_the_present_undated_file_is_the_whole_history(fund):
    fund.feeds('path = "book.csv"\nhistory = "replace"')
    fund.run(MON, {"book": lines(A=1)})
    assert fund.run(TUE, {"book": lines(A=2)}) == {START: {"A": 2}, TUE: {"A": 2}}


def test_a_date_in_the_name_counts_unless_the_file_has_one_and_is_never_guessed(fund):
    fund.feeds(GLOB)
    files = {"in/2011-06-30": lines(A=1), "in/01-08-2011": lines(A=2), "in/20110901": lines("2011-08-31", A=3)}
    with pytest.raises(UserError, match=r"01-08-2011\.csv: .*2011-01-08.*2011-08-01. Set `day_first`"):
        fund.run(MON, files)
    fund.feeds(GLOB + "day_first = true")
    assert fund.run(MON) == {"2011-06-30": {"A": 1}, "2011-08-01": {"A": 2}, "2011-08-31": {"A": 3}}
    assert fund.column("date_source") == ["name", "name", "file"]


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(("combine", "expected"), [("add", {"A": 1, "A (lot 2)": 9}), ("latest", {"A": 1})])
def test_two_files_for_one_date_are_held_until_combine_says_what_they_are(fund, together, combine, expected):
    fund.feeds(GLOB)
    if not together:
        fund.run(MON, {"in/v9": lines(MON, A=9)})
    with pytest.raises(UserError, match=rf"v10\.csv: .*v9\.csv.* also gives .* on {MON}. Set `combine"):
        fund.run(MON, {"in/v9": lines(MON, A=9), "in/v10": lines(MON, A=1)})
    fund.feeds(f'{GLOB}combine = "{combine}"')
    assert fund.run(MON) == {MON: expected}


def test_an_undated_account_that_has_not_changed_stands_beside_one_that_has(fund):
    fund.feeds(ADD)
    fund.run(MON, {"in/1": lines(A=9), "in/2": lines(B=1)})
    fund.run(TUE, {"in/1": lines(A=8)})
    both = {"A": 9, "B": 1}
    expected = {START: both, MON: both, TUE: {"A": 8, "B": 1}, WED: {"A": 8, "B": 1, "C": 5}}
    assert fund.run(WED, {"in/3": lines(C=5)}) == expected
    assert fund.column("priced_on", f"date = '{WED}'") == [TUE, MON, WED]
    assert fund.findings("missing_file").is_empty()


def test_a_late_account_stands_and_is_named_until_it_arrives(fund):
    fund.feeds(ADD)
    files = {f"in/a_{MON}": lines(A=9), f"in/b_{MON}": lines(B=1), f"in/a_{TUE}": lines(A=8)}
    assert fund.run(TUE, files) == {MON: {"A": 9, "B": 1}, TUE: {"A": 8, "B": 1}}
    assert f"b_{MON}.csv is of {MON}" in fund.findings("missing_file")["message"].item()
    assert fund.run(TUE, {f"in/b_{TUE}": lines(B=2)})[TUE] == {"A": 8, "B": 2}
    assert fund.findings("missing_file").is_empty()


def test_numbered_exports_add_up_only_within_their_date(fund):
    fund.feeds(ADD)
    files = {"in/1": lines(MON, A=9), "in/2": lines(MON, B=1), "in/3": lines(TUE, A=8), "in/4": lines(TUE, B=2)}
    assert fund.run(TUE, files) == {MON: {"A": 9, "B": 1}, TUE: {"A": 8, "B": 2}}


def test_two_feeds_add_up_and_each_ends_at_its_until(fund):
    fund.feeds('path = "a.csv"\nuntil = 2011-07-31', 'path = "b.csv"\nuntil = 2011-08-31')
    assert fund.run(MON, {"a": lines("2011-05-31", A=9), "b": lines("2011-06-30", A=1)}) == {
        "2011-05-31": {"A": 9},
        "2011-06-30": {"A": 9, "A (lot 2)": 1},
        "2011-08-01": {"A": 1},
    }
    assert fund.column("priced_on") == ["2011-05-31"] * 2 + ["2011-06-30"] * 2
    assert fund.column("held_until") == ["2011-07-31"] * 2 + ["2011-08-31"] * 2


def test_an_undated_feed_that_joins_or_replaces_another_changes_no_past_day(fund):
    fund.run(MON, {"book": lines(A=9)})
    fund.feeds('path = "book.csv"', 'path = "new.csv"')
    assert fund.run(WED, {"new": lines(B=1)}) == {START: {"A": 9}, MON: {"A": 9}, WED: {"A": 9, "B": 1}}
    fund.feeds(f'path = "book.csv"\nuntil = {MON}', 'path = "new.csv"')
    assert fund.run(WED) == {START: {"A": 9}, MON: {"A": 9}, TUE: {"B": 1}, WED: {"B": 1}}


def test_weights_do_not_add_up_but_the_amounts_beside_them_do(fund):
    fund.feeds('path = "a.csv"', 'path = "b.csv"')
    with pytest.raises(UserError, match=r"b\.csv: it gives only weights, so it can't be added to a\.csv"):
        fund.run(MON, {"a": lines(MON, A=9), "b": lines(MON, "weight", B="100%")})
    assert fund.run(MON, {"b": lines(MON, "weight,notional", B="100%,4")}) == {MON: {"A": 9, "B": 4}}
    assert (fund.column("weight"), fund.column("sized_by")) == ([None, None], ["notional"] * 2)


def test_a_file_that_disagrees_with_itself_is_held_until_it_is_accepted(fund, monkeypatch):
    def doubting(name, data, feed):
        reading = read(name, data, feed)
        return replace(reading, notes=[Note("disagrees", name, f"{name}: its values are off")] * (name == "book.csv"))

    read = load.read
    monkeypatch.setattr(load, "read", doubting)
    with pytest.raises(UserError, match=r"book\.csv: the delivery is held, because its values are off.*accept"):
        fund.run(MON, {"book": lines(MON, A=1)})
    fund.decide("accepted")
    assert (fund.run(MON), len(fund.findings("disagrees"))) == ({MON: {"A": 1}}, 0)


def banks(**sizes):
    rows = (f"{bank},{bank}{k},IT,{size},5" for bank, size in sizes.items() for k in (1, 2))
    return "\n".join(["portfolio,bond,issuer,notional,duration", *rows])


def test_a_file_replaces_only_the_portfolios_that_it_has_and_each_is_audited_alone(fund):
    fund.run(MON, {"book": banks(A=1, B=2, C=3)})
    assert fund.run(MON, {"book": banks(B=4)})[MON] == {"A1": 1, "A2": 1, "B1": 4, "B2": 4, "C1": 3, "C2": 3}
    assert fund.column("portfolio", "dated") == list("AABBCC")
    with pytest.raises(UserError, match="notional of C1 in C 1,000 times"):
        fund.run(TUE, {"book": banks(A=1, B=4, C=3000)})
    with pytest.raises(UserError, match=r"book\.csv: its portfolio 'equal' has the name of an index scheme"):
        fund.run(TUE, {"book": banks(equal=1)})


def test_one_portfolios_published_rows_are_not_lost_with_their_file(fund):
    fund.run(MON, {"book": banks(A=1, B=2)})
    fund.run(MON, {"book": banks(B=4)})
    min(fund.folder.deliveries.glob("holdings/*/0*")).unlink()
    with pytest.raises(UserError, match=r"published rows.*would be lost"):
        fund.run(MON)


def test_cash_may_move_by_any_factor(fund):
    book = "name,instrument,issuer,currency,market_value,duration\nBTP,fixed,IT,EUR,100,5\n"
    book += "Euros,cash,,EUR,{0},\nDollars,cash,,USD,{0},"
    fund.run(MON, {"book": book.format(1)})
    assert fund.run(TUE, {"book": book.format(-900)})[TUE] == {"BTP": 100, "Euros": -900, "Dollars": -900}
