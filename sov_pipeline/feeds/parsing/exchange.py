"""The lines of an `fx` feed, each as a currency's price of one unit of the base, whichever way the file quotes it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.feeds.parsing.currency_labels import Currency, Rate, rate_in_key, rate_in_words, said_by
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import COUNT_WORDS, PAID_WORDS, PRICED_WORDS, key_of, renamed
from sov_pipeline.feeds.parsing.layout import Layout, Line
from sov_pipeline.feeds.parsing.results import NoTable, Note
from sov_pipeline.feeds.parsing.stated import SCALE_HEADERS, STATING_HEADERS, stated_in
from sov_pipeline.settings import Feed


@dataclass(frozen=True)
class Quoted:
    """A line's numbers are divided by `units`, and then turned over if they are `inverted`."""

    line: Line
    currency: str
    units: int = 1
    inverted: bool = False


def quoted_lines(layout: Layout, feed: Feed, notes: list[Note]) -> list[Quoted]:
    said = []
    for line in layout.lines:
        if (found := _said_of(line, layout, feed)) is not None:
            said.append((line, found))
        else:
            message = f"{layout.place(line)}: {shown(line.label)} is no known currency, and was skipped"
            topic = "unknown_labels" if feed.only is None and line.label else "skipped"
            notes.append(Note(topic, line.label, f"{message}. If it is one, map it with `rename`"))
    if not said:
        labels = listing(dict.fromkeys(shown(line.label) for line in layout.lines))
        remedy = 'Map labels to ISO codes with `rename`, or set `series`, as in "USD" or "USD per EUR"'
        raise NoTable(layout.grid.name, f"no series is named by a known currency; the labels are: {labels}", remedy)
    base = feed.base or _likeliest_base([found for _, found in said])
    counts_own = any(isinstance(found, Currency) and (found.units or 1) > 1 for _, found in said)
    quoted = []
    for line, found in said:
        rate = found if isinstance(found, Rate) else _rate_of(found, line, base, counts_own=counts_own)
        if base in (rate.priced, rate.paid) or feed.only is None:
            quoted.append(_against(base, rate, line, layout))
    if not quoted:
        raise NoTable(layout.grid.name, f"none of its rates is against {base}", "Mend `base`")
    notes += [_conversion(each, base, layout) for each in quoted if each.inverted or each.units > 1]
    return quoted


def _likeliest_base(said: Sequence[Rate | Currency]) -> str:
    """The currency that most of the rates name, for inspecting a file before any `base` is set."""
    codes = Counter(code for rate in said if isinstance(rate, Rate) for code in (rate.priced, rate.paid) if code)
    return codes.most_common(1)[0][0] if codes else ""


def _said_of(line: Line, layout: Layout, feed: Feed) -> Rate | Currency | None:
    texts = [line.label, *filter(None, line.about.values())]
    by_user = next((new for text in texts if (new := renamed(text, feed)) != text), feed.series and line.label)
    named = said_by(by_user) if by_user else said_by(line.label) or _under_currency(line)
    if by_user and not named:  # what the user gives is no currency either
        return None
    own = named if isinstance(named, Currency) else None
    rates = [named] if by_user and isinstance(named, Rate) else []
    rates += _rates_in_file(line, texts, layout.titles, own, feed.base or "")
    alone = [said for text in texts if isinstance(said := said_by(text), Currency)]
    units = _units(line, layout) or next((said.units for said in (own, *alone) if said and said.units), None)
    if not rates:
        if own and (others := {said.code for said in alone} - {own.code, feed.base}):
            cause = f"it names both {own.code} and {min(others)}, and doesn't say which of them is priced"
            raise UserError(layout.place(line), cause, 'Say so with `rename` or `series`, as in "USD per EUR"')
        return replace(own, units=units) if own else None
    best = min(rates, key=lambda rate: rate.doubtful)  # the first that is certain
    rate = _completed(replace(best, units=max(best.units, units or 1)), own)
    if own and rate and own.code not in (rate.priced, rate.paid):
        cause = f"it is named {own.code}, but the file gives {rate.paid} per {rate.priced}"
        raise UserError(layout.place(line), cause, "Mend `series` or `rename`")
    return Currency(rate.priced, rate.units if rate.units > 1 else units) if rate and not rate.paid else rate


