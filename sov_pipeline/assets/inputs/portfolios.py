"""How feeds and files add up to portfolios: on each date, a portfolio is all of their holdings that stand."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

import polars as pl

from sov_pipeline.assets.inputs.feed_tables import latest_deliveries
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.engine.recipe import Build
from sov_pipeline.feeds.deliveries.outcomes import with_way_out
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.records.holdings import with_lot_numbers
from sov_pipeline.settings import Feed

_DAY = timedelta(days=1)
_STATEMENT = ["portfolio", "feed", "date", "source", "account", "date_source"]
_LOT = r" \(lot \d+\)$"


@dataclass
class _Statement:
    """What one file says of one portfolio on one date. It stands from `first` to before `stop`."""

    number: int
    feed: int
    day: date  # the earliest of all, if it is carried back
    source: str
    account: str
    date_source: str
    first: date = date.min
    stop: date = date.max

    @property
    def has_own_date(self) -> bool:
        return self.date_source in ("file", "name")


def summed(feeds: Sequence[tuple[Feed, pl.DataFrame]], build: Build) -> pl.DataFrame:
    """The rows of `raw.holdings`, from each feed's history."""
    lines = pl.concat(
        rows.with_columns(feed=pl.lit(number), held_until=pl.lit(feed.until, pl.Date))
        for number, (feed, rows) in enumerate(feeds)
    )
    _refuse_schemes(lines, build)
    lines = lines.with_columns(pl.col("date").fill_null(date.min), priced_on="date", dated=pl.col("date").is_not_null())
    statements = lines.group_by(_STATEMENT).len("lines").sort(_STATEMENT).with_row_index("statement")
    days: list[tuple[int, date]] = []
    for portfolio, rows in groupby(statements.iter_rows(), key=lambda row: row[1]):
        own = [_Statement(number, *rest) for number, _, *rest, _ in rows]
        _set_spans(own, [feed for feed, _ in feeds], build.settings.start)
        own = [each for each in own if each.first < each.stop]
        _report_undated(build, portfolio, own)
        _report_awaited(build, portfolio, own)
        days += _days_of(own)
    standing = pl.DataFrame(days, {"statement": pl.UInt32, "date": pl.Date}, orient="row")
    _require_lines(build, standing.join(statements.drop("date"), on="statement"))
    lines = lines.join(statements.drop("lines"), on=_STATEMENT, maintain_order="left").drop("date")
    lines = lines.join(standing, on="statement", maintain_order="left").with_columns(pl.col("feed") + 1)
    is_sum = pl.col("statement").n_unique().over("date", "portfolio") > 1
    return pl.concat([lines.filter(~is_sum), _with_own_names(_in_amounts(lines.filter(is_sum)))])


def _refuse_schemes(lines: pl.DataFrame, build: Build) -> None:
    clashing = lines.filter(pl.col("portfolio").is_in(list(build.settings.schemes)))
    for source, name in clashing.select("source", "portfolio").head(1).rows():
        remedy = "Rename the scheme in `[indices]`, or leave the portfolio out with `where`"
        raise UserError(source, f"its portfolio '{name}' has the name of an index scheme", remedy)


def _require_lines(build: Build, standing: pl.DataFrame) -> None:
    """Refuse a portfolio whose statements of some date have too many lines together, at the last file to arrive."""
    totals = standing.group_by("date", "portfolio").agg(pl.sum("lines"), "source")
    for day, name, count, sources in totals.filter(pl.col("lines") > limits.LINES).sort("date", "portfolio").rows():
        *_, delivery = (each for source, each in latest_deliveries("holdings", build).items() if source in sources)
        raise with_way_out(limits.too_many_lines(delivery.source, count, name, day, alone=False), delivery)


