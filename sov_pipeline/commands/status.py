"""`sov status`."""

from collections import defaultdict
from datetime import date
from typing import Any

from sov_pipeline.commands.output import SIMULATED, print_table, printable
from sov_pipeline.common.calendar import weekdays_between
from sov_pipeline.common.measures import measure_note
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader, open_published

_DAILY_FEEDS = ("raw.cds", "raw.yields")
_MOST_FINDINGS = 25


def print_status(folder: Folder, strict: bool) -> bool:
    """Whether all is well: nothing stale, no failed run since the last publication and, if `strict`, no warning."""
    with open_published(folder) as warehouse:
        about = warehouse.about()
        tables = warehouse.rows("FROM meta.tables ORDER BY name NOT LIKE 'raw.%', name")
        switched_off = warehouse.rows("FROM meta.switched_off ORDER BY name")
        findings = open_findings(warehouse)
    due = min(about["settings_end"] or date.max, date.today())
    if about["simulated"]:
        print(SIMULATED)
    print(f"{folder.published}, published {about['published_at']:%Y-%m-%d %H:%M} UTC")
    print(
        f"History: {about['calendar']} from {about['history_start']} to {about['history_end']}. Freshness is judged"
        f" against {due}."
    )
    print(measure_note(about["spread_source"], about["spread_reference"]))
    closed = due < date.today()
    states = [_freshness(table, due, about["stale_after_weekdays"], closed) for table in tables]
    print_table(
        ["table", "first", "last", "current through", "rows", "freshness"],
        [
            (
                t["name"],
                t["first_date"] or "-",
                t["last_date"] or "-",
                t["current_through"] or "-",
                f"{t['rows']:,}",
                state,
            )
            for t, state in zip(tables, states, strict=True)
        ],
        "Tables",
    )
    by_reason = defaultdict(list)
    for row in switched_off:
        by_reason[row["reason"]].append(row["name"])
    if by_reason:
        print("\nSwitched off")
    for reason, names in by_reason.items():
        print(f"  {', '.join(names)}: {reason}")
    print(f"\nOpen findings: {len(findings) or 'none'}. meta.findings has all of them, with the history.")
    for finding in findings[:_MOST_FINDINGS]:
        print(printable(f"  {finding['table_name']}, {finding['subject']}: {finding['message']}"))
    if failure := folder.last_failure():
        print(
            "\n"
            + printable(f"The last run failed at {failure['at']}, so these are earlier results: {failure['message']}")
        )
    return (
        not failure
        and not (strict and findings)
        and not any(state.startswith(("stale", "not built")) for state in states)
    )


def open_findings(warehouse: Reader) -> list[dict[str, Any]]:
    """Warnings about the history's last day, or about a table as it stands."""
    return warehouse.rows("""SELECT table_name, subject, message FROM meta.findings
        WHERE severity = 'warning' AND (date IS NULL OR date = (SELECT history_end FROM meta.warehouse))
        ORDER BY date NULLS FIRST, table_name, subject, message""")


def _freshness(table: dict[str, Any], due: date, allowed: int, closed: bool) -> str:
    """In a `closed` history no more quotes are due, so a feed that stops early is reported but isn't late."""
    if table["current_through"] is None:
        return "not built"
    if table["name"].startswith("raw.") and table["name"] not in _DAILY_FEEDS:
        return "loaded"
    behind = weekdays_between(table["current_through"], due)
    if behind <= allowed:
        return "fresh"
    return (
        f"stops {behind:,} weekdays early"
        if closed and table["name"] in _DAILY_FEEDS
        else f"stale: {behind:,} weekdays behind"
    )
