"""Whether the day's data can be trusted: each check, passed or not, in a sentence."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

from sov_pipeline.common.calendar import weekdays_between
from sov_pipeline.common.errors import listing
from sov_pipeline.report.formats import counted
from sov_pipeline.report.headline import Headline
from sov_pipeline.report.scope import Scope


@dataclass(frozen=True)
class Check:
    passed: bool
    text: str


def checks(scope: Scope, headlines: list[Headline], failure: dict[str, str] | None) -> list[Check]:
    """Those that failed come first. `failure` is the last run's, if it published nothing."""
    found = [
        *_runs(scope, failure),
        *_risk(scope, headlines),
        *_quotes(scope),
        *_tables(scope),
        _warnings(scope),
    ]
    return sorted(found, key=lambda check: check.passed)


def verdict(found: list[Check]) -> str:
    if failed := sum(not check.passed for check in found):
        return f"Take care: {failed} of {len(found)} checks {'needs' if failed == 1 else 'need'} a look."
    return "Every check passes."


def open_warnings_sql(scope: Scope) -> str:
    """A warning with no date is about the warehouse as it stands now, so an earlier day's report leaves it out."""
    when = f"date = {scope.until}" if scope.earlier else f"(date = {scope.until} OR date IS NULL)"
    return f"""
        SELECT table_name, string_agg(subject, ', ' ORDER BY subject) AS subjects, message, count(*) AS warnings
        FROM meta.findings
        WHERE severity = 'warning' AND {when}
        GROUP BY date, table_name, message
        ORDER BY date NULLS FIRST, table_name, subjects, message"""


def _runs(scope: Scope, failure: dict[str, str] | None) -> list[Check]:
    if scope.earlier:
        return []
    found = [Check(False, f"The last run failed at {failure['at']}, so these are earlier results.")] if failure else []
    due = min(scope.about["settings_end"] or date.max, date.today())
    if (behind := weekdays_between(scope.day, due)) > scope.about["stale_after_weekdays"]:
        found.append(Check(False, f"The data are stale: they end {counted(behind, 'weekday')} before {due}."))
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


def _warnings(scope: Scope) -> Check:
    rows = scope.reader.rows(open_warnings_sql(scope))
    if not rows:
        return Check(True, "No warning is dated this day." if scope.earlier else "No warning is open.")
    tables = listing(dict.fromkeys(row["table_name"] for row in rows), 2)
    return Check(False, f"{counted(sum(row['warnings'] for row in rows), 'open warning')}, on {tables}.")