def _set_spans(statements: list[_Statement], feeds: Sequence[Feed], start: date) -> None:
    """Set the days on which each of one portfolio's statements stands. They come in the order of feeds and dates."""
    arrivals = {each.feed: each.day for each in reversed(statements) if each.date_source == "arrival"}
    ends = [until for number in {each.feed for each in statements} if (until := feeds[number].until)]
    for number, group in groupby(statements, key=lambda each: each.feed):
        feed, own = feeds[number], list(group)
        _end_at_successors(own)
        arrived = arrivals.get(number, date.min)
        for each in own:
            each.first = max(each.day, feed.first or date.min)
            each.stop = min(each.stop, feed.until + _DAY if feed.until and feed.until < date.max else date.max)
            if each.date_source == "start":
                is_earliest = arrived <= min(arrivals.values(), default=arrived)
                replaced = [end + _DAY for end in ends if end < min(arrived, feed.until or date.max)]
                # A feed that joins later mustn't change the past, and one that replaces another takes over from it.
                each.first = max(start, feed.first or max(replaced, default=start if is_earliest else date.max))


def _end_at_successors(statements: list[_Statement]) -> None:
    """Set the day on which each of one feed's statements stops. They come in the order of dates.

    An account stands until its next file, so one that is late or unchanged isn't lost. But a dated file of an unknown
    name ends all dated ones, since exports may be numbered, and their sum would only grow.
    """
    standing: list[_Statement] = []
    known: set[str] = set()
    for day, group in groupby(statements, key=lambda each: each.day):
        new = list(group)
        accounts = {each.account for each in new}
        is_whole = any(each.has_own_date and each.account not in known for each in new)
        for each in standing:
            if "" in accounts or each.account in ("", *accounts) or (is_whole and each.has_own_date):
                each.stop = day
        standing = [each for each in standing if each.stop > day] + new
        known |= accounts


def _days_of(statements: Sequence[_Statement]) -> Iterator[tuple[int, date]]:
    """Each statement's number, with each of the portfolio's dates on which it stands."""
    days = sorted({day for each in statements for day in (each.first, each.stop)})
    for each in statements:
        for day in days[bisect_left(days, each.first) : bisect_left(days, each.stop)]:
            yield each.number, day


def _report_undated(build: Build, portfolio: str, statements: Sequence[_Statement]) -> None:
    for each in statements:
        if each.date_source == "start":
            message = (
                f"{each.source} has no dates, so the holdings that it first gave are carried back to {each.first},"
                " without their prices. If they were wrong, `sov deliveries reject` takes them out"
            )
            build.report("assumed", portfolio, message)


def _report_awaited(build: Build, portfolio: str, statements: Sequence[_Statement]) -> None:
    """Warn of each dated account that is behind its feed's others. An unchanged undated file is up to date."""
    latest = {each.feed: each.day for each in statements}
    for each in statements:
        if each.stop == date.max and each.day < latest[each.feed] and each.has_own_date:
            message = (
                f"{each.source} is of {each.day}, and stands beside the files of {latest[each.feed]}. If its account"
                " is closed, deliver it once more with sizes of zero"
            )
            build.report("missing_file", portfolio, message)


def _in_amounts(lines: pl.DataFrame) -> pl.DataFrame:
    """The lines, sized by their amounts. A weight is a share of its own file, so it can't be used in a sum of files."""
    by_weight = pl.col("sized_by") == "weight"
    valued = pl.col("market_value").is_not_null().all().over("statement")
    has_amount = pl.any_horizontal(pl.col("notional", "market_value", "contracts").is_not_null())
    for source, day, name in lines.filter(by_weight, ~has_amount).select("source", "date", "portfolio").head(1).rows():
        others = lines.filter(pl.col("source") != source, date=day, portfolio=name)["source"].unique().sort()
        cause = f"it gives only weights, so it can't be added to {listing(others) or 'itself'} in '{name}' on {day}"
        remedy = "Give market values or notionals; or give it its own `portfolio`; or end the older feed with `until`"
        raise UserError(source, cause, remedy)
    amount = pl.when(valued | pl.col("notional").is_null()).then(pl.lit("market_value")).otherwise(pl.lit("notional"))
    return lines.with_columns(
        weight=pl.lit(None, pl.Float64), sized_by=pl.when(by_weight).then(amount).otherwise("sized_by")
    )


def _with_own_names(lines: pl.DataFrame) -> pl.DataFrame:
    """Lots of one bond are numbered through the files, as the reader numbers those of one."""
    lines = lines.sort("feed", "account", "source", maintain_order=True)
    lines = lines.with_columns(pl.col("bond").str.replace(_LOT, ""))
    return lines.with_columns(bond=with_lot_numbers())
