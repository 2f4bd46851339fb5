"""Real yields, price indices, bond spreads and multipliers, in their publishers' forms with made-up values."""

import pytest

from sov_pipeline.common.errors import UserError
from tests.feeds.reading_support import notes, reading, rows

MONTHS = ("2024-01", "2024-02", "2024-03")


def fred(code):
    return f"observation_date,{code}\n" + "".join(f"{month}-01,308.41{n}\n" for n, month in enumerate(MONTHS))


def sdmx(header, *series):
    lines = (f"{key},{month},308.41{n}\n" for key in series for n, month in enumerate(MONTHS))
    return f"{header},TIME_PERIOD,OBS_VALUE\n" + "".join(lines)


@pytest.mark.parametrize(
    ("text", "options", "area"),
    [
        (fred("CPIAUCNS"), {}, "US"),
        (fred("CP0000EZ19M086NEST"), {}, "EA"),
        (fred("HICP - Overall index (ICP.M.U2.N.000000.4.INX)"), {}, "EA"),
        ("Not seasonally adjusted; 1982-84=100\n" + fred("US"), {}, "US"),
        ("Indices and rates of change\nIndex 2015=100\n" + fred("Italy"), {}, "IT"),
        (sdmx("KEY,REF_AREA,ADJUSTMENT,UNIT_INDEX_BASE", "ICP.M.U2.N.000000.4.INX,U2,N,2015 = 100"), {}, "EA"),
        (sdmx("unit,coicop,geo", "I15,CP00,EA", "I15,CP00,EA20", "I15,CP00,EU27_2020", "RCH_A,CP00,EA"), {}, "EA"),
        (sdmx("unit,geo", '"Index, 2015=100","Euro area (EA11-1999, EA12-2001)"'), {}, "EA"),
        (fred("Inflation,Index").replace("-01,", "-01,0.5,"), {"series": "US"}, "US"),
    ],
)
def test_a_price_index_loads_without_a_remark(text, options, area):
    assert rows(text, "price_index", **options)[-2:] == [("2024-02-29", area, 308.411), ("2024-03-31", area, 308.412)]
    assert {note.topic for note in reading(text, "price_index", **options).notes} <= {"skipped"}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (fred("CPIAUCSL"), "seasonally adjusted"),
        ("Seasonally Adjusted\n" + fred("US"), "seasonally adjusted"),
        (sdmx("REF_AREA,ADJUSTMENT", "U2,Y"), "seasonally adjusted"),
        (sdmx("s_adj,geo", "SA,IT"), "seasonally adjusted"),
        (fred("CPIAUCNS_PC1"), "a rate of change"),
        (fred("ICP.M.U2.N.000000.4.ANR"), "a rate of change"),
        (sdmx("unit,geo", "RCH_A,IT"), "a rate of change"),
        ("HICP - monthly data (annual rate of change)\n" + fred("Italy"), "a rate of change"),
    ],
)
def test_an_adjusted_index_or_its_change_is_refused(text, said):
    with pytest.raises(UserError, match=said):
        reading(text, "price_index")


def test_real_and_nominal_yields_are_told_apart():
    text = "observation_date,DFII10,DGS10,DFII5\n2024-05-13,2.1,4.4,2.0\n"
    assert rows(text, "real_yields") == [("2024-05-13", "US", 2.1)]
    assert rows(text, "yields") == rows(text.lower(), "yields") == [("2024-05-13", "US", 4.4)]
    board = "Multiplier:,1,1\nCurrency:,NA,NA\nTime Period,RIFLGFCY10_N.B,RIFLGFCY10_XII_N.B\n2024-05-13,4.4,2.1\n"
    assert (rows(board, "yields"), rows(board, "real_yields")) == (rows(text, "yields"), rows(text, "real_yields"))
    with pytest.raises(UserError, match='kind = "real_yields"'):
        reading("observation_date,DFII10\n2024-05-13,2.1\n", "yields")
    curve = rows('Date,"5 YR","10 YR"\n05/13/2024,-0.2,2.1\n', "real_yields", series="US", tenor_years="all")
    assert curve == [("2024-05-13", "US", -0.2, 5), ("2024-05-13", "US", 2.1, 10)]


def test_an_index_of_spreads_and_its_regions_deserve_no_warning():
    text = "Fecha,Global,LATINO,RD-LATINO,EMBI Global Brasil,Brazl\n2024-05-13,300,400,-50,210,1\n"
    assert rows(text, "bond_spreads") == [("2024-05-13", "BR", 210)]
    assert [label in notes(text, "bond_spreads", "unknown_labels") for label in ("Brazl", "LATINO")] == [True, False]


def multiplied(header, cell):
    return f"{header},{cell}\nTime Period,US\n2020-12-31,1.5\n2021-12-31,2.5\n"


@pytest.mark.parametrize(
    ("header", "cell", "kind", "value"),
    [
        ("Multiplier:", "1", "yields", 2.5),
        ("Unit multiplier", "1", "yields", 2.5),
        ("Multiplier:", "1", "equity", 2.5),
        ("Multiplier:", "1000000000", "debt", 2500),
        ("Multiplier:", "1e+09", "debt", 2500),
        ("Scale factor", "1000", "debt", 0.0025),
        ("UNIT_MULT", "9", "debt", 2500),
    ],
)
def test_a_multiplier_is_a_factor_or_a_power_of_ten(header, cell, kind, value):
    assert rows(multiplied(header, cell), kind)[-1][-1] == value


def test_a_multiplier_that_would_enlarge_yields_is_refused():
    with pytest.raises(UserError, match="would multiply the quotes by 10,"):
        reading(multiplied("UNIT_MULT", 1), "yields")
