"""`url` feeds, against a server on loopback."""

import base64
import io
import json
import logging
import re
import zipfile
from urllib.parse import quote

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.deliveries.ledger import Ledger, now
from sov_pipeline.settings import Settings, load_settings
from sov_pipeline.settings.addresses import name_of
from tests.replay import MAINTENANCE, Reply
from tests.support import FEEDS

URL = "https://publisher.invalid/files/yields.csv"
SECRETS = ["me-myself", "pass-word-1", "in-the-path", "in-the-query", "by-its-name"]
PRIVATE = "http://{}:{}@{{host}}/{}/yields.csv?k={}&token={}".format(*SECRETS)


def quotes(days=range(2, 28), scale=1):
    return ("date,IT\n" + "".join(f"2020-03-{d:02},{scale * (2 + d / 100):g}\n" for d in days)).encode()


def stale(history):
    return " ".join(note.message for note in history.notes if note.topic == "service")


def test_a_download_is_read_like_a_file_with_the_dates_filled_in(server, load):
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "giorno;X.1;X.2\n2022-03-01;1,5;2,5\n")
    server.routes["/"] = Reply(zipped.getvalue(), headers={"Content-Length": None})
    feed = {"url": "https://publisher.invalid/{start}/a?to={end}&b=1,2", "top": "start = 2020-01-01\nend = 2022-12-30"}
    for _ in range(2):
        rows = load(**feed, tenor_years="all", rename={"X.1": "ES_2Y", "X.2": "ES_10Y"}).rows
    assert rows["series", "tenor_years", "value"].rows() == [("ES", 2, 1.5), ("ES", 10, 2.5)]
    assert [asked.path for asked in server.requests] == ["/2019-01-01/a", "/2021-01-01/a"]
    assert server.requests[0].parameters == {"to": "2022-12-30", "b": "1,2"}


def test_records_and_web_tables_can_be_downloaded(server, load):
    server.routes["/bonds"] = b"issuer,weight,duration\nItaly,1,7\n"
    server.routes["/page"] = b"<html><table><tr><td>date<td>IT<tr><td>2020-03-02<td>2.5</table></html>"
    for _ in range(2):
        assert load("holdings", url="https://publisher.invalid/bonds/{start}").rows["country"].unique().item() == "IT"
    assert load(url="https://publisher.invalid/page").rows["value"].item() == 2.5


