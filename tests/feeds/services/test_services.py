"""The connectors, against a server on loopback."""

import gzip
import json
import logging
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.ledger import Ledger
from tests.replay import MAINTENANCE, Reply
from tests.support import day

KEY = "0123456789abcdef0123456789abcdef"
HEAD = "KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,UNIT_MULT\n"
FAULT = b"<S:Fault><faultcode>150</faultcode><faultstring>GEO=XX isn&apos;t allowed</faultstring></S:Fault>"


def months(values, country="IT", year=2020):
    rows = (f"K.{country},M,{country},{year + k // 12}-{k % 12 + 1:02},{v},0\n" for k, v in enumerate(values) if v)
    return "".join(rows).encode()


GOOD = HEAD.encode() + months([2.0 + k / 100 for k in range(30)])


def value(history, series, when):
    return history.rows.filter(series=series, date=day(when))["value"].item()


def stale(history):
    return " ".join(note.message for note in history.notes if note.topic == "service")


@pytest.mark.parametrize(
    ("file", "feed", "path", "series", "when", "expected"),
    [
        ("retyped/ecb_IRS_csvdata.csv", {"query": "IRS/M..L"}, "/service/data/IRS/M..L", "DE", "2026-06-30", 2.964),
        ("retyped/ecb_GFS_debt_csvdata.csv", {"kind": "debt"}, "/M.IT.X", "IT", "2025-09-30", 3081031.62),
        (
            "retyped/eurostat_irt_lt_mcby_m_first12rows.csv",
            {"service": "eurostat", "query": "irt_lt_mcby_m/M.MCBY.DE"},
            "/eurostat/api/dissemination/sdmx/2.1/data/irt_lt_mcby_m/M.MCBY.DE",
            "DE",
            "2016-07-31",
            -0.15,
        ),
        (
            "eurostat_gdp_labels.csv",
            {"kind": "gdp", "service": "eurostat", "query": "namq_10_gdp/Q...."},
            "namq_10_gdp/Q....",
            "AT",
            "2022-03-31",
            102880.4,
        ),
        (
            "bundesbank_10y.csv",
            {"service": "bundesbank", "query": "BBSSY/D.REN.EUR.A630.000000WT1010.A"},
            "/rest/data/BBSSY/D.REN.EUR.A630.000000WT1010.A",
            "DE",
            "2001-10-08",
            4.63,
        ),
        (
            "fred_vix.csv",
            {"kind": "volatility", "service": "fred", "query": "VIXCLS", "series": "VIX"},
            "/graph/fredgraph.csv",
            "VIX",
            "2025-11-13",
            20,
        ),
    ],
)
def test_recorded_replies_are_read(shared, server, load, file, feed, path, series, when, expected):
    server.routes[path] = (shared / "replies" / file).read_bytes()
    assert value(load(**feed), series, when) == expected


@pytest.mark.parametrize(
    ("file", "status", "service", "said"),
    [
        ("retyped/ecb_error_404.json", 404, "ecb", r"HTTP 404 \(No Series was returned for the query\)"),
        ("retyped/eurostat_error_404.json", 404, "eurostat", "not available for dissemination"),
        ("eurostat_error_400.json", 400, "eurostat", "Invalid value for 'wsOutputFormat'"),
        ("eurostat_error_400.json", 200, "eurostat", "Invalid value for 'wsOutputFormat'"),
        ("retyped/eurostat_empty_cube_no_extension.json", 200, "eurostat", "isn't SDMX-CSV"),
        ("eurostat_gov_fr.jsonstat.json", 200, "eurostat", "isn't SDMX-CSV"),
        ("retyped/fred_error_400.json", 400, "fred", "api_key is not set"),
        ("retyped/worldbank_error_120.json", 200, "world_bank", "parameter value is not valid"),
        ("retyped/worldbank_v2_all_null.json", 200, "world_bank", "the reply has no values"),
    ],
)
def test_recorded_errors_give_one_message(shared, server, load, file, status, service, said):
    server.routes["/"] = Reply((shared / "replies" / file).read_bytes(), status)
    with pytest.raises(UserError, match=rf"sov\.toml, the debt feed '{service} X': .*{said}.*no earlier reply"):
        load("debt", service, "X")


