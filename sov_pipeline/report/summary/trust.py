"""Whether the data that a portfolio rests on can be trusted: each check, passed or not, in a sentence."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

from sov_pipeline.common.calendar import DAYS_PER_YEAR
from sov_pipeline.common.dates import weekdays_between
from sov_pipeline.engine.health import is_stale, open_warnings_sql
from sov_pipeline.report.formats import counted, number, percent
from sov_pipeline.report.names import capital, joined, subject_of, subjects_of
from sov_pipeline.report.restated import describe, headline_first, last_restated
from sov_pipeline.report.scope import Scope, sql_list
from sov_pipeline.report.summary import limits
from sov_pipeline.report.summary.facts import WHOLE, Facts, Row
from sov_pipeline.report.summary.quotes import TABLES, Quotes, bonds_held, countries_held

_OLDEST_HOLDINGS = 100  # days: a quarter, and the time to deliver its file
_MOST_STAND_INS = 0.1
_OF_QUOTES = ("market.", "calibrated.")
_OF_PORTFOLIOS = ("indices.", "risk.", "market_risk.", "attribution.", "default_risk.")
_USED = ("raw.", *_OF_QUOTES, *_OF_PORTFOLIOS)
_ON_A_QUOTE = ("missing_quotes", "held_quotes", "stale_quotes")  # judged tenor by tenor, and not as warnings


@dataclass(frozen=True)
class Check:
    passed: bool
    text: str


@dataclass(frozen=True)
class Trust:
    checks: list[Check]
    verdict: str

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)

    @property
    def lines(self) -> list[Check]:
        """Each failed check, and then the others as one."""
        rest = " ".join(check.text for check in self.checks if check.passed)
        return [check for check in self.checks if not check.passed] + [Check(True, rest)] * bool(rest)


class Checks:
    """What the portfolios' checks share is read once."""

    def __init__(self, scope: Scope, everyone: list[Facts]) -> None:
        self._scope, self._quotes = scope, Quotes(scope)
        self._of_the_run = [*([] if scope.earlier else [*_runs(scope), *_restated(scope)]), *_tables(scope)]
        opened = open_warnings_sql(scope.reader, scope.settings.calendar, scope.day, undated=not scope.earlier)
        self._warnings = scope.rows(f"""SELECT DISTINCT table_name, subject, topic, message FROM ({opened})
            ORDER BY table_name NOT LIKE 'raw.%', table_name, subject, message""")
        self._files = {file for each in everyone for row in each["holdings"] for file in row["files"]}

    def of(self, facts: Facts | None) -> Trust:
        """With None, for a warehouse in which no risk has been measured."""
        scope = self._scope
        own = [*_holdings(scope, facts), *_risk(scope, facts)] if facts else []
        own += [Check(False, "No risk has been measured.")] * (facts is None and scope.has("risk.portfolios"))
        checks = [*own, *self._of_quotes(facts), *self._of_the_run]
        none = f"No {'' if all(check.passed for check in checks) else 'other '}warning is open on its data."
        checks.append(self._of_warnings(facts) or Check(True, none))
        verdict = "The data pass their checks." if self._warnings or scope.only is not None else "Every check passes."
        if failed := sum(not check.passed for check in checks):
            verdict = f"Take care: {failed} of {len(checks)} checks {'needs' if failed == 1 else 'need'} a look."
        return Trust(checks, verdict)

    def _of_quotes(self, facts: Facts | None) -> list[Check]:
        judged = self._quotes.judged(facts)
        fresh = [name.replace("Spreads", "spreads") for name, fault in judged if not fault]
        passed = [Check(True, f"Its {joined(fresh)} are the day's own.")] * bool(fresh)
        return [*(Check(False, fault) for _, fault in judged if fault), *passed]

    def _of_warnings(self, facts: Facts | None) -> Check | None:
        scope = self._scope
        if not (near := list(self._concerning(facts))):
            return None
        first, more = near[0], f" It has {counted(len(near) - 1, 'more warning')}." * (len(near) > 1)
        subject = subject_of(first["table_name"])
        is_its_own = first["subject"] == scope.only and first["table_name"].startswith(_OF_PORTFOLIOS)
        if scope.only is not None and not is_its_own:  # the message may name a file, or another portfolio
            return Check(False, f"A warning is open on {subject}.{more}")
        about = "" if first["subject"] == first["table_name"] else f" ({scope.name(first['subject'])})"
        return Check(False, f"{capital(subject)}{about}: {first['message']}.{more}")

    def _concerning(self, facts: Facts | None) -> Iterator[Row]:
        """The open warnings on a portfolio itself, on the countries and bonds that it holds, and on their feeds."""
        scope, name = self._scope, facts.portfolio if facts else None
        held = {country for needs in self._quotes.needs(facts).values() for country in needs}
        held.update([*countries_held(facts), *bonds_held(facts)] if facts else scope.settings.countries)
        files = {file for row in (facts["holdings"] if facts else []) for file in row["files"]}
        for row in self._warnings:
            table, subject = row["table_name"], row["subject"]
            if table == "raw.holdings":
                of_another = subject in self._files - files or (subject != name and subject in scope.own)
                concerns = name in scope.own and not of_another
            elif table.startswith("raw."):
                concerns = facts is None or table in self._feeds(facts)
            elif table.startswith(_OF_QUOTES):
                concerns = subject in (*held, table) and not (table in TABLES and row["topic"] in _ON_A_QUOTE)
            elif table.startswith("indices."):
                concerns = name not in scope.own and subject in (name, table, *scope.settings.countries)
            else:  # a limit has its own card, and what is left out has its own check
                told = table == limits.TABLE or row["topic"] in ("low_coverage", "left_out")
                concerns = table.startswith(_OF_PORTFOLIOS) and subject in (name, table, *held) and not told
            if concerns:
                yield row

    def _feeds(self, facts: Facts) -> set[str]:
        """The raw tables behind the portfolio's risks."""
        tables = ["market_risk.portfolios", "risk.portfolios"]
        tables += ["default_risk.portfolios"] * (not facts.market and not facts.credit)
        sql = f"SELECT raw_table FROM {self._scope.reader.lineage_sql()} WHERE table_name IN {sql_list(tables)}"
        return {row["raw_table"] for row in self._scope.rows(sql)}


