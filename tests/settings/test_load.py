import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.settings import load_settings
from tests.support import FEEDS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ende = 2012-01-01", "line 3, ende: 'ende' is not a known setting. The nearest known one is 'end'"),
        ("end = 2010-01-01", r"line 3, end: the end \(2010-01-01\) is before the start"),
        ("end = 'soon'", "line 3, end: 'soon' is not a date"),
        ("end = ", "isn't valid TOML.*line 3"),
        ("[calibration]\nwindw = 100", "line 4, calibration.windw: .*'window'"),
        ("[calibration]\nwindow = 30", "shorter than the observations"),
        ("[calibration]\nbeta = 7", "line 4, calibration.beta: 7 is not allowed"),
        ("[cleaning]\nend = 2012-01-01", "Move it above the first"),
        ("[schedule]\ntimezone = 'Mars/Olympus'", "not a time zone"),
        ("[sbbs]\nstructures = ['70:20']", "sum to 100"),
        ("[indices]\na = { basis = 'gdp', metod = 'weight' }", "indices.a.metod: .*'method'"),
        ("[indices]\na = { method = 'risk_budget' }", "either `basis` or `budgets`"),
        ("[indices]\na = { budgets = { US = 1 } }", "US is not a member"),
        ("[indices]\na = { basis = 'gdp', max_weight = { GIPS = 0.3 } }", "'GIPS' is neither.*'GIIPS'"),
        ("[performance]\nbenchmark = 'dept'", "not a scheme.*'debt'"),
        (
            "[[credit_events]]\ncountry = 'Greeece'\ndate = 2011-01-01\nbond_return = 0",
            "'Greeece' is not a country.*Greece",
        ),
        ("[[feeds]]\nkind = 'cds'\npaht = 'x'", r"line 5, feeds\[1\].paht: .*'path'"),
        ("[[feeds]]\nkind = 'fx'\npath = 'x'", "needs `base`"),
        ("[[feeds]]\nkind = 'yield'\npath = 'x'", "not a kind of feed.*'yields'"),
        ("[[feeds]]\nkind = 'cds'\npath = 'x'\nunit = 'pips'", "not a unit.*bp, percent"),
        ("[[feeds]]\nkind = 'cds'\npath = 'x'\ntenor_years = 5", "is for yields and real_yields feeds"),
    ],
)
def test_a_fault_names_the_file_place_cause_and_remedy(project, text, message):
    project.configure(text)
    with pytest.raises(UserError, match=rf"sov\.toml.*{message}"):
        load_settings(project.config)


@pytest.mark.parametrize(
    "text",
    [
        "[feeds]\nkind = 'cds'\nurl = '{}'",
        "[[alerts]]\nwebhook = '{}'",
        "alerts = '{}'",
        "[alerts]\nwebhook = ['{}']",
        "[alerts]\nwebhook = {}",
        "[alerts]\nwebhook = 'kqxZpvm'",
        "[alerts]\n'{}' = true",
        "['{0}']\n['{0}']",
        "end = '{}'",
        "[[feeds]]\nkind = '{}'",
        "[[feeds]]\nkind = 'cds'\nservice = '{}'",
        "[[feeds]]\nkind = 'cds'\nurl = '{0}'\ntenor_years = {{ url = '{0}' }}",
        "[dagster]\npostgres_url_env = '{}'",
    ],
)
@pytest.mark.parametrize("address", ["https://a.invalid/b/kqxZpvm", "a.invalid/b?k=kqxZpvm", "ftp://me:kqxZpvm@a"])
def test_no_fault_repeats_an_address_or_a_key(project, text, address):
    project.configure(text.format(address), feeds="")
    with pytest.raises(UserError) as error:
        load_settings(project.config)
    assert ("kqxzpvm" in str(error.value).lower(), error.value.__context__) == (False, None)


def test_an_unknown_member_is_refused(project):
    project.configure(countries=["DE", "XX"])
    with pytest.raises(UserError, match=r"line 2, countries\[2\]: 'XX' is not a country"):
        load_settings(project.config)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_and_quoted_dates_read_alike(project, encoding):
    expected = load_settings(project.config)
    text = f"# Länder\nstart = '2011-01-03'\ncountries = ['Italy', 'fr', 'ESP', 'Deutschland']\n{FEEDS}"
    project.config.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_settings(project.config) == expected
