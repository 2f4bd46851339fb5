"""A chart's rows, made small enough to send by email. `static/unpack.js` does the reverse."""

import base64
import zlib
from typing import Any

import numpy as np
import polars as pl


def pack(rows: pl.DataFrame, decimals: dict[str, int]) -> dict[str, Any]:
    """Numbers named in `decimals` are rounded to the digits that the page shows; dates become days since 1970."""
    columns: dict[str, Any] = {}
    for column in rows.iter_columns():
        if column.name in decimals or column.dtype in (pl.Date, pl.Boolean):
            digits = decimals.get(column.name, 0)
            values = column.cast(pl.Float64).to_numpy()
            columns[column.name] = {"decimals": digits, **_whole_numbers(np.rint(values * 10**digits))}
        else:
            runs = column.rle().struct
            columns[column.name] = {"values": runs.field("value").to_list(), "runs": runs.field("len").to_list()}
    return {"length": len(rows), "columns": columns}


def _whole_numbers(values: np.ndarray) -> dict[str, Any]:
    """Each value's step from the last, as 1, 2, 3, 4… for 0, −1, 1, −2…, and 0 for a null.

    Steps are small, so their bytes are stored plane by plane, where the higher ones deflate to nearly nothing.
    """
    known = np.abs(values) < 2.0**50  # what JavaScript's numbers can add up exactly; false for NaN
    steps = np.diff(values[known].astype(np.int64), prepend=0)
    codes = np.zeros(len(values), "<i8")
    codes[known] = ((steps << 1) ^ (steps >> 63)) + 1
    width = max((int(codes.max(initial=0)).bit_length() + 7) // 8, 1)
    planes = codes.view(np.uint8).reshape(-1, 8)[:, :width].T.tobytes()
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return {"width": width, "bytes": base64.b64encode(deflater.compress(planes) + deflater.flush()).decode()}
