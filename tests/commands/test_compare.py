import json

import polars as pl
import pytest

from tests.support import FEEDS, Project

SETTINGS = 'indices.own = {{ budgets = {{ DE = 1, IT = {italy} }} }}\nindices.{other} = {{ basis = "equal" }}'


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    first, second = (Project(tmp_path_factory.mktemp(name), last="2011-01-31") for name in ("first", "second"))
    yields_only = '[[feeds]]\nkind = "yields"\npath = "yields.csv"\n'
    first.configure(SETTINGS.format(italy=1, other="even"), yields_only)
    second.configure(SETTINGS.format(italy=3, other="equal"), FEEDS.partition('[[feeds]]\nkind = "y')[0] + yields_only)
    second.change("yields", "FR", "2011-01-10", to=pl.col("FR") + 0.01)
    for project in (first, second):
        project.build()
    return first.folder.root, second.folder.root


def test_it_names_the_settings_the_figures_and_the_rows_that_differ(pair, cli):
    found = json.loads(cli("compare", *pair, "--format", "json").out)
    assert {each["setting"]: (each["first"], each["second"]) for each in found["settings"]} == {
        "indices.own.budgets.IT": (1, 3),
        "indices.even.basis": ("equal", None),
        "indices.equal.basis": (None, "equal"),
        "feeds[cds].kind": (None, "cds"),
        "feeds[cds].path": (None, "cds.csv"),
    }
    figures = {(each.pop("table"), each.pop("column")): each for each in found["figures"]}
    quote = figures["raw.yields", "yield_pct"]
    assert (quote["figures"], quote["last_date"], quote["example"]) == (1, "2011-01-10", "FR 10")
    assert quote["second"] - quote["first"] == pytest.approx(0.01)
    budget = figures["indices.targets", "budget"]
    assert (budget["figures"], budget["example"], budget["first"], budget["second"]) == (42, "own DE", 0.5, 0.25)
    rows = {(each["table"], each["only_in"]): each["of"] for each in found["rows"]}
    assert (rows["indices.levels", "first"], rows["indices.levels", "second"]) == ("even", "equal")
    assert rows["raw.cds", "second"] == "the whole table"
    printed = cli("compare", *pair).out
    assert all(part in printed for part in ("indices.own.budgets.IT", "not set", "own DE", "the whole table"))


def test_a_warehouse_is_the_same_as_itself(pair, cli):
    result = cli("compare", pair[0], pair[0] / "warehouse.duckdb")
    assert (result.code, result.out.splitlines()[0]) == (0, "The settings are the same.")
    assert "differ" not in result.out


def test_a_folder_with_no_warehouse_is_refused(pair, cli, tmp_path):
    result = cli("compare", pair[0], tmp_path)
    assert (result.code, "nothing has been published here" in result.err) == (1, True)


def test_large_tables_give_the_same_in_pieces(pair, cli, monkeypatch):
    whole = cli("compare", *pair, "--format", "json").out
    monkeypatch.setattr("sov_pipeline.api.compare._ROWS_AT_ONCE", 40)
    assert cli("compare", *pair, "--format", "json").out == whole
