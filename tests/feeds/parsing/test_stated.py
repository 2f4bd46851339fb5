"""What a file says of its scale, unit, currency and tenor is applied, or the file is refused."""

import json

import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.services.reading import read_reply
from sov_pipeline.settings import Feed
from tests.feeds.reading_support import advice, notes, reading, rows

# Every place in which a file may say something of its numbers.
PLACES = [
    'Year,Country,"Value ({0})"\n2010,DE,{1}\n',
    'Year,Country,Unit,Value\n2010,DE,"{0}",{1}\n',
    'Year,Country,Indicator,Value\n2010,DE,"{0}",{1}\n',
    'Year,"Germany ({0})"\n2010,{1}\n',
    'Year,DE\n,"{0}"\n2010,{1}\n',
    '"Table 1: {0}"\n\nYear,DE,IT\n2010,{1},\n',
    'Unit of measure,,"{0}"\nYear,DE,IT\n2010,{1},\n',
    'Year,DE\n2010,{1}\n\n"Unit: {0}"\n',
    'Country,Units,2009,2010\nGermany,"{0}",NA,{1}\n',
    '"Table 1: {0}"\nCountry,2009,2010\nGermany,NA,{1}\n',
]


@pytest.mark.parametrize(
    ("words", "value"),
    [
        ("EUR bn", 2500),
        ("Mrd ECU/EUR", 2500),
        ("milliards d'euros", 2500),
        ("miles de millones de euros", 2500),
        ("miliardi di euro", 2500),
        ("$B", 2500),
        ("Billionen Euro", 2.5),
        ("100 million yen", 25_000),
        ("THS_EUR", 2_500_000_000),
        ("€'000", 2_500_000_000),
        ("CP_MEUR", 2_500_000),
        ("current prices", 2_500_000),
    ],
)
def test_a_scale_is_applied_wherever_it_is_stated_unless_unit_is_set(words, value):
    for place in PLACES:
        text = place.format(words, value)
        assert rows(text, "gdp") == [("2010-12-31", "DE", 2_500_000)], text
        assert rows(text, "gdp", unit="millions") == [("2010-12-31", "DE", value)], text


@pytest.mark.parametrize(
    "words",
    ["% of GDP", "PC_GDP", "XDC_R_B1GQ_CY", "in Prozent des BIP", "euro per capita", "CP_EUR_HAB", "Index, 2010=100"],
)
def test_a_ratio_is_no_amount_wherever_it_is_stated(words):
    for place in PLACES:
        with pytest.raises(UserError, match="no amount to weight by"):
            rows(place.format(words, 80), "debt")
    assert "since `unit` is set" in notes(PLACES[1].format(words, 80), "debt", "implausible", unit="billions")


@pytest.mark.parametrize(
    "text",
    [
        "Debt and its ratio to GDP\nYear,Country,Debt (EUR m),Debt (% of GDP)\n2010,DE,2500,80\n",
        "Year,Country,Value,Notes\n2010,DE,2500,That is 80% of GDP\n",
        "index,DE\n2010,2500\n\nDebt grew by 5 percent\n",
    ],
)
def test_a_ratio_that_is_only_mentioned_stops_nothing(text):
    assert rows(text, "debt") == [("2010-12-31", "DE", 2500)]


def test_three_digits_after_a_point_are_decimals_with_a_note_unless_a_whole_number_casts_doubt():
    assert "'2.400' was read as having three decimals" in notes("Year,DE,IT\n2010,2.400,1.500\n", "gdp", "assumed")
    with pytest.raises(UserError, match="thousands separator"):
        rows("Year,DE,PT\n2010,2.400,180\n", "gdp")


