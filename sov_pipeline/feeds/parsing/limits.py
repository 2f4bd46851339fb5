"""How large a file may be. Anything larger is refused before it can exhaust memory."""

from sov_pipeline.common.errors import UserError

FILE_BYTES = 200_000_000
UNPACKED_BYTES = 500_000_000
ROWS = 5_000_000
COLUMNS = 50_000
CELLS = 30_000_000

REMEDY = "Split it into several files and give a glob as `path`, or save only the part you need"


def require_bytes(name: object, size: int, limit: int, what: str = "the file is") -> None:
    if size > limit:
        raise UserError(name, f"{what} larger than the limit of {limit // 1_000_000} MB", REMEDY)


def require_shape(name: object, rows: int, columns: int) -> None:
    for count, limit, what in ((rows, ROWS, "rows"), (columns, COLUMNS, "columns")):
        if count > limit:
            raise UserError(name, f"it has more than the limit of {limit:,} {what}", REMEDY)
    require_cells(name, rows * columns)


def require_cells(name: object, count: int) -> None:
    if count > CELLS:
        raise UserError(name, f"it has more than the limit of {CELLS:,} cells", REMEDY)
