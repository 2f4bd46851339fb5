"""What a new day skips or does ahead must never hide a difference."""

import shutil
from collections import Counter
from dataclasses import asdict, replace
from datetime import date
from functools import partial

import duckdb
import numpy as np
import polars as pl
import pytest

from sov_pipeline.assets.inputs import raw
from sov_pipeline.assets.subjects import catalog_of
from sov_pipeline.engine.session import open_session
from sov_pipeline.settings import load_settings
from sov_pipeline.store.damage import open_whole
from sov_pipeline.store.errors import SIGNS_OF_DAMAGE
from sov_pipeline.store.published import open_published
from sov_pipeline.store.writer import unlike_dates


def test_what_a_reader_wrote_does_not_reach_the_next_snapshot(project):
    project.build(last="2011-06-30", only="raw")
    with duckdb.connect(project.folder.published.resolve()) as reader:
        reader.execute("UPDATE raw.cds SET spread_bp = 1")
    project.build(only="raw")
    assert project.folder.published.read_bytes() == project.folder.private.read_bytes()


def test_a_failed_run_leaves_no_copy_behind(project, cli):
    project.build(only="raw")
    (project.root / "cds.csv").write_text("<html>503</html>")
    assert cli("run").code == 1
    assert list((project.folder.root / "snapshots").iterdir()) == project.folder.snapshots()


BLOCK = 2**18


@pytest.fixture
def long_file(built, tmp_path):
    """A warehouse whose last blocks hold one table's values, so that it opens whatever happens to them."""
    with duckdb.connect(shutil.copyfile(built.folder.private, path := tmp_path / "long.duckdb")) as connection:
        connection.execute("CREATE TABLE raw.last AS SELECT random() AS value FROM range(3000000)")
    return path


def blocks_of_last_table(path):
    with duckdb.connect(path, read_only=True) as connection:
        query = "SELECT DISTINCT block_id FROM pragma_storage_info('raw.last') WHERE segment_type = 'DOUBLE' ORDER BY 1"
        return [block for (block,) in connection.execute(query).fetchall()]


def flip_a_bit(path, block, rng):
    with path.open("rb+") as file:
        file.seek(place := 3 * 4096 + block * BLOCK + int(rng.integers(BLOCK)))
        byte = file.read(1)[0] ^ 1 << int(rng.integers(8))
        file.seek(place)
        file.write(bytes([byte]))


@pytest.mark.parametrize("seed", range(4))
def test_one_wrong_bit_in_a_table_is_found_on_opening(long_file, seed):
    rng = np.random.default_rng(seed)
    flip_a_bit(long_file, int(rng.choice(blocks_of_last_table(long_file))), rng)
    with pytest.raises(SIGNS_OF_DAMAGE):
        open_whole(long_file)


def test_a_file_that_is_cut_between_two_blocks_is_found_on_opening(long_file):
    length = long_file.stat().st_size
    with duckdb.connect(long_file) as connection:
        connection.execute("INSERT INTO raw.last FROM raw.last")
    with long_file.open("rb+") as file:
        file.truncate(length)
    with pytest.raises(SIGNS_OF_DAMAGE):
        open_whole(long_file)


def test_a_wrong_bit_in_a_block_that_is_not_in_use_is_no_damage(long_file):
    freed = blocks_of_last_table(long_file)[40]
    with duckdb.connect(long_file) as connection:
        connection.execute("CREATE TABLE raw.later AS FROM raw.last; CHECKPOINT; DROP TABLE raw.last")
    flip_a_bit(long_file, freed, np.random.default_rng(0))
    open_whole(long_file).close()


