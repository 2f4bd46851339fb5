"""The ledger and the archive: what is kept, for how long, and what a run reads."""

import gzip
import shutil

import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds import load
from sov_pipeline.feeds.deliveries import ledger
from sov_pipeline.feeds.deliveries.ledger import Ledger
from sov_pipeline.feeds.deliveries.quotes import QuoteBook
from sov_pipeline.feeds.paths import feed_files
from sov_pipeline.settings import load_settings
from tests.feeds.deliveries.desk import Desk, market, quotes_of, scaled

CDS = market()
KEEP_NONE = "[deliveries]\nkeep_days = 0"


def test_a_replaced_file_is_kept_compressed_for_90_days_and_then_nothing_may_need_it(tmp_path, monkeypatch):
    def on(when):
        monkeypatch.setattr(ledger, "now", lambda: f"{when} 19:00:00")

    desk = Desk(tmp_path)
    on("2012-01-01")
    first, second = desk.deliver(CDS[:200]), desk.deliver(CDS[:201])
    (kept,) = desk.folder.deliveries.glob("cds/*/superseded/*")
    assert gzip.decompress(kept.read_bytes()).decode() == CDS[:200].write_csv()
    on("2012-03-30")
    third = desk.deliver(CDS[:202])
    assert kept.exists()
    on("2012-03-31")
    desk.run()
    assert not kept.exists()
    desk.decide(third, "rejected")
    assert desk.quotes == quotes_of(CDS[:201])
    with pytest.raises(UserError, match=f"the files that it replaced are gone .{first.id}"):
        desk.decide(second, "rejected")
    desk.decide(third, "accepted")
    assert not desk.decide(second, "rejected").stops
    assert desk.quotes == quotes_of(CDS[:202])


def test_a_rejection_that_would_bring_back_a_damaged_copy_is_refused(tmp_path):
    desk = Desk(tmp_path)
    second = desk.deliver(CDS[:200], CDS[:201])
    next(desk.folder.deliveries.glob("cds/*/superseded/*")).write_bytes(b"")
    with pytest.raises(UserError, match="are gone"):
        desk.decide(second, "rejected")


def test_a_held_file_stays_out_when_the_files_that_showed_it_up_are_gone(tmp_path):
    desk = Desk(tmp_path, top=KEEP_NONE)
    desk.deliver(CDS[:200], scaled(CDS[:201], 100), CDS[:202])
    desk.configure(options='missing = ["x"]', top=KEEP_NONE)
    desk.run()
    assert (desk.quotes, desk.deliveries[1].status) == (quotes_of(CDS[:202]), "held")
    with pytest.raises(UserError, match="its copy was deleted"):
        desk.decide(desk.deliveries[1], "accepted")


@pytest.mark.parametrize("less", ["from = 2011-10-10", "until = 2011-02-01", 'only = ["IS"]'])
def test_asking_for_less_deletes_no_file(tmp_path, less):
    desk = Desk(tmp_path, top=KEEP_NONE)
    desk.deliver(CDS[:200], CDS[200])
    desk.configure(options=less, top=KEEP_NONE)
    desk.deliver(CDS[201])
    desk.configure(top=KEEP_NONE)
    desk.run()
    assert desk.quotes == quotes_of(CDS[:202])


def test_a_decision_taken_during_a_run_is_kept_and_so_are_the_files_that_it_needs(tmp_path):
    desk = Desk(tmp_path, top=KEEP_NONE)
    desk.deliver(CDS[:200])
    desk.put(scaled(CDS[:200], 1.1))
    run = load.Inbox(load_settings(tmp_path / "sov.toml"), desk.folder)
    run.receive()
    run.histories("cds")
    Ledger.decide(desk.folder.deliveries, desk.deliveries[-1].id, "rejected")
    run.tidy()
    run.close()
    desk.run()
    assert desk.quotes == quotes_of(CDS[:200])


