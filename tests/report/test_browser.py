"""The report in Chromium, against queries written here and not taken from the page."""

import json
import re
import shutil
from contextlib import contextmanager
from datetime import date, timedelta

import pytest
from playwright.sync_api import expect, sync_playwright

from sov_pipeline.common.measures import LEVELS_DIFFER
from sov_pipeline.report.page import LARGEST_FILE
from tests.report.conftest import HOSTILE
from tests.report.reading import Report
from tests.support import day, query_warehouse

pytestmark = pytest.mark.slow

TEN_YEARS = "tenor_years = 10 AND structure = '70:20:10'"
SENIOR = f"{TEN_YEARS} AND asset = 'senior'"
FILTERED = "tenor_years = 10 AND series = "
# Chart, series, column and decimals shown; then the dates and values that should be drawn.
OVER_TIME = [
    ("sovereign-risk", "gdp_rb", "risk_pct", 2, "100 * sovereign_risk FROM risk.portfolios WHERE portfolio = 'gdp_rb'"),
    (
        "contributions",
        "GR",
        "contribution_pct",
        3,
        "100 * risk_contribution FROM risk.contributions WHERE portfolio = 'debt' AND country = 'GR'",
    ),
    ("weights", "IT", "weight_pct", 2, "100 * weight FROM indices.weights WHERE scheme = 'debt' AND country = 'IT'"),
    ("spreads", "GR", "spread_bp", 1, "spread_bp FROM market.cds_spreads WHERE country = 'GR'"),
    (
        "tranche-yields",
        "junior",
        "yield_pct",
        2,
        f"yield_pct FROM sbbs.tranche_yields WHERE {TEN_YEARS} AND tranche = 'junior'",
    ),
    (
        "tranche-yields",
        "DE",
        "yield_pct",
        2,
        "yield_pct FROM market.bond_yields WHERE tenor_years = 10 AND country = 'DE'",
    ),
    ("tranche-yields", "pool", "yield_pct", 2, "yield_pct FROM sbbs.pool_yields WHERE tenor_years = 10"),
    *(
        ("filtered-tail", None, column, 1, f"{column} FROM sbbs.filtered_tail WHERE {FILTERED}'tranche 30-100'")
        for column in ("change_bp", "var_bp", "expected_shortfall_bp")
    ),
    ("tail-risk", "senior", "var_bp", 1, f"var_bp FROM sbbs.tail_risk WHERE {SENIOR}"),
    (
        "market-volatility",
        None,
        "rates_pct",
        2,
        "100 * from_rates FROM market_risk.portfolios WHERE portfolio = 'debt'",
    ),
    ("sharpe", None, "sharpe", 2, f"sharpe FROM sbbs.reward_for_risk WHERE {SENIOR}"),
    (
        "yield-for-risk",
        "senior",
        "yield_to_volatility",
        1,
        f"yield_to_volatility FROM sbbs.reward_for_risk WHERE {SENIOR}",
    ),
    ("mean-correlations", None, "mean_modelled", 3, "mean_modelled FROM factor.validation_fit WHERE sample = 'all'"),
    (
        "distance-to-default",
        "HU",
        "distance_to_default",
        3,
        "distance_to_default FROM cca.indicators WHERE country = 'HU' AND volatility_case = 3",
    ),
    ("model-spread", None, "cds_bp", 1, "cds_bp FROM cca.indicators WHERE country = 'BG' AND volatility_case = 3"),
    (
        "components",
        "Component 1",
        "explained_pct",
        1,
        "100 * variance_explained FROM cca.components WHERE component = 1",
    ),
]
# Chart, column and decimals shown; then each bar's name and value, on the table's last day.
BARS = [
    (
        "weight-against-risk",
        "share_pct",
        1,
        "country, 100 * risk_share FROM risk.contributions WHERE portfolio = 'debt'",
    ),
    ("tails-compared", "next_var_bp", 1, f"asset, next_var_bp FROM sbbs.tail_risk WHERE {TEN_YEARS}"),
    ("r-squared", "r_squared_pct", 1, "country, 100 * r_squared FROM factor.r_squared"),
    ("loadings", "loading", 3, "country, loading FROM cca.component_loadings WHERE component = 1"),
]
NET = "Rebased level after costs"
LAST_DAY = "QUALIFY date = max(date) OVER ()"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium on PATH")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        yield browser


