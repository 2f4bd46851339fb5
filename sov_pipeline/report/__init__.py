"""The HTML report, read from the published warehouse, and the previews for Dagster's UI."""
