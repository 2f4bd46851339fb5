"""Weights, which their sum shows to be percentages or fractions, and the portfolios that they are of."""

import math
from collections import Counter, defaultdict
from copy import copy

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.selection import where_with
from sov_pipeline.feeds.records.fields import Records


def portfolios(records: Records) -> list[str | None]:
    """Each line's portfolio, where the file's column names them; None where the feed names or chooses one."""
    feed = records.feed
    if (
        feed.names_portfolio
        or records.is_empty("portfolio")
        or not {"portfolio", key_of(records.header("portfolio"))}.isdisjoint(map(key_of, feed.where))
    ):
        return [None] * len(records.rows)
    names = records.labels("portfolio")
    if "" in names:
        remedy = "Name it; or set the feed's `portfolio`, if all the lines are of one"
        raise records.error(names.index(""), "portfolio", "the line names no portfolio", remedy)
    return list(names)


def weights(records: Records, whole: Records, spared: list[bool]) -> list[float]:
    """As fractions. They stay as given, so the rest of a portfolio may be cash; only percent is converted.

    `whole` has the lines before `only` chose among them, as their sum tells percent from fractions.
    """
    marked = records.marked_numbers("weight", small=True, spared=spared)
    if all(percent or math.isnan(value) for value, percent in marked):
        return [value / 100 for value, _ in marked]
    if "sized_by" in records.columns and not records.stated("weight").unit:  # our own rows
        return [value / (100 if percent else 1) for value, percent in marked]
    rows = defaultdict(list)
    for row, name in zip(whole.rows, portfolios(whole), strict=True):
        rows[name].append(row)
    divisors: dict[int, int] = {}
    for own in rows.values():
        one = copy(whole)
        one.rows = own
        divisors |= dict.fromkeys(own, _plain_divisor(one))
    pairs = zip(marked, records.rows, strict=True)
    return [value / (100 if percent else divisors[row]) for (value, percent), row in pairs]


def _marked(records: Records) -> list[tuple[float, bool]]:
    return records.marked_numbers("weight", small=True, spared=[True] * len(records.rows))


def _sums(records: Records) -> list[tuple[float, float, float]]:
    """By date and portfolio: the net and gross sums of the plain weights, and the sum of those with a percent sign."""
    groups = defaultdict(list)
    keys = zip(records.texts("date"), records.texts("portfolio"), strict=True)
    for key, (value, percent) in zip(keys, _marked(records), strict=True):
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
    if len(names) < 2 or any(portfolios(records)):
        return
    header = records.header("portfolio")
    cause = f"it holds more than one {header}: {listing(names)}"
    remedy = f"Choose one, as with {where_with(records.feed, {header: names[0]})}"
    if size == "weight" and all(
        abs(net + marked) > 0.9 and (abs(net) < 2 or net > 90) for net, _, marked in _sums(records)
    ):
        raise UserError(records.grid.name, cause, remedy)
    records.note("assumed", "portfolio", f"{cause}. They were added up. {remedy}")


def is_whole(records: Records) -> bool:
    """Whether the weights of each date and portfolio sum to about 100%."""
    sums = _sums(records)
    return bool(sums) and all(95 <= net + marked <= 105 or 95 <= 100 * net + marked <= 105 for net, _, marked in sums)


def check_not_stacked(records: Records, names: list[str]) -> None:
    """Several days' or funds' lines, with no column that tells them apart, repeat and sum to 200% or 300%."""
    sums = _sums(records)
    if len(sums) != 1 or 2 * sum(count for count in Counter(names).values() if count > 1) <= len(names):
        return
    net, _, marked = sums[0]
    times = (net + marked) / 100 if net + marked > 50 else net
    if round(times) > 1 and abs(times - round(times)) < 0.03 and round(times) <= max(Counter(names).values()):
        cause = f"the lines repeat, and their weights sum to {times:.0%}, as if of several days or portfolios"
        raise UserError(records.grid.name, cause, "Name the column of dates or of portfolios in `fields`, or add one")