def _under_currency(line: Line) -> Rate | Currency | None:
    said = (said_by(text) for header, text in line.about.items() if key_of(header) == "currency")
    return next(filter(None, said), None)


def _rates_in_file(
    line: Line, texts: Sequence[str], titles: Sequence[str], own: Currency | None, base: str
) -> Iterator[Rate]:
    """The rates that the file states, best first: by a publisher's key, a pair's columns, the labels, the titles."""
    yield from filter(None, map(rate_in_key, texts))
    priced, paid = _code_under(line, PRICED_WORDS), _code_under(line, PAID_WORDS)
    if priced and priced != paid:
        yield Rate(priced, paid or (base if own and own.code == priced != base else ""))
    yield from (said for text in texts if isinstance(said := said_by(text), Rate))
    for text in (*texts, *titles):
        said = rate_in_words(text) or said_by(text)
        if own and isinstance(said, Rate) and {"", own.code} & {said.priced, said.paid}:
            yield said


def _code_under(line: Line, headers: frozenset[str]) -> str:
    said = (said_by(text) for header, text in line.about.items() if key_of(header) in headers)
    return next((each.code for each in said if isinstance(each, Currency)), "")


def _completed(rate: Rate, own: Currency | None) -> Rate | None:
    """The rate, with the line's own currency on the side that names none; None if that can't be done.

    "Per 100 units" leaves the price's side open.
    """
    if rate.priced and (rate.paid or (not own and rate.units > 1)):
        return rate
    if not own:
        return None
    if not rate.priced:
        return replace(rate, priced=own.code, paid="" if rate.paid == own.code else rate.paid)
    return rate if rate.priced == own.code else replace(rate, paid=own.code)


def _units(line: Line, layout: Layout) -> int | None:
    """How many units are priced, by a column or a header row. Only beside a base currency is a multiplier that."""
    for header, text in line.about.items():
        if key_of(header) in COUNT_WORDS and re.fullmatch(r"10*(\.0+)?", text):
            return int(float(text))
        if key_of(header) in SCALE_HEADERS and (power := stated_in(text, header).power):
            if power < 0 or PRICED_WORDS.isdisjoint(map(key_of, line.about)):
                cause = f"{header} is {shown(text)}, which may scale the rate or count the units that it prices"
                raise UserError(layout.place(line), cause, "Give rates for one unit, without that multiplier")
            return int(10**power)
    return None


def _rate_of(currency: Currency, line: Line, base: str, *, counts_own: bool) -> Rate:
    """The rate of a line that names just one currency.

    A table that prices 100 yen, or "1 USD", gives its prices in the base. A bare "Unit: 1" may be just a scale.
    """
    only_a_scale = not STATING_HEADERS.isdisjoint(COUNT_WORDS.intersection(map(key_of, line.about)))
    if currency.code != base and (counts_own or (currency.units and not only_a_scale)):
        return Rate(currency.code, base, currency.units or 1, doubtful=currency.units is None)
    return Rate(base, currency.code)


def _against(base: str, rate: Rate, line: Line, layout: Layout) -> Quoted:
    if base not in (rate.priced, rate.paid):
        cause = f"{shown(line.label)} is a rate between {rate.priced} and {rate.paid}, but `base` is {base}"
        raise UserError(layout.place(line), cause, "Mend `base`, or name the currencies to keep in `only`")
    if rate.priced == base:
        as_spelt = line.name if line.name and line.name.upper() == rate.paid else rate.paid  # `only` goes by this
        return Quoted(line, as_spelt, rate.units)
    if rate.doubtful or not base:
        one, other = rate.priced, base or "EUR"
        cause = f"{shown(line.label)} could be {other} per {one}, or {one} per {other}"
        remedy = f'Say which with `rename` or `series`, as in "{one} per {other}"' if base else "Set `base`"
        raise UserError(layout.place(line), cause, remedy)
    return Quoted(line, rate.priced, rate.units, inverted=True)


def _conversion(quoted: Quoted, base: str, layout: Layout) -> Note:
    priced, paid = (quoted.currency, base) if quoted.inverted else (base, quoted.currency)
    message = f"read as {paid} per {quoted.units} {priced}, and stored as {quoted.currency} per {base}"
    return Note("assumed", quoted.currency, f"{layout.place(quoted.line)}: {message}")
