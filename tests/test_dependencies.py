"""What pyproject.toml declares, against what the code imports and what constraints.txt pins."""

import ast
import re
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGE_OF = {"dateutil": "python-dateutil", "odf": "odfpy", "psycopg2": "psycopg2-binary", "pydantic_core": "pydantic"}
PACKAGE_OF["ORE"] = "open-source-risk-engine"
OWN = {"sov_pipeline", "tests", "harness", "peers", *(path.stem for path in (ROOT / "benchmarks").glob("*.py"))}


def requirements(*extras):
    listed = [*PROJECT["dependencies"], *(each for extra in extras for each in PROJECT["optional-dependencies"][extra])]
    return {canonicalize_name(each.name): each for each in map(Requirement, listed)}


def imported(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.parametrize(("folder", "extras"), [("sov_pipeline", []), ("tests", ["dev"]), ("benchmarks", ["bench"])])
def test_every_imported_package_is_declared(folder, extras):
    modules = set(imported(folder)) - OWN - sys.stdlib_module_names
    packages = {canonicalize_name(PACKAGE_OF.get(module, module)) for module in modules}
    assert packages - set(requirements("dask", "postgres", *extras)) == set()


def test_every_dependency_has_a_floor_and_a_pin_that_it_allows():
    pins = {canonicalize_name(n): v for n, v in re.findall(r"(.+)==(.+)", (ROOT / "constraints.txt").read_text())}
    for name, requirement in requirements("dask", "postgres").items():
        assert ">=" in str(requirement.specifier), name
        assert pins[name] in requirement.specifier, name
