"""What a file of holdings is compared with: an index, a holdings feed's portfolio, or another file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from sov_pipeline.api.holdings import Holdings, read_holdings
from sov_pipeline.api.risk.inputs import RiskInputs, one_portfolio
from sov_pipeline.assets.indices.constituents import index_holdings
from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.market_risk import columns
from sov_pipeline.assets.market_risk.measure import measure
from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.valuation.batches import held_by
from sov_pipeline.valuation.book import Book
from sov_pipeline.valuation.listed_terms import as_terms_became_known


@dataclass(frozen=True)
class Benchmark:
    book: Book
    risk: pl.DataFrame  # its row of `market_risk.portfolios`
    notes: list[str]


def benchmark_of(inputs: RiskInputs) -> Benchmark | None:
    """The one that the options give; or else that of their `portfolio`, if it can be measured."""
    given, portfolio = inputs.options.get("benchmark"), inputs.options.get("portfolio")
    if given is None:
        usual = inputs.settings.market_risk.benchmarks.get(portfolio or "")
        book, notes = _published(inputs, usual) if usual and not inputs.market_lacks else None, list[str]()
        if book is None or np.isnan(book.capital[-1]):
            return None
    else:
        if inputs.market_lacks:
            raise UserError("--benchmark", f"it is for market risk, which needs {inputs.market_lacks}", "Leave it out")
        book = _published(inputs, given) if isinstance(given, str) else None
        book, notes = (book, []) if book else _of_file(inputs, given)
        if np.isnan(book.capital[-1]):
            raise _nothing_to_measure(book.name, inputs)
    risk = measure(book, None, []).rows[columns.PORTFOLIOS]
    return Benchmark(book, risk, [*notes, *inputs.notes_of_the_day(book.findings())])


def _nothing_to_measure(name: str, inputs: RiskInputs) -> UserError:
    cause = f"{name} holds nothing that can be measured on {inputs.day}"
    return UserError("--benchmark", cause, "Give another benchmark, or another --date")


def _portfolios(inputs: RiskInputs) -> set[str]:
    return set(inputs.read(raw.holdings, None, "portfolio")["portfolio"].unique())


def _published(inputs: RiskInputs, name: str) -> Book | None:
    if name in inputs.settings.schemes:
        index = held_by(name, index_holdings(inputs, inputs.days, inputs.settings))
        if index is None:
            raise _nothing_to_measure(name, inputs)
        return index.book(inputs.market, inputs.market.last_day_by(inputs.days))
    holdings = inputs.read(raw.holdings, portfolio=name)
    if holdings["instrument"].has_nulls():
        cause = f"an earlier release stored {name}, without the lines that it didn't measure"
        raise UserError("--benchmark", cause, "Read its files again with `sov run`")
    return inputs.book(as_terms_became_known(holdings, inputs.market.listings), name) if len(holdings) else None


def _of_file(inputs: RiskInputs, given: Holdings) -> tuple[Book, list[str]]:
    if isinstance(given, str) and not Path(given).suffix and not Path(given).expanduser().is_file():
        known = _portfolios(inputs) | inputs.settings.schemes.keys()
        remedy = suggest(given, known) if known else "Add a `holdings`, `gdp` or `debt` feed, and `sov run`"
        raise UserError("--benchmark", f"'{given}' is no scheme, holdings feed's portfolio or file", remedy)
    rows, source, notes = read_holdings(given, inputs.options.get("benchmark_settings") or {}, "the benchmark")
    lines = inputs.standing(one_portfolio(rows, source, "--benchmark-set"), source)
    return inputs.valued(lines, source, Path(source).stem), notes
