"""Which of a portfolio's limits are broken or near."""

from sov_pipeline.common.measures import MONEY_MEASURES
from sov_pipeline.report.formats import counted, number, percent
from sov_pipeline.report.names import capital, joined, limited
from sov_pipeline.report.scope import Scope, tidy_sql
from sov_pipeline.report.summary.cards import Card, Line, sentence
from sov_pipeline.settings.market_risk import Limit

TABLE = "market_risk.limits"
_MOST = 5
_GRAVE = ("Broken", "Not checked")
STATES = {"breached": "Broken", "unchecked": "Not checked", "near": "Near", "kept": "Within"}


def status_sql(scope: Scope) -> str:
    earlier = "CASE WHEN breached THEN 'breached' WHEN value > 0.9 * maximum THEN 'near' ELSE 'kept' END"
    return scope.column(TABLE, "status", earlier)


def limits_sql(scope: Scope) -> str:
    """The day's rows. `since` is the first day of the present run of breaches."""
    return tidy_sql(f"""
        SELECT name, value, {status_sql(scope)} AS status, {scope.column(TABLE, "reason")} AS reason, (
                SELECT min(date) FROM {TABLE} run
                WHERE run.name = today.name AND run.breached AND run.date > coalesce((
                    SELECT max(date) FROM {TABLE} kept
                    WHERE kept.name = today.name AND NOT kept.breached AND kept.date < today.date
                ), DATE '{scope.first}' - 1)
            ) AS since
        FROM {TABLE} today WHERE date = {scope.until}""")


def limits(scope: Scope, portfolio: str | None) -> Card | None:
    """The portfolio's limits, or with None everyone's. One that has no row on the day wasn't checked."""
    if not scope.limits:
        return None
    found = {row["name"]: row for row in scope.rows(limits_sql(scope))} if scope.has(TABLE) else {}
    states = {limit.name: STATES[found.get(limit.name, {}).get("status", "unchecked")] for limit in scope.limits}
    own = [limit for limit in scope.limits if portfolio in (None, limit.portfolio)]
    has_minimum = any(limit.min is not None for limit in own)
    title = "Are the limits kept?" if portfolio is None else f"Are the limits of “{scope.title(portfolio)}” kept?"
    card = Card("limits", title, header=["Limit", "Now", "Allowed" if has_minimum else "At most", "State"])
    text = sentence("<strong>{}</strong>", verdict([states[limit.name] for limit in own])) if own else "It has none."
    card.sentences.append(text)
    if troubled := [limit for limit in scope.limits if limit not in own and states[limit.name] in _GRAVE]:
        owners = joined((f"“{scope.title(limit.portfolio)}”" for limit in troubled), 2)
        card.notes.append(
            f"Among other portfolios' limits, {_counts([states[x.name] for x in troubled])}: on {owners}."
        )
    ordered = sorted(own, key=lambda limit: list(STATES.values()).index(states[limit.name]))
    for limit in ordered[:_MOST]:
        row, state = found.get(limit.name, {}), states[limit.name]
        what = limited(limit.measure, limit.country, limit.days)
        what += f", in {scope.title(limit.portfolio)}" * (portfolio is None)
        amounts = _amounts(limit, row.get("value"), in_words=has_minimum)
        cells = [what, *amounts, f"Broken since {row['since']}" if state == "Broken" else state]
        card.lines.append(Line(cells, "broken" if state == "Broken" else "" if state == "Within" else "near"))
    if len(ordered) > _MOST:
        card.hint = f"“Market risk” has {counted(len(ordered) - _MOST, 'more limit')}. "
    if scope.only is None and any(states[x.name] == "Broken" and x.measure == "risk_share" for x in ordered):
        card.hint += "`sov trades --measure market --budgets …` gives the trades to other shares of risk."
    reasons = {limit.name: found.get(limit.name, {}).get("reason") for limit in own}
    if cautions := [f"for “{name}”, {reason}" for name, reason in reasons.items() if reason]:
        card.notes.insert(0, f"{capital(joined(cautions, 2))}.")
    return card


def _counts(states: list[str]) -> str:
    """As in "1 is broken and 2 are near"; nothing if all are kept."""
    words = {"Broken": "broken", "Not checked": "not checked", "Near": "near"}
    return joined(
        f"{n} {'is' if n == 1 else 'are'} {word}" for state, word in words.items() if (n := states.count(state))
    )


def verdict(states: list[str]) -> str:
    return f"Of {counted(len(states), 'limit')}, {counts}." if (counts := _counts(states)) else "Every limit is kept."


def _amounts(limit: Limit, value: float | None, *, in_words: bool) -> list[str]:
    """The value and what is allowed, with enough digits that a narrow breach doesn't read as equal."""

    def shown(figure: float | None, decimals: int) -> str:
        if limit.measure in MONEY_MEASURES:
            return number(figure, decimals - 2)
        return number(figure, decimals, " years") if limit.measure == "duration" else percent(figure, decimals)

    decimals = next((n for n in range(2, 7) if shown(value, n) not in (shown(limit.min, n), shown(limit.max, n))), 2)
    least, most = shown(limit.min, decimals), shown(limit.max, decimals)
    if limit.min is None:
        return [shown(value, decimals), f"up to {most}" if in_words else most]
    return [
        shown(value, decimals),
        f"from {least}" if limit.max is None else f"{least.removesuffix(' years')} to {most}",
    ]
