"""The cleaning rules applied to a raw table's quotes, with a finding for all that they hold, drop or doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import WEEKDAYS
from sov_pipeline.engine.panels import breaks, long_rows, on_steps, panel
from sov_pipeline.engine.recipe import Build, Recipe
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, lagged, last_true
from sov_pipeline.models.series.cleaning import ABSENT, CARRIED, FROZEN, HELD, QUOTED, Cleaned, CleaningRules, clean
from sov_pipeline.models.series.suspect_quotes import RepeatRules, repeated_rows, shifted_levels, unmoved_feeds

SETTINGS = (
    "cleaning",
    "credit_events",
    "quotes",
    "countries",
    "spreads",
    "bond_tenor",
    "tenors",
    "bonds.suspension_weekdays",
)
WARNINGS = {
    "held_quotes": "No quote was held as a suspect jump, or as a copy of an older day's.",
    "missing_quotes": "No series has lapsed for want of quotes.",
    "stale_quotes": "No series is frozen at one value.",
    "shifted_level": "No series stands at several times, or a fraction of, the level that it jumped from.",
}
YIELD_WARNINGS = WARNINGS | {"official_yields": "No yield is an official figure that stands in for a market's."}
_ORIGIN = {"averaged": pl.Boolean, "feed": pl.Int32}
_SHORTEST_DURATION = 2.0  # years; it turns the least scale of a yield into that of a price
_STATUSES = np.array(["", "quoted", "carried", "held", ""])


@dataclass(frozen=True)
class Peers:
    """Series that are cleaned together: the spreads of one kind, or the yields of one tenor. Steps × series."""

    names: Sequence[str]
    kind: str  # of their feed
    by: str  # the column that names them
    tenor: float | None  # of yields
    quotes: Floats  # NaN where there is none, or it was dropped
    accepted: Mask  # by the user
    breaks: Mask
    copied_from: Ints  # the step whose row the quote repeats; -1 if none
    origin: Mapping[str, Floats]  # each quote's `feed` and `averaged`, where its raw table has them

    @property
    def what(self) -> str:
        if self.tenor is None:
            return {"bond_spreads": "bond spread", "bond_prices": "price"}.get(self.kind, "CDS")
        return f"{self.tenor:g}-year {'real yield' if self.kind == 'real_yields' else 'yield'}"


def quotes_of(build: Build, source: Recipe) -> pl.DataFrame:
    """A raw table's rows from the history's start, without their `source`."""
    since = np.array([build.settings.start], dtype="datetime64[D]")
    return build.read(source, since, *(name for name in source.table.names if name != "source"))


def peers_of(build: Build, rows: pl.DataFrame, value: str, kind: str, tenor: float | None = None) -> Peers:
    """Raw rows on the calendar's steps, without the quotes that can't be used."""
    by = {"corporate_cds": "entity", "bond_prices": "isin"}.get(kind, "country")
    days, names, rows = build.history, sorted(rows[by].unique()), on_steps(rows, build.settings)
    latest = rows
    if build.settings.steps != WEEKDAYS:  # a month's last quote stands
        latest = rows.sort("observed").unique(["date", by], keep="last")
    quotes = panel(latest, value, days, **{by: names})
    accepted, rejected = (_ruled(build, kind, tenor, names, action) for action in ("accept", "reject"))
    events = breaks(build.settings, days, names)
    origin = {name: panel(latest, name, days, **{by: names}) for name in _ORIGIN if name in latest.columns}
    peers = Peers(names, kind, by, tenor, quotes, accepted, events, np.full(quotes.shape, -1), origin)
    dropped = {
        f"the {peers.what} quote was rejected in the settings": rejected & ~np.isnan(quotes),
        f"the {peers.what} quote is zero or less, and counts as missing": (quotes <= 0) & (tenor is None),
    }
    build.report_each("dropped_quotes", names, days, dropped)
    for (name,), weekend in rows.filter(pl.col("date").is_null()).group_by(by):
        message = f"the {peers.what} quote falls on a weekend, and isn't used"
        build.report("dropped_quotes", name, message, weekend["observed"].to_numpy())
    return replace(peers, quotes=np.where(np.logical_or(*dropped.values()), np.nan, quotes))


def _ruled(build: Build, kind: str, tenor: float | None, names: Sequence[str], action: str) -> Mask:
    mask = np.zeros((len(build.history), len(names)), dtype=bool)
    for ruling in build.settings.quotes:
        if (
            (ruling.kind, ruling.action) == (kind, action)
            and ruling.series in names
            and ruling.tenor_years in (None, tenor)
        ):
            step = build.settings.steps.step_of(np.array([ruling.date], dtype="datetime64[D]"))
            mask[build.history == step, names.index(ruling.series)] = True
    return mask


def with_copies_marked(build: Build, tenors: Sequence[Peers]) -> Sequence[Peers]:
    """A row is all of a weekday's yields, of every country and tenor."""
    if not tenors or build.settings.steps != WEEKDAYS:
        return tenors
    options = build.settings.cleaning
    rules = RepeatRules(options.repeat_move_bp, options.repeat_match_bp, options.carry_weekdays)
    quotes, issuers = np.hstack([peers.quotes for peers in tenors]), np.concatenate([peers.names for peers in tenors])
    quoted_issuers = (~np.isnan(quotes) @ (issuers[:, None] == np.unique(issuers))).sum(axis=1)
    copied = repeated_rows(100 * quotes, rules, quoted_issuers == 1)
    marked = []
    for peers in tenors:
        known = ~np.isnan(peers.quotes)
        new_bond = last_true(peers.breaks) > lagged(last_true(known), -1)
        marked.append(replace(peers, copied_from=np.where(known & ~peers.accepted & ~new_bond, copied[:, None], -1)))
    return marked


