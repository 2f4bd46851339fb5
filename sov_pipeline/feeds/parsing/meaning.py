"""Which of a table's lines a feed takes, and each one's tenor and unit, going by what the file says of itself."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from sov_pipeline.common.countries import EURO_AREA, EURO_AREA_CODE
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.tenors import tenor_name, tenors_in
from sov_pipeline.feeds.parsing.exchange import quoted_lines
from sov_pipeline.feeds.parsing.funds import is_distribution
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import (
    is_aggregate,
    is_remark,
    is_tenor_header,
    key_of,
    renamed,
    tenor_in,
    tenors_under,
)
from sov_pipeline.feeds.parsing.layout import Layout, Line
from sov_pipeline.feeds.parsing.lookalikes import unsuited
from sov_pipeline.feeds.parsing.results import NoTable, Note
from sov_pipeline.feeds.parsing.selection import where_with
from sov_pipeline.feeds.parsing.stated import NATIONAL, SCALE_HEADERS, Stated, stated_by, stated_in
from sov_pipeline.feeds.parsing.values.numbers import is_missing, looks_numeric
from sov_pipeline.settings import Feed

_CDS_TENOR = 5.0
_MILLIONS = 6
_PARTS_OF_A_DATE = ("year", "month", "day", "weekday")
# Of several series for one country, the one whose labels have most of these is the one to advise.
_USUAL = {
    "gdp": "b1gq|ngdpd|gdp|gross domestic product|s1|current|cp|nominal|eur|euro|sca|seasonally and calendar",
    "debt": "gd|debt|gross|consolidated|s13|general government|eur|euro",
}
_INSTEAD = {
    "price_index": "Give the index's level, not seasonally adjusted, as linkers follow it",
    "yields": 'Load it with `kind = "real_yields"`',
    "real_yields": 'Load it with `kind = "yields"`',
}
_FIXED_EURO_AREA = re.compile(r"^EA\d\d\b|\d\d countries")
_USUAL_QUOTE = "yield|ytm|spread|mid|close|last|value|nav"


@dataclass(frozen=True)
class Series:
    """A line that the feed takes."""

    line: Line
    name: str
    tenor: float | None = None
    stated: Stated = Stated()  # noqa: RUF009 (it is frozen)
    unit: str | None = None  # of its plain numbers; None for the kind's own
    factor: float = 1.0  # from its plain numbers to the stored unit
    inverted: bool = False  # an exchange rate that is quoted the other way round


@dataclass(frozen=True)
class Choice:
    layout: Layout
    series: list[Series]
    notes: list[Note]
    facts: dict[str, str]


def choose(layout: Layout, feed: Feed) -> Choice:
    """The feed's series in a layout. A table that holds something else than the feed's kind is refused."""
    notes: list[Note] = []
    if feed.kind == "fx":
        quoted = quoted_lines(layout, feed, notes)
        rates = [Series(each.line, each.currency, factor=1 / each.units, inverted=each.inverted) for each in quoted]
        return Choice(layout, rates, list(dict.fromkeys(notes)), {})
    series = [Series(line, line.name) for line in layout.lines if line.name]
    notes += [_unnamed(layout, line, feed) for line in layout.lines if not line.name]
    series = _without_lookalikes(layout, series, feed, notes)
    if feed.kind == "price_index":
        series = _with_one_euro_area(series)
    if feed.expects.has_tenors:
        series = _of_wanted_tenors(layout, series, feed, notes)
    series = [replace(each, stated=stated_by(_labels(each.line, feed), layout.titles)) for each in series]
    facts = {}
    if feed.kind == "funds":
        _refuse_distributions(layout, series)
    if feed.kind in ("gdp", "debt"):
        _require_amounts(layout, series, feed, notes)
        series, currency = _in_one_currency(layout, series, feed, notes)
        _require_scales(layout, series, feed, notes)
        facts = {"currency": currency} if currency else {}
    return Choice(layout, [_with_unit(layout, each, feed) for each in series], list(dict.fromkeys(notes)), facts)


def _labels(line: Line, feed: Feed) -> list[tuple[str, str]]:
    """What is written of a line, each with its header. A fund's or a firm's name says nothing of its unit."""
    labels = [(header, text) for header, text in line.about.items() if not is_remark(header)]
    if feed.expects.series == "country":
        return [*labels, ("", line.label)]
    bracketed = " ".join(re.findall(r"[(\[].*?[)\]]", line.label))
    return [(header, text) for header, text in labels if text != line.label] + [("", bracketed)]


def _unnamed(layout: Layout, line: Line, feed: Feed) -> Note:
    if not line.label and layout.form == "long form" and feed.kind != "bond_prices":
        row = line.axis.rows[line.positions[0]]
        raise layout.grid.error(row, line.column, "the row names no series", "Name it, or delete the row")
    place = layout.place(line)
    if not line.label and layout.form == "long form":
        return Note(_topic(feed), "isin", f"{place}: the rows that have no ISIN were skipped")
    if not line.label:
        return Note("skipped", "", f"{place}: skipped, because it has no header")
    if any(map(is_aggregate, (line.label, *line.about.values()))) or key_of(line.label) in _PARTS_OF_A_DATE:
        return Note("skipped", line.label, f"{place}: skipped, because {shown(line.label)} is no single country")
    what = "ISIN" if feed.kind == "bond_prices" else "known country"
    message = f"{place}: {shown(line.label)} is no {what}, and was skipped. If it is one, map it with `rename`"
    return Note(_topic(feed), line.label, message)


def _topic(feed: Feed) -> str:
    return "unknown_labels" if feed.only is None else "skipped"


def _without_lookalikes(layout: Layout, series: list[Series], feed: Feed, notes: list[Note]) -> list[Series]:
    """The series without those of another sort. A country that has only such a series is an error."""
    why = [unsuited(feed.kind, _labels(each.line, feed), layout.titles) for each in series]
    kept = [each for each, reason in zip(series, why, strict=True) if not reason]
    names = {each.name for each in kept}
    for each, reason in zip(series, why, strict=True):
        if reason and (not kept or (each.name not in names and feed.wants(each.name))):
            cause = f"{each.name} is {reason}, which doesn't suit a {feed.kind} feed"
            raise NoTable(layout.place(each.line), cause, _INSTEAD[feed.kind])
        if reason:
            notes.append(Note("skipped", reason, f"{layout.grid.name}: skipped what is {reason}"))
    return kept


def _with_one_euro_area(series: list[Series]) -> list[Series]:
    """The series without Eurostat's euro areas of fixed membership, if the growing one is there.

    Linkers follow that one.
    """
    fixed = [each.name == EURO_AREA_CODE and bool(_FIXED_EURO_AREA.search(each.line.label)) for each in series]
    others = [each for each, is_fixed in zip(series, fixed, strict=True) if not is_fixed]
    return others if any(each.name == EURO_AREA_CODE for each in others) else series


def _of_wanted_tenors(layout: Layout, series: list[Series], feed: Feed, notes: list[Note]) -> list[Series]:
    series = [replace(each, tenor=tenor) for each, tenor in zip(series, _tenors(layout, series, feed), strict=True)]
    if not feed.expects.of_yields and any(map(is_tenor_header, feed.where)):
        return [replace(each, tenor=None) for each in series]
    kept, skipped = [], defaultdict(list)
    for each in series:
        place, label = layout.place(each.line), each.line.label
        if each.tenor is None and feed.expects.of_yields and len(feed.tenors) != 1:
            remedy = f'Give it one with `rename`, as in "{each.name}_10Y"'
            message = f"{place}: {shown(label)} states no tenor, and was skipped. {remedy}"
            notes.append(Note(_topic(feed), label, message))
        elif each.tenor is None or _wants(feed, each.tenor):
            kept.append(replace(each, tenor=(each.tenor or feed.tenors[0]) if feed.is_curve else None))
        else:
            skipped[each.tenor].append(label)
    for other, labels in sorted(skipped.items()):
        what = f"{tenor_name(other)} series" if other else "series of no one tenor"
        why = "`tenor_years` doesn't name it" if feed.expects.of_yields else "spreads are taken at 5 years"
        message = f"{layout.grid.name}: skipped the {what}, since {why}: {listing(map(shown, labels))}"
        notes.append(Note("skipped", what, message))
    found = sorted({each.tenor for each in series if each.tenor})
    if not kept:
        raise _no_such_tenor(layout, found, feed)
    for tenor in feed.tenors if feed.is_curve else ():
        if not any(abs(tenor - (each.tenor or 0)) < 0.005 for each in kept):
            message = f"{layout.grid.name}: `tenor_years` names {tenor:g}, which the file doesn't hold"
            notes.append(Note("unused_setting", f"tenor_years {tenor:g}", message))
    return kept


def _wants(feed: Feed, tenor: float) -> bool:
    return tenor > 0 and (feed.wants_tenor(tenor) if feed.expects.of_yields else tenor == _CDS_TENOR)


def _no_such_tenor(layout: Layout, found: list[float], feed: Feed) -> NoTable:
    held = (
        f"its tenors, in years, are {listing((f'{tenor:g}' for tenor in found), most=20)}"
        if found
        else "it states no tenor"
    )
    if not feed.expects.of_yields:
        remedy = "Give 5-year spreads. If a column has the tenor, `where` can pick another in their place"
        return NoTable(layout.grid.name, f"it has no 5-year spreads: {held}", remedy)
    if not found:
        remedy = (
            'Set `tenor_years` to the one tenor that it holds, or give each label its own with `rename`, as in "ES_10Y"'
        )
        return NoTable(layout.grid.name, held, remedy)
    wanted = " or ".join(map(tenor_name, feed.tenors))
    setting = f"{found[0]:g}" if len(found) == 1 else '"all"'
    remedy = f"If those are wanted, set `tenor_years = {setting}`"
    return NoTable(layout.grid.name, f"it has no {wanted} yields: {held}", remedy)


def _tenors(layout: Layout, series: list[Series], feed: Feed) -> list[float | None]:
    """Each line's tenor: None if nothing states one, and 0 if it is of no one tenor, as a slope is."""
    headers = dict.fromkeys(header for each in series for header in each.line.about if is_tenor_header(header))
    columns = {header: tenors_under(header, {each.line.about.get(header, "") for each in series}) for header in headers}
    of_titles = {tenor for title in layout.titles for tenor in tenor_in(title)}
    of_title = of_titles.pop() if len(of_titles) == 1 else None
    return [_own_tenor(layout, each.line, columns, feed, of_title) for each in series]


