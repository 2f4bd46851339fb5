"""The presets, with every feed pointed at a server on loopback."""

import json
import re

import polars as pl
import pytest

from sov_pipeline.common.countries import EURO_AREA
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.settings import load_settings
from sov_pipeline.store.folder import Folder
from tests.feeds.services.curve_sources import CurveSources, zipped
from tests.support import build, day, query_warehouse

UNPACED = "requests_per_minute = { 'fred.stlouisfed.org' = 60000, 'api.riksbank.se' = 60000 }\n"
BOOK = "issuer,notional,coupon,maturity,date\n{}"
BONDS = {"DE": 2032, "ES": 2031, "FR": 2034, "IT": 2033, "NL": 2030}


def real_curves(shared, first, last):
    curves = pl.read_csv(shared / "real/yields/euro_curves.csv", try_parse_dates=True, infer_schema_length=None)
    return curves.rename({"Date": "date"}).filter(pl.col("date").is_between(day(first), day(last)))


def curves_preset(folder, server, start, end):
    text = server.preset("curves").replace("start = 2019-01-01", f"start = {start}\nend = {end}")
    (folder / "sov.toml").write_text(text + UNPACED, encoding="utf-8")
    return load_settings(folder / "sov.toml")


def test_the_curves_preset_reads_each_recorded_reply(shared, server, tmp_path):
    recorded, routes = shared / "replies/retyped", server.routes
    CurveSources(server, recorded, real_curves(shared, "2025-07-28", "2025-08-08"))
    server.routes = routes | {
        "/BBSIS/": (recorded / "bundesbank_bbsis_10y.csv").read_bytes(),
        "BMK0200": zipped((recorded / "banca_d_italia.csv").read_bytes()),
        "ti_1_3.csv": (recorded / "banco_de_espana.csv").read_text(encoding="utf-8").encode("cp1252"),
        "/swea/": (recorded / "riksbank.json").read_bytes(),
    }
    server.routes = {"TEC10.": (recorded / "banque_de_france.csv").read_bytes()} | server.routes
    settings, found = curves_preset(tmp_path, server, "2025-01-01", "2026-11-30"), {}
    for feed, history in Inbox(settings, Folder(tmp_path), "recent").histories("yields"):
        assert not history.stops
        assert {note.topic for note in history.notes} <= {"skipped", "assumed"}
        for row in history.rows.rows(named=True):
            found[row["series"], row.get("tenor_years", feed.tenor_years), str(row["date"])] = row["value"]
    expected = {
        ("DE", 10, "2026-11-20"): 3.37,
        ("FR", 10, "2026-10-09"): 4.795,
        ("FR", 10, "2023-01-02"): 3.03,
        ("IT", 3, "2026-08-31"): 3.27721,
        ("IT", 5, "2026-08-31"): 3.50655,
        ("IT", 10, "2026-08-31"): 4.10012,
        ("IT", 30, "2026-08-31"): 4.89297,
        ("ES", 3, "2026-10-07"): 3.38,
        ("ES", 5, "2026-10-07"): 3.577,
        ("ES", 10, "2026-10-07"): 4.096,
        ("ES", 15, "2026-10-07"): 4.376,
        ("NL", 5, "2026-10-09"): 3.197,
    }
    assert {key: found.get(key) for key in expected} == expected
    assert {country for country, _, _ in found} == {"DE", "ES", "FI", "FR", "GB", "IT", "JP", "NL", "US"}
    assert {tenor for country, tenor, _ in found if country in ("ES", "IT")} == {3, 5, 10, 15, 30}


@pytest.mark.slow
def test_the_curves_preset_measures_a_portfolio_and_a_late_publisher_lowers_no_risk(shared, server, tmp_path, cli):
    sources = CurveSources(server, shared / "replies/retyped", real_curves(shared, "2021-06-01", "2022-10-12"))
    lines = "".join(f"{country},1000000,2,{year}-06-01,2022-01-03\n" for country, year in BONDS.items())
    (tmp_path / "book.csv").write_text(BOOK.format(lines))
    (tmp_path / "italy.csv").write_text(BOOK.format("IT,1000000,2,2033-06-01,2022-01-03\n"))
    settings = curves_preset(tmp_path, server, "2021-06-01", "2022-10-12")

    def risks():
        assert not build(settings, Folder(tmp_path / "warehouse"), only=("raw.", "market.", "calibrated.", "indices."))
        results = [cli("risk", name, "--format", "json") for name in ("book.csv", "italy.csv")]
        assert [result.code for result in results] == [0, 0]
        return [json.loads(result.out) for result in results], results[0].err

    sources.last = {"IT": day("2022-08-31")}
    delayed, notes = risks()
    assert "IT has no change of its own" in notes
    sources.last = {}
    for late, in_time in zip(delayed, risks()[0], strict=True):
        assert late["market_risk"]["coverage"] == 1
        for measure in ("volatility", "var", "expected_shortfall"):
            assert 0.93 < late["market_risk"][measure] / in_time["market_risk"][measure] < 1.15
        assert late["sovereign_risk"] == pytest.approx(in_time["sovereign_risk"], rel=0.12)


@pytest.mark.slow
def test_the_public_preset_works_for_all_21_members_and_names_the_stand_ins(shared, server, tmp_path):
    everyone = "countries = " + re.search(r'(?m)^# +(\["AT".*)', server.preset("public"))[1]
    files = (shared / "real/monthly.toml").read_text().replace('path = "', f'path = "{shared}/real/')
    (tmp_path / "files.toml").write_text(re.sub(r"(?m)^countries = .*", everyone, files))
    inbox = Inbox(load_settings(tmp_path / "files.toml"), Folder(tmp_path / "files"))
    inbox.receive()
    tables = {
        kind: inbox.histories(kind)[0][1].rows.rename({"series": "country"}) for kind in ("yields", "gdp", "debt")
    }
    server.serve_euro_area(tables)
    preset = re.sub(r"(?m)^countries = .*", everyone, server.preset("public"))
    (tmp_path / "sov.toml").write_text(f"end = 2026-05-31\n{preset}")
    folder = Folder(tmp_path / "warehouse")
    assert not build(load_settings(tmp_path / "sov.toml"), folder)

    dropped = "FROM raw.yields ANTI JOIN market.bond_yields USING (date, country) WHERE date >= '2001-01-01'"
    assert query_warehouse(folder, dropped).is_empty()
    weights = query_warehouse(
        folder, "FROM indices.weights WHERE date = '2026-05-31' AND scheme = 'debt' AND weight > 0"
    )
    assert set(weights["country"]) == EURO_AREA
    stand_ins = query_warehouse(folder, "FROM meta.findings WHERE topic = 'official_yields'")["subject"].to_list()
    assert (stand_ins.count("LT"), stand_ins.count("CY")) == (104, 70)
