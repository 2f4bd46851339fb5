"""Point in time, and the same rows whatever runs came before."""

import hashlib
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from sov_pipeline.assets.sbbs import pricing
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.source import digest_of, source_digest
from sov_pipeline.engine import catalog, checks
from sov_pipeline.feeds.deliveries.ledger import Ledger
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.support import FEEDS, ROOT, Project, assert_same_rows, day


def build_accepting_all(project, *dates, only=None):
    """Some of these changes withdraw more than the audit lets pass."""
    inbox = Inbox(load_settings(project.config), project.folder)
    for delivery in inbox.receive():
        Ledger.decide(project.folder.deliveries, delivery.id, "accepted")
    project.build(*dates, only=only)


@pytest.fixture
def rough(project):
    """With a gap, a bad tick and a jump near the end of June."""
    project.change("cds", "FR", "2011-06-15", "2011-06-28")
    project.change("cds", "IT", "2011-06-29", to=pl.col("IT") * 4)
    project.change("yields", "ES", "2011-06-30", "2011-09-30", to=pl.col("ES") + 2)
    return project


@pytest.mark.parametrize("cut", ["2011-06-16", "2011-06-29"])
@pytest.mark.slow
def test_cutting_the_feeds_off_changes_no_earlier_row(rough, cut):
    rough.build()
    for kind, table in rough.tables.items():
        rough.write(kind, table.filter(pl.col("date") <= day(cut)))
    shorter = Folder(rough.root / "shorter")
    rough.build(folder=shorter)
    assert_same_rows(rough.folder, shorter, until=day(cut))


@pytest.mark.slow
def test_daily_drop_files_give_the_rows_of_one_backfill(rough):
    whole = Folder(rough.root / "whole")
    rough.configure("end = 2011-07-01")
    rough.build(folder=whole)
    for kind in ("cds", "yields"):
        rough.write(kind, rough.tables[kind].filter(pl.col("date") <= day("2011-06-27")))
    rough.build()
    for today in ("2011-06-28", "2011-06-29", "2011-06-30", "2011-07-01"):
        for kind in ("yields", "cds"):
            rough.write(kind, rough.tables[kind].filter(date=day(today)))
        rough.build(today, today)
    assert_same_rows(rough.folder, whole, until=day("2011-07-01"))
    assert rough.sql("FROM raw.revisions").is_empty()


@pytest.mark.slow
def test_months_out_of_order_give_the_rows_of_one_backfill(rough):
    for first, last in (
        ("2011-06-01", "2011-06-30"),
        ("2011-02-01", "2011-02-28"),
        ("2011-09-01", "2011-09-30"),
        ("2011-07-01", "2011-07-31"),
    ):
        assert rough.build(first, last) is None
    rough.assert_as_a_first_run()


@pytest.mark.slow
def test_a_restated_or_withdrawn_quote_is_kept_and_flows_downstream(project):
    project.build()
    old = project.tables["cds"].filter(date=day("2011-05-04"))["IT"].item()
    project.change("cds", "IT", "2011-05-04", to=old + 5)
    project.write("yields", project.tables["yields"].filter(pl.col("date") != day("2011-05-10")))
    project.build("2011-09-01", "2011-09-15")
    revisions = project.sql("SELECT table_name, series, old_value, new_value FROM raw.revisions ORDER BY ALL")
    assert revisions.row(0) == ("raw.cds", "IT", old, old + 5)
    assert revisions["new_value"].null_count() == 4
    assert len(project.findings("restated")) == 5
    project.assert_as_a_first_run()


def test_scattered_corrections_withdraw_nothing_between_them(project):
    project.build(only="raw")
    project.write("cds", "date,country,spread\n2011-02-01,IT,201\n2011-09-30,IT,202\n2011-09-30,DE,61\n")
    project.build(only="raw")
    assert project.value("SELECT count(*) FROM raw.cds") == 4 * len(project.tables["cds"])
    assert project.sql("SELECT new_value FROM raw.revisions ORDER BY ALL")["new_value"].to_list() == [61, 201, 202]


@pytest.mark.slow
def test_replace_makes_the_file_the_whole_truth_and_can_shorten_the_history(project):
    project.configure(feeds=FEEDS.replace('.csv"', '.csv"\nhistory = "replace"'))
    project.build()
    for kind in ("cds", "yields"):
        project.write(kind, project.tables[kind].head(150))
    build_accepting_all(project)
    assert project.value("SELECT max(date) FROM indices.levels") == project.tables["cds"]["date"][149]
    project.assert_as_a_first_run()


