"""What the audit holds, what it doubts, and the ordinary life that it lets pass."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from sov_pipeline.common.errors import UserError
from tests.feeds.deliveries.desk import DAYS, LEVELS, Desk, market, quotes_of, scaled
from tests.support import wide

CDS = market()
REPLACE = 'history = "replace"'
QUARTERS = pl.date_range(date(2005, 3, 1), date(2010, 12, 1), "3mo", eager=True).dt.month_end()
DEBT = wide(QUARTERS, np.outer(1.01 ** np.arange(len(QUARTERS)), [2e6, 6e5, 1.6e6, 1.8e6]).round())


def passes(desk, *tables):
    return (desk.deliver(*tables).status, desk.warnings, desk.history.stops) == ("applied", [], [])


def blank(table, rows, *columns):
    inside = pl.int_range(pl.len()).is_in(list(rows))
    return table.with_columns(pl.when(~inside).then(pl.col(columns) if columns else pl.exclude("date")))


@pytest.mark.parametrize("form", ["drop", "month", "whole history"])
@pytest.mark.parametrize(
    ("kind", "factor"),
    [*((kind, factor) for kind in LEVELS for factor in (100, 0.01)), ("bond_returns", 100), ("durations", 12)],
)
def test_a_day_in_another_unit_is_held_until_a_sound_file_takes_its_place(tmp_path, kind, factor, form):
    desk, table = Desk(tmp_path, kind), market(kind)
    before = {"drop": table[:0], "month": table[180:200], "whole history": table[:200]}[form]
    first = table[:180] if form == "month" else table[:200]
    delivery = desk.deliver(first, pl.concat([before, scaled(table[200], factor)]))
    assert (delivery.status, desk.quotes) == ("held", quotes_of(first))
    assert "feed.csv" in str(desk.history.stops[0])
    assert f"`sov deliveries accept {delivery.id}`" in str(desk.history.stops[0])
    assert passes(desk, pl.concat([before, table[200]]))
    assert desk.quotes == quotes_of(table[:201])


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (scaled(CDS, 100), "100 times what it was"),
        (scaled(CDS, 0.2, "IT"), "history of IT 1/5 of what it was"),
        (scaled(CDS[50:70], 100), "unit seems to have changed"),
        (blank(CDS, range(259)), "withdraws 259 of the 260 values"),
        (blank(CDS, range(100, 140), "FR"), "withdraws 40 of the 260 values of FR"),
        (pl.concat([CDS[:100], CDS[140:]]), "withdraws 40"),
    ],
)
def test_harm_to_the_history_is_held_and_can_be_accepted_and_rejected_again(tmp_path, bad, said):
    desk = Desk(tmp_path)
    delivery = desk.deliver(CDS, bad)
    assert (delivery.status, said in delivery.reason, desk.quotes) == ("held", True, quotes_of(CDS))
    assert not desk.decide(delivery, "accepted").stops
    assert (desk.quotes != quotes_of(CDS), desk.warnings) == (True, [])
    assert not desk.decide(delivery, "rejected").stops
    assert desk.quotes == quotes_of(CDS)


@pytest.mark.parametrize(
    ("kind", "bad"), [("cds", "<html>503</html>"), ("cds", ""), ("bond_returns", "date,DE,IT\n2012-01-02,0.001,-1.2\n")]
)
def test_what_no_table_can_hold_is_held_even_when_suspects_are_applied_and_cannot_be_accepted(tmp_path, kind, bad):
    desk = Desk(tmp_path, kind, top='[deliveries]\nsuspect = "warn"')
    delivery = desk.deliver(market(kind), bad)
    assert (delivery.status, desk.quotes) == ("held", quotes_of(market(kind)))
    with pytest.raises(UserError, match="can't be accepted"):
        desk.decide(delivery, "accepted")
    assert not desk.decide(delivery, "rejected").stops


def test_a_suspect_is_applied_with_a_warning_if_the_settings_say_so_until_the_user_decides(tmp_path):
    desk = Desk(tmp_path, top='[deliveries]\nsuspect = "warn"')
    delivery = desk.deliver(CDS[:200], scaled(CDS[200], 100))
    desk.deliver(CDS[201])
    assert desk.quotes == quotes_of(CDS[:202], scaled(CDS[200], 100))
    assert [delivery.id in warning for warning in desk.warnings] == [True]
    desk.decide(delivery, "accepted")
    assert not desk.warnings


def test_a_setting_cures_a_held_file(tmp_path):
    desk = Desk(tmp_path)
    assert "Set `unit`" in str(desk.deliver(scaled(CDS, 0.01)) and desk.history.stops[0])
    desk.configure(options='unit = "percent"')
    assert (desk.run().stops, desk.deliveries[0].status) == ([], "applied")
    assert desk.quotes == pytest.approx(quotes_of(CDS))


def test_rejecting_a_wrong_first_file_lets_in_the_sound_ones_that_it_kept_out(tmp_path):
    desk = Desk(tmp_path)
    wrong = desk.deliver(scaled(CDS[:200], 100))
    assert desk.deliver(CDS[:200], CDS[200]).status == "held"
    desk.decide(wrong, "rejected")
    assert desk.quotes == quotes_of(CDS[:201])


def test_after_one_accepted_day_a_new_level_is_ordinary(tmp_path):
    desk, fx = Desk(tmp_path, "fx"), market("fx")
    desk.decide(desk.deliver(fx[:200], scaled(fx[200], 0.001)), "accepted")
    assert passes(desk, scaled(fx[201], 0.001))


@pytest.mark.parametrize(("kind", "series", "days"), [("fx", "JPY", 1), ("equity", "IT", 1), ("cds", "IT", 3)])
def test_one_series_in_another_unit_is_held_unless_the_cleaning_sees_to_it(tmp_path, kind, series, days):
    desk, table = Desk(tmp_path, kind), market(kind)
    delivery = desk.deliver(table[:200], scaled(table[200 : 200 + days], 100, series))
    assert (delivery.status, f"the unit seems to have changed: {series}" in delivery.reason) == ("held", True)


def test_a_doubt_stands_while_later_files_repeat_the_value(tmp_path):
    desk, returns = Desk(tmp_path, "bond_returns"), market("bond_returns")
    default = pl.concat([returns[:200], returns[200].with_columns(IT=-0.3), returns[201:]])
    doubted = desk.deliver(default[:200], default[:201])
    desk.deliver(default[:202])
    assert [doubted.id in warning for warning in desk.warnings] == [True]
    assert passes(desk, returns[:203])


def test_each_tenor_of_a_curve_is_a_series_of_its_own(tmp_path):
    desk = Desk(tmp_path, "yields", options='tenor_years = "all"')
    curve = market("yields").rename({"DE": "DE_2Y", "ES": "DE_10Y", "FR": "IT_2Y", "IT": "IT_10Y"})
    assert passes(desk, curve[:200], curve[150:201]["date", "IT_2Y"])
    assert desk.history.rows.group_by("series", "tenor_years").len().sort(pl.all())["len"].to_list() == [
        200,
        200,
        201,
        200,
    ]
    assert "history of IT at 10 years" in desk.deliver(scaled(curve[:200], 0.1, "IT_10Y")).reason


def rates(*levels):
    return [wide(DAYS[[k]], np.array([[level]]), ["RATE"]) for k, level in enumerate(levels)]


ORDINARY = {
    "a crisis": ("cds", [CDS[:200], scaled(CDS[200], 3), scaled(CDS[201], 12), scaled(CDS[202], 5)]),
    "a crash in bonds": ("bond_returns", [market("bond_returns")[:200], wide(DAYS[[200]], np.full((1, 4), -0.04))]),
    "a holiday's returns": ("bond_returns", [market("bond_returns")[:200], wide(DAYS[[200]], np.full((1, 4), 1e-5))]),
    "a rebased GDP": ("gdp", [DEBT, scaled(DEBT, 1.9, "ES")]),
    "a rolling window": ("cds", [CDS[:100], CDS[20:120], CDS[40:140]]),
    "rates that leave zero": ("rates", rates(0.0, 0.005, -0.002, 0.01, 0.25, 0.75, 1.5)),
    "rates that fall to zero": ("rates", rates(1.6, 1.55, 1.5, 0.05, 0.0, -0.4)),
    "a bad tick and its correction": ("cds", [CDS[:200], scaled(CDS[200], 100, "IT"), CDS[200]["date", "IT"]]),
    "a few quotes withdrawn": ("cds", [CDS, blank(CDS, range(100, 105))]),
    "a new series": ("cds", [CDS["date", "DE", "ES"], CDS]),
    "a zero for a missing spread": ("cds", [CDS[:200], scaled(CDS[200], 0), CDS[201]]),
}


@pytest.mark.parametrize("case", ORDINARY)
def test_ordinary_life_passes_untouched(tmp_path, case):
    kind, tables = ORDINARY[case]
    desk = Desk(tmp_path, kind)
    for table in tables:
        assert passes(desk, table)
    assert desk.quotes == quotes_of(*tables)


def test_one_country_that_looks_like_another_unit_is_judged_with_the_files_beside_it(tmp_path):
    desk = Desk(tmp_path, "yields", "*.csv")
    desk.put(scaled(market("yields")["date", "IT"], 10).rename({"IT": "AR"}), "a.csv")
    desk.put(market("yields"), "b.csv")
    assert (desk.run().stops, desk.warnings, len(desk.quotes)) == ([], [], 5 * len(DAYS))


@pytest.mark.parametrize(
    ("kind", "history", "later", "withdrawn"),
    [
        ("cds", CDS[:200], CDS[[198, 200]], []),
        ("cds", CDS[:200], CDS[[190, 191, 192, 194, 195]], []),
        ("cds", CDS[:200], CDS[4:200:5], []),
        ("debt", DEBT, DEBT[[19, 23]], []),
        ("debt", DEBT, DEBT[3::4], []),
        ("cds", CDS[:200], pl.concat([CDS[150:170], CDS[171:201]]), [CDS["date"][170]]),
        ("debt", DEBT, pl.concat([DEBT[:7], DEBT[8:]]), [QUARTERS[7]]),
    ],
)
def test_a_date_left_out_is_withdrawn_only_from_a_long_and_nearly_whole_run(tmp_path, kind, history, later, withdrawn):
    desk = Desk(tmp_path, kind)
    assert passes(desk, history, later)
    assert desk.quotes == {key: value for key, value in quotes_of(history, later).items() if key[0] not in withdrawn}


def test_under_replace_only_a_file_that_ends_early_or_is_rescaled_is_held(tmp_path):
    desk = Desk(tmp_path, options=REPLACE)
    assert passes(desk, CDS[:200], CDS[30:230], CDS[30:228])
    assert "it ends on 2011-05-20" in desk.deliver(CDS[:100]).reason
    assert desk.deliver(scaled(CDS, 100)).status == "held"
    assert desk.quotes == quotes_of(CDS[30:228])
    short = desk.deliver(CDS[200:])
    assert (desk.quotes, "shorter than the last" in desk.warnings[0]) == (quotes_of(CDS[200:]), True)
    desk.decide(short, "rejected")
    assert desk.quotes == quotes_of(CDS[30:228])


def bonds(when, duration=1, size=1, names="ABC"):
    rows = (f"{name},IT,{size * (10 + k)},{duration * (0.5 + 2 * k)}" for k, name in enumerate(names))
    return "\n".join(
        [f"{'date,' * bool(when)}bond,issuer,notional,duration", *(f"{when},{r}" if when else r for r in rows)]
    )


def firms(r_squared, names):
    return "entity,country,r_squared\n" + "".join(f"{name},DE,{r_squared}\n" for name in names)


def sheets(years, scale=1, others=1):
    head = "date,country,local_currency,foreign_currency,base_money,local_debt,short_term_foreign_debt,"
    amounts = {"HU": scale, "RO": others, "BG": others}
    return f"{head}long_term_foreign_debt,foreign_interest\n" + "".join(
        f"{year}-12-31,{country},X,USD,{100 * k},{400 * k},{20 * k},{60 * k},{3 * k}\n"
        for year in years
        for country, k in amounts.items()
    )


@pytest.mark.parametrize(
    ("kind", "first", "second", "status", "said"),
    [
        ("holdings", bonds("2011-01-31"), bonds("2011-02-28", duration=12), "held", "duration of A 12 times"),
        ("holdings", bonds("2011-01-31"), bonds("2011-02-28", size=1e-3), "held", "notional of A 1/1,000 of"),
        ("holdings", bonds(""), bonds("", duration=12), "held", "duration"),
        ("holdings", bonds("2011-01-31"), bonds(""), "applied", None),
        ("holdings", bonds("2011-01-31"), bonds("2011-02-28", 12, names="XYZ"), "applied", "may have changed"),
        ("holdings", bonds("2011-01-31"), bonds("2011-01-31", names="A"), "applied", "1 records in place of 3"),
        ("holdings", bonds("2011-01-31"), bonds("2011-02-28", size=4, names="AXYZ"), "applied", None),
        ("holdings", bonds(""), bonds("", names="A"), "applied", None),
        ("holdings", bonds(""), bonds("2011-02-28"), "applied", None),
        ("holdings", bonds("2011-01-31", 0.1), bonds("2011-02-28", 0.015), "applied", None),
        ("exposures", firms(0.4, "ABC"), firms(0.004, "ABC"), "held", "R² of A"),
        ("exposures", firms(0.4, "ABC"), firms(0.4, "A"), "applied", "1 records in place of 3"),
        ("exposures", firms(0.4, "ABC"), firms(0.3, "ABD"), "applied", None),
        ("balance_sheets", sheets([2008, 2009]), sheets([2010], 1000, 1000), "held", "1,000 times"),
        ("balance_sheets", sheets([2008, 2009]), sheets([2008, 2009], 6), "held", "most of the history"),
        ("balance_sheets", sheets([2008, 2009]), sheets([2010], 1000), "held", "of HU 1,000 times"),
        ("balance_sheets", sheets([2008, 2009]), sheets([2009, 2010], 1.5), "applied", None),
    ],
)
def test_records_are_audited_too(tmp_path, kind, first, second, status, said):
    desk = Desk(tmp_path, kind)
    desk.deliver(first)
    rows = desk.history.rows
    delivery = desk.deliver(second)
    assert delivery.status == status
    assert said in delivery.reason if said else delivery.reason is None
    assert len(desk.warnings) == (status == "applied" and said is not None)
    assert desk.decide(delivery, "rejected").rows.equals(rows)
