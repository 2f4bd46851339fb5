"""The dictionary, the example queries and the settings reference stay true."""

import re
import tomllib
from importlib.resources import files

import pytest

from sov_pipeline import models
from sov_pipeline.assets.subjects import data_dictionary
from sov_pipeline.settings import Settings
from tests.interface import describe
from tests.support import ROOT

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