def changed(rows, rng):
    values, place = rows["value"].to_list(), int(rng.integers(len(rows) // 2)) * 2
    match rng.choice(["swap", "last bit", "null", "drop", "rename", "nothing"]):
        case "swap":  # between the two series of one day
            values[place], values[place + 1] = values[place + 1], values[place]
        case "last bit":
            values[place] = float(np.nextafter(values[place] or 0, 9))
        case "null":
            values[place] = None
        case "drop":
            return rows.filter(pl.int_range(pl.len()) != place)
        case "rename":
            return rows.with_columns(rows["series"].clone().scatter(place, "A name that is a long one, 3"))
    return rows.with_columns(value=pl.Series(values))


@pytest.mark.parametrize("seed", range(5))
def test_hashes_find_just_the_dates_on_which_rows_differ(seed):
    rng, days = np.random.default_rng(seed), np.arange("2011-01-01", "2011-02-01", dtype="datetime64[D]")
    names = ["A name that is a long one, 1", "A name that is a long one, 2"]
    old = pl.DataFrame({"date": days.repeat(2), "series": names * len(days), "value": rng.integers(3, size=62) / 2})
    with duckdb.connect() as connection:
        connection.register("old", old.to_arrow())
        for _ in range(20):
            new = changed(old, rng).sample(fraction=1, shuffle=True, seed=seed)
            connection.register("new", new.to_arrow(compat_level=pl.CompatLevel.newest()))
            found = connection.execute(unlike_dates(old.columns, "old", "new")).fetchall()
            assert {day for (day,) in found} == {row[0] for row in set(old.rows()) ^ set(new.rows())}


def test_rows_kept_for_the_next_reader_are_never_stale_or_another_readers(project):
    project.build(only="raw")
    catalog = catalog_of(load_settings(project.config))
    with open_session(catalog, project.folder, "test", print) as session:
        load = partial(session.loader(raw.cds), None, None, {"country": "IT"}, "*")
        (first := load()).drop_in_place("spread_bp")
        assert load().columns == raw.cds.table.names
        built = session.build(raw.cds, {}, date.max, date.max)
        session.write(replace(built, batch=replace(built.batch, rows=built.batch.rows.filter(country="DE"))))
        assert (len(first), len(load())) == (195, 0)


def test_the_progress_that_a_run_remembers_is_the_stored_one_also_after_a_failed_write(project):
    project.build(last="2011-06-30")
    project.change("cds", "IT", "2011-03-15", to=pl.col("IT") * 1.01)
    catalog = catalog_of(load_settings(project.config))
    with open_session(catalog, project.folder, "test", print) as session:

        def through():
            stored = {row["name"]: row for row in session.store.rows("FROM meta.tables")}
            for recipe in catalog.recipes:
                assert asdict(session.store.progress(recipe.table)).items() <= stored[recipe.name].items()
            return stored["market.cds_spreads"]["current_through"]

        built = session.build(raw.cds, {}, date.max, date.max)
        spoilt = built.batch.deliveries.with_columns(sha256=pl.lit(None, pl.String))  # they are written last
        with pytest.raises(duckdb.ConstraintException):
            session.write(replace(built, batch=replace(built.batch, deliveries=spoilt)))
        assert through() == date(2011, 6, 30)
        session.write(built)
        assert through() == date(2011, 3, 14)


@pytest.mark.slow
def test_every_figure_is_kept_as_first_published_however_it_came_to_be_new(project):
    """New days, a scheme whose whole history is new, one that is dropped, and a history that grows shorter."""
    equal, gdp = 'equal = { basis = "equal" }\n', 'gdp = { basis = "gdp" }\n'
    first_seen = {}
    for snapshot, (end, schemes) in enumerate(
        [("06-30", equal), ("07-01", equal), ("07-01", equal + gdp), ("05-31", gdp), ("07-05", gdp)], 1
    ):
        project.configure(f"end = 2011-{end}\n[indices]\n{schemes}")
        project.build()
        shown = (
            "SELECT date, scheme, country FROM indices.weights UNION ALL SELECT date, scheme, NULL FROM indices.levels"
        )
        first_seen = dict.fromkeys(project.sql(shown).rows(), snapshot) | first_seen
        kept = project.sql("SELECT date, scheme, country, snapshot FROM meta.as_published").rows()
        assert Counter(kept) == Counter((*key, number) for key, number in first_seen.items())
    assert set(first_seen.values()) == {1, 2, 3, 5}


def test_a_list_of_values_selects_the_rows_that_have_any_of_them(built):
    with open_published(built.folder) as warehouse:
        whole = warehouse.read(raw.cds.table)
        for countries in (["IT"], ["DE", "IT", "it's no country"], []):
            found = warehouse.read(raw.cds.table, equal={"country": countries})
            assert found.equals(whole.filter(pl.col("country").is_in(countries)))
