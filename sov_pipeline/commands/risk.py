"""`sov risk`: a file of bonds against the published parameters."""

import json
import re
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.calibrated.spread_risk import SpreadRisk, is_reference
from sov_pipeline.assets.inputs import market
from sov_pipeline.assets.risk.positions import Positions, issuer_risk, positions
from sov_pipeline.commands.output import SIMULATED, figure, percent, print_json, print_rows, print_table, say
from sov_pipeline.common.calendar import Days, as_date
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.measures import measure_note
from sov_pipeline.engine.recipe import Recipe
from sov_pipeline.feeds.deliveries.archive import read_file
from sov_pipeline.feeds.reading import read as read_feed
from sov_pipeline.models.bonds.returns import shock_loss
from sov_pipeline.models.numerics.arrays import Floats, ModelError
from sov_pipeline.models.portfolio.risk import risk_contributions
from sov_pipeline.settings import Feed, Settings
from sov_pipeline.settings.sections import Spreads
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import Reader, open_published
from sov_pipeline.store.rows import empty

_ADDITIVE = (
    "notional",
    "weight",
    "risk_contribution",
    "risk_share",
    "loss",
    "loss_amount",
    "shocked_risk_contribution",
    "shocked_risk_share",
)


def print_risk(folder: Folder, feed: Feed, day: date | None, shock_options: list[str], form: str) -> None:
    shocks = _parse_shocks(shock_options)
    reading = read_feed(feed.path, read_file(Path(feed.path)), feed)
    with open_published(folder) as warehouse:
        about = warehouse.about()
        settings = Settings.model_validate(json.loads(about["settings"]))
        day = _choose_day(warehouse, day and settings.steps.on_or_before(day))
        bonds, days = _holdings_on(reading.quotes, day, feed), np.array([day], dtype="datetime64[D]")

        def read(source: Recipe, since: Days | None) -> pl.DataFrame:
            first = None if since is None else as_date(since[0])
            rows = warehouse.read(source.table, first, day) if warehouse.has(source.name) else empty(source.table)
            return rows.with_columns(measure=pl.lit(about["spread_source"]))  # format 1 lacks the column

        countries = sorted(bonds["country"].unique())
        risk = issuer_risk(read, countries, days, countries, settings)
        reference = is_reference(settings, countries)
        risk.spread[:, reference] = risk.volatility[:, reference] = risk.beta[:, reference] = 0
        held = positions(bonds, read(market.bond_yields, days), days)
    _require_answerable(feed, day, bonds, held, countries, risk, shocks, settings.spreads.reference)
    by_bond = _by_bond(feed, bonds, held, countries, risk, shocks)
    notes = [note.message for note in reading.notes]
    notes += [
        f"{bond}: its issuer has no yield, so its duration is that at par"
        for bond in bonds["bond"].filter(held.at_par[0])
    ]
    notes += (
        ["The net notional isn't positive, so weights are shares of the gross notional"] if held.of_gross[0] else []
    )
    over = settings.spreads.reference
    notes += [f"{over} is the reference: its bonds count in the weights, but add no risk"] * int(reference.any())
    for note in [SIMULATED] * about["simulated"] + notes:
        say(note)
    _print(day, about["simulated"], settings.spreads, by_bond, shocks, form)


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


def _choose_day(warehouse: Reader, day: date | None) -> date:
    table = dynamics.spread_dynamics.name
    span = (
        warehouse.rows(
            f"""SELECT min(date) AS first, max(date) AS last FROM {table}
        WHERE date <= (SELECT current_through FROM meta.tables WHERE name = 'calibrated.spread_correlations')"""
        )[0]
        if warehouse.has(table)
        else {}
    )
    if not span.get("last"):
        raise UserError(
            table,
            "the warehouse has no measured risk",
            'Add a `cds` feed or `[spreads] source = "yields"`, with enough history, and `sov run`',
        )
    day = day or span["last"]
    if not span["first"] <= day <= span["last"]:
        raise UserError("--date", f"no risk is measured on {day}", f"Give a day from {span['first']} to {span['last']}")
    return day


