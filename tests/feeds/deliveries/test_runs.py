"""Mishaps in whole runs, judged by what ends up published."""

import json
import shutil

import dagster as dg
import polars as pl
import pytest

from sov_pipeline.assets.indices import bond_returns
from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.ledger import Ledger
from tests.feeds.deliveries.desk import scaled
from tests.support import FEEDS, Project

CDS_FEED = '[[feeds]]\nkind = "cds"\npath = "{}"\n{}\n[[feeds]]\nkind = "yields"\npath = "yields.csv"\n'


def point(project, path="cds.csv", options=""):
    project.configure(feeds=CDS_FEED.format(path, options))


def quotes(project):
    return project.value("SELECT count(*) FROM raw.cds")


@pytest.fixture(scope="module")
def dropped(tmp_path_factory):
    """190 days of CDS quotes that only the archive holds, and then one day's file."""
    project = Project(tmp_path_factory.mktemp("dropped"))
    point(project)
    for table in (project.tables["cds"][:190], project.tables["cds"][190]):
        project.write("cds", table)
        project.build(only="raw")
    return project.root


@pytest.fixture
def site(project, dropped):
    shutil.copytree(dropped, project.root, symlinks=True, dirs_exist_ok=True)
    return project


def test_a_renamed_feed_stops_the_run_until_formerly_names_its_old_path(site):
    (site.root / "cds.csv").rename(site.root / "eod.csv")
    point(site, "eod.csv")
    with pytest.raises(UserError, match=r'eod\.csv: 760 published rows.*would be lost.*`formerly = \["cds.csv"\]`'):
        site.build(only="raw")
    point(site, "eod.csv", 'formerly = ["cds.csv"]')
    site.build(only="raw")
    assert quotes(site) == 4 * 191


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "options", "rows", "expected"),
    [
        ("{root}/cds.csv", "", None, 4 * 191),
        ("./warehouse/../cds.csv", "", None, 4 * 191),
        ("new.csv", "", slice(0, 192), 4 * 192),
        ("new.csv", "from = 2011-09-26", slice(190, 192), 8),
        ("new.csv", 'history = "replace"', slice(190, 192), 8),
    ],
)
def test_a_new_path_goes_ahead_if_no_row_is_lost_or_less_is_asked_for(site, path, options, rows, expected):
    if rows:
        site.write("new", site.tables["cds"][rows])
    point(site, path.format(root=site.root), options)
    site.build(only="raw")
    assert quotes(site) == expected


@pytest.mark.slow
@pytest.mark.parametrize("path", ["eod.csv", "[ce][do][sd].csv"])
def test_a_new_path_that_holds_the_history_of_only_some_series_stops_the_run(site, path):
    (site.root / "cds.csv").unlink()
    site.write("eod", site.tables["cds"].drop("ES"))
    point(site, path)
    with pytest.raises(UserError, match=r'would be lost.*`formerly = \["cds.csv"\]`'):
        site.build(only="raw")


@pytest.mark.slow
def test_a_feed_can_be_taken_out_and_put_back(site):
    site.write("other", "date,PT\n2011-09-26,900\n")
    other = CDS_FEED.format("other.csv", "")
    both = f'{other}[[feeds]]\nkind = "cds"\npath = "cds.csv"'
    for feeds, expected in ((both, 4 * 191 + 1), (other, 1), (both, 4 * 191 + 1)):
        site.configure("[deliveries]\nkeep_days = 0", feeds)
        site.build(only="raw")
        assert quotes(site) == expected


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["no archive", "no copy", "cut copy", "unreadable"])
def test_published_rows_that_have_lost_their_file_stop_the_run_until_it_is_back(site, harm):
    archive, backup = site.folder.deliveries, site.root / "backup"
    shutil.copytree(archive, backup)
    copy = min(archive.glob("cds/*/0*"))
    if harm == "no archive":
        shutil.rmtree(archive)
    elif harm == "unreadable":
        site.write("cds", "day;IT\n26.09.2011;300\n")
        point(site, options='date_column = "day"')
    else:
        copy.unlink() if harm == "no copy" else copy.write_bytes(copy.read_bytes()[:3000])
    with pytest.raises(UserError, match=r"\d+ published rows, from 2011-01-03 to 2011-09-23, would be lost"):
        site.build(only="raw")
    shutil.copytree(backup, archive, dirs_exist_ok=True)
    point(site)
    site.write("cds", site.tables["cds"][191])
    site.build(only="raw")
    assert quotes(site) == 4 * 192


