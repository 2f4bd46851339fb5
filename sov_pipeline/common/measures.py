"""The measures of risk, in the words that every table, summary and chart uses."""

MONEY_MEASURES = ("dv01", "spread_dv01")  # those that a limit may be on, and that are amounts
LEAST_COVERAGE_CHANGE = 0.005  # from which two days' risks are of different lines, and don't compare
LEVELS_DIFFER = (
    "Levels of risk from yield spreads don't compare with those from CDS: the reference country's risk is left out."
)


def spread_name(source: str, reference: str | None) -> str:
    return {"cds": "CDS spreads", "bond_spreads": "dollar bonds' spreads"}.get(
        source, f"yield spreads over {reference}"
    )


def measure_note(source: str, reference: str | None) -> str:
    note = f"Credit risk is measured from {spread_name(source, reference)}."
    return f"{note} {LEVELS_DIFFER}" if source == "yields" else note