def _holdings_on(holdings: pl.DataFrame, day: date, feed: Feed) -> pl.DataFrame:
    known = holdings.filter((pl.col("date") <= day).fill_null(True))
    if known.is_empty():
        raise UserError(
            feed.path, f"all its holdings are dated after {day}", "Give a later --date, or remove its date column"
        )
    return known.filter(pl.col("date").eq_missing(pl.col("date").max()))


def _require_answerable(
    feed: Feed,
    day: date,
    bonds: pl.DataFrame,
    held: Positions,
    countries: list[str],
    risk: SpreadRisk,
    shocks: dict[str, float],
    reference: str | None,
) -> None:
    """A total that left bonds out would look right and be wrong, so they are refused."""
    if held.matured.any():
        raise UserError(
            feed.path,
            f"{listing(bonds['bond'].filter(held.matured[0]))} matured by {day}",
            "Remove them, or give an earlier --date",
        )
    if not risk.measured.all():
        missing = listing(np.array(countries)[~risk.measured[0]])
        cause = f"the risk of {missing} can't be measured on {day}, for want of enough recent quotes"
        raise UserError(feed.path, cause, "Give another --date, add quotes to the feeds, or remove those bonds")
    for country, change in shocks.items():
        if country not in countries:
            raise UserError("--shock", f"{feed.path} holds no bond of {country}", f"Shock one of: {listing(countries)}")
        if country == reference:
            raise UserError("--shock", f"{country} is the reference, and has no spread", "Shock another country")
        if (spread := risk.spread[0, countries.index(country)]) + change <= 0 and not reference:
            raise UserError(
                "--shock",
                f"{country}'s spread is {10_000 * spread:.0f} bp, and can't fall to zero or below",
                "Give a smaller fall",
            )


def _by_bond(
    feed: Feed, bonds: pl.DataFrame, held: Positions, countries: list[str], risk: SpreadRisk, shocks: dict[str, float]
) -> pl.DataFrame:
    issuer = np.searchsorted(countries, bonds["country"].to_numpy().astype(str))
    weight, duration = held.weight[0], held.duration[0]

    def split(risk: SpreadRisk) -> dict[str, Floats]:
        try:
            by_country = risk_contributions(np.bincount(issuer, weight * duration), risk.covariance()[0])
        except ModelError:
            raise UserError(
                feed.path,
                "the positions cancel, or are all the reference country's, so there is no risk to split",
                "Check their signs and sizes",
            ) from None
        marginal = duration * by_country.marginal[issuer]
        return {
            "marginal_risk": marginal,
            "risk_contribution": weight * marginal,
            "risk_share": weight * marginal / by_country.volatility,
        }

    spread = risk.spread[0, issuer]
    columns = {
        "weight": weight,
        "duration": duration,
        "spread_bp": 10_000 * spread,
        "bond_volatility": duration * risk.volatility[0, issuer],
    }
    columns |= split(risk)
    if shocks:
        change = np.array([shocks.get(country, 0.0) for country in countries])
        moved = risk.spread + change
        shocked = replace(risk, spread=moved, volatility=risk.volatility * moved**risk.beta / risk.spread**risk.beta)
        loss = weight * shock_loss(duration, change[issuer])
        columns |= {"shock_bp": 10_000 * change[issuer], "loss": loss, "loss_amount": loss * held.capital[0]}
        columns |= {f"shocked_{name}": values for name, values in split(shocked).items() if name != "marginal_risk"}
    return bonds.select("bond", "country", "notional").hstack(pl.DataFrame(columns)).fill_nan(None)


def _print(
    day: date, simulated: bool, spreads: Spreads, by_bond: pl.DataFrame, shocks: dict[str, float], form: str
) -> None:
    sums = [
        pl.when(pl.col(name).is_not_null().all()).then(pl.col(name).sum())
        for name in _ADDITIVE
        if name in by_bond.columns
    ]
    duration = ((pl.col("weight") * pl.col("duration")).sum() / pl.col("weight").sum()).alias("duration")
    shared = [pl.col(name).first() for name in ("spread_bp", "shock_bp") if name in by_bond.columns]
    finite = pl.when(pl.col("duration").abs() < 1e6).then("duration")
    by_country = by_bond.group_by("country").agg(*sums, duration, *shared).sort("country").with_columns(finite)
    total = by_bond.select(*sums, duration).with_columns(finite)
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
