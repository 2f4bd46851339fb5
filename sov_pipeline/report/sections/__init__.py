"""The report's sections, one module each, in the order of the page."""

from collections.abc import Iterator

from sov_pipeline.report.charts.exhibits import Section
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections import cca, default_risk, factor, indices, market_risk, quality, risk, sbbs


def sections(scope: Scope) -> Iterator[Section]:
    return (module.section(scope) for module in (market_risk, risk, default_risk, indices, sbbs, factor, cca, quality))
