import dagster as dg
import duckdb
import pytest
import sqlalchemy


@pytest.mark.slow
def test_old_runs_are_pruned_and_partitions_checks_and_other_projects_runs_stay(project, cli):
    @dg.job
    def theirs():
        dg.op(name="step")(lambda: None)()

    def history():
        with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
            with instance.event_log_storage.index_connection() as connection:
                query = "SELECT run_id, dagster_event_type, asset_key, partition FROM event_logs"
                events = connection.execute(sqlalchemy.text(query)).all()
            key = dg.AssetKey(["indices", "levels"])
            check = instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(key, "valid"))
            return instance.get_run_ids(), events, instance.get_materialized_partitions(key), check.evaluation.passed

    project.configure("end = 2011-09-30")
    for options in ([], ["--start", "2011-09-01"], ["--start", "2011-09-01"]):
        assert cli("run", *options).code == 0
    with dg.DagsterInstance.from_config(str(project.folder.dagster_home)) as instance:
        other = theirs.execute_in_process(instance=instance).run_id
    runs, _, partitions, _ = history()
    with duckdb.connect(project.folder.private) as private:
        private.execute("UPDATE meta.runs SET started_at = started_at - INTERVAL 91 DAY")
    assert cli("run", "--only", "market").code == 0

    runs_left, events_left, partitions_left, passed = history()
    assert (len(runs), set(runs) & set(runs_left)) == (4, {other})
    assert (partitions_left, len(partitions), passed) == (partitions, 9, True)
    old = [tuple(about) for run, *about in events_left if run in set(runs) - {other}]
    assert ({kind for kind, *_ in old}, len(set(old))) == ({"ASSET_MATERIALIZATION"}, len(old))
    assert {path.stem for path in project.folder.dagster_home.glob("history/runs/*.db")} == {"index", *runs_left}
