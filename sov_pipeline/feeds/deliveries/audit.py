"""The audit of a delivery of series: what it would do to the history, and whether ordinary life could do that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sov_pipeline.common.errors import listing
from sov_pipeline.feeds.deliveries.books import RESCALED, a_little, ends_early, times
from sov_pipeline.feeds.deliveries.cells import Cells, Integers, SeriesNames
from sov_pipeline.feeds.deliveries.exchanges import exchanged
from sov_pipeline.feeds.deliveries.ledger import Delivery, Verdict
from sov_pipeline.feeds.deliveries.units import RATES, Leaps, level_leaps, return_leaps
from sov_pipeline.models.numerics.arrays import Floats, Mask
from sov_pipeline.settings import Feed

_NEIGHBOURS = 3  # on each side of a run of new levels
_USUAL_RETURNS, _FEWEST_RETURNS = 60, 10  # the days that set the usual size of a return
_NEAR_DAYS, _NEAR_DAYS_OF_PERIODS = 92, 800  # across a longer gap, a leap may be a real move
_LATEST_INNER = 260  # how many of a long run's last values are each compared with those before them
# The cleaning sees to a single bad quote of these.
_CLEANED = ("cds", "corporate_cds", "bond_spreads", "yields", "real_yields", "bond_prices")
_LOWEST = {"bond_returns": -1.0}  # what the tables can hold, where the reader doesn't see to it


@dataclass(frozen=True)
class _Runs:
    """Stretches of new or restated values of one series with no untouched value between them."""

    cells: Cells
    first: Integers  # where each run starts in `cells`
    lengths: Integers
    others: Cells  # the values that the runs are compared with
    looks_ahead: bool = True  # whether later ones count too

    @classmethod
    def among(cls, cells: Cells, untouched: Cells) -> "_Runs":
        places = np.searchsorted(untouched.keys, cells.keys)
        first = np.flatnonzero(np.diff(places, prepend=-1) | np.diff(cells.series, prepend=-1))
        return cls(cells, first, np.diff(first, append=len(cells)), untouched)

    def inner(self, new: Mask) -> "_Runs | None":
        """Each `new` cell after its run's first, if any, as a run that is compared with the values before it."""
        from_end = np.repeat(self.first + self.lengths, self.lengths) - np.arange(len(self.cells))
        start, stop = self.others.bounds(self.cells.series)
        chosen = new & (stop > start) & (from_end <= _LATEST_INNER)
        chosen[self.first] = False
        if not len(first := np.arange(chosen.sum())):
            return None
        return _Runs(self.cells[chosen], first, np.ones_like(first), self.others.merged(self.cells), looks_ahead=False)

    def beside(self, count: int) -> tuple[Floats, Floats, Floats]:
        """The sizes of each run's ends and of `count` neighbours on each side, and the days to the nearest."""
        offsets = np.arange(-count, count if self.looks_ahead else 0)
        ends = self.cells[self.first[:, None] + (offsets >= 0) * (self.lengths[:, None] - 1)]
        places = np.searchsorted(self.others.keys, self.cells.keys[self.first])[:, None] + offsets
        around = self.others[places.clip(0, len(self.others) - 1)]
        known = (places >= 0) & (places < len(self.others)) & (around.series == ends.series)
        gaps = np.where(known, np.abs(around.keys - ends.keys), np.inf).min(axis=1)
        return np.abs(ends.values), np.where(known, np.abs(around.values), np.nan), gaps


