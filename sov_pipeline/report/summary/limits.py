"""Which limits are broken or near, in any portfolio."""

from sov_pipeline.report.formats import counted, number, percent
from sov_pipeline.report.names import joined, limited
from sov_pipeline.report.scope import Scope, tidy_sql
from sov_pipeline.report.summary.cards import Card, Line, sentence
from sov_pipeline.report.summary.facts import Row

TABLE = "market_risk.limits"
NEAR = 0.9  # of the maximum
_MOST = 5
_STATES = ("Broken", "Not checked", "Near", "Within")


def limits_sql(scope: Scope) -> str:
    """The day's rows. `since` is the first day of the present run of breaches."""
    return tidy_sql(f"""
        SELECT name, value, maximum, breached, (
                SELECT min(date) FROM {TABLE} run WHERE run.name = today.name AND run.date > coalesce((
                    SELECT max(date) FROM {TABLE} kept
                    WHERE kept.name = today.name AND NOT kept.breached AND kept.date < today.date
                ), DATE '{scope.first}' - 1)
            ) AS since, (
                SELECT min(message) FROM meta.findings
                WHERE table_name = '{TABLE}' AND topic = 'low_coverage' AND subject = name AND date = today.date
            ) AS caution
        FROM {TABLE} today WHERE date = {scope.until}""")


def limits(scope: Scope) -> Card | None:
    """Every limit of the settings is accounted for: one that has no row on the day wasn't checked."""
    if not scope.settings.limits:
        return None
    found = {row["name"]: row for row in scope.rows(limits_sql(scope))} if scope.has(TABLE) else {}
    states = {limit.name: _state(found.get(limit.name)) for limit in scope.settings.limits}
    card = Card("limits", "Are the limits kept?", header=["Limit", "Now", "At most", "State"])
    card.sentences.append(sentence("<strong>{}</strong>", verdict(list(states.values()))))
    several = len({*scope.own, *(limit.portfolio for limit in scope.settings.limits)}) > 1
    ordered = sorted(scope.settings.limits, key=lambda limit: _STATES.index(states[limit.name]))
    for limit in ordered[:_MOST]:
        row, state = found.get(limit.name, {}), states[limit.name]
        what = limited(limit.measure, limit.country) + f", in {scope.title(limit.portfolio)}" * several
        amounts = _amounts(limit.measure, row.get("value"), limit.max)
        cells = [what, *amounts, f"Broken since {row['since']}" if state == "Broken" else state]
        card.lines.append(Line(cells, "broken" if state == "Broken" else "" if state == "Within" else "near"))
    if len(ordered) > _MOST:
        card.hint = f"“Market risk” has {counted(len(ordered) - _MOST, 'more limit')}. "
    if any(states[limit.name] == "Broken" and limit.measure == "risk_share" for limit in ordered):
        card.hint += "`sov trades --measure market --budgets …` gives the trades to other shares of risk."
    if cautions := [f"“{name}” was {row['caution']}" for name, row in found.items() if row["caution"]]:
        card.notes.append(f"{joined(cautions, 2)}.")
    return card


def _state(row: Row | None) -> str:
    if row is None:
        return "Not checked"
    return "Broken" if row["breached"] else "Near" if row["value"] > NEAR * row["maximum"] else "Within"


def verdict(states: list[str]) -> str:
    words = {"Broken": "broken", "Not checked": "not checked", "Near": f"within {1 - NEAR:.0%} of the maximum"}
    parts = [f"{n} {'is' if n == 1 else 'are'} {word}" for state, word in words.items() if (n := states.count(state))]
    if not parts:
        return "Every limit is kept."
    return f"Of {counted(len(states), 'limit')}, {joined(parts)}."


def _amounts(measure: str, value: float | None, maximum: float) -> list[str]:
    """With enough digits that a narrow breach doesn't read as equal."""

    def shown(decimals: int) -> list[str]:
        return [
            number(x, decimals, " years") if measure == "duration" else percent(x, decimals) for x in (value, maximum)
        ]

    return next((texts for decimals in range(2, 7) if len(set(texts := shown(decimals))) == 2), shown(2))
