"""What changed a portfolio's risk, in sentences that stay true when causes pull apart or countries come and go."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date

from markupsafe import Markup

from sov_pipeline.common.measures import LEAST_COVERAGE_CHANGE
from sov_pipeline.report.formats import number, percent
from sov_pipeline.report.names import country_name, joined
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.summary.cards import Card, Line, sentence
from sov_pipeline.report.summary.facts import Facts, Row
from sov_pipeline.report.windows import MARKET_DAYS

_MARKET = "Market moves"
_WILD = 3  # so many standard deviations make a day worth naming


def causes(scope: Scope) -> dict[str, str]:
    """The parts of a change in sovereign risk, by their columns. An older warehouse has the last two as one."""
    found = {"spreads": "Spread levels", "volatilities": "Spread volatilities", "correlations": "Correlations"}
    if scope.coverage_change != "0":
        return found | {"weights": "Weights and durations", "from_coverage": "Coverage"}
    return found | {"weights": "Weights and coverage"}


def changes(scope: Scope, facts: Facts) -> Card:
    card = Card("moves", "What changed, and why?")
    market, credit = facts["market_moves"], facts["credit_moves"]
    periods = [
        period for period in ("1 day", "1 month", "1 year") if any(period == row["period"] for row in market + credit)
    ]
    if not periods:
        built = scope.has("risk.changes") or scope.has("market_risk.portfolios")
        card.sentences.append(
            "There is no earlier figure to compare with." if built else scope.why_absent("risk.changes")
        )
        return card
    card.header = ["Points; parts estimated", *periods]
    if market and facts.market:
        _add_market_moves(card, scope, facts, facts.market, periods)
    if credit and facts.credit:
        card.sentences.append(credit_move(_main(credit), facts.credit["date"], causes(scope)))
        card.lines += _lines(_titled("Sovereign risk", facts.credit, scope), causes(scope), credit, periods)
        card.notes += _credit_notes(scope, credit)
    card.notes += _credit_events(scope, facts)
    return card


def _main(moves: list[Row]) -> Row:
    """The month's move, if there is one: a day's is mostly noise."""
    return next((move for move in moves if move["period"] == "1 month"), moves[0])


def _shows(points: float | None) -> bool:
    return bool(points and round(points, 2))


def _signed(points: float | None) -> str:
    return number(points, 2, signed=True)


def _titled(measure: str, row: Row, scope: Scope) -> str:
    return measure if row["date"] == scope.day else f"{measure}, to {row['date']}"


def _lines(total: str, parts: Mapping[str, str], moves: list[Row], periods: list[str]) -> list[Line]:
    """The total's row, and one for each part that shows in some period."""
    rows = [next((move for move in moves if move["period"] == period), {}) for period in periods]
    lines = [Line([total, *(_signed(row.get("change")) for row in rows)], "total")]
    for column, label in parts.items():
        points = [row.get(column) if row.get("explained", True) else None for row in rows]
        if any(map(_shows, points)):
            lines.append(Line([label, *map(_signed, points)], "part"))
    return lines


def _moved(points: float) -> str:
    if not _shows(points):
        return "hardly moved"
    return f"{'rose' if points > 0 else 'fell'} by {number(abs(points), 2)} points"


def why(change: float, parts: Mapping[str, float]) -> str:
    """The largest cause in the direction of the change, and the largest against it. `parts` are in points, by name."""
    sign = -1 if change < 0 else 1
    ordered = sorted((name for name in parts if _shows(parts[name])), key=lambda name: -sign * parts[name])
    named = {name: f"{name.lower()} ({_signed(parts[name])})" for name in ordered}
    along = [name for name in ordered if sign * parts[name] > 0][:1]
    against = [name for name in ordered if sign * parts[name] < 0][-1:]
    ways = [f"{'up' if parts[name] > 0 else 'down'} most by {named[name]}" for name in along + against]
    return f" It was pushed {', and '.join(ways)}." if ways else ""


def _split(facts: Facts, prefix: str) -> list[Row]:
    """For each period, the change in the volatility or, with the prefix "var_", in the value at risk, and its parts."""
    found, moves = {row["period"]: row for row in facts["market_causes"]}, []
    for move in (move for move in facts["market_moves"] if move[f"{prefix}change"] is not None):
        change, own = move[f"{prefix}change"], found.get(move["period"], {})
        parts = {part: own[prefix + part] or 0 for part in ("trades", "ageing", "from_coverage") if own}
        moves.append(move | own | parts | {"change": change, "market": change - sum(parts.values()) if own else None})
    return moves


