"""Reading a settings file, and turning its first fault into one message."""

import re
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.common.text import decode
from sov_pipeline.settings.addresses import without_addresses
from sov_pipeline.settings.model import Conflict, Settings

Key = tuple[str | int, ...]
_LARGEST = 2_000_000  # bytes
_FOR_SECRETS = {"alerts", "url", "base_url", "formerly", "postgres_url_env"}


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
    settings = _parsed(file, text)
    if isinstance(settings, UserError):
        raise settings
    settings._file = file.absolute()
    return settings


def settings_from_json(text: str, file: Path | None) -> Settings:
    """The settings of `file` as `Settings.as_json` gave them, which is without their secrets."""
    settings = Settings.model_validate_json(text)
    settings._file = file.absolute() if file else None
    return settings


def _parsed(file: Path, text: str) -> Settings | UserError:
    """The settings, or the error in them.

    The error is returned and not raised, so that it carries no earlier one, which would quote the file and its secrets.
    """
    try:
        document = tomllib.loads(text)
        return Settings.model_validate(document)
    except tomllib.TOMLDecodeError as error:
        remedy = "Mend that line: text goes in quotes, and a Windows path in single quotes"
        return UserError(file, f"this isn't valid TOML: {without_addresses(str(error))}", remedy)
    except RecursionError:
        return UserError(file, "its lists or tables are nested too deeply", "Look for stray brackets")
    except ValidationError as error:
        key, cause, remedy = describe(error, Settings, document)
        line = _line_of(key, text)
        place = ", ".join(filter(None, [str(file), f"line {line}" if line else "", _spelt(key)]))
        return UserError(place, cause, remedy)


def describe(error: ValidationError, model: type[BaseModel], document: Any) -> tuple[Key, str, str]:
    """The key, cause and remedy of the fault that explains most. No address is repeated."""
    key, cause, remedy = _described(error, model, document)
    return key, without_addresses(cause), remedy


def _described(error: ValidationError, model: type[BaseModel], document: Any) -> tuple[Key, str, str]:
    """The key, cause and remedy of the likeliest fault.

    An unknown key comes first, as it also looks like a missing one.
    """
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
    if isinstance(fault["input"], dict) and fault["type"] == "tuple_type":
        wanted = f"Head each entry with two brackets, as in [[{name}]]"
    elif isinstance(fault["input"], list) and fault["type"] in ("model_type", "dict_type"):
        wanted = f"It must be one table, headed with single brackets, as in [{name}]"
    return key, f"{_shown(fault['input'], key)} is not allowed here", wanted


def _shown(value: object, key: Key) -> str:
    """Only what can't be a secret is quoted: a number, a date or a short word, under a key that holds none."""
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    is_harmless = not isinstance(value, str) or re.fullmatch(r"[A-Za-z _-]{,12}|[\d.,:% -]{,12}", value)
    return repr(value) if is_harmless and _FOR_SECRETS.isdisjoint(key) else "this value"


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
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{without_addresses(part)}" for part in key)
    return "".join(parts).lstrip(".")
