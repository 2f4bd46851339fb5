"""Any sequence of files, renames, decisions and failed runs ends in the rows of a first run on the applied files."""

import shutil
import tempfile
from pathlib import Path

import polars as pl
import pytest
from hypothesis import seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule, run_state_machine_as_test

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.ledger import Ledger
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.settings import load_settings
from tests.feeds.deliveries.desk import Desk, market, quotes_of, scaled
from tests.support import build, query_warehouse

CDS = market()
OFTEN = st.sampled_from([True, True, True, False])


class Feed(RuleBasedStateMachine):
    """A CDS feed and its operator. The expected rows come from the delivered tables, and not from the fold."""

    keep_days = 90

    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.top = f"[deliveries]\nkeep_days = {self.keep_days}"
        self.desk, self.paths = Desk(self.root / "desk", top=self.top), ["feed.csv"]
        self.tables, self.bad = {}, set()  # by ID: what each delivery held, and whether it would do harm
        self.today, self.published, self.rows = 60, False, {}
        self.arrive(CDS[:60], True)

    def teardown(self):
        shutil.rmtree(self.root)

    def run(self):
        """Whether the run published."""
        stopped = bool(self.desk.run().stops)
        self.rows = self.rows if stopped else self.desk.quotes
        return not stopped

    def arrive(self, table, completes, bad=False):
        """A run that doesn't complete dies when it has archived the file."""
        self.desk.put(table)
        if completes:
            self.published = self.run()
        else:
            Inbox(load_settings(self.desk.root / "sov.toml"), self.desk.folder).receive()
            self.published = False
        if (latest := self.desk.deliveries[-1].id) not in self.tables:
            self.tables[latest] = table
            self.bad |= {latest} if bad else set()

    @rule(days=st.sampled_from([1, 1, 15, 260]), completes=OFTEN)
    def sound_file(self, days, completes):
        self.today += 1
        self.arrive(CDS[: self.today].tail(days), completes)
        assert self.published == completes or not self.undisturbed

    @rule(row=st.integers(0, 59), factor=st.sampled_from([0.9, 1.1, None]), completes=OFTEN)
    def correction(self, row, factor, completes):
        self.arrive(CDS[[row, self.today - 1]].select("date", pl.col("IT") * pl.lit(factor, pl.Float64)), completes)

    @rule(harm=st.sampled_from(["day's unit", "history's unit", "blank", "unreadable"]), completes=OFTEN)
    def bad_file(self, harm, completes):
        history = CDS[: self.today]
        files = {
            "day's unit": scaled(CDS[self.today], 100),
            "history's unit": scaled(history, 100),
            "blank": scaled(history, pl.lit(None, pl.Float64), "ES"),
            "unreadable": "<html>503</html>",
        }
        self.arrive(files[harm], completes, bad=True)

    @precondition(lambda self: len(self.paths) < 3)
    @rule()
    def rename(self):
        new = f"{'za'[len(self.paths) - 1]}.csv"
        (self.desk.root / self.paths[-1]).rename(self.desk.root / new)
        self.desk.configure(new, f"formerly = {self.paths}", self.top)
        self.paths.append(new)
        self.published = self.run()

    @rule(back=st.integers(1, 4), decision=st.sampled_from(["accepted", "rejected"]))
    def decide(self, back, decision):
        delivery = self.desk.deliveries[-back:][0]
        try:
            Ledger.decide(self.desk.folder.deliveries, delivery.id, decision)
        except UserError:
            assert isinstance(self.tables[delivery.id], str) or any(d.expired for d in self.desk.deliveries)
        self.published = self.run()

    @rule()
    def lose_the_cache(self):
        shutil.rmtree(self.desk.folder.deliveries / "cache", ignore_errors=True)
        self.published = self.run()

    @property
    def undisturbed(self):
        """Whether no decision has let a bad file in or taken a sound one out."""
        return all(d.decision != ("accepted" if d.id in self.bad else "rejected") for d in self.desk.deliveries)

    @invariant()
    def the_rows_are_those_of_the_applied_deliveries(self):
        if self.published:
            applied = [d for d in self.desk.deliveries if d.status in ("applied", "superseded")]
            assert self.rows == quotes_of(*(self.tables[d.id] for d in applied))
            assert not any(d.decision == "rejected" for d in applied)

    @invariant()
    def without_a_wrong_decision_just_the_sound_files_are_applied(self):
        if self.published and self.undisturbed and self.keep_days:
            assert self.rows == quotes_of(*(table for name, table in self.tables.items() if name not in self.bad))

    @rule()
    def a_first_run_on_the_archive_agrees(self):
        """With the ledger's verdicts forgotten, every delivery is read and audited anew."""
        if self.published and self.keep_days:
            fresh = Desk(shutil.copytree(self.desk.root, self.root / "fresh"))
            fresh.configure(self.desk.path, f"formerly = {self.paths[:-1]}", self.top)
            ledger = Ledger(fresh.folder.deliveries)
            for delivery in ledger.deliveries.values():
                delivery.verdicts = {}
            ledger.save()
            assert (fresh.run().stops, fresh.quotes) == ([], self.rows)
            assert [d.status for d in fresh.deliveries] == [d.status for d in self.desk.deliveries]
            shutil.rmtree(fresh.root)


class ForgetfulFeed(Feed):
    keep_days = 0


class PublishedFeed(Feed):
    """The same through whole runs, with the rows read from the published warehouse."""

    def run(self):
        try:
            build(load_settings(self.desk.root / "sov.toml"), self.desk.folder, only="raw")
        except UserError:
            assert self.published_rows() == self.rows
            return False
        self.rows = self.published_rows()
        return True

    def published_rows(self):
        rows = query_warehouse(self.desk.folder, "SELECT date, country, spread_bp FROM raw.cds").rows()
        return {(when, country): spread for when, country, spread in rows}


@pytest.mark.parametrize(
    ("machine", "examples"),
    [
        (Feed, 4),
        pytest.param(Feed, 20, marks=pytest.mark.slow),
        pytest.param(ForgetfulFeed, 20, marks=pytest.mark.slow),
        pytest.param(PublishedFeed, 4, marks=pytest.mark.slow),
    ],
)
def test_any_sequence_ends_in_the_rows_of_the_applied_deliveries(machine, examples):
    limits = settings(max_examples=examples, stateful_step_count=20, deadline=None, database=None)
    run_state_machine_as_test(seed(16)(machine), settings=limits)