@pytest.mark.slow
def test_a_lost_correction_does_not_bring_back_the_value_that_it_corrected(site):
    for table in ("date,IT\n2011-05-04,222\n", site.tables["cds"][191]):
        site.write("cds", table)
        site.build(only="raw")
    sorted(site.folder.deliveries.glob("cds/*/0*"))[2].unlink()
    with pytest.raises(UserError, match="1 published rows, from 2011-05-04"):
        site.build(only="raw")


@pytest.mark.slow
def test_a_service_that_no_longer_has_the_published_years_does_not_stand_in_for_a_lost_archive(site, server):
    service = f"[[feeds]]\nkind = 'rates'\nservice = 'fred'\nquery = 'R'\nbase_url = '{server.url}'\n"
    site.configure(feeds=CDS_FEED.format("cds.csv", "") + service)
    server.routes["/"] = b"DATE,R\n2011-01-03,1.5\n2011-01-04,1.6\n"
    site.build(only="raw")
    shutil.rmtree(site.folder.deliveries / "rates")
    server.routes["/"] = b"DATE,R\n2011-01-04,1.6\n"
    with pytest.raises(UserError, match="1 published rows, from 2011-01-03 to 2011-01-03, would be lost"):
        site.build(only="raw")


def test_a_failed_run_keeps_the_other_feeds_sound_files(site):
    yields = site.tables["yields"]
    site.write("cds", "<html>503</html>")
    site.write("yields", yields[-1].with_columns(pl.col("date") + pl.duration(days=3)))
    with pytest.raises(UserError, match=r"cds\.csv"):
        site.build(only="raw")
    site.write("cds", site.tables["cds"][191])
    site.write("yields", yields[-1].with_columns(pl.col("date") + pl.duration(days=4)))
    site.build(only="raw")
    assert site.value("SELECT count(*) FROM raw.yields") == 4 * (len(yields) + 2)


def test_a_file_that_breaks_a_later_tables_check_is_named_and_can_be_rejected(site, monkeypatch):
    monkeypatch.setattr(bond_returns, "approximate_return", lambda start, move, duration, years: -duration * move)
    only, yields = ("raw", "market", "indices.bond_returns"), site.tables["yields"]
    for day in (3, 4):  # without convexity, 30 points take more than a bond's whole value
        site.write("yields", yields[-1].with_columns(pl.col("date") + pl.duration(days=day), pl.exclude("date") + 30))
        with pytest.raises(UserError, match=r"indices\.bond_returns: the check ranges failed") as error:
            site.build(only=only)
    bad, later = list(Ledger(site.folder.deliveries).deliveries.values())[-2:]
    assert f"may be in yields.csv (delivery {bad.id}); `sov deliveries reject {bad.id}`" in str(error.value)
    for delivery in (bad, later):
        Ledger.decide(site.folder.deliveries, delivery.id, "rejected")
    assert site.build(only=only) is None


@pytest.mark.slow
def test_the_commands_list_accept_and_reject_and_dagster_shows_the_audit(project, cli):
    def listed():
        return json.loads(cli("deliveries", "--format", "json").out)

    assert "no warehouse here" in cli("deliveries").err
    project.configure(feeds=FEEDS.split("[[feeds]]")[1].join(("[[feeds]]", "")))
    project.build(only="raw")
    project.write("cds", scaled(project.tables["cds"], 10))
    run, (held, first) = cli("run", "--only", "raw"), listed()
    assert (run.code, f"`sov deliveries accept {held['id']}`" in run.err) == (1, True)
    assert list(held.values())[1:3] + list(held.values())[4:10] == [
        *("cds", "cds.csv", "2011-01-03", "2011-09-30", 0, 780, 0, "held")
    ]
    assert (first["added"], first["status"], first["reason"]) == (780, "applied", None)
    with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
        check = instance.get_latest_asset_check_evaluation_record(
            dg.AssetCheckKey(dg.AssetKey(["raw", "cds"]), "audit")
        )
    assert (check.evaluation.passed, held["id"] in check.evaluation.metadata["examples"].value) == (False, True)

    assert "no delivery has the ID 'd0'" in cli("deliveries", "accept", "d0").err
    for word, factor, statuses in (("accept", 10, ["applied", "superseded"]), ("reject", 1, ["rejected", "applied"])):
        assert cli("deliveries", word, held["id"]).code == 0
        project.build(only="raw")
        assert project.value("SELECT max(spread_bp) FROM raw.cds WHERE country = 'DE'") == pytest.approx(
            factor * project.tables["cds"]["DE"].max()
        )
        assert [row["status"] for row in listed()] == statuses
    assert project.value("SELECT id FROM meta.deliveries") == first["id"]
