"""`sov status`."""

from collections import defaultdict

from sov_pipeline.commands.output import SIMULATED, print_table, printable
from sov_pipeline.commands.restated import print_restated
from sov_pipeline.common.measures import measure_note
from sov_pipeline.engine.health import TableHealth, health_of
from sov_pipeline.engine.outbox import Outbox
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published

_MOST_CAUSES = 25


def print_status(folder: Folder, strict: bool) -> bool:
    """Whether all is well: the warehouse's health passes, and the webhook has taken all that is due."""
    with open_published(folder) as warehouse:
        about, health = warehouse.about(), health_of(warehouse, folder.last_failure())
        if about["simulated"]:
            print(SIMULATED)
        print(f"{folder.published}, published {about['published_at']:%Y-%m-%d %H:%M} UTC")
        if folder.lag:
            print(folder.lag)
        history = f"{about['calendar']} from {about['history_start']} to {about['history_end']}"
        print(f"History: {history}. Freshness is judged against {health.due}.")
        print(measure_note(about["spread_source"], about["spread_reference"]))
        print_table(
            ["table", "first", "last", "current through", "rows", "freshness"], map(_row, health.tables), "Tables"
        )
        _print_switched_off(warehouse.rows("FROM meta.switched_off ORDER BY name"))
        print_restated(warehouse)
        if outbox := Outbox.read(folder):
            outbox.add_changes(warehouse)  # those that a run was killed too soon to note
    print(f"\nOpen findings: {len(health.causes) or 'none'}. meta.findings has all of them, with the history.")
    for cause in health.causes[:_MOST_CAUSES]:
        print(printable(f"  {cause}"))
    _print_list("These fail `sov status --check`:", health.blind_spots)
    if outbox:
        why = outbox.obstacle or "The webhook hasn't been called with them yet"
        _print_list(f"Announcements are due, which fails `sov status --check`. {why}.", outbox.waiting)
    if failure := health.failure:
        print()
        print(printable(f"The last run failed at {failure['at']}, so these are earlier results: {failure['message']}"))
    return health.passes(strict=strict) and not (outbox and outbox.waiting)


def _print_list(heading: str, lines: list[str]) -> None:
    if lines:
        print()
        print(printable(heading))
    for line in lines:
        print(printable(f"  {line}"))


def _row(table: TableHealth) -> list[object]:
    lag = f"{table.weekdays_behind:,} weekdays"
    state = {"stops early": f"stops {lag} early", "stale": f"stale: {lag} behind"}.get(table.state, table.state)
    dates = (day or "-" for day in (table.first_date, table.last_date, table.current_through))
    return [table.name, *dates, f"{table.rows:,}", state]


def _print_switched_off(rows: list[dict[str, str]]) -> None:
    by_reason = defaultdict(list)
    for row in rows:
        by_reason[row["reason"]].append(row["name"])
    if by_reason:
        print("\nSwitched off")
    for reason, names in by_reason.items():
        print(printable(f"  {', '.join(names)}: {reason}"))
