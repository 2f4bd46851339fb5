"""What a portfolio is worth and could lose, who brings its risk, and its worst stress."""

from datetime import date

from sov_pipeline.report.formats import amount, counted, money, number, percent
from sov_pipeline.report.names import capital, countries_named, country_name, joined, scenario_title
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.summary import defaults
from sov_pipeline.report.summary.cards import Card, Figure, Line, sentence
from sov_pipeline.report.summary.facts import WHOLE, Facts, Row
from sov_pipeline.report.windows import MARKET_DAYS

_MOST_COUNTRIES = 5
_MOST_SCENARIOS = 4
_SPREADS = {"cds": "CDS", "yields": "spreads", "bond_spreads": "spreads"}
_MARKET, _CREDIT, _BUDGET, _BENCHMARK = "Market risk", "Sovereign risk", "Risk budget", "Weight in benchmark"

Weights = dict[tuple[str, date], dict[str, Row]]


def worth(scope: Scope, facts: Facts) -> Card:
    card = Card("worth", "What is it worth, and what could it lose?" if facts.in_money else "How much could it lose?")
    if facts.market:
        _add_market_risk(card, scope, facts, facts.market)
    if facts.credit:
        _add_sovereign_risk(card, scope, facts, facts.credit)
    elif scope.has("risk.portfolios"):
        card.notes.append("Its sovereign risk hasn't been measured.")
    if facts.default:
        card.figures.append(defaults.shortfall(scope, facts.default))
    if facts["returns"]:
        card.figures.append(_return(facts["returns"][0]))
    return card


def _return(row: Row) -> Figure:
    period = f"from {row['first_step']}" if row["starts_late"] else "in a month"
    detail = f"partial: {period}" if row["coverage"] < WHOLE else period
    if row["benchmark_return"] is not None:
        detail += f"; benchmark {percent(row['benchmark_return'], 2, signed=True)}"
    return Figure("Return", percent(row["total_return"], 2, signed=True), detail)


def _loss(scope: Scope, facts: Facts, gain: float) -> str:
    """The size of a loss: in money, or for an index as a share of its value."""
    assert facts.market
    return money(-gain, scope.currency) if facts.in_money else percent(-gain / facts.market["capital"], 2)


def _add_market_risk(card: Card, scope: Scope, facts: Facts, row: Row) -> None:
    options = scope.settings.market_risk
    if facts.in_money:
        duration = f"duration {number(row['duration'], 1)} years"
        card.figures.append(Figure("Market value", money(row["market_value"], scope.currency), duration))
    if row["var"] is None:
        card.notes.append("There is too little history for a value at risk.")
    else:
        share = f"{percent(-row['var'] / row['capital'], 2)} " * facts.in_money
        card.figures.append(Figure("Value at risk", _loss(scope, facts, row["var"]), f"{share}in a day"))
        card.sentences.append(
            f"A day has a {100 * options.var_level:g}% chance of losing more than the value at risk."
            f" On the worst {100 * options.shortfall_level:g}% of days the mean loss would be"
            f" {_loss(scope, facts, row['expected_shortfall'])}."
        )
    if row["volatility"] is not None:
        card.figures.append(Figure("Market risk", percent(row["volatility"], 2), "a year, from yields"))
    if row["tracking_error"] is not None:
        benchmark = scope.title(row["benchmark"])
        card.sentences.append(f"Its tracking error is {percent(row['tracking_error'], 2)} against “{benchmark}”.")
    if row["date"] < scope.day:
        card.notes.append(f"Market risk was last measured on {row['date']}.")
    if row.get("stand_in_share") and row["holdings_date"] and facts.portfolio in scope.own:
        share = percent(row["stand_in_share"], 1)
        card.sentences.append(f"The holdings are of {row['holdings_date']}; {share} of them rest on stand-ins.")
    if row["coverage"] < WHOLE or facts["unmeasured"]:
        largest = joined((f"{line['line']} ({percent(line['weight'], 2)})" for line in facts["unmeasured"]), 3)
        covered = f"Market risk covers {percent(min(row['coverage'], 0.999), 1)} of the portfolio."
        card.notes.append(f"{covered} Not measured: {largest}." if largest else covered)


