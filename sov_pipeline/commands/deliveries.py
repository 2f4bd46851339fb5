"""`sov deliveries`, and its `accept` and `reject`. They need only the ledger, whatever the last run did."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sov_pipeline.api.workspace import Workspace
from sov_pipeline.commands.options import Config, Format, Warehouse
from sov_pipeline.common.errors import UserError

if TYPE_CHECKING:  # the ledger is imported when a command needs it, since `sov` loads this file for all of them
    from sov_pipeline.feeds.deliveries.ledger import Decision, Delivery

app = typer.Typer(rich_markup_mode=None)

Id = Annotated[str, typer.Argument(metavar="ID", help="As `sov deliveries` lists it.")]
_COLUMNS = (
    "id", "kind", "source", "received_at", "first_date", "last_date", "added", "restated", "withdrawn", "status",
    "reason",
)  # fmt: skip


@app.callback(invoke_without_command=True)
def deliveries(
    context: typer.Context, config: Config = None, warehouse: Warehouse = None, form: Format = "table"
) -> None:
    """List the files and replies that have arrived, newest first; accept or reject one."""
    context.obj = config, warehouse
    if context.invoked_subcommand:
        return
    from sov_pipeline.commands.output import print_rows
    from sov_pipeline.feeds.deliveries.ledger import Ledger

    arrived = Ledger(_archive(config, warehouse), writable=False).deliveries.values()
    rows = [_row(delivery) for delivery in sorted(arrived, key=lambda delivery: delivery.received_at)][::-1]
    if form == "table":
        rows = [["" if value is None else value for value in row] for row in rows]
    print_rows(_COLUMNS, rows, form)


@app.command()
def accept(context: typer.Context, name: Id, config: Config = None, warehouse: Warehouse = None) -> None:
    """Have the next run apply a delivery that is held or rejected, and close any warning about it."""
    delivery = _decide(context, name, "accepted", config, warehouse)
    print(f"Accepted {delivery}. The next `sov run` applies it.")


@app.command()
def reject(context: typer.Context, name: Id, config: Config = None, warehouse: Warehouse = None) -> None:
    """Have the next run give the rows that it would have given had a delivery never come."""
    delivery = _decide(context, name, "rejected", config, warehouse)
    print(f"Rejected {delivery}. The next `sov run` leaves it out.")


def _decide(
    context: typer.Context, name: str, decision: "Decision", config: Path | None, warehouse: Path | None
) -> str:
    from sov_pipeline.commands.output import printable
    from sov_pipeline.feeds.deliveries.ledger import Ledger

    outer_config, outer_warehouse = context.obj  # the options may stand before the word `accept` too
    archive = _archive(config or outer_config, warehouse or outer_warehouse)
    return printable(Ledger.decide(archive, name, decision).label)


def _archive(config: Path | None, warehouse: Path | None) -> Path:
    from sov_pipeline.store.published import refuse_newer_format

    folder = Workspace.find(config, warehouse).folder
    if not folder.root.is_dir():
        raise UserError(folder.root, "there is no warehouse here", "Build it with `sov run`, or give --warehouse DIR")
    refuse_newer_format(folder)
    return folder.deliveries


def _row(delivery: "Delivery") -> list[object]:
    """The delivery's row of the listing. A file that several feeds read has the span and the counts of them all."""
    verdicts = [vars(verdict) for verdict in delivery.verdicts.values()]
    facts = [
        combine(values) if (values := [v[name] for v in verdicts if v[name] is not None]) else None
        for name, combine in (
            ("first_date", min),
            ("last_date", max),
            ("added", sum),
            ("restated", sum),
            ("withdrawn", sum),
        )
    ]
    shown = _as_decided(delivery)
    return [delivery.id, delivery.kind, delivery.source, delivery.received_at, *facts, shown.status, shown.reason]


def _as_decided(delivery: "Delivery") -> "Delivery":
    """The delivery as the last run left it, with the status and reason of any decision taken since."""
    if delivery.decision == "rejected" and delivery.status != "rejected":
        return replace(delivery, status="rejected", reason="the next run leaves it out")
    if delivery.decision == "accepted" and delivery.status in ("held", "rejected") and delivery.acceptable:
        return replace(delivery, status="held", reason="accepted: the next run applies it")
    if delivery.status == "applied" and delivery.reason and (delivery.decision or delivery.was_applied):
        how = delivery.decision or "applied by an earlier release"
        return replace(delivery, reason=f"{how}, although {delivery.reason}")
    return delivery
