"""Our event log answers questions about assets as Dagster's own does, on the same file."""

import time

import dagster as dg
import pytest
from dagster._core.events import AssetMaterializationPlannedData, StepMaterializationData
from dagster._core.storage.event_log import SqliteEventLogStorage

from sov_pipeline.orchestration.event_log import QuickEventLogStorage

VERSION = "dagster/data_version"
KEYS = [dg.AssetKey(["raw", name]) for name in ("plain", "wiped", "wiped_and_built", "only_planned", "unknown")]


def event(kind, data, at):
    happening = dg.DagsterEvent(kind.value, "job", event_specific_data=data)
    return dg.EventLogEntry(None, 10, "", "run", at, dagster_event=happening)


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    folder = str(tmp_path_factory.mktemp("events"))
    ours = QuickEventLogStorage(folder)

    def build(key, partition, version):
        built = dg.AssetMaterialization(key, partition=partition, tags={VERSION: version, "dagster/code_version": "c"})
        ours.store_event(event(dg.DagsterEventType.ASSET_MATERIALIZATION, StepMaterializationData(built), time.time()))

    for key in KEYS[:3]:
        for version, partition in enumerate(["a", "b", "a", None]):
            build(key, partition, str(version))
    for key in KEYS[1:3]:
        ours.wipe_asset(key)
    build(KEYS[2], "b", "after")
    for key in (KEYS[1], KEYS[3]):
        planned = AssetMaterializationPlannedData(key)
        ours.store_event(event(dg.DagsterEventType.ASSET_MATERIALIZATION_PLANNED, planned, time.time()))
    yield ours, SqliteEventLogStorage(folder)
    ours.dispose()


@pytest.mark.parametrize("keys", [*([key] for key in KEYS), KEYS, None])
def test_records_are_the_stock_ones(logs, keys):
    ours, stock = (log.get_asset_records(keys) for log in logs)
    assert ours == stock


@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("limits", [(["a"],), (["a", "b", "c"],), ([],), (None,), (["a"], 3), (["a", "b"], None, 2)])
def test_each_partitions_latest_version_is_the_stock_one(logs, key, limits):
    kind = dg.DagsterEventType.ASSET_MATERIALIZATION
    ours, stock = (log.get_latest_tags_by_partition(key, kind, [VERSION], *limits) for log in logs)
    assert ours == stock


def test_a_wipe_hides_what_came_before_it(logs):
    kind = dg.DagsterEventType.ASSET_MATERIALIZATION
    assert [logs[0].get_latest_tags_by_partition(key, kind, [VERSION], ["a", "b"]) for key in KEYS[:3]] == [
        {"a": {VERSION: "2"}, "b": {VERSION: "1"}},
        {},
        {"b": {VERSION: "after"}},
    ]


@pytest.mark.parametrize("tag_keys", [[], ["a tag of the user's"], [VERSION, "a tag of the user's"]])
def test_tags_that_are_not_indexed_are_refused_as_the_stock_class_does(logs, tag_keys):
    for log in logs:
        with pytest.raises(Exception, match="limited set of tag keys"):
            log.get_latest_tags_by_partition(KEYS[0], dg.DagsterEventType.ASSET_MATERIALIZATION, tag_keys, ["a"])
