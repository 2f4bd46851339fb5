"""`python scheduled_run.py run --config FILE --warehouse DIR` does what one tick of the schedule sets off.

Like the process that Dagster's daemon launches, it imports Dagster, loads the definitions and executes the job. The
package is that of the working folder, so it runs on any release.
"""

import argparse
import os
import sys
from pathlib import Path

parser = argparse.ArgumentParser()
for argument in ("command", "--config", "--warehouse"):
    parser.add_argument(argument)
options = parser.parse_args()
os.environ |= {  # as `sov ui` sets them
    "SOV_CONFIG": options.config,
    "SOV_WAREHOUSE": options.warehouse,
    "DAGSTER_HOME": str(Path(options.warehouse, "dagster")),
    "DAGSTER_EVENT_BATCH_SIZE": "1000",
    "OPENBLAS_NUM_THREADS": "1",
}
sys.path.insert(0, str(Path.cwd()))


def main():
    import dagster as dg

    from sov_pipeline.definitions import defs

    schedule, repository = defs.resolve_schedule_def("weekdays"), defs.get_repository_def()
    with dg.DagsterInstance.get() as instance:
        (request,) = schedule.evaluate_tick(dg.build_schedule_context(instance, repository_def=repository)).run_requests
        defs.resolve_job_def(schedule.job_name).execute_in_process(instance=instance, tags=request.tags)
    os._exit(0)  # the run has finished, and nobody waits for its process to tidy up


main()
