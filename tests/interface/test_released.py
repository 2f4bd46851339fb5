"""Whatever a release's docs showed is still there. `released.json` is ee727be's, less the changelog's breaks."""

import json
from importlib import import_module
from pathlib import Path

import pytest

from tests.interface import describe

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


def broken(released, offered):
    """Each promise that is gone or changed, and each new thing that an old program would have to give."""
    offered = json.loads(json.dumps(dict(offered)))
    faults = {name: offered.get(name, "gone") for name, promise in released.items() if offered.get(name) != promise}
    owners = {owner(name) for name in released}
    for name, promise in offered.items():
        if name not in released and owner(name) in owners and isinstance(promise, list) and "required" in promise:
            faults[name] = "new, and required"
    return faults


def owner(name):
    """The function, command or table of settings that a name belongs to."""
    if name.startswith("setting"):
        return name.rpartition(".")[0]
    return name.partition("(")[0] if "(" in name else name.rpartition(" ")[0]


@pytest.mark.parametrize("part", describe.DECLARED, ids=lambda part: part.__name__)
def test_everything_released_is_still_offered(part):
    assert broken(RELEASED[part.__name__], part()) == {}


@pytest.mark.slow
def test_the_commands_still_print_every_released_key_and_column(built, tmp_path):
    assert broken(RELEASED["outputs"], describe.outputs(built.folder.root, tmp_path)) == {}


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("cli", "main"),
        ("definitions", "defs"),
        ("models", "ModelError"),
        ("orchestration.event_log", "QuickEventLogStorage"),
        ("orchestration.postgres", "EventLogStorage"),
    ],
)
def test_the_paths_that_users_files_name_still_load(module, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert hasattr(import_module(f"sov_pipeline.{module}"), name)


def test_a_removal_a_change_and_a_new_obligation_are_caught_and_an_addition_is_not():
    released = {"argument f(x)": [0, "required"], "argument f(y)": [1, "1.0"], "setting a.b": [3]}
    additions = {"argument f(z)": [2, "None"], "argument g(x)": [0, "required"], "setting c.d": ["required"]}
    assert broken(released, released | additions) == {}
    assert broken(released, {"argument f(x)": [0, "required"], "argument f(y)": [1, "2.0"]}) == {
        "argument f(y)": [1, "2.0"],
        "setting a.b": "gone",
    }
    assert broken(released, released | {"setting a.c": ["required"]}) == {"setting a.c": "new, and required"}
