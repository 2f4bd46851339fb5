"""`sov sql`."""

from sov_pipeline.commands.output import SIMULATED, print_rows, say
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published


def print_query(folder: Folder, query: str, form: str) -> None:
    with open_published(folder) as warehouse:
        simulated = warehouse.about()["simulated"]
        names, rows = warehouse.user_query(query)
    if simulated:
        say(SIMULATED)
    print_rows(names, rows, form)
