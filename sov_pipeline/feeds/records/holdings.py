"""A portfolio's lines: bonds, cash, derivatives and whatever else it holds."""

from collections import Counter
from collections.abc import Iterable
from copy import copy
from datetime import date
from itertools import compress

import numpy as np
import polars as pl

from sov_pipeline.common.futures import CONTRACTS
from sov_pipeline.common.instruments import BONDS
from sov_pipeline.feeds.arrays import as_days, as_floats, as_mask, as_texts, distinct, is_among, is_given
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.feeds.parsing.grid import Grid, shown
from sov_pipeline.feeds.parsing.results import NoTable, Reading
from sov_pipeline.feeds.records import currencies, sizes, weights
from sov_pipeline.feeds.records.agreement import reconcile
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.futures import contracts_of, count_contracts
from sov_pipeline.feeds.records.headers import EXTRAS, FIELDS, REQUIRED, TERMS
from sov_pipeline.feeds.records.instruments import BOND, MONEY_FUND, kind_of_bond
from sov_pipeline.feeds.records.lines import Line, kinds_of, lines_of, settle_instrument_column, without_figures
from sov_pipeline.feeds.records.maturities import PERPETUAL
from sov_pipeline.feeds.records.notation import YES_OR_NO
from sov_pipeline.feeds.records.obligors import countries_of, issuer_names_of, issuer_types_of
from sov_pipeline.feeds.records.repeats import drop_subtotals, find_date_column
from sov_pipeline.feeds.records.rows import Rows
from sov_pipeline.feeds.records.sides import find_side_column, give_signs
from sov_pipeline.feeds.records.terms import add_terms
from sov_pipeline.feeds.records.titles import title_date
from sov_pipeline.settings import Feed

LINE_SCHEMA = pl.Schema(
    {"date": pl.Date, "bond": pl.String, "country": pl.String, "maturity": pl.Date}
    | dict.fromkeys(
        ("notional", "weight", "duration", "coupon_pct", "maturity_years", "market_value", "price"), pl.Float64
    )
    | {"currency": pl.String, "isin": pl.String, "frequency": pl.Int64, "asset_class": pl.String}
    | {"first_coupon": pl.Date, "issue_date": pl.Date, "name": pl.String, "sized_by": pl.String}
    | {"value_currency": pl.String, "instrument": pl.String, "issuer_type": pl.String}
    | {"index_ratio": pl.Float64, "factor": pl.Float64, "contract": pl.String, "contracts": pl.Float64}
    | {"sell_currency": pl.String, "sell_amount": pl.Float64, "portfolio": pl.String, "issuer_name": pl.String}
)


