"""Telling the user which published figures the last run changed."""

from sov_pipeline.commands.output import printable
from sov_pipeline.report.restated import last_restated, restated_lines
from sov_pipeline.store.published import Reader


def print_restated(warehouse: Reader) -> None:
    for line in restated_lines(last_restated(warehouse)):
        print(printable(line))
