import gc
import os
import sys
from dataclasses import dataclass

os.environ.setdefault("POLARS_MAX_THREADS", "1")  # the workers fill the cores; this must precede Polars' import
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from filelock import FileLock

from sov_pipeline.cli import main
from sov_pipeline.store.folder import Folder
from tests.replay import Replay
from tests.support import SHARED, Project, sov

for name in ("SOV_CONFIG", "SOV_WAREHOUSE", "DAGSTER_HOME"):
    os.environ.pop(name, None)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "built_once" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would walk all the modules and tests


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture
def through_credit_risk(project):
    """Spares a test's builds the tables that come after `risk`."""
    project.only = ("raw", "market.", "calibrated", "indices", "risk")


@pytest.fixture
def server(monkeypatch):
    monkeypatch.delenv("FRED_API_KEY", raising=False)
    with Replay() as replay:
        yield replay


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "real").is_dir():
        pytest.skip("needs the vendors' market files in ../shared, which can't be distributed")
    return SHARED


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """Runs a `sov` command that builds a warehouse, once for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base

    def run(name, *arguments):
        folder = Folder(base / name)
        with FileLock(base / f"{name}.lock"):
            if not folder.published.exists():
                result = sov(*arguments, "--warehouse", folder.root, cwd=base)
                assert result.returncode == 0, result.stderr
                (folder.root / "output.txt").write_text(result.stdout)
        return folder

    return run


@pytest.fixture(scope="session")
def demo(built_once):
    return built_once("demo", "demo")


@dataclass
class Result:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """`sov` in this process, in the test's folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sov", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        return Result(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The small project, built. Tests must leave it as it is."""
    project = Project(tmp_path_factory.mktemp("built"))
    project.build()
    return project
