"""An alert is due when a state changes, and stays due until the receiver has taken it."""

import json
import logging
import time

import pytest

from sov_pipeline.engine.alerts import Alert
from sov_pipeline.engine.outbox import Failure, Outbox
from sov_pipeline.orchestration.work import posts
from sov_pipeline.orchestration.work.alerts import Webhook
from sov_pipeline.settings import load_settings
from tests.replay import Reply

PLUGIN = """
import polars as pl
from sov_pipeline.extend import DATE, Table, builds

TOPICS = dict.fromkeys(["breached", "unchecked", "overdue"], "None.")

@builds(Table("desk.limits", "Days.", (DATE,), ()), warnings=TOPICS, alerts=["breached", "unchecked"])
def limits(build):
    for topic, (first, last) in {spans}.items():
        days = build.days[[first <= str(day)[5:] <= last for day in build.days]]
        build.report(topic, "italy", f"it is {{topic}}", days)
    return pl.DataFrame({{"date": build.days}})
"""
SECRET = "T0-kqxZpvm"


class Desk:
    def __init__(self, project, server):
        self.project, self.server, self.said = project, server, []

    def settle(self, end, **spans):
        (self.project.root / "desk.py").write_text(PLUGIN.format(spans=spans))
        top = f"end = 2011-{end}\n" if end else ""
        feeds = "[[feeds]]\nkind = 'cds'\npath = 'cds.csv'"
        self.project.configure(f"{top}plugins = ['desk']\n[services]\nbackoff_seconds = 0\nattempts = 2", feeds)

    def publish(self, end, last="2100-01-01", **spans):
        self.settle(end, **spans)
        self.project.build(only=("raw", "desk"), last=last)
        return self.heard(lambda: self.webhook.announce_changes({"desk.limits": ["breached", "unchecked"]}))

    @property
    def webhook(self):
        return Webhook(load_settings(self.project.config), self.project.folder, self.said.append)

    def heard(self, action):
        self.server.requests.clear()
        action()
        bodies = [json.loads(asked.body) for asked in self.server.requests]
        return [alert["topic"] for body in bodies for alert in body["alerts"] or [{"topic": body["message"]}]]


@pytest.fixture
def desk(project, server, monkeypatch):
    server.routes["/hook"] = Reply(status=202)
    monkeypatch.setenv("SOV_WEBHOOK_URL", f"{server.url}/hook/{SECRET}")
    return Desk(project, server)


def test_each_change_of_state_is_announced_once_however_long_ago_it_began(desk):
    spans = {"breached": ("03-01", "09-26"), "unchecked": ("09-27", "09-27")}
    heard = [desk.publish(end, **spans) for end in ("09-23", "09-26", "09-27", "09-28")]
    assert heard == [["breached"], [], ["unchecked"], ["recovered"]]
    assert json.loads(desk.server.requests[0].body)["message"] == "italy: no longer unchecked"


def test_the_past_calls_nothing(desk):
    past = {"breached": ("03-01", "03-31")}
    assert desk.publish("09-30", last="2011-03-15", **past) == desk.publish("09-30", **past) == []
    assert desk.publish("03-15", **past) == []


def test_a_limit_that_is_removed_does_not_read_like_one_that_is_kept(desk):
    desk.publish("09-30", breached=("09-01", "09-30"))
    assert desk.publish("09-30") == ["recovered"]
    assert "after a change of the settings" in json.loads(desk.server.requests[0].body)["message"]


def test_what_the_receiver_missed_arrives_later_and_in_order(desk, cli, caplog):
    caplog.set_level(logging.DEBUG)
    desk.server.routes["/hook"] = Reply(status=503)
    for end in ("09-27", "09-28"):
        desk.publish(end, breached=("09-27", "09-27"))
        desk.webhook.announce_failure("a broken file")
    status = cli("status").out
    assert "HTTP 503" in status
    assert "italy, 2011-09-27: it is breached" in status
    assert SECRET not in f"{status} {desk.said} {caplog.text} {desk.project.folder.outbox.read_text()}"
    desk.server.routes["/hook"] = Reply()
    assert desk.heard(desk.webhook.announce_changes) == ["a broken file", "breached", "recovered"]
    assert desk.heard(desk.webhook.announce_changes) == []