def _own_tenor(
    layout: Layout, line: Line, columns: Mapping[str, Mapping[str, float]], feed: Feed, of_title: float | None
) -> float | None:
    labels = [line.label, *line.about.values()]
    for label in labels if feed.expects.series == "country" else ():
        if (new := renamed(label, feed)) != label and (of_rename := tenors_in(new)):
            return min(of_rename)
    for header, known in columns.items():
        if known and not line.about.get(header):
            row = line.axis.rows[line.positions[0]]
            raise layout.grid.error(row, line.column, f"the value has no {header}", f"Give the {header} of every value")
        if known:
            return known.get(line.about[header], 0.0)
    if feed.expects.series == "country" and (given := tenor_in(line.label)):
        return min(given) if len(given) == 1 else 0.0
    for header, text in line.about.items():
        if text != line.label and not is_remark(header) and len(given := tenor_in(text)) == 1:
            return min(given)
    return of_title if feed.expects.series == "country" else None


def _refuse_distributions(layout: Layout, series: list[Series]) -> None:
    """In a table with a fund a column, one headed "Dividend", or so after a fund's name, is no fund."""
    labels = {each.line.label for each in series}
    for label in sorted(labels):
        if any(label.startswith(fund) and is_distribution(label.removeprefix(fund)) for fund in ("", *labels)):
            remedy = "For one fund, set `series`; for several, use the columns date, fund, NAV and distribution"
            raise UserError(layout.grid.name, f"{shown(label)} holds distributions, and is no fund", remedy)


