"""A portfolio's lines: bonds, cash, derivatives and whatever else it holds."""

from collections.abc import Iterable
from copy import copy
from datetime import date
from itertools import compress

import polars as pl

from sov_pipeline.common.futures import CONTRACTS
from sov_pipeline.feeds.parsing.grid import Grid, shown
from sov_pipeline.feeds.parsing.results import NoTable, Reading
from sov_pipeline.feeds.records import currencies, sizes, weights
from sov_pipeline.feeds.records.agreement import reconciled
from sov_pipeline.feeds.records.fields import Records
from sov_pipeline.feeds.records.futures import contracts_of, with_contracts
from sov_pipeline.feeds.records.headers import EXTRAS, FIELDS, REQUIRED, TERMS
from sov_pipeline.feeds.records.instruments import BOND, MONEY_FUND, kind_of_bond
from sov_pipeline.feeds.records.lines import Line, kinds_of, lines_of, settle_instrument_column, without_figures
from sov_pipeline.feeds.records.maturities import PERPETUAL
from sov_pipeline.feeds.records.notation import YES_OR_NO
from sov_pipeline.feeds.records.obligors import countries_of, issuer_names_of, issuer_types_of
from sov_pipeline.feeds.records.repeats import drop_subtotals, find_date_column
from sov_pipeline.feeds.records.sides import find_side_column, with_signs
from sov_pipeline.feeds.records.terms import floats, with_terms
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


def read_holdings(name: str, grids: Iterable[Grid], feed: Feed) -> Reading:
    """A row for each line of the file, with its instrument, its country and at least one size."""
    records = _table(name, list(grids), feed)
    of_title = None if "date" in records.columns else title_date(records, records.cells("maturity"))
    whole = copy(records)
    numbers = {row: number for number, row in enumerate(records.rows, 1)}
    records.keep_wanted_days(_days(records, of_title))
    lines = lines_of(records)
    rows = identities_of(records, lines, numbers).with_columns(date=pl.Series(_days(records, of_title), dtype=pl.Date))
    if feed.only is not None:
        records.keep_wanted_countries(rows["country"].to_list())
        wanted = list(map(feed.wants, rows["country"]))
        lines, rows = list(compress(lines, wanted)), rows.filter(pl.Series(wanted, dtype=pl.Boolean))
    facts = records.facts | ({"date": f"{of_title}, from the title"} if of_title else {})
    if not lines:
        return Reading(pl.DataFrame(schema=LINE_SCHEMA), facts, list(dict.fromkeys(records.notes)))
    rows = _with_amounts(records, whole, lines, with_terms(records, lines, rows))
    size = _size(records, whole, rows)
    rows = rows.with_columns(
        bond=with_lot_numbers(),
        sized_by=pl.lit(size),
        asset_class=_marked_if_perpetual(),
    )
    rows = rows.select(LINE_SCHEMA.names()).cast(LINE_SCHEMA)
    return Reading(rows, facts | {"sized by": size}, list(dict.fromkeys(records.notes)))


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


def _days(records: Records, of_title: date | None) -> list[date | None]:
    return [day or of_title for day in records.dates("date", required=True)]


def identities_of(records: Records, lines: list[Line], numbers: dict[int, int]) -> pl.DataFrame:
    """What each line is, whose, and in which currency. `numbers` names the lines that have no name, by their rows."""
    kinds = kinds_of(records, lines)
    types = issuer_types_of(records, lines, kinds)
    own = currencies.currencies_of(records, lines, kinds)
    contracts = contracts_of(lines, kinds, own)
    ratios = [ratio if ratio > 0 else None for ratio, _ in _numbers_of_bonds(records, "index_ratio", types)]
    is_ours = "sized_by" in records.columns
    texts = {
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
    return pl.DataFrame(texts, schema=dict.fromkeys(texts, pl.String)).with_columns(
        index_ratio=pl.Series(ratios, dtype=pl.Float64),
        fx_rate=floats([rate for rate, _ in _numbers_of_bonds(records, "fx_rate", types)]),
        is_money_fund=pl.Series([kind == MONEY_FUND for kind in kinds], dtype=pl.Boolean),
        sell_currency=pl.when(pl.col("instrument") == "fx_forward").then("sell_currency"),
    )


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


def _with_amounts(records: Records, whole: Records, lines: list[Line], rows: pl.DataFrame) -> pl.DataFrame:
    rows = with_signs(records, lines, sizes.with_sizes(records, whole, rows))
    rows = with_contracts(records, sizes.with_cash_amounts(records, rows))
    sizes.check_sizes(records, rows)
    rows = currencies.without_pence_in_headers(records, currencies.with_value_currency(records, rows))
    return reconciled(records, currencies.without_pence(records, rows))


def _size(records: Records, whole: Records, rows: pl.DataFrame) -> str:
    size = sizes.sized_by(records, rows)
    weights.check_one_portfolio(whole, size)
    if size == "weight" and records.feed.only is None:
        weights.check_not_stacked(
            records,
            rows.select(
                pl.format(
                    "{} {}", pl.coalesce("isin", "name", "country"), pl.col("maturity").cast(pl.String).fill_null("")
                )
            )
            .to_series()
            .to_list(),
        )
    if size in records.columns and sum(rows[field].is_not_null().any() for field in sizes.SIZES) > 1:
        column = f"{size.replace('_', ' ')}, from the column {shown(records.header(size))}"
        records.note("assumed", "sized_by", f"the positions are sized by {column}. To use another, name it in `fields`")
    return size


def _marked_if_perpetual() -> pl.Expr:
    """The asset class, with "Perpetual" added where needed, so that a null maturity can be read again."""
    words = pl.concat_str("name", "asset_class", separator=" ", ignore_nulls=True)
    is_unmarked = pl.col("perpetual") & ~words.str.contains(f"(?i){PERPETUAL.pattern}")
    marked = pl.concat_str("asset_class", pl.lit("Perpetual"), separator=", ", ignore_nulls=True)
    return pl.when(is_unmarked).then(marked).otherwise("asset_class")
