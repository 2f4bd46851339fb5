"""A small market in files, and quick ways to build and read a warehouse."""

import re
import shutil
import socket
import subprocess
import sys
from datetime import date
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.common.calendar import weekdays
from sov_pipeline.engine.session import open_session
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
COUNTRIES = ["DE", "ES", "FR", "IT"]
FEEDS = "".join(f'[[feeds]]\nkind = "{kind}"\npath = "{kind}.csv"\n' for kind in ("cds", "yields", "gdp", "debt"))


def day(text):
    return date.fromisoformat(text)


class Project:
    """A folder with four countries' files for January to September 2011, and a warehouse."""

    only = None  # the tables that `build` builds, unless it is told others

    def __init__(self, root, last="2011-09-30"):
        self.root, self.config = root, root / "sov.toml"
        self.folder = Folder(root / "warehouse")
        root.mkdir(exist_ok=True)
        days = weekdays(day("2011-01-03"), day(last))
        rng = np.random.default_rng(7)
        shocks = rng.normal(size=(len(days), 5))
        spreads = [60, 250, 100, 200] * np.exp(np.cumsum(0.03 * shocks[:, :1] + 0.025 * shocks[:, 1:], axis=0))
        rate = 2.5 + np.cumsum(0.03 * np.random.default_rng(8).normal(size=(len(days), 1)), axis=0)
        years = [date(year, 12, 31) for year in (2009, 2010)]
        self.tables = {
            "cds": wide(days, spreads.round(3)),
            "yields": wide(days, (rate + spreads / 100).round(4)),
            "gdp": wide(years, np.array([[2400, 1050, 1900, 1550], [2550, 1070, 2000, 1600.0]]) * 1000),
            "debt": wide(years, np.array([[1780, 570, 1600, 1830], [2100, 650, 1700, 1920.0]]) * 1000),
        }
        for kind, table in self.tables.items():
            self.write(kind, table)
        self.configure()

    def write(self, name, table):
        path = self.root / f"{name}.csv"
        path.parent.mkdir(exist_ok=True)
        path.write_text(table) if isinstance(table, str) else table.write_csv(path)

    def change(self, kind, country, first, last=None, to=None):
        """Set a country's values from `first` to `last` to a number or an expression, or remove them."""
        inside = pl.col("date").is_between(day(first), day(last or first))
        self.tables[kind] = self.tables[kind].with_columns(pl.when(inside).then(to).otherwise(country).alias(country))
        self.write(kind, self.tables[kind])

    def configure(self, text="", feeds=FEEDS, start="2011-01-03", countries=COUNTRIES):
        self.config.write_text(f"start = {start}\ncountries = {countries}\n{text}\n{feeds}")

    def add_feed(self, kind, table, text="", options=""):
        self.write(kind, table)
        self.configure(text, f'{FEEDS}[[feeds]]\nkind = "{kind}"\npath = "{kind}.csv"\n{options}')

    def build(self, first="2100-01-01", last="2100-01-01", only=None, folder=None):
        return build(load_settings(self.config), folder or self.folder, day(first), day(last), only or self.only)

    def sql(self, query, *parameters):
        return query_warehouse(self.folder, query, *parameters)

    def value(self, query, *parameters):
        return self.sql(query, *parameters).item()

    def findings(self, topic):
        return self.sql("FROM meta.findings WHERE topic = ? ORDER BY date, subject", topic)

    def assert_as_a_first_run(self):
        fresh = Folder(self.root / f"fresh{len(list(self.root.glob('fresh*')))}")
        # The ledger's order and dates are part of the deliveries.
        shutil.copytree(self.folder.deliveries, fresh.deliveries, ignore=shutil.ignore_patterns("cache"))
        self.build(folder=fresh)
        assert_same_rows(self.folder, fresh)

    def sov(self, *arguments):
        return sov(*arguments, cwd=self.root)


def wide(days, values, names=COUNTRIES):
    return pl.DataFrame({"date": pl.Series(days, dtype=pl.Date)} | dict(zip(names, values.T, strict=True)))


def build(settings, folder, first=date.max, last=date.max, only=None):
    """A run without Dagster: the same session, table by table. Returns why nothing was published, if so.

    `only` names schemas, or the beginnings of tables' names.
    """
    catalog, wanted = catalog_of(settings), (only,) if isinstance(only, str) else only or ()
    prefixes = tuple(name for name in wanted if "." in name)
    of_portfolios = [r for r in catalog.recipes if r.table.schema in set(wanted) - {"sbbs", "factor"}]
    # Portfolios may hold tranches, and their default risk needs correlations.
    prefixes += tuple(r.name for r in catalog.with_upstream(of_portfolios) if r.table.schema in ("sbbs", "factor"))
    with open_session(catalog, folder, "test", print) as session:
        for recipe in sorted(catalog.recipes, key=lambda recipe: not recipe.table.raw):
            if only is None or recipe.table.schema in wanted or recipe.name.startswith(prefixes):
                inputs = {source.name: session.loader(source) for source in catalog.inputs(recipe)}
                session.write(session.build(recipe, inputs, first, last))
        return session.publish()


def query_warehouse(folder, query, *parameters):
    with duckdb.connect(folder.published.resolve(), read_only=True) as connection:
        return pl.DataFrame(connection.sql(query, params=parameters).to_arrow_table())


def contents(folder, until=None):
    """Every table's rows and findings, but for where they came from and the record of revisions."""
    with duckdb.connect(folder.published.resolve(), read_only=True) as connection:
        names = [name for (name,) in connection.sql("SELECT name FROM meta.tables").fetchall()]
        sources = {name: name for name in names} | {"findings": "meta.findings WHERE topic <> 'restated'"}
        tables = {
            name: pl.DataFrame(connection.sql(f"FROM {source} ORDER BY ALL").to_arrow_table()).drop(
                "source", strict=False
            )
            for name, source in sources.items()
        }
    if until:
        return {name: rows.filter(pl.col("date") <= until) for name, rows in tables.items() if "date" in rows.columns}
    return tables


def assert_same_rows(folder, other, until=None):
    ours, theirs = contents(folder, until), contents(other, until)
    assert ours.keys() == theirs.keys()
    for name in ours:
        try:
            assert_frame_equal(ours[name], theirs[name], rel_tol=1e-9, abs_tol=1e-9)
        except AssertionError as error:
            raise AssertionError(f"{name} differs: {error}") from None


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def sov(*arguments, cwd=None):
    command = [sys.executable, "-m", "sov_pipeline", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)


def code_blocks(page, language):
    """The fenced examples on a page of the docs."""
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", (ROOT / "docs" / page).read_text())