def without_repeats(build: Build, tenors: Sequence[Peers]) -> Sequence[Peers]:
    """A feed that repeats its last yields has no quotes that day. As calm days, they would lower every risk."""
    if not tenors:
        return tenors
    official = build.settings.cleaning.official_yields
    quotes = np.hstack([np.where(np.isin(peers.names, official), np.nan, peers.quotes) for peers in tenors])
    unmoved = unmoved_feeds(quotes, np.hstack([peers.origin["feed"] for peers in tenors]))
    edges, kept = np.cumsum([len(peers.names) for peers in tenors])[:-1], []
    for peers, repeats in zip(tenors, np.hsplit(unmoved, edges), strict=True):
        gaps = repeats & ~peers.accepted & (peers.copied_from < 0)
        message = f"the {peers.what} quote counts as missing: its feed repeats all its last yields"
        build.report_each("dropped_quotes", peers.names, build.history, {message: gaps})
        kept.append(replace(peers, quotes=np.where(gaps, np.nan, peers.quotes)))
    return kept


def cleaned_rows(build: Build, peers: Peers, value: str) -> pl.DataFrame:
    """Yields are judged by their changes, and spreads by their relative changes."""
    options, is_copy = build.settings.cleaning, peers.copied_from >= 0
    quotes = np.where(is_copy, np.nan, peers.quotes)
    rules = _rules(build, options.cds_scale_floor if peers.tenor is None else options.yield_scale_floor_bp / 100)
    if peers.tenor is not None and options.official_yields:
        peers = replace(peers, accepted=peers.accepted | _official_repeats(build, peers))
    cleaned = clean(np.log(quotes) if peers.tenor is None else quotes, peers.accepted, peers.breaks, rules)
    if peers.tenor is not None and options.late_publishers and build.settings.steps == WEEKDAYS:
        cleaned = _carried_longer(cleaned, np.array([options.late_publishers.get(name, 0) for name in peers.names]))
    _report_held(build, peers, cleaned)
    _report_lost(build, peers, cleaned)
    _report_shifts(build, peers, cleaned)
    new = _days_to_build(build)
    source, status = cleaned.source[new], cleaned.status[new]
    status = np.where(is_copy[new] & (status == CARRIED), HELD, status)
    standing = {
        name: np.take_along_axis(values, np.maximum(source, 0), axis=0)
        for name, values in {value: quotes, **peers.origin}.items()
    }
    rows = long_rows(build.days, {peers.by: peers.names}, source >= 0, **standing, status=_STATUSES[status])
    return rows.with_columns(pl.col(name).cast(_ORIGIN[name]) for name in peers.origin)


def accepted_prices(build: Build, peers: Peers) -> pl.DataFrame:
    """The bonds' prices of the days to build that are neither held nor frozen. A curve sees to the gaps."""
    last = lagged(last_true(~np.isnan(peers.quotes)), -1)
    after_a_gap = np.arange(len(last))[:, None] - last > limits(build)[1]
    by_chance = after_a_gap & (peers.quotes == np.take_along_axis(peers.quotes, np.maximum(last, 0), axis=0))
    trusted = peers.accepted | by_chance  # a price that is the same months later hasn't been frozen meanwhile
    floor = _SHORTEST_DURATION * build.settings.cleaning.yield_scale_floor_bp / 10_000
    cleaned, new = (
        clean(np.log(peers.quotes), trusted, peers.breaks, _rules(build, floor)),
        _days_to_build(build),
    )
    _report_held(build, peers, cleaned)
    _report_lost(build, peers, cleaned)
    return long_rows(build.days, {peers.by: peers.names}, cleaned.status[new] == QUOTED, clean_price=peers.quotes[new])


def _rules(build: Build, scale_floor: float) -> CleaningRules:
    options = build.settings.cleaning
    return CleaningRules(
        *limits(build),
        options.jump_scales,
        options.shared_scales,
        options.shared_peers,
        options.scale_window,
        options.scale_minimum,
        scale_floor,
    )


def _days_to_build(build: Build) -> slice:
    return slice(len(build.history) - len(build.days), None)


def _carried_longer(cleaned: Cleaned, limits: Ints) -> Cleaned:
    """With each series' last accepted quote carried for up to its own limit, in steps."""
    last = last_true(cleaned.status == QUOTED)
    awaited = (cleaned.status == ABSENT) & (last >= 0) & (np.arange(len(last))[:, None] - last <= limits)
    status, source = np.where(awaited, CARRIED, cleaned.status), np.where(awaited, last, cleaned.source)
    return replace(cleaned, status=status, source=source)


