import math

from sov_pipeline.common.numbers import figure, limited_value, percent, significant


def test_a_figure_is_grouped_and_what_rounds_to_zero_has_no_sign():
    assert [figure(value, 2) for value in (-1234.5, -0.001, None, math.nan)] == ["-1,234.50", "0.00", "-", "-"]
    assert [percent(value, signed=True) for value in (0.0123, 0.0001, -0.5)] == ["+1.2%", "0.0%", "-50.0%"]


def test_a_page_has_a_true_minus_sign_and_no_infinity():
    assert [figure(value, 0, " bp", typeset=True) for value in (-12.0, math.inf, None)] == ["−12 bp", "–", "–"]


def test_large_numbers_keep_every_digit_and_small_ones_their_first():
    assert [significant(value, 4, 1000) for value in (1234567.8, 0.000123456)] == ["1,234,568", "0.0001235"]
    assert [significant(value, 6, 1e6, grouped=False) for value in (1234567.8, 1e20)] == ["1234568", "1e+20"]


def test_a_limited_value_is_in_the_unit_of_its_measure():
    assert [limited_value(measure, 1.5) for measure in ("dv01", "duration", "weight")] == ["1.5", "1.50", "150.00%"]