BROKEN = {
    "503": (Reply(status=503), "HTTP 503"),
    "page": (Reply(MAINTENANCE), "a web page ('Down for maintenance')"),
    "empty": (Reply(), "the reply is empty"),
    "unreadable": (Reply(quotes().replace(b"2.05", b"oops")), "'oops' is not a number"),
    "other unit": (Reply(quotes(scale=100)), "sov deliveries accept"),
    "too large": (Reply(quotes() * 500), "services.max_reply_mb"),
    "endless redirects": (Reply(status=302, headers={"Location": "/again"}), "redirected more than 10 times"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_download_warns_and_the_stored_data_stand(server, load, fault):
    server.routes["/"] = quotes()
    before = load(url=URL)
    server.routes["/"], said = BROKEN[fault]
    after = load(url=URL, services="max_reply_mb = 0.1")
    assert after.rows.equals(before.rows)
    assert said in stale(after)
    server.routes["/"] = quotes()
    assert not stale(load(url=URL))


def test_a_rolling_file_adds_up_and_an_offline_run_asks_nothing(server, load):
    for days in (range(2, 14), range(9, 21)):
        server.routes["/"] = quotes(days)
        load(url=URL)
    assert (len(load(url=URL, fetch="never").rows), len(server.requests)) == (19, 2)


def test_a_redirect_is_followed_only_to_http(server, load, tmp_path):
    (local := tmp_path / "local.csv").write_bytes(quotes())
    server.routes = {"/moved": quotes(), "/": Reply(status=302, headers={"Location": local.as_uri()})}
    with pytest.raises(UserError, match="redirected to an address that isn't http or https"):
        load(url=URL)
    assert len(server.requests) == 1
    server.routes["/"] = Reply(status=301, headers={"Location": f"{server.url}/moved"})
    assert len(load(url=URL).rows) == 26


@pytest.mark.parametrize(
    ("feed", "said"),
    [
        ({"url": "file:///in-the-path.csv"}, "no http or https address"),
        ({"url": "ftp://127.0.0.1/in-the-path.csv"}, "no http or https address"),
        ({"url": ["http://127.0.0.1/in-the-path.csv"]}, "no http or https address"),
        ({"url": "http://127.0.0.1/in-the-path/{begin}"}, "only {start} and {end}"),
        ({"url": URL, "path": "https://127.0.0.1/in-the-path.csv"}, "Give it as `url`"),
        ({"url": URL, "path": "a.csv"}, "Give exactly one"),
    ],
)
def test_a_faulty_address_is_refused_and_not_repeated(server, load, feed, said):
    with pytest.raises(UserError, match=said) as error:
        load(**feed)
    assert ("in-the-path" in str(error.value), server.requests) == (False, [])


def test_the_name_tells_series_apart_and_outlasts_a_new_key():
    names = [name_of(f"https://u:{key}@a.invalid/x?key={series}&api_key={key}") for series in "AB" for key in "12"]
    assert names[0] == names[1] != names[2] == names[3]
    assert re.fullmatch(r"a\.invalid/…[0-9a-f]{8}", name_of("https://a.invalid/share/link.csv"))


def test_a_download_that_was_stored_under_its_files_name_stays_in_the_history(server, load, tmp_path):
    name = name_of(URL)
    ledger = Ledger(tmp_path / "deliveries")
    ledger.receive("yields/yields_csv-0", f"{name}/yields.csv", "yields.csv", f"{name}/yields.csv", quotes(), now())
    ledger.save()
    server.routes["/"] = quotes(range(26, 32))
    rows = load(url=URL).rows
    assert (len(rows), set(rows["source"])) == (30, {name})
    assert name_of(f"https://{name}/yields.csv") == name  # as in stored settings


def test_a_series_can_still_be_named_after_its_file(server, load):
    server.routes["/"] = b"date,close\n2020-03-02,2.5\n"
    assert load(url="https://publisher.invalid/ES.csv", series="{stem}").rows["series"].item() == "ES"


LINK = "https://publisher.invalid/share/8f14e45f-ceea.csv?key=kqx%2BZpvm&series=Germany&code=YLD.DE.X&since=2020-03-02"
TABLE = "date,country,code,value\n2020-03-02,Germany,YLD.DE.X,2.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "echo",
    [LINK, LINK.replace("&", "&amp;"), quote(LINK, safe=""), "key,kqx+Zpvm", "Link,8f14e45f-ceea", "For kqx+Zpvm"],
)
def test_an_echo_is_masked_and_no_cell_of_data_is(server, load, tmp_path, echo, encoding):
    server.routes["/"] = f"{echo}\n{TABLE}".encode(encoding)
    assert load(url=LINK).rows["series", "value"].rows() == [("DE", 2.5)]
    copy = next(tmp_path.glob("deliveries/yields/*/0*"))
    text = copy.read_text(encoding)
    assert text.endswith(TABLE)
    assert not re.search("Zpvm|8f14e45f", f"{copy} {text}")


def test_a_word_of_the_address_that_the_reader_needs_is_kept(server, load):
    server.routes["/"] = b"For kqxZpvm\ndate,Germany yield\n2020-03-02,2.5\n"
    assert load(url="https://publisher.invalid/Germany/a?k=kqxZpvm").rows["series"].item() == "DE"


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("https_proxy", "htp://in-the-path@127.0.0.1:1"),
        ("https_proxy", "http://in-the-path@127.0.0.1:port"),
        ("SSL_CERT_FILE", "nowhere.pem"),
        ("SSL_CERT_FILE", __file__),
    ],
)
def test_a_wrong_proxy_or_certificate_variable_is_named(server, load, monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    with pytest.raises(UserError, match=variable) as error:
        load(url=URL)
    assert "in-the-path" not in str(error.value)


def test_a_server_that_repeats_the_address_gives_no_secret_away(server, load, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    url = PRIVATE.format(host="publisher.invalid")
    server.faults = [Reply(status=302, headers={"Location": f"/{SECRETS[2]}/b?k={SECRETS[3]}"})]
    server.routes["/"] = Reply(f"<html><title>No entry for {url}</title></html>".encode(), 403)
    with pytest.raises(UserError, match=r"HTTP 403 \(No entry for") as error:
        load(url=url)
    assert not [secret for secret in SECRETS if secret in f"{error.value} {caplog.text}"]
    server.routes["/"] = f"Made for {SECRETS[1]} {SECRETS[4]}\n".encode() + quotes()
    assert len(load(url=url).rows) == 26
    assert next(tmp_path.glob("deliveries/yields/*/0*")).read_bytes().startswith(b"Made for *** ***\n")
    asked = server.requests[-1]
    assert base64.b64decode(asked.headers["Authorization"].split()[1]).decode() == ":".join(SECRETS[:2])
    assert asked.parameters == {"k": SECRETS[3], "token": SECRETS[4]}


def download_yields(project, url, more=""):
    project.configure("[services]\nbackoff_seconds = 0", FEEDS.replace('path = "yields.csv"', f'url = "{url}"\n{more}'))


@pytest.mark.slow
def test_a_new_address_keeps_the_history_or_says_how_to(project, server):
    whole = project.tables["yields"]
    server.routes = {"/old": whole.write_csv().encode(), "/new": whole.tail(20).write_csv().encode()}
    download_yields(project, f"{server.url}/old.csv")
    project.build(only="raw")
    download_yields(project, f"{server.url}/new.csv")
    cure = f'formerly = ["{name_of(f"{server.url}/old.csv")}"]'
    assert cure in outcome_of(project)
    for line in (cure, f'formerly = ["{server.url}/old.csv?token={SECRETS[4]}"]'):
        download_yields(project, f"{server.url}/new.csv", line)
        assert not outcome_of(project)
        assert project.value("SELECT count(*) FROM raw.yields") == 4 * len(whole)
    settings = load_settings(project.config)
    stored = Settings.model_validate(json.loads(settings.as_json()))
    assert [feed.name for feed in stored.feeds] == [feed.name for feed in settings.feeds]
    assert SECRETS[4] not in settings.as_json()


def outcome_of(project):
    try:
        return str(project.build(only="raw") or "")
    except UserError as error:
        return str(error)


@pytest.mark.slow
def test_no_secret_of_an_address_is_in_anything_that_a_run_leaves(project, server):
    url = PRIVATE.format(host=server.url.removeprefix("http://"))
    download_yields(project, url)
    project.write("book", "issuer,weight,coupon,maturity\nItaly,1,4,2020-03-01\n")
    refusal, results = Reply(f"<html><title>{url}</title></html>".encode(), 403), []
    for server.routes["/"] in (refusal, project.tables["yields"].write_csv().encode(), refusal):
        results.append(project.sov("run"))
    results += [project.sov(*command) for command in (["risk", "book.csv"], ["report"], ["deliveries"])]
    assert [result.returncode for result in results] == [1, 0, 0, 0, 0, 0]
    assert "HTTP 403" in project.findings("service")["message"].item()
    texts = [result.stdout + result.stderr for result in results]
    for (table,) in project.sql("SELECT schema_name || '.' || table_name FROM duckdb_tables()").rows():
        texts += project.sql(f"SELECT t::VARCHAR AS row FROM {table} t").select(pl.col("row").str.join()).row(0)
    files = [path for path in project.folder.root.rglob("*") if path.is_file()]
    assert {"report.html", "ledger.json", "runs.db"} <= {path.name for path in files}
    texts += [f"{path} {path.read_bytes().decode('latin-1')}" for path in files]
    assert not [secret for secret in SECRETS if any(secret in text for text in texts)]
