"""Reading a small file as a feed would, and following an error's advice."""

import re
import tomllib

import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import Feed


def reading(data, kind, members=(), **options):
    feed = Feed.model_validate({"kind": kind, "path": "file.csv"} | options)
    feed.serve(members)
    return read("file.csv", data.encode() if isinstance(data, str) else data, feed)


def rows(data, kind, **options):
    """A series' rows with values, their dates as text."""
    return [(str(day), *rest) for day, *rest in reading(data, kind, **options).quotes.drop_nulls().rows()]


def notes(data, kind, topic, **options):
    return " | ".join(note.message for note in reading(data, kind, **options).notes if note.topic == topic)


def advice(data, kind, said, **options):
    """The settings that the file's refusal advises, as they would be pasted."""
    with pytest.raises(UserError, match=said) as refusal:
        reading(data, kind, **options)
    return options | tomllib.loads(re.search(r"`(\w+ = .*?)`", refusal.value.remedy)[1])
