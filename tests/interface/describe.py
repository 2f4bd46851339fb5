"""What the package offers to users' programs, as a flat map from each name to what is promised of it.

`python -m tests.interface.describe` prints the part that the docs show. At a release, that becomes `released.json`.
"""

import csv
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path
from typing import get_args, get_type_hints

import typer
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from sov_pipeline import cli, models
from sov_pipeline.assets.subjects import SUBJECTS
from sov_pipeline.engine.declared import declared
from sov_pipeline.feeds.simulated import demo_settings
from sov_pipeline.orchestration.graph import build_defs
from sov_pipeline.settings import Settings
from sov_pipeline.settings.kinds import KINDS
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.meta import OWN_TABLES
from tests.support import ROOT, Project, sov

REQUIRED = "required"
PAGES = [ROOT / "README.md", ROOT / "warehouse" / "README.md", *(ROOT / "docs").glob("*.md")]


def within(annotation):
    yield annotation
    for part in get_args(annotation):
        yield from within(part)


def choices(annotation):
    return [part for part in within(annotation) if isinstance(part, str)]


def functions():
    for name in models.__all__:
        offered = getattr(models, name)
        if inspect.isclass(offered):
            yield f"class {name}", "an error" if issubclass(offered, ValueError) else "a result"
            continue
        for place, parameter in enumerate(inspect.signature(offered).parameters.values()):
            default = REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
            by_name = parameter.kind is parameter.KEYWORD_ONLY
            yield f"argument {name}({parameter.name})", ["keyword" if by_name else place, default]
        if dataclasses.is_dataclass(result := get_type_hints(offered)["return"]):
            fields = [field.name for field in dataclasses.fields(result)]
            for field in (*fields, *(key for key in dir(result) if not key.startswith("_"))):
                yield f"result {name}().{field}", True


def commands(group=None, path="sov"):
    group = group or typer.main.get_command(cli.app)
    for name, command in getattr(group, "commands", {}).items():
        yield f"command {path} {name}", True
        yield from commands(command, f"{path} {name}")
        arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
        for parameter in command.params:
            for flag in [arguments.index(parameter)] if parameter in arguments else parameter.opts:
                default = REQUIRED if parameter.required else repr(parameter.default)
                yield f"option {path} {name} {flag}", [parameter.multiple, default]
                for choice in choices(get_type_hints(command.callback).get(parameter.name)):
                    yield f"choice {path} {name} {flag} {choice}", True


def settings(model=Settings, path=""):
    for name, field in model.model_fields.items():
        key, parts = path + (field.alias or name), list(within(field.annotation))
        sections = [part for part in parts if inspect.isclass(part) and issubclass(part, BaseModel)]
        default = REQUIRED if field.is_required() else "a table" if sections else to_jsonable_python(field.default)
        yield f"setting {key}", [default]
        yield from ((f"choice {key} {part}", True) for part in choices(field.annotation))
        for section in sections:
            yield from settings(section, f"{key}.")


def feed_kinds():
    for name, kind in KINDS.items():
        yield f"feed {name}", True
        yield from ((f"unit {name} {unit}", size) for unit, size in kind.units.items())


def tables():
    recipes, views = declared(SUBJECTS).recipes, declared(SUBJECTS).views
    queries = {view.table: view.query(demo_settings()) for view in views}
    for table in (*OWN_TABLES, *(recipe.table for recipe in recipes), *queries):
        query = queries.get(table)
        yield f"table {table.name}", [query.kind if query else "TABLE", table.key_names]
        yield from ((f"column {table.name}.{column.name}", column.type) for column in table.columns)
        for place, parameter in enumerate(query.parameters.split(",") if query and query.parameters else ()):
            name, optional, _ = parameter.partition(":=")
            yield f"argument {table.name}({name.strip()})", [place, "optional" if optional else REQUIRED]


def dagster_names():
    definitions = build_defs(demo_settings(), Folder(Path("unused")))
    graph = definitions.resolve_asset_graph()
    yield from ((f"asset {key.to_user_string()}", True) for key in graph.get_all_asset_keys())
    yield from ((f"check {key.to_user_string()}", True) for key in graph.asset_check_keys)
    yield from ((f"job {job.name}", True) for job in definitions.jobs)
    yield from ((f"schedule {schedule.name}", True) for schedule in definitions.schedules)


def outputs(warehouse, scratch):
    """The keys and columns that the commands print, on the warehouse of a `Project`."""

    def printed(*arguments):
        result = sov(*arguments, cwd=scratch)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def keys(value, path):
        for item in value if isinstance(value, list) else ():
            yield from keys(item, f"{path}[]")
        for key, item in value.items() if isinstance(value, dict) else ():
            yield f"{path}.{key}", True
            yield from keys(item, f"{path}.{key}")

    (scratch / "bonds.csv").write_text("country,notional,duration\nIT,60,5\nFR,40,7\n")
    (scratch / "cds.csv").write_text("date,IT\n2011-09-01,400\n")
    risk = ("risk", "bonds.csv", "--warehouse", warehouse, "--shock", "IT=+100bp")
    yield from keys(json.loads(printed(*risk, "--format", "json")), "json risk")
    listings = {
        "risk": risk,
        "inspect cds": ("inspect", "cds.csv", "--kind", "cds"),
        "inspect holdings": ("inspect", "bonds.csv", "--kind", "holdings"),
    }
    for name, command in listings.items():
        header = next(csv.reader(io.StringIO(printed(*command, "--format", "csv"))))
        yield from ((f"csv {name} {column}", True) for column in header)
    printed("export", "out", "--warehouse", warehouse)
    manifest = json.loads((scratch / "out" / "manifest.json").read_text())
    yield from keys(manifest | {"tables": [manifest["tables"]["raw.cds"]]}, "json manifest")


def is_shown(name, manual):
    """Whether the manual has the name's last word, and for a function's argument or result its function too."""
    kind, _, subject = name.partition(" ")
    words = re.findall(r"[\w-]+", subject)
    if kind == "check":
        return f"`{words[-1]}`" in manual
    if kind == "option" and words[-1].isdigit():  # a command's argument
        return True
    needed = [words[0], words[-1]] if kind in ("argument", "result") else words[-1:]
    return all(re.search(rf"(?<![\w-]){re.escape(word)}(?![\w-])", manual) for word in needed)


DECLARED = (functions, commands, settings, feed_kinds, tables, dagster_names)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        project = Project(Path(folder, "project"))
        project.build()
        parts = {part.__name__: dict(part()) for part in DECLARED}
        parts["outputs"] = dict(outputs(project.folder.root, Path(folder)))
    manual = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    parts = {part: {k: v for k, v in offers.items() if is_shown(k, manual)} for part, offers in parts.items()}
    lines = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(name)}: {json.dumps(promise)}" for name, promise in sorted(offers.items()))
        + "\n}"
        for part, offers in parts.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
