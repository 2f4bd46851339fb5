"""`sov sql`."""

from sov_pipeline.commands.output import SIMULATED, print_rows, say
from sov_pipeline.common.measures import measure_note
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published


def print_query(folder: Folder, query: str, form: str) -> None:
    with open_published(folder) as warehouse:
        about = warehouse.about()
        names, rows = warehouse.user_query(query)
    if about["simulated"]:
        say(SIMULATED)
    if about["spread_source"] != "cds":
        say(measure_note(about["spread_source"], about["spread_reference"]))
    print_rows(names, rows, form)
