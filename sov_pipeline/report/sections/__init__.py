"""The report's sections, one module each, in the order of the page."""

from collections.abc import Iterator

from sov_pipeline.report.charts.exhibits import Section
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections import (
    book,
    cca,
    curves,
    default_risk,
    factor,
    indices,
    market_risk,
    quality,
    ranking,
    returns,
    risk,
    sbbs,
)

_OF_A_PORTFOLIO = (book, returns, market_risk, risk, default_risk, indices)
_OF_THE_MARKET = (curves, sbbs, factor, cca, quality)


def sections(scope: Scope) -> Iterator[Section]:
    modules = (ranking, *_OF_A_PORTFOLIO, *_OF_THE_MARKET) if scope.only is None else _OF_A_PORTFOLIO
    return (module.section(scope) for module in modules)
