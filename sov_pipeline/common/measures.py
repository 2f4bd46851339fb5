"""The measures of credit risk, in the words that every table, summary and chart uses."""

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