def test_a_file_that_a_killed_run_archived_but_did_not_list_is_found_and_audited(tmp_path, monkeypatch):
    desk = Desk(tmp_path)
    desk.deliver(CDS[:200])
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "save", lambda self: None)
        for table in (CDS[200], scaled(CDS[201], 100)):
            desk.put(table)
            load.Inbox(load_settings(tmp_path / "sov.toml"), desk.folder).receive()
    desk.deliver(CDS[202])
    assert desk.quotes == quotes_of(CDS[:201], CDS[202])


def test_news_is_told_without_archiving_it(tmp_path):
    desk = Desk(tmp_path)
    settings = load_settings(tmp_path / "sov.toml")
    desk.deliver(CDS[:200])
    assert (feed_files(settings), load.anything_new(settings, desk.folder)) == ([tmp_path / "feed.csv"], False)
    desk.put(CDS[200])
    assert (load.anything_new(settings, desk.folder), len(desk.deliveries)) == (True, 1)


def test_a_damaged_ledger_is_named_and_can_be_done_without(tmp_path):
    desk = Desk(tmp_path)
    desk.deliver(CDS[:200], scaled(CDS[200], 100), CDS[201])
    (file := desk.folder.deliveries / "ledger.json").write_text("[{")
    with pytest.raises(UserError, match=r"ledger\.json: the ledger can't be read"):
        desk.run()
    file.unlink()
    desk.run()
    assert desk.quotes == quotes_of(CDS[:200], CDS[201])


@pytest.mark.parametrize("whole", [False, True], ids=["drop files", "whole histories"])
def test_a_daily_run_parses_and_audits_one_file_and_opens_none_that_is_covered(tmp_path, monkeypatch, whole):
    def counted(owner, name):
        calls, original = [], getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or original(*a, **k))
        return calls

    desk = Desk(tmp_path)
    desk.deliver(CDS[:200], *(CDS[: k + 1] if whole else CDS[k] for k in range(200, 210)))
    parsed, audited, opened = counted(load, "read"), counted(QuoteBook, "audit"), counted(Ledger, "content")
    desk.deliver(CDS[:211] if whole else CDS[210])
    assert (len(parsed), len(audited), len({call[1].id for call in opened})) == (1, 1, 2 if whole else 12)
    shutil.rmtree(desk.folder.deliveries / "cache")
    desk.run()
    assert desk.quotes == quotes_of(CDS[:211])


def test_a_copy_that_changes_after_it_was_checked_is_checked_again(tmp_path):
    archive = Ledger(tmp_path)
    delivery = archive.receive("cds/feed", "feed.csv", "feed.csv", "feed.csv", b"sound", ledger.now())
    assert archive.content(delivery) == b"sound"
    (tmp_path / delivery.archived_as).write_bytes(b"cut")
    assert archive.content(delivery) is None


@pytest.mark.parametrize(
    ("old", "new", "file"),
    [
        ("z.csv", "a.csv", "a.csv"),
        ("z.csv", "new/*.csv", "new/zz.csv"),
        ("z*.csv", "a.csv", "a.csv"),
        ("z*.csv", "a*.csv", "a.csv"),
    ],
)
def test_files_under_the_present_path_prevail_over_those_under_an_earlier_one(tmp_path, old, new, file):
    desk = Desk(tmp_path, path=old)
    desk.put(CDS[:200], "z.csv")
    desk.run()
    desk.configure(new, f'formerly = ["{old}"]')
    desk.put(scaled(CDS[199:201], 1.1), file)
    desk.run()
    assert desk.quotes == quotes_of(CDS[:200], scaled(CDS[199:201], 1.1))


def test_readings_are_merged_into_few_packs_and_a_damaged_one_is_read_again(tmp_path):
    desk = Desk(tmp_path)
    desk.deliver(CDS[:200], *(CDS[k] for k in range(200, 225)))
    packs = sorted(desk.folder.deliveries.glob("cache/cds/*"), key=lambda pack: pack.stat().st_size)
    assert 1 < len(packs) <= 11
    packs[0].write_bytes(b"cut")
    packs[-1].write_bytes(bytes(200) + packs[-1].read_bytes()[200:])
    desk.run()
    assert desk.quotes == quotes_of(CDS[:225])
    assert not packs[0].exists() or packs[0].stat().st_size > 3
