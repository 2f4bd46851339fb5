"""Exchange rates come out as the price of one unit of the base, however the file quotes them."""

import pytest

from sov_pipeline.common.errors import UserError
from tests.feeds.reading_support import notes, rows


def rates(text, base, **options):
    return {name: value for _, name, value in rows(text, "fx", base=base, **options)}


def one(label, value=1.25):
    return f'Date,"{label}"\n2024-05-13,{value}\n'


DOLLARS_A_POUND = (
    "USD per GBP|US dollars per pound sterling|GBP/USD|GBPUSD|gbpusd|GBP_USD|GBPUSD=X|GBPUSD Curncy|GBPUSD BGN Curncy|"
    "GBP Curncy|GBP=|DEXUSUK|EXUSUK|FXGBPUSD|EXR.D.USD.GBP.SP00.A|US dollar/Pound (EXR.D.USD.GBP.SP00.A)|1 GBP = x USD|"
    "U.S. Dollars to One British Pound|GBP in USD|RXI$US_N.B.UK|GBP/USD Close"
)


@pytest.mark.parametrize("label", DOLLARS_A_POUND.split("|"))
def test_a_pair_is_turned_to_the_base(label):
    assert (rates(one(label), "GBP"), rates(one(label), "USD")) == ({"USD": 1.25}, {"GBP": 0.8})
    assert rates(one(label), "USD", series="GBP") == {"GBP": 0.8}
    with pytest.raises(UserError, match="between GBP and USD, but `base` is EUR"):
        rates(one(label), "EUR")


@pytest.mark.parametrize(
    ("label", "code"),
    [("Japanese yen", "JPY"), ("JPY=X", "JPY"), ("JPY=", "JPY"), ("DEXCHUS", "CNY"), ("ITL", "ITL"), ("ALL", "ALL")],
)
def test_a_currency_is_stored_under_its_code(label, code):
    assert rates(one(label), "USD") == {code: 1.25}


FED = """Series Description,Euro-Area Euro,Japanese Yen
Unit:,Currency:_Per_USD,Currency:_Per_USD
Multiplier:,1,1
Currency:,EUR,JPY
Time Period,RXI$US_N.B.EU,RXI_N.B.JA
2024-05-13,1.25,160
"""


@pytest.mark.parametrize(
    "text",
    [
        FED,
        "Date,1 EUR,100 JPY\n2024-05-13,1.25,0.625\n",
        "Date,EUR1,JPY100\n2024-05-13,1.25,0.625\n",
        "Date,USD per EUR,USD per 100 JPY\n2024-05-13,1.25,0.625\n",
        "Date,EUR/USD,USD/JPY\n2024-05-13,1.25,160\n",
        "US dollars per unit of currency\nDate,EUR,JPY\n2024-05-13,1.25,0.00625\n",
        "Currency units per US dollar\nDate,EUR,JPY\n2024-05-13,0.8,160\n",
        "Per 100 units\nDate,EUR,JPY\n2024-05-13,125,0.625\n",
        "Date,Currency,Amount,Rate\n2024-05-13,EUR,1,1.25\n2024-05-13,JPY,100,0.625\n",
        "Date,Currency,Unit,Rate\n2024-05-13,EUR,1,1.25\n2024-05-13,JPY,100,0.625\n",
        "Date,Currency,Amount,Rate\n2024-05-13,EUR,1,1.25\n2024-05-13,JPY,1,0.00625\n",
        "Date,Base currency,Rate\n2024-05-13,EUR,1.25\n2024-05-13,JPY,0.00625\n",
        "Date,Pair,Close\n2024-05-13,EURUSD,1.25\n2024-05-13,USDJPY,160\n",
        "Date,From,To,Rate\n2024-05-13,EUR,USD,1.25\n2024-05-13,USD,JPY,160\n",
        "BASE_CUR,QUOTE_CUR,UNIT_MULT,TIME_PERIOD,OBS_VALUE\nEUR,USD,0,2024-05-13,1.25\nJPY,USD,2,2024-05-13,0.625\n",
        "CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE\nUSD,EUR,2024-05-13,1.25\nJPY,USD,2024-05-13,160\n",
    ],
)
def test_units_and_direction_are_taken_from_wherever_the_file_states_them(text):
    assert rates(text, "USD") == pytest.approx({"EUR": 0.8, "JPY": 160})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (one("USD/EUR"), "could be EUR per USD, or USD per EUR"),
        (one("US dollar/Euro"), "could be"),
        ("Date,USD,100 JPY\n2024-05-13,0.9,0.6\n", "'USD' could be"),
        ("Date,EUR,JPY\n2024-05-13,0.9,160\n", "rates of EUR that aren't 1"),
        ("CURRENCY,UNIT_MULT,TIME_PERIOD,OBS_VALUE\nJPY,2,2024-05-13,1.6\n", "UNIT_MULT"),
        ("Date,Base,USD,JPY\n2024-05-13,GBP,1.3,190\n", "between GBP and USD"),
        ("Date,base,currency,rate\n2024-05-13,GBP,USD,1.3\n", "between GBP and USD"),
        ("Date,ccy1,ccy2,rate\n2024-05-13,GBP,USD,1.3\n", "names both GBP and USD"),
        (one("Close"), "no series is named by a known currency"),
    ],
)
def test_what_is_in_doubt_is_refused(text, said):
    with pytest.raises(UserError, match=said):
        rates(text, "EUR")


def test_the_user_settles_a_doubt_and_leaves_other_pairs_out():
    assert rates(one("USD/EUR"), "EUR", rename={"USD/EUR": "USD per EUR"}) == {"USD": 1.25}
    assert rates("Date,EURUSD,GBPUSD\n2024-05-13,1.1,1.3\n", "EUR", only=["USD"]) == {"USD": 1.1}
    assert rates(one("100 Yen", 0.625), "EUR", series="JPY") == {"JPY": 160}


@pytest.mark.parametrize("label", ["VIX", "DXY", "Volume", "USD 3M forward", "GBp", "EXR.D.E03.EUR.EN00.A", "Dollar"])
def test_what_is_no_currency_is_not_loaded(label):
    text = f"Date,JPY,{label}\n2024-05-13,160,5\n"
    assert rates(text, "EUR") == {"JPY": 160}
    assert label in notes(text, "fx", "unknown_labels", base="EUR")
