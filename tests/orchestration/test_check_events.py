"""The checks of a job of one step, against Dagster's own way of recording them in a job with a follower."""

import dagster as dg
import pytest
from dagster._record import as_dict

from sov_pipeline.orchestration.graph import build_defs
from sov_pipeline.orchestration.tags import range_tags
from sov_pipeline.settings import load_settings
from tests.support import Project, day

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
SPREADS = dg.AssetKey(["market", "cds_spreads"])


@dg.asset(deps=[SPREADS])
def follower():
    pass


def recorded(project, assets, *, one_partition):
    """The run's evaluations, the number of its outputs, and its log. Each must be linked to this run's table."""
    project.change("cds", "IT", "2011-06-01", "2011-06-30")  # so that a warning is open
    settings = load_settings(project.config)
    job = dg.define_asset_job("some", dg.AssetSelection.assets(*assets).upstream())
    defs = dg.Definitions.merge(build_defs(settings, project.folder), dg.Definitions([follower], jobs=[job]))
    tags = range_tags(settings, day("2011-05-02"), day("2011-06-30"))
    when = {"partition_key": "2011-06-01"} if one_partition else {"tags": tags}
    with dg.DagsterInstance.ephemeral() as instance:
        result = defs.resolve_job_def("some").execute_in_process(QUIET, instance, **when)
        evaluations = result.get_asset_check_evaluations()
        for each in evaluations:
            (latest,) = instance.fetch_materializations(each.asset_key, limit=1).records
            assert each.target_materialization_data.storage_id == latest.storage_id
        log = [entry.message for entry in instance.all_logs(result.run_id)]
    assert assets[-1] in [event.asset_key for event in result.get_asset_materialization_events()]
    plain = [{**as_dict(each), "target_materialization_data": None} for each in evaluations]
    return plain, sum(event.is_successful_output for event in result.all_events), "\n".join(log)


@pytest.mark.parametrize("one_partition", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_checks_are_recorded_alike_with_and_without_a_step_that_waits_for_them(tmp_path, one_partition):
    alone, few, log = recorded(Project(tmp_path / "alone"), [SPREADS], one_partition=one_partition)
    awaited, many, _ = recorded(Project(tmp_path / "awaited"), [SPREADS, follower.key], one_partition=one_partition)
    assert alone == awaited
    assert {(each["passed"], each["blocking"]) for each in alone} == {(True, True), (True, False), (False, False)}
    assert many - few == len(alone) + 1
    assert "did not yield" not in log
