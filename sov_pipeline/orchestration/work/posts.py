"""The JSON that the webhook gets. One body serves Slack, a Teams workflow, and a program of the user's."""

import html
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from itertools import accumulate
from typing import Any

from sov_pipeline.engine.alerts import Alert
from sov_pipeline.engine.outbox import Failure

Body = dict[str, Any]

# Teams refuses a message of over 28 KB, and a body has each line four times. These are bytes of JSON.
_LINES_BYTES, _WARNINGS_BYTES = 4000, 6000
_LONGEST_LINE = 1000  # characters, in a chat; `message` and `alerts` have the whole text
_SLACK_HOSTS = ("hooks.slack.com", "hooks.slack-gov.com")
_MARKDOWN = re.compile(r"[\\*`~\[\]<>]|(?<![^\W_])_|_(?![^\W_])|^[-+#]|(?<=\{)\{")


def failure_post(failure: Failure) -> Body:
    return _post("sov_pipeline failed", [failure.message]) | {"alerts": [], "at": failure.at}


def next_alerts(alerts: Sequence[Alert]) -> Sequence[Alert]:
    """As many of the oldest as fit into one post. They are of one day, and no subject is among them twice."""
    batch: list[Alert] = []
    for alert in alerts[: max(_fitting(map(asdict, alerts), _LINES_BYTES), 1)]:
        if any(alert.date != other.date or alert.about == other.about for other in batch):
            break
        batch.append(alert)
    return batch


def alerts_post(alerts: Sequence[Alert]) -> Body:
    post = _post(f"sov_pipeline, {alerts[0].date}", [f"{alert.subject}: {alert.message}" for alert in alerts])
    return post | {"alerts": list(map(asdict, alerts)), "at": datetime.now(UTC).isoformat(timespec="seconds")}


def addressed(post: Body, host: str, warehouse: str, open_warnings: Sequence[str]) -> Body:
    """Slack has a meaning of its own for `attachments`, so it doesn't get the card."""
    body = post | {"warehouse": warehouse, "open_warnings": open_warnings[: _fitting(open_warnings, _WARNINGS_BYTES)]}
    return {key: value for key, value in body.items() if key != "attachments" or host not in _SLACK_HOSTS}


def _fitting(items: Iterable[object], most_bytes: int) -> int:
    return sum(size <= most_bytes for size in accumulate(len(json.dumps(item)) for item in items))


def _post(title: str, lines: Sequence[str]) -> Body:
    """The body of one call.

    Slack reads `<...>` as a mention or a link even with `mrkdwn` off. Teams' workflows post `attachments`.
    """
    shown = [_shortened(line) for line in lines]
    return {
        "text": html.escape(f"{title}: " + "\n".join(shown), quote=False),
        "mrkdwn": False,
        "message": "; ".join(lines),
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": _card(title, shown)}],
    }


def _shortened(line: str) -> str:
    line = " ".join(line.split())
    return line if len(line) <= _LONGEST_LINE else f"{line[:_LONGEST_LINE]}…"


def _card(title: str, lines: Sequence[str]) -> Body:
    blocks = [{"type": "TextBlock", "text": _MARKDOWN.sub(r"\\\g<0>", line), "wrap": True} for line in lines]
    return {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "TextBlock", "text": title, "weight": "Bolder", "wrap": True}, *blocks],
    }