def _runs(scope: Scope) -> list[Check]:
    found, health = [], scope.health
    if health.failure:
        found.append(Check(False, f"The last run failed at {health.failure['at']}, so these are earlier results."))
    if is_stale(scope.day, health.due, scope.about["stale_after_weekdays"]):
        behind = counted(weekdays_between(scope.day, health.due), "weekday")
        found.append(Check(False, f"The data are stale: they end {behind} before {health.due}."))
    elif ended := [table.name for table in health.in_state("stale", "stops early") if table.name.startswith(_USED)]:
        found.append(Check(False, f"Some figures stop before {health.due}: {subjects_of(ended, 3)}."))
    return found


def _restated(scope: Scope) -> list[Check]:
    """The check on restatements. One portfolio's report has none, as the record covers all, and names files."""
    if scope.only is not None or scope.about["format_version"] < 3:
        return []
    if restated := headline_first(last_restated(scope.reader)):
        first = restated[0]
        return [Check(False, f"Published figures were restated by {first['cause']}. {describe(first, plain=True)}.")]
    return [Check(True, "The last run restated no published figure.")]


def _tables(scope: Scope) -> list[Check]:
    lagging = sorted(
        name
        for name, through in scope.built.items()
        if name.startswith((*_OF_QUOTES, *_OF_PORTFOLIOS)) and (through or date.min) < scope.day
    )
    return (
        [Check(False, f"Some figures aren't built through {scope.day}: {subjects_of(lagging, 3)}.")] if lagging else []
    )


def _holdings(scope: Scope, facts: Facts) -> list[Check]:
    if not facts["holdings"]:
        return []
    if (dated := facts["holdings"][0]["dated"]) is None:
        return [Check(False, "The holdings have no date: later ones are carried back to this day.")]
    if (days := (scope.day - dated).days) <= _OLDEST_HOLDINGS:
        return [Check(True, f"The holdings are of {dated}.")]
    age = f"{days} days" if days < 730 else number(days / DAYS_PER_YEAR, 1, " years")
    return [Check(False, f"The holdings are {age} old, of {dated}. No later trade is in any figure.")]


def _risk(scope: Scope, facts: Facts) -> list[Check]:
    if not facts.is_measured:
        return [Check(False, "No risk has been measured.")]
    measures = [("Sovereign risk", "risk", facts.credit), ("Market risk", "market_risk", facts.market)]
    if not facts.credit and not facts.market:
        measures = [("Default risk", "default_risk", facts.default)]
    faults = []
    for measure, schema, row in (each for each in measures if scope.has(f"{each[1]}.portfolios")):
        if not row:
            faults.append(f"{measure} hasn't been measured.")
        elif scope.is_late(row["date"], monthly=schema == "default_risk"):
            faults.append(f"{measure} was last measured on {row['date']}.")
        elif schema != "risk" and (row["coverage"] < WHOLE or (schema == "market_risk" and facts["unmeasured"])):
            faults.append(f"{measure} covers only {percent(min(row['coverage'], 0.999), 1)} of the portfolio.")
    if facts.credit and facts.credit["left_out"]:
        covered = percent(facts.credit["coverage"], 1)
        faults.append(f"Sovereign risk covers only {covered}. The rest is unknown, not zero.")
    if facts.market and (share := facts.market.get("stand_in_share") or 0) > _MOST_STAND_INS:
        faults.append(f"Stand-ins carry {percent(share, 1)} of the exposure.")
    whole = f"Its {'risk' if facts.credit or facts.market else 'default risk'} is measured in full."
    return [Check(False, fault) for fault in faults] or [Check(True, whole)]
