"""The webhook: word of a run that published nothing, or of a warning that is news."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from sov_pipeline.common.errors import UserError
from sov_pipeline.engine.alerts import Shown, new_alerts
from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.health import health_of
from sov_pipeline.orchestration.watcher import Watcher, explaining, interrupts_as
from sov_pipeline.settings import Settings
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import QUERY_ERROR, open_published

WEBHOOK = "SOV_WEBHOOK_URL"


def announce_failure(settings: Settings, folder: Folder, message: str, say: Callable[[str], None]) -> None:
    folder.record_failure(message)
    _post(settings, folder, {"text": f"sov_pipeline failed: {message}", "message": message, "alerts": []}, say)


@contextmanager
def announcing_failure(
    settings: Settings,
    folder: Folder,
    watcher: Watcher,
    interrupted: BaseException | None = None,
    *more_disk_errors: type[Exception],
) -> Iterator[None]:
    """Record why a run fails, once, in words that the user can act on. A Ctrl-C becomes `interrupted`, if given."""
    try:
        with interrupts_as(interrupted) if interrupted else nullcontext(), explaining(folder, *more_disk_errors):
            yield
    except Exception as error:
        if not watcher.errors:
            announce_failure(settings, folder, str(error), watcher.say)
        watcher.errors.append(error)
        raise


@contextmanager
def announcing_news(catalog: Catalog, folder: Folder, say: Callable[[str], None]) -> Iterator[None]:
    """Around a publication. The webhook gets one call with all the alerts that are new in it, if there are any."""
    if not (_address(catalog.settings) and any(recipe.alerts for recipe in catalog.recipes)):
        yield
        return
    before = Shown()
    with suppress(UserError, QUERY_ERROR), open_published(folder) as warehouse:
        before = Shown.by(warehouse, catalog)
    yield
    alerts = []
    with suppress(UserError), open_published(folder) as warehouse:  # the run may have published nothing
        alerts = new_alerts(warehouse, catalog, before)
    if alerts:
        message = "; ".join(f"{alert.subject}: {alert.message}" for alert in alerts)
        listed = [asdict(alert) | {"date": str(alert.date)} for alert in alerts]
        news = {"text": f"sov_pipeline, {alerts[0].date}: {message}", "message": message, "alerts": listed}
        _post(catalog.settings, folder, news, say)


def _address(settings: Settings) -> str | None:
    return os.environ.get(WEBHOOK) or settings.alerts.webhook


def _post(settings: Settings, folder: Folder, news: dict[str, Any], say: Callable[[str], None]) -> None:
    """A webhook that fails is mentioned, without its address, which is a secret. It never hides the run's error."""
    if not (url := _address(settings)):
        return
    import httpx

    open_warnings = []
    with suppress(UserError, QUERY_ERROR), open_published(folder) as warehouse:
        open_warnings = list(map(str, health_of(warehouse).causes))
    at = datetime.now(UTC).isoformat(timespec="seconds")
    try:
        body = news | {"warehouse": str(folder.root), "at": at, "open_warnings": open_warnings}
        if not (reply := httpx.post(url, json=body, timeout=10)).is_success:
            say(f"The webhook answered with HTTP {reply.status_code}")
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        say(f"The webhook couldn't be called ({type(error).__name__})")
