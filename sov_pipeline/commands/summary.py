"""The headline results, printed after a run. Each is for the latest day that has it."""

from collections import defaultdict
from typing import Any

from sov_pipeline.commands.output import SIMULATED, figure, percent, print_table, say
from sov_pipeline.commands.restated import print_restated
from sov_pipeline.common.measures import measure_note
from sov_pipeline.engine.health import health_of
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader, open_published

_WIDEST = 6  # portfolios side by side


def print_summary(folder: Folder) -> None:
    with open_published(folder) as warehouse:
        about = warehouse.about()
        if about["simulated"]:
            print(SIMULATED)
        if rows := _latest(warehouse, "risk.contributions", "portfolio", "risk_share"):
            totals = warehouse.rows("FROM risk.portfolios WHERE date = ?", [rows[0]["date"]])
            foot = {
                "sovereign risk": {row["portfolio"]: percent(row["sovereign_risk"], 2) for row in totals},
                "coverage": {row["portfolio"]: percent(row["coverage"], 0) for row in totals},
            }
            _by_country("Risk contributions, as shares of each portfolio's risk", rows, foot)
            print(measure_note(about["spread_source"], about["spread_reference"]))
        if rows := _latest(warehouse, "indices.weights", "scheme", "weight"):
            levels = warehouse.rows("FROM indices.levels WHERE date = ?", [rows[0]["date"]])
            _by_country("Index weights", rows, {"level": {row["scheme"]: figure(row["level"], 2) for row in levels}})
        _tranches(warehouse)
        print_restated(warehouse)
        for finding in warehouse.rows("FROM meta.findings WHERE topic = 'service' ORDER BY subject"):
            say(f"Warning: {finding['subject']}: {finding['message']}")
        if folder.lag:
            say(f"Warning: {folder.lag}")
        warnings = warehouse.value("SELECT count(*) FROM meta.findings WHERE severity = 'warning'")
        print(f"\nPublished {folder.published}, with history from {about['history_start']} to {about['history_end']}.")
        print(
            f"Warnings: {len(health_of(warehouse).causes)} open (see `sov status`), {warnings:,} in all (see"
            " meta.findings)."
        )


def _latest(warehouse: Reader, table: str, column: str, value: str) -> list[dict[str, Any]]:
    if not warehouse.has(table):
        return []
    return warehouse.rows(f"""SELECT date, country, {column} AS name, {value} AS value FROM {table}
        WHERE date = (SELECT max(date) FROM {table}) ORDER BY name, country""")


def _by_country(title: str, rows: list[dict[str, Any]], foot: dict[str, dict[str, str]]) -> None:
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for row in rows:
        cells[row["country"]][row["name"]] = percent(row["value"])
    names = list(dict.fromkeys(row["name"] for row in rows))
    for first in range(0, len(names), _WIDEST):
        shown = names[first : first + _WIDEST]
        lines = [
            [label, *(line.get(name, "-") for name in shown)] for label, line in (*sorted(cells.items()), *foot.items())
        ]
        print_table(["country", *shown], lines, f"{title}, {rows[0]['date']}")


def _tranches(warehouse: Reader) -> None:
    if not warehouse.has("sbbs.tranche_yields"):
        return
    rows = warehouse.rows("""SELECT * FROM sbbs.tranche_yields WHERE date = (SELECT max(date) FROM sbbs.tranche_yields)
        ORDER BY length(structure), structure, tranche <> 'senior', tranche = 'junior', tranche""")
    cells: dict[tuple[str, str], dict[float, str]] = defaultdict(dict)
    for row in rows:
        cells[row["structure"], row["tranche"]][row["tenor_years"]] = figure(row["yield_pct"], 2, "%")
    if tenors := sorted({row["tenor_years"] for row in rows}):
        lines = [[*key, *(line.get(tenor, "-") for tenor in tenors)] for key, line in cells.items()]
        print_table(
            ["structure", "tranche", *(f"{tenor:g} years" for tenor in tenors)],
            lines,
            f"Tranche yields, {rows[0]['date']}",
        )
