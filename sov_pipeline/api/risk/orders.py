"""Holdings after some trades, which are paid for from cash.

A trade in a line that is held changes that line. As a line of its own it would swell the gross exposure, and so the
share of it that is measured.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from sov_pipeline.api.risk.inputs import RiskInputs
from sov_pipeline.common.countries import country_code
from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.instruments import BONDS, NO_COUNTRY
from sov_pipeline.feeds.records.holdings import with_lot_numbers
from sov_pipeline.models.numerics.arrays import Floats, first_known
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.lines import with_conventions

Line = dict[str, Any]
_SIZES = ("notional", "weight", "market_value", "contracts")
_TERMS = ("isin", "currency", "coupon_pct", "maturity", "maturity_years", "contract")
_LENGTHS = ("maturity", "maturity_years", "duration")
_INHERITED = (*_TERMS, "duration", "frequency", "first_coupon", "issue_date", "index_ratio", "factor")
_TITLE = pl.coalesce("name", "bond")
_OTHER_PRICE = 0.005  # a trade's price that is further from the holdings' gets a note
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Traded:
    lines: pl.DataFrame  # the holdings that result, all dated on the day; each keeps the day of its prices
    orders: pl.DataFrame  # each trade's bond, country, instrument, notional, exposure and market_value
    notes: list[str]


def with_sizes_scaled(lines: pl.DataFrame, scale: Floats) -> pl.DataFrame:
    factor = pl.Series(scale)
    scaled = lines.with_columns(pl.col(_SIZES) * factor, pl.col("sell_amount") * factor.abs())
    return scaled.with_columns(pl.col("notional", "contracts").round_sig_figs(13))


def new_lines(inputs: RiskInputs, like: pl.DataFrame, rows: list[Line]) -> pl.DataFrame:
    """Lines of the day with these fields, in the columns and the portfolio of `like`."""
    shared = {"date": inputs.day, "priced_on": inputs.day, "dated": True, "portfolio": like["portfolio"].first()}
    return pl.DataFrame([shared | row for row in rows], like.schema)


def traded(inputs: RiskInputs, lines: pl.DataFrame, book: Book, trades: pl.DataFrame, source: str) -> Traded:
    """`book` is the `lines` on the day, and `trades` are the reader's rows. The portfolio's value stays as it is."""
    held = _with_own_currencies(inputs, lines)[book.labels["line"]].with_columns(date=pl.lit(inputs.day))
    notes = _on_dates(trades, lines, source)
    trades = _sized_alike(inputs, _dated(inputs, held, trades), book, source)
    candidates = held.with_columns(book.labels["currency"]).to_dicts()
    lots = [_lots_of(trade, candidates, source) for trade in trades.to_dicts()]
    completed = [_completed(t, candidates[at[0]]) if at else t for t, at in zip(trades.to_dicts(), lots, strict=True)]
    trades = _with_own_currencies(inputs, pl.DataFrame(completed, trades.schema), held)
    bought = inputs.book(trades)
    if len(bought.day) < len(trades):
        gone = trades.with_row_index().filter(~pl.col("index").is_in(bought.labels["line"].implode()))
        raise UserError(source, f"matured by {inputs.day}: {_titles(gone)}", "Take them out, or give another --date")

    scale, is_new = np.ones(len(held)), np.ones(len(trades), dtype=bool)
    value, exposure = bought.worth.value.copy(), bought.worth.exposure.copy()
    for k, at in enumerate(lots):
        if at and np.isfinite(share := _share_of(completed[k], bought, k, book, at)):
            scale[at] += share
            is_new[k] = False
            value[k], exposure[k] = (share * part[at].sum() for part in (book.worth.value, book.worth.exposure))
            if (price := completed[k]["price"]) and (own := book.labels["clean_price"][at[0]]):
                far = abs(price / own - 1) > _OTHER_PRICE
                notes += [f"{completed[k]['bond']} is traded at the holdings' price of {own:.2f}, not {price:g}"] * far
    is_open = np.abs(scale) > _ROUNDING
    if (turned := is_open & (scale < 0) & held["instrument"].is_in(BONDS).to_numpy() & (book.worth.value > 0)).any():
        notes.append(f"More is sold than is held, which leaves a short position: {_titles(held.filter(turned))}")
    if (short := is_new & trades["instrument"].is_in(BONDS).to_numpy() & (value < 0)).any():
        notes.append(
            f"Sold short, as no line that is held has its ISIN, name or terms: {_titles(trades.filter(short))}"
        )

    result = pl.concat([with_sizes_scaled(held, scale).filter(is_open), trades.filter(is_new)])
    values = np.r_[(book.worth.value * scale)[is_open], value[is_new]]
    result, payment = _paid(inputs, result, values, book, float(np.nansum(value)))
    orders = trades.select("bond", "country", "instrument").with_columns(
        bought.labels["notional"], exposure=exposure, market_value=value
    )
    while result["bond"].is_duplicated().any():
        result = result.with_columns(bond=with_lot_numbers())
    assumed = inputs.notes_of_the_day(found for found in bought.remarks if found.topic == "assumed")
    return Traded(result, orders.fill_nan(None), [*notes, *assumed, *payment])


def _titles(lines: pl.DataFrame) -> str:
    return listing(lines.select(_TITLE).to_series().unique(maintain_order=True), 3)


def _with_own_currencies(inputs: RiskInputs, lines: pl.DataFrame, others: pl.DataFrame | None = None) -> pl.DataFrame:
    """Sets the currencies that follow from a file's bonds, lest another file's change them.

    A file with no bonds goes by those of the `others`.
    """
    beside = [] if others is None or lines["instrument"].is_in(BONDS).any() else [others]
    together = pl.concat([lines, *beside]).with_columns(portfolio=pl.lit(inputs.name))
    taken = with_conventions(together, inputs.market).head(len(lines))
    follows_file = taken["home_currency"].is_null() & taken["proxy_currency"].is_null()
    return lines.with_columns(
        currency=pl.when(follows_file).then(taken["currency"]).otherwise("currency"),
        value_currency=pl.when(pl.col("market_value").is_not_null()).then(taken["value_currency"]),
    )


def _on_dates(trades: pl.DataFrame, lines: pl.DataFrame, source: str) -> list[str]:
    early = (trades["date"] < lines["date"][0]).any()
    return [
        f"{source} has trades from before the holdings' date. All were added, so see that none is there yet"
    ] * early


def _dated(inputs: RiskInputs, held: pl.DataFrame, trades: pl.DataFrame) -> pl.DataFrame:
    """The trades as lines of the day measured. One that is later than that day, or undated, is at its prices."""
    day = pl.lit(inputs.day)
    rows = trades.with_columns(date=day, priced_on=pl.min_horizontal("date", day), dated=True, held_until=None)
    rows = rows.with_columns(portfolio=pl.lit(held["portfolio"][0]))
    return rows.select(held.columns).cast(held.schema)


def _sized_alike(inputs: RiskInputs, trades: pl.DataFrame, book: Book, source: str) -> pl.DataFrame:
    """The trades, sized by weight if the holdings have only weights, and otherwise in money."""
    if book.of_weights[-1]:
        if trades["weight"].has_nulls():
            cause = f"it gives amounts, and {inputs.source} only weights, so their sizes don't compare"
            raise UserError(source, cause, "Give the trades as weights, or the holdings as amounts")
        return trades.with_columns(
            *(pl.lit(None, pl.Float64).alias(size) for size in _SIZES if size != "weight"), sized_by=pl.lit("weight")
        )
    only_weight = pl.all_horizontal(pl.col("notional", "market_value", "contracts").is_null())
    home = inputs.settings.market_risk.currency
    return trades.with_columns(
        market_value=pl.when(only_weight).then(pl.col("weight") * book.whole[-1]).otherwise("market_value"),
        value_currency=pl.when(only_weight).then(pl.lit(home)).otherwise("value_currency"),
        sized_by=pl.col("sized_by").replace("weight", "market_value"),
        weight=pl.lit(None, pl.Float64),
    )


def _lots_of(trade: Line, held: list[Line], source: str) -> list[int]:
    """The places of the lines that a trade is in: those with its ISIN, or else its name, or else its terms."""
    title = trade["name"] or trade["bond"]
    if trade["instrument"] == "fx_forward":  # each is at a rate of its own
        return []
    same_isin = [k for k, line in enumerate(held) if trade["isin"] and line["isin"] == trade["isin"]]
    if same_isin and not any(_agree(trade, held[k]) for k in same_isin):
        cause = f"{title} has the ISIN of a line that is held, and other terms"
        raise UserError(source, cause, "Mend its issuer, coupon, maturity or currency")
    possible, names = [k for k, line in enumerate(held) if _agree(trade, line)], _names(trade)
    found = (
        same_isin
        or [k for k in possible if names & _names(held[k])]
        or [k for k in possible if _has_same_terms(trade, held[k])]
    )
    if len({tuple(held[k][term] for term in _TERMS) for k in found}) > 1 and not same_isin:
        if trade["instrument"] == "bond_future":  # deliveries of one contract have one risk
            return found[:1]
        cause = f"{title} could be any of {listing((held[k]['bond'] for k in found), 3)}"
        raise UserError(source, cause, "Give its ISIN, or its coupon and maturity")
    return found


def _names(line: Line) -> set[str]:
    """The line's names in lower case, without the reader's numbering. A country's name doesn't count as one."""
    names = (re.sub(r" \(lot \d+\)$|^#\d+$", "", line[field] or "").casefold() for field in ("bond", "name"))
    return {name for name in names if name and not country_code(name)}


def _agree(trade: Line, line: Line) -> bool:
    """Whether nothing that both say tells them apart. A bond of which little is said is read as a fixed one."""
    kind = line["instrument"]
    if trade["instrument"] != kind and not (trade["instrument"] == "fixed" and kind in BONDS):
        return False
    if any(None not in (trade[term], line[term]) and trade[term] != line[term] for term in (*_TERMS, "country")):
        return False
    if kind == "bond_future" or (trade["isin"] and line["isin"]):
        return True
    length = next((term for term in _LENGTHS if trade[term] is not None), None)
    return length is None or bool(trade[length] == line[length])


def _has_same_terms(trade: Line, line: Line) -> bool:
    """Of two lines that agree: whether what they say is enough to make them one."""
    kind = trade["instrument"]
    if (kind, trade["issuer_type"]) != (line["instrument"], line["issuer_type"]):
        return False
    if kind in ("cash", "bond_future"):
        return trade["currency"] is not None
    is_known = trade["coupon_pct"] == line["coupon_pct"] and any(trade[term] is not None for term in _LENGTHS)
    return is_known and kind != "other" and trade["issuer_type"] in (None, "sovereign")


def _completed(trade: Line, line: Line) -> Line:
    """A trade in a line that is held, with that line's terms."""
    own = {field: line[field] for field in ("bond", "name", "instrument", "issuer_type")}
    return trade | own | {field: line[field] for field in _INHERITED if trade[field] is None}