def _add_sovereign_risk(card: Card, scope: Scope, facts: Facts, row: Row) -> None:
    old = row["date"] < scope.day
    detail = f"a year, on {row['date']}" if old else f"a year, from {_SPREADS[scope.about['spread_source']]}"
    detail = f"partial: {detail}" if row["left_out"] else detail
    card.figures.append(Figure("Sovereign risk", percent(row["sovereign_risk"], 2), detail))
    at_level = " at today's level" * (scope.settings.calibration.beta != 0)
    source = f"The sovereign risk is measured from {scope.measure}{at_level}."
    if facts.market:
        source = (
            f"Market risk is measured from {MARKET_DAYS} days of yields and currencies. Sovereign risk is measured"
            f" apart, from {scope.measure}{at_level}, and can be larger."
        )
    if scope.from_yields and not row["left_out"] and row["coverage"] < WHOLE:
        source += (
            f" It covers {percent(row['coverage'], 1)} of the portfolio. The rest is"
            f" {country_name(str(scope.reference))}, the reference."
        )
    card.sentences.append(source)
    if not facts.market:
        card.figures += [
            Figure("Mean spread", number(row["spread_bp"], 0, " bp")),
            Figure("Duration", number(row["duration"], 1, " years")),
            Figure("Yield", number(row["yield_pct"], 2, "%")),
        ]
    if age := _age(row["date"], facts["credit_shares"], old=old):
        card.notes.append(age)
    if row["left_out"]:
        # The finding must not be taken for one on market risk.
        finding = countries_named(row["left_out"]).replace("the risk covers", "the sovereign risk covers")
        card.notes.append(f"{capital(finding)}.")


def _age(day: date, shares: list[Row], *, old: bool) -> str:
    """A note on how old the risk is, and the quotes that were carried into it; empty if all are of the day."""
    sentences = [f"The sovereign risk was last measured on {day}."] * old
    stale = [row for row in shares if row["last_quoted"] and row["last_quoted"] < day]
    if stale:
        newest, alike = max(row["last_quoted"] for row in stale), len({row["last_quoted"] for row in stale}) == 1
        whose = "every country" if len(stale) == len(shares) else joined(country_name(row["country"]) for row in stale)
        sentences.append(f"For {whose} the spread is that of {newest}{'' if alike else ' or earlier'}.")
    return " ".join(sentences)


def contributors(scope: Scope, facts: Facts, weights: Weights) -> Card:
    card = Card("whose", "Who contributes the risk?")
    day, measures = _newest_measures(scope, facts)
    if not measures:
        card.sentences.append("No country has a share of risk.")
        return card
    lead = next(iter(measures))
    columns = {name: _shares(rows) for name, rows in measures.items()}
    columns["Weight"] = {row["country"]: row["weight"] for rows in reversed(measures.values()) for row in rows}
    columns |= _yardstick(scope, facts, weights, day, list(measures))
    card.header = ["Share of", *columns]
    top = measures[lead][0]
    card.sentences.append(_largest_contributor(top, lead, columns))

    # By the larger of its shares, so that a country whose sovereign risk is unknown still shows for its market risk.
    sizes = {code: max(abs(columns[name].get(code) or 0) for name in measures) for code in columns["Weight"]}
    largest = sorted((code for code in sizes if sizes[code] or columns["Weight"][code]), key=lambda code: -sizes[code])
    for code in sorted(largest[:_MOST_COUNTRIES], key=lambda code: -abs(columns[lead].get(code) or 0)):
        cells = [country_name(code), *(percent(column.get(code), 1) for column in columns.values())]
        card.lines.append(
            Line(cells, bar=max((columns[lead].get(code) or 0) / abs(top["risk_share"]), 0), country=code)
        )

    # With sovereign risk alone, a country that isn't measured has no weight here, so no column's rest may count it.
    partial = _MARKET not in measures and facts.credit is not None and facts.credit["coverage"] < WHOLE
    others = set(sizes if partial else set().union(*columns.values())) - set(largest[:_MOST_COUNTRIES])
    rests = [sum(column.get(code) or 0 for code in sorted(others)) for column in columns.values()]
    if any(rests):
        card.lines.append(Line(["Others measured" if partial else "Others", *(percent(rest, 1) for rest in rests)]))
    if day < scope.day:
        card.notes.append(f"These are the shares of {day}.")
    return card


