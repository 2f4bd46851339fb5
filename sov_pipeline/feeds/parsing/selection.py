"""`where`, `only` and `rename`, for every kind of feed."""

import json
from collections.abc import Iterable, Mapping, Sequence

from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import suggest
from sov_pipeline.feeds.parsing.grid import Grid, text_of
from sov_pipeline.feeds.parsing.results import NoTable, Note
from sov_pipeline.settings import Feed


def matching(grid: Grid, key: str, wanted: object, values: Sequence[str]) -> list[int]:
    """The places of the values that an entry of `where` asks for. A code matches a value such as `CODE:Label`."""
    distinct, equal = set(values), set()
    for each in wanted if isinstance(wanted, tuple) else (wanted,):
        text = text_of(each) if isinstance(each, float) else str(each).strip()
        found = {value for value in distinct if text.casefold() in (value.casefold(), value.casefold().split(":")[0])}
        if not found:
            raise NoTable(grid.name, f"nothing in it has {key} = '{text}'", f"Mend `where`. {suggest(text, distinct)}")
        equal |= found
    return [index for index, value in enumerate(values) if value in equal]


def where_with(feed: Feed, more: Mapping[str, str | Sequence[str]]) -> str:
    """The feed's `where` with more entries, as it would be pasted into the settings."""
    entries = (f"{_toml(key)} = {_toml(value)}" for key, value in {**feed.where, **more}.items())
    return f"`where = {{ {', '.join(entries)} }}`"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def unused_only(name: str, feed: Feed, present: Iterable[str]) -> list[Note]:
    """A warning for each entry of `only` that names none of the series or countries in the file."""
    names = set(present)
    codes = names if feed.expects.series != "name" else set()
    return [
        Note("unused_setting", f"only {text}", f"{name}: `only` names '{text}', which the file doesn't hold")
        for text in feed.only or ()
        if text not in names and country_code(text) not in codes
    ]


def unused_renames(name: str, feed: Feed, labels: Iterable[str]) -> list[Note]:
    """A warning for each entry of `rename` that matches none of the labels."""
    known = {label.casefold() for label in labels} if feed.rename else set()
    return [
        Note("unused_setting", f"rename {old}", f"{name}: `rename` names '{old}', which is no label in the file")
        for old in feed.rename
        if old.strip().casefold() not in known
    ]


def unused_settings(name: str, feed: Feed, keys: Iterable[str], why: str) -> list[Note]:
    """A warning for each of these settings that the feed gives."""
    return [
        Note("unused_setting", key, f"{name}: `{Feed.model_fields[key].alias or key}` has no effect, since {why}")
        for key in keys
        if getattr(feed, key) is not None
    ]
