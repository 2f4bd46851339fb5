"""The vendors' files, which can't be distributed: settings for them, and a copy in which they can arrive again."""

import re
import tomllib
import zipfile
from pathlib import Path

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


def _pad(path):
    if path.read_bytes().startswith(b"PK"):
        with zipfile.ZipFile(path, "a") as archive:
            archive.comment += b" "
    else:
        with path.open("ab") as file:
            file.write(bytes(512) if path.suffix == ".xls" else b"\n")
