import dagster as dg
import pytest
from dagster._core.storage.event_log import SqliteEventLogStorage

from sov_pipeline.orchestration.event_rows import with_rows


@pytest.mark.filterwarnings("ignore::dagster.BetaWarning")
@pytest.mark.parametrize(
    ("metadata", "serialised"),
    [
        (lambda partition: {"rows": 3, "text": '"partition": "a"'}, 1),
        (lambda partition: {"rows": ord(partition)}, 3),
        (lambda partition: {"about": {"partition": "a"}}, 3),
    ],
    ids=["alike", "each its own", "a key of the same name"],
)
def test_a_row_is_copied_only_where_that_gives_what_serialising_does(tmp_path, metadata, serialised):
    @dg.asset(partitions_def=dg.StaticPartitionsDefinition(list("abc")), backfill_policy=dg.BackfillPolicy.single_run())
    def theirs(context) -> None:
        for partition in context.partition_keys:
            context.add_asset_metadata(metadata(partition), partition_key=partition)

    instance = dg.DagsterInstance.ephemeral()
    tags = {"dagster/asset_partition_range_start": "a", "dagster/asset_partition_range_end": "c"}
    run = dg.materialize([theirs], instance=instance, tags=tags)
    events = instance.all_logs(run.run_id, of_type=dg.DagsterEventType.ASSET_MATERIALIZATION)
    events = sorted(events, key=lambda event: event.dagster_event.partition)
    row_of, asked = SqliteEventLogStorage(str(tmp_path))._event_to_row, []
    found = list(with_rows(events, lambda event: asked.append(event) or row_of(event)))
    assert found == [(event, row_of(event)) for event in events]
    assert (len(events), len(asked)) == (3, serialised)