@contextmanager
def opened(browser, report, address="#all"):
    """Whatever is done with the page, it may log nothing and ask for nothing but itself."""
    with browser.new_context(viewport={"width": 1280, "height": 800}, offline=True) as context:
        page, complaints, requests = context.new_page(), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("request", lambda request: request.url.startswith(("data:", "blob:")) or requests.append(request.url))
        page.goto(report.path.as_uri() + address)
        page.wait_for_selector("body[data-drawn]", timeout=90_000)
        yield page
        assert complaints == []
        assert requests == [report.path.as_uri()]


@pytest.fixture(params=["demo", "full"])
def folder(request, built_once):
    if request.param == "demo":
        return request.getfixturevalue("demo")
    return built_once("full", "run", "--config", request.getfixturevalue("shared") / "real" / "full.toml")


def traces(page, chart):
    """As JSON, which Playwright passes far faster than arrays."""
    script = """name => JSON.stringify(document.querySelector(`#${name} .plot`).data.map(
        ({meta = null, x, y, z, customdata, line}) => ({meta, x, y, z, customdata, colour: line?.color})))"""
    return json.loads(page.evaluate(script, chart))


def trace_of(page, chart, series, column):
    (trace,) = (trace for trace in traces(page, chart) if trace["meta"] == [series, column])
    return trace


def drawn(page, chart, series, column):
    trace = trace_of(page, chart, series, column)
    pairs = zip(trace["x"], trace["customdata"], strict=True)
    return {date(1970, 1, 1) + timedelta(milliseconds=x): value for x, value in pairs if value is not None}


def stored(folder, sql, decimals):
    rows = {tuple(key) if len(key) > 1 else key[0]: value for *key, value in query_warehouse(folder, sql).rows()}
    rows = {key: value for key, value in rows.items() if value is not None}
    assert rows, sql
    return pytest.approx(rows, abs=0.5001 / 10**decimals)


def on_drawn_days(report, chart, sql):
    """A query for dates and values, narrowed to the days that the chart says it draws."""
    weekly = re.search(r"Up to (\S+) only Wednesdays", report.text(chart))
    return f"FROM ({sql}) WHERE isodow(date) = 3 OR date > '{weekly[1]}'" if weekly else sql


def show_all(page, chart):
    page.locator(f"#{chart} > .legend .all").evaluate_all("buttons => buttons.forEach(button => button.click())")


def choose(page, exhibit, title, option):
    page.locator(f"#{exhibit} select[name='{title}']").select_option(label=option)


def test_the_charts_hold_the_warehouse_s_values(browser, folder, tmp_path):
    report = Report(folder, tmp_path / "report.html")
    assert report.path.stat().st_size < LARGEST_FILE <= 15e6
    assert ("Simulated data" in report.text()) == folder.demo_mark.exists()
    with opened(browser, report) as page:
        expect(page.locator(".plot .main-svg .cartesianlayer .subplot")).to_have_count(len(report.charts))
        choose(page, "causes", "Portfolio", "Weighted by debt")
        for chart, series, column, decimals, sql in OVER_TIME:
            show_all(page, chart)
            wanted = stored(folder, on_drawn_days(report, chart, f"SELECT date, {sql}"), decimals)
            assert drawn(page, chart, series, column) == wanted, chart
        for chart, column, decimals, sql in BARS:
            bars = trace_of(page, chart, None, column)
            assert dict(zip(bars["y"], bars["customdata"], strict=True)) == stored(
                folder, f"SELECT {sql} {LAST_DAY}", decimals
            )
        check_cells(page, folder)
        check_indices(page, folder)

        choose(page, "headline", "Portfolio", "Risk budgeted by GDP")
        sql = "SELECT date, 100 * weight FROM indices.weights WHERE scheme = 'gdp_rb' AND country = 'IT'"
        assert drawn(page, "weights", "IT", "weight_pct") == stored(folder, on_drawn_days(report, "weights", sql), 2)
        sql = "SELECT arg_max(sovereign_risk, date) FROM risk.portfolios WHERE portfolio = 'gdp_rb'"
        expect(page.locator(".figure:visible", has_text="Sovereign risk").locator("b")).to_have_text(
            f"{query_warehouse(folder, sql).item():.2%}"
        )

        choose(page, "tranche-yields", "Structure", "90:10")
        expect(page.locator("#tail-risk select[name='Structure'] option:checked")).to_have_text("90:10")
        sql = f"SELECT date, var_bp FROM sbbs.filtered_tail WHERE {FILTERED}'tranche 10-100'"
        assert drawn(page, "filtered-tail", None, "var_bp") == stored(folder, sql, 1)
        choose(page, "filtered-tail", "Asset", "Greece")
        hits = query_warehouse(folder, f"SELECT hits FROM sbbs.filtered_backtests WHERE {FILTERED}'GR'").item()
        assert len(drawn(page, "filtered-tail", None, "hit_bp")) == hits
        row = page.locator("#filtered-backtests tr:visible", has_text="Greece")
        expect(row.locator("td").nth(2)).to_have_text(str(hits))

        charts = {"spreads": "spread_bp", "weights": "weight_pct", "tranche-yields": "yield_pct"}
        assert len({trace_of(page, chart, "IT", column)["colour"] for chart, column in charts.items()}) == 1

        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("() => document.documentElement.scrollWidth <= 375")