def _official_repeats(build: Build, peers: Peers) -> Mask:
    """Where an official yield repeats the last one, or moves on from a repeat. Neither is a fault of the feed."""
    given = ~np.isnan(peers.quotes) & np.isin(peers.names, build.settings.cleaning.official_yields)
    last = np.maximum(last_true(given), 0)
    repeats = given & (peers.quotes == lagged(np.take_along_axis(peers.quotes, last, axis=0)))
    unchanged_for = np.arange(len(given))[:, None] - last_true(given & ~repeats)
    freeze = limits(build)[1]
    message = (
        f"the {peers.what} is only an official stand-in, unchanged for over {freeze} {build.settings.steps.unit}: the"
        " returns and the risk that rest on it aren't a market's"
    )
    build.report_each("official_yields", peers.names, build.history, {message: repeats & (unchanged_for > freeze)})
    return np.asarray(repeats | (given & lagged(np.take_along_axis(repeats, last, axis=0), False)))


def limits(build: Build) -> tuple[int, int]:
    """For how many steps a quote is carried, and after how many an unchanged one is frozen."""
    rules = build.settings.cleaning
    daily = build.settings.steps == WEEKDAYS
    return (rules.carry_weekdays, rules.frozen_weekdays) if daily else (rules.carry_months, rules.frozen_months)


def _report_held(build: Build, peers: Peers, cleaned: Cleaned) -> None:
    days = build.history
    held = ((cleaned.status == HELD) | (peers.copied_from >= 0)) & (days >= np.datetime64(build.start))[:, None]
    for j in np.flatnonzero(held.any(axis=0)).tolist():
        messages = []
        for t in np.flatnonzero(held[:, j]):
            if peers.copied_from[t, j] >= 0:
                why = f"the day's yields jumped to a copy of those of {days[peers.copied_from[t, j]]}"
            else:
                why = f"it moved {abs(cleaned.jump[t, j]):.1f} times its recent scale, and its peers didn't"
            messages.append(f"the {peers.what} quote of {peers.quotes[t, j]:g} is held: {why}")
        build.report("held_quotes", peers.names[j], messages, days[held[:, j]])


def _report_lost(build: Build, peers: Peers, cleaned: Cleaned) -> None:
    """A series that the models rest on is reported for as long as it has no row, and any other for a while."""
    settings, days, new = build.settings, build.history, _days_to_build(build)
    lost_for = np.arange(len(days))[new, None] - last_true(cleaned.source >= 0)[new]
    recent = lost_for <= max(settings.steps.steps_in(settings.bonds.suspension_weekdays), 1)
    due = recent | _relied_on(build, peers)
    cases = (
        ("missing_quotes", ABSENT, _last_quote, "has had no quote since {}, and has no row until it does"),
        ("stale_quotes", FROZEN, _last_move, "is frozen: unchanged since {}, it has no row until it moves"),
    )
    for topic, status, last_event, text in cases:
        lost = due & (cleaned.status[new] == status) & (topic in build.recipe.warnings)
        for j in np.flatnonzero(lost.any(axis=0)).tolist():
            since = last_event(peers.quotes[:, j], cleaned.status[:, j])[new]
            at = lost[:, j] & (since >= 0)
            messages = (f"the {peers.what} {text.format(day)}" for day in days[since[at]].tolist())
            build.report(topic, peers.names[j], messages, build.days[at])


def _last_quote(quotes: Floats, status: Ints) -> Ints:
    """For each step of one series, the latest that had a quote; -1 if none did."""
    return last_true(~np.isnan(quotes))


def _last_move(quotes: Floats, status: Ints) -> Ints:
    """For each step of one series, the latest whose accepted quote differs from the one before; -1 if none does."""
    accepted = np.flatnonzero(status == QUOTED)
    moved = np.zeros(len(quotes), dtype=bool)
    moved[accepted] = quotes[accepted] != lagged(quotes[accepted])
    return last_true(moved)


def _relied_on(build: Build, peers: Peers) -> Mask:
    """By series: the members' and the reference's CDS, and their yields at the indices' and the tranches' tenors."""
    settings = build.settings
    used = peers.by == "country" and peers.tenor in (None, settings.bond_tenor, *settings.tenors)
    return np.array([used and name in (*settings.countries, settings.spreads.reference) for name in peers.names], bool)


def _report_shifts(build: Build, peers: Peers, cleaned: Cleaned) -> None:
    days, options = build.history, build.settings.cleaning
    for j, old, first, stop in shifted_levels(
        peers.quotes,
        cleaned,
        peers.accepted,
        peers.breaks,
        times=options.shift_times,
        jump_scales=options.jump_scales,
        least=0 if peers.tenor is None else options.shift_floor_bp / 100,
    ):
        message = (
            f"the {peers.what} jumped from {old:g} to {peers.quotes[first, j]:g} on {days[first]}, and hasn't come"
            " back. If that quote is right, accept it in [[quotes]]"
        )
        build.report("shifted_level", peers.names[j], message, days[first:stop][cleaned.source[first:stop, j] >= 0])
