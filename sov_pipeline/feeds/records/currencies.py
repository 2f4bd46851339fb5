"""The currency of each line, and that of its market value."""

import re

import polars as pl

from sov_pipeline.common.currencies import HOME_CURRENCIES, REFERENCE_ISSUERS
from sov_pipeline.common.errors import UserError
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.feeds.parsing.grid import shown
from sov_pipeline.feeds.parsing.labels import key_of
from sov_pipeline.feeds.parsing.stated import NATIONAL, stated_in
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.instruments import BOND, CASH, MONEY_FUND
from sov_pipeline.feeds.records.lines import Line
from sov_pipeline.feeds.records.sizes import IS_CASH
from sov_pipeline.feeds.records.terms import IS_BOND

NEAR_PARITY = {"EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"}
OWN_CURRENCY = pl.coalesce("currency", pl.col("country").replace_strict(HOME_CURRENCIES, default=None))
_HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "GBx": "GBP", "gbx": "GBP", "ZAc": "ZAR", "ZAC": "ZAR", "ILA": "ILS"}
_IN_HUNDREDTHS = re.compile(rf"\b({'|'.join(_HUNDREDTHS)}|[Pp]ence)\b")
_USE_A_CODE = "Use its ISO 4217 code, such as EUR"
_LEAST_PRICE_IN_PENCE = 1000
_LOWEST_USUAL, _HIGHEST_USUAL = 45, 220  # of the median price in a currency


def codes(records: Records, field: str) -> list[str | None]:
    texts, found = records.labels(field), {}
    for text in dict.fromkeys(texts):
        code = text.upper() if re.fullmatch("[A-Za-z]{3}", text) else stated_in(text, "currency").currency
        found[text] = _HUNDREDTHS.get(text, None if code == NATIONAL else code)
        if text and not found[text]:
            cause = f"{shown(text)} is no known currency"
            records.fault(texts.index(text), field, cause, _USE_A_CODE)
    return [found[text] for text in texts]


def currencies_of(records: Records, lines: list[Line], kinds: list[str]) -> list[str | None]:
    """Each line's own. The name of cash prevails over the column, which may give the fund's currency."""
    found, texts = codes(records, "currency"), records.labels("currency")
    for index, (line, kind, bought) in enumerate(zip(lines, kinds, codes(records, "buy_currency"), strict=True)):
        if kind in (BOND, *BONDS) and texts[index] and not found[index]:  # it would pass for its issuer's own
            raise records.error(index, "currency", f"{shown(texts[index])} is no known currency", _USE_A_CODE)
        if kind == CASH and not (line.instrument and found[index]):
            found[index] = _in_name(line.title) or found[index]
        elif kind == MONEY_FUND:
            found[index] = found[index] or _in_name(line.title)
        elif kind == "fx_forward":
            found[index] = bought or found[index]
    return found


def _in_name(name: str) -> str | None:
    named = set(re.findall(r"\b[A-Z]{3}\b", name)) & REFERENCE_ISSUERS.keys() - {"ALL"}
    if named:
        return named.pop() if len(named) == 1 else None
    code = stated_in(name).currency
    if code == "USD" and not re.search(r"\b(usd|u ?s)\b", key_of(name)):  # many a currency is a dollar
        return None
    return code if code in REFERENCE_ISSUERS else None


