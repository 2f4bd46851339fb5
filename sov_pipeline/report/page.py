"""The report as one file: its sections' rows, its styles and scripts, and the charting library."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from datetime import date
from functools import cache, partial
from importlib.metadata import distribution
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from sov_pipeline.common.errors import UserError
from sov_pipeline.common.files import write_whole
from sov_pipeline.common.measures import LEVELS_DIFFER
from sov_pipeline.report.charts.choices import asset_order
from sov_pipeline.report.charts.exhibits import Chart, Section
from sov_pipeline.report.charts.palette import SERIES_COLOURS, Look, asset_looks, series_looks
from sov_pipeline.report.charts.panels import Panel, fill, shrink
from sov_pipeline.report.formats import prose
from sov_pipeline.report.names import joined
from sov_pipeline.report.scope import Scope
from sov_pipeline.report.sections import sections
from sov_pipeline.report.summary.screen import Summary, summary
from sov_pipeline.report.terms import explained
from sov_pipeline.store.folder import Folder
from sov_pipeline.store.published import open_published

LARGEST_FILE = 15_000_000
_PANELS_AT_ONCE = 2
_SCRIPTS = ("unpack.js", "figures.js", "page.js")
_LIBRARY = "<!-- charting library -->"  # its place: as bytes it needn't be decoded, copied and encoded again


def write_report(folder: Folder, out: Path, day: date | None = None, portfolio: str | None = None) -> None:
    """Write the report on the published warehouse, as of `day` or of the history's last.

    With `portfolio`, the file holds nothing of any other but its benchmark.
    """
    with open_published(folder) as reader:
        page = _page(Scope(reader, day, folder.last_failure(), sampled=True, only=portfolio))
    try:
        write_whole(out, page)
    except OSError as error:
        cause = f"the report can't be written ({error.strerror})"
        raise UserError(out, cause, "Check the disk's space and permissions, or give another --out") from None


@cache
def _page_template() -> Template:
    environment = Environment(
        loader=PackageLoader("sov_pipeline.report", "static"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # each template is rendered once, so folding its constants costs more than it saves
    )
    environment.filters["prose"] = prose
    environment.tests["chart"] = lambda exhibit: isinstance(exhibit, Chart)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    for name in environment.list_templates(extensions=["html"]):
        environment.get_template(name)
    return environment.get_template("report.html")


def _page(scope: Scope) -> bytes:
    first, declared = _contents(scope)
    filled = [(section, panels) for section, panels in declared if panels]
    panels = [panel for _, own in filled for panel in own]
    looks = _looks(scope, panels, first)
    static, library = files("sov_pipeline.report").joinpath("static"), _charting_library()
    context: dict[str, Any] = {
        "scope": scope,
        "sections": filled,
        "summary": first,
        "switched_off": _switched_off(scope, [section for section, _ in declared if scope.only is None]),
        "levels_differ": LEVELS_DIFFER,
        "looks": looks,
        "style": static.joinpath("report.css").read_text(encoding="utf-8"),
        "script": "\n".join(static.joinpath(name).read_text(encoding="utf-8") for name in _SCRIPTS),
        "library": _LIBRARY,
    }

    def render() -> bytes:
        exhibits = [panel.for_script() for panel in panels if not panel.missing]
        headline = [{"name": "headline", "choices": asdict(first.choices)}] if first.choices else []
        data = {"exhibits": headline + exhibits, "looks": looks, "colours": SERIES_COLOURS}
        before, _, after = _page_template().render(context, data=data).encode().rpartition(_LIBRARY.encode())
        return b"".join([before, library, after])

    page = render()
    while len(page) >= LARGEST_FILE and any(panel.size for panel in panels):  # saying what was cut takes room too
        shrink(scope, panels, len(page) - LARGEST_FILE + 1)
        page = render()
    return page


def _contents(scope: Scope) -> tuple[Summary, list[tuple[Section, list[Panel]]]]:
    """The first screen, and each section with a panel for each exhibit whose tables exist.

    Most of the queries are too small for DuckDB to spread over the cores, so they run side by side.
    """
    with ThreadPoolExecutor(_PANELS_AT_ONCE) as pool:
        filling = [
            (section, pool.map(partial(fill, scope), [each for each in section.exhibits if scope.has(*each.tables)]))
            for section in sections(scope)
        ]
        first = summary(scope)
        shown = [(section, [panel for panel in panels if _is_shown(scope, panel)]) for section, panels in filling]
        return first, [(section, _with_terms(section, panels)) for section, panels in shown]


def _is_shown(scope: Scope, panel: Panel) -> bool:
    """Whether the panel is on the page. Only the whole report has empty ones, which say why they are."""
    return scope.only is None or not panel.missing


def _with_terms(section: Section, panels: list[Panel]) -> list[Panel]:
    shown = [panel for panel in panels if not panel.missing]
    texts = (f"{section.introduction * (not k)} {panel.exhibit.words}" for k, panel in enumerate(shown))
    for panel, terms in zip(shown, explained(texts), strict=True):
        panel.terms = terms
    return panels


def _switched_off(scope: Scope, declared: list[Section]) -> tuple[str, list[tuple[str, str]]]:
    """One line for all that lacks a table, and what each lacks. A subject with nothing left counts as one."""
    subjects, exhibits = [], []
    for section in declared:
        absent = [
            (exhibit.title, scope.lack(next(table for table in exhibit.tables if not scope.has(table))))
            for exhibit in section.exhibits
            if not scope.has(*exhibit.tables)
        ]
        if absent and len(absent) == len(section.exhibits):
            subjects.append((section.title, absent[0][1]))
        else:
            exhibits += absent
    rest = [
        f"{len(exhibits)} of the other charts and tables" if subjects else f"{len(exhibits)} of the charts and tables"
    ]
    return joined([title.lower() for title, _ in subjects] + rest * bool(exhibits), 8), subjects + exhibits


def _looks(scope: Scope, panels: list[Panel], first: Summary) -> dict[str, list[tuple[str, Look]]]:
    """The looks of assets and of portfolios, in the legends' order. They are apart, as their names may be alike."""
    charts = [(panel.exhibit, panel.rows) for panel in panels if isinstance(panel.exhibit, Chart)]

    def names(*columns: str, over_time: bool = False) -> list[str]:
        found = (rows for chart, rows in charts if chart.over_time or not over_time)
        return sorted(
            {name for rows in found for column in columns if column in rows for name in rows[column].unique()}
        )

    # Only its look tells one line from another, so their countries are served before those that label a bar.
    others = [*names("country", over_time=True), *names("country", "country_a", "country_b", "asset")]
    others += names("tranche", "chance")
    others += [line.country for page in first.pages for card in page.cards for line in card.lines if line.country]
    assets = asset_looks(scope.settings.countries, others)
    if scope.only is not None:
        assets = {name: look for name, look in assets.items() if name in others}
    portfolios = sorted({*scope.schemes, *names("portfolio")}, key=scope.portfolio_order)
    return {
        "assets": sorted(assets.items(), key=lambda item: asset_order(item[0])),
        "portfolios": list(series_looks({name: scope.title(name) for name in portfolios}).items()),
    }


def _charting_library() -> bytes:
    """The script that Plotly's package ships. Its Python modules are slow to import, and aren't needed."""
    return Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))).read_bytes()
