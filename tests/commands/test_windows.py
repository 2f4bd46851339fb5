"""Windows' ways, imitated: programs are started as children, there are no links, and an open file can't be replaced."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from sov_pipeline.commands import shell, ui
from sov_pipeline.store.published import open_published
from tests.support import ROOT, free_port


@pytest.fixture
def windows(monkeypatch):
    def unusable(*arguments):
        raise PermissionError

    def unless_open(method):
        def guarded(path, *others, **options):
            if {str(each) for each in (path, *others)} & {file.path for file in psutil.Process().open_files()}:
                raise PermissionError(13, "The file is being used by another process")
            return method(path, *others, **options)

        return guarded

    for module in (shell, ui):
        monkeypatch.setattr(module, "on_windows", lambda: True)
    monkeypatch.setattr(os, "execve", unusable)
    monkeypatch.setattr(Path, "symlink_to", unusable)
    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, unless_open(getattr(Path, name)))


def test_the_ui_is_a_child_whose_arguments_stay_whole(windows, project, cli, monkeypatch):
    (python := project.root / "Program Files").write_text(
        f"#!{sys.executable}\nimport json, sys\njson.dump(sys.argv, open(sys.argv[0] + '.json', 'w'))\nexit(3)"
    )
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    assert cli("ui", "--port", free_port()).code == 3
    assert json.loads(python.with_suffix(".json").read_text())[1:4] == ["-W", "ignore:Function `dev_command`", "-m"]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "the port can't be used" in cli("ui", "--port", taken.getsockname()[1]).err


@pytest.mark.slow
def test_no_reader_blocks_a_run_and_a_copy_that_lags_is_told_of(windows, project, cli):
    def highest():
        return project.value("SELECT max(spread_bp) FROM raw.cds")

    project.build(only="raw")
    with open_published(project.folder):
        project.change("cds", "IT", "2011-05-04", to=888.0)
        assert not project.build(only="raw")
    assert (highest(), project.folder.lag) == (888, None)
    with project.folder.published.open("rb"):  # another program
        project.change("cds", "IT", "2011-05-04", to=999.0)
        for _ in range(2):
            assert not project.build(only="raw")
    assert highest() == 888
    assert "999" in cli("sql", "SELECT max(spread_bp) FROM raw.cds").out
    assert "another program has it open" in cli("status").out
    project.build(only="raw")
    assert (highest(), project.folder.lag) == (999, None)


def test_a_suggested_command_suits_the_prompt(windows, cli):
    result = cli("init", "my desk", "--preset", "curves")
    assert '--config "my desk/sov.toml"' in result.out + result.err


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_looks_for_programs_in_scripts():
    command = ["make", "--dry-run", "--always-make", "OS=Windows_NT", "demo", "test", "versions"]
    plan = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert (".venv/Scripts/sov demo" in plan, "/bin/" in plan) == (True, False)