def _share_of(trade: Line, bought: Book, k: int, book: Book, lots: list[int]) -> float:
    """The trade's size over that of the lots: by face amounts if it gives one, or else by exposure; or NaN."""
    by_face = trade["notional"] is not None or trade["contracts"] is not None
    faces, exposures = ([each.labels["notional"].to_numpy() for each in (bought, book)], (bought.worth, book.worth))
    pairs = [faces] * (by_face and trade["instrument"] != "cash") + [[worth.exposure for worth in exposures]]
    for size, sizes in pairs:
        if np.isfinite(size[k]) and abs(sizes[lots].sum()) > _ROUNDING * np.abs(sizes[lots]).sum():
            return float(size[k] / sizes[lots].sum())
    return np.nan


def _paid(
    inputs: RiskInputs, lines: pl.DataFrame, values: Floats, book: Book, cost: float
) -> tuple[pl.DataFrame, list[str]]:
    """The lines after the cost is taken from cash, and a note that says so.

    The cash is in the portfolio's currency if it has only one, and otherwise in that of amounts. Borrowing each trade's
    own currency instead would hedge it, unasked.
    """
    if abs(cost) <= 1e-12 * book.whole[-1]:
        return lines, []
    own, home = book.labels["currency"].unique(), inputs.settings.market_risk.currency
    currency = own[0] if len(own) == 1 else home
    is_purse = ((lines["instrument"] == "cash") & lines["currency"].eq_missing(currency)).to_numpy() & ~np.isnan(values)
    purse, left = lines.filter(is_purse), float(values[is_purse].sum()) - cost
    rate = first_known(inputs.market.last_exchange[-1, inputs.market.currency_of(pl.Series([currency]))], 1)[0]
    size: Line
    if book.of_weights[-1]:
        size, amount = {"weight": left, "sized_by": "weight"}, f"{abs(cost):.2%} of the portfolio"
    else:
        size = {"notional": left / rate, "sized_by": "notional"}
        amount = f"{abs(cost / rate):,.2f}"
    name = purse["bond"][0] if len(purse) == 1 else f"Cash in {currency}"
    cash = {"bond": name, "name": name, "instrument": "cash", "country": NO_COUNTRY, "currency": currency} | size
    note = f"The trades {'cost' if cost > 0 else 'bring'} {amount} in {currency} cash"
    note += ", which is more than the portfolio has" * bool(cost > 0 and left < -_ROUNDING * book.whole[-1])
    is_spent = abs(left) <= 1e-12 * book.whole[-1]
    return pl.concat([lines.filter(~is_purse), new_lines(inputs, lines, [] if is_spent else [cash])]), [note]
