from datetime import timedelta

import polars as pl
import pytest

from tests.report.reading import Report
from tests.support import FEEDS, Project

HOSTILE = "</script><script>window.ran=1</script><img src=x onerror=window.ran=1><b>%{x}&amp;"


def with_long_yields(root):
    """The small project from 2010-04-05 on. A value at risk needs that much, so the yields' mirror image goes first."""
    project = Project(root)
    yields = project.tables["yields"]
    earlier = yields.reverse().with_columns(date=yields["date"] - timedelta(weeks=39))
    project.write("yields", pl.concat([earlier, yields]))
    return project


@pytest.fixture(scope="session")
def plain(built, tmp_path_factory):
    """The report on the small project."""
    return Report(built.folder, tmp_path_factory.mktemp("plain") / "report.html")


@pytest.fixture(scope="session")
def troubled(tmp_path_factory):
    """The small project with a lapse in Italy's CDS, a bad last day, a restated quote, and markup in users' names."""
    project = Project(tmp_path_factory.mktemp("troubled"))
    project.change("cds", "IT", "2011-06-01", "2011-06-30")
    project.change("cds", "ES", "2011-09-12", "2011-09-30")
    project.change("cds", "FR", "2011-09-30")
    project.change("cds", "DE", "2011-09-30", to=900.0)
    project.write("bonds", "bond,issuer,notional,duration\nBund,DE,12,8.2\nBTP,IT,16,6\nHedge,FR,-5,6\n")
    project.configure(
        f"end = 2011-09-30\n[bonds]\nsuspension_weekdays = 4\n"
        f"[groups]\n'{HOSTILE}' = ['IT']\n[indices]\ndebt = {{ basis = 'debt' }}\n"
        f"'<script>' = {{ basis = 'gdp', method = 'risk_budget' }}",
        f"{FEEDS}[[feeds]]\nkind = 'holdings'\npath = 'bonds.csv'\nportfolio = '{HOSTILE}'\n",
    )
    project.build()
    project.change("cds", "FR", "2011-08-15", to=project.tables["cds"]["FR"][160] + 1.5)
    project.build()
    return project