def _counted(series: Iterable[Series], feed: Feed) -> list[Series]:
    """The series that are weighted against each other: the members', or else all that `only` lets through."""
    wanted = [each for each in series if feed.wants(each.name)]
    return [each for each in wanted if each.name in feed.members] or wanted


def _require_amounts(layout: Layout, series: list[Series], feed: Feed, notes: list[Note]) -> None:
    ratio = next((each for each in series if each.stated.ratio and feed.wants(each.name)), None)
    if ratio is None:
        return
    cause = f"{ratio.name} is given as {shown(ratio.stated.words, 120)}, which is no amount to weight by"
    amounts = [each for each in series if each.name == ratio.name and not each.stated.ratio]
    if amounts:
        best = most_usual(amounts, feed)
        both = f"{described(ratio.line, best.line)} and as {described(best.line, ratio.line)}"
        cause = f"{ratio.name} has two values a date, as {both}"
        raise NoTable(layout.grid.name, cause, f"Choose the amounts with {way_to_choose(best, series, feed)}")
    if feed.unit is None:
        raise NoTable(layout.place(ratio.line), cause, f"Give {feed.kind} as amounts of one currency, such as euros")
    notes.append(Note("implausible", "unit", f"{layout.grid.name}: {cause}; it was read as one, since `unit` is set"))