@pytest.mark.parametrize("kind", ["gdp", "debt"])
def test_amounts_that_have_a_point_only_where_a_thousands_separator_would_stand_are_refused(kind):
    with pytest.raises(UserError, match="thousands separator"):
        rows("Year,DE,PT\n2010,2.401,180\n", kind)
    assert rows("Year,DE,PT\n2010,2.401,180\n", kind, decimal=",")[0][2] == 2401
    for sound in ("MT,DE\n2010,6.816,2564", "MT,PT\n2010,6.816,179.611", "MT,PT,CY\n2010,6.816,180,19.4"):
        assert ("2010-12-31", "MT", 6.816) in rows(f"Year,{sound}\n", kind)


def test_a_countrys_code_is_no_scale_and_no_gap():
    assert rows("Year,BN,MN,TN,NA\n2010,1,1,1,1\n", "gdp") == [("2010-12-31", c, 1) for c in ("BN", "MN", "NA", "TN")]
    assert rows("Year,Country,GDP\n2010,NA,5\n2010,ZA,NA\n", "gdp") == [("2010-12-31", "NA", 5)]


@pytest.mark.parametrize("units", [("MIO_NAC",) * 3, ("current LCU",) * 3, ("EUR", "EUR", "HUF")])
def test_countries_own_currencies_count_only_if_the_members_share_one(units):
    text = "Year,Country,Unit,Value\n2010,DE,{},25\n2010,IT,{},16\n2010,HU,{},270\n".format(*units)
    for members in ((), ("DE", "HU")):
        with pytest.raises(UserError, match=r"share no currency.*`only`"):
            rows(text, "gdp", members=members)
    euro = [("2010-12-31", "DE", 25), ("2010-12-31", "IT", 16)]
    assert rows(text, "gdp", members=("DE", "IT")) == rows(text, "gdp", only=["DE", "IT"]) == euro


def test_a_scale_that_only_some_countries_state_or_an_unknown_one_is_refused():
    with pytest.raises(UserError, match="IT states no scale"):
        rows("Year,DE (bn),IT\n2010,2500,1600\n", "gdp")
    with pytest.raises(UserError, match="'Crore' is no known scale"):
        rows("Year,Country,Scale,Value\n2010,IN,Crore,2500\n", "gdp")


SUBJECTS = [
    ("PC_GDP", "GD", 80),
    ("MIO_NAC", "GD", 7),
    ("MIO_EUR", "B9", -4),
    ("MIO_EUR", "GD", 2000),
    ("MIO_EUR", "D1", 9),
]


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize(
    ("head", "line"), [("geo,unit,item,2010", "{},{},{},{}"), ("year,geo,unit,item,value", "2010,{},{},{},{}")]
)
def test_following_the_advice_on_several_subjects_ends_with_the_right_one(head, line, first):
    text = "\n".join([head, *(line.format(code, *subject) for code in ("DE", "HU") for subject in SUBJECTS[first:])])
    options = advice(text, "debt", "`where")
    try:
        found = rows(text, "debt", **options)
    except UserError:
        found = rows(text, "debt", **advice(text, "debt", "`where", **options))
    assert found == [("2010-12-31", "DE", 2000), ("2010-12-31", "HU", 2000)]


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("cds", "Date,IT (%)\n2011-09-13,3.84\n", 384),
        ("cds", "Spreads in basis points (recovery 40%)\nDate,IT\n2011-09-13,384\n", 384),
        ("yields", "Date,Country,Yield (bp)\n2011-09-13,IT,21\n", 0.21),
        ("yields", "Date,Country,Yield,Change (bp)\n2011-09-13,IT,5.7,4\n", 5.7),
        ("bond_returns", "Daily returns in percent\nDate,IT\n2011-09-13,0.01\n", 0.0001),
    ],
)
def test_a_rates_unit_is_applied(kind, text, value):
    assert rows(text, kind) == [("2011-09-13", "IT", value)]


def test_spreads_in_bp_under_a_percent_sign_meant_for_others_are_refused():
    with pytest.raises(UserError, match="looks like bp"):
        rows("CDS and default probabilities (%)\nDate,IT\n2011-09-13,184\n", "cds")


def reply(service, body, kind="debt", **options):
    return read_reply("reply", body.encode(), Feed(kind=kind, service=service, query="X", **options)).quotes


