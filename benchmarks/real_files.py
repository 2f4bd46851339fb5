"""The vendors' files, which can't be distributed: settings for them, and copies in which they can arrive again."""

import re
import tomllib
import zipfile
from pathlib import Path

import polars as pl

from sov_pipeline.feeds.reading import read
from sov_pipeline.settings import load_settings

REAL = Path(__file__).resolve().parents[2] / "shared" / "real"
DAILY_KINDS = ("cds", "yields", "equity", "volatility", "rates", "fx", "corporate_cds")


def real_settings(name, file, home=REAL, **keys):
    """A copy of a settings file for the files in `home`, with some of its top keys replaced."""
    text = re.sub(r'(?m)^path = "', f'path = "{home}/', (REAL / name).read_text())
    for key, value in keys.items():
        text = f"{key} = {value}\n" + re.sub(rf"(?m)^{key} = .*\n", "", text, count=1)
    file.write_text(text)
    return file


def deliver(home, kinds=None):
    """Copy the files of full.toml to `home`; or change the bytes of some kinds there, so that they are read again."""
    for feed in tomllib.loads((REAL / "full.toml").read_text())["feeds"]:
        for original in REAL.glob(feed["path"]):
            path = home / original.relative_to(REAL)
            if kinds is None:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(original.read_bytes())
            elif feed["kind"] in kinds:
                _pad(path)
    return home


class DailyFiles:
    """full.toml with each daily feed's real history as a long CSV file, which can be cut at any day."""

    def __init__(self, home):
        self.home, self._histories, self._feeds = deliver(home), {}, ""
        for number, feed in enumerate(load_settings(REAL / "full.toml").feeds):
            if feed.kind in DAILY_KINDS:
                readings = (read(path.name, path.read_bytes(), feed) for path in sorted(REAL.glob(feed.path)))
                self._histories[feed.kind, f"{number}.csv"] = pl.concat(each.quotes for each in readings).drop_nulls()
                keys = feed.model_dump(include={"kind", "base", "country", "tenor_years"}, exclude_defaults=True)
                self._feeds += f'\n[[feeds]]\npath = "{number}.csv"\n'
                self._feeds += "".join(f"{key} = {value!r}\n" for key, value in keys.items())

    def deliver(self, day, whole):
        """The history to a day for the kinds in `whole`, and that day alone for the others. Returns the settings."""
        for (kind, name), history in self._histories.items():
            rows = history.filter(pl.col("date") <= day if kind in whole else pl.col("date") == day)
            if len(rows):
                rows.sort("date", "series").write_csv(self.home / name)
        file = real_settings("full.toml", self.home / "sov.toml", self.home, end=day)
        daily = rf'\[\[feeds\]\]\nkind = "({"|".join(DAILY_KINDS)})"\n(.+\n)*'
        file.write_text(re.sub(daily, "", file.read_text()) + self._feeds)
        return file


def _pad(path):
    if path.read_bytes().startswith(b"PK"):
        with zipfile.ZipFile(path, "a") as archive:
            archive.comment += b" "
    else:
        with path.open("ab") as file:
            file.write(bytes(512) if path.suffix == ".xls" else b"\n")
