"""The tutorial's commands, run as they are written."""

from tests.transcripts import assert_prints_what_it_shows


def test_the_tutorial_leads_from_a_fund_s_download_to_its_trades_and_a_report(demo, tmp_path):
    assert_prints_what_it_shows("tutorial.md", demo, tmp_path)
    report = (tmp_path / "my-fund" / "report.html").read_text(encoding="utf-8")
    assert ("9.85%" in report, "60.52%" in report) == (True, True)
