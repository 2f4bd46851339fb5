"""A folder into which files are delivered, and runs of its feeds alone, with no warehouse."""

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import weekdays
from sov_pipeline.feeds.deliveries.ledger import Ledger
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.support import COUNTRIES, day, wide

DAYS = weekdays(day("2011-01-03"), day("2011-12-30"))
LEVELS = {
    "cds": [20, 90, 40, 180],
    "corporate_cds": [80, 150, 60, 300],
    "yields": [1.5, 3, 2, 4],
    "rates": [2, 2.2, 2.5, 3],
    "durations": [7, 6, 7, 6],
    "equity": [7000, 9000, 3500, 20000],
    "factors": [100, 200, 50, 80],
    "volatility": [20, 25, 18, 30],
    "fx": [1.1, 5, 130, 0.85],
    "funds": [100, 50, 10, 1000],
}


def market(kind="cds"):
    """A year of daily values of four series, as a wide table."""
    shocks = np.random.default_rng(1).normal(size=(len(DAYS), 4))
    values = 0.003 * shocks if kind == "bond_returns" else LEVELS[kind] * np.exp(0.01 * shocks.cumsum(axis=0))
    return wide(DAYS, values.round(6), ["USD", "PLN", "JPY", "GBP"] if kind == "fx" else COUNTRIES)


def scaled(table, factor, *columns):
    return table.with_columns((pl.col(columns) if columns else pl.exclude("date")) * factor)


class Desk:
    def __init__(self, root, kind="cds", path="feed.csv", options="", top=""):
        self.root, self.kind, self.folder = root, kind, Folder(root / "warehouse")
        root.mkdir(exist_ok=True)
        self.configure(path, options, top)

    def configure(self, path="feed.csv", options="", top=""):
        self.path = path
        options += '\nbase = "EUR"' * (self.kind == "fx")
        other = '[[feeds]]\nkind = "cds"\npath = "unread.csv"' * (self.kind not in ("cds", "yields"))
        feed = f'[[feeds]]\nkind = "{self.kind}"\npath = "{path}"\n{options}\n'
        (self.root / "sov.toml").write_text(f"start = 2003-01-01\n{top}\n{feed}{other}")

    def put(self, table, name=None):
        path = self.root / (name or self.path)
        path.parent.mkdir(exist_ok=True)
        path.write_text(table) if isinstance(table, str) else table.write_csv(path)

    def run(self):
        """The feed's history. As in a real run, the archive is tidied only if nothing stops it."""
        inbox = Inbox(load_settings(self.root / "sov.toml"), self.folder)
        inbox.receive()
        ((_, self.history),) = inbox.histories(self.kind)
        if not self.history.stops:
            inbox.tidy()
        inbox.close()
        return self.history

    def deliver(self, *tables):
        """Deliver files in turn, with a run after each, and return the last one's entry in the ledger."""
        for table in tables:
            self.put(table)
            self.run()
        return self.deliveries[-1]

    def decide(self, delivery, decision):
        Ledger.decide(self.folder.deliveries, delivery.id, decision)
        return self.run()

    @property
    def deliveries(self):
        return list(Ledger(self.folder.deliveries).deliveries.values())

    @property
    def warnings(self):
        return [note.message for note in self.history.notes if note.topic == "suspect"]

    @property
    def quotes(self):
        rows = self.history.rows
        return (
            {(when, series): value for when, series, value in rows["date", "series", "value"].rows()}
            if len(rows)
            else {}
        )


def quotes_of(*tables):
    """The values of wide tables; later ones prevail."""
    rows = (row for table in tables for row in table.unpivot(index="date").rows())
    return {key: value for key, value in {(when, series): v for when, series, v in rows}.items() if value is not None}
