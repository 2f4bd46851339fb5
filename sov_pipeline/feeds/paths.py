"""The files that a feed's path or glob points at."""

import glob
import os
import re
from pathlib import Path

from sov_pipeline.common.errors import UserError, suggest
from sov_pipeline.feeds.parsing import limits
from sov_pipeline.settings import Feed, Settings


def is_glob(path: str) -> bool:
    return bool(re.search(r"[*?\[]", path))


def split_path(path: str) -> tuple[Path, str]:
    """The folder before the first wildcard, and the pattern under it."""
    parts = Path(path).expanduser().parts
    fixed = next((i for i, part in enumerate(parts) if is_glob(part)), len(parts) - 1)
    return Path(*parts[:fixed]), "/".join(parts[fixed:])


def read_file(path: Path) -> bytes:
    try:
        limits.require_bytes(path, path.stat().st_size, limits.FILE_BYTES)
        return path.read_bytes()
    except OSError as error:
        raise UserError(path, f"the file can't be read ({error.strerror})", "Check its path and permissions") from None


def files_of(feed: Feed, home: Path) -> dict[str, Path]:
    """The feed's files by their names under its folder. Spreadsheets' lock files don't count."""
    folder, pattern = split_path(feed.path)
    root = home / folder
    names = [pattern] if (root / pattern).exists() else glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207
    paths = {name.replace(os.sep, "/"): root / name for name in sorted(names)}
    return {name: path for name, path in paths.items() if path.is_file() and not path.name.startswith("~$")}


def feed_files(settings: Settings) -> list[Path]:
    """The files that the feeds point at now. None of them is opened."""
    if settings.file is None:
        return []
    files = (files_of(feed, settings.file.parent) for feed in settings.feeds if feed.path)
    return list({str(path): path for found in files for path in found.values()}.values())


def not_found(feed: Feed, settings_file: Path) -> UserError:
    path = settings_file.parent / Path(feed.path).expanduser()
    remedy = "Mend `path`, which is relative to the settings file"
    if path.is_dir():
        remedy = f"It is a folder: name a file, or give a glob such as '{feed.path.rstrip('/')}/*.csv'"
    elif path.parent.is_dir() and (hint := suggest(path.name, os.listdir(path.parent))).startswith("The nearest"):  # noqa: PTH208
        remedy += f". {hint}"
    return UserError(f"{settings_file}, the {feed.kind} feed '{feed.path}'", f"there is no file at {path}", remedy)
