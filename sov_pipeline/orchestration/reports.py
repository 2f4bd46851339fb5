"""The report as an asset, and the tables' previews as metadata."""

from typing import Any

import dagster as dg

from sov_pipeline.report.page import write_report
from sov_pipeline.store.folder import Folder

REPORT = dg.AssetKey(["report", "html"])


def refresh_report(folder: Folder) -> dict[str, Any]:
    """Write the published warehouse's report into its folder. Returns the asset's metadata."""
    write_report(folder, folder.report)
    return {"path": dg.MetadataValue.path(folder.report), "megabytes": round(folder.report.stat().st_size / 1e6, 1)}
