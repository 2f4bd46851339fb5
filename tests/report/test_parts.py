"""Packing, colours and the previews."""

import base64
import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pycountry
import pytest

from sov_pipeline.assets.attribution import columns as returns
from sov_pipeline.assets.calibrated import dynamics
from sov_pipeline.assets.default_risk import portfolios as defaults
from sov_pipeline.assets.indices import schemes
from sov_pipeline.assets.risk import credit
from sov_pipeline.assets.sbbs import tail_risk
from sov_pipeline.report.charts.packing import pack
from sov_pipeline.report.charts.palette import COUNTRY_COLOURS, asset_looks
from sov_pipeline.report.previews import headline_figures, preview
from sov_pipeline.store.published import open_published
from tests.report.reading import unpack
from tests.support import day

# Full colour vision, and then protanopia, deuteranopia and tritanopia in Machado's simulation, on linear RGB.
SIGHTS = [
    np.eye(3),
    [[0.152286, 1.052583, -0.204868], [0.114503, 0.786281, 0.099216], [-0.003882, -0.048116, 1.051998]],
    [[0.367322, 0.860646, -0.227968], [0.280085, 0.672501, 0.047413], [-0.011820, 0.042940, 0.968881]],
    [[1.255528, -0.076749, -0.178779], [-0.078411, 0.930809, 0.147602], [0.004733, 0.691367, 0.303900]],
]
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def cielab(colour, sight):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    xyz = TO_XYZ @ np.clip(sight @ linear, 0, 1) / TO_XYZ.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("sight", SIGHTS, ids=["full", "protanopia", "deuteranopia", "tritanopia"])
def test_colour_blind_readers_can_tell_the_countries_apart(sight):
    def least_difference(looks):
        return min(
            np.linalg.norm(cielab(a["colour"], sight) - cielab(b["colour"], sight)) for a, b in combinations(looks, 2)
        )

    looks = asset_looks(list(COUNTRY_COLOURS), ["BG", "HU", "RO", "PL"])
    assert least_difference(looks[code] for code in COUNTRY_COLOURS) > 20
    assert least_difference(look for name, look in looks.items() if len(name) == 2) > 14
    assert least_difference(looks[name] for name in ("senior", "mezzanine", "junior", "pool", "DE", "IT")) > 10


def test_a_hundred_countries_each_have_their_own_look():
    codes = [country.alpha_2 for country in pycountry.countries][:100]
    looks = asset_looks(codes)
    assert len({(looks[code]["colour"], looks[code]["texture"]) for code in codes}) == 100
    assert looks["DE"]["colour"] == COUNTRY_COLOURS["DE"]


def test_packing_keeps_signs_nulls_and_large_values():
    values = [None, 0.0, -0.004, -12.346, 3e11, None, -3e11, 7.0]
    rows = unpack(pack(pl.DataFrame({"x": values, "none": [None] * 8, "name": list("aabbbcca")}), {"x": 2, "none": 1}))
    assert rows["x"].to_list() == [None, 0, 0, -12.35, 3e11, None, -3e11, 7]
    assert rows["none"].null_count() == 8
    assert "".join(rows["name"]) == "aabbbcca"


def previewed(project, recipe):
    with open_published(project.folder) as reader:
        return preview(reader, recipe.table, simulated=False)


def picture(markdown):
    return ElementTree.fromstring(base64.b64decode(re.search(r"base64,([^)]+)", markdown)[1]))


def test_a_preview_lists_the_last_day_and_draws_the_highest_series(built):
    markdown = previewed(built, schemes.weights)
    latest = built.sql("FROM indices.weights WHERE scheme = 'debt' AND date = '2011-09-30' ORDER BY weight DESC")
    listed = "\n".join(f"| {country} | {100 * weight:.1f} |" for country, weight in latest["country", "weight"].rows())
    assert f"| | 2011-09-30 |\n|---|--:|\n{listed}\n" in markdown
    assert list(picture(markdown).itertext())[-3:] == latest["country"].to_list()[:3]
    assert len(markdown) < 4000


def test_a_preview_escapes_users_names_and_shows_gaps(troubled):
    markdown = previewed(troubled, credit.portfolios)
    assert r"\<\/script\>" in markdown
    assert not re.search(r"(?<!\\)[<>]", markdown)
    assert "<script>" in picture(markdown).itertext()
    paths = [part.get("d") for part in picture(previewed(troubled, credit.contributions)) if part.get("d")]
    assert sorted(path.count("M") for path in paths) == [1, 1, 2]  # Italy's lapse


def test_returns_and_default_risk_have_previews_and_headline_figures(built):
    with open_published(built.folder) as reader:
        for table, column in ((returns.PORTFOLIOS, "level"), (defaults.portfolios.table, "expected_shortfall")):
            last = built.value(f"SELECT {column} FROM {table.name} WHERE portfolio = 'debt' AND date = '2011-09-30'")
            figures = {row["name"]: row["value"] for row in headline_figures(reader, table, day("2011-09-30"))}
            assert figures[f"{column}: debt"] == last
            assert f"| debt | {abs(last):.{2 if column == 'level' else 4}f} |" in preview(
                reader, table, simulated=False
            )


def test_other_tables_and_empty_ones_have_no_preview(built):
    assert previewed(built, dynamics.sabr_beta) is None
    assert previewed(built, tail_risk.tail_risk) is None