def _currency(series: Series) -> str | None:
    if series.stated.currency != NATIONAL:
        return series.stated.currency
    return "EUR" if series.name in EURO_AREA else f"{series.name}'s own"


def _in_one_currency(
    layout: Layout, series: list[Series], feed: Feed, notes: list[Note]
) -> tuple[list[Series], str | None]:
    """The series in the members' currency, which they must share, and that currency."""
    by_currency = defaultdict(list)
    for each in _counted(series, feed):
        if currency := _currency(each):
            by_currency[currency].append(each)
    if len(by_currency) < 2:
        shared = next(iter(by_currency), None)
        foreign = [each for each in series if shared and _currency(each) not in (None, shared)]
        if names := sorted({each.name for each in foreign if feed.wants(each.name)}):
            notes.append(
                Note("skipped", "currency", f"{layout.grid.name}: skipped, as not in {shared}: {listing(names)}")
            )
        return [each for each in series if not shared or _currency(each) in (None, shared)], shared
    everyone = {each.name for own in by_currency.values() for each in own}
    first = [own[0] for own in by_currency.values()]
    said = " and ".join(dict.fromkeys(shown(each.stated.words) for each in first[:3]))
    cause = (
        f"the amounts are in {said}, so that {listing(dict.fromkeys(each.name for each in first))} share no currency"
    )
    for own in sorted(by_currency.values(), key=lambda own: (own[0].stated.currency != "EUR", -len(own))):
        if {each.name for each in own} == everyone:
            best = most_usual([each for each in own if each.stated.currency != NATIONAL] or own, feed)
            cause = f"it gives amounts in several currencies: {said}"
            raise NoTable(layout.grid.name, cause, f"Choose one with {way_to_choose(best, series, feed)}")
    if feed.unit is None:
        raise NoTable(
            layout.grid.name, cause, "Give them in one currency, or keep countries that share one with `only`"
        )
    notes.append(
        Note("implausible", "unit", f"{layout.grid.name}: {cause}; they were read as one, since `unit` is set")
    )
    return series, None


