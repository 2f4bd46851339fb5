"""Whether the day's data can be trusted: each check, passed or not, in a sentence."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

from sov_pipeline.common.dates import weekdays_between
from sov_pipeline.engine.health import Cause, is_stale
from sov_pipeline.report.formats import counted, percent
from sov_pipeline.report.names import capital, country_name, joined, subject_of, subjects_of
from sov_pipeline.report.restated import describe, headline_first, last_restated
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.summary import limits
from sov_pipeline.report.summary.amounts import WHOLE, left_out
from sov_pipeline.report.summary.facts import Facts, Row, facts, has_default_risk

_ELSEWHERE = (limits.TABLE, "sbbs.", "factor.", "default_risk.", "cca.")  # a broken limit has its own card


@dataclass(frozen=True)
class Check:
    passed: bool
    text: str


def checks(scope: Scope) -> list[Check]:
    """Those that failed come first."""
    found = [
        *([] if scope.earlier else [*_runs(scope), *_restated(scope)]),
        *_risk(scope, facts(scope)),
        *_quotes(scope),
        *_tables(scope),
        _warnings(scope),
    ]
    return sorted(found, key=lambda check: check.passed)


def verdict(scope: Scope, found: list[Check]) -> str:
    """With a limit broken, or a warning on another model, it speaks for the data alone."""
    if failed := sum(not check.passed for check in found):
        return f"Take care: {failed} of {len(found)} checks {'needs' if failed == 1 else 'need'} a look."
    return "The data pass their checks." if scope.health.causes else "Every check passes."


def _runs(scope: Scope) -> list[Check]:
    found, health = [], scope.health
    if health.failure:
        found.append(Check(False, f"The last run failed at {health.failure['at']}, so these are earlier results."))
    if is_stale(scope.day, health.due, scope.about["stale_after_weekdays"]):
        behind = counted(weekdays_between(scope.day, health.due), "weekday")
        found.append(Check(False, f"The data are stale: they end {behind} before {health.due}."))
    elif ended := [table.name for table in health.in_state("stale", "stops early")]:
        found.append(Check(False, f"Some figures stop before {health.due}: {subjects_of(ended, 3)}."))
    return found


def _restated(scope: Scope) -> list[Check]:
    if restated := headline_first(last_restated(scope.reader)):
        first = restated[0]
        return [Check(False, f"Published figures were restated by {first['cause']}. {describe(first, plain=True)}.")]
    return [Check(True, "The last run restated no published figure.")] * (scope.about["format_version"] >= 3)


def _risk(scope: Scope, measured: list[Facts]) -> list[Check]:
    if not measured:
        return [Check(False, "No risk has been measured.")] * (
            scope.has("risk.portfolios") and not has_default_risk(scope)
        )
    credit = {each.portfolio: each.credit for each in measured if each.credit}
    market = {each.portfolio: each.market for each in measured if each.market}
    found = []
    for measure, table, rows in (("Sovereign risk", "risk", credit), ("Market risk", "market_risk", market)):
        if scope.has(f"{table}.portfolios"):
            found += _unmeasured(scope, measure, rows)
    if partial := [row for row in credit.values() if row["left_out"]]:
        worst = min(partial, key=lambda row: row["coverage"])
        where, what = scope.title(worst["portfolio"]), left_out(worst)
        when = f" on {worst['date']}" * (worst["date"] < scope.day)
        found.append(Check(False, f"In “{where}”{when}, {what}. That risk is unknown, not zero."))
    if partial := [row for row in market.values() if row["coverage"] < WHOLE]:
        worst = min(partial, key=lambda row: row["coverage"])
        covered = f"{percent(worst['coverage'], 1)} of “{scope.title(worst['portfolio'])}”"
        found.append(Check(False, f"Market risk covers only {covered}."))
    return found or [Check(True, "Every portfolio's risk is measured on this day.")]


def _unmeasured(scope: Scope, measure: str, rows: dict[str, Row]) -> list[Check]:
    """`rows` are the portfolios' last with this measure."""
    if not rows:
        return [Check(False, f"{measure} hasn't been measured.")]
    found = []
    if never := [f"“{scope.title(name)}”" for name in (*scope.own, *scope.settings.schemes) if name not in rows]:
        found.append(Check(False, f"{measure} hasn't been measured for {joined(never, 2)}."))
    if old := {name: row["date"] for name, row in rows.items() if row["date"] < scope.day}:
        whose = "" if len(old) == len(rows) else " of " + joined((f"“{scope.title(name)}”" for name in old), 2)
        when = f"{max(old.values())}{' or earlier' * (len(set(old.values())) > 1)}"
        found.append(Check(False, f"{measure}{whose} was last measured on {when}."))
    return found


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
        last = None if "quoted" in map(statuses.get, members) else scope.last_quote(table, narrowed)
        if statuses and statuses.keys().isdisjoint(members) and not last:  # the feed is for other countries alone
            continue
        for country in members:
            if (status := statuses.get(country, "missing")) != "quoted":
                others[status].append(country)
        parts = [
            f"{status} for {'every member' if len(codes) == len(members) else joined(map(country_name, codes), 4)}"
            for status, codes in sorted(others.items())
        ]
        text = f"{name}: {'; '.join(parts) or f'all {len(members)} members quoted'}."
        if last:
            text += f" Their last quote is of {last}."
        found.append(Check(not parts, text))
    return found


def _tables(scope: Scope) -> list[Check]:
    lagging = sorted(
        name
        for name, through in scope.built.items()
        if not name.startswith("raw.") and (through or date.min) < scope.day
    )
    return (
        [Check(False, f"Some figures aren't built through {scope.day}: {subjects_of(lagging, 3)}.")] if lagging else []
    )


def _warnings(scope: Scope) -> Check:
    """A warning on a model that this screen doesn't use is counted, but is no fault in the day's data."""
    causes = scope.health.causes
    if not causes:
        return Check(True, "No warning was open on this day." if scope.earlier else "No warning is open.")
    if near := [cause for cause in causes if not cause.table_name.startswith(_ELSEWHERE)]:
        others = f" “Data quality” has {counted(len(causes) - 1, 'other cause')} for a warning." * (len(causes) > 1)
        return Check(False, _in_words(scope, near[0]) + others)
    subjects = subjects_of((cause.table_name for cause in causes), 4)
    rest = f"There {'is' if len(causes) == 1 else 'are'} {len(causes)} on {subjects}"
    return Check(True, f"No warning is open on the data or on these risks. {rest}.")


def _in_words(scope: Scope, cause: Cause) -> str:
    about = "" if cause.subjects == cause.table_name else f" ({joined(map(scope.name, cause.subjects.split(', ')), 2)})"
    explains = f" This explains {counted(cause.consequences, 'more warning')}." * bool(cause.consequences)
    return f"{capital(subject_of(cause.table_name))}{about}: {cause.message}.{explains}"