def check_cells(page, folder):
    (matrix,) = traces(page, "spread-correlations")
    cells = {(a, b): matrix["z"][i][j] for i, a in enumerate(matrix["y"]) for j, b in enumerate(matrix["x"]) if a < b}
    assert cells == stored(
        folder, f"SELECT country_a, country_b, correlation FROM calibrated.spread_correlations {LAST_DAY}", 2
    )
    (points,) = traces(page, "correlation-fit")
    pairs = query_warehouse(folder, f"FROM factor.correlations WHERE modelled + empirical IS NOT NULL {LAST_DAY}")
    pairs = pairs.sort("country_a", "country_b")
    assert points["x"] + points["y"] == pytest.approx([*pairs["modelled"], *pairs["empirical"]], abs=0.00051)
    (coverage,) = traces(page, "coverage")
    ireland = dict(zip(coverage["x"], coverage["z"][coverage["y"].index("IE")], strict=True))
    month, weekdays = "2021-11" if folder.demo_mark.exists() else "2009-01", 22
    sql = f"""SELECT count(*) FROM market.cds_spreads
        WHERE country = 'IE' AND status = 'quoted' AND strftime(date, '%Y-%m') = '{month}'"""
    assert ireland[f"{month}-15"] == round(100 * query_warehouse(folder, sql).item() / weekdays) < 100


def check_indices(page, folder):
    levels = query_warehouse(folder, "SELECT date, level FROM indices.levels WHERE scheme = 'debt' ORDER BY date")
    drawdowns = dict(zip(levels["date"], 100 * (levels["level"] / levels["level"].cum_max() - 1), strict=True))
    assert drawn(page, "drawdowns", "debt", "drawdown_pct") == pytest.approx(drawdowns, abs=0.0051)
    choose(page, "levels", "Show", "Published level")
    assert drawn(page, "levels", "debt", "level") == pytest.approx(dict(levels.rows()), abs=0.0051)
    choose(page, "statistics", "Period", "Each from its start")
    expect(page.locator("#statistics tbody:visible tr").first.locator("td").nth(8)).to_have_text(
        f"{-min(drawdowns.values()):.1f}"
    )
    if folder.demo_mark.exists():
        sql = "SELECT date, level FROM indices.fund_quantiles WHERE quantile = 0.5"
        assert drawn(page, "funds", "debt", "median") == stored(folder, sql, 2)