def _add_market_moves(card: Card, scope: Scope, facts: Facts, now: Row, periods: list[str]) -> None:
    traded = "Rebalancing" if facts.portfolio in scope.schemes else "Trades"
    labels = {"trades": traded, "ageing": "Ageing", "market": _MARKET, "from_coverage": "Coverage"}
    of_var, of_volatility = _split(facts, "var_"), _split(facts, "")

    def reasons(move: Row) -> str:
        return why(move["change"], {label: move.get(part) or 0 for part, label in labels.items()})

    move = _main(of_volatility)
    text, opening = Markup(), f"From {move['since']} to {now['date']} the"
    if var := next((each for each in of_var if each["period"] == move["period"]), None):
        then, today = percent(var["var_then"], 2), percent(-now["var"] / now["capital"], 2)
        went = f"stayed at {today}" if then == today else f"went from {then} to {today}"
        values = opening, went, _market_news(var) or reasons(var)
        text, opening = sentence("{} value at risk <strong>{}</strong>.{} ", *values), "The"
    text += sentence("{} market risk <strong>{}</strong>.{}", opening, _moved(move["change"]), reasons(move))
    card.sentences.append(text)
    for title, moves in (("Value at risk", of_var), ("Market risk", of_volatility)):
        card.lines += _lines(_titled(title, now, scope), labels, moves, periods) if moves else []
    card.notes += _window_note(move, "the market risk", f"{MARKET_DAYS} days")
    if abs(now["coverage"] - move["coverage_then"]) >= LEAST_COVERAGE_CHANGE:
        card.notes.append(
            f"Over {move['period']} the market risk isn't like for like: its coverage went from"
            f" {percent(move['coverage_then'], 1)} to {percent(now['coverage'], 1)}."
        )


def _market_news(var: Row) -> str:
    """What the market did to the value at risk, if it moved it by a tenth or more, and more than all else did."""
    points = var["market"] or 0
    if abs(points) < 10 * var["var_then"] or abs(points) <= abs(var["change"] - points):
        return ""
    times = abs(var["wildest_gain"] or 0) * MARKET_DAYS**0.5 / var["volatility_then"]
    if points < 0 or times < _WILD:
        return f" It followed {'calmer' if points < 0 else 'rougher'} markets."
    move = f"{'gained' if var['wildest_gain'] > 0 else 'lost'} {percent(abs(var['wildest_gain']), 2)}"
    return f" It follows large moves either way: on {var['wildest_day']} the lines {move}, {times:.0f} times the usual."


def credit_move(move: Row, day: date, labels: Mapping[str, str]) -> Markup:
    """What comes of countries ceasing or starting to be measured is set apart first, as it is no change in risk."""
    passing = move["from_coverage"] if move["explained"] and _shows(move["from_coverage"]) else 0
    coverage = passing if move["gone"] or move["added"] else 0  # with the same countries at both ends, all is real
    what = "measured sovereign risk" if coverage else "sovereign risk"
    text = sentence("From {} to {} the {} <strong>{}</strong>.", move["since"], day, what, _moved(move["change"]))
    if coverage:
        text += sentence(
            " A change in which countries are measured {} {} points, which is no change in the true risk."
            " Without that it <strong>{}</strong>.",
            "added" if coverage > 0 else "took off",
            number(abs(coverage), 2),
            _moved(move["change"] - coverage),
        )
    if move["explained"]:
        parts = {label: move[column] for column, label in labels.items() if column != "from_coverage"}
        if passing and not coverage:
            parts["Countries measured only part of the time"] = passing
        text += why(move["change"] - coverage, parts)
    if _shows(move["country_change"]):
        among = "Of the countries counted on both days, " if move["gone"] or move["added"] else ""
        text += f" {among}{country_name(move['country'])}'s part moved most ({_signed(move['country_change'])})."
    return text


def _credit_notes(scope: Scope, moves: list[Row]) -> list[str]:
    notes, unlike = [], defaultdict(list)
    if unsplit := [move["period"] for move in moves if not move["explained"]]:
        notes.append(
            f"The change over {joined(unsplit)} can't be split by cause: some of its {scope.step}s have no risk."
        )
    for move in moves:
        lists = (("No longer counted", move["gone"]), ("Newly counted", move["added"]))
        if who := " ".join(f"{how}: {joined(map(country_name, codes), 4)}." for how, codes in lists if codes):
            unlike[who].append(move["period"])
    notes += [
        f"Over {joined(periods)} the sovereign risk isn't like for like. {who}" for who, periods in unlike.items()
    ]
    window = f"{scope.settings.calibration.window} {scope.step}s"
    return notes + _window_note(_main(moves), "the sovereign risk", window)


def _window_note(move: Row, measure: str, window: str) -> list[str]:
    if not _shows(move["from_window"]):
        return []
    days, points = joined(map(str, move["window_days"]), 2), number(-move["from_window"], 2)
    cause = f"On {days} a turbulent spell left the window of {window}."
    return [f"{cause} That took {points} points off {measure}, and is no news."]


def _credit_events(scope: Scope, facts: Facts) -> list[str]:
    """A note on each credit event in the period that the sentences are about, of a country that is or was held."""
    spans = [
        (_main(moves), row)
        for moves, row in ((facts["market_moves"], facts.market), (facts["credit_moves"], facts.credit))
        if moves and row
    ]
    held = {row["country"] for row in facts["market_shares"] + facts["credit_shares"] if row["weight"]}
    held.update(code for move, _ in spans for code in move.get("gone") or ())
    return [
        f"{country_name(event.country)} had a credit event on {event.date}. Its quotes before and after don't compare."
        for event in scope.settings.credit_events
        if event.country in held and any(move["since"] < event.date <= row["date"] for move, row in spans)
    ]
