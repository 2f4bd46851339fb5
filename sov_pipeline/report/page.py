"""The report as one file: its sections' rows, its styles and scripts, and the charting library."""

from dataclasses import asdict
from datetime import date
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sov_pipeline.common.errors import UserError, listing
from sov_pipeline.common.files import write_whole
from sov_pipeline.common.measures import LEVELS_DIFFER
from sov_pipeline.report import headline, trust
from sov_pipeline.report.charts.choices import asset_order, offer, portfolio_order
from sov_pipeline.report.charts.exhibits import Chart
from sov_pipeline.report.charts.palette import SERIES_COLOURS, Look, asset_looks, country_name, series_looks
from sov_pipeline.report.charts.panels import Panel, fill, shrink
from sov_pipeline.report.formats import counted, number, prose
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections import sections
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published

LARGEST_FILE = 15_000_000
_SCRIPTS = ("unpack.js", "figures.js", "page.js")


def write_report(folder: Folder, out: Path, day: date | None = None) -> None:
    """Write the report on the published warehouse, as of `day` or of the history's last."""
    with open_published(folder) as reader:
        page = _page(Scope(reader, day), folder.last_failure())
    try:
        write_whole(out, page)
    except OSError as error:
        cause = f"the report can't be written ({error.strerror})"
        raise UserError(out, cause, "Check the disk's space and permissions, or give another --out") from None


def _page(scope: Scope, failure: dict[str, str] | None) -> bytes:
    declared = sections(scope)
    panels = fill(scope, (exhibit for section in declared for exhibit in section.exhibits))
    filled = [(section, [panel for panel in panels if panel.exhibit in section.exhibits]) for section in declared]
    absent = [table for table in headline.TABLES if not scope.has(table)]
    headlines = [] if absent else headline.headlines(scope)
    choices = offer(scope, ["portfolio"], [(each.figures["portfolio"],) for each in headlines]) if headlines else None
    looks, checks = _looks(scope, panels), trust.checks(scope, headlines, failure)
    environment = Environment(
        loader=PackageLoader("sov_pipeline.report", "static"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": number,
        "counted": counted,
        "country": country_name,
        "prose": prose,
        "listing": listing,
    }
    environment.tests["chart"] = lambda exhibit: isinstance(exhibit, Chart)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    static = files("sov_pipeline.report").joinpath("static")
    context: dict[str, Any] = {
        "scope": scope,
        "sections": filled,
        "headlines": headlines,
        "headline_choices": choices,
        "headline_sql": headline.queries(scope),
        "no_headline": scope.why_absent(absent[0]) if absent else scope.why_empty("calibrated.spread_dynamics"),
        "levels_differ": LEVELS_DIFFER,
        "causes": headline.CAUSES,
        "checks": checks,
        "verdict": trust.verdict(checks),
        "looks": looks,
        "style": static.joinpath("report.css").read_text(encoding="utf-8"),
        "script": "\n".join(static.joinpath(name).read_text(encoding="utf-8") for name in _SCRIPTS),
        "library": _charting_library(),
    }

    def render() -> bytes:
        exhibits = [panel.for_script() for panel in panels if not panel.missing]
        summary = [{"name": "headline", "choices": asdict(choices)}] if choices else []
        data = {"exhibits": summary + exhibits, "looks": looks, "colours": SERIES_COLOURS}
        return environment.get_template("report.html").render(context, data=data).encode()

    page = render()
    while len(page) >= LARGEST_FILE and any(panel.size for panel in panels):  # saying what was cut takes room too
        shrink(scope, panels, len(page) - LARGEST_FILE + 1)
        page = render()
    return page


def _looks(scope: Scope, panels: list[Panel]) -> dict[str, list[tuple[str, Look]]]:
    """In the order of the legends. A portfolio may be named like a country, so the two are kept apart."""
    charts = [(panel.exhibit, panel.rows) for panel in panels if isinstance(panel.exhibit, Chart)]

    def names(*columns: str, over_time: bool = False) -> list[str]:
        found = (rows for chart, rows in charts if chart.over_time or not over_time)
        return sorted(
            {name for rows in found for column in columns if column in rows for name in rows[column].unique()}
        )

    # Only its look tells one line from another, so their countries are served before those that label a bar.
    others = [*names("country", over_time=True), *names("country", "country_a", "country_b", "asset")]
    assets = asset_looks(scope.settings.countries, others)
    portfolios = sorted({*scope.settings.schemes, *names("portfolio")}, key=lambda name: portfolio_order(scope, name))
    return {
        "assets": sorted(assets.items(), key=lambda item: asset_order(item[0])),
        "portfolios": list(series_looks(portfolios).items()),
    }


def _charting_library() -> str:
    """The script that Plotly's package ships. Its Python modules are slow to import, and aren't needed."""
    return Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))).read_text("utf-8")
