"""What a new day skips or does ahead must never hide a difference."""

import os
import shutil

import duckdb
import numpy as np
import polars as pl
import pytest

from sov_pipeline.store.copying import NextSnapshot
from sov_pipeline.store.damage import SIGNS_OF_DAMAGE, checking_ahead, open_whole
from sov_pipeline.store.writer import unlike_dates


@pytest.mark.parametrize("seed", range(12))
def test_a_snapshot_is_an_exact_copy_whatever_it_was_started_from(tmp_path, seed):
    rng = np.random.default_rng(seed)
    wanted = rng.bytes(rng.choice([0, 100, 2**19, 900_001]))
    similar = bytearray((wanted + rng.bytes(400_000))[: rng.choice([0, len(wanted) // 2, len(wanted), 2**21])])
    for place in rng.integers(len(similar), size=2) if similar else ():
        similar[place] ^= 1
    (tmp_path / "private").write_bytes(wanted)
    (tmp_path / "last").write_bytes(similar)
    snapshot = NextSnapshot(tmp_path / "next")
    snapshot.start_from(tmp_path / ("last" if seed % 4 else "missing"))
    snapshot.finish(tmp_path / "private", tmp_path / "published")
    assert (tmp_path / "published").read_bytes() == wanted
    assert (tmp_path / "last").read_bytes() == similar
    assert not (tmp_path / "next").exists()


def test_what_a_reader_wrote_or_a_killed_run_left_does_not_reach_the_next_snapshot(project):
    project.build(last="2011-06-30", only="raw")
    with duckdb.connect(project.folder.published.resolve()) as reader:
        reader.execute("UPDATE raw.cds SET spread_bp = 1")
    project.folder.next_snapshot.write_bytes(b"half a file")
    project.build(only="raw")
    assert project.folder.published.read_bytes() == project.folder.private.read_bytes()


def test_a_failed_run_leaves_no_copy_behind(project, cli):
    project.build(only="raw")
    (project.root / "cds.csv").write_text("<html>503</html>")
    assert cli("run").code == 1
    assert list((project.folder.root / "snapshots").iterdir()) == project.folder.snapshots()


def spoil_data(path):
    """Some bytes amid the last table's values. The file still opens, and keeps its size and its time."""
    before = path.stat()
    with path.open("rb+") as file:
        file.seek(before.st_size - 8_000_000)
        file.write(bytes(100))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    duckdb.connect(path, read_only=True).close()


@pytest.mark.parametrize("spoilt", ["before", "after"])
def test_checking_ahead_vouches_only_for_a_sound_file_that_has_not_changed(project, built, spoilt):
    private = project.folder.private
    private.parent.mkdir(parents=True)
    with duckdb.connect(shutil.copyfile(built.folder.private, private)) as connection:
        connection.execute("CREATE TABLE raw.last AS SELECT random() AS value FROM range(3000000)")
    if spoilt == "before":
        spoil_data(private)
    with checking_ahead(project.folder):
        pass
    if spoilt == "after":
        spoil_data(private)
    with pytest.raises(SIGNS_OF_DAMAGE):
        open_whole(private)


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