BROKEN = {
    "503": (Reply(status=503), "HTTP 503", 4),
    "404": (Reply(status=404), "HTTP 404", 1),
    "304": (Reply(status=304), "HTTP 304", 1),
    "413": (Reply(FAULT, 413), "HTTP 413", 1),
    "page": (Reply(MAINTENANCE), "a web page ('Down for maintenance')", 4),
    "empty": (Reply(), "the reply is empty", 1),
    "header alone": (Reply(HEAD.encode()), "no values", 1),
    "gaps alone": (Reply(HEAD.encode() + months(["NaN"] * 30)), "no values", 1),
    "fault": (Reply(FAULT), "GEO=XX isn't allowed", 1),
    "cut in a row": (Reply(GOOD[:-5]), "cut short", 4),
    "cut in transit": (Reply(GOOD[:-30], headers={"Content-Length": len(GOOD)}), "request failed", 4),
    "cut with no length": (Reply(GOOD[:-1], headers={"Content-Length": None}), "breaks off", 4),
    "cut while compressed": (Reply(gzip.compress(GOOD)[:-9]), "incomplete", 4),
    "binary": (Reply(bytes(range(256))), "isn't SDMX-CSV", 4),
    "not a number": (Reply(GOOD.replace(b"2.05", b"oops")), "'oops' is not a number", 1),
    "other unit": (Reply(HEAD.encode() + months([200 + k for k in range(30)])), "held", 1),
    "too large": (Reply(GOOD * 200), "larger than `services.max_reply_mb`", 1),
    "too large unpacked": (Reply(gzip.compress(GOOD * 200)), "larger than", 1),
    "asks for an hour": (Reply(status=429, headers={"Retry-After": 3600}), "HTTP 429", 1),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_reply_warns_and_erases_nothing(server, load, tmp_path, fault):
    reply, said, requests = BROKEN[fault]
    server.routes["/"] = reply
    with pytest.raises(UserError) as error:
        load(services="max_reply_mb = 0.1")
    assert (said in str(error.value), len(server.requests)) == (True, requests)
    server.routes["/"] = GOOD
    before = load()
    server.routes["/"] = reply
    after = load(services="max_reply_mb = 0.1")
    assert after.rows.equals(before.rows)
    assert said in stale(after)
    assert said in stale(load(fetch="missing"))
    server.routes["/"] = GOOD
    assert not stale(load())
    assert len(list(tmp_path.glob("deliveries/yields/*/0*"))) == 1


def test_a_held_reply_is_a_warning_and_can_be_accepted(server, load, tmp_path):
    server.routes["/"] = GOOD
    load()
    server.routes["/"] = HEAD.encode() + months([12.0 + k / 100 for k in range(30)])
    history = load()
    *_, held = Ledger(tmp_path / "deliveries").deliveries
    assert (f"`sov deliveries accept {held}`" in stale(history), value(history, "IT", "2020-01-31")) == (True, 2)
    Ledger.decide(tmp_path / "deliveries", held, "accepted")
    history = load(fetch="never")
    assert (stale(history), value(history, "IT", "2020-01-31")) == ("", 12)


@pytest.mark.parametrize("as_date", [False, True])
def test_a_retry_waits_as_long_as_it_is_asked_to(server, load, as_date):
    wait = format_datetime(datetime.now(UTC) + timedelta(seconds=3), usegmt=True) if as_date else 1
    server.faults, server.routes["/"] = [Reply(status=503, headers={"Retry-After": wait})], gzip.compress(GOOD)
    assert len(load().rows) == 30
    assert server.requests[1].at - server.requests[0].at >= 1


def test_a_reply_that_drips_is_timed_out(server, load):
    server.routes["/"] = Reply(GOOD, pause=0.2)
    with pytest.raises(UserError, match=r"no whole reply within 0\.3 s"):
        load(services="timeout_seconds = 0.3\nattempts = 1")


def test_later_runs_ask_for_a_window_and_a_backfill_for_nothing(server, load, tmp_path):
    server.routes["/"] = GOOD
    load()
    server.routes["/"] = HEAD.encode() + months([3, None, 3.2, 3.3, 3.4], year=2021)
    history = load(revision_days=200)
    assert [asked.parameters["startPeriod"] for asked in server.requests] == ["2019-01", "2021-01"]
    assert [value(history, "IT", when) for when in ("2020-12-31", "2021-01-31", "2021-06-30")] == [2.11, 3, 2.17]
    assert history.rows.filter(date=day("2021-02-28")).is_empty()
    assert load(fetch="missing").rows.equals(history.rows)
    assert len(server.requests) == 2
    server.routes["/"] = GOOD + months([2.5], year=2023)
    load()
    assert gzip.decompress(min(tmp_path.glob("deliveries/yields/*/superseded/*")).read_bytes()) == GOOD


def test_a_series_that_stops_short_in_a_reply_keeps_its_later_values(server, load):
    server.routes["/"] = GOOD + months([1.5] * 30, "DE")
    before = load(query="IRS/M..X")
    server.routes["/"] = GOOD + months([1.5] * 20, "DE")
    assert load(query="IRS/M..X").rows.sort("series", "date").equals(before.rows.sort("series", "date"))


def test_a_new_member_or_an_earlier_start_asks_for_the_whole_history(server, load):
    server.routes["/"] = GOOD + months([4.5] * 30, "GR")
    assert set(load(service="ecb").rows["series"]) == {"IT"}
    both = "start = 2020-01-01\ncountries = ['IT', 'GR', 'FR']"
    assert "hasn't been asked" in stale(load(top=both, fetch="never"))
    history = load(top=both, fetch="missing")
    assert (server.requests[-1].path, server.requests[-1].parameters["startPeriod"]) == (
        "/service/data/IRS/M.FR+GR+IT.X",
        "2019-01",
    )
    assert [note.subject for note in history.notes] == ["FR"]
    load(top=both.replace("2020", "2010"), fetch="missing")
    assert server.requests[-1].parameters["startPeriod"] == "2009-01"


def test_the_window_holds_enough_dates_to_tell_a_quarter_from_a_year(server, load):
    quarters = [f"{year}-{month:02}-01,{year}.{month}\n" for year in (2020, 2021) for month in (1, 4, 7, 10)][:5]
    server.routes["/"] = lambda asked: "".join(
        ["DATE,K\n", *(q for q in quarters if q >= asked.parameters.get("cosd", ""))]
    ).encode()
    first, second = (load("debt", "fred", "K", series="IT", revision_days=0) for _ in range(2))
    assert second.rows.equals(first.rows)


def test_a_damaged_archive_is_named_and_fetched_anew(server, load, tmp_path):
    server.routes["/"] = GOOD
    load()
    next(tmp_path.glob("deliveries/yields/*/0*")).write_bytes(b"")
    with pytest.raises(UserError, match="its archived copy is missing or damaged"):
        load(fetch="never")
    assert len(load(fetch="missing").rows) == 30


def test_with_nothing_stored_an_offline_run_says_so(server, load):
    with pytest.raises(UserError, match="the run is offline, and no earlier reply is stored"):
        load(fetch="never")
    assert not server.requests


@pytest.mark.parametrize(
    ("service", "body", "feed"),
    [
        ("ecb", HEAD + "K,A,IT,2020,2500,9\n", {}),
        ("ecb", HEAD + "K,A,IT,2020,2500,9\n", {"unit": "billions"}),
        ("eurostat", "DATAFLOW,unit,geo,TIME_PERIOD,OBS_VALUE\nX,THS_EUR,IT,2020,2500000000\n", {}),
        ("bundesbank", '"",K,K_FLAGS\nunit multiplier,Billions,\n2020,2500,\n', {"series": "IT"}),
        ("fred", "DATE,K\n2019-01-01,.\n2020-01-01,2500\n", {"series": "IT", "unit": "billions"}),
    ],
)
def test_amounts_come_out_in_millions(server, load, service, body, feed):
    server.routes["/"] = body.encode()
    assert value(load("debt", service, "F/A.K", **feed), "IT", "2020-12-31") == 2_500_000


def test_two_series_for_one_country_must_be_told_apart(server, load):
    head = "DATAFLOW,unit,geo,TIME_PERIOD,OBS_VALUE\n"
    server.routes["/"] = f"{head}X,PC_GDP,EL,2020,200\nX,MIO_EUR,EL,2020,340000\n".encode()
    feed = {"kind": "debt", "service": "eurostat", "top": "start = 2020-01-01\ncountries = ['GR']"}
    with pytest.raises(UserError, match=r"GR has two values.*`where"):
        load(**feed)
    assert value(load(**feed, where={"unit": "MIO_EUR"}), "GR", "2020-12-31") == 340_000
    assert "M.EL.X" in server.requests[0].path


def test_exchange_rates_are_named_by_currency(server, load):
    head = "KEY,FREQ,CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE,UNIT_MULT\n"
    server.routes["/"] = f"{head}EXR.1,D,USD,EUR,2020-01-02,1.1193,0\nEXR.2,D,HUF,EUR,2020-01-02,329.98,0\n".encode()
    assert value(load("fx", query="EXR/D.USD+HUF.EUR.SP00.A", base="EUR"), "HUF", "2020-01-02") == 329.98
    assert server.requests[0].parameters["startPeriod"] == "2019-01-01"


def world_bank_page(asked, total=5):
    page = int(asked.parameters["page"])
    rows = [
        {
            "indicator": {"id": "DT"},
            "country": {"id": "IT", "value": "Italy"},
            "countryiso3code": "ITA",
            "date": str(2024 - k),
            "value": None if k == 0 else 2e12 - k * 1e10,
        }
        for k in range(5)
    ]
    return json.dumps([{"page": page, "pages": 3, "total": total}, rows[2 * page - 2 : 2 * page]]).encode()


@pytest.mark.parametrize("query", ["DT", "country/{country}/indicator/DT"])
def test_the_world_bank_is_read_page_by_page_and_never_in_part(server, load, query):
    server.routes["/v2/country/ITA/indicator/DT"] = world_bank_page
    history = load("debt", "world_bank", query)
    assert history.rows.sort("date")["value"].to_list() == [1.96e6, 1.97e6, 1.98e6, 1.99e6]
    server.routes["/v2/country/ITA/indicator/DT"] = lambda asked: world_bank_page(asked, total=9)
    assert "pages end before" in stale(load("debt", "world_bank", query))
    server.faults = [world_bank_page, lambda asked: world_bank_page(server.requests[-2])]
    assert "pages overlap" in stale(load("debt", "world_bank", query))


def test_freds_key_is_sent_and_is_in_no_log_error_or_file(server, load, tmp_path, monkeypatch, caplog):
    def page(asked):
        rows = [{"date": f"2020-0{month}-01", "value": "." if month == 2 else f"1.{month}"} for month in range(1, 7)]
        offset = int(asked.parameters["offset"])
        return json.dumps({"count": 6, "echo": asked.parameters, "observations": rows[offset : offset + 4]}).encode()

    monkeypatch.setenv("FRED_API_KEY", KEY)
    caplog.set_level(logging.DEBUG)
    refusal = Reply(json.dumps({"error_message": f"{KEY} is not registered"}).encode(), 400)
    server.faults, server.routes["/fred/series/observations"] = [refusal], page
    with pytest.raises(UserError, match=r"\*\*\* is not registered"):
        load(service="fred", query="IRLTLT01{country}M156N")
    history = load(service="fred", query="IRLTLT01{country}M156N")
    assert history.rows.select(pl.col("date").dt.month())["date"].to_list() == [1, 3, 4, 5, 6]
    assert value(history, "IT", "2020-06-30") == 1.6
    assert {"api_key": KEY, "series_id": "IRLTLT01ITM156N"}.items() <= server.requests[-1].parameters.items()
    assert "api_key" not in caplog.text
    assert KEY not in caplog.text
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()]


@pytest.mark.parametrize(
    ("feed", "said"),
    [
        ({"path": "a.csv"}, "either `path` or `service`"),
        ({"sheet": "a"}, "`sheet` is for files"),
        ({"query": f"VIXCLS?api_key={KEY}"}, "no host, parameters or key"),
        ({"query": "../../x"}, "no host, parameters or key"),
        ({"base_url": f"http://me:{KEY}@127.0.0.1"}, "no password"),
        ({"kind": "holdings"}, "no service gives holdings"),
    ],
)
def test_a_faulty_service_feed_is_refused_without_repeating_secrets(load, feed, said):
    with pytest.raises(UserError, match=said) as error:
        load(**feed)
    assert KEY not in str(error.value)
