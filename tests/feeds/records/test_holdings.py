import random
from datetime import date

import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from sov_pipeline.feeds.parsing.containers.files import grid_of_frame
from sov_pipeline.feeds.reading import read_grids
from sov_pipeline.feeds.records.issuers import sovereign_named
from sov_pipeline.settings import Feed
from tests.feeds.reading_support import advice, notes, reading


def bonds(text, **options):
    return reading(text, "holdings", **options).quotes


def sizes(text, **options):
    rows = bonds(text, **options)
    return list(zip(rows["country"], rows[rows["sized_by"][0]].round(9), strict=True))


EVERY_SIZE = "Country,Price,Nominal,Market Value,Weight (%),Duration\nDE,125,400,500,50,12\nGR,50,1000,500,50,5\n"


def test_weight_comes_before_market_value_and_that_before_notional_unless_fields_says():
    assert sizes(EVERY_SIZE) == [("DE", 0.5), ("GR", 0.5)]
    assert bonds(EVERY_SIZE).select("notional", "market_value", "price").row(0) == (400, 500, 125)
    assert "sized by weight, from the column 'Weight (%)'" in notes(EVERY_SIZE, "holdings", "assumed")
    assert sizes(EVERY_SIZE, columns="A:D,F") == [("DE", 500), ("GR", 500)]
    assert sizes(EVERY_SIZE, fields={"notional": "Nominal"}) == [("DE", 400), ("GR", 1000)]
    assert sizes(EVERY_SIZE.replace(",50,12", ",,12").replace(",50,5", ",,5")) == [("DE", 500), ("GR", 500)]


@pytest.mark.parametrize(
    ("header", "hungarian", "sized_by"),
    [
        ("Market Value", 100, "market_value"),
        ("Market Value", 27_000, "notional"),
        ("Market Value (EUR)", 27_000, "market_value"),
        ("Market Value (local)", 100, "notional"),
    ],
)
def test_market_values_in_each_bonds_own_currency_are_not_added_up(header, hungarian, sized_by):
    text = f"Country,Currency,Nominal,{header},Duration\nDE,EUR,600,610,8\nHU,HUF,27500,{hungarian},6\n"
    assert bonds(text)["sized_by"][0] == sized_by


def test_market_values_of_no_stated_currency_are_asked_about_where_it_matters_much():
    text = "Country,Currency,Market Value,Duration\nDE,EUR,600,8\nHU,HUF,100,6\n"
    assert sizes(text, **advice(text, "holdings", "several currencies")) == [("DE", 600), ("HU", 100)]


def test_a_typed_file_may_have_spans_for_maturities_and_a_bare_total():
    text = "Issuer,Amount,Coupon,Maturity\nIT,1.5,4.5,10y\nDE,2,3,6 months\n,3.5,,\n"
    assert bonds(text).select("notional", "maturity_years").rows() == [(1.5, 10), (2, 0.5)]
    with pytest.raises(UserError, match="row 4, column A: the bond has no issuer"):
        bonds(text.replace("3.5", "3.6"))


def test_a_notional_value_that_repeats_the_market_value_is_no_face_amount():
    text = "Country,Market Value,Notional Value,Price,Duration\nDE,550,550.20,110,8\n"
    assert bonds(text)["notional"].to_list() == [None]
    assert bonds(text.replace("550.20", "500"))["notional"].to_list() == [500]


@pytest.mark.parametrize(
    "text",
    [
        "Issuer,Notional (EUR m),Duration\nIT,2.5,5\n",
        "Issuer,Notional,Duration\n,EUR m,years\nIT,2.5,5\n",
        "Amounts in thousands of euros\nIssuer,Notional,Duration\nIT,2500,5\n",
        "Fund size (EUR m),980\nIssuer,Notional,Duration\nIT,2500000,5\n",
        "Emittent;Nennwert in Mio. €;Duration\nItalien;2,5;5\n",
    ],
)
def test_a_stated_scale_is_applied(text):
    assert sizes(text) == [("IT", 2_500_000)]


