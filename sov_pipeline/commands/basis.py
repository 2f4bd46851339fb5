"""What a portfolio's market risk rests on, in the words of `sov risk` and of a run's summary."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from sov_pipeline.common.errors import listing
from sov_pipeline.common.numbers import percent

_MOST_NAMED = 3


def basis_lines(
    holdings_date: date | None, stand_in_share: float, unmeasured: Sequence[Mapping[str, Any]]
) -> dict[str, str]:
    """By label. `unmeasured` are rows of `market_risk.positions`, largest first."""
    lines = {
        "Holdings of": str(holdings_date or "no date"),
        "On stand-ins": f"{percent(stand_in_share)} of the exposure",
    }
    if unmeasured:
        named = (f"{row['name'] or row['bond']} ({percent(row['weight'], 2)})" for row in unmeasured)
        lines["Not measured"] = listing(named, _MOST_NAMED)
    return lines
