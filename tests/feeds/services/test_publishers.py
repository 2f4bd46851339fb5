"""What each publisher is known to do: its units, its tenors, missing members, tickets and rates."""

import json
import re
from itertools import pairwise

import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.load import Inbox
from sov_pipeline.feeds.services import pacing
from sov_pipeline.settings import load_settings
from tests.replay import Reply

THREE = "start = 2020-01-01\ncountries = ['DE', 'GR', 'MT']"
TICKET = b"<env:Envelope><ns0:syncResponse><queued><id>e3d3-9a1b</id><status>SUBMITTED</status></queued>"
BBSIS = "BBSIS.D.I.ZAR.ZI.EUR.S1311.B.A604.R{}.R.A.A._Z._Z.A"


def eurostat(*countries, unit="MIO_EUR", value=350_000):
    rows = "".join(f"X,A,{unit},{country},2020,{value}\n" for country in countries)
    return f"DATAFLOW,freq,unit,geo,TIME_PERIOD,OBS_VALUE\n{rows}".encode()


def bundesbank(values):
    header = "".join(f",{key},{key}_FLAGS" for key in values)
    facts = f"unit{',PROZENT,' * len(values)}\nunit multiplier{',One,' * len(values)}"
    return f'""{header}\n{facts}\n2020-01-02{"".join(f",{value}," for value in values.values())}\n'.encode()


def ecb(values, area="DE"):
    rows = "".join(f"{key},{area},2020-01-02,{value},PC,0\n" for key, value in values.items())
    return f"KEY,REF_AREA,TIME_PERIOD,OBS_VALUE,UNIT,UNIT_MULT\n{rows}".encode()


def fred(asked):
    series = asked.parameters["id"]
    return f"observation_date,{series}\n2020-01-02,{ {'DGS2': 1.2, 'DGS3MO': 1.03}.get(series, 2.1) }\n".encode()


def named(history):
    return [note.subject for note in history.notes if note.topic == "missing_file"]


def test_the_ecbs_and_eurostats_ratios_are_no_amounts(shared, server, load):
    recorded = (shared / "replies/retyped/ecb_GFS_debt_csvdata.csv").read_bytes()
    ratio = re.sub(rb"(?m),6,(\r?)$", rb",0,\1", re.sub(rb"\bXDC\b", b"XDC_R_B1GQ_CY", recorded))
    server.routes = {"/service/": ratio, "/eurostat/": eurostat("IT", unit="PC_GDP", value=135)}
    for service, unit in (("ecb", "XDC_R_B1GQ_CY"), ("eurostat", "PC_GDP")):
        with pytest.raises(UserError, match=rf"{unit}.*no amount to weight by"):
            load("debt", service)


CURVES = {
    "bundesbank's par yields": ("bundesbank", bundesbank({BBSIS.format("10XX"): 2.1, BBSIS.format("02XX"): 1.2}), {}),
    "bundesbank's bonds": (
        "bundesbank",
        bundesbank({"BBSSY.D.REN.EUR.A630.000000WT1010.A": 2.1, "BBSSY.D.REN.EUR.A610.000000WT0202.A": 1.2}),
        {},
    ),
    "ecb": (
        "ecb",
        ecb({"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_10Y": 2.1, "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_2Y": 1.2}, "U2"),
        {"series": "DE"},
    ),
    "fred": ("fred", fred, {}),
    "fred, named": ("fred", fred, {"series": "US"}),
}


@pytest.mark.parametrize("case", CURVES)
def test_several_keys_make_a_curve_and_a_feed_of_one_tenor_takes_its_own(server, load, case):
    service, server.routes["/"], feed = CURVES[case]
    feed = feed | {"service": service, "query": "DGS10+DGS2"}
    curve = load(tenor_years="all", **feed).rows
    assert dict(curve["tenor_years", "value"].rows()) == {2: 1.2, 10: 2.1}
    assert set(curve["series"]) == {"US" if service == "fred" else "DE"}
    assert [load(tenor_years=tenor, **feed).rows["value"].item() for tenor in (2, 10)] == [1.2, 2.1]


