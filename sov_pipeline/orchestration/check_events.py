"""A table's checks as Dagster's events.

Dagster makes two events of a result: its evaluation, which the UI shows, and an output, for which later steps wait.
The output costs the more, so a job with no other step is given the evaluations alone.
"""

from collections.abc import Iterable
from logging import LogRecord

import dagster as dg
from dagster._record import replace

from sov_pipeline.orchestration.job import asset_key
from sov_pipeline.orchestration.work.news import Check


class CheckEvents:
    def __init__(self, context: dg.AssetExecutionContext) -> None:
        self._context, self._is_only_step = context, len(context.job_def.nodes) == 1
        self._selected = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}
        if self._is_only_step:
            context.log.addFilter(_is_not_about_missing_outputs)

    def of(self, table: str, checks: Iterable[Check]) -> list[dg.AssetCheckResult] | list[dg.AssetCheckEvaluation]:
        """Ask once Dagster has the table's materialisation, if there is one: they are linked to its latest."""
        key = asset_key(table)
        results = [_result(key, check) for check in checks if (key, check.name) in self._selected]
        if not (results and self._is_only_step):
            return results
        linked = results[0].to_asset_check_evaluation(self._context.get_step_execution_context())
        return [_evaluation(result, like=linked) for result in results]


def _result(key: dg.AssetKey, check: Check) -> dg.AssetCheckResult:
    metadata: dict[str, int | dg.MetadataValue[str]] = {"count": check.faults}
    if check.faults:
        metadata["examples"] = dg.MetadataValue.text(check.examples)
    severity = dg.AssetCheckSeverity.ERROR if check.blocking else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        asset_key=key, check_name=check.name, passed=not check.faults, severity=severity, metadata=metadata
    )


def _evaluation(result: dg.AssetCheckResult, like: dg.AssetCheckEvaluation) -> dg.AssetCheckEvaluation:
    return replace(
        like,
        check_name=result.check_name,
        passed=result.passed,
        metadata=result.metadata,
        severity=result.severity,
        blocking=result.severity is dg.AssetCheckSeverity.ERROR,
    )


def _is_not_about_missing_outputs(record: LogRecord) -> bool:
    """Dagster's list of them would read as if the checks hadn't run."""
    return "did not yield or return expected outputs" not in str(record.msg)
