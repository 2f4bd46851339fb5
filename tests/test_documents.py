"""The dictionary, the example queries and the settings reference stay true."""

import doctest
import re
import tomllib
from importlib.resources import files

import pytest

from sov_pipeline import models
from sov_pipeline.assets.subjects import data_dictionary
from sov_pipeline.settings import Settings
from tests.interface import describe
from tests.support import ROOT, code_blocks

QUERIES = sorted((ROOT / "warehouse" / "queries").glob("*.sql"))


def documents():
    return "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))


def test_the_dictionary_is_up_to_date():
    assert (ROOT / "warehouse" / "README.md").read_text() == data_dictionary(), "run `make dictionary`"


@pytest.mark.parametrize("query", QUERIES, ids=lambda path: path.stem)
def test_each_example_query_gives_rows_on_the_demo(query, demo, cli):
    result = cli("sql", "--warehouse", demo.root, "--format", "csv", "--", query.read_text())
    assert result.code == 0, result.err
    assert len(result.out.splitlines()) > 1


def test_the_examples_for_python_give_what_the_page_says(demo, monkeypatch):
    monkeypatch.setenv("SOV_WAREHOUSE", str(demo.root))
    result = doctest.testfile(str(ROOT / "docs" / "python.md"), module_relative=False, encoding="utf-8")
    assert (result.failed, result.attempted > 20) == (0, True)


def test_the_example_of_adding_a_table_runs(project):
    (example,) = code_blocks("developing.md", "python")
    (project.root / "concentration.py").write_text(example)
    project.configure('plugins = ["concentration"]')
    project.build(last="2011-04-29")
    shares = project.sql("FROM risk.concentration")["largest_share"]
    assert (len(shares) > 50, shares.is_between(0.25, 1).all()) == (True, True)


def test_every_setting_and_public_function_is_documented():
    keys = (name.split()[1] for name, _ in describe.settings() if name.startswith("setting"))
    names = {key.rpartition(".")[2] for key in keys} | set(models.__all__)
    text = documents()
    assert {name for name in names if not re.search(rf"[`\[.]{name}[`\](. ]", text)} == set()


@pytest.mark.parametrize(("preset", "schemes"), [("files", 5), ("public", 4)])
def test_the_commented_lines_of_the_starter_settings_are_valid(preset, schemes):
    text = files("sov_pipeline.settings").joinpath(f"{preset}.toml").read_text()
    uncommented = re.sub(r"(?m)^# (?=\[|\w+ = )", "", text)
    assert len(Settings.model_validate(tomllib.loads(uncommented)).schemes) == schemes