def _newest_measures(scope: Scope, facts: Facts) -> tuple[date, dict[str, list[Row]]]:
    """The newest shares. Market risk comes first for the user's bonds, and sovereign risk for an index."""
    both = [(_MARKET, facts.market, facts["market_shares"]), (_CREDIT, facts.credit, facts["credit_shares"])]
    if facts.portfolio in scope.schemes:
        both.reverse()
    known = [(name, row["date"], shares) for name, row, shares in both if row and any(_shares(shares).values())]
    newest = max((day for _, day, _ in known), default=scope.day)
    return newest, {name: shares for name, day, shares in known if day == newest}


def _largest_contributor(top: Row, measure: str, columns: dict[str, dict[str, float]]) -> str:
    code, against = top["country"], ""
    if code in columns.get(_BUDGET, ()):
        against = f" Its budget is {percent(columns[_BUDGET][code], 1)}."
    elif _BENCHMARK in columns:
        against = f" In the benchmark it weighs {percent(columns[_BENCHMARK].get(code, 0), 1)}."
    values = country_name(code), percent(top["risk_share"], 1), measure.lower(), percent(top["weight"], 1), against
    return sentence("<strong>{}</strong> brings {} of the {}, with {} of the weight.{}", *values)


def _shares(rows: list[Row]) -> dict[str, float]:
    return {row["country"]: row["risk_share"] for row in rows}


def _yardstick(
    scope: Scope, facts: Facts, weights: Weights, day: date, shown: list[str]
) -> dict[str, dict[str, float]]:
    """The column to judge the shares by: a risk-budgeted index's budgets, or else the benchmark's weights."""
    scheme = scope.schemes.get(facts.portfolio)
    if scheme and scheme.method == "risk_budget" and shown[0] == _CREDIT:
        # The reference country's budget is one of weight, and the others share the whole risk.
        own = weights.get((facts.portfolio, day), {})
        budgets = {code: row["budget"] for code, row in own.items() if row["budget"] and code != scope.reference}
        if budgets:
            return {_BUDGET: {code: budget / sum(budgets.values()) for code, budget in budgets.items()}}
    if facts.market and facts.market["tracking_error"] is not None and _MARKET in shown:
        return {_BENCHMARK: {row["country"]: row["benchmark_weight"] for row in facts["market_shares"]}}
    if (benchmark := scope.benchmark_of(facts.portfolio)) and (held := weights.get((benchmark, day))):
        return {_BENCHMARK: {code: row["weight"] for code, row in held.items()}}
    return {}


def stress(scope: Scope, facts: Facts) -> Card | None:
    if not scope.has("market_risk.stress"):
        return None
    card, rows = Card("stress", "What is the worst stress?"), [row for row in facts["stress"] if row["pnl"] is not None]
    if not rows or not facts.market:
        card.sentences.append("No scenario can be worked out for this portfolio.")
        return card
    worst, title = rows[0], scenario_title(rows[0]["scenario"])
    if worst["pnl"] < 0:
        share = f", or {percent(-worst['pnl_share'], 1)}" * facts.in_money
        values = title, _described(scope, worst["scenario"]), _loss(scope, facts, worst["pnl"]), share
        card.sentences.append(sentence("“{}”{} would lose <strong>{}</strong>{}.", *values))
    else:
        card.sentences.append("No scenario brings a loss.")
    card.header = ["Scenario", *[f"Gain, {scope.currency}"] * facts.in_money, "Gain, %"]
    for row in rows[:_MOST_SCENARIOS]:
        gain = [amount(row["pnl"])] * facts.in_money
        card.lines.append(Line([scenario_title(row["scenario"]), *gain, number(100 * row["pnl_share"], 2)]))
    if len(rows) > _MOST_SCENARIOS:
        card.hint = f"“Market risk” has {counted(len(rows) - _MOST_SCENARIOS, 'more scenario')}."
    if partial := [row for row in facts["stress"] if row["coverage"] < min(facts.market["coverage"], 1) - 5e-4]:
        covered = (f"{scenario_title(row['scenario'])} ({percent(row['coverage'], 0)})" for row in partial)
        card.notes.append(f"For want of data, these cover only part of the portfolio: {joined(covered, 2)}.")
    if facts.market["date"] < scope.day:
        card.notes.append(f"These are for the positions of {facts.market['date']}.")
    return card


def _described(scope: Scope, name: str) -> str:
    scenario = next((each for each in scope.settings.scenarios if each.name == name), None)
    return f", a replay of {scenario.first} to {scenario.until}," if scenario and scenario.until else ""