@pytest.mark.parametrize(
    ("service", "query", "reply", "tenor"),
    [
        ("bundesbank", "K", bundesbank({"BBSSY.D.REN.EUR.A610.000000WT0202.A": 1.2}), 2),
        ("bundesbank", "K", bundesbank({BBSIS.format("005X"): 1.2}), 0.5),
        ("ecb", "K", ecb({"IRS.M.DE.L.L40.CI.0000.EUR.N.Z": 1.2}), 10),
        ("eurostat", "K", b"DATAFLOW,freq,int_rt,geo,TIME_PERIOD,OBS_VALUE\nX,M,MCBY,DE,2020-01,1.2\n", 10),
        ("fred", "IRLTLT01DEM156N", fred, 10),
        ("fred", "DGS3MO", fred, 0.25),
        ("fred", "GS3M", fred, 0.25),
    ],
)
def test_a_key_of_another_tenor_is_refused(server, load, service, query, reply, tenor):
    server.routes["/"] = reply
    with pytest.raises(UserError, match=f"no 5-year yields: its tenors, in years, are {tenor}"):
        load(service=service, query=query, tenor_years=5)


def test_eurostat_is_asked_again_without_the_members_that_it_lacks(server, load):
    def reply(asked):
        codes = asked.path.rpartition(".")[2].split("+")
        said = f"The following values for dimension are not allowed: GEO={', GEO='.join(lacking & set(codes))}."
        fault = f"<S:Fault><faultcode>150</faultcode><faultstring>{said}</faultstring></S:Fault>"
        return Reply(fault.encode(), 400) if lacking & set(codes) else eurostat(*codes)

    server.routes["/"], lacking = reply, {"DE", "EL", "MT"}
    feed = {"kind": "debt", "service": "eurostat", "query": "gov/A.{country}", "top": THREE}
    with pytest.raises(UserError, match="GEO="):
        load(**feed)
    lacking = {"EL", "MT"}
    history = load(**feed)
    assert (list(history.rows["series"]), named(history)) == (["DE"], ["GR", "MT"])


@pytest.mark.parametrize("key", ["", "0123456789abcdef"])
def test_fred_loads_the_members_that_it_has_and_names_the_others(server, load, monkeypatch, key):
    def reply(asked):
        series = asked.parameters.get("id") or asked.parameters["series_id"]
        if series[8:10] in lacking:
            unknown = json.dumps({"error_code": 400, "error_message": "Bad Request.  The series does not exist."})
            return Reply(unknown.encode(), 400) if key else Reply(b"<html><title>Error</title></html>", 404)
        return b'{"count": 1, "observations": [{"date": "2020-01-02", "value": "2.1"}]}' if key else fred(asked)

    monkeypatch.setenv("FRED_API_KEY", key)
    server.routes["/"], lacking = reply, {"DE", "GR", "MT"}
    fast = "requests_per_minute = { 'fred.stlouisfed.org' = 60000, 'api.stlouisfed.org' = 60000 }"
    feed = {"service": "fred", "query": "IRLTLT01{country}M156N", "top": THREE, "services": fast}
    with pytest.raises(UserError, match="it has nothing for DE, GR, MT"):
        load(**feed)
    lacking = {"MT"}
    assert named(load(**feed)) == ["MT"]
    lacking = {"GR", "MT"}
    history = load(**feed)
    assert (set(history.rows["series"]), named(history)) == ({"DE", "GR"}, ["GR", "MT"])


def test_the_world_bank_is_asked_member_by_member_if_it_refuses_one(shared, server, load):
    def reply(asked):
        if "MLT" in asked.path:
            return (shared / "replies/retyped/worldbank_error_120.json").read_bytes()
        row = {"indicator": {"id": "DT"}, "country": {"value": ""}, "date": "2020", "value": 2e12}
        return json.dumps([{"total": 1}, [row | {"countryiso3code": asked.path.split("/")[3]}]]).encode()

    server.routes["/"] = reply
    history = load("debt", "world_bank", "DT", top=THREE)
    assert (set(history.rows["series"]), named(history)) == ({"DE", "GR"}, ["MT"])


