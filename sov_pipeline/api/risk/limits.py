"""A portfolio's limits on a file of holdings, judged as in `market_risk.limits`; and what trades do to them."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

import numpy as np
import polars as pl

from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.market_risk.limits import LIMITS, Evidence, judged
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.engine.panels import stacked
from sov_pipeline.settings.market_risk import RELATIVE_MEASURES, Limit
from sov_pipeline.valuation.overdue import OVERDUE_COLUMNS, overdue_since

Verdict = Literal["pass", "stop", "unknown"]
EFFECTS = {
    "breaks": "the trades would break it",
    "worsens": "the trades would worsen its breach",
    "obscures": "the trades would make it impossible to check",
    "unknown": "what the trades would do to it can't be checked",
}
_ROUNDING = 1e-9


def limits_of(inputs: RiskInputs) -> list[Limit]:
    """Those of the options' portfolio, if they name one. Options that would change what a limit means are refused."""
    settings, name = inputs.settings, inputs.options.get("portfolio")
    if name is None:
        return []
    if not (own := [limit for limit in settings.limits if limit.portfolio == name]):
        known = {limit.portfolio for limit in settings.limits}
        remedy = suggest(name, known) if known else "Add `[[limits]]` to the settings, and `sov run`"
        raise UserError("--portfolio", f"the warehouse has no limit for '{name}'", remedy)
    if settings.market_risk.currency != (usual := inputs.published_currency):
        raise UserError("--currency", f"the limits of {name} are on its risk in {usual}", "Leave it out")
    given, benchmark = inputs.options.get("benchmark"), settings.market_risk.benchmarks.get(name)
    is_another = given is not None and not (isinstance(given, str) and given == benchmark)
    if is_another and any(limit.measure in RELATIVE_MEASURES for limit in own):
        raise UserError("--benchmark", f"the limits of {name} are against {benchmark}", "Leave it out")
    return own


def judged_on(inputs: RiskInputs, tables: Mapping[str, pl.DataFrame], dated: date) -> pl.DataFrame:
    """The day's rows of `market_risk.limits`, if the `tables` had these rows, from holdings of this date."""
    feed = inputs.read(raw.holdings, None, *OVERDUE_COLUMNS, portfolio=inputs.name)
    overdue = overdue_since(feed, inputs.days, inputs.settings)
    overdue[overdue < np.datetime64(dated)] = np.datetime64("NaT")  # these holdings are the ones that were awaited
    evidence = Evidence(
        inputs.settings,
        inputs.days,
        tables.keys(),
        lambda source, portfolio: tables[source.name].filter(portfolio=portfolio),
        lambda _: overdue,
    )
    return stacked(LIMITS, (judged(limit, evidence) for limit in limits_of(inputs))).sort("name")


def with_effects(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """The limits after some trades, with a key of `EFFECTS` as the `effect` of each that they don't pass."""
    effects = map(_effect, before.to_dicts(), after.to_dicts())
    return after.with_columns(effect=pl.Series(effects, dtype=pl.String))


def verdict_on(limits: pl.DataFrame) -> Verdict:
    effects = set(limits["effect"].drop_nulls())
    return "pass" if not effects else "unknown" if effects == {"unknown"} else "stop"


def _effect(before: Mapping[str, Any], after: Mapping[str, Any]) -> str | None:
    if after["breached"]:
        if not before["breached"] or _is_too_high(before) != _is_too_high(after):
            return "breaks"
        rise = after["value"] - before["value"]
        if (rise if _is_too_high(after) else -rise) > _ROUNDING * abs(before["value"]):
            return "worsens"
    if after["reason"]:
        return "unknown" if before["reason"] else "obscures"
    return None


def _is_too_high(breach: Mapping[str, Any]) -> bool:
    return breach["maximum"] is not None and bool(breach["value"] > breach["maximum"])
