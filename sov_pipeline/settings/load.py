"""Reading a settings file, and turning its first fault into one message."""

import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.common.text import decode
from sov_pipeline.settings.model import Conflict, Settings

Key = tuple[str | int, ...]
_LARGEST = 2_000_000  # bytes


def load_settings(file: Path) -> Settings:
    try:
        with file.open("rb") as opened:
            data = opened.read(_LARGEST + 1)
    except OSError as error:
        remedy = "Give --config FILE, or write one with `sov init DIR`"
        raise UserError(file, f"the settings can't be read ({error.strerror})", remedy) from None
    if len(data) > _LARGEST:
        raise UserError(file, "the file is over 2 MB, too large for settings", "Give --config the TOML file")
    text = re.sub(r"\r\n?", "\n", decode(data, file)[0])
    try:
        document = tomllib.loads(text)
        settings = Settings.model_validate(document)
    except tomllib.TOMLDecodeError as error:
        remedy = "Mend that line: text goes in quotes, and a Windows path in single quotes"
        raise UserError(file, f"this isn't valid TOML: {error}", remedy) from None
    except RecursionError:
        raise UserError(file, "its lists or tables are nested too deeply", "Look for stray brackets") from None
    except ValidationError as error:
        key, cause, remedy = describe(error, Settings, document)
        line = _line_of(key, text)
        place = ", ".join(filter(None, [str(file), f"line {line}" if line else "", _spelt(key)]))
        raise UserError(place, cause, remedy) from None
    settings._file = file.absolute()
    return settings


def describe(error: ValidationError, model: type[BaseModel], document: Any) -> tuple[Key, str, str]:
    """The key, cause and remedy of the fault that explains most. A misspelt key also looks like a missing one."""
    fault = min(error.errors(), key=lambda f: (f["type"] != "extra_forbidden", f["type"].endswith("_type")))
    key, name = _present(fault["loc"], document), str(fault["loc"][-1]) if fault["loc"] else ""
    if fault["type"] == "extra_forbidden":
        known = _keys_at(model, fault["loc"][:-1])
        if len(key) > 1 and name in _keys_at(model, ()):
            return key, f"'{name}' is not a setting of this table", "Move it above the first [table] of the file"
        return key, f"'{name}' is not a known setting", suggest(name, known)
    if fault["type"] == "missing":
        return key, f"'{name}' is missing", "Add it"
    if fault["type"] == "value_error":
        reason = fault["ctx"]["error"]
        cause, _, remedy = str(reason).rpartition(". ")
        return reason.key if isinstance(reason, Conflict) else key, cause, remedy
    wanted = fault["msg"].replace("Input should be", "It must be").replace("tuple", "list").replace("Tuple", "List")
    return key, f"{fault['input']!r} is not allowed here", wanted


def _present(location: Key, document: Any) -> Key:
    """As much of a location as the document has; the rest names a missing key or a branch of a union."""
    for depth, part in enumerate(location):
        try:
            document = document[part]
        except (KeyError, IndexError, TypeError):
            return location[:depth]
    return location


def _keys_at(model: type[BaseModel], location: Key) -> list[str]:
    def section(annotation: Any) -> type[BaseModel] | None:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return annotation
        return next(filter(None, map(section, get_args(annotation))), None)

    for part in location:
        if part in model.model_fields:
            model = section(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def _line_of(key: Key, text: str) -> int | None:
    """The line where a key stands, found by following its parts down the text."""
    position, previous = None, ""
    for part in key:
        if isinstance(part, int):
            entries = list(re.finditer(rf"(?m)^[ \t]*\[\[\s*{previous}\s*\]\]", text))
            position = entries[part].start() if part < len(entries) else position
            continue
        previous = re.escape(part)
        if found := re.compile(rf"(?m)^[^#\n]*?(?<![\w-]){previous}[\"']?\s*[=.\]]").search(text, position or 0):
            position = found.start()
    return None if position is None else text.count("\n", 0, position) + 1


def _spelt(key: Key) -> str:
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")