def test_it_opens_on_one_printable_page_and_shows_a_subject_and_a_few_series_at_a_time(browser, folder, tmp_path):
    with opened(browser, Report(folder, tmp_path / "report.html"), "") as page:
        expect(page.locator(".subject:visible")).to_have_id("headline")
        for paper in ("A4", "Letter"):
            assert page.pdf(format=paper).count(b"/Type /Page\n") == 1

        page.locator("nav").get_by_text("Credit risk").click()
        page.wait_for_selector("body[data-drawn='risk']", timeout=90_000)
        expect(page.locator(".subject:visible")).to_have_id("risk")
        assert len([trace for trace in traces(page, "spreads") if trace["meta"]]) == 4
        bands = {trace["meta"][0]: trace["customdata"][-1] for trace in traces(page, "weights") if trace["meta"]}
        assert (len(bands), sum(bands.values())) == (6, pytest.approx(100, abs=0.06))
        page.locator("#weights > .legend").get_by_text("The others").click()
        assert len([trace for trace in traces(page, "weights") if trace["meta"]]) == 11

        page.go_back()
        expect(page.locator(".subject:visible")).to_have_id("headline")
        page.set_viewport_size({"width": 375, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_indices_are_compared_with_one_period_one_legend_and_a_lasting_zoom(browser, demo, tmp_path):
    with opened(browser, Report(demo, tmp_path / "report.html"), "#indices") as page:
        choose(page, "levels", "Period", "1 year")
        expect(page.locator("#drawdowns select[name='Period'] option:checked")).to_have_text("1 year")
        for option, column, source in (("Rebased level", "rebased", "level"), (NET, "net_rebased", "net_level")):
            choose(page, "levels", "Show", option)
            levels = drawn(page, "levels", "debt", column)
            first, last = min(levels), max(levels)
            sql = f"""SELECT date, 100 * {source} / first({source}) OVER (ORDER BY date) FROM indices.levels
                WHERE scheme = 'debt' AND date >= '{first}'"""
            assert (levels, 363 <= (last - first).days <= 365) == (stored(demo, sql, 2), True)
        expect(page.locator("#levels .dates")).to_have_text(f"{first} to {last}. Rebased to 100 on {first}")

        area, axis = page.locator("#levels .nsewdrag"), "document.querySelector('#levels .plot').layout.xaxis.range"
        area.hover()
        whole, box = page.evaluate(axis), area.bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + box["height"] / 2, steps=4)
        page.mouse.up()
        zoomed = page.evaluate(axis)
        page.locator("#levels > .legend").get_by_text("Weighted by GDP").click()
        assert page.evaluate(axis) == zoomed != whole
        assert drawn(page, "drawdowns", "gdp", "drawdown_pct")


def test_the_address_carries_the_portfolio_and_the_ranking_leads_to_each(browser, demo, tmp_path):
    with opened(browser, Report(demo, tmp_path / "report.html"), "#headline?portfolio=gdp") as page:
        chosen = page.locator("#headline option:checked")
        expect(chosen).to_have_text("Weighted by GDP")
        assert page.evaluate("window.Plotly") is None  # the first screen doesn't wait for it
        choose(page, "headline", "Portfolio", "sample_bonds")
        page.locator("nav").get_by_text("Ranking").click()
        assert page.url.endswith("#portfolios?portfolio=sample_bonds")
        page.locator("#ranking th").get_by_text("Duration").click()
        column = page.locator("#ranking th[aria-sort]").evaluate("heading => heading.cellIndex + 1")
        years = list(map(float, page.locator(f"#ranking td:nth-child({column})").all_inner_texts()))
        assert years == sorted(years, reverse=True)
        page.locator("#ranking table").get_by_text("sample_fund").click()
        expect(page.locator(".subject:visible")).to_have_id("headline")
        expect(chosen).to_have_text("sample_fund")

        page.set_viewport_size({"width": 360, "height": 700})
        state = page.locator(".card.limits:visible td").last.bounding_box()
        assert state["x"] + state["width"] <= 360


def test_an_earlier_day_s_backtests_count_only_the_days_up_to_it(demo, tmp_path):
    report = Report(demo, tmp_path / "report.html", day("2023-06-30"))
    sql = f"""SELECT count(change_bp), count_if(change_bp < var_bp)::INT FROM sbbs.tail_risk
        WHERE {SENIOR} AND date <= '2023-06-30'"""
    days, hits = query_warehouse(demo, sql).row(0)
    assert f"senior {days} {hits} {100 * hits / days:.2f} 2021-01-01 2023-06-30" in report.text("backtests")
    assert "Kupiec" not in report.text("backtests")
    for name, chart in report.charts.items():
        if "date" in chart["rows"]["columns"]:
            assert report.rows(name)["date"].max() == day("2023-06-30"), name
    assert "Kupiec" not in report.text("market-backtests")


def test_a_reader_can_hover_zoom_see_gaps_and_print_and_no_name_runs(browser, troubled, tmp_path):
    with opened(browser, Report(troubled.folder, tmp_path / "report.html")) as page:
        show_all(page, "spreads")
        for chart, column in (("spreads", "spread_bp"), ("contributions", "contribution_pct")):
            assert None in trace_of(page, chart, "IT", column)["y"]
            assert None not in trace_of(page, chart, "DE", column)["y"]

        expect(page.locator("#headline option:checked")).to_have_text(HOSTILE)
        bands = [trace for trace in traces(page, "contributions") if trace["meta"]]
        assert trace_of(page, "contributions", "FR", "contribution_pct")["y"][-1] < 0  # the hedge hangs below zero
        assert max(band["y"][-1] for band in bands) == pytest.approx(
            sum(max(band["customdata"][-1], 0) for band in bands)
        )

        check_tooltips_at_the_edge_of_a_gap(page, troubled)
        area = page.locator("#sovereign-risk .nsewdrag")
        area.hover()
        expect(page.locator("#tooltip")).to_contain_text(HOSTILE)
        expect(page.locator("#sovereign-risk > .legend")).to_contain_text(HOSTILE)
        assert page.evaluate("window.ran") is None

        axis = "document.querySelector('#sovereign-risk .plot').layout.xaxis.range"
        whole, box = page.evaluate(axis), area.bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 10, steps=4)
        page.mouse.up()
        assert page.evaluate(axis)[0] > whole[0]
        choose(page, "sovereign-risk", "Period", "3 months")
        quarter = page.evaluate(axis)
        page.locator("#sovereign-risk [data-title='Reset axes']").click()
        assert page.evaluate(axis) == quarter != whole

        page.locator("#spreads > .legend").get_by_text("Italy").click()
        assert {trace["meta"][0] for trace in traces(page, "spreads")} == {"DE", "ES", "FR"}

        widest = "Math.max(...[...document.querySelectorAll('.main-svg')].map(svg => svg.getAttribute('width')))"
        assert page.evaluate(f"dispatchEvent(new Event('beforeprint')), {widest}") <= 680
        assert page.evaluate(f"dispatchEvent(new Event('afterprint')), {widest}") > 1000


