"""One digest of the package's source. Whatever other code computed is out of date."""

import hashlib
from functools import cache
from pathlib import Path

import sov_pipeline


@cache
def source_digest() -> str:
    return digest_of(Path(sov_pipeline.__file__).parent)


def digest_of(package: Path) -> str:
    """Of a folder's Python and SQL files, wherever it is installed and whatever its line endings."""
    digest = hashlib.sha256()
    files = {path.relative_to(package).as_posix(): path for kind in ("*.py", "*.sql") for path in package.rglob(kind)}
    for name, path in sorted(files.items()):
        digest.update(b"%s\0%s\0" % (name.encode(), path.read_bytes().replace(b"\r\n", b"\n")))
    return digest.hexdigest()[:12]
