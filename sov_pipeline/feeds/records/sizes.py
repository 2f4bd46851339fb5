"""How large each position is: by its weight, its market value or its notional."""

import math
from collections import defaultdict
from copy import copy
from statistics import median

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.results import Note
from sov_pipeline.feeds.parsing.selection import where_with
from sov_pipeline.feeds.parsing.stated import NATIONAL
from sov_pipeline.feeds.records.fields import Records

SIZES = ("weight", "market_value", "notional")  # best first
_NEAR_PARITY = {"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"}


def amounts(records: Records, field: str, *, required: bool = False) -> list[float]:
    """Market values or notionals, in units of their currency."""
    power = records.stated(field).power or 0
    values = records.numbers(field, required=required)
    return [float(f"{value * 10.0**power:.15g}") for value in values] if power else values


def sized_by(records: Records, currencies: list[str | None]) -> str:
    """The field that gives the sizes: the best that `fields` names, or else the best that the file fills."""
    if named := [field for field in SIZES if field in records.feed.fields]:
        return named[0]
    present = [field for field in SIZES if field in records.columns]
    field = next((field for field in present if not all(map(records.is_gap, records.cells(field)))), present[0])
    if field != "market_value" or not values_are_local(records, currencies, needed=True):
        return field
    if "notional" in records.columns:
        return "notional"
    cause = f"the market values are in different currencies ({listing(sorted(set(filter(None, currencies))))})"
    raise UserError(records.grid.name, cause, "Add a column of weights, or of values in one currency")


def values_are_local(records: Records, currencies: list[str | None], *, needed: bool) -> bool:
    """Whether bonds of several currencies each have their market value in their own.

    Where that can't be told, the values are `needed`, and a mistake would be a large one, it is an error.
    """
    if "market_value" not in records.columns or len(set(filter(None, currencies))) < 2:
        return False
    stated = records.stated("market_value").currency
    header = set(key_of(records.header("market_value")).split())
    if stated == NATIONAL or header & {"local", "locale"}:
        return True
    if stated or "base" in header or "market_value" in records.feed.fields:
        return False
    rates = defaultdict(list)  # the exchange rate that each line implies
    columns = (amounts(records, "market_value"), amounts(records, "notional"), records.numbers("price"), currencies)
    for value, notional, price, currency in zip(*columns, strict=True):
        if currency and notional and price != 0 and value / notional > 0:
            rates[currency].append(value / notional / (1 if math.isnan(price) else price / 100))
    if len(rates) < 2 and needed and set(currencies) - _NEAR_PARITY - {None}:
        named = f'`fields = {{ market_value = "{records.header("market_value")}" }}`'
        cause = "the bonds are in several currencies, and the file doesn't say which their market values are in"
        raise UserError(
            records.grid.name, cause, f"If they are all in one, set {named}; if not, add a column of weights"
        )
    if len(rates) < 2:
        message = (
            f"{records.grid.name}: the bonds are in several currencies; their market values were taken to be in one"
        )
        records.notes.append(Note("assumed", "market_value", message))
        return False
    typical = [median(each) for each in rates.values()]
    if rates.keys() - _NEAR_PARITY:
        return max(typical) < 2 * min(typical)
    return "price" in records.columns and max(typical) < 1.03 * min(typical)


def weights(records: Records, whole: Records, *, required: bool) -> list[float]:
    """As fractions. They stay as given, so the rest of a portfolio may be cash; only percent is converted.

    `whole` has the lines before any was left out, as their sum tells percent from fractions.
    """
    marked = records.marked_numbers("weight", small=True, required=required)
    if all(percent or math.isnan(value) for value, percent in marked):
        return [value / 100 for value, _ in marked]
    try:
        divisor = _plain_divisor(whole)
    except UserError:
        if required:
            raise
        records.notes.append(Note("skipped", "weight", f"{records.grid.name}: the weights' unit is unclear; ignored"))
        return [math.nan] * len(marked)
    return [value / (100 if percent else divisor) for value, percent in marked]


def _sums(records: Records) -> list[tuple[float, float, float]]:
    """By date and portfolio: the net and gross sums of the plain weights, and the sum of those with a percent sign."""
    groups = defaultdict(list)
    keys = zip(records.texts("date"), records.texts("portfolio"), strict=True)
    for key, (value, percent) in zip(keys, records.marked_numbers("weight", small=True), strict=True):
        if not math.isnan(value):
            groups[key].append((0, 0, value) if percent else (value, abs(value), 0))
    return [
        (sum(row[0] for row in rows), sum(row[1] for row in rows), sum(row[2] for row in rows))
        for rows in groups.values()
    ]


def _plain_divisor(records: Records) -> int:
    """100 if the weights without a percent sign are in percent, and 1 if they are fractions."""
    unselected = copy(records)
    unselected.rows = records.all_rows
    sums = _sums(records)
    for each in (sums, _sums(unselected)) if records.feed.where else (sums,):
        if all(95 <= net + marked <= 105 for net, _, marked in each) and not any(
            abs(100 * net + marked - 100) < abs(net + marked - 100) for net, _, marked in each
        ):
            return 100
        if all(95 <= 100 * net + marked <= 105 for net, _, marked in each):
            return 1
    announced = records.stated("weight").unit == "percent" or any(marked for _, _, marked in sums)
    if announced and all(gross > 2 for _, gross, _ in sums):
        return 100
    for net, gross, _ in sums:
        if announced or abs(net) > 2 or gross > 20:
            cause = f"the weights sum to {net:g}, which is neither about 1 nor about 100"
            remedy = "Write them with percent signs; if they are amounts, head the column 'notional'"
            raise UserError(records.grid.name, cause, remedy)
    return 1


def check_one_portfolio(records: Records, size: str) -> None:
    """Several portfolios' amounts can be added up, and their weights can't."""
    names = list(dict.fromkeys(filter(None, records.labels("portfolio"))))
    if len(names) < 2:
        return
    header = records.header("portfolio")
    cause = f"it holds more than one {header}: {listing(names)}"
    remedy = f"Choose one, as with {where_with(records.feed, {header: names[0]})}"
    if size == "weight" and all(
        abs(net + marked) > 0.9 and (abs(net) < 2 or net > 90) for net, _, marked in _sums(records)
    ):
        raise UserError(records.grid.name, cause, remedy)
    records.notes.append(Note("assumed", "portfolio", f"{records.grid.name}: {cause}. They were added up. {remedy}"))