def world_bank(name):
    row = {
        "indicator": {"id": "X", "value": name},
        "country": {"id": "DE", "value": "Germany"},
        "countryiso3code": "DEU",
    }
    return json.dumps([{"asked": {}, "reply": json.dumps([{}, [row | {"date": "2010", "value": 80}]])}])


@pytest.mark.parametrize(
    ("service", "body"),
    [
        ("ecb", "KEY,REF_AREA,UNIT_MEASURE,TIME_PERIOD,OBS_VALUE,UNIT_MULT\nK,IT,XDC_R_B1GQ_CY,2010,119,0\n"),
        ("eurostat", "DATAFLOW,unit,geo,TIME_PERIOD,OBS_VALUE\nX,PC_GDP,IT,2010,119\n"),
        ("world_bank", world_bank("GDP per capita (current US$)")),
    ],
)
def test_a_services_ratio_is_refused(service, body):
    with pytest.raises(UserError, match="no amount to weight by"):
        reply(service, body)


def test_a_services_tenors_make_a_curve():
    keys = [f"BBSIS.D.I.ZAR.ZI.EUR.S1311.B.A604.R{years:02d}XX.R.A.A._Z._Z.A" for years in (2, 10)]
    body = f",{','.join(keys)}\nunit,PROZENT,PROZENT\nunit multiplier,One,One\n2011-09-13,0.5,1.8\n"
    curve = reply("bundesbank", body, "yields", tenor_years="all")
    assert curve.select("series", "tenor_years", "value").rows() == [("DE", 2, 0.5), ("DE", 10, 1.8)]
    assert reply("bundesbank", body, "yields")["value"].to_list() == [1.8]


CURVE = [("2011-09-13", *row) for row in (("DE", 0.4, 0.25), ("DE", 1.8, 10), ("IT", 3.9, 0.25), ("IT", 5.7, 10))]


@pytest.mark.parametrize(
    "text",
    [
        "Date,DE_3M,DE_10Y,IT_3M,IT_10Y\n2011-09-13,0.4,1.8,3.9,5.7\n",
        "Date,DE3MT=RR,DE10YT=RR,IT3MT=RR,IT10YT=RR\n2011-09-13,0.4,1.8,3.9,5.7\n",
        "Datum;Deutschland 3 Monate;Deutschland 10 Jahre;Italie 0,25 an;Italia 10 años\n13.09.2011;0,4;1,8;3,9;5,7\n",
        ",Germany,,Italy,\nDate,3M,10Y,3M,10Y\n2011-09-13,0.4,1.8,3.9,5.7\n",
        ",,Germany,,Italy\nDate,3M,10Y,3M,10Y\n2011-09-13,0.4,1.8,3.9,5.7\n",
        ",3-month,,10-year,\nDate,DE,IT,IT,DE\n2011-09-13,0.4,3.9,5.7,1.8\n",
        "Country,DE,DE,IT,IT\nMaturity,0.25,10,0.25,10\n2011-09-13,0.4,1.8,3.9,5.7\n",
        "Date,Country,3 Mo,10 Yr\n2011-09-13,DE,0.4,1.8\n2011-09-13,IT,3.9,5.7\n",
        "Date,Country,0.25,10\n2011-09-13,DE,0.4,1.8\n2011-09-13,IT,3.9,5.7\n",
        "Date,Tenor,DE,IT\n2011-09-13,3M,0.4,3.9\n2011-09-13,10Y,1.8,5.7\n",
        "Country,Tenor,2011-09-13\nDE,3M,0.4\n,10Y,1.8\nIT,3M,3.9\n,10Y,5.7\n",
        "Date,Country,Maturity (months),Yield\n2011-09-13,DE,3,0.4\n2011-09-13,DE,120,1.8\n2011-09-13,IT,3,3.9\n"
        "2011-09-13,IT,120,5.7\n",
        "Date,Series,Value\n2011-09-13,DE_3M,0.4\n2011-09-13,DE_10Y,1.8\n2011-09-13,IT_3M,3.9\n2011-09-13,IT_10Y,5.7\n",
    ],
)
def test_a_curve_loads_whole_or_by_tenor_from_any_layout(text):
    assert rows(text, "yields", tenor_years="all") == CURVE
    assert rows(text, "yields", tenor_years=[0.25]) == CURVE[::2]
    assert rows(text, "yields") == [row[:3] for row in CURVE[1::2]]
    assert rows(text, "yields", **advice(text, "yields", "no 5-year yields", tenor_years=5)) == CURVE