def test_deliveries_are_archived_until_later_ones_cover_them(project):
    def archived():
        project.build(only="raw")
        return len(list(project.folder.deliveries.glob("cds/*/0*")))

    assert archived() == archived() == 1
    project.write("cds", "date,DE,ES,FR,IT\n2011-10-03,60,250,100,200\n")
    assert archived() == 2
    project.change("cds", "IT", "2011-05-04", to=150.0)
    assert archived() == 2
    (project.root / "cds.csv").unlink()
    assert archived() == 2
    assert project.value("SELECT count(*) FROM raw.cds") == 4 * len(project.tables["cds"]) + 4
    assert project.findings("missing_file")["severity"].to_list() == ["warning"]


@pytest.mark.slow
def test_a_glob_gives_the_rows_of_a_first_run_on_its_ledger(project):
    project.configure(feeds=FEEDS.replace("cds.csv", "drops/*.csv"))
    project.write("drops/b", project.tables["cds"].tail(100))
    project.build()
    project.write("drops/a", project.tables["cds"].head(120).with_columns(pl.col("IT") + 1))
    project.build()
    project.assert_as_a_first_run()


@pytest.mark.slow
def test_superseded_rows_are_never_published(project):
    project.build()
    before = project.folder.published.resolve()
    project.change("cds", "IT", "2011-05-04", to=pl.col("IT") + 5)
    assert "calibrated.spread_dynamics" in project.build(only=("raw", "market"))
    assert project.folder.published.resolve() == before
    with pytest.raises(UserError, match=r"its input calibrated.* is current only through 2011-05-03"):
        project.build(only="risk")
    assert project.build() is None
    project.assert_as_a_first_run()


@pytest.mark.slow
def test_a_changed_setting_outdates_what_depends_on_it_and_changed_code_everything(project, monkeypatch):
    project.build()
    project.configure("[sbbs]\ncorrelation = 0.3")
    assert ": sbbs.tranche_yields, sbbs.yield_changes. Rebuild" in project.build(only="raw")
    project.build()
    monkeypatch.setattr(catalog, "source_digest", lambda: "a later release")
    outdated = project.build(only="raw")
    assert all(name in outdated for name in project.sql("FROM meta.tables WHERE name NOT LIKE 'raw.%'")["name"])


