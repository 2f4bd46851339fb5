"""Naming the deliveries that may be behind a table's failure, so that the user can reject one."""

from collections.abc import Collection
from datetime import date

import polars as pl

from sov_pipeline.common.errors import listing

_MOST_NAMED = 5


def name_suspects(deliveries: pl.DataFrame, published: Collection[str | None], day: date | None) -> str:
    """A sentence on the likeliest of the deliveries that a table rests on; empty if there is none.

    Args:
        deliveries: Their rows of `meta.deliveries`.
        published: The checksums of those that have been published, and so have passed every check before.
        day: The first day on which the table fails, if that is known.
    """
    deliveries = deliveries.drop_nulls("id").sort("first_date", descending=True)
    new = ~pl.col("sha256").is_in([digest for digest in published if digest])
    begun = (pl.col("first_date") <= (day or date.max)).fill_null(True)
    covers = begun & (pl.col("last_date") >= (day or date.max)).fill_null(True)
    for likely in (new & covers, new & begun, covers):
        if names := deliveries.filter(likely).select("source", "id").unique(maintain_order=True).rows():
            files = listing((f"{source} (delivery {name})" for source, name in names), _MOST_NAMED)
            which = names[0][1] if len(names) == 1 else "ID"
            return f". The cause may be in {files}; `sov deliveries reject {which}` takes a delivery out"
    return ""