@pytest.mark.parametrize(
    "text", ["Date,IT 2Y\n2011-09-13,4.1\n", "Two-way quotes, two-year bonds\nDate,IT\n2011-09-13,4.1\n"]
)
def test_another_tenor_is_refused_and_the_advice_reads_it_as_what_it_is(text):
    options = advice(text, "yields", "no 10-year yields")
    assert (options, rows(text, "yields", **options)) == ({"tenor_years": 2}, [("2011-09-13", "IT", 4.1)])


@pytest.mark.parametrize(
    "text",
    [
        "Yields over the last 5 years\nDate,IT\n2011-09-13,5.7\n",
        "Date,Country,Maturity,Yield\n2011-09-13,IT,2021-09-01,5.7\n",
        "Date,Country,Maturity,Yield\n2011-09-13,IT,9.87,5.7\n",
        "Date,Country,TIME_FORMAT,Yield\n2011-09-13,IT,P1M,5.7\n",
        ",Italy,,,\nDate,Open,Close,Flag,Comment\n2011-09-13,5.6,5.7,p,\n",
        "Date,IT 10Y,IT 2Y-10Y\n2011-09-13,5.7,1.6\n",
    ],
)
def test_what_only_looks_like_a_tenor_stops_nothing(text):
    assert rows(text, "yields") == [("2011-09-13", "IT", 5.7)]


def test_rename_gives_a_label_its_country_and_tenor():
    text, rename = "Date,ZP,ZO,IT\n2011-09-13,5.3,4.4,5.7\n", {"ZP": "ES_10Y", "ZO": "Spain 5Y"}
    assert rows(text, "yields", tenor_years="all", rename=rename) == [
        ("2011-09-13", "ES", 4.4, 5),
        ("2011-09-13", "ES", 5.3, 10),
    ]
    assert "'IT' states no tenor" in notes(text, "yields", "unknown_labels", tenor_years="all", rename=rename)


def test_a_tenor_written_once_down_a_column_is_refused():
    with pytest.raises(UserError, match=r"row 3.*has no Tenor"):
        rows("Date,Country,Tenor,Yield\n2011-09-13,DE,2Y,0.5\n2011-09-13,IT,,4.1\n", "yields")


def test_spreads_are_taken_at_five_years():
    text = ",Germany,,,Italy,,\nDate,1Y,5Y,10Y,1Y,5Y,10Y\n2011-09-13,20,76,99,300,384,390\n"
    assert rows(text, "cds") == [("2011-09-13", "DE", 76), ("2011-09-13", "IT", 384)]
    firms = text.replace("Germany", "Acme").replace("Italy", "Beta")
    assert rows(firms, "corporate_cds") == [("2011-09-13", "Acme", 76), ("2011-09-13", "Beta", 384)]
    with pytest.raises(UserError, match="no 5-year spreads"):
        rows(text, "cds", columns="A:B")


@pytest.mark.parametrize(
    "option", [{"only": ["DE", "GR"]}, {"rename": {"Hellas": "GR"}}, {"value_column": "DE"}, {"tenor_years": [2, 10]}]
)
def test_a_setting_with_no_effect_is_a_warning(option):
    text = "Date,DE 10Y\n2011-09-13,1.8\n"
    assert f"`{next(iter(option))}`" in notes(text, "yields", "unused_setting", **option)
    assert not reading(text, "yields", only=["Germany"], rename={"de 10y": "DE"}).notes
