"""Inflation-linked bonds: a real price times an index ratio."""

from dataclasses import replace

import numpy as np
import polars as pl

from sov_pipeline.common.countries import EURO_AREA_CODE
from sov_pipeline.models.numerics.arrays import Floats, Ints, first_known, ratio
from sov_pipeline.valuation.ageing import Ageing, Mark, tomorrow
from sov_pipeline.valuation.causes import Cause, gravest
from sov_pipeline.valuation.instruments.bonds import Given, face_of, priced, valued
from sov_pipeline.valuation.legs import PRICE_SOURCES, Legs, Valued
from sov_pipeline.valuation.listed_terms import listed_on
from sov_pipeline.valuation.market import NONE, places
from sov_pipeline.valuation.positions import Positions
from sov_pipeline.valuation.routes import Route

_RATIOS = (0.7, 20)  # beyond these, a market value over a real price shows a wrong unit
# Names that say which index a bond in euros follows. The Italian retail bonds pay their uplift out as it comes.
_EURO_AREA = r"(?i)€ ?i\b|\b(oat|btps?|dbr|obl|bund|spgb) ?ei?\b|\b(dbri|obli|hicp\w*)\b"
_NATIONAL = r"(?i)\boat ?i\b"
_PAYS_OUT = r"(?i)\bbtp italia\b"
_WORDS = pl.concat_str("bond", "name", separator=" ", ignore_nulls=True)


def value(held: Positions) -> Valued:
    then, has_real = held.then, held.market.current[held.day, held["real_curve"]]
    route = Route.of(held).on_real_curves()
    ratio_then, growth = _index_ratios(held)
    given = Given.of(held, then["coupon_pct"] / 100, ratio_then)
    implied = ratio(100 * then.given_value[held.line], face_of(held) * given.dirty)
    odd = np.isnan(ratio_then[held.line]) & ((implied < _RATIOS[0]) | (implied > _RATIOS[1]))
    index_ratio = first_known(ratio_then[held.line], np.where(odd, np.nan, implied))

    bond = priced(held, route, given)
    has_flows = ~np.isnan(held["coupon_pct"] + held.years)
    no_price = has_flows & ~has_real & ~bond.quoted & np.isnan(given.bond_yield - route.curve_then(held.years))
    no_ratio = np.isnan(index_ratio) & np.isnan(held["market_value"]) & ~held["by_weight"]
    at_par = no_ratio | (no_price & np.isnan(given.clean))
    at_rest = at_par | no_price
    resting = np.where(at_par, 100, given.dirty)
    bond = replace(
        bond,
        bond_yield=np.where(no_price | (~has_real & ~has_flows), given.bond_yield, bond.bond_yield),
        clean=np.where(at_rest, np.where(at_par, 100, given.clean), bond.clean),
        dirty=np.where(at_rest, resting, bond.dirty),
        dirty_then=np.where(at_rest, resting, bond.dirty_then),
        source=np.where(at_par, PRICE_SOURCES.index("par"), bond.source),
    )
    uplift = first_known(index_ratio, 1)
    result = valued(held, route, bond, uplift * np.where(no_ratio, 1, growth), uplift)
    few_quotes = has_real & ~held.market.long_enough[held.day, route.curve]
    cause = np.where(few_quotes & (bond.cause == Cause.SHORT_CURVE.value), Cause.FEW_QUOTES.value, bond.cause)
    cases = {
        Cause.NO_REAL_CURVE: ~has_real,
        Cause.NO_REAL_PRICE: no_price,
        Cause.NO_INDEX_RATIO: no_ratio,
        Cause.ODD_TERMS: odd,
    }
    legs = [_indexed(held, leg, index_ratio * growth) for leg in result.legs]
    return Valued(result.worth, gravest(cases, cause), legs, result.details | {"index_ratio": index_ratio * growth})


def _indexed(held: Positions, leg: Legs, index_ratio: Floats) -> Legs:
    """The leg of a bond in real terms, which also grows with its price index as it ages."""

    def ageing() -> Ageing:
        assert leg.ageing is not None
        reference, index = held.market.price_indices.reference, _indices(held)[held.line]
        inflation = reference(tomorrow(held).today, index) / reference(held.today, index) - 1
        mark = Mark(index_ratio, leg.value / index_ratio, ~held.where(_WORDS.str.contains(_PAYS_OUT)))
        return replace(leg.ageing(), inflation=inflation, index_ratio=mark)

    return replace(leg, ageing=ageing)


def _index_ratios(held: Positions) -> tuple[Floats, Floats]:
    """By line, the ratio on the day of the file's prices, or NaN; and by position, the index's growth since."""
    then, reference = held.then, held.market.price_indices.reference
    index = _indices(held)
    on_own_day = reference(then.today, index)
    from_issue = on_own_day / reference(then["issue_date"], index)
    of_file = then["index_ratio"]
    ratio_then = np.where(then["dated"], first_known(of_file, from_issue), first_known(from_issue, of_file))
    if (
        np.isnan(ratio_then).any()
        and (listed := listed_on(held.lines, held.market.listings, pl.col("date"))) is not None
    ):
        since = first_known(on_own_day / reference(listed["listed_on"].to_numpy(), index), 1)
        ratio_then = first_known(ratio_then, listed["index_ratio"].to_numpy() * since)
    growth = first_known(reference(held.today, index[held.line]) / on_own_day[held.line], 1)
    return ratio_then, np.where((then["dated"] | ~np.isnan(from_issue))[held.line], growth, 1)


def _indices(held: Positions) -> Ints:
    """Each line's price index: its country's, or for a bond in euros that has none, the euro area's."""
    known = held.market.indexed
    has_own = pl.col("domestic") & pl.col("country").is_in(known) & ~_WORDS.str.contains(_EURO_AREA)
    area = (
        pl.when(_WORDS.str.contains(_PAYS_OUT))
        .then(None)
        .when(has_own)
        .then("country")
        .when((pl.col("currency") == "EUR") & ~_WORDS.str.contains(_NATIONAL))
        .then(pl.lit(EURO_AREA_CODE))
    )
    return np.maximum(places(held.lines.select(area).to_series(), known), NONE)
