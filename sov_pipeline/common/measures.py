"""The two measures of credit risk, in the words that every table, summary and chart uses."""

LEVELS_DIFFER = (
    "Levels of risk from yield spreads don't compare with those from CDS: the reference country's risk is left out, "
    "and monthly means are smoother than daily quotes."
)


def spread_name(source: str, reference: str | None) -> str:
    return "CDS spreads" if source == "cds" else f"yield spreads over {reference}"


def measure_note(source: str, reference: str | None) -> str:
    note = f"Credit risk is measured from {spread_name(source, reference)}."
    return note if source == "cds" else f"{note} {LEVELS_DIFFER}"
