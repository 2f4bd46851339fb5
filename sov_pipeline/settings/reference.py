"""The reference page of settings. Run as a script, this prints `docs/settings.md`.

A setting's description is the string under its field. It is read from the source only here, so it costs a run nothing.
"""

import ast
import inspect
import json
from collections.abc import Iterator
from datetime import date, time
from itertools import pairwise
from typing import Any, get_args, get_origin

from pydantic.fields import FieldInfo

from sov_pipeline.settings.base import Section
from sov_pipeline.settings.model import ON_MONTH_ENDS, WITH_YIELD_SPREADS, Settings

_HEAD = """\
# Settings

Every key of `sov.toml`. `sov init DIR` writes a file to start from. Only `start` and one feed of CDS spreads or
yields are required. Paths are relative to the settings file, and an unknown key is an error. A step is a weekday, or
on monthly data a month.

`make dictionary` generates this page from the descriptions in `sov_pipeline/settings/`.

## General

These keys go at the top of the file, above the first table.
"""
_OTHER_DEFAULTS = {"on month ends": ON_MONTH_ENDS, "with yield spreads": WITH_YIELD_SPREADS}


def reference() -> str:
    """The page, as Markdown. A setting with no description is an error."""
    return "\n".join([_HEAD, *_tables(Settings, "")])


def _tables(section: type[Section], path: str) -> Iterator[str]:
    """A section's own keys, and then each section inside it under its heading."""
    described = _descriptions(section)
    inner = {name: found for name, field in section.model_fields.items() if (found := _inner(field.annotation))}
    yield "| Key | Default | Meaning |\n|---|---|---|"
    for name, field in section.model_fields.items():
        if name not in inner:
            yield f"| `{field.alias or name}` | {_default(path.rstrip('.'), name, field)} | {described[name]} |"
    yield ""
    for name, (heading, part) in inner.items():
        title = heading.format(path + name)
        yield f"## `{title}`\n\n{described[name]}\n"
        yield from _tables(part, f"{title.strip('[]')}.")


def _descriptions(section: type[Section]) -> dict[str, str]:
    (definition,) = ast.parse(inspect.getsource(section)).body
    described = {}
    for pair in pairwise(ast.iter_child_nodes(definition)):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                described[name] = " ".join(text.split())
    if missing := sorted(section.model_fields.keys() - described.keys()):
        raise LookupError(f"{section.__name__} doesn't describe {', '.join(missing)}. Add a string under each field")
    return described


def _inner(annotation: Any, heading: str = "[{}]") -> tuple[str, type[Section]] | None:
    """The section that a field holds, if any, and the form of its heading in TOML."""
    origin = get_origin(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Section):
        return heading, annotation
    heading = "[[{}]]" if origin is tuple else "[{}.NAME]" if origin is dict else heading
    return next(filter(None, (_inner(part, heading) for part in get_args(annotation))), None)


def _default(table: str, name: str, field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    usual = "none" if field.default in (None, "", (), {}) else f"`{_toml(field.default)}`"
    others = (
        f"`{_toml(tables[table][name])}` {case}"
        for case, tables in _OTHER_DEFAULTS.items()
        if name in tables.get(table, {})
    )
    return "; ".join([usual, *others])


def _toml(value: object) -> str:
    match value:
        case dict():
            pairs = (f"{key if key.isidentifier() else json.dumps(key)} = {_toml(item)}" for key, item in value.items())
            return f"{{ {', '.join(pairs)} }}"
        case tuple():
            return f"[{', '.join(map(_toml, value))}]"
        case time():
            return f'"{value:%H:%M}"'
        case date():
            return value.isoformat()
        case _:
            return json.dumps(value).removesuffix(".0")


if __name__ == "__main__":
    print(reference(), end="")
