"""What became of each delivery in a run: its status, and what the user is told."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.archive import Archive
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.feeds.parsing.results import Note

DAMAGED = "no copy"  # the `reader` of a verdict on a damaged copy, which every run tries again


@dataclass(frozen=True)
class Outcome:
    """What one feed made of a delivery. The ledger keeps the verdict under `key`."""

    key: str
    verdict: Verdict
    applied: bool


def accept(delivery: Delivery) -> str:
    return f"`sov deliveries accept {delivery.id}`"


def reject(delivery: Delivery) -> str:
    return f"`sov deliveries reject {delivery.id}`"


def with_way_out(error: UserError, delivery: Delivery) -> UserError:
    return UserError(error.place, error.cause, f"{error.remedy}. To go on without it, {reject(delivery)}")


def is_held(delivery: Delivery, outcome: Outcome) -> bool:
    return not outcome.applied and delivery.decision != "rejected"


def held_error(delivery: Delivery, verdict: Verdict, *, present: bool) -> UserError:
    """Why a delivery is held, and the ways out. `present` says that the feed's file still holds it."""
    label = delivery.source if present else delivery.label
    if not verdict.acceptable:
        cause = str(verdict.fault)
        if found := re.match(r"((?:sheet|member|row|line|column|byte) [^:]*): (.*)", cause, re.DOTALL):
            label, cause = f"{label}, {found[1]}", found[2]  # the reader's place in the file
        if delivery.was_applied and verdict.reader != DAMAGED:
            cause = f"an earlier release applied it, but this one refuses it: {cause}"
        return with_way_out(UserError(label, cause, str(verdict.remedy)), delivery)
    cure = verdict.remedy or ("Put a sound file in its place" if present and delivery.path else "Look at its copy")
    remedy = f"{cure}. If it is right, {accept(delivery)}; to go on without it, {reject(delivery)}"
    return UserError(label, f"the delivery is held, because {verdict.fault}", remedy)


def findings(archive: Archive, outcomes: Mapping[Delivery, Outcome], in_use: Sequence[Delivery]) -> list[Note]:
    """The warnings about a feed's deliveries. Each stands until its cause is gone or the user has decided."""
    notes = []
    for delivery in dict.fromkeys([*in_use, *_repeated(outcomes)]):
        verdict = outcomes[delivery].verdict
        # Holdings that are wrong stay so, whereas the oldest quotes have long been lived with.
        settled = delivery.decision or (delivery.inherited and not (delivery.kind == "holdings" and verdict.fault))
        if (doubt := verdict.fault or verdict.doubt) and not settled:
            remedy = f"If it is right, {accept(delivery)}; if not, {reject(delivery)}"
            remedy = f"{verdict.remedy}. {remedy}" if verdict.remedy else remedy
            notes.append(Note(verdict.topic, delivery.source, f"{delivery.label} was applied, but {doubt}. {remedy}"))
    departed = {d.id: d for d in in_use if not archive.has_file(d) and not d.decision}
    for delivery, outcome in reversed(list(outcomes.items())):
        for name in outcome.verdict.overridden_by if outcome.applied else ():
            if stray := departed.pop(name, None):
                message = (
                    f"{stray.label} has left the folder, but by its name it still overrides {delivery.source}, which"
                    f" came later. To drop it, {reject(stray)}; to keep it, {accept(stray)}"
                )
                notes.append(Note("suspect", stray.source, message))
        once_applied = delivery.was_applied or outcome.verdict.reader == DAMAGED
        if is_held(delivery, outcome) and once_applied and not delivery.expired:
            error = held_error(delivery, outcome.verdict, present=False)
            notes.append(Note("suspect", delivery.source, str(error).removesuffix(".")))
    return notes


def _repeated(outcomes: Mapping[Delivery, Outcome]) -> Iterator[Delivery]:
    """The deliveries since which no value has changed. Their values stand, even if later files now give them."""
    for delivery, outcome in reversed(list(outcomes.items())):
        if not outcome.applied:
            continue
        if delivery.expired or outcome.verdict.withdrawn:
            return
        yield delivery
        if outcome.verdict.restated:
            return


def record(delivery: Delivery, outcomes: Sequence[Outcome]) -> None:
    """Enter in the ledger what the feeds that read a delivery made of it."""
    if delivery.expired:
        return
    if not outcomes:
        delivery.status, delivery.reason = "superseded", "no feed of the settings has its path"
        return
    delivery.verdicts = {outcome.key: outcome.verdict for outcome in outcomes}
    held = [outcome.verdict.fault for outcome in outcomes if not outcome.applied]
    remarks = [*held, *(outcome.verdict.fault or outcome.verdict.doubt for outcome in outcomes)]
    delivery.reason = next(filter(None, remarks), None)
    if delivery.decision == "rejected":
        delivery.status = "rejected"
    elif held:
        delivery.status = "held"
    else:
        delivery.status = "applied" if delivery.replaced_by is None else "superseded"