def test_a_member_that_appears_later_gets_its_whole_history(server, load):
    def reply(asked):
        months = [f"{year}-{month:02}" for year in range(2020, 2024) for month in range(1, 13)]
        wanted = [month for month in months if month >= asked.parameters["startPeriod"]]
        rows = "".join(f"K.{c},{c},{month},2.{month[-2:]}\n" for c in known for month in wanted)
        return f"KEY,REF_AREA,TIME_PERIOD,OBS_VALUE\n{rows}".encode()

    server.routes["/"], known = reply, ["DE"]
    load(top=THREE)
    known = ["DE", "MT"]
    assert len(load(top=THREE).rows.filter(series="MT")) == 48


def test_only_narrows_the_request(server, load):
    server.routes["/"] = eurostat("EL")
    feed = {"kind": "debt", "service": "eurostat", "query": "gov/A.{country}", "top": THREE}
    assert not named(load(**feed, only=["Greece"]))
    with pytest.raises(UserError, match="`only` names no member"):
        load(**feed, only=["US"])
    assert [asked.path.rpartition("/")[2] for asked in server.requests] == ["A.EL"]


def test_two_feeds_that_split_one_query_both_get_their_members(server, project):
    server.routes["/"] = lambda asked: eurostat(*asked.path.rpartition(".")[2].split("+"))
    entry = f'[[feeds]]\nkind = "debt"\nservice = "eurostat"\nquery = "gov/A.{{country}}"\nbase_url = "{server.url}"\n'
    project.configure(f'{entry}only = ["DE"]\n{entry}only = ["IT"]', '[[feeds]]\nkind = "cds"\npath = "cds.csv"')
    for fetch in ("recent", "never"):
        inbox = Inbox(load_settings(project.config), project.folder, fetch)
        found = [(list(history.rows["series"]), history.notes) for _, history in inbox.histories("debt")]
        inbox.tidy()
        inbox.close()
        assert found == [(["DE"], []), (["IT"], [])]


def queue(server, *statuses):
    said = iter(statuses)
    server.routes = {
        "/sdmx/": TICKET,
        "/1.0/async/status/e3d3-9a1b": lambda _: f"<a><ns1:status>{next(said, statuses[-1])}</ns1:status></a>".encode(),
        "/1.0/async/data/e3d3-9a1b": eurostat("IT"),
    }


def test_eurostats_ticket_is_polled_and_the_request_is_sent_once(server, load):
    queue(server, "SUBMITTED", "PROCESSING", "AVAILABLE")
    assert load("debt", "eurostat").rows["value"].item() == 350_000
    assert [asked.path.split("/")[5:7][-1] for asked in server.requests] == ["data", *["status"] * 3, "data"]


@pytest.mark.parametrize(("status", "said"), [("PROCESSING", "wasn't ready within 0.2 s"), ("EXPIRED", "as EXPIRED")])
def test_a_ticket_is_given_up(server, load, status, said):
    queue(server, status)
    with pytest.raises(UserError, match=said):
        load("debt", "eurostat", services="max_wait_seconds = 0.2")
    assert sum("/sdmx/" in asked.path for asked in server.requests) == 1


def test_fred_gets_two_requests_a_second_over_all_feeds(server, load):
    server.routes["/"] = fred
    load(service="fred", query="DGS2+DGS10")
    load(service="fred", query="DGS10")
    assert [later.at - earlier.at >= 0.5 for earlier, later in pairwise(server.requests)] == [True, True]


def test_a_slow_rate_is_counted_by_the_minute(monkeypatch):
    pauses = []
    monkeypatch.setattr(pacing.time, "sleep", pauses.append)
    for _ in range(6):
        with pacing.paced("a server", 5):
            pass
    assert pauses == [pytest.approx(60, abs=5)]