def test_any_change_of_the_source_changes_its_digest_and_its_place_does_not(tmp_path):
    copy = shutil.copytree(ROOT / "sov_pipeline", tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__"))
    digests = [digest_of(copy)]
    assert digests == [source_digest()]
    for name in ("sabr.py", "countries.py", "statistics.sql"):
        path = next(copy.rglob(name))
        path.write_bytes(path.read_bytes() + b"\n")
        digests.append(digest_of(copy))
    assert len(set(digests)) == 4


CONFIGURATIONS = [
    {},
    {"text": "end = 2011-08-17"},
    {"start": "2011-02-09"},
    {"countries": ["DE", "FR", "IT"]},
    {"text": "[calibration]\nwindow = 80\nbeta = 'fitted'\n[cleaning]\ncarry_weekdays = 2"},
    {"text": "[indices]\nerc = { basis = 'equal', method = 'risk_budget', rebalance = 'quarterly' }"},
    {"feeds": FEEDS.split("[[feeds]]", 2)[2].join(("[[feeds]]", ""))},
    {"feeds": FEEDS.rpartition("[[feeds]]")[0]},
    {"text": "[spreads]\nsource = 'yields'\nreference = 'DE'"},
    {"text": "calendar = 'month-ends'\n[calibration]\nmin_observations = 4\nmin_pair_observations = 3"},
]


def release(monkeypatch, error):
    """Stand in for a release whose tranche prices are off by so much; 0 is the corrected one."""
    monkeypatch.undo()
    price = pricing.price

    def mispriced(*given):
        return {
            name: replace(prices, expected_loss=(1 - error) * prices.expected_loss)
            for name, prices in price(*given).items()
        }

    monkeypatch.setattr(catalog, "source_digest", lambda: f"off by {error}")
    monkeypatch.setattr(pricing, "price", mispriced)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_any_mix_of_changes_and_partial_runs_ends_as_a_first_run(tmp_path, monkeypatch, seed):
    project, rng = Project(tmp_path), np.random.default_rng(seed)
    dates = [str(d) for d in project.tables["cds"]["date"][40:]]
    for step in range(10):
        first, last = sorted(map(str, rng.choice(dates, 2)))
        country = str(rng.choice(["DE", "IT"]))
        to = pl.col(country) * 1.1 if rng.random() < 0.7 else None
        project.change(str(rng.choice(["cds", "yields"])), country, first, last, to=to)
        if rng.random() < 0.6:
            project.configure(**CONFIGURATIONS[rng.integers(len(CONFIGURATIONS))])
        if rng.random() < 0.3:
            release(monkeypatch, rng.choice([0, 0.1, 0.2]))
        monkeypatch.setattr(checks, "CELLS_AT_ONCE", int(rng.choice([1000, 10**6])))
        only = [None, None, ("raw", "market")][rng.integers(3)]
        build_accepting_all(project, *sorted(map(str, rng.choice(dates, 2))), only=only)
        if step in (4, 9):
            project.build()
            project.assert_as_a_first_run()


@pytest.mark.slow
def test_tables_built_in_pieces_have_the_same_rows_and_findings(rough, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checks, "CELLS_AT_ONCE", 16 * 70)
        rough.build()
    assert rough.value("SELECT count(*) FROM meta.builds WHERE table_name = 'risk.changes'") == 3
    rough.assert_as_a_first_run()


def rebuilt_by(project):
    """Each table that the next run computes again, and from when."""
    since = project.value("SELECT published_at FROM meta.warehouse")
    project.build()
    rows = project.sql("SELECT table_name, first_date FROM meta.builds WHERE built_at > ?", since).rows()
    return {name: first and str(first) for name, first in rows if not name.startswith("raw.")}


@pytest.mark.slow
def test_each_change_rebuilds_just_what_depends_on_it(project, monkeypatch):
    def schemas():
        return {name.partition(".")[0] for name in rebuilt_by(project)}

    project.build()
    assert not schemas()
    project.change("cds", "IT", "2011-05-04", to=pl.col("IT") + 5)
    rebuilt = rebuilt_by(project)
    assert rebuilt["market.cds_spreads"] == rebuilt["risk.contributions"] == "2011-05-04"
    assert not {"market.bond_yields", "indices.bond_returns", "sbbs.tranche_yields"} & set(rebuilt)
    project.configure("[indices]\nerc = { basis = 'equal', method = 'risk_budget' }")
    of_portfolios = {"indices", "risk", "market_risk", "attribution", "default_risk"}
    assert schemas() == of_portfolios
    assert project.sql("SELECT DISTINCT portfolio FROM risk.contributions").rows() == [("erc",)]
    release(monkeypatch, 0.1)
    assert schemas() == {"market", "calibrated", "sbbs", "factor", *of_portfolios}
    project.configure(countries=["DE", "FR", "IT"])
    assert "factor" not in schemas()
    assert project.sql("FROM risk.contributions WHERE country = 'ES'").is_empty()
    project.assert_as_a_first_run()


@pytest.mark.slow
def test_a_row_is_traced_to_its_run_code_settings_and_file(project):
    project.sov("run")
    project.write("cds", "date,DE,ES,FR,IT\n2011-10-03,60,250,100,200\n")
    project.configure("[risk]\nlow_coverage = 0.8")
    project.sov("run")
    old, new = (
        project.sql("FROM meta.trace('calibrated.spread_dynamics', ?)", d) for d in ("2011-09-01", "2011-10-03")
    )
    assert new["run_id"].unique().item() == project.value("SELECT run_id FROM meta.warehouse") != old["run_id"].item()
    assert ("low_coverage" in old["settings"].item(), "low_coverage" in new["settings"][0]) == (False, True)
    assert old["code_version"].item() == source_digest()
    assert new["source"].to_list() == ["cds.csv", "cds.csv"]
    drop = project.sql("FROM meta.trace('raw.cds', '2011-10-03')").row(0, named=True)
    archived = (project.folder.root / drop["archived_as"]).read_bytes()
    assert archived == (project.root / "cds.csv").read_bytes()
    assert hashlib.sha256(archived).hexdigest() == drop["sha256"]
    untraced = (
        "FROM meta.tables t WHERE rows > 0 AND NOT EXISTS (FROM meta.trace(t.name, t.last_date) WHERE source NOT NULL)"
    )
    assert project.sql(untraced).is_empty()


@pytest.mark.parametrize(
    "spoil",
    [
        lambda project: project.write("cds", project.tables["cds"].tail(3)),
        lambda project: project.write("yields", project.tables["yields"].tail(3)),
        lambda project: project.write("gdp", "date,US\n2010,15000000\n"),
        lambda project: project.configure(countries=["IT"]),
        lambda project: project.configure(countries=["JP", "US"], start="2011-01-01"),
    ],
    ids=["late CDS", "late yields", "no member's GDP", "one member", "no member's quotes"],
)
@pytest.mark.slow
def test_tables_with_little_or_nothing_to_hold_still_build(project, spoil):
    spoil(project)
    project.build(last="2011-01-03")
    project.build(last="2011-06-30")
    project.build()
    project.assert_as_a_first_run()