def check_tooltips_at_the_edge_of_a_gap(page, troubled):
    """Italy's last spread before its lapse is of 7 June, and must not stand in for the day after."""
    area = page.locator("#spreads .nsewdrag")
    area.hover()
    box = area.bounding_box()
    first, last = map(day, page.evaluate("document.querySelector('#spreads .plot').layout.xaxis.range"))
    for when, countries in ((day("2011-06-07"), 4), (day("2011-06-08"), 3)):
        page.mouse.move(box["x"] + box["width"] * ((when - first) / (last - first)), box["y"] + 50)
        expect(page.locator("#tooltip > b")).to_have_text(str(when))
        spreads = troubled.sql("SELECT spread_bp FROM market.cds_spreads WHERE date = ? ORDER BY 1 DESC", when)
        assert len(spreads) == countries
        expect(page.locator("#tooltip div b")).to_have_text([f"{spread:.1f} bp" for spread in spreads["spread_bp"]])


def test_a_monthly_report_on_yield_spreads_says_so_and_has_no_false_gaps(browser, shared, built_once, tmp_path):
    monthly = built_once("monthly", "run", "--config", shared / "real" / "monthly.toml")
    report = Report(monthly, tmp_path / "report.html", day("2012-01-15"))
    assert "As of 31 December 2011" in report.text()
    assert LEVELS_DIFFER in report.text("risk")
    assert "CDS spreads" not in report.card("worth") + report.card("moves") + report.text("risk") + report.text(
        "indices"
    )
    assert "From 2011-11-30 to 2011-12-31" in report.text("headline")
    assert "The rest is Germany, the reference" in report.text("headline")
    assert "needs daily data" in report.text("switched-off")
    with opened(browser, report) as page:
        show_all(page, "spreads")
        sql = "SELECT date, spread_bp FROM market.yield_spreads WHERE country = 'FI' AND date < '2012-01-01'"
        assert drawn(page, "spreads", "FI", "spread_bp") == stored(monthly, sql, 1)
        assert None not in trace_of(page, "weights", "IT", "weight_pct")["y"]