@pytest.mark.parametrize(
    "text",
    [
        "Name,Country,Weight,Duration\nBund 2031,DE,60,8\nBtp Fx 3.85% Feb35,IT,30,7\nEUR CASH,European Union,4,0\n"
        "EURO-BUND DEC 11,DE,1,8\nAcme Liquidity Fund,IE,2,\nAcme Motors BV,NL,3,4\n",
        "Nom;Classe d'actifs;Pays;Pondération (%);Duration\nA;Obligations;Allemagne;60;8\nB;Obligations;Italie;30;7\n"
        "C;Liquidités;-;6;0\nD;Contrats à terme;Allemagne;4;-8\n",
        "Nombre;Sector;País;Peso;Duración\nA;Deuda pública;Alemania;0,6;8\nB;Gobierno;Italia;0,3;7\n"
        "C;Efectivo y derivados;;0,05;\nD;Financiero;España;0,05;3\n",
        "Nome;Settore;Paese;Ponderazione;Durata\nA;Titoli di Stato;Germania;60%;8\nB;Governativi;Italia;30%;7\n"
        "C;Societario;Italia;10%;3\n",
        "Security,Country,% of Net Assets,Duration\nGovernment Bonds\nA,DE,60,8\nB,IT,30,7\n"
        "Total Government Bonds,,90,\nCorporate Bonds\nC,FR,10,3\nTotal,,100,\n",
        "Name,Sector,Asset Class,Weight (%),Duration\nGERMANY (FEDERAL REPUBLIC OF),Treasury,Money Market,60,0.4\n"
        "ITALY (REPUBLIC OF),Government Related,Fixed Income,30,7\nKFW,Government Related,Fixed Income,6,3\n"
        "US 10YR NOTE (CBT) DEC 11,Cash and/or Derivatives,,4,6\n",
    ],
)
def test_every_line_is_kept_and_governments_bonds_are_told_from_the_rest(text):
    rows = bonds(text)
    governments = rows.filter(instrument="fixed", issuer_type="sovereign")
    assert governments.select("country", pl.col("weight").round(9)).rows() == [("DE", 0.6), ("IT", 0.3)]
    assert rows["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("Name,Sector,Country,Weight,Duration\nA,Treasury,DE,60,8\nB,Core,FR,40,4\n", "'B' has Sector 'Core'"),
        ("Issuer,Country,Weight,Duration\nGermany,DE,60,8\nMarianne,FR,40,4\n", "Issuer 'Marianne'"),
    ],
)
def test_either_remedy_for_a_doubtful_issuer_works(text, said):
    assert bonds(text, **advice(text, "holdings", said))["issuer_type"].to_list() == ["sovereign"] * 2
    head, first, second = text.splitlines()
    marked = bonds(f"{head},issuer_type\n{first},\n{second},firm\n")
    assert marked.select("country", "issuer_type").rows() == [("DE", "sovereign"), ("FR", "firm")]


def test_a_column_of_portfolios_gives_them_all_unless_the_feed_names_or_chooses_one():
    text = "Fund,Name,Weight,Duration\nA,Bund,60,8\nA,Cash,40,0\nB,Bund,0.5,8\nB,Bund,0.5,8\n"
    expected = [("A", "Bund", 0.6), ("A", "Cash", 0.4), ("B", "Bund", 0.5), ("B", "Bund (lot 2)", 0.5)]
    assert bonds(text).select("portfolio", "bond", "weight").rows() == expected
    text = text.replace("0.5", "50")
    chosen = bonds(text, **advice(text, "holdings", "more than one Fund", portfolio="one"))
    assert chosen.select("portfolio", "weight").rows() == [(None, 0.6), (None, 0.4)]
    assert bonds(text, where={"Fund": "B"})["portfolio"].to_list() == [None, None]
    with pytest.raises(UserError, match="row 3, column A: the line names no portfolio"):
        bonds(text.replace("A,Cash", ",Cash"))


def test_among_firms_an_unknown_name_is_asked_about():
    text = "Name,Country,Notional,Duration\nBund 2031,DE,6,8\nAcme AG,DE,2,4\nOur linker,FR,2,4\n"
    with pytest.raises(UserError, match=r"row 4.*whose 'Our linker' is.*`rename"):
        bonds(text)
    assert bonds(text, rename={"Our linker": "FR"})["issuer_type"].to_list() == ["sovereign", "firm", "sovereign"]


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("BELGIUM KINGDOM OF (GOVERNMENT) RegS", "BE"),
        ("PORTUGAL (REPUBLIC OF) 144A", "PT"),
        ("Bundesrepublik Deutschland", "DE"),
        ("Republik Österreich 0,5% 2029", "AT"),
        ("République française", "FR"),
        ("Reino de España", "ES"),
        ("Repubblica Italiana", "IT"),
        ("French Republic Government Bond OAT", "FR"),
        ("Hellenic Republic", "GR"),
        ("UNITED KINGDOM GILT", "GB"),
        ("United States Treasury Note/Bond", "US"),
        ("MEXICO (UNITED MEXICAN STATES) (GOVERNMENT)", "MX"),
        ("Spain Government Bond 1.4% 30 Jul 2028", "ES"),
        ("Bank of Ireland", None),
        ("Air France", None),
        ("Telecom Italia", None),
        ("GM 2030", None),
    ],
)
def test_a_government_is_known_by_its_name_and_a_firm_is_not(name, code):
    assert sovereign_named(name) == code


def test_an_isin_gives_the_country_only_where_nothing_else_does():
    text = "ISIN,Country,Notional,Duration\nDE00ZZZZ0013,,6,8\nXS00ZZZZ0096,Italy,4,7\n"
    assert sizes(text) == [("DE", 6), ("IT", 4)]
    assert "1 of 2 bonds came from their ISINs" in notes(text, "holdings", "assumed")
    with pytest.raises(UserError, match=r"row 3, column A: the ISIN XS00ZZZZ0096.*`rename`"):
        bonds(text.replace("Italy", ""))
    assert sizes(text.replace("Italy", ""), rename={"XS00ZZZZ0096": "IT"}) == [("DE", 6), ("IT", 4)]


