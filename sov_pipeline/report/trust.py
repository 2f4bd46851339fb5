"""Whether the day's data can be trusted: each check, passed or not, in a sentence."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

from sov_pipeline.common.calendar import weekdays_between
from sov_pipeline.common.errors import listing
from sov_pipeline.engine.health import Health, health_of, is_stale
from sov_pipeline.report.formats import counted
from sov_pipeline.report.headline import Headline
from sov_pipeline.report.restated import describe, headline_first, last_restated
from sov_pipeline.report.scope import Scope


@dataclass(frozen=True)
class Check:
    passed: bool
    text: str


def checks(scope: Scope, headlines: list[Headline], failure: dict[str, str] | None) -> list[Check]:
    """Those that failed come first. `failure` is the last run's, if it published nothing."""
    health = health_of(scope.reader, failure, scope.day)
    found = [
        *([] if scope.earlier else _runs(scope, health)),
        *_risk(scope, headlines),
        *_quotes(scope),
        *_tables(scope),
        _warnings(scope, health),
    ]
    return sorted(found, key=lambda check: check.passed)


def verdict(found: list[Check]) -> str:
    if failed := sum(not check.passed for check in found):
        return f"Take care: {failed} of {len(found)} checks {'needs' if failed == 1 else 'need'} a look."
    return "Every check passes."


def _runs(scope: Scope, health: Health) -> list[Check]:
    found = []
    if health.failure:
        found.append(Check(False, f"The last run failed at {health.failure['at']}, so these are earlier results."))
    if is_stale(scope.day, health.due, scope.about["stale_after_weekdays"]):
        behind = counted(weekdays_between(scope.day, health.due), "weekday")
        found.append(Check(False, f"The data are stale: they end {behind} before {health.due}."))
    elif ended := [table.name for table in health.in_state("stale", "stops early")]:
        found.append(Check(False, f"These tables stop before {health.due}: {listing(ended, 3)}."))
    if restated := headline_first(last_restated(scope.reader)):
        first = restated[0]
        found.append(Check(False, f"Published figures were restated by {first['cause']}. {describe(first)}."))
    return found


def _risk(scope: Scope, headlines: list[Headline]) -> list[Check]:
    if not headlines:
        return [Check(False, "No risk has been measured.")] * scope.has("risk.portfolios")
    figures = [headline.figures for headline in headlines]
    found = []
    if old := [row for row in figures if row["date"] < scope.day]:
        whose = "" if len(old) == len(figures) else f" of {listing((row['portfolio'] for row in old), 3)}"
        found.append(Check(False, f"Credit risk{whose} was last measured on {max(row['date'] for row in old)}."))
    if partial := [row for row in figures if row["left_out"]]:
        worst = min(partial, key=lambda row: row["coverage_pct"])
        found.append(Check(False, f"In {worst['portfolio']}, {worst['left_out']}. That risk is unknown, not zero."))
    but = f", but for the reference, {scope.reference}" if scope.from_yields else ""
    return found or [Check(True, f"Every holding's risk is measured{but}.")]


def _quotes(scope: Scope) -> list[Check]:
    feeds = {
        "market.cds_spreads": ("CDS", ""),
        "market.bond_yields": (
            f"{scope.settings.bond_tenor:g}-year yields",
            f"AND tenor_years = {scope.settings.bond_tenor}",
        ),
    }
    found, members = [], scope.settings.countries
    for table, (name, narrowed) in feeds.items():
        if not scope.has(table):
            continue
        rows = scope.reader.rows(f"SELECT country, status FROM {table} WHERE date = {scope.until} {narrowed}")
        statuses, others = {row["country"]: row["status"] for row in rows}, defaultdict(list)
        for country in members:
            if (status := statuses.get(country, "missing")) != "quoted":
                others[status].append(country)
        parts = [
            f"{status} for {'every member' if len(codes) == len(members) else listing(codes, 6)}"
            for status, codes in sorted(others.items())
        ]
        found.append(Check(not parts, f"{name}: {'; '.join(parts) or f'all {len(members)} members quoted'}."))
    return found


def _tables(scope: Scope) -> list[Check]:
    lagging = sorted(
        name
        for name, through in scope.built.items()
        if not name.startswith("raw.") and (through or date.min) < scope.day
    )
    return [Check(False, f"Not built through {scope.day}: {listing(lagging, 3)}.")] if lagging else []


def _warnings(scope: Scope, health: Health) -> Check:
    if not health.causes:
        return Check(True, "No warning was open on this day." if scope.earlier else "No warning is open.")
    others = f" There {'is' if len(health.causes) == 2 else 'are'} {len(health.causes) - 1} more." * (
        len(health.causes) > 1
    )
    return Check(False, f"An open warning on {health.causes[0]}.{others}")