class Comparison:
    """A history (`before`, with no empty cells), a delivery's cells (`given`), and the values that they replace."""

    def __init__(self, feed: Feed, names: SeriesNames, before: Cells, given: Cells, old: Floats) -> None:
        self.feed, self.names, self.before, self.given, self.old = feed, names, before, given, old
        has, had = ~np.isnan(given.values), ~np.isnan(old)
        self.added, self.restated, self.withdrawn = has & ~had, has & had & (given.values != old), had & ~has

    def of_addition(self) -> Verdict:
        """The verdict on a delivery that speaks only for its own cells."""
        verdict = self._values()
        verdict.withdrawn = int(self.withdrawn.sum())
        verdict.fault = verdict.fault or self._loss(self._count(self.given[self.withdrawn].series), "withdraws")
        return verdict

    def of_whole(self, delivery: Delivery) -> Verdict:
        """The verdict on a delivery that the user has called the whole truth."""
        verdict, after = self._values(), self.given.filled
        verdict.withdrawn = len(self.before) + int(self.added.sum()) - len(after)
        verdict.fault = verdict.fault or ends_early(self.before.days, after.days, delivery)
        shorter = self._count(self.before.series) - self._count(after.series)  # a rolling window is no shorter
        verdict.doubt = verdict.doubt or self._loss(shorter, "is shorter than the last delivery by")
        return verdict

    def _values(self) -> Verdict:
        verdict = Verdict(added=int(self.added.sum()), restated=int(self.restated.sum()))
        if fault := self._out_of_range():
            verdict.fault, verdict.remedy, verdict.acceptable = fault, "Mend the cell, or set `unit`", False
        elif fault := self._exchange() or self._rescaling():
            verdict.fault = fault
        else:
            verdict.fault, verdict.doubt = self._change_of_unit()
        return verdict

    def _count(self, series: Integers) -> Integers:
        return np.bincount(series, minlength=len(self.names))

    def _out_of_range(self) -> str | None:
        values = self.given.values
        wrong = self.given[np.isinf(values) | (values < _LOWEST.get(self.feed.kind, -np.inf))]
        if not len(wrong):
            return None
        name = self.names.label(wrong.series[0])
        return f"{name} is {wrong.values[0]:g} on {wrong.days[0]}, which is out of range for {self.feed.kind}"

    def _loss(self, lost: Integers, verb: str) -> str | None:
        if not (lost > 1).any():
            return None
        had = self._count(self.before.series)
        harmed = [series for series in np.flatnonzero(lost > 1).tolist() if lost[series] > a_little(had[series])]
        if not harmed:
            return None
        worst = max(harmed, key=lambda series: lost[series])
        others = f", and likewise for {len(harmed) - 1} more series" if len(harmed) > 1 else ""
        return f"it {verb} {lost[worst]:,} of the {had[worst]:,} values of {self.names.label(worst)}{others}"

    def _rescaling(self) -> str | None:
        """Whether most of a series' history is multiplied or divided."""
        new, old = np.abs(self.given.values[self.restated]), np.abs(self.old[self.restated])
        floor = 0.1 if self.feed.kind in RATES else 0  # near zero, a small revision is a large factor
        comparable = (old > 0) & (np.maximum(new, old) > floor)
        series, ratio = self.given[self.restated].series[comparable], new[comparable] / old[comparable]
        for leaps in (ratio >= RESCALED * 0.999, ratio <= 1.001 / RESCALED):  # files round what they multiply
            if leaps.any() and (most := 2 * self._count(series[leaps]) > self._count(self.before.series)).any():
                worst = int(most.argmax())
                factor = times(float(np.median(ratio[leaps & (series == worst)])))
                return f"it makes most of the history of {self.names.label(worst)} {factor} what it was"
        return None

    def _with_a_size(self, cells: Cells) -> Cells:
        """The cells whose size can show a unit. Only a rate or a return can be zero; elsewhere zero marks a gap."""
        return cells if self.feed.kind in (*RATES, "bond_returns") else cells.where(cells.values > 0)

    @cached_property
    def _changed(self) -> Cells:
        return self._with_a_size(self.given[self.added | self.restated])

    @cached_property
    def _untouched(self) -> Cells:
        kept = np.ones(len(self.before), dtype=bool)
        kept[np.searchsorted(self.before.keys, self.given.keys[self.restated | self.withdrawn])] = False
        return self._with_a_size(self.before.where(kept))

    def _exchange(self) -> str | None:
        """Whether series jump to each other's levels."""
        changed = self._changed
        after = self._untouched.merged(changed) if len(self._untouched) else changed
        if not (jumps := exchanged(self.feed.kind, after, changed, self.old[self.given.find(changed.keys)[0]])):
            return None
        moves = listing((f"{self.names.label(j.series)} from {j.old:.6g} to {j.new:.6g}" for j in jumps), most=4)
        return f"series seem to have changed places on {jumps[0].day}: {moves}"

    def _change_of_unit(self) -> tuple[str | None, str | None]:
        """The fault if a series, or most values of some days, are surely out of scale; else the doubt if any may be."""
        changed, untouched = self._changed, self._untouched
        if not len(changed) or not len(untouched):
            return None, None
        runs = _Runs.among(changed, untouched)
        fault, doubt = self._out_of_scale(runs)
        inner = runs.inner(~self.before.find(changed.keys)[1])  # the unit may change halfway through a delivery
        if fault or inner is None:
            return fault, doubt
        fault, inner_doubt = self._out_of_scale(inner)
        return fault, doubt or inner_doubt

    def _out_of_scale(self, runs: _Runs) -> tuple[str | None, str | None]:
        (leaps, ratio), changed, doubt = self._leaps(runs), runs.cells, None
        for direction in (1, -1):
            if not (leaping := leaps.direction == direction).any():
                continue
            most = self._most_of_their_days(changed[np.repeat(leaping, runs.lengths)])
            many = self.feed.kind in RATES and leaping.sum() >= 3  # rates don't all move a hundredfold by chance
            example = int(np.argmax(leaping.astype(int) + (leaping & leaps.sure)))
            cell = changed[runs.first[[example]]]
            found = (
                f"{self.names.label(cell.series[0])} is {cell.values[0]:.6g} on {cell.days[0]}, about"
                f" {times(ratio[example])} its values around that date"
            )
            lasting = self.feed.kind not in _CLEANED or runs.lengths[leaping].max() >= 3
            alone = lasting and leaps.sure[example]
            may_be_a_default = self.feed.kind == "bond_returns"
            if (most and (many or leaps.sure[example])) or (alone and not may_be_a_default):
                return f"the unit seems to have changed: {found}", None
            if most or alone:
                doubt = f"the unit may have changed: {found}"
        return None, doubt

    def _leaps(self, runs: _Runs) -> tuple[Leaps, Floats]:
        """Which runs leap, and each run's size over that of its neighbours."""
        returns = self.feed.kind == "bond_returns"
        ends, around, gaps = runs.beside(_USUAL_RETURNS if returns else _NEIGHBOURS)
        known = ~np.isnan(around)
        with np.errstate(divide="ignore", invalid="ignore"):
            usual = np.nansum(around, axis=1) / known.sum(axis=1)
            if returns:
                sizes = np.add.reduceat(np.abs(runs.cells.values), runs.first) / runs.lengths
                usual[(known.sum(axis=1) < _FEWEST_RETURNS) | (usual == 0)] = np.nan
                return return_leaps(sizes, usual, runs.lengths), sizes / usual
            ratio = (ends * known).sum(axis=1) / known.sum(axis=1) / usual
        leaps = level_leaps(self.feed.kind, ends, around)
        near = gaps <= (_NEAR_DAYS_OF_PERIODS if self.feed.expects.periodic else _NEAR_DAYS)
        return Leaps(leaps.direction, leaps.sure & near), ratio

    def _most_of_their_days(self, cells: Cells) -> bool:
        """Whether these are most of the values that the delivery gives on their days, for series with a history."""
        given = self._with_a_size(self.given.filled)
        start, stop = self.before.bounds(given.series)
        return bool(2 * len(cells) > (np.isin(given.days, cells.days) & (stop > start)).sum())