def test_retry_after_is_honoured_within_a_run_and_across_runs_for_up_to_an_hour(desk, monkeypatch):
    desk.settle("09-30")
    desk.server.faults = [Reply(status=429, headers={"Retry-After": seconds}) for seconds in (1, 10**9)]
    assert desk.heard(lambda: desk.webhook.announce_failure("a")) == ["a", "a"]
    assert desk.server.requests[1].at - desk.server.requests[0].at >= 1
    assert desk.heard(lambda: desk.webhook.announce_failure("b")) == []
    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    assert desk.heard(lambda: desk.webhook.announce_failure("c")) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("variable", "value", "said"),
    [
        ("SOV_WEBHOOK_URL", f"hooks/{SECRET}", "no http or https address"),
        ("SOV_WEBHOOK_URL", "", "neither SOV_WEBHOOK_URL nor"),
        ("https_proxy", f"htp://{SECRET}@127.0.0.1:1", "https_proxy is no proxy's address"),
        ("SSL_CERT_FILE", "nowhere.pem", "SSL_CERT_FILE"),
    ],
)
def test_a_run_that_cannot_call_says_why_and_leaves_its_news_for_the_next(desk, monkeypatch, variable, value, said):
    desk.settle("09-30")
    Outbox().write(desk.project.folder)
    with monkeypatch.context() as wrong:
        wrong.setenv(variable, value)
        desk.webhook.announce_failure("a")
    assert (said in desk.said[0], SECRET in desk.said[0]) == (True, False)
    assert desk.heard(lambda: desk.webhook.announce_failure("b")) == ["a", "b"]


def test_settings_that_cannot_be_read_are_announced(desk, cli):
    desk.publish("09-30")
    desk.project.configure("end = ")
    (message,) = desk.heard(lambda: cli("run"))
    assert "isn't valid TOML" in message


@pytest.mark.slow
def test_a_run_with_nothing_new_tries_again_and_the_check_fails_until_then(desk, cli, monkeypatch):
    desk.settle("09-30", breached=("09-01", "09-30"))
    with monkeypatch.context() as without:
        without.delenv("SOV_WEBHOOK_URL")
        assert cli("run").code == cli("status", "--check").code == 0
    desk.server.faults = [Reply(status=404)]
    assert (cli("run").code, cli("status", "--check").code) == (0, 1)
    assert "Nothing is new" in cli("run").err
    assert (len(desk.server.requests), cli("status", "--check").code) == (2, 0)


@pytest.mark.parametrize(
    ("topic", "end", "fails"), [("unchecked", "09-30", True), ("overdue", None, True), ("overdue", "09-30", False)]
)
def test_an_unchecked_limit_or_overdue_holdings_fail_the_check(desk, cli, topic, end, fails):
    desk.publish(end, **{topic: ("09-30", "09-30")})
    assert (f"These fail `sov status --check`:\n  italy is {topic}: it is" in cli("status").out) == fails


def test_users_text_can_neither_mention_nor_link_in_slack_or_teams():
    name = "<!channel> R&D *a* [b](c) _d_ e_f"
    post = posts.alerts_post([Alert("t", "breached", name, "x", "2011-09-30")])
    assert post["text"] == "sov_pipeline, 2011-09-30: &lt;!channel&gt; R&amp;D *a* [b](c) _d_ e_f: x"
    (attachment,) = post["attachments"]
    assert (post["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    assert attachment["content"]["body"][1]["text"] == r"\<!channel\> R&D \*a\* \[b\](c) \_d\_ e_f: x"
    assert (post["alerts"][0]["subject"], post["message"]) == (name, f"{name}: x")
    assert "attachments" not in posts.addressed(post, "hooks.slack.com", "", [])


def test_many_alerts_go_in_posts_that_teams_takes():
    alerts = [Alert("t", "breached", f"limit {n}", "é*" * 40, "2011-09-30") for n in range(500)]
    batch = posts.next_alerts(alerts)
    assert 1 < len(batch) < 500
    assert len(json.dumps(posts.addressed(posts.alerts_post(batch), "", "", ["w" * 200] * 500))) < 28_000


def test_of_many_failures_the_first_and_the_latest_wait():
    outbox = Outbox(failures=[Failure("first", "")])
    for number in range(50):
        outbox.add_failure(str(number))
    assert [failure.message for failure in outbox.failures] == ["first", *map(str, range(41, 50))]
