"""The manual's examples and links, the dictionary, the example queries and the page of settings stay true."""

import doctest
import re
import tomllib
from importlib.resources import files

import pytest

from sov_pipeline import models
from sov_pipeline.assets.subjects import data_dictionary
from sov_pipeline.settings import Settings
from sov_pipeline.settings.reference import reference
from tests.interface import describe
from tests.support import ROOT, code_blocks
from tests.transcripts import assert_prints_what_it_shows

QUERIES = sorted((ROOT / "warehouse" / "queries").glob("*.sql"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The tutorial and the page on market risk have tests of their own.
WITH_OUTPUT = [
    page.name
    for page in PAGES
    if "```text" in page.read_text(encoding="utf-8") and page.name not in ("tutorial.md", "market-risk.md")
]


def anchors_of(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)$", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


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


@pytest.mark.parametrize("page", WITH_OUTPUT)
def test_a_page_s_commands_print_what_it_shows(page, demo, tmp_path):
    assert_prints_what_it_shows(page, demo, tmp_path)


def test_every_link_leads_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r'(?:\]\(|src=")(?!http)([\w./-]*)#?([\w-]*)[)"]', page.read_text("utf-8")):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert broken == []


def test_the_page_of_settings_is_up_to_date():
    assert (ROOT / "docs" / "settings.md").read_text(encoding="utf-8") == reference(), "run `make dictionary`"


def test_every_setting_is_described_under_its_own_table():
    described, table = set(), ""
    for line in reference().splitlines():
        if heading := re.fullmatch(r"## `\[+([\w.]+?)(\.NAME)?\]+`", line):
            described.add(path := heading[1].replace(".NAME", ""))
            table = f"{path}."
        elif row := re.fullmatch(r"\| `(\w+)` \| .+ \| .{15,}\. \|", line):
            described.add(table + row[1])
    assert described == {name.split()[1] for name, _ in describe.settings() if name.startswith("setting")}


def test_every_public_function_is_documented():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert {name for name in models.__all__ if not re.search(rf"`{name}[`(]", text)} == set()


@pytest.mark.parametrize(("preset", "schemes"), [("files", 5), ("public", 4)])
def test_the_commented_lines_of_the_starter_settings_are_valid(preset, schemes):
    text = files("sov_pipeline.settings").joinpath(f"{preset}.toml").read_text()
    uncommented = re.sub(r"(?m)^# (?=\[|\w+ = )", "", text)
    assert len(Settings.model_validate(tomllib.loads(uncommented)).schemes) == schemes
