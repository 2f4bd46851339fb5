import pytest

from sov_pipeline.common.errors import UserError
from tests.feeds.reading_support import reading

EXPOSURES = (
    "book,entity,country,weight (%),r2\nA,Acme,DE,60,0.3\nA,Acme,IT,40,0.3\nA,Beta,DE,100,0.5\nB,Gamma,FR,100,0.5\n"
)
SHEETS = (
    "date,country,local currency,foreign currency,base money (bn),local debt (mn),short term foreign debt (mn),"
    "long term foreign debt (mn),foreign interest (mn)\n2010,RO,RON,EUR,81,9,2,18,1\n2010,HU,HUF,EUR,5,9,2,18,1\n"
)


@pytest.mark.parametrize(
    ("options", "entities"),
    [({"where": {"book": "B"}}, {"Gamma"}), ({"only": ["DE"]}, {"Beta"}), ({"only": ["Acme"]}, {"Acme"})],
)
def test_exposures_are_selected_by_whole_entities(options, entities):
    rows = reading(EXPOSURES, "exposures", **options).quotes
    assert (set(rows["entity"]), rows["weight"].sum()) == (entities, 1)


def test_a_balance_sheets_amounts_come_out_in_one_scale_or_are_refused():
    rows = reading(SHEETS, "balance_sheets", only=["RO"]).quotes
    assert rows.select("country", "base_money", "local_debt").rows() == [("RO", 81_000, 9)]
    with pytest.raises(UserError, match="the foreign_interest states none"):
        reading(SHEETS.replace("interest (mn)", "interest"), "balance_sheets")
    with pytest.raises(UserError, match="no amount"):
        reading(SHEETS.replace("(bn)", "(%)"), "balance_sheets")
