"""A book's exposure to each country's credit spread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from sov_pipeline.models.numerics.arrays import Floats, Ints, Mask, ratio
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.causes import has_terms
from sov_pipeline.valuation.market import places

_WITHOUT_ISSUER = ("cash", "fx_forward", "swap")


@dataclass(frozen=True)
class CreditExposures:
    """Days × countries, as shares of the portfolio; zero on the days when it holds nothing."""

    countries: Sequence[str]
    weight: Floats
    gross: Floats  # the gross exposure of the lines that have an issuer, or may have one
    unknown: Floats  # the part of `gross` whose duration isn't known
    amount_only: Floats  # the part of `unknown` that is meant to have a default risk and no other
    exposure: Floats  # the sum of each line's exposure times its spread duration
    duration: Floats  # `exposure` over `weight`; NaN where long and short positions cancel
    income: Floats  # weight × yield in percent, of the lines that have a yield
    yielding: Floats  # those lines' weight
    riskless: Floats  # by day: the gross value of the lines with no issuer

    @classmethod
    def of_index(
        cls, countries: Sequence[str], weight: Floats, duration: Floats, yield_pct: Floats
    ) -> "CreditExposures":
        income, yielding = np.nan_to_num(weight * yield_pct), weight * ~np.isnan(yield_pct)
        exposure, none = np.nan_to_num(weight * duration), 0 * weight
        return cls(countries, weight, weight, none, none, exposure, duration, income, yielding, np.zeros(len(weight)))

    @classmethod
    def joined(cls, parts: Sequence["CreditExposures"]) -> "CreditExposures":
        """Of consecutive spans of days."""
        arrays = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)[1:])
        return cls(parts[0].countries, *arrays)

    def on(self, days: slice) -> "CreditExposures":
        return replace(self, **{field.name: getattr(self, field.name)[days] for field in fields(self)[1:]})

    def to(self, countries: Sequence[str]) -> "CreditExposures":
        """To some of its countries alone."""
        at = [self.countries.index(country) for country in countries]
        by_country = {field.name: getattr(self, field.name)[:, at] for field in fields(self)[1:-1]}
        return replace(self, countries=countries, **by_country)

    @property
    def exists(self) -> Mask:
        return np.asarray(self.gross.sum(axis=1) + self.riskless > 0)


def spread_exposures(book: Book) -> Floats:
    """Each position's exposure times its spread duration, as a share of the portfolio; NaN if it isn't known."""
    legs = book.sensitivities
    return np.where(has_terms(book.cause), book.as_weight(legs.by_position(legs.to_credit)), np.nan)


def is_riskless(book: Book) -> Mask:
    return np.asarray(book.labels["instrument"].is_in(_WITHOUT_ISSUER).to_numpy())


def credit_exposures(book: Book, countries: Sequence[str], days: Ints) -> dict[str, CreditExposures]:
    """Each portfolio's on these consecutive days of the market."""
    shape = len(book.names), len(days), len(countries)
    place = np.ravel_multi_index((book.owner, book.day - days[0], places(book.labels["country"], countries)), shape)

    def summed(values: Floats) -> Floats:
        return np.asarray(np.bincount(place, np.nan_to_num(values), math.prod(shape)), dtype=float).reshape(shape)

    riskless, exposure, yield_pct = is_riskless(book), spread_exposures(book), book.labels["yield_pct"].to_numpy()
    # A line whose size can't be told may be as large as all the others.
    size = np.where(np.isnan(book.worth.exposure), 1, book.size / np.nan_to_num(book.whole, nan=1)[book.cell])
    gross = np.where(riskless, 0, size)
    weight, total, yielding = summed(book.weight), summed(exposure), book.weight * ~np.isnan(yield_pct) * ~riskless
    figures = {
        "weight": weight,
        "gross": summed(gross),
        "unknown": summed(gross * np.isnan(exposure)),
        "amount_only": summed(gross * book.amount_only),
        "exposure": total,
        "duration": ratio(total, weight * (np.abs(weight) > 1e-12 * summed(gross))),
        "income": summed(yielding * yield_pct),
        "yielding": summed(yielding),
        "riskless": summed(np.abs(book.weight) * riskless).sum(axis=2),
    }
    return {
        name: CreditExposures(countries, **{figure: values[owner] for figure, values in figures.items()})
        for owner, name in enumerate(book.names)
    }
