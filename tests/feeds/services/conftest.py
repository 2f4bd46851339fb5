import json

import pytest

from sov_pipeline.feeds.load import Inbox
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder


@pytest.fixture
def load(tmp_path, server):
    """The history of one `service` or `url` feed. The keyword arguments are the feed's settings."""

    def run(kind="yields", service="ecb", query="IRS/M.{country}.X", fetch="recent", top="", services="", **feed):
        entry = {"kind": kind, "service": service, "query": query, "base_url": server.url} | feed
        if "url" in feed:
            del entry["service"], entry["query"]
        lines = "".join(f"{key} = {json.dumps(value).replace(': ', ' = ')}\n" for key, value in entry.items())
        (tmp_path / "sov.toml").write_text(
            f"{top or 'start = 2020-01-01' + chr(10) + 'countries = ' + str(['IT'])}\n[services]\nbackoff_seconds = 0\n"
            f"{services}\n[[feeds]]\n{lines}[[feeds]]\nkind = 'cds'\npath = 'unread.csv'"
        )
        inbox = Inbox(load_settings(tmp_path / "sov.toml"), Folder(tmp_path), fetch)
        ((_, history),) = inbox.histories(kind)
        inbox.tidy()
        inbox.close()
        if history.stops:
            raise history.stops[0]
        return history

    return run
