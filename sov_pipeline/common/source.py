"""One digest of the package's source. Whatever other code computed is out of date."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path


@cache
def source_digest() -> str:
    return digest_of(Path(__file__).parents[1])


def source_files(package: Path) -> list[Path]:
    return sorted(path for kind in ("*.py", "*.sql") for path in package.rglob(kind) if path.is_file())


def digest_of(package: Path) -> str:
    return digest_of_files(source_files(package))


def digest_of_files(files: Iterable[Path]) -> str:
    """Of their names and contents, wherever they are installed and whatever their line endings."""
    digest = hashlib.sha256()
    for path in files:
        digest.update(b"%s\0%s\0" % (path.name.encode(), path.read_bytes().replace(b"\r\n", b"\n")))
    return digest.hexdigest()[:12]
