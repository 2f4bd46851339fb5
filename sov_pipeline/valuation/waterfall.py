"""What the members' losses, and the moves of their yields, do to the tranches that a book holds."""

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from sov_pipeline.models.credit.portfolio_losses import Slice
from sov_pipeline.models.numerics.arrays import Floats, any_in_row, shares
from sov_pipeline.models.tranches.pricing import Pool, price_tranches
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.pool import severities

REPRICING_SETTINGS = ("sbbs.correlation", "sbbs.lgd")  # those of `with_tranche_moves`


def tranche_haircuts(book: Book, haircuts: Mapping[str, float]) -> Floats:
    """The share that each position loses as a tranche if the members' bonds lose these shares; 0 if it is none."""
    lost = np.zeros(len(book.day))
    for (attachment, detachment), at in _held(book).items():
        of_members = [haircuts.get(country, 0.0) for country in book.market.settings.countries]
        lost[at] = Slice(attachment, detachment, 1).loss(book.market.pool[book.day[at]] @ of_members)
    return lost


def with_tranche_moves(book: Book, moves: Floats, move_of: Callable[[str, Floats], Floats]) -> Floats:
    """The legs' yield `moves`, with each tranche priced anew. `move_of` gives a member's move at some maturities."""
    market, legs, moves = book.market, book.sensitivities, moves.copy()
    countries, options = market.settings.countries, market.settings.sbbs
    curves = market.place("curve", pl.Series(countries))
    for (attachment, detachment), positions in _held(book).items():
        at = np.flatnonzero(np.isin(legs.position, positions) & book.measured_legs)
        weights = shares(market.pool[legs.day[at]] * market.current[legs.day[at, None], curves])
        at, weights = at[any_in_row(weights)], weights[any_in_row(weights)]
        before = np.nan_to_num(market.level(legs.day[at, None], curves, legs.years[at, None]))
        after = before + np.column_stack([move_of(country, legs.years[at]) for country in countries])
        sizes = [size for size in (1 - detachment, detachment - attachment, attachment) if size > 1e-9]
        old, new = (
            price_tranches(
                Pool(yields, weights, severities(options.lgd, countries), _lowest(yields, weights), stacked=True),
                [sizes],
                options.correlation,
            )[0].yields[:, int(detachment < 1 - 1e-9)]
            for yields in (before, after)
        )
        moves[at] = (new - old) * legs.on_rates[at]
    return moves


def _lowest(yields: Floats, weights: Floats) -> Floats:
    return np.asarray(np.where(weights > 0, yields, np.inf).min(axis=1))


def _held(book: Book) -> dict[tuple[float, float], list[int]]:
    """The positions in each tranche, by its attachment and detachment."""
    rows = book.labels.select("attachment", "detachment").with_row_index().drop_nulls()
    return {(low, high): at for low, high, at in rows.group_by("attachment", "detachment").agg("index").rows()}