def _require_scales(layout: Layout, series: list[Series], feed: Feed, notes: list[Note]) -> None:
    counted = _counted(series, feed)
    scaled = [each for each in counted if each.stated.power not in (None, _MILLIONS)]
    silent = [each for each in counted if each.stated.power is None]
    for each in silent if feed.unit is None else ():
        for header, text in each.line.about.items():
            if key_of(header) in SCALE_HEADERS and not is_missing(text):
                raise UserError(layout.place(each.line), f"{shown(text)} is no known scale", "Set `unit`")
    if scaled and silent and feed.unit is None:
        cause = f"{scaled[0].name} is in {shown(scaled[0].stated.words)}, but {silent[0].name} states no scale"
        raise UserError(layout.place(silent[0].line), cause, "State every series' scale, or set `unit` for them all")
    for each in counted if feed.unit else ():
        if each.stated.power is not None and _scale(each.stated.power) != feed.expects.units[str(feed.unit)]:
            message = (
                f"{layout.grid.name} says {shown(each.stated.words)}, but `unit` prevails: it was read in {feed.unit}"
            )
            notes.append(Note("assumed", "unit", message))


def _scale(power: int) -> float:
    return float(f"1e{power - _MILLIONS}")


def _with_unit(layout: Layout, series: Series, feed: Feed) -> Series:
    units, stated = feed.expects.units, series.stated
    if feed.unit:
        return replace(series, unit=feed.unit, factor=units[feed.unit])
    if feed.kind in ("gdp", "debt"):
        return series if stated.power is None else replace(series, unit=stated.words, factor=_scale(stated.power))
    unit = stated.unit if stated.unit in units else None
    multipliers = (stated_in(text, header) for header, text in series.line.about.items() if looks_numeric(text))
    power, words = next(((said.power, said.words) for said in multipliers if said.power), (0, ""))
    if units and (power > 0 or (power and unit)) and feed.wants(series.name):
        cause = f"{shown(words)} would multiply the quotes by {10.0**power:g}, which leaves their unit in doubt"
        raise UserError(layout.place(series.line), cause, f"Set `unit` to that of the numbers: {listing(units)}")
    return replace(series, unit=unit, factor=(units[unit] if unit else 1.0) * 10.0**power)


def usualness(texts: Iterable[str], feed: Feed) -> int:
    """How much these labels sound like the series that a feed of this kind is meant to have."""
    return len(set(re.findall(rf"\b({_USUAL.get(feed.kind, _USUAL_QUOTE)})\b", key_of(" ".join(texts)))))


def most_usual(series: Sequence[Series], feed: Feed) -> Series:
    def rank(each: Series) -> tuple[bool, int]:
        texts = (text for header, text in each.line.about.items() if not is_remark(header))
        return each.stated.currency != NATIONAL, usualness(texts, feed)

    return max(series, key=rank)


def described(line: Line, other: Line) -> str:
    """A line by the labels that tell it from another."""
    own = [
        text
        for header, text in line.about.items()
        if text and text != other.about.get(header) and not is_remark(header)
    ]
    return shown(", ".join(own[:3]) or line.label, 120)


def way_to_choose(best: Series, series: Sequence[Series], feed: Feed) -> str:
    """The setting that keeps a series and its like of every country, and drops its rivals."""

    def countries_with(header: str) -> set[str]:
        return {each.name for each in series if each.line.about.get(header) == best.line.about[header]}

    rivals = [each for each in series if each is not best and (each.name, each.tenor) == (best.name, best.tenor)]
    most = len({each.name for each in series})
    entries = {}
    for header in sorted(best.line.about, key=lambda header: -len(countries_with(header))):
        value = best.line.about[header]
        usable = value and not is_remark(header) and header not in best.line.unselectable
        if usable and 2 * len(countries_with(header)) > most and any(e.line.about.get(header) != value for e in rivals):
            entries[header] = value
            rivals = [each for each in rivals if each.line.about.get(header) == value]
    return where_with(feed, entries) if entries else "`columns`"