def with_value_currency(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Adds `value_currency`, which is null where nothing tells it."""
    _check_not_the_funds(records, rows)
    stated = records.stated("market_value").currency
    header = set(key_of(records.header("market_value")).split()) if "market_value" in records.columns else set()
    given = pl.Series(codes(records, "value_currency"), dtype=pl.String)
    if stated == NATIONAL or header & {"local", "locale"}:
        return rows.with_columns(value_currency="currency")
    if stated:
        return rows.with_columns(value_currency=pl.lit(stated))
    if "value_currency" in records.columns and "value" in key_of(records.header("value_currency")):
        return rows.with_columns(value_currency=given)
    if given.drop_nulls().n_unique() == 1 and 2 * given.null_count() < len(given):
        return rows.with_columns(value_currency=pl.lit(given.drop_nulls()[0]))
    if "base" not in header and "market_value" not in records.feed.fields and _are_local(records, rows):
        return rows.with_columns(value_currency="currency")
    return rows.with_columns(value_currency=pl.lit(None, pl.String))


def _check_not_the_funds(records: Records, rows: pl.DataFrame) -> None:
    """One currency can't have several exchange rates on a day: the column then gives the fund's."""
    rate = pl.col("fx_rate").filter(IS_BOND)
    if rows.filter(IS_BOND)["currency"].drop_nulls().n_unique() == 1:
        cause = "the bonds' exchange rates differ, so {currency} is the fund's currency and not each bond's"
        remedy = "Add a column 'market currency' with each line's own"
        records.refuse(rows, "currency", IS_BOND & (rate.max() > 1.02 * rate.min()).over("date"), cause, remedy)


def _are_local(records: Records, rows: pl.DataFrame) -> bool:
    """Whether lines of several currencies each have their market value in their own.

    Where that can't be told, the values give the sizes, and a mistake would be a large one, it is an error.
    """
    value = pl.col("market_value")
    held = rows.filter(IS_BOND | IS_CASH, value.is_not_null(), pl.col("currency").is_not_null())
    if held["currency"].n_unique() < 2:
        return False
    implied = value / pl.col("notional") / (pl.col("price").fill_null(100) / 100)
    rates = _typical(held, implied)
    of_whole = value / pl.col("weight")
    worth = _typical(
        held.filter(pl.col("weight").abs() >= 0.001), of_whole / of_whole.median().over("date", "portfolio")
    )
    if len(worth) > 1 and max(worth.values()) < 1.03 * min(worth.values()):  # the weights show that the values add up
        return False
    if len(rates) < 2:
        _assume_one_currency(records, held)
        return False
    spread = max(rates.values()) / min(rates.values())
    prices = _typical(held.filter(IS_BOND), pl.col("price"))
    if any(rates.get(code, 0) < 2 and not _LOWEST_USUAL < price < _HIGHEST_USUAL for code, price in prices.items()):
        return False  # such prices may be in the fund's currency, and then so are the values
    if rates.keys() - NEAR_PARITY:
        return spread < 2
    return not held.filter(IS_BOND)["price"].is_null().all() and spread < 1.03


def _typical(rows: pl.DataFrame, ratio: pl.Expr) -> dict[str, float]:
    """A ratio's median for each currency."""
    ratios = rows.select("currency", ratio=ratio).filter(pl.col("ratio").is_finite(), pl.col("ratio") > 0)
    return dict(ratios.group_by("currency").agg(pl.col("ratio").median()).iter_rows())


def _assume_one_currency(records: Records, held: pl.DataFrame) -> None:
    of_bonds = set(held.filter(IS_BOND)["currency"])
    if len(of_bonds) > 1 and of_bonds - NEAR_PARITY and held["weight"].has_nulls():
        named = f'`fields = {{ market_value = "{records.header("market_value")}" }}`'
        cause = "the bonds are in several currencies, and the file doesn't say which their market values are in"
        remedy = f"If they are all in one, set {named}; if not, add a column of weights"
        raise UserError(records.grid.name, cause, remedy)
    message = "the lines are in several currencies; their market values were taken to be in one"
    records.note("assumed", "market_value", message)


def without_pence_in_headers(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Turns a column such as "Market Value (GBp)" into whole units."""
    for field in ("market_value", "notional"):
        if found := field in records.columns and _IN_HUNDREDTHS.search(records.header(field)):
            records.note("assumed", field, f"the column {shown(records.header(field))} was divided by 100")
            rows = rows.with_columns(pl.col(field) / 100)
            if field == "market_value":
                rows = rows.with_columns(value_currency=pl.lit(_HUNDREDTHS.get(found[1], "GBP")))
    return rows


def without_pence(records: Records, rows: pl.DataFrame) -> pl.DataFrame:
    """Turns the prices and amounts of lines in a hundredth of a currency, such as GBp, into whole units."""
    texts = records.labels("currency")
    if _HUNDREDTHS.keys().isdisjoint(texts):
        return rows
    minor = pl.lit(pl.Series([text in _HUNDREDTHS for text in texts]))
    value, notional, price = pl.col("market_value"), pl.col("notional"), pl.col("price")
    in_own = pl.col("value_currency").is_null() & minor.all() | (pl.col("value_currency") == pl.col("currency"))
    in_own &= records.stated("market_value").currency in (None, NATIONAL)
    in_own &= not ("market_value" in records.columns and _IN_HUNDREDTHS.search(records.header("market_value")))
    of_price = (minor & (price > _LEAST_PRICE_IN_PENCE)).fill_null(False)
    of_value = minor & in_own & (notional.is_null() | IS_CASH | (value / notional > 10)) & value.is_not_null()
    of_value = of_value.fill_null(False)
    is_unclear = notional.is_not_null() | (value.is_not_null() & pl.col("value_currency").is_null())
    cause = "the line is in pence or cents, and nothing shows which of its amounts are"
    remedy = "Give the amounts in whole units, and the currency by its ISO code, such as GBP"
    records.refuse(rows, "currency", minor & IS_BOND & is_unclear & ~of_price & ~of_value, cause, remedy)
    records.note("assumed", "currency", "the prices and values in pence or cents were divided by 100")
    return rows.with_columns(
        price=pl.when(of_price).then(price / 100).otherwise(price),
        market_value=pl.when(of_value).then(value / 100).otherwise(value),
        notional=pl.when(minor & IS_CASH).then(notional / 100).otherwise(notional),
        value_currency=pl.when(of_value).then("currency").otherwise("value_currency"),
    )
