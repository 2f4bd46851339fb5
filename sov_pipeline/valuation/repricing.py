"""Following a line from one file to the next, to see what its own new price leaves unexplained."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sov_pipeline.common.calendar import Days
from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, last_true
from sov_pipeline.valuation.ageing import Mark
from sov_pipeline.valuation.lines import STATEMENT

# A line with other terms is another line, whatever its name. So a roll is no change of price.
_IDENTITY = pl.struct(
    "portfolio",
    "bond",
    "instrument",
    "country",
    "currency",
    "maturity",
    "contract",
    "sell_currency",
    "dated",
    coupon=pl.when(pl.col("instrument") != "floater").then("coupon_pct"),
    forward_rate=(pl.col("sell_amount") / pl.col("notional")).abs().round_sig_figs(6),
)
_GIVES_FIGURES = pl.col("dated") & pl.any_horizontal(pl.col("price", "market_value", "index_ratio").is_not_null())


@dataclass(frozen=True)
class Repricings:
    """One entry for each row of holdings, which are in order of portfolio and date."""

    dates: Days
    run: Ints  # the same number for as long as one line is in every file
    is_new: Mask  # it gives a price, or a value, that the file before didn't
    since: Days  # for such a row, the date of the line's last one, or else of its first row; otherwise NaT

    @classmethod
    def of(cls, holdings: pl.DataFrame) -> "Repricings":
        dates, file = holdings["date"].to_numpy(), holdings[STATEMENT].to_struct().rle_id().cast(pl.Int64).to_numpy()
        rows = holdings.select("priced_on", line=_IDENTITY.hash(), gives=_GIVES_FIGURES)
        order = np.argsort(rows["line"].to_numpy(), kind="stable")
        priced_on, line, gives = (column.to_numpy()[order] for column in rows)
        goes_on = np.r_[False, (line[1:] == line[:-1]) & (np.diff(file[order]) == 1)]
        is_new = goes_on & gives & (priced_on != np.roll(priced_on, 1))
        last = np.roll(last_true(is_new | ~goes_on), 1)
        since, back = np.where(is_new, dates[order][last], np.datetime64("NaT")), np.argsort(order)
        return cls(dates, np.cumsum(~goes_on)[back], is_new[back], since[back])

    def first_needed(self, days: Days) -> np.datetime64:
        """The day from which the lines must be followed, for the prices that come after the first of `days`."""
        due = self.is_new & (self.dates > days[0]) & (self.dates <= days[-1])
        return np.datetime64(self.since[due].min(initial=days[0]))

    def left_over(self, line: Ints, day: Ints, mark: Mark, explained: Floats) -> Floats:
        """For positions on the day before a new price: their gain since the last one, less what was `explained`.

        Each position has its `line` and `day`, and `explained` is its gain from the mark's move to the next day.
        The others get NaN.
        """
        result = np.full(len(line), np.nan)
        if not self.is_new[line].any():
            return result
        order = np.lexsort((day, self.run[line]))
        line, day, level, per_point = line[order], day[order], mark.level[order], mark.per_point[order]
        goes_on = np.r_[False, (np.diff(self.run[line]) == 0) & (np.diff(day) == 1)]
        is_new = goes_on & (line != np.roll(line, 1)) & self.is_new[line]
        starts = is_new | ~goes_on
        moves = np.divide(explained[order], per_point, out=np.zeros(len(line)), where=np.abs(per_point) > 0)
        first, end = np.flatnonzero(starts), np.flatnonzero(is_new & mark.of_file[order])
        spell = np.searchsorted(first, end) - 1
        unexplained = level[end] - level[first[spell]] - np.add.reduceat(moves, first)[spell]
        result[order[end - 1]] = unexplained * per_point[end - 1]
        return result
