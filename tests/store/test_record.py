"""What was reported stays on record."""

import shutil

import duckdb
import polars as pl
import pytest

from sov_pipeline.assets.subjects import SUBJECTS
from sov_pipeline.engine.declared import declared
from sov_pipeline.store import record
from sov_pipeline.store.folder import Folder
from tests.bond_market import FUND, LAST, TABLES, BondMarket
from tests.support import query_warehouse

RECORD = "FROM meta.as_reported ORDER BY ALL"
LIMIT = '[indices]\n[[limits]]\nname = "size"\nportfolio = "fund"\nmeasure = "dv01"\nmax = 20000'


class Fund(BondMarket):
    def publish(self, times=1, more="", end=LAST, folder=None):
        """With every line so many times as large."""
        self.write(
            "fund", pl.read_csv(FUND.encode()).with_columns(pl.col("notional") * times, date=pl.lit("2020-01-01"))
        )
        self.settle(f"end = {end}\n{LIMIT}\n{more}")
        return self.build(only=(*TABLES, "attribution"), folder=folder)


@pytest.fixture
def fund(tmp_path):
    return Fund(tmp_path)


def test_the_headlines_are_columns_of_their_tables():
    tables = {recipe.name: recipe.table for recipe in declared(SUBJECTS).recipes}
    for name in record.HEADLINES.keys() & tables.keys():
        assert tables[name].key_names == ["date", "portfolio"]
        assert set(record.HEADLINES[name]) <= {column.name for column in tables[name].values if column.type == "DOUBLE"}


@pytest.mark.slow
def test_a_correction_restates_the_tables_and_leaves_the_record(fund):
    fund.publish(end="2021-06-28")
    first, tested = fund.sql(RECORD), fund.sql("FROM market_risk.backtests")
    figures = dict(first.filter(pl.col("date") == pl.max("date"))["measure", "value"].rows())
    for schema, name in (("market_risk", "var"), ("risk", "sovereign_risk"), ("attribution", "total_return")):
        assert figures[name] == fund.value(f"SELECT {name} FROM {schema}.portfolios WHERE date = '2021-06-28'")
    same = ["portfolio", "sample_start", "sample_end", "observations", "hits", "hit_rate", "basel_zone"]
    assert fund.sql("FROM market_risk.reported_backtests")[same].rows() == tested[same].rows() != []

    fund.publish(times=3)
    kept = fund.sql(RECORD)
    assert kept.filter(snapshot=1).equals(first)
    assert kept.filter(snapshot=2)["date"].cast(str).unique().sort().to_list() == ["2021-06-29", LAST]
    states = kept.filter(measure="limit:size").tail(3)["status"].to_list()
    assert (states, fund.sql("FROM market_risk.limits").tail(3)["breached"].all()) == (
        ["kept", *["breached"] * 2],
        True,
    )
    reported = fund.sql("FROM market_risk.reported_backtests").row(0, named=True)
    assert reported["hits"] > 3 * fund.value("SELECT hits FROM market_risk.backtests")
    assert (reported["in_time"], reported["restated"]) == (1, reported["observations"] - 1)

    fund.publish(times=3, more="[market_risk]\nvar_level = 0.05", end="2021-05-31")
    assert fund.sql(RECORD).equals(kept)
    assert fund.sql("FROM market_risk.reported_backtests").is_empty()


@pytest.mark.slow
def test_the_record_outlives_damage_a_restore_and_a_killed_publication(fund, monkeypatch):
    fund.publish(end="2021-06-28")
    first = fund.sql(RECORD)
    fund.folder.private.write_bytes(b"damaged")
    fund.publish(times=2, end="2021-06-28")
    assert fund.sql(RECORD).equals(first)

    restored = Folder(fund.root / "restored")
    shutil.copytree(fund.folder.deliveries, restored.deliveries)
    shutil.copyfile(fund.folder.published, restored.published)
    fund.publish(times=2, end="2021-06-28", folder=restored)
    assert query_warehouse(restored, RECORD).equals(first)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "publish", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            fund.publish(times=2)
    fund.publish(times=3)
    reported = fund.value("SELECT value FROM meta.as_reported WHERE date = ? AND measure = 'var'", LAST)
    assert reported == fund.row("portfolios")["var"]


@pytest.mark.slow
def test_a_warehouse_without_the_record_starts_it_from_what_was_published(fund, cli):
    fund.publish()
    first = fund.sql(RECORD)
    for file in (fund.folder.private, fund.folder.published.resolve()):
        with duckdb.connect(file) as connection:
            connection.execute("DROP VIEW market_risk.reported_backtests; DROP TABLE meta.as_reported")
    with duckdb.connect(fund.folder.private) as connection:
        connection.execute("UPDATE market_risk.portfolios SET var = -1")  # as a run that failed might leave it
    assert cli("status").code == 0
    fund.publish(times=2)
    assert fund.sql(RECORD).equals(first)