@np.errstate(all="ignore")  # a file may have zeros where a ratio divides
def read_holdings(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """A row for each line of the file, with its instrument, its country and at least one size."""
    whole, records, days, of_title = limits.within(limits.LINES, grids, lambda tables: _wanted(name, tables, feed))
    numbers = {row: number for number, row in enumerate(whole.rows, 1)}
    lines = lines_of(records)
    rows = identities_of(records, lines, numbers)
    rows.date = as_days(days)
    if feed.only is not None:
        records.keep_wanted_countries(rows.country.tolist())
        wanted = as_mask(map(feed.wants, rows.country))
        lines, rows = list(compress(lines, wanted)), rows.part(wanted)
    facts = records.facts | ({"date": f"{of_title}, from the title"} if of_title else {})
    if not lines:
        return Reading(pl.DataFrame(schema=LINE_SCHEMA), facts, list(dict.fromkeys(records.notes)))
    add_terms(records, lines, rows)
    _add_amounts(records, whole, lines, rows)
    size = _size(records, whole, rows)
    _mark_perpetuals(rows)
    frame = rows.frame(LINE_SCHEMA, sized_by=as_texts([size] * len(rows)))
    if len(distinct(rows.bond)) < len(rows):
        frame = frame.with_columns(bond=with_lot_numbers())
    return Reading(frame, facts | {"sized by": size}, list(dict.fromkeys(records.notes)))


def with_lot_numbers() -> pl.Expr:
    """The column `bond`, with a bond's further lots in one portfolio and date numbered."""
    lot = pl.int_range(1, pl.len() + 1).over("date", "portfolio", "bond")
    return pl.when(lot > 1).then(pl.format("{} (lot {})", "bond", lot)).otherwise("bond")


def _table(name: str, grids: list[Grid], feed: Feed) -> Records:
    """The table with bonds' terms, if there is one: a workbook may also list weights by country or by rating."""
    try:
        records = Records(name, grids, feed, FIELDS, [*REQUIRED, TERMS], EXTRAS)
    except NoTable:
        records = Records(name, grids, feed, FIELDS, REQUIRED, EXTRAS)
    if "sized_by" in records.columns:  # our own rows have every column, whether it is filled or not
        records.columns = {
            field: j for field, j in records.columns.items() if field == "name" or not records.is_empty(field)
        }
    find_side_column(records)
    settle_instrument_column(records)
    drop_subtotals(records)
    find_date_column(records)
    return records


def _wanted(name: str, grids: list[Grid], feed: Feed) -> tuple[Records, Records, list[date | None], date | None]:
    """The table; its rows within `from` and `until`; their days; and the day that its title gives."""
    records = _table(name, grids, feed)
    of_title = None if "date" in records.columns else title_date(records, records.cells("maturity"))
    whole, days = copy(records), _days(records, of_title)
    records.keep_wanted_days(days)
    days = days if len(days) == len(records.rows) else _days(records, of_title)
    _require_limits(records, days)
    return whole, records, days, of_title


def _days(records: Records, of_title: date | None) -> list[date | None]:
    return [day or of_title for day in records.dates("date", required=True)]


def _require_limits(records: Records, days: list[date | None]) -> None:
    counts = Counter(zip(weights.portfolios(records), days, strict=True))
    limits.require_names(records.grid.name, "holdings", len({portfolio for portfolio, _ in counts}))
    for (portfolio, day), count in counts.items():
        if count > limits.LINES:
            raise limits.too_many_lines(records.grid.name, count, portfolio, day, alone=True)


def identities_of(records: Records, lines: list[Line], numbers: dict[int, int]) -> Rows:
    """What each line is, whose, and in which currency. `numbers` names the lines that have no name, by their rows."""
    kinds = kinds_of(records, lines)
    types = issuer_types_of(records, lines, kinds)
    own = currencies.currencies_of(records, lines, kinds)
    contracts = contracts_of(lines, kinds, own)
    ratios = [ratio if ratio > 0 else None for ratio, _ in _numbers_of_bonds(records, "index_ratio", types)]
    is_ours = "sized_by" in records.columns
    texts: dict[str, Iterable[str | None]] = {
        "bond": [
            line.bond or line.isin or line.name or line.contract or f"#{numbers[row]}"
            for line, row in zip(lines, records.rows, strict=True)
        ],
        "name": [line.name or (None if is_ours else line.bond or line.issuer or None) for line in lines],
        "isin": [line.isin or None for line in lines],
        "instrument": _instruments(records, lines, kinds, types, ratios),
        "issuer_type": types,
        "country": countries_of(records, lines, kinds, types, contracts),
        "asset_class": [next(iter(line.classes.values()), None) for line in lines],
        "currency": [
            CONTRACTS[key].currency if key in CONTRACTS else code for key, code in zip(contracts, own, strict=True)
        ],
        "contract": contracts,
        "sell_currency": currencies.codes(records, "sell_currency"),
        "portfolio": weights.portfolios(records),
        "issuer_name": issuer_names_of(records, lines, kinds, types),
    }
    rows = Rows()
    for name, column in texts.items():
        rows[name] = as_texts(column)
    rows.is_bond, rows.is_cash = is_among(rows.instrument, BONDS), rows.instrument == "cash"
    rows.is_money_fund = as_mask(kind == MONEY_FUND for kind in kinds)
    rows.sell_currency = np.where(rows.instrument == "fx_forward", rows.sell_currency, as_texts([None]))
    rows.index_ratio = as_floats(ratios)
    rows.fx_rate = as_floats(rate for rate, _ in _numbers_of_bonds(records, "fx_rate", types))
    return rows


def _numbers_of_bonds(records: Records, field: str, types: list[str | None]) -> list[tuple[float, bool]]:
    return records.marked_numbers(field, small=True, spared=[each is None for each in types])


def _instruments(
    records: Records, lines: list[Line], kinds: list[str], types: list[str | None], ratios: list[float | None]
) -> list[str]:
    """The stored instruments: a bond is fixed, a linker or a floater, and a money-market fund is cash."""
    instruments = ["cash" if kind == MONEY_FUND else kind for kind in kinds]
    flags, coupon_types = records.texts("inflation_linked"), records.labels("coupon_type")
    for index in (index for index, kind in enumerate(kinds) if kind == BOND):
        line, flag = lines[index], YES_OR_NO.get(flags[index].casefold())
        if flag is None and not records.is_gap(flags[index]):
            raise records.error(
                index, "inflation_linked", f"{shown(flags[index])} is neither yes nor no", "Mend the cell"
            )
        words = (*line.clues.names, *line.clues.classes, coupon_types[index], without_figures(line.ticker))
        named = kind_of_bond(words, sovereign=types[index] == "sovereign")
        if flag or ratios[index] not in (None, 1):
            named = "linker"
        instruments[index] = "fixed" if named == "linker" and flag is False and ratios[index] in (None, 1) else named
    return instruments


def _add_amounts(records: Records, whole: Records, lines: list[Line], rows: Rows) -> None:
    sizes.add_sizes(records, whole, rows)
    give_signs(records, lines, rows)
    sizes.settle_cash(records, rows)
    count_contracts(records, rows)
    sizes.check_sizes(records, rows)
    currencies.add_value_currency(records, rows)
    currencies.convert_pence_columns(records, rows)
    currencies.convert_pence_lines(records, rows)
    reconcile(records, rows)


def _size(records: Records, whole: Records, rows: Rows) -> str:
    size = sizes.sized_by(records, rows)
    weights.check_one_portfolio(whole, size)
    if size == "weight" and records.feed.only is None:
        lines = zip(rows.isin, rows.name, rows.country, rows.maturity.tolist(), strict=True)
        weights.check_not_stacked(records, [f"{isin or name or country} {end}" for isin, name, country, end in lines])
    if size in records.columns and sum(is_given(rows[field]).any() for field in sizes.SIZES) > 1:
        column = f"{size.replace('_', ' ')}, from the column {shown(records.header(size))}"
        records.note("assumed", "sized_by", f"the positions are sized by {column}. To use another, name it in `fields`")
    return size


def _mark_perpetuals(rows: Rows) -> None:
    """Add "Perpetual" to the asset class where needed, so that a null maturity can be read again."""
    classes = rows.asset_class.copy()
    for index in np.flatnonzero(rows.perpetual):
        if not PERPETUAL.search(f"{rows.name[index] or ''} {classes[index] or ''}"):
            classes[index] = f"{classes[index]}, Perpetual" if classes[index] else "Perpetual"
    rows.asset_class = classes
