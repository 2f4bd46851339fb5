"""`sov risk`: a file of bonds against the published parameters."""

import re
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl

from sov_pipeline.api.risk import Risk, assess_risk
from sov_pipeline.commands.output import SIMULATED, figure, percent, print_json, print_rows, print_table, say
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.measures import measure_note
from sov_pipeline.feeds.deliveries.archive import read_file
from sov_pipeline.feeds.reading import read as read_feed
from sov_pipeline.settings import Feed
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published


def print_risk(folder: Folder, feed: Feed, day: date | None, shock_options: list[str], form: str) -> None:
    shocks = _parse_shocks(shock_options)
    reading = read_feed(feed.path, read_file(Path(feed.path)), feed)
    with open_published(folder) as warehouse:
        risk = assess_risk(warehouse, reading.quotes, feed.path, day, shocks)
    for note in [SIMULATED] * risk.simulated + [note.message for note in reading.notes] + risk.notes:
        say(note)
    _print(risk, shocks, form)


def _parse_shocks(options: list[str]) -> dict[str, float]:
    """Changes of spread, as fractions."""
    shocks = {}
    for option in (part for given in options for part in given.split(",")):
        found = re.fullmatch(r"\s*(.+?)\s*=\s*([-+]?\d{1,6}(?:\.\d+)?)\s*bps?\s*", option.replace("−", "-"), re.I)
        if not found:
            raise UserError(
                "--shock", f"'{option}' is not a shock", "Write a country and a change in basis points, as in IT=+200bp"
            )
        if (country := country_code(found[1])) is None or country in shocks:
            raise UserError(
                "--shock", f"'{found[1]}' is no known country, or is shocked twice", "Give each ISO 3166 code once"
            )
        shocks[country] = float(found[2]) / 10_000
    return shocks


def _print(risk: Risk, shocks: dict[str, float], form: str) -> None:
    day, simulated, spreads = risk.date, risk.simulated, risk.spreads
    by_bond, by_country, total = risk.bonds, risk.countries, risk.total
    whole = total.row(0, named=True)
    if form == "json":
        head = {
            "date": day,
            "simulated": simulated,
            "measure": spreads.source,
            "sovereign_risk": whole["risk_contribution"],
        }
        if shocks:
            head |= {
                "loss": whole["loss"],
                "loss_amount": whole["loss_amount"],
                "shocked_sovereign_risk": whole["shocked_risk_contribution"],
            }
        print_json(head | {"bonds": by_bond.to_dicts(), "countries": by_country.to_dicts()})
    elif form == "csv":
        levels = {"bond": by_bond, "country": by_country, "total": total}
        rows = pl.concat(
            [
                part.select(pl.lit(day).alias("date"), pl.lit(level).alias("level"), pl.all())
                for level, part in levels.items()
            ],
            how="diagonal",
        ).with_columns(measure=pl.lit(spreads.source))
        print_rows(rows.columns, rows.rows(), form)
    else:
        print(f"Sovereign risk on {day}: {percent(whole['risk_contribution'], 4)} a year")
        print(measure_note(spreads.source, spreads.reference))
        if shocks:
            moves = ", ".join(f"{country} {10_000 * change:+g} bp" for country, change in shocks.items())
            amount = "" if whole["loss_amount"] is None else f" ({figure(whole['loss_amount'], 2)})"
            print(
                f"After {moves}: a loss of {percent(whole['loss'], 2)}{amount}, and a risk of"
                f" {percent(whole['shocked_risk_contribution'], 4)}"
            )
        _table("By bond", by_bond)
        _table("By country", pl.concat([by_country, total.with_columns(country=pl.lit("total"))], how="diagonal"))


def _table(title: str, rows: pl.DataFrame) -> None:
    def shown(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return (
            figure(value, 0)
            if name.endswith("_bp")
            else figure(value, 2)
            if name in ("notional", "duration")
            else percent(value, 2)
        )

    headers = {
        "bond": "bond",
        "country": "country",
        "notional": "notional",
        "weight": "weight",
        "duration": "duration",
        "spread_bp": "spread, bp",
        "bond_volatility": "volatility",
        "risk_contribution": "contribution",
        "risk_share": "share",
        "loss": "loss",
        "shocked_risk_contribution": "new contribution",
        "shocked_risk_share": "new share",
    }
    names = [name for name in headers if name in rows.columns and rows[name].null_count() < len(rows)]
    print_table(
        [headers[name] for name in names],
        ([shown(name, row[name]) for name in names] for row in rows.iter_rows(named=True)),
        title,
    )
