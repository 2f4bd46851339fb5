"""What a run prints first."""

from sov_pipeline.commands.summary import print_summary
from tests.support import FEEDS

LIMITS = """
[[limits]]
name = "short"
portfolio = "money"
measure = "duration"
max = 5
[[limits]]
name = "long"
portfolio = "money"
measure = "duration"
max = 9
[[limits]]
name = "daily_var"
portfolio = "money"
measure = "var"
max = 0.02
"""


def test_the_summary_leads_with_the_user_s_portfolios_and_says_what_it_does_not_know(project, capsys):
    project.write("money", "bond,issuer,notional,duration\nBund,DE,6000000,8\nBTP,IT,3000000,8\nJGB,JP,1000000,8\n")
    project.write("shares", "bond,issuer,weight,duration\nBund,DE,60,8\nBTP,IT,40,6\n")
    project.write("later", "date,bond,issuer,notional,duration\n2012-01-02,Bund,DE,60,8\n")
    holdings = "".join(
        f"[[feeds]]\nkind = 'holdings'\npath = '{name}.csv'\nportfolio = '{name}'\n"
        for name in ("money", "shares", "later")
    )
    project.configure(LIMITS, FEEDS + holdings)
    project.build()
    capsys.readouterr()
    print_summary(project.folder)
    later, money, shares, limits, *_ = capsys.readouterr().out.strip().split("\n\n")

    assert later.startswith("later: it has no market risk")
    assert money.startswith("money on 2011-09-30, in EUR, covering 90.0% of the portfolio\n")
    assert ("9,000,000" in money, "the history is too short" in money) == (True, True)
    assert money.endswith("Not measured         JGB (10.00%)")
    assert (shares.splitlines()[0], "Market value" in shares) == ("shares on 2011-09-30", False)
    assert limits.startswith("Limits on 2011-09-30: 1 broken, 2 not checked\n  short: the duration of money")