@pytest.mark.parametrize(
    ("title", "day"),
    [
        ('Fund Holdings as of,"Sep 01, 2011"\nInception Date,"Jan 21, 2009"', date(2011, 9, 1)),
        ("Fondsposition per,01.Sep.2011", date(2011, 9, 1)),
        ("Positions au 1er septembre 2011", date(2011, 9, 1)),
        ("Cartera a 1 de septiembre de 2011", date(2011, 9, 1)),
        ("Portafoglio al 01/09/2011 (stampato il 05/09/2011)", date(2011, 9, 1)),
        ("As of:,20110901", date(2011, 9, 1)),
        ("Target Dec 2025 Fund\nPrinted 2011-09-05\nShares,40800", None),
    ],
)
def test_a_day_in_the_title_dates_the_holdings(title, day):
    assert bonds(f"{title}\nIssuer,Notional,Coupon,Maturity\nIT,1,4,25/05/2021\n")["date"].to_list() == [day]


def test_the_terms_of_a_bond_are_kept_and_an_unreadable_extra_is_noted():
    head = "ISIN,Name,Notional,Side,Coupon (%),Maturity,Currency,Frequency,First Coupon,Issue Date,Price\n"
    text = head + "IT00ZZZZ0029,BTP,5,Short,0.125,2031-03-01,eur,Semi-annual,2021-09-01,2021-02-15,stale\n"
    expected = {"bond": "IT00ZZZZ0029", "name": "BTP", "notional": -5, "coupon_pct": 0.125, "currency": "EUR"}
    expected |= {"frequency": 2, "first_coupon": date(2021, 9, 1), "issue_date": date(2021, 2, 15), "price": None}
    assert bonds(text).select(*expected).row(0, named=True) == expected
    assert "'stale' is not a number, so it was ignored" in notes(text, "holdings", "skipped")


TWO_FUNDS = "Fund,Country,Weight,Duration\nCore,DE,60,8\nCore,FR,40,7\nIncome,IT,70,7\nIncome,PT,30,6\n"


def test_where_and_only_select_and_weights_stay_as_given():
    assert sizes(TWO_FUNDS, where={"fund": "core"}, only=["France"]) == [("FR", 0.4)]
    assert sizes(TWO_FUNDS, where={"Country": ["PT"]}) == [("PT", 0.3)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"Desk": "Core"}}, "`where` names 'Desk'"),
        ({"where": {"Fund": "Cor"}}, "nearest known one is 'Core'"),
        ({"fields": {"price": "Kurs"}}, "`fields` names 'Kurs' as the price"),
    ],
)
def test_naming_what_the_file_lacks_is_an_error(options, message):
    with pytest.raises(UserError, match=message):
        bonds(TWO_FUNDS, **options)


@pytest.mark.parametrize(
    "option", [{"only": ["DE", "GR"]}, {"rename": {"Hellas": "GR"}}, {"sheet": 1}, {"series": "A"}]
)
def test_a_setting_with_no_effect_is_a_warning(option):
    assert f"`{next(iter(option))}`" in notes(TWO_FUNDS, "holdings", "unused_setting", where={"Fund": "Core"}, **option)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [(("60%", "40"), 0.4), (("60%", "0.4"), 0.4), (("60%", "0.3"), None), (("30", "12"), None)],
)
def test_plain_weights_among_percentages_are_settled_by_their_sum_or_refused(weights, expected):
    text = "Issuer,Weight,Duration\nDE,{},8\nIT,{},7\n".format(*weights)
    if expected:
        assert sizes(text) == [("DE", 0.6), ("IT", expected)]
    else:
        with pytest.raises(UserError, match="the weights sum to"):
            bonds(text)


def test_the_order_of_columns_and_lines_and_added_cash_change_no_bond():
    table = [line.split(",") for line in EVERY_SIZE.splitlines()]
    table = [[name, *row] for name, row in zip(("Name", "Bund", "GGB"), table, strict=True)]
    expected = bonds("\n".join(map(",".join, table)))
    for seed in range(20):
        rng = random.Random(seed)
        lines = [*table[1:], *[["USD CASH", "US", "100", "1", "1", "0.1", "0"]] * rng.randint(0, 3)]
        order = rng.sample(range(7), 7)
        text = "\n".join(",".join(row[k] for k in order) for row in [table[0], *rng.sample(lines, len(lines))])
        assert bonds(text).filter(instrument="fixed").sort("bond").equals(expected), text


def test_a_data_frame_reads_as_its_file_does():
    feed = Feed(kind="holdings", path="frame")
    grid = grid_of_frame("frame", pl.read_csv(EVERY_SIZE.encode()), feed)
    assert read_grids("frame", [grid], feed).quotes.equals(bonds(EVERY_SIZE))
